"""Whole first stages that are worth evaluating: by rounding, by diving, and from the neighbourhood of the best one.

What is fixed here has no part in a bound.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from time import monotonic

import numpy as np
from scipy.sparse import csr_array

from ...engine.decomposition.floors import Floors
from ...engine.decomposition.master import Master, Proposal, Step
from ...engine.decomposition.recourse import Evaluation
from ...engine.decomposition.stabilisation import nearest
from ...engine.decomposition.tolerances import Tolerances
from ...engine.errors import SolverError
from ...engine.model import Bools, Floats, Ints
from ...engine.parallel.communicator import on_first_rank
from ...engine.run.method import Context
from ...engine.solvers import Outcome, forgiving
from .branching import BranchAndCut
from .separation import Separation

#: Roundings that are tried, each with the feasibility cuts against the last.
ROUNDINGS = 5
#: A rounding that breaks rows is repaired by an integer program, which gets so many nodes and seconds.
REPAIR_NODES, REPAIR_SECONDS = 100, 5.0
#: A dive fixes this part of the fractional columns at a time, and makes a pass after every so many steps.
DIVE_BATCH, DIVE_PASS = 0.15, 2
#: It is given up after this many steps for each column that was fractional at first.
DIVE_STEPS = 10
#: Mean scenarios for a heuristic that has few cuts to go by, and the latest points whose cuts it has.
GUIDING_FLOORS, RECENT = 3, 6
#: The first neighbourhood frees this many integers. The next is larger by this factor if it ended in time.
FIRST_SIZE, GROWTH = 40, 1.25
#: It is solved to this part of the gap that is left, in at most this part of the run so far, or else these seconds.
ACCURACY, RUN_PART, LEAST_SECONDS = 0.03, 0.1, 1.0
#: A neighbourhood's program is solved at most so many times, with the cuts against its last answer.
ROUNDS = 3

#: Evaluates a proposal's whole point, and adds the cuts against it.
Settle = Callable[[Floats, Proposal], object]


def _towards_cost(values: Floats, cost: Floats) -> Floats:
    """Rounded the way that costs more. What is paid for tends to add capacity, which keeps scenarios feasible."""
    tiny = Tolerances.integrality
    return np.where(cost > 0, np.ceil(values - tiny), np.where(cost < 0, np.floor(values + tiny), values.round()))


def rounding(separation: Separation, x: Floats, context: Context) -> tuple[Floats, Evaluation] | None:
    """Collectively, a whole point near ``x`` that has a finite cost, with its pass; None if a few tries find none."""
    for _ in range(ROUNDINGS):
        if (whole := _repaired(separation, x, context)) is None:
            break
        if math.isfinite((found := separation.evaluate(x := whole)).value):
            return x, found
    return None


def _repaired(separation: Separation, x: Floats, context: Context) -> Floats | None:
    """Collectively, a whole point near ``x`` within the first stage's rows and the feasibility cuts, if found."""
    first, cuts = separation.first, separation.master.pool.cuts.feasibility
    x, rows = np.where(first.integer, _towards_cost(x, first.cost), x), np.zeros((cuts.size, len(x)))
    rows[:, separation.recourse.state] = cuts.slopes
    program = first.costless().with_rows(csr_array(rows), -np.inf, -cuts.constants)
    if not context.comm.any(program.violation(x) > Tolerances.master):
        return x
    prices, seconds = np.where(first.integer, 1.0, 0.1 / (1 + np.abs(x))), min(REPAIR_SECONDS, context.remaining())
    settings = {"gap": 0.3, "nodes": REPAIR_NODES, "interrupt": context.expired}
    with _optional(context):
        return on_first_rank(context.comm, partial(nearest, program, x, prices, seconds, **settings))
    return None


@contextmanager
def _optional(context: Context) -> Iterator[None]:
    """A solver that fails here does so on all ranks, and the run goes on without what it was to give."""
    with suppress(SolverError), context.comm.guard(), forgiving():
        yield


def dive(
    separation: Separation, lower: Floats, upper: Floats, cutoff: float, settle: Settle, passes: bool
) -> Iterator[None]:
    """Round the columns that need it least and solve again, until the master's point is whole. Yields after a pass."""
    whole, cost, step = separation.whole, separation.first.cost, separation.step(lower, upper)
    retreats, steps, most = list[tuple[Floats, Floats]](), 0, math.inf
    while (steps := steps + 1) <= most:
        proposal = separation.solve(step)
        if proposal.outcome is not Outcome.OPTIMAL or proposal.value >= cutoff:
            if not retreats:
                return
            step = separation.step(*retreats.pop())
        elif (x := separation.rounded(proposal)) is not None:
            known = separation.master.pool.cuts.feasibility.size
            settle(x, proposal)
            yield
            if separation.master.pool.cuts.feasibility.size == known:
                return
            most = min(most, steps + DIVE_STEPS)
        else:
            if passes and steps % DIVE_PASS == 0:
                separation.separate(proposal, step, 0.0)
                yield
            values = proposal.x[whole]
            targets = _towards_cost(values, cost[whole])
            off = np.abs(values - values.round())
            fractional = np.flatnonzero(off >= min(off.max(), Tolerances.integrality))
            most = min(most, steps + DIVE_STEPS * len(fractional)) if math.isinf(most) else most
            chosen = fractional[np.argsort(np.abs(targets - values)[fractional], kind="stable")]
            box, up = (step.lower[whole], step.upper[whole]), targets > values
            batch = _branched(*box, values, chosen[: math.ceil(DIVE_BATCH * len(chosen))], up)
            retreats = [_branched(*box, values, chosen[:1], way) for way in (~up, up)]
            step = separation.step(*batch)


def _branched(lower: Floats, upper: Floats, values: Floats, columns: Ints, up: Bools) -> tuple[Floats, Floats]:
    chosen = np.isin(np.arange(len(values)), columns)
    return np.where(chosen & up, np.ceil(values), lower), np.where(chosen & ~up, np.floor(values), upper)


class Neighbourhoods:
    """The master as an integer program, with all but some integers fixed at the incumbent's values.

    In turn it frees those on which incumbent and relaxation differ (Danna, Rothberg and Le Pape, 2005), and those whose
    slopes move with one of these from cut to cut, which can stand in for it. While the solver ends in time the
    neighbourhood grows, at last to the whole master, whose bound then holds for the problem.

    The recourse is modelled by mean scenarios and a few cuts, or else by all cuts. A failure changes over.
    """

    def __init__(self, search: BranchAndCut, context: Context) -> None:
        self._search, self._separation, self._context = search, search.separation, context
        self._random, self._turn = np.random.default_rng(context.seed), 0
        self._by_means, self._recent = True, deque[Floats](maxlen=RECENT)
        #: How many integers are freed, without mean scenarios and with them.
        self._sizes = [float(FIRST_SIZE)] * 2

    @cached_property
    def _floors(self) -> Floors | None:
        return self._separation.floors(GUIDING_FLOORS)

    def search(self, bound: float, whole: bool = False) -> float:
        """Collectively, one neighbourhood or the ``whole`` master. Returns ``bound``, or a higher one."""
        separation, tree, context = self._separation, self._search.tree, self._context
        first, tolerances, cost = separation.first, self._search.tolerances, tree.cost
        floors = self._floors if self._by_means and not whole else None
        size, seconds = self._sizes[floors is not None], max(RUN_PART * (monotonic() - context.began), LEAST_SECONDS)
        step, fixed = Step(first.lower.copy(), first.upper.copy(), seconds=seconds), separation.whole[:0]
        if tree.incumbent is not None and not whole:
            fixed = self._ranked(tree.incumbent.x)[round(size) :]
            step.lower[fixed] = step.upper[fixed] = tree.incumbent.x[fixed]
        for _ in range(ROUNDS):
            began, gap = monotonic(), ACCURACY * min(tolerances.relative_gap(tree.cost, bound), 0.1)
            proposal = self._solve(step, floors, max(gap, tolerances.gap / 2))
            late = context.comm.any(proposal is None or monotonic() - began > seconds / 2)
            if proposal is None or (proposal.value == math.inf and tree.incumbent is not None):
                break
            if not len(fixed) and (floors is None or floors.proven):
                bound = max(bound, proposal.value)
            value = first.value(proposal.x) + float(proposal.recourse.sum())
            if proposal.outcome is not Outcome.OPTIMAL or tree.settled(value):
                break
            self._recent.append(proposal.x)
            self._search.settle(proposal.x, proposal._replace(value=value))
            if late:
                break
        self._sizes[floors is not None] = min(max(size / GROWTH if late else size * GROWTH, 2), len(separation.whole))
        self._by_means ^= tree.cost == cost
        return bound

    def _solve(self, step: Step, floors: Floors | None, gap: float) -> Proposal | None:
        separation, context, incumbent = self._separation, self._context, self._search.tree.incumbent
        start, cuts = None if incumbent is None else incumbent.x, [separation.master.pool.cuts]
        if floors is not None:
            points = separation.centre if start is None else start, *self._recent
            cuts = [cuts[0].feasibility, *map(separation.best_cuts, points)]
        with _optional(context):
            shape = separation.first, separation.recourse.state, separation.master.groups
            master = Master(*shape, context, floors=floors, light=True, interrupt=context.expired)
            master.add(*cuts)
            return master.solve(step._replace(start=start), gap)
        return None

    def _ranked(self, incumbent: Floats) -> Ints:
        """The integers, first those that are to be freed."""
        separation, whole, self._turn = self._separation, self._separation.whole, self._turn + 1
        scores = (np.abs(incumbent - separation.centre)[whole].clip(max=1) + 0.03) * self._random.random(len(whole))
        if self._turn % 2 == 0 and (cuts := separation.master.pool.cuts).size:
            slopes = np.zeros((cuts.size, len(incumbent)))
            slopes[:, separation.recourse.state] = cuts.slopes - cuts.slopes.mean(axis=0)
            slopes = slopes[:, whole] / np.maximum(np.linalg.norm(slopes[:, whole], axis=0), 1e-300)
            scores = np.abs(slopes.T @ slopes[:, np.argmax(scores * self._random.random(len(whole)))]) + 0.01 * scores
        return whole[self._context.comm.broadcast(np.argsort(-scores))]
