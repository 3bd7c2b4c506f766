"""All p-efficient points: the z with F(z) >= p below which there is no other.

Components are fixed one at a time, as by Prekopa, Vizvari and Badics (1998), but for all partial points at once. A
partial point is dropped as soon as it cannot become efficient. The ranks divide the partial points between them.
"""

import numpy as np

from ....engine.arrays import Ints
from ....engine.errors import InputError
from ....engine.parallel.communicator import Communicator
from ..randomness import MAX_POINTS
from .grid import Grid, Listing

#: How many numbers an enumeration may go through. A pilot of a few partial points shows at once if it is more.
MAX_WORK, PILOT = 400_000_000, 500


def efficient_choices(grid: Grid, limit: int, comm: Communicator) -> Ints:
    """Collectively, every p-efficient point as a row of positions, in lexicographic order."""
    if not grid.holds(grid.top):
        return np.zeros((0, len(grid.rows)), dtype=np.int64)
    order, frontier, extend, efforts = listing = grid.listing()
    allowed = MAX_WORK * max(1.0, limit / MAX_POINTS)
    refusal = _too_many(f"Listing the p-efficient points takes more work than is allowed for {limit:,} of them")
    if _estimated_work(listing, 1.5 * allowed) > 1.5 * allowed:
        raise refusal
    divided, work = False, 0
    for depth, each in enumerate(efforts.tolist()):
        if not divided and len(frontier[0]) >= 4 * comm.size:
            frontier, divided = tuple(part[comm.rank :: comm.size] for part in frontier), True
        work += each * (int(comm.sum(np.array([len(frontier[0])]))[0]) if divided else len(frontier[0]))
        if work > allowed:
            raise refusal
        frontier = extend(frontier, depth)
    found = comm.concatenate(frontier[0]) if divided else frontier[0]
    if len(found) > limit:
        raise _too_many(f"There are {len(found):,} p-efficient points, and the limit is {limit:,}")
    choices = np.zeros((len(found), len(grid.rows)), dtype=np.int64)
    choices[:, order] = found
    return choices[np.lexsort(choices.T[::-1])]


def _estimated_work(listing: Listing, enough: float) -> float:
    """From a few partial points drawn at each depth, each of which stands for many (Knuth 1975)."""
    _, frontier, extend, efforts = listing
    generator, stands_for, work = np.random.default_rng(0), 1.0, 0.0
    for depth, each in enumerate(efforts.tolist()):
        count = len(frontier[0])
        if (work := work + stands_for * count * each) > enough:
            break
        if count > PILOT:
            drawn = generator.choice(count, PILOT, replace=False)
            frontier, stands_for = tuple(part[drawn] for part in frontier), stands_for * count / PILOT
        frontier = extend(frontier, depth)
    return work


def _too_many(cause: str) -> InputError:
    return InputError(f"{cause}. The method 'dpr' needs no list; or raise the limit, as in Enumeration(limit=...).")
