"""Frank-Wolfe progressive hedging for bundles with integers (Boland et al., 2018).

x_b = argmin f_b(x) + w_b x        an integer program, whose dual bounds add up to a Lagrangian bound
z, w from hedging over the convex hulls of all such x_b

The bound converges to the Lagrangian dual. The multipliers start from those of the relaxation, and are kept only when
they raise the bound, as in a proximal bundle method; the penalties follow how well the hulls predicted the rise.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from time import monotonic

import numpy as np

from ...engine.decomposition.bundles import Bundle, Bundles, Reply
from ...engine.decomposition.tolerances import Tolerances
from ...engine.model import Floats, Status
from ...engine.run.method import Progress, State, prefixed, unprefixed
from .convex import ConvexHedging
from .hull import Hull
from .incumbents import Incumbents
from .iteration import Hedging, Infeasible

#: The most iterations to spend on a relaxation that has a bound, and those without progress before giving up.
_RELAXED, _PATIENCE = 12, 20
_NO_DECISION = "Progressive hedging found no feasible decision. Try the method 'extensive'."
_DUALITY_GAP = (
    "The Lagrangian bound has stopped rising and no better decision turns up: what remains is most likely "
    "a duality gap. Larger bundles narrow it; the methods 'dual', 'lshaped' and 'extensive' can close it."
)


class IntegerHedging(Hedging):
    """``count`` has the iterations on the integer bundles, and is -1 while the relaxation is being solved."""

    def __init__(self, bundles: Bundles, given: Floats, tolerances: Tolerances, recedes: Callable[[], bool]) -> None:
        super().__init__(bundles, given, tolerances)
        relaxed = bundles.variant(bundles.shared.relaxed(), lambda _, bundle: bundle.program.relaxed())
        self._relaxation = ConvexHedging(relaxed, given, replace(tolerances, gap=1e-4), recedes)
        self._relaxation.rejections = self.rejections
        self._master, self._hull = self._relaxation.master, Hull(self.layout, bundles.context)
        self._incumbents = Incumbents(self, self._relaxation, self._hull)
        #: The multipliers to try next, and the best so far with their Lagrangian bound.
        self._trial = self._best = np.zeros(len(self.layout.original))
        self._best_bound, self.count, self._null_steps = -math.inf, -1, 0

    def step(self) -> Progress:
        if self.count < 0:
            self._relax()
            return self.progress("relaxation")
        predicted, began = self._hull.value(self._trial), monotonic()
        points, bound = self._price()
        if not self.converged:
            self._try_decisions(points, monotonic() - began)
        if self.converged:
            return self.progress()
        if self.count == 0:
            self._choose_penalties(self._trial, points)
        self._judge(bound, predicted)
        self.count += 1
        if self.count == 1 and bound < self._relaxation.bound and self._trial.any():
            # The relaxation's multipliers had not converged, or they would have matched its bound.
            self._trial = np.zeros(len(self._trial))
            return self.progress()
        average, settled = self._hedge()
        self._incumbents.propose(average)
        stalled = self._count_idle() >= (2 if settled else _PATIENCE)
        if not self.converged:
            self._incumbents.polish()
        if stalled:
            return self.progress(_NO_DECISION if self.shared is None else _DUALITY_GAP, Status.LIMIT)
        return self.progress()

    def _relax(self) -> None:
        relaxation = self._relaxation
        stalled = relaxation.step().status is not None
        self.prove(relaxation.bound)
        if stalled or relaxation.converged or (relaxation.count >= _RELAXED and math.isfinite(relaxation.bound)):
            self._trial = self._best = relaxation.multipliers
            self._master.require_integers(self.bundles.shared, self.tolerances.gap / 4)
            self.count = 0
            self._incumbents.propose(relaxation.average)
            self._incumbents.explore()

    def _price(self) -> tuple[Floats, float]:
        """The Lagrangian subproblems' solutions and their bound, only as exact as the gap now calls for."""
        bundles, layout, multipliers = self.bundles, self.layout, self.layout.centred(self._trial)
        gap = min(max(self.tolerances.gap / 5, self.gap / 50), 5e-3)

        def price(bundle: Bundle) -> Reply:
            reply = bundle.priced(prices := multipliers[bundle.span], gap)
            if bundles.shared.hessian is not None or not math.isfinite(reply.cost):
                return reply
            return reply._replace(intercept=reply.bound, slope=-prices - bundle.program.cost[bundle.columns])

        replies = bundles.ask(price)
        if (replies.costs == math.inf).any():
            raise Infeasible
        self._master.add_cuts(replies)
        self.prove(bound := layout.total(replies.bounds))
        self._hull.add(replies)
        if not (unbounded := replies.costs == -math.inf).any():
            return replies.points, bound
        # The hull of an unbounded bundle takes the direction, and some solution from which to follow it.
        rays = bundles.ask(lambda b: replace(b, program=b.program.recession()).priced(multipliers[b.span]), unbounded)
        self._hull.add(rays, directions=True)
        self._hull.add(some := bundles.ask(lambda b: b.nearest(self._relaxation.average[b.path]), unbounded))
        return replies.points + some.points, bound

    def _try_decisions(self, points: Floats, seconds: float) -> None:
        """Those of two bundles in turn, each filled up with the average, then what the cuts favour."""
        layout = self.layout
        for number in range(2 * self.count, 2 * self.count + 2):
            centre, span = layout.average(points), layout.span(number % layout.count)
            centre[layout.original[span]] = points[span]
            self._incumbents.propose(centre)
        self._incumbents.explore(seconds)

    def _judge(self, bound: float, predicted: float) -> None:
        """Keep the trial multipliers if they raised the bound, and lengthen or shorten the next step."""
        rise, hoped = bound - self._best_bound, predicted - self._best_bound
        if self._best_bound == -math.inf or rise > 0:
            self._best, self._best_bound, self._null_steps = self._trial, bound, 0
            self._factor *= 2.0 if math.inf > rise > 0.5 * hoped else 1.0
        else:
            self._null_steps += 1
            self._factor *= 0.5 if self._null_steps % 2 == 0 and rise < -hoped else 1.0

    def _hedge(self) -> tuple[Floats, bool]:
        """Find the next multipliers. Also says whether even a far longer step promises no rise worth having."""
        little = max(self.tolerances.gap / 10, min(self.gap / 50, 1e-3)) * self.tolerances.size(self._best_bound)
        for stretch in (1.0, 5.0, 50.0):
            average, self._trial = self._hull.hedge(self._best, stretch * self.penalty)
            if little == math.inf or self._hull.value(self._trial) - self._best_bound >= little:
                self._factor = min(self._factor * stretch, 1e4)
                return average, False
        return average, True

    def save(self) -> State:
        numbers = np.array([self.count, self._best_bound, self._factor, self._incumbents.excluded])
        iterate = {"trial": self._trial, "best": self._best, "numbers": numbers}
        return {**super().save(), **iterate, **prefixed("relaxed", self._relaxation.save()), **self._hull.save()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._trial, self._best = state["trial"], state["best"]
        count, self._best_bound, self._factor, self._incumbents.excluded = state["numbers"].tolist()
        self.count = int(count)
        self._relaxation.restore(unprefixed("relaxed", state))
        self._hull.restore(state)
        if self.count >= 0:
            self._master.require_integers(self.bundles.shared, self.tolerances.gap / 4)
