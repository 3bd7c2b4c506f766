"""The exact probability that independent demands keep all of a list of sums within their limits.

Demands are taken one at a time. All that matters of those taken is the least room that they leave for each sum of the
others, and outcomes that leave the same room are merged. So 10^8 joint outcomes can take a few thousand states.
"""

import numpy as np

from ....engine.arrays import Bools, Floats
from ..discrete.marginals import Marginals

#: Past this many numbers in the states, simulation is the cheaper way.
MAX_WORK = 6_000_000


def probability_within(xi: Marginals, sets: Bools, limits: Floats, tolerance: float) -> float | None:
    """P(the sum over each set is at most its limit plus ``tolerance``), or None if that is too much work."""
    room, mass, work = limits[None] + tolerance, np.ones(1), 0
    for node in np.argsort([len(part.values) for part in xi.parts], kind="stable"):
        if not len(sets):
            break
        part = xi.parts[node]
        work += room.size * len(part.values)
        if work > MAX_WORK:
            return None
        room = (room[:, None] - part.values[:, None] * sets[:, node]).reshape(-1, len(sets))
        mass = np.outer(mass, part.masses).ravel()
        sets, kind = np.unique(sets & (np.arange(xi.size) != node), axis=0, return_inverse=True)
        order = kind.ravel().argsort(kind="stable")
        room = np.minimum.reduceat(room[:, order], np.searchsorted(kind.ravel()[order], np.arange(len(sets))), axis=1)
        alive, plenty = (room >= sets @ xi.least).all(axis=1), sets @ xi.greatest + tolerance
        room, mass = np.minimum(room[alive], plenty), mass[alive]
        binding = (room < plenty).any(axis=0) & sets.any(axis=1)
        room, sets = room[:, binding], sets[binding]
        if len(sets):
            keys = np.ascontiguousarray((room * (1e3 / tolerance)).round() + 0.0)
            _, first, state = np.unique(keys.view(f"V{8 * len(sets)}"), return_index=True, return_inverse=True)
            room, mass = room[first], np.bincount(state.ravel(), mass).astype(np.float64)
    return min(float(mass.sum()), 1.0)
