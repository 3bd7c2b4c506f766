"""The best that a search has found and proven."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...engine.arrays import Floats
from ...engine.decomposition.tolerances import Tolerances
from ...engine.parallel.communicator import Communicator
from ...engine.run.method import State
from .bundles import Bundles, Replies


class Infeasible(Exception):
    """Proven. The argument says why, in a sentence."""


class Recedes(Exception):
    """The problem is unbounded if it is feasible."""


@dataclass
class Bounds:
    """The same on all ranks, except that ``parts``, each bundle's own values, need cover only a rank's bundles."""

    tolerances: Tolerances
    objective: float = math.inf
    bound: float = -math.inf
    shared: Floats | None = None
    parts: dict[int, Floats] = field(default_factory=dict)
    #: How many candidates each bundle has rejected, and the last candidate that it did.
    rejections: dict[int, tuple[int, Floats]] = field(default_factory=dict)

    @property
    def gap(self) -> float:
        return self.tolerances.relative_gap(self.objective, self.bound)

    @property
    def met(self) -> bool:
        return self.tolerances.met(self.objective, self.bound)

    def gather(self, comm: Communicator) -> None:
        """Collectively give every rank all the ``parts``."""
        self.parts = {number: part for parts in comm.collect(self.parts) for number, part in parts.items()}

    def save(self, comm: Communicator) -> State:
        state = {"known": np.array([self.objective, self.bound])}
        if self.shared is None:
            return state
        self.gather(comm)
        parts = [self.parts[number] for number in range(len(self.parts))]
        sizes = np.array([len(part) for part in parts])
        return {**state, "trunk": self.shared, "parts": np.concatenate(parts), "part_sizes": sizes}

    def restore(self, state: State) -> None:
        self.objective, self.bound = state["known"].tolist()
        if "trunk" in state:
            self.shared = np.array(state["trunk"])
            self.parts = dict(enumerate(np.split(state["parts"], np.cumsum(state["part_sizes"])[:-1])))

    def prove(self, bound: float) -> None:
        if bound == math.inf:
            if self.shared is None:
                raise Infeasible("No decision is feasible in every scenario.")
            return  # feasibility cuts that contradict an incumbent are wrong by rounding, and prove nothing
        self.bound = max(self.bound, bound)

    def evaluate(self, bundles: Bundles, shared: Floats, gap: float | None = None) -> tuple[float, Replies]:
        """Collectively, the cost of these shared values, which become the incumbent if they are the best."""
        layout = bundles.layout
        copies = shared[layout.coupled][layout.original]
        replies = bundles.ask(lambda bundle: bundle.respond(copies[bundle.span], gap))
        if (replies.costs == -math.inf).any():
            raise Recedes
        for number in np.flatnonzero(replies.costs == math.inf).tolist():
            self.rejections[number] = self.rejections.get(number, (0, shared))[0] + 1, shared
        cost = bundles.shared.value(shared) + float(layout.weights @ replies.costs)
        if cost < self.objective:
            self.objective, self.shared = cost, shared
            self.parts = {number: bundle.response for number, bundle in bundles.own.items()}
        return cost, replies


class Stall:
    """Counts the iterations since the gap last shrank by a tenth, or either side of it first became known."""

    def __init__(self) -> None:
        self.iterations, self._known, self._gap = 0, 0, math.inf

    def note(self, bounds: Bounds) -> int:
        known = math.isfinite(bounds.objective) + math.isfinite(bounds.bound)
        self.iterations += 1
        if known > self._known or bounds.gap < 0.9 * self._gap:
            self.iterations, self._known, self._gap = 0, known, bounds.gap
        return self.iterations


def check_bundles(bundles: Bundles, replies: Replies) -> None:
    """Collectively raise ``Infeasible`` if some bundle has no solution even when left to itself."""
    if len(without := np.flatnonzero(replies.costs == math.inf)):
        raise Infeasible(f"No decision is feasible in {infeasible_scenario(bundles, int(without[0]), None)}.")


def infeasible_scenario(bundles: Bundles, number: int, shared: Floats | None) -> str:
    """Collectively name the scenario that makes a bundle infeasible, with the shared values fixed if given."""
    found = ""
    if (bundle := bundles.own.get(number)) is not None:
        found = bundle.infeasible_scenario(bundles.share, None if shared is None else shared[bundle.path])
    return "".join(bundles.context.comm.collect(found))
