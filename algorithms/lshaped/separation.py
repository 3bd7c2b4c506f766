"""The master of an integer first stage, and the cuts against its points.

At a whole point a scenario's duals are far from unique, and most give weak cuts. So the scenarios are solved a little
way towards a core point, which picks duals that are Pareto-optimal (Magnanti and Wong, 1981; Sherali and Lunday, 2013).
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from statistics import fmean
from time import monotonic

import numpy as np

from ...engine.arrays import group_of
from ...engine.decomposition.cuts import FEASIBILITY, CutPool, Cuts
from ...engine.decomposition.floors import Floors, mean_floors
from ...engine.decomposition.master import Master, Proposal, Step
from ...engine.decomposition.recourse import Evaluation, Recourse
from ...engine.decomposition.search import Instance
from ...engine.model import Floats
from ...engine.parallel.clock import OutOfTime
from ...engine.solvers import Outcome

#: The part of the way to the core at which a whole point, and a fractional one, is separated.
PARETO, INWARDS = 1e-3, 0.05
#: The core lies this part of the way from the centre to the middle of the integers' bounds.
INTERIOR = 0.2
#: In-out separation goes this part of the way from the inner point to the master's.
OUTWARDS = 0.3
#: It ends once so many passes have closed less than this part of the relaxation's gap.
TAILING_PASSES, TAILING = 5, 0.05
#: Solves of the master after which a slack cut is dropped. The pool can bring it back.
PATIENCE = 30
#: A rank's pool of cuts for single runs has at most this many slopes.
POOL_SLOPES = 2_000_000
#: A floor stands for at least so many scenarios, and all floors together have at most this many coefficients.
FLOOR_SCENARIOS, FLOOR_SIZE = 4, 25_000
#: With fewer scenarios, a probe of their square root spares too little.
PROBED_SCENARIOS = 30
#: A node solves the master about this many times.
NODE_SOLVES = 3
#: Times decide nothing before this many seconds, so that a short run always takes the same steps.
UNTIMED_SECONDS = 1.0


class Separation:
    """Collective. Raises ``OutOfTime`` between solves. ``instance`` is without implied rows.

    The master has cuts for a few ``groups``. Those for single runs of scenarios stay in a pool on their rank, from
    which the best for any point are summed without a solve.
    """

    def __init__(self, instance: Instance, recourse: Recourse, groups: int, centre: Floats) -> None:
        self.first = first = instance.share.first_stage()
        self.recourse, self.whole = recourse, np.flatnonzero(first.integer)
        self._instance, self._context, self._comm = instance, instance.context, instance.context.comm
        self.master = Master(first.relaxed(), recourse.state, groups, self._context)
        #: Cuts under which the master has a least cost.
        self.root_cuts = self.master.pool.cuts
        self._pool = CutPool(recourse.models, len(recourse.state))
        self._random = np.random.default_rng((self._context.seed, self._comm.rank))
        self.centre_on(centre)
        #: Whether cuts are lifted for each binary, in place of being Pareto-optimal.
        self.lifted = False
        self.passes, self._floored = 0, False
        #: The seconds of the last few solves of the master, and passes.
        self._solving, self._passing = deque[float](maxlen=20), deque[float](maxlen=20)

    def centre_on(self, centre: Floats) -> None:
        """``centre`` is about the relaxation's optimum."""
        first, self.centre = self.first, centre
        bounded = first.integer & np.isfinite(first.lower) & np.isfinite(first.upper)
        middle = np.where(bounded, first.lower, centre) / 2 + np.where(bounded, first.upper, centre) / 2
        self._core = centre + INTERIOR * (middle - centre)

    def adopt(self, cuts: Cuts) -> None:
        """Take over from the relaxation, whose master has these cuts. It may have moved runs to other ranks."""
        self._pool.keep(np.isin(self._pool.cuts.groups, self.recourse.held_models))
        self.master.add(cuts)
        self.root_cuts = cuts.take(cuts.groups != FEASIBILITY)

    def remember(self, own: Cuts) -> None:
        """Put this rank's cuts into its pool, in place of those that have been idle longest."""
        pool = self._pool
        pool.add(own)
        if pool.cuts.slopes.size > POOL_SLOPES:
            pool.keep(np.sort(np.argsort(pool.idle, kind="stable")[: 2 * pool.cuts.size // 3]))

    def floors(self, most: int) -> Floors | None:
        """Up to so many mean scenarios, if there can be any."""
        share, recourse, groups = self._instance.share, self.recourse, self.master.groups
        scenarios = share.tree.scenario_count
        if not (
            count := min(most, groups, scenarios // FLOOR_SCENARIOS, FLOOR_SIZE * scenarios // self._instance.size)
        ):
            return None
        runs = group_of(np.arange(scenarios), scenarios, recourse.groups)
        group = group_of(recourse.order, recourse.models, groups)[runs]
        return mean_floors(share, self.first, group, group_of(np.arange(groups), groups, count), self._comm)

    def review_floors(self) -> None:
        """Floors spare a node a pass at best, so they go if its solves of the master take longer than one."""
        timed = self.timed and self._comm.rank == 0 and len(self._solving) == self._solving.maxlen and self._passing
        if self._floored and self._comm.any(bool(timed) and NODE_SOLVES * fmean(self._solving) > fmean(self._passing)):
            self.reload(None)

    @property
    def timed(self) -> bool:
        """On this rank, whether the run is long enough for its times to decide anything."""
        return monotonic() - self._context.began >= UNTIMED_SECONDS

    def reload(self, floors: Floors | None) -> None:
        """Begin a new master with the same cuts. Its values are bounds unless it has floors that are not proven."""
        old, self._floored = self.master, floors is not None
        self.master = Master(old.program, old.state, old.groups, self._context, floors=floors)
        self.master.add(old.pool.cuts)
        self._solving.clear()

    def step(self, lower: Floats, upper: Floats) -> Step:
        """The first stage with these bounds on its integers."""
        step = Step(self.first.lower.copy(), self.first.upper.copy())
        step.lower[self.whole], step.upper[self.whole] = lower, upper
        return step

    def check_time(self) -> None:
        if self._comm.any(self._context.expired()):
            raise OutOfTime

    def solve(self, step: Step | None = None) -> Proposal:
        self.check_time()
        began = monotonic()
        if (proposal := self.master.solve(step)).outcome is Outcome.UNBOUNDED:
            self.master.add(self.root_cuts)
            proposal = self.master.solve(step)
        self._solving.append(monotonic() - began)
        return proposal

    def rounded(self, proposal: Proposal) -> Floats | None:
        """The proposal's point if it is whole, or so nearly that rounding it breaks no row."""
        x, tolerances = np.where(self.first.integer, proposal.x.round(), proposal.x), self._instance.tolerances
        off = np.abs(x - proposal.x).max(initial=0.0)
        whole = not off or (off <= tolerances.integrality and self.first.violation(x) <= tolerances.negligible)
        return x if whole else None

    def best_cuts(self, x: Floats) -> Cuts:
        """For each group, the highest at ``x`` of the master's cuts and the pool's."""
        state, known = x[self.recourse.state], CutPool(self.master.groups, len(self.recourse.state))
        own = self.master.pool.cuts
        known.add(own.take(own.groups != FEASIBILITY), self.recourse.coarsened(self._pool.highest(state), known.groups))
        return known.highest(state)

    def least_cost(self, x: Floats) -> float:
        """What the cuts prove of a point's cost."""
        heights = self.best_cuts(x).at(x[self.recourse.state])
        cost = self.first.value(x) + heights.sum() if len(heights) == self.master.groups else -math.inf
        return float(self._comm.broadcast(np.array([cost]))[0])

    def in_out(self, relaxed: float, enough: Callable[[float, float], bool]) -> Iterator[float]:
        """Ever higher bounds on the relaxation, whose centre costs ``relaxed``, until the two are close ``enough``.

        Each pass is between the master's point and an inner one that trails it (Ben-Ameur and Neto, 2007).
        """
        inner, gaps = self.centre, list[float]()
        while (proposal := self.solve()).outcome is Outcome.OPTIMAL:
            yield proposal.value
            gaps.append(relaxed - proposal.value)
            tailing = len(gaps) > TAILING_PASSES and not gaps[-1] < (1 - TAILING) * gaps[-1 - TAILING_PASSES]
            if tailing or enough(relaxed, proposal.value):
                return
            found = self.evaluate(x := inner + OUTWARDS * (proposal.x - inner))
            self.add(found.cuts, proposal, 0.0)
            self.review_floors()
            if math.isfinite(found.value):
                inner = (inner + proposal.x) / 2
            if (cost := self.first.value(x) + found.value) < relaxed:
                relaxed = cost
                self.centre_on(x)

    def recall(self, proposal: Proposal, enough: float) -> bool:
        """Add the best cuts from the pool or the known duals, if they lift the proposal by more than ``enough``."""
        if self.add(self._pool.highest(proposal.x[self.recourse.state]), proposal, enough):
            return True
        return bool(self.add(self.recourse.estimate(proposal.x), proposal, enough))

    def probe(self, proposal: Proposal, enough: float) -> bool:
        """As ``recall``, with the duals of a few scenarios at the point, if those are far fewer than all."""
        if self.recourse.share.tree.scenario_count < PROBED_SCENARIOS:
            return False
        self.recourse.probe(proposal.x, self._random)
        return bool(self.add(self.recourse.estimate(proposal.x), proposal, enough))

    def separate(self, proposal: Proposal, step: Step, enough: float) -> float:
        """A pass near a fractional point. Returns how much its cuts lift the point: infinite if it is infeasible."""
        found = self._inwards(proposal.x, np.where(step.lower == step.upper, PARETO, INWARDS))
        lift = self.add(found.cuts, proposal, enough)
        return math.inf if self._excludes(found, proposal) else lift

    def settle(self, x: Floats, proposal: Proposal, cutoff: float, enough: float) -> tuple[bool, float]:
        """Cut off a proposal's whole point as far as can be. Says whether that changes the master there, and what the
        point costs with its recourse relaxed: infinity if it is infeasible, or is shown to cost ``cutoff`` or more."""
        lift = 0.0
        if not self.lifted:
            found = self._inwards(x, PARETO)
            lift = self.add(found.cuts, proposal, enough)
            if self._excludes(found, proposal) or (lift and self.least_cost(x) >= cutoff):
                return True, math.inf
        found = self.evaluate(x)
        lift += self.add(found.cuts, proposal, enough)
        return bool(lift) or self._excludes(found, proposal), self.first.value(x) + found.value

    def _inwards(self, x: Floats, part: Floats | float) -> Evaluation:
        found = self.evaluate(x + part * (self._core - x))
        if self._comm.any(bool((found.infeasible.at(self._core[self.recourse.state]) > 0).any())):
            self._core = self.centre
        return found

    def evaluate(self, x: Floats) -> Evaluation:
        """A pass, whose feasibility cuts go to the master and whose others go to the pool."""
        self.passes, began = self.passes + 1, monotonic()
        if math.isnan((found := self.recourse.evaluate(x, self._context.expired)).value):
            raise OutOfTime
        self._passing.append(monotonic() - began)
        self.master.drop_idle(PATIENCE)
        self.master.add(found.infeasible)
        self.remember(found.cuts)
        return found

    def _excludes(self, found: Evaluation, proposal: Proposal) -> bool:
        return self._comm.any(bool((found.infeasible.at(proposal.x[self.recourse.state]) > 1e-8).any()))

    def add(self, own: Cuts, proposal: Proposal, enough: float) -> float:
        """Give the master the violated sums of this rank's cuts if they lift the proposal by more than ``enough``.

        Returns that lift, or else 0.
        """
        master, cuts = self.master, self.recourse.coarsened(own, self.master.groups)
        lifts = self._comm.broadcast(np.append(master.lifts(cuts, proposal), 0.0))[:-1]
        violated = lifts > 1e-10 * (1 / master.groups + np.abs(cuts.at(proposal.x[self.recourse.state])))
        if (lift := float(lifts[violated].sum())) <= enough:
            return 0.0
        master.add(cuts.take(violated))
        return lift
