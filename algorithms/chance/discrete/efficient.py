"""All p-efficient points: the z with F(z) >= p below which there is no other.

Components are fixed one at a time, as by Prekopa, Vizvari and Badics (1998), but for all partial points at once. A
partial point is dropped as soon as it cannot become efficient. The ranks divide the partial points between them.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....engine.arrays import Floats, Ints
from ....engine.errors import InputError
from ....engine.parallel.communicator import Communicator
from .grid import Discrete, Grid
from .marginals import MarginalGrid, Marginals
from .scenarios import ScenarioGrid, Scenarios

MAX_POINTS = 200_000
#: How many numbers an enumeration may go through. A pilot of a few partial points shows at once if it is more.
MAX_WORK, PILOT = 400_000_000, 500
#: The most joint outcomes of independent components that are listed to find the points of their sums.
MAX_OUTCOMES = 100_000

#: Partial points: their choices so far, and whatever else is kept for each.
Frontier = tuple[NDArray[Any], ...]


def efficient_choices(grid: Grid, limit: int, comm: Communicator) -> Ints:
    """Collectively, every p-efficient point as a row of positions, in lexicographic order."""
    if not grid.holds(grid.top):
        return np.zeros((0, len(grid.rows)), dtype=np.int64)
    order = np.flatnonzero(grid.top > 0)
    if isinstance(grid, MarginalGrid):
        order = order[np.argsort(-grid.risk[order, 0], kind="stable")]  # small risks last, where they prune best
        start, extend, effort = _independent(grid, order)
    else:
        assert isinstance(grid, ScenarioGrid)
        start, extend, effort = _dependent(grid, order)
    efforts = [(int(grid.top[row]) + 1) * effort(depth) for depth, row in enumerate(order)]
    allowed = MAX_WORK * max(1.0, limit / MAX_POINTS)
    refusal = _too_many(f"Listing the p-efficient points takes more work than is allowed for {limit:,} of them")
    if _estimated_work(start, extend, efforts, 1.5 * allowed) > 1.5 * allowed:
        raise refusal
    frontier, divided, work = start, False, 0
    for depth, each in enumerate(efforts):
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


def _estimated_work(
    frontier: Frontier, extend: Callable[[Frontier, int], Frontier], efforts: list[int], enough: float
) -> float:
    """From a few partial points drawn at each depth, each of which stands for many (Knuth 1975)."""
    generator, stands_for, work = np.random.default_rng(0), 1.0, 0.0
    for depth, each in enumerate(efforts):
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


Plan = tuple[Frontier, Callable[[Frontier, int], Frontier], Callable[[int], int]]


def _independent(grid: MarginalGrid, order: Ints) -> Plan:
    """A partial point keeps the budget that it has left, and the least that lowering one component would take."""
    later = np.append(grid.risk[order, 0][:0:-1].cumsum()[::-1], 0.0)

    def extend(frontier: Frontier, depth: int) -> Frontier:
        choices, left, step = frontier
        risk = grid.risk[order[depth], : grid.top[order[depth]] + 1]
        left, step = left[:, None] - risk, np.minimum(step[:, None], np.append(np.inf, -np.diff(risk)))
        parents, positions = np.nonzero((left >= 0) & (left - later[depth] < step))
        return _joined(choices[parents], positions), left[parents, positions], step[parents, positions]

    start = np.zeros((1, 0), dtype=np.int32), np.array([grid.budget]), np.array([np.inf])
    return start, extend, lambda depth: 8 + depth // 2


def _dependent(grid: ScenarioGrid, order: Ints) -> Plan:
    """A partial point keeps the scenarios that it covers."""
    needs, weights = grid.needs[:, order], grid.weights

    def extend(frontier: Frontier, depth: int) -> Frontier:
        choices, covered = frontier
        covered = covered[:, None] & (needs[:, depth] <= np.arange(grid.top[order[depth]] + 1)[:, None])
        lost = np.einsum("ijk,k->ij", ~covered, weights)
        parents, positions = np.nonzero(lost <= grid.spare)
        choices, covered, lost = (
            _joined(choices[parents], positions),
            covered[parents, positions],
            lost[parents, positions],
        )
        for row in range(depth, -1, -1):
            # A value must be needed by a covered scenario; in the end, by more of them than can be spared.
            needing = np.einsum("ik,k->i", covered & (needs[:, row] == choices[:, row, None]), weights)
            needed = lost + needing > grid.spare if depth == len(order) - 1 else needing > 0
            keep = needed | (choices[:, row] == 0)
            choices, covered, lost = choices[keep], covered[keep], lost[keep]
        return choices, covered

    start = np.zeros((1, 0), dtype=np.int32), np.ones((1, len(weights)), dtype=bool)
    return start, extend, lambda depth: (8 + len(weights)) * (1 + depth // 4)


def _joined(choices: NDArray[Any], positions: NDArray[Any]) -> NDArray[Any]:
    return np.column_stack((choices, positions.astype(np.int32)))


def with_sums(xi: Discrete, sums: Sequence[Sequence[int]]) -> Scenarios:
    """The vector of xi followed by the sums over these sets of its components.

    Its p-efficient points are the network p-efficient points (Unuvar 2012, section 2.2.1). Appending the sums to the
    points of xi gives only some of them, so they are enumerated from the joint distribution.
    """
    if isinstance(xi, Marginals):
        if np.prod([float(len(part.values)) for part in xi.parts]) > MAX_OUTCOMES:
            raise InputError(
                f"The points of sums are found from all joint outcomes, and there are more than {MAX_OUTCOMES:,}, "
                "which is the limit. Leave out the sums: the points of the components alone are on the safe side."
            )
        masses = [np.diff(np.exp(-part.risk), prepend=0.0) for part in xi.parts]
        xi = Scenarios(_product([part.values for part in xi.parts]), _product(masses).prod(axis=1))
    assert isinstance(xi, Scenarios)
    # Sums that are equal but for rounding must be one value.
    digits = 12 - int(np.log10(max(np.abs(xi.outcomes).sum(axis=1).max(), 1e-100)))
    totals = [xi.outcomes[:, list(members)].sum(axis=1).round(digits) for members in sums]
    return Scenarios(np.column_stack((xi.outcomes, *totals)), xi.weights)


def _product(rows: Sequence[Floats]) -> Floats:
    table = np.zeros((1, 0))
    for row in rows:
        table = np.column_stack((np.repeat(table, len(row), axis=0), np.tile(row, len(table))))
    return table
