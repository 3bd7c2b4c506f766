"""Progressive hedging on continuous bundles (Rockafellar and Wets, 1991), over-relaxed.

x_b  = argmin f_b(x) + w_b x + sum_j rho_j (x_j - z_j)^2 / 2      for each bundle b
z   += alpha (average(x) - z)
w_b += alpha rho (x_b - average(x))
"""

import math
from collections.abc import Callable

import numpy as np

from ...engine.decomposition.bundles import Bundles, Replies
from ...engine.decomposition.shared_master import SharedMaster
from ...engine.decomposition.tolerances import Tolerances
from ...engine.model import Floats, Status
from ...engine.run.method import STALLED, Progress, State
from .iteration import Hedging, Infeasible, Recedes

_ALPHA = 1.6
#: Iterations without progress after which the search gives up.
_PATIENCE = 150
#: Residual balancing acts when one residual is this many times the other, and moves by at most ``_FURTHEST`` in all.
_IMBALANCE, _FURTHEST = 5.0, 2.0**12


class ConvexHedging(Hedging):
    """``recedes`` says whether some direction descends without end."""

    def __init__(self, bundles: Bundles, given: Floats, tolerances: Tolerances, recedes: Callable[[], bool]) -> None:
        super().__init__(bundles, given, tolerances)
        self.master, self._recedes = SharedMaster(bundles.shared, self.layout, bundles.context), recedes
        self.average, self.multipliers = np.zeros(len(given)), np.zeros(len(self.layout.original))
        self._next_balance = self._unbounded_for = 0

    def step(self) -> Progress:
        residual = self._hedge() if self.count else self._begin()
        self.count += 1
        bound, lowest = self.master.lowest()
        self.prove(bound)
        if self.converged:
            return self.progress()
        if self.shared is None:
            self._repair(5 + self.count)
        elif lowest is not None and self.count % 2 == 0:
            self._repair(4, 0.5 * self.penalty * residual * self.layout.mass)
        if lowest is None:
            self._look_further()
        elif self.count % 2:
            # The point that attains the bound is often a poor decision, but its cuts are sure to raise the bound.
            self.try_candidate(lowest)
        return self.progress(STALLED, Status.LIMIT) if self._count_idle() >= _PATIENCE else self.progress()

    def _begin(self) -> Floats:
        """Let every bundle decide alone. Returns how far the copies are from agreeing."""
        layout, alone = self.layout, self.bundles.ask(lambda bundle: bundle.priced(self.multipliers[bundle.span]))
        if (alone.costs == math.inf).any():
            raise Infeasible
        self.prove(layout.total(alone.bounds))
        if (alone.costs == -math.inf).any():
            alone = self._proximal()
        self.master.add_cuts(alone)
        self.average = layout.average(alone.points)
        self._repair(1)
        self._choose_penalties(alone.slopes, alone.points)
        self.multipliers = self.penalty[layout.original] * layout.centred(alone.points)
        return layout.spread(alone.points)

    def _hedge(self) -> Floats:
        """The iteration proper. Returns how far each average may be from its limit."""
        layout, penalty, replies = self.layout, self.penalty, self._proximal()
        self.master.add_cuts(replies)
        step, spread = layout.average(replies.points) - self.average, layout.spread(replies.points)
        self.average = self.average + _ALPHA * step
        self.multipliers = layout.centred(self.multipliers + _ALPHA * penalty[layout.original] * replies.points)
        # The penalties rise if the copies disagree while their average rests, and fall in the reverse case.
        primal, dual = (math.sqrt(penalty * layout.mass @ residual**2) for residual in (spread, step))
        change = 2.0 if primal > _IMBALANCE * dual else 0.5 if dual > _IMBALANCE * primal else 1.0
        if change != 1 and self.count >= self._next_balance and 1 / _FURTHEST <= self._factor * change <= _FURTHEST:
            self._factor *= change
            self._next_balance = self.count + 1 + self.count // 10  # ever more rarely, so that the iteration settles
        return spread + np.abs(step)

    def _proximal(self) -> Replies:
        centre, penalty = self.average[self.layout.original], self.penalty[self.layout.original]
        replies = self.bundles.ask(lambda b: b.proximal(self.multipliers[b.span], centre[b.span], penalty[b.span]))
        if np.isinf(replies.costs).any():
            raise Infeasible if replies.costs.max() == math.inf else Recedes
        return replies

    def try_candidate(self, shared: Floats) -> float:
        """Its cost. The master gains its cuts."""
        cost, replies = self.evaluate(shared)
        self.master.add_cuts(replies)
        return cost

    def _repair(self, rounds: int, prices: Floats | None = None, reach: Floats | None = None) -> None:
        """Try candidates near the average until one is feasible. Each that is not leaves cuts for the next."""
        for _ in range(rounds):
            if (candidate := self.master.near(self.average, prices, reach)) is None:
                self.prove(self.master.lowest()[0])
            if candidate is None or self.try_candidate(candidate) < math.inf:
                return

    def _look_further(self) -> None:
        """The cuts leave the cost unbounded. Either it is, or cuts from further out will show that it is not."""
        self._unbounded_for += 1
        if self._unbounded_for == 3 and self._recedes():
            raise Recedes
        reach = (1 + np.abs(self.average)) * 3.0 ** min(self._unbounded_for, 12)
        self._repair(3, 0 * reach, reach)

    def save(self) -> State:
        counts = np.array([self.count, self._next_balance, self._factor])
        iterate = {"average": self.average, "multipliers": self.multipliers, "counts": counts}
        return {**super().save(), **iterate, **self.master.save()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.average, self.multipliers = state["average"], state["multipliers"]
        count, next_balance, self._factor = state["counts"].tolist()
        self.count, self._next_balance = int(count), int(next_balance)
        self.master.restore(state)
