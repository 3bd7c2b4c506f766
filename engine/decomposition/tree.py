"""Branch and bound (Land and Doig, 1960), with the evaluation of a node and the branching rule passed in."""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..arrays import Floats
from ..parallel.communicator import Communicator
from .tolerances import Tolerances


class Bounded(Protocol):
    @property
    def bound(self) -> float:
        """Nothing within this node costs less."""


N = TypeVar("N", bound=Bounded)


class Evaluation(NamedTuple):
    """What a node turned out to be. ``bound`` is infinite if it is infeasible."""

    bound: float
    #: What the branching rule needs to divide the node. With None the node is closed.
    relaxation: Any = None
    #: A feasible decision that was met, and its cost.
    decision: Any = None
    cost: float = math.inf


class BranchAndBound(Generic[N]):
    """Lowest bound first, and the newest of equals. All ranks hold the same tree.

    ``branch`` returns the nodes that take a node's place, the most promising first; that may be the node itself
    with a higher bound. What it leaves out must cost at least as much as the incumbent. If it cannot divide a node
    it returns None, and the node is closed with its bound.
    """

    def __init__(
        self,
        evaluate: Callable[[N], Evaluation],
        branch: Callable[[N, Evaluation], Sequence[N] | None],
        tolerances: Tolerances,
    ) -> None:
        self._evaluate, self._branch, self._tolerances = evaluate, branch, tolerances
        self._heap: list[tuple[float, int, N]] = []
        self._order = count(0, -1)
        self.incumbent: Any = None
        self.cost = math.inf
        #: The lowest bound of the nodes that are closed.
        self.floor = math.inf
        self.evaluated = 0

    def __iter__(self) -> Iterator[N]:
        """The open nodes."""
        return (node for _, _, node in self._heap)

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def lowest_open(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    @property
    def bound(self) -> float:
        """Proven for the whole problem; infinite if it is infeasible."""
        return min(self.lowest_open, self.floor, self.cost)

    @property
    def cutoff(self) -> float:
        """Nothing with a bound this high can matter. A tenth of the gap is left for the final check."""
        return self.cost - 0.9 * self._tolerances.allowed(self.cost) if math.isfinite(self.cost) else math.inf

    def settled(self, bound: float) -> bool:
        return bound >= self.cutoff

    def offer(self, decision: Any, cost: float) -> None:
        if cost < self.cost:
            self.incumbent, self.cost = decision, cost

    def push(self, *nodes: N) -> None:
        for node in nodes:
            heapq.heappush(self._heap, (node.bound, next(self._order), node))

    def pop(self) -> N:
        return heapq.heappop(self._heap)[2]

    def remove(self, node: N) -> None:
        """Take an open node out of turn."""
        self._heap = [entry for entry in self._heap if entry[2] is not node]
        heapq.heapify(self._heap)

    def prune(self) -> None:
        """Close the open nodes that the incumbent has settled, without counting them as evaluated."""
        self.floor = min([self.floor, *(node.bound for node in self if self.settled(node.bound))])
        self._heap = sorted(entry for entry in self._heap if not self.settled(entry[0]))

    def visit(self, node: N) -> Sequence[N]:
        """Evaluate a node that is not in the tree, and return those that are to take its place."""
        return self.absorb(*self.expand(node))

    def dive(self, most: int) -> None:
        """From the best node, follow first children while there is no incumbent or they stay near the best bound."""
        children = self.visit(self.pop())
        for _ in range(most):
            if len(children) < 2:
                break
            self.push(*children[1:])
            children, best = children[:1], self.lowest_open
            if self.cost < math.inf and children[0].bound > best + 0.25 * (self.cost - best):
                break
            children = self.visit(children[0])
        self.push(*children)

    def batch(self, size: int, comm: Communicator) -> None:
        """Collectively evaluate the best nodes, each on one rank. The tree is the same on any number of ranks."""
        nodes = [self.pop() for _ in range(min(size, len(self)))]
        parts = comm.collect([self.expand(node) for node in nodes[comm.rank :: comm.size]])
        for place in range(len(nodes)):
            self.push(*self.absorb(*parts[place % comm.size][place // comm.size]))

    def expand(self, node: N, found: Evaluation | None = None) -> tuple[Evaluation, Sequence[N] | None]:
        """The half of a visit that one rank can do for all. ``found`` is the node's evaluation, if that is known."""
        if found is None:
            found = Evaluation(node.bound) if self.settled(node.bound) else self._evaluate(node)
        found = found._replace(bound=max(found.bound, node.bound))
        closed = found.relaxation is None or self.settled(found.bound)
        return found._replace(relaxation=None), None if closed else self._branch(node, found)

    def absorb(self, found: Evaluation, children: Sequence[N] | None) -> Sequence[N]:
        """The other half, for every rank."""
        self.evaluated += 1
        self.offer(found.decision, found.cost)
        if children is None:
            self.floor = min(self.floor, found.bound)
        return children or ()


@dataclass(frozen=True, eq=False)
class Box:
    """A node that bounds some integer columns."""

    bound: float
    lower: Floats
    upper: Floats
    #: The branch that made it: the column, 0 for down or 1 for up, and how far that moved the column.
    origin: tuple[int, int, float] | None = None
    #: How many of the branches above it divided an infinite range.
    endless: int = 0

    def narrowed(self, values: Floats, reduced_costs: Floats, room: float) -> "Box":
        """Without what the reduced costs at its relaxation's ``values`` show to cost ``room`` more than its bound."""
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.floor(room / np.abs(reduced_costs) + 1e-6)
        rising, falling = (reduced_costs > 0) & (values <= self.lower), (reduced_costs < 0) & (values >= self.upper)
        lower = np.where(falling, np.fmax(self.lower, values - reach), self.lower)
        return replace(self, lower=lower, upper=np.where(rising, np.fmin(self.upper, values + reach), self.upper))


class Pseudocosts:
    """The rule that branches where branching has raised the bound most for each unit (Benichou et al., 1971)."""

    def __init__(self, columns: int) -> None:
        self._gains, self._counts = np.zeros((2, columns)), np.zeros((2, columns))

    def learn(self, node: Box, value: float) -> None:
        if node.origin is not None and math.isfinite(value - node.bound):
            column, side, distance = node.origin
            self._gains[side, column] += max(value - node.bound, 0.0) / max(distance, 1e-3)
            self._counts[side, column] += 1

    def split(self, node: Box, values: Floats, bound: float) -> tuple[Box, Box]:
        """The two children of a node whose integer columns have these values, the nearer one first."""
        above = values - np.floor(values)
        distances = np.array([above, 1 - above])
        usual = max(self._gains.sum() / max(self._counts.sum(), 1), 1e-9)
        rates = (self._gains + usual) / (self._counts + 1)
        fraction = distances.min(axis=0)
        column = int(np.argmax(np.where(fraction >= min(1e-6, fraction.max()), (rates * distances).prod(axis=0), -1)))
        lower, upper = node.lower.copy(), node.upper.copy()
        upper[column] = math.floor(values[column])
        lower[column] = upper[column] + 1
        endless = node.endless + math.isinf(node.upper[column] - node.lower[column])
        down = Box(bound, node.lower, upper, (column, 0, float(above[column])), endless)
        up = Box(bound, lower, node.upper, (column, 1, float(1 - above[column])), endless)
        return (down, up) if above[column] < 0.5 else (up, down)
