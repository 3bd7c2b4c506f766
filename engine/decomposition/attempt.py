"""One run of a method under one scaling, and what to change for the next if its answer fails the check."""

import math
from dataclasses import astuple, replace

import numpy as np

from ..model import Decisions, Status
from ..parallel.clock import OutOfTime
from ..run.method import Progress, State, prefixed, unprefixed
from .check import Verdict, in_user_units
from .evaluation import Workings
from .scaling import Effort, Scaling, choose_scaling
from .search import Instance
from .tolerances import Tolerances

#: After a failure that nothing in particular explains, values are given the next of these sizes.
SIZES = {Effort.size: 1024.0, 1024.0: 1.0}
#: A typical column costs ``Effort.size``, so a scaled cost below this has paid for none.
UNPAID = 0.05


class Attempt:
    """``given`` is the problem as the user wrote it. Without an ``effort``, the method gets it so."""

    def __init__(self, given: Instance, effort: Effort | None, scaling: Scaling | None = None) -> None:
        self._given, self._effort = given, effort
        if scaling is None and effort is not None:
            scaling = choose_scaling(given.share, given.context.comm, effort)
        self.scaling, self.scale = scaling, None if scaling is None else scaling.apply
        if scaling is None:
            self.tolerances = replace(given.tolerances, included=given.share.constant_cost(given.context.comm))
        else:
            self.tolerances = Tolerances(given.tolerances.gap, scaling.unit, scaling.constant)
        # A little of the gap is left for what the check's own solves make of the cost.
        aim = replace(self.tolerances, gap=0.99 * self.tolerances.gap, summed=False)
        self._instance = replace(
            given, share=given.share if scaling is None else scaling.apply(given.share), tolerances=aim
        )
        self.search = given.start(self._instance)
        self._steps = self.search.steps()
        #: The method's latest objective and its best bound, in its own units.
        self.objective, self.bound = math.inf, -math.inf

    def step(self) -> Progress:
        """The next iteration, of which the status and the note are to be read."""
        ended = Progress(self.objective, self.bound, Status.LIMIT, "The method can get no closer.")
        try:
            progress = next(self._steps, ended)
        except OutOfTime:
            progress = replace(ended, note="The time limit was reached.")
        self.objective, self.bound = progress.objective, max(progress.bound, self.bound)
        return progress

    @property
    def converged(self) -> bool:
        return self._instance.tolerances.met(self.objective, self.bound)

    @property
    def relaxed(self) -> bool:
        """Whether the method's objective may be below its decision's true cost."""
        return self.scaling is not None and (self.scaling.dropped or self.scaling.capped or self.coarse(self.objective))

    @property
    def restricted(self) -> bool:
        """Whether the method's bound may be above the optimum."""
        return self.scaling is not None and (self.scaling.restricted or self.coarse(self.bound, self.objective))

    def coarse(self, *costs: float) -> bool:
        """Whether one of these is made of minor costs, which the solvers' tolerances hide or outweigh."""
        return self.scaling is not None and self.scaling.minor > 0 and min(map(abs, costs)) < UNPAID

    def answer(self, found: Decisions) -> tuple[Decisions, Workings]:
        """Collectively, the method's decisions in the user's units, and what helps to check them."""
        share, scaled = self._given.share, self._instance.share
        groups = in_user_units(share, scaled, found, self._given.context.comm)
        estimated = self._effort is not None and self._effort.shortfall == 1
        return Decisions(share.tree, tuple(groups), self.scale), Workings(scaled, *self.search.workings(), estimated)

    def unrestricted(self, cutoff: float) -> Effort | None:
        if self._effort is None or self.scaling is None or not self.restricted:
            return None
        if self.scaling.restricted:
            return replace(self._effort, restrict=False, cutoff=cutoff)
        return replace(self._effort, typical_below=self.scaling.minor, objective=0.0)

    def less_relaxed(self, penalised: bool = True, far: bool = True) -> Effort | None:
        effort, scaling = self._effort, self.scaling
        if effort is None or scaling is None:
            return None
        if penalised and scaling.capped:
            reached = abs(self.objective) * scaling.unit if math.isfinite(self.objective) else 0.0
            return replace(effort, cap=1e3 * effort.cap, objective=max(effort.objective, reached / 100))
        return replace(effort, drop_idle=False) if far and scaling.dropped else None

    def more_careful(self, verdict: Verdict | None = None) -> Effort | None:
        """None if everything has been tried."""
        if self._effort is None:
            return Effort()
        if verdict is not None and verdict.shortfall < 1:
            return replace(self._effort, shortfall=verdict.shortfall / self._effort.size)
        if verdict is not None and verdict.overrated and not self._effort.small_terms:
            return replace(self._effort, small_terms=True)
        if verdict is not None and (effort := self.less_relaxed(verdict.penalised, verdict.far)):
            return effort
        return replace(self._effort, size=SIZES[self._effort.size]) if self._effort.size in SIZES else None

    def save(self) -> State:
        """A method's state means something only in its own units, so the scaling goes with it."""
        state = self.search.save()
        if not state or self._effort is None or self.scaling is None:
            return state
        return {**state, **prefixed("kernel", {**self.scaling.save(), "effort": np.array(astuple(self._effort))})}

    def restored(self, state: State) -> "Attempt":
        """The attempt that saved this state."""
        own, attempt = unprefixed("kernel", state), self
        if own:
            attempt = Attempt(self._given, Effort(*own.pop("effort").tolist()), Scaling.restored(own))
        elif self._effort is not None:
            attempt = Attempt(self._given, None)
        attempt.search.restore(state)
        return attempt
