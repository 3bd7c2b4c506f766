"""Frank-Wolfe progressive hedging for bundles with integers (Boland et al., 2018).

x_b = argmin f_b(x) + w_b x        an integer program, whose dual bounds add up to a Lagrangian bound
z, w from hedging over the convex hulls of all such x_b

The bound converges to the Lagrangian dual. The multipliers start from those of the relaxation, and are kept only when
they raise the bound, as in a proximal bundle method; the penalties follow how well the hulls foretold the rise.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...engine.arrays import Floats
from ...engine.decomposition.tolerances import Tolerances
from ...engine.run.method import State, prefixed, unprefixed
from .bounds import Bounds, Stall, check_bundles
from .bundle import Bundle, Reply
from .bundles import Bundles, Replies
from .convex import ConvexHedging
from .hull import Hull
from .incumbents import Incumbents
from .penalty import first_penalties

#: The most iterations to spend on a relaxation that has a bound, and those without progress before giving up.
_RELAXED, _PATIENCE = 12, 20


class IntegerHedging:
    """``given`` has the penalties that the user set, which are never changed, and NaN for the others."""

    def __init__(self, bundles: Bundles, given: Floats, tolerances: Tolerances, recedes: Callable[[], bool]) -> None:
        self.bundles, self.layout, self.bounds = bundles, bundles.layout, Bounds(tolerances)
        self._given, self._gap = given, tolerances.gap
        self._relaxation = ConvexHedging(
            bundles.changed(lambda _, program: program.relaxed()), given, replace(tolerances, gap=1e-4), recedes
        )
        self._relaxation.bounds.rejections = self.bounds.rejections
        self._master, self._hull = self._relaxation.master, Hull(bundles.layout, bundles.context)
        self._incumbents = Incumbents(bundles, self._relaxation, self._hull, self.bounds)
        #: The multipliers to try next, and the best so far with their bound.
        self._trial = self._best = np.zeros(len(self.layout.original))
        self._height = -math.inf
        self._base, self._factor = np.ones(len(given)), 1.0
        #: Iterations on the integer bundles; -1 while the relaxation is being solved.
        self.count = -1
        self._misses, self._stall = 0, Stall()
        self.exhausted = self.note = ""

    @property
    def penalty(self) -> Floats:
        return np.where(np.isnan(self._given), self._base * self._factor, self._given)

    def step(self) -> None:
        self.note = "relaxation" if self.count < 0 else ""
        if self.count < 0:
            self._relax()
            return
        bounds, layout = self.bounds, self.layout
        foretold = self._hull.value(self._trial) + self.bundles.shared.offset
        replies, height = self._price()
        if not bounds.met:
            self._search(replies.points)
        if bounds.met:
            return
        if self.count == 0:
            costs, room = self.bundles.shared.cost[layout.coupled], bounds.objective - bounds.bound
            self._base = first_penalties(layout, costs, self._trial, replies.points, room)
        self._judge(height, foretold)
        self.count += 1
        if self.count == 1 and height < self._relaxation.bounds.bound and self._trial.any():
            # The relaxation's multipliers had not converged, or they would have matched its bound.
            self._trial = np.zeros(len(self._trial))
            return
        average, settled = self._hedge()
        self._incumbents.propose(average)
        stalled = self._stall.note(bounds) >= _PATIENCE
        if not bounds.met and (settled or stalled or self.count % (3 if bounds.shared is None else 10) == 0):
            self._incumbents.dive(replies.points, self._best, self.penalty)
        if not bounds.met:
            self._incumbents.polish()
        if stalled or (settled and self._stall.iterations >= 2):
            self.exhausted = (
                "The Lagrangian bound has stopped rising and no better decision turns up: what remains is most likely "
                "a duality gap. Larger bundles narrow it; the methods 'lshaped' and 'extensive' can close it."
            )

    def _relax(self) -> None:
        relaxation = self._relaxation
        relaxation.step()
        self.bounds.prove(relaxation.bounds.bound)
        enough = relaxation.count >= _RELAXED and math.isfinite(relaxation.bounds.bound)
        if enough or relaxation.bounds.met or relaxation.exhausted:
            self._trial = self._best = relaxation.multipliers
            self._master.require_integers(self.bundles.shared, self._gap / 4)
            self.count = 0
            self._incumbents.propose(relaxation.average)
            self._explore()

    def _price(self) -> tuple[Replies, float]:
        """Solve the Lagrangian subproblems, each only as exactly as the gap now calls for."""
        bundles, layout, bounds = self.bundles, self.layout, self.bounds
        multipliers = layout.centred(self._trial)
        gap = min(max(self._gap / 5, bounds.gap / 50), 5e-3)

        def price(bundle: Bundle) -> Reply:
            prices = multipliers[bundle.span]
            reply = bundle.priced(prices, gap)
            if bundles.shared.hessian is not None or not math.isfinite(reply.cost):
                return reply
            return reply._replace(intercept=reply.bound, slope=-prices - bundle.program.cost[bundle.columns])

        replies = bundles.ask(price)
        check_bundles(bundles, replies)
        self._master.learn(replies)
        height = bundles.shared.offset + float(layout.weights @ replies.bounds)
        bounds.prove(height)
        if (open_ := replies.costs == -math.inf).any():
            rays = bundles.ask(lambda b: b.descent(multipliers[b.span]) if open_[b.number] else Reply(0.0))
            self._hull.add(rays.points, rays.costs, open_, directions=True)
            centre = self._relaxation.average[layout.original]
            some = bundles.ask(lambda b: b.feasible(centre[b.span]) if open_[b.number] else Reply(0.0))
            points = np.where(open_[layout.holder], some.points, replies.points)
            replies = replace(replies, costs=np.where(open_, some.costs, replies.costs), points=points)
        self._hull.add(replies.points, replies.costs, np.ones(layout.count, dtype=bool))
        return replies, height

    def _search(self, points: Floats) -> None:
        """Try the decisions of two bundles in turn, each filled up with the average, then what the cuts favour."""
        layout = self.layout
        for number in range(2 * self.count, 2 * self.count + 2):
            centre, span = layout.average(points), layout.span(number % layout.count)
            centre[layout.original[span]] = points[span]
            self._incumbents.propose(centre)
        self._explore()

    def _explore(self, rounds: int = 3) -> None:
        """Take the bound that all cuts give with the shared integers kept whole, and try the points that attain it."""
        for remaining in range(rounds, -1, -1):
            bound, lowest = self._master.lowest(min(self.bounds.gap / 20, 1e-2))
            self.bounds.prove(min(bound, self._incumbents.excluded))
            if lowest is None or not remaining or self.bounds.met or self._incumbents.has_seen(lowest):
                return
            self._incumbents.consider(lowest)

    def _judge(self, height: float, foretold: float) -> None:
        """Keep the trial multipliers if they raised the bound, and lengthen or shorten the next step."""
        rise, hoped = height - self._height, foretold - self._height
        if self._height == -math.inf:
            self._best, self._height = self._trial, height
        elif rise > 0:
            self._best, self._height, self._misses = self._trial, height, 0
            self._factor *= 2.0 if rise > 0.5 * hoped else 1.0
        else:
            self._misses += 1
            self._factor *= 0.5 if self._misses % 2 == 0 and rise < -hoped else 1.0

    def _hedge(self) -> tuple[Floats, bool]:
        """Find the next multipliers. Also says whether even a far longer step promises no rise worth having."""
        bounds = self.bounds
        little = max(self._gap / 10, min(bounds.gap / 50, 1e-3)) * bounds.tolerances.size(self._height)
        for stretch in (1.0, 5.0, 50.0):
            average, self._trial = self._hull.hedge(self._best, stretch * self.penalty)
            if (
                self._hull.value(self._trial) + self.bundles.shared.offset - self._height >= little
                or little == math.inf
            ):
                self._factor = min(self._factor * stretch, 1e4)
                return average, False
        return average, True

    def save(self) -> State:
        numbers = np.array([self.count, self._height, self._factor, self._incumbents.excluded])
        state = {"trial": self._trial, "best": self._best, "penalty": self._base, "numbers": numbers}
        relaxation = prefixed("relaxed", self._relaxation.save())
        return {**state, **relaxation, **self._hull.save(), **self.bounds.save(self.bundles.context.comm)}

    def restore(self, state: State) -> None:
        self._trial, self._best, self._base = state["trial"], state["best"], state["penalty"]
        count, self._height, self._factor, self._incumbents.excluded = state["numbers"].tolist()
        self.count = int(count)
        self._relaxation.restore(unprefixed("relaxed", state))
        self._hull.restore(state)
        self.bounds.restore(state)
        if self.count >= 0:
            self._master.require_integers(self.bundles.shared, self._gap / 4)
