"""Progressive hedging on continuous bundles (Rockafellar and Wets, 1991), over-relaxed.

x_b  = argmin f_b(x) + w_b x + sum_j rho_j (x_j - z_j)^2 / 2      for each bundle b
z   += alpha (average(x) - z)
w_b += alpha rho (x_b - average(x))
"""

import math
from collections.abc import Callable

import numpy as np

from ...engine.arrays import Floats
from ...engine.decomposition.tolerances import Tolerances
from ...engine.run.method import STALLED, State
from .bounds import Bounds, Recedes, Stall, check_bundles
from .bundles import Bundles, Replies
from .master import SharedMaster
from .penalty import balanced, first_penalties

_ALPHA = 1.6
#: Iterations without progress after which the search gives up.
_PATIENCE = 150


class ConvexHedging:
    """``given`` has the penalties that the user set, which are never changed, and NaN for the others.

    ``recedes`` says whether some direction descends without end.
    """

    def __init__(
        self, bundles: Bundles, given: Floats, tolerances: Tolerances, recedes: Callable[[], bool] = lambda: False
    ) -> None:
        self.bundles, self.layout, self.bounds = bundles, bundles.layout, Bounds(tolerances)
        self.master = SharedMaster(bundles.shared, bundles.layout, bundles.context)
        self._given, self._recedes = given, recedes
        self.average, self.multipliers = np.zeros(len(given)), np.zeros(len(self.layout.original))
        self._base, self._factor = np.ones(len(given)), 1.0
        self.count = self._next_balance = self._unbounded_for = 0
        self._stall = Stall()
        #: Why no further step will help, once that is so.
        self.exhausted = ""
        self.note = ""

    @property
    def penalty(self) -> Floats:
        return np.where(np.isnan(self._given), self._base * self._factor, self._given)

    def step(self) -> None:
        """One iteration, with a bound and a candidate."""
        doubt = self._hedge() if self.count else self._begin()
        self.count += 1
        bounds, master = self.bounds, self.master
        bound, lowest = master.lowest()
        bounds.prove(bound)
        if bounds.met:
            return
        prices = 0.5 * self.penalty * doubt * self.layout.mass
        if bounds.shared is None:
            self._try(lambda: master.near(self.average, None), 5 + self.count)
        elif lowest is not None and self.count % 2 == 0:
            self._try(lambda: master.near(self.average, prices), 4)
        if lowest is None:
            self._look_further()
        elif self.count % 2:
            # The point that attains the bound is often a poor decision, but its cuts are sure to raise the bound.
            self._try(lambda: lowest, 1)
        if self._stall.note(bounds) >= _PATIENCE:
            self.exhausted = STALLED

    def _begin(self) -> Floats:
        """Let every bundle decide alone. Returns how far the copies are from agreeing."""
        bundles, layout, bounds = self.bundles, self.layout, self.bounds
        alone = bundles.ask(lambda bundle: bundle.priced(self.multipliers[bundle.span]))
        check_bundles(bundles, alone)
        bounds.prove(bundles.shared.offset + float(layout.weights @ alone.bounds))
        if (alone.costs == -math.inf).any():
            alone = self._proximal()
        self.master.learn(alone)
        self.average = layout.average(alone.points)
        self._try(lambda: self.master.near(self.average, None), 1)
        costs, room = bundles.shared.cost[layout.coupled], bounds.objective - bounds.bound
        self._base = first_penalties(layout, costs, alone.slopes, alone.points, room)
        self.multipliers = self.penalty[layout.original] * layout.centred(alone.points)
        return layout.spread(alone.points)

    def _hedge(self) -> Floats:
        """The iteration proper. Returns how far each average may be from its limit."""
        layout, penalty, replies = self.layout, self.penalty, self._proximal()
        self.master.learn(replies)
        step, spread = layout.average(replies.points) - self.average, layout.spread(replies.points)
        self.average = self.average + _ALPHA * step
        self.multipliers = layout.centred(self.multipliers + _ALPHA * penalty[layout.original] * replies.points)
        if self.count >= self._next_balance:
            factor = balanced(self._factor, penalty * layout.mass, spread, step)
            if factor != self._factor:  # changes grow rarer, so that the iteration has time to settle
                self._factor, self._next_balance = factor, self.count + 1 + self.count // 10
        return spread + np.abs(step)

    def _proximal(self) -> Replies:
        centre, penalty = self.average[self.layout.original], self.penalty[self.layout.original]
        replies = self.bundles.ask(lambda b: b.proximal(self.multipliers[b.span], centre[b.span], penalty[b.span]))
        check_bundles(self.bundles, replies)
        if (replies.costs == -math.inf).any():
            raise Recedes
        return replies

    def _try(self, propose: Callable[[], Floats | None], rounds: int) -> None:
        """Evaluate candidates until one is feasible. Each that is not leaves feasibility cuts for the next."""
        for _ in range(rounds):
            if (candidate := propose()) is None:
                self.bounds.prove(self.master.lowest()[0])
                return
            cost, replies = self.bounds.evaluate(self.bundles, candidate)
            self.master.learn(replies)
            if cost < math.inf:
                return

    def _look_further(self) -> None:
        """The cuts leave the cost unbounded. Either it is, or cuts from further out will show that it is not."""
        self._unbounded_for += 1
        if self._unbounded_for == 3 and self._recedes():
            raise Recedes
        reach = (1 + np.abs(self.average)) * 3.0 ** min(self._unbounded_for, 12)
        self._try(lambda: self.master.near(self.average, 0 * reach, reach), 3)

    def save(self) -> State:
        counts = np.array([self.count, self._next_balance, self._factor])
        iterate = {"average": self.average, "multipliers": self.multipliers, "penalty": self._base, "counts": counts}
        return {**iterate, **self.master.save(), **self.bounds.save(self.bundles.context.comm)}

    def restore(self, state: State) -> None:
        self.average, self.multipliers, self._base = state["average"], state["multipliers"], state["penalty"]
        count, next_balance, self._factor = state["counts"].tolist()
        self.count, self._next_balance = int(count), int(next_balance)
        self.master.restore(state)
        self.bounds.restore(state)
