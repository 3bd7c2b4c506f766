"""Feasible decisions for problems with integers. Nothing that is fixed here has any part in a bound."""

import math
from dataclasses import replace

import numpy as np

from ...engine.arrays import Bools, Floats
from ...engine.model.program import Program
from .bounds import Bounds, Infeasible
from .bundle import Reply
from .bundles import Bundles, Replies
from .convex import ConvexHedging
from .hull import Hull


class Incumbents:
    """Tries candidates on the bundles of ``bundles``, first on those of ``relaxation``, whose master proposes them."""

    def __init__(self, bundles: Bundles, relaxation: ConvexHedging, hull: Hull, bounds: Bounds) -> None:
        self._bundles, self._layout, self._relaxed, self._master = (
            bundles,
            bundles.layout,
            relaxation.bundles,
            relaxation.master,
        )
        self._hull, self._bounds, self._gap = hull, bounds, bounds.tolerances.gap
        shared = bundles.shared
        self._whole = shared.integer
        self._binary = shared.integer & (shared.lower == np.floor(shared.lower)) & (shared.upper - shared.lower == 1)
        self._listable = bool((self._binary | (shared.lower == shared.upper)).all())
        self._seen: set[bytes] = set()
        self._polished = math.inf
        #: A bound on the cost of every candidate that has been cut out of the master.
        self.excluded = math.inf

    def propose(self, centre: Floats, rounds: int = 3) -> None:
        """Try the decision nearest to ``centre``, and move it towards what the bundles that reject it would accept."""
        layout = self._layout
        for _ in range(rounds):
            candidate = self._master.near(centre, None)
            if candidate is None or (refusing := self.consider(candidate)) is None:
                return
            if refusing.any():
                centre = candidate[layout.coupled] + self._demands(candidate, refusing)

    def _demands(self, candidate: Floats, refusing: Bools) -> Floats:
        """For each column, the largest of the moves that would each satisfy one refusing bundle."""
        layout = self._layout
        copies = candidate[layout.coupled][layout.original]
        replies = self._bundles.ask(lambda b: b.nearest(copies[b.span]) if refusing[b.number] else Reply(0.0))
        moves = np.where((refusing & np.isfinite(replies.bounds))[layout.holder], replies.points - copies, 0.0)
        demands, order = np.zeros(len(layout.coupled)), np.argsort(np.abs(moves), kind="stable")
        demands[layout.original[order]] = moves[order]
        return demands

    def has_seen(self, candidate: Floats) -> bool:
        return _key(candidate) in self._seen

    def consider(self, candidate: Floats) -> Bools | None:
        """Evaluate a candidate. If it is infeasible, returns the bundles that refuse it only for their integers."""
        bounds, bundles, layout = self._bounds, self._bundles, self._layout
        if self.has_seen(candidate):
            return None
        self._seen.add(_key(candidate))
        least, replies = Bounds(bounds.tolerances, rejections=bounds.rejections).evaluate(self._relaxed, candidate)
        self._master.learn(replies)
        if least == math.inf:
            return np.zeros(layout.count, dtype=bool)
        if least >= bounds.objective:
            return None
        cost, replies = bounds.evaluate(bundles, candidate, self._gap / 10)
        if self._listable:
            if cost < math.inf:
                self.excluded = min(self.excluded, cost - float(layout.weights @ (replies.costs - replies.bounds)))
            self._master.exclude(candidate)
        accepted = np.isfinite(replies.costs)
        whole = bundles.ask(lambda b: Reply(b.remember(candidate) if accepted[b.number] else 0.0))
        self._hull.add(candidate[layout.coupled][layout.original], whole.costs, accepted)
        return None if cost < math.inf else ~accepted

    def polish(self) -> None:
        """With all the incumbent's integers fixed, the rest is a continuous problem: improve the shared values."""
        bounds, bundles = self._bounds, self._bundles
        if bounds.shared is None or self._whole.all() or bounds.objective >= self._polished:
            return
        shared = bounds.shared

        def fix(number: int, program: Program) -> Program:
            values = shared if number < 0 else np.append(shared[bundles.own[number].path], bounds.parts[number])
            return program.fixed(program.integer, values).relaxed()

        search = ConvexHedging(
            bundles.changed(fix),
            np.full(len(self._layout.coupled), np.nan),
            replace(bounds.tolerances, gap=self._gap / 10),
        )
        search.bounds.objective, search.bounds.shared = bounds.objective, shared
        try:
            while search.count < 8 and not search.bounds.met:
                search.step()
        except Infeasible:  # by the difference between two solvers' tolerances
            pass
        before = bounds.objective
        self.consider(shared if search.bounds.shared is None else search.bounds.shared)
        self._polished = bounds.objective if bounds.objective > before - self._gap * abs(before) else before

    def dive(self, points: Floats, multipliers: Floats, penalty: Floats, rounds: int = 4) -> None:
        """Progressive hedging on the integer bundles themselves, fixing the integer columns that have agreed.

        For a binary column, (x - z)^2 / 2 is linear: x (1/2 - z), plus a constant.
        """
        layout = self._layout
        whole, binary = self._whole[layout.coupled], self._binary[layout.coupled]
        lower, fixed = self._bundles.shared.lower[layout.coupled], np.zeros(len(whole), dtype=bool)
        for _ in range(rounds):
            average, spread = layout.average(points), layout.spread(points)
            if self._bounds.met or not len(open_ := np.flatnonzero(whole & ~fixed & (spread > 1e-6))):
                return
            fixed |= whole & (spread <= 1e-6)
            fixed[open_[np.argmin(spread[open_])]] = True  # one that has nearly agreed, so that the dive must end
            prices = multipliers + np.where(binary, penalty * (lower + 0.5 - average), 0.0)[layout.original]
            replies = self._priced_with(fixed, average.round(), prices)
            if not np.isfinite(replies.costs).all():
                return
            points = replies.points
            self._hull.add(points, replies.costs, np.ones(layout.count, dtype=bool))
            multipliers = multipliers + penalty[layout.original] * layout.centred(points)
            self.propose(layout.average(points))

    def _priced_with(self, fixed: Bools, values: Floats, prices: Floats) -> Replies:
        def fix(number: int, program: Program) -> Program:
            if number < 0:
                return program
            bundle = self._bundles.own[number]
            mine, width = self._layout.original[bundle.span], len(program.cost)
            which, at = np.zeros(width, dtype=bool), np.zeros(width)
            which[bundle.columns], at[bundle.columns] = fixed[mine], values[mine]
            return program.fixed(which, at)

        return self._bundles.changed(fix).ask(lambda bundle: bundle.priced(prices[bundle.span], max(self._gap, 1e-3)))


def _key(candidate: Floats) -> bytes:
    return (candidate.round(9) + 0.0).tobytes()
