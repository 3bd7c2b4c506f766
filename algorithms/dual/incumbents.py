"""Feasible decisions from bundles with integers. Nothing that is fixed here has any part in a bound."""

import math
from collections.abc import Callable

import numpy as np

from ...engine.arrays import Floats
from ...engine.decomposition.bundles import Bundles, Replies
from ...engine.decomposition.shared_master import SharedMaster
from ...engine.decomposition.tolerances import Tolerances
from ...engine.decomposition.tree import BranchAndBound
from ...engine.model import Decisions
from .node import Node, Recedes

#: A decision that bundles reject is moved towards them this many times, and polishing takes at most this many cuts.
REPAIRS, POLISHING = 3, 60


class Incumbents:
    """Collectively offers decisions to ``tree``. ``note`` hears of each one tried, and of the bundles' costs."""

    def __init__(
        self,
        bundles: Bundles,
        tree: BranchAndBound[Node],
        tolerances: Tolerances,
        note: Callable[[Floats, Floats], None],
    ) -> None:
        self._bundles, self._tree, self._tolerances = bundles, tree, tolerances
        self._rounding = SharedMaster(bundles.shared, bundles.layout, bundles.context)
        self._rounding.require_integers(bundles.shared, tolerances.gap)
        self._last: tuple[Floats, Floats] | None = None
        self._note = note

    def round(self, centre: Floats, bound: float) -> None:
        """Try the decision nearest to ``centre``, and move it towards what the bundles that reject it would accept."""
        for _ in range(REPAIRS):
            if (x := self._rounding.near(centre)) is None:
                return
            if not (rejecting := self.consider(x, bound) == math.inf).any():
                return
            centre = x + self._bundles.moves(x, rejecting)

    def consider(self, x: Floats, bound: float) -> Floats:
        """Each bundle's recourse at a decision. It is polished if it is within the gap to ``bound`` of the best."""
        if self._last is not None and np.array_equal(x, self._last[0]):
            return self._last[1]
        best = self._tree.cost
        cost, costs = self._evaluate(x)
        self._last, first = (x, costs), self._bundles.shared
        promising = cost < 2 * best - bound and not self._tree.settled(bound) and not first.integer.all()
        if promising and (better := self._polished(x, cost)) is not None:
            self._evaluate(better)
        return costs

    def _evaluate(self, x: Floats) -> tuple[float, Floats]:
        bundles, tree, gap = self._bundles, self._tree, self._tolerances.gap / 50
        replies = _recourse(bundles, x, gap)
        if (replies.costs == -math.inf).any():
            raise Recedes
        self._note(x, replies.costs)
        if (cost := bundles.shared.value(x) + float(bundles.layout.weights @ replies.costs)) < tree.cost:
            groups = bundles.layout.shared.by_node(x) if bundles.context.comm.rank == 0 else []
            for bundle in bundles.own.values():
                groups += bundle.assembly.by_node(np.append(x[bundle.path], bundle.response))
            tree.offer(Decisions.collected(bundles.share.tree, groups, bundles.context.comm), cost)
        return cost, replies.costs

    def _polished(self, x: Floats, cost: float) -> Floats | None:
        """A better decision with the same integers in every stage, by Benders cuts.

        An optimum lies where the recourse jumps, and branching alone would only ever come near to that.
        """
        first, weights, tolerances = self._bundles.shared, self._bundles.layout.weights, self._tolerances
        bundles = self._bundles.variant(
            first.fixed(first.integer, x).relaxed(),
            lambda _, b: b.program.fixed(b.program.integer, np.append(x[b.path], b.response)).relaxed(),
        )
        master, best, trial = SharedMaster(bundles.shared, bundles.layout, bundles.context), None, x
        for _ in range(POLISHING):
            master.add_cuts(replies := _recourse(bundles, trial))
            with np.errstate(invalid="ignore"):
                value = first.value(trial) + float(weights @ replies.costs)
            if -math.inf < value < cost - 0.01 * tolerances.allowed(cost):
                best, cost = trial, value
            lowest, found = master.lowest()
            if lowest >= min(cost, self._tree.cost) - 0.05 * tolerances.allowed(cost):
                break
            if found is None:
                found = master.near(x, np.zeros(len(x)), 1 + np.abs(x))
            if found is None or np.array_equal(found, trial):
                break
            trial = found
        return best


def _recourse(bundles: Bundles, x: Floats, gap: float | None = None) -> Replies:
    return bundles.ask(lambda bundle: bundle.recourse(x[bundle.path], gap))
