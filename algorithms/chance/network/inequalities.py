"""The Gale-Hoffman inequalities d(S) <= y(arcs that enter S): which of them are redundant, and their odds.

d is demand less node capacity, and y is arc capacity; both lie within bounds. The four steps are those of Prekopa and
Boros (Operations Research 39, 1991), with y variable as in Unuvar (2012), section 2.1.3. The topological step keeps
every connected S: asking for a connected complement too is valid only where d sums to exactly 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ....engine.errors import InputError
from ....engine.model import Bools, Floats, Program
from ....engine.solvers import Outcome, solver_for
from ..discrete.marginals import Marginals
from .graph import Graph

MAX_NODES = 16
#: The last step solves an LP for each inequality that is left.
MAX_PROGRAMS = 5_000

Range = tuple[Floats, Floats]
#: Past this many numbers in the states, simulation is the cheaper way.
MAX_WORK = 6_000_000


@dataclass(frozen=True, eq=False)
class Inequalities:
    """The ``sets`` whose inequalities remain of the ``total``, and how many each step ``eliminated``."""

    sets: tuple[tuple[str, ...], ...]
    total: int
    eliminated: dict[str, int]


def eliminate(graph: Graph, deficit: Range, capacity: Range) -> tuple[Bools, dict[str, int]]:
    """The sets that are needed within these lower and upper bounds, and the count of each step."""
    if graph.size > MAX_NODES:
        raise InputError(
            f"A network of {graph.size:,} nodes has 2^{graph.size} - 1 inequalities; they are listed for at most "
            f"{MAX_NODES} nodes. Use the flow formulation, which is equivalent."
        )
    sets = graph.connected_sets
    counts = [2**graph.size - 1, len(sets)]
    sets = sets[_total(sets, deficit[1]) > _total(graph.crossing(sets), capacity[0])]
    counts.append(len(sets))
    if len(sets) > MAX_PROGRAMS:
        raise InputError(
            f"{len(sets):,} inequalities are left for the elimination by linear programming; the limit is "
            f"{MAX_PROGRAMS:,}. Use the flow formulation, which is equivalent."
        )
    sets = sets[_by_lower_bounds(graph, sets, deficit[0], capacity)]
    counts.append(len(sets))
    sets = sets[_by_programs(graph, sets, deficit, capacity)]
    counts.append(len(sets))
    steps = ("topology", "upper_bounds", "lower_bounds", "linear_programming")
    return sets, dict(zip(steps, (-np.diff(counts)).tolist(), strict=True))


def _total(members: Bools, bounds: Floats) -> Floats:
    """Sums of bounds that may be infinite."""
    return np.asarray(np.where(members, bounds, 0.0).sum(axis=1))


def _by_lower_bounds(graph: Graph, sets: Bools, least: Floats, capacity: Range) -> Bools:
    """S implies a subset T if, even with the rest of S at its least, S cannot import more than T always can."""
    crossing = graph.crossing(sets)
    fewest, most = _total(crossing, capacity[0]), _total(crossing, capacity[1])
    keep = np.ones(len(sets), dtype=bool)
    for outer in np.flatnonzero(np.isfinite(most))[::-1]:
        if keep[outer]:
            inner = np.flatnonzero((sets[:outer] <= sets[outer]).all(axis=1))
            keep[inner] &= most[outer] - _total(sets[outer] & ~sets[inner], least) > fewest[inner]
    return keep


def _by_programs(graph: Graph, sets: Bools, deficit: Range, capacity: Range) -> Bools:
    """An inequality is redundant if the others that remain keep its excess from rising above 0."""
    rows = np.hstack((sets, -graph.crossing(sets).astype(np.float64)))
    lower, upper = np.append(deficit[0], capacity[0]), np.append(deficit[1], capacity[1])
    columns, free, zero = np.arange(len(lower)), np.full(len(sets), np.inf), np.zeros(len(sets))
    solver = solver_for(Program(np.ones(len(lower)), lower, upper, csr_array(rows), -free, zero))
    keep = np.ones(len(sets), dtype=bool)
    for row in range(len(sets) - 1, -1, -1):
        at = np.array([row])
        solver.set_costs(columns, -rows[row])
        solver.set_row_bounds(at, -free[:1], np.ones(1))  # loosened, not lifted, so that the LP stays bounded
        keep[row] = solver.solve() is not Outcome.OPTIMAL or solver.objective() < -1e-12
        solver.set_row_bounds(at, -free[:1], zero[:1] if keep[row] else free[:1])
    return keep


def probability_within(xi: Marginals, sets: Bools, limits: Floats, tolerance: float) -> float | None:
    """P(the sum over each set is at most its limit plus ``tolerance``), or None if that is too much work.

    Demands are taken one at a time. All that matters of those taken is the least room that they leave for each sum of
    the others, and outcomes that leave the same room are merged. So 10^8 joint outcomes can take a few thousand states.
    """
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
