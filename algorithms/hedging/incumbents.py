"""Feasible decisions for problems with integers. Nothing that is fixed here has any part in a bound.

In these problems every column of the shared nodes is coupled.
"""

import math
from contextlib import suppress
from dataclasses import replace
from time import monotonic

import numpy as np

from ...engine.arrays import Bools, Floats
from .convex import ConvexHedging
from .hull import Hull
from .iteration import Hedging, Infeasible

#: The master's points are judged this many at a time, against the part of the gap that a round of pricing closes.
_POINTS, _PRICING_GAIN = 3, 0.1


class Incumbents:
    """Tries candidates for ``search``, first on its ``relaxation``, whose master proposes them."""

    def __init__(self, search: Hedging, relaxation: ConvexHedging, hull: Hull) -> None:
        self._search, self._relaxation, self._master, self._hull = search, relaxation, relaxation.master, hull
        self._bundles, self._layout, self._gap = search.bundles, search.layout, search.tolerances.gap
        shared = search.bundles.shared
        binary = shared.integer & (shared.lower == np.floor(shared.lower)) & (shared.upper - shared.lower == 1)
        self._all_binary = bool((binary | (shared.lower == shared.upper)).all())
        self._seen: set[bytes] = set()
        self._polished = math.inf
        #: A bound on the cost of every candidate that has been cut out of the master.
        self.excluded = math.inf

    def propose(self, centre: Floats, rounds: int = 3) -> None:
        """Try the decision nearest to ``centre``, and move it towards what the bundles that reject it would accept."""
        for _ in range(rounds):
            candidate = self._master.near(centre)
            if candidate is None or not self._is_new(candidate) or (rejecting := self._consider(candidate)) is None:
                return
            if rejecting.any():
                centre = candidate + self._bundles.moves(candidate, rejecting)

    def explore(self, seconds: float = 0.0) -> None:
        """Take the bound that all cuts give with the shared integers kept whole, and try the points that attain it.

        After the first few it goes on while they narrow the gap faster than pricing, which took ``seconds``.
        """
        search, marks = self._search, list[tuple[float, float]]()
        while True:
            bound, lowest = self._master.lowest(min(search.gap / 20, 1e-2))
            search.prove(min(bound, self.excluded))
            marks.append((monotonic(), search.gap))
            if lowest is None or search.converged:
                return
            if len(marks) > _POINTS:
                then, gap = marks[-1 - _POINTS]
                faster = (gap - search.gap) * seconds > _PRICING_GAIN * gap * (monotonic() - then)
                if search.bundles.context.comm.any(not faster):
                    return
            if not self._is_new(lowest):
                return
            self._consider(lowest)

    def _is_new(self, candidate: Floats) -> bool:
        """True only the first time that this is asked of a candidate."""
        before = len(self._seen)
        self._seen.add((candidate.round(9) + 0.0).tobytes())
        return len(self._seen) > before

    def _consider(self, candidate: Floats) -> Bools | None:
        """Evaluate a candidate. If it is infeasible, returns the bundles that reject it only for their integers."""
        if (least := self._relaxation.try_candidate(candidate)) >= self._search.objective:
            return np.zeros(self._layout.count, dtype=bool) if least == math.inf else None
        cost, replies = self._search.evaluate(candidate, self._gap / 10)
        if self._all_binary:
            if cost < math.inf:
                unproven = float(self._layout.weights @ (replies.costs - replies.bounds))
                self.excluded = min(self.excluded, cost - unproven)
            self._master.exclude(candidate)
        accepted = np.isfinite(replies.costs)
        self._hull.add(self._bundles.ask(lambda bundle: bundle.last_solution(candidate), accepted))
        return None if cost < math.inf else ~accepted

    def polish(self) -> None:
        """With all the incumbent's integers fixed, the rest is a continuous problem: improve the shared values."""
        search, before, integer = self._search, self._search.objective, self._bundles.shared.integer
        if (shared := search.shared) is None or integer.all() or before >= self._polished:
            return
        bundles = self._bundles.variant(
            self._bundles.shared.fixed(integer, shared).relaxed(),
            lambda n, b: b.program.fixed(b.program.integer, np.append(shared[b.path], search.parts[n])).relaxed(),
        )
        tolerances = replace(search.tolerances, gap=self._gap / 10)
        inner = ConvexHedging(bundles, np.full(len(shared), np.nan), tolerances, lambda: False)
        inner.objective, inner.shared = before, shared
        with suppress(Infeasible):  # by the difference between two solvers' tolerances
            while inner.count < 8 and not inner.converged:
                inner.step()
        if self._is_new(inner.shared):
            self._consider(inner.shared)
        self._polished = search.objective if search.objective > before - self._gap * abs(before) else before
