"""What both forms of the iteration keep: the incumbent, the bound and the penalties."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ...engine.decomposition.bundles import Bundles, Replies
from ...engine.decomposition.tolerances import Tolerances
from ...engine.model import Floats, Status
from ...engine.run.method import Progress, State


class Infeasible(Exception):
    """The problem is proven to be so."""


class Recedes(Exception):
    """The problem is unbounded if it is feasible."""


class Hedging(ABC):
    """``given`` has the penalties that the user set, which are never changed, and NaN for the others."""

    def __init__(self, bundles: Bundles, given: Floats, tolerances: Tolerances) -> None:
        self.bundles, self.layout, self.tolerances = bundles, bundles.layout, tolerances
        self.objective, self.bound, self.count = math.inf, -math.inf, 0
        #: The incumbent: the shared values, and each bundle's own, which need cover only this rank's bundles.
        self.shared: Floats | None = None
        self.parts: dict[int, Floats] = {}
        #: How many candidates each bundle has rejected, and the last of them.
        self.rejections: dict[int, tuple[int, Floats]] = {}
        self._given, self._base, self._factor = given, np.ones(len(given)), 1.0
        self._idle, self._sides_known, self._last_gap = 0, 0, math.inf

    @abstractmethod
    def step(self) -> Progress:
        """One iteration. Its status is set when no further one will help."""

    @property
    def penalty(self) -> Floats:
        return np.where(np.isnan(self._given), self._base * self._factor, self._given)

    @property
    def gap(self) -> float:
        return self.tolerances.relative_gap(self.objective, self.bound)

    @property
    def converged(self) -> bool:
        return self.tolerances.met(self.objective, self.bound)

    def progress(self, note: str = "", status: Status | None = None) -> Progress:
        return Progress(self.objective, self.bound, status, note)

    def prove(self, bound: float) -> None:
        if bound == math.inf and self.shared is None:
            raise Infeasible
        if bound < math.inf:  # feasibility cuts that contradict an incumbent are wrong by rounding, and prove nothing
            self.bound = max(self.bound, bound)

    def evaluate(self, shared: Floats, gap: float | None = None) -> tuple[float, Replies]:
        """The cost of these shared values, which become the incumbent if they are the best."""
        copies = shared[self.layout.coupled][self.layout.original]
        replies = self.bundles.ask(lambda bundle: bundle.recourse(copies[bundle.span], gap))
        if (replies.costs == -math.inf).any():
            raise Recedes
        for number in np.flatnonzero(replies.costs == math.inf).tolist():
            self.rejections[number] = self.rejections.get(number, (0, shared))[0] + 1, shared
        cost = self.bundles.shared.value(shared) + float(self.layout.weights @ replies.costs)
        if cost < self.objective:
            self.objective, self.shared = cost, shared
            self.parts = {number: bundle.response for number, bundle in self.bundles.own.items()}
        return cost, replies

    def _count_idle(self) -> int:
        """The iterations, with this one, since the gap last shrank by a tenth or either side of it became known."""
        known = math.isfinite(self.objective) + math.isfinite(self.bound)
        self._idle += 1
        if known > self._sides_known or self.gap < 0.9 * self._last_gap:
            self._idle, self._sides_known, self._last_gap = 0, known, self.gap
        return self._idle

    def _choose_penalties(self, slopes: Floats, points: Floats) -> None:
        """Cost over spread (Watson and Woodruff, 2011), shrunk until disagreeing costs a few times the gap.

        A column's cost is its own or the mean size of its ``slopes`` in the recourse, since a state often has none.
        """
        layout, spread, room = self.layout, self.layout.spread(points), self.objective - self.bound
        own = np.abs(self.bundles.shared.cost[layout.coupled]) / layout.mass
        cost = np.maximum(own, layout.average(np.abs(slopes)))
        penalty = _floored(cost) / _floored(np.maximum(spread, 0.1 * np.abs(layout.average(points))))
        charged = float((penalty * layout.mass) @ spread**2)
        self._base = penalty * (min(max(4 * room / charged, 1e-3), 1.0) if 0 < room < math.inf and charged > 0 else 0.1)

    def gather(self) -> None:
        """Give every rank all the ``parts``."""
        collected = self.bundles.context.comm.collect(self.parts)
        self.parts = {number: part for parts in collected for number, part in parts.items()}

    def save(self) -> State:
        state = {"known": np.array([self.objective, self.bound]), "penalty": self._base}
        if self.shared is None:
            return state
        self.gather()
        parts = [self.parts[number] for number in range(len(self.parts))]
        sizes = np.array([len(part) for part in parts])
        return {**state, "trunk": self.shared, "parts": np.concatenate(parts), "part_sizes": sizes}

    def restore(self, state: State) -> None:
        (self.objective, self.bound), self._base = state["known"].tolist(), state["penalty"]
        if "trunk" in state:
            self.shared = np.array(state["trunk"])
            self.parts = dict(enumerate(np.split(state["parts"], np.cumsum(state["part_sizes"])[:-1])))


def _floored(sizes: Floats) -> Floats:
    """No size is left far below the typical one."""
    real = sizes[sizes > 1e-7 * sizes.max(initial=0.0) + 1e-12]
    return np.maximum(sizes, 0.3 * float(np.median(real)) if len(real) else 1.0)
