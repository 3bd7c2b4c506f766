"""Column generation over p-efficient points, with branching.

    minimise  c x   subject to   x in X,   lhs x >= z   for some z with F(z) >= p

Dentcheva, Prekopa and Ruszczynski (Mathematical Programming 89, 2000) solve the relaxation in which z ranges over the
convex hull of those points (``master``). Its optimum may break the constraint, so branch and price follows
(``branching``). What that leaves open, and any model with integer variables, goes to the solver's branch and cut
(``ladder``), without the values that the prices rule out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ....engine.arrays import Ints
from ....engine.model.problem import Problem
from ....engine.run.method import Context, Method, Progress, Search, State
from ....engine.solvers import Outcome
from ..linear import Covering, Design
from ..problem import ChanceProblem, chance_problem
from ..randomness import checked_count
from ..search import UNBOUNDED, PointSearch
from .branching import Explored, Explorer, Node, ceiling, packed, split, unpacked
from .formulation import Found, Ladder
from .grid import Window
from .master import Master, Prices, Pricing

#: Nodes explored at a time. It is fixed, so that the tree is the same on any number of ranks.
BATCH = 16
#: A root that mixes more points than this is too fractional for a tree without cutting planes.
MAX_MIXED = 6
#: The three levels below the root. A gap that outlasts them is closed sooner with cutting planes.
NODES = 14
BRIEF = {"light": True, "nodes": 300}


@dataclass(frozen=True, kw_only=True)
class DPR(Method):
    """For discrete distributions. After ``nodes`` nodes of branch and price, branch and cut takes over.

    By default that is 14 where pricing is a knapsack and the relaxation mixes few points, and otherwise none.
    """

    name: ClassVar[str] = "dpr"
    nodes: int | None = None

    def __post_init__(self) -> None:
        if self.nodes is not None:
            checked_count(self.nodes, "The number of nodes", 0)

    def start(self, problem: Problem, context: Context) -> Search:
        return _DPRSearch(chance_problem(problem, self.name), context, self.nodes)


class HullSearch(PointSearch):
    """A search that begins with the convex hull of the p-efficient points."""

    def __init__(self, problem: ChanceProblem, context: Context, method: str) -> None:
        super().__init__(problem, context, method)
        self.choices = np.zeros((0, len(self.grid.rows)), dtype=np.int64)
        self.prices = Prices(np.zeros(len(self.grid.rows)), -math.inf, -math.inf)
        #: Rank 0's, while it has one.
        self.master: Master | None = None
        self.outcome = Outcome.LIMIT

    def hull(self, pricing: Pricing) -> Iterator[Progress]:
        """Collectively solve the relaxation on rank 0. ``outcome`` then says how that ended."""
        rounds = self._rounds(pricing)
        while True:
            outcome, added, prices, design, value = self.on_first_rank(lambda: next(rounds))
            self.choices = np.vstack((self.choices, added))
            self.prices = max(self.prices, prices, key=lambda known: known.bound)
            self.bound = max(self.bound, prices.bound)
            self.offer(design)
            if outcome is Outcome.OPTIMAL or value - self.bound <= 1e-6 * max(1.0, abs(value)) < math.inf:
                self.relaxation = value
            self.details["points"] = len(self.choices)
            if outcome is not None:
                self.outcome = outcome
                return
            yield self.progress(f"points: {len(self.choices)}")

    def _rounds(self, pricing: Pricing) -> Iterator[tuple[Outcome | None, Ints, Prices, Design, float]]:
        linear, choices = self.problem.linear, self.choices
        if not len(choices):
            first, least = pricing(np.ones(len(self.grid.rows)), self.grid.window, math.inf, self.context)
            if first is None:
                yield (
                    Outcome.INFEASIBLE if least == math.inf else Outcome.LIMIT,
                    choices,
                    self.prices,
                    Design(),
                    math.inf,
                )
                return
            choices = first[None]
        master = self.master = Master(linear, self.grid, choices, self.context)

        def state(outcome: Outcome | None) -> tuple[Outcome | None, Ints, Prices, Design, float]:
            design = Design() if linear.integer else master.design()
            value = master.value if len(master.values) else math.inf
            return outcome, master.choices[len(self.choices) :], master.prices, design, value

        for _ in master.generate(pricing, self.grid.window):
            yield state(None)
        yield state(master.outcome)

    def save(self) -> State:
        prices = np.append(self.prices.weights, self.prices[1:])
        return {**super().save(), "choices": self.choices, "prices": prices}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.choices = np.array(state["choices"])
        self.prices = Prices(state["prices"][:-2], *state["prices"][-2:].tolist())


class _DPRSearch(HullSearch):
    def __init__(self, problem: ChanceProblem, context: Context, budget: int | None) -> None:
        super().__init__(problem, context, DPR.name)
        self._budget = budget
        self._open: list[Node] | None = None
        self._explored = 0
        #: The least bound of the nodes that are closed.
        self._floor = math.inf

    def steps(self) -> Iterator[Progress]:
        if self.best.exists:
            yield self.progress("restored")
        if self._open is None:
            yield from self.hull(self.grid.price)
            if self.outcome is Outcome.INFEASIBLE:
                yield self.infeasible(self.xi)
                return
            if self.outcome is Outcome.LIMIT:
                yield self.progress()
                return
            root, self._budget = self.on_first_rank(self._root)
            self._open, self.master = [], None
            self._absorb([root])
            yield self.progress("relaxation solved")
        yield from self._branch()
        for options in self._attempts():
            found = self.on_first_rank(partial(self._finish, options))
            if found.outcome is Outcome.UNBOUNDED:
                yield UNBOUNDED
                return
            self.offer(found.design)
            self.bound = max(self.bound, min(found.bound, self._floor, self.best.cost))
            if found.outcome is not Outcome.INFEASIBLE or self.best.exists:
                yield self.progress("branch and cut")
                if found.outcome is not Outcome.LIMIT or not options:
                    return
        if not self.best.exists:
            yield self.infeasible(self.xi)

    def _attempts(self) -> list[dict[str, Any]]:
        """HiGHS's options for each branch and cut on the open nodes, in turn."""
        if not self._open:
            return []
        # Where a design from the relaxation leaves few values open, a short search without heuristics mostly does.
        near = self.best.exists and self.grid.prices_quickly and not self.problem.linear.integer
        return [BRIEF, {}] if near else [{}]

    def _root(self) -> tuple[Explored, int]:
        """What the relaxation leaves to do, and how many nodes to spend on it."""
        linear, master = self.problem.linear, self.master
        assert master is not None
        root = Node(self.bound, self.grid.window, self.choices[:0])
        if self.outcome is Outcome.UNBOUNDED:  # so is the problem, if it is feasible at all
            return Explored([root], Design()), 0
        if linear.integer:
            point = self.grid.point(master.choices[master.shares.argmax()])
            return Explored([root], Covering(linear, max(self.gap, 1e-3), self.context).solve(point)[1]), 0
        promising = self.grid.prices_quickly and np.count_nonzero(master.shares > 1e-9) <= MAX_MIXED
        budget = NODES * int(promising) if self._budget is None else self._budget
        return split(master, self.grid, root, self.best.cost, len(master.choices), tries=4), budget

    def _branch(self) -> Iterator[Progress]:
        explorer = None
        while self._open and self._explored < (self._budget or 0):
            batch, self._open = self._open[:BATCH], self._open[BATCH:]
            with self.comm.clock.phase("master"):
                explorer = explorer or Explorer(self.problem.linear, self.grid, self.choices, self.context)
                mine = [explorer.explore(node, self.best.cost) for node in batch[self.comm.rank :: self.comm.size]]
            parts = self.comm.collect(mine)
            self._explored += len(batch)
            self._absorb([parts[i % self.comm.size][i // self.comm.size] for i in range(len(batch))])
            yield self.progress(f"nodes: {self._explored}, open: {len(self._open)}")

    def _absorb(self, results: list[Explored]) -> None:
        assert self._open is not None
        for children, design, floor in results:
            self.offer(design)
            self._open += children
            self._floor = min(self._floor, floor)
        self._open = sorted((node for node in self._open if node.bound < self.best.cost), key=lambda node: node.bound)
        least = min(self._floor, self.best.cost, self._open[0].bound if self._open else math.inf)
        if least < math.inf:
            self.bound = max(self.bound, least)
        self.details["nodes"] = self._explored

    def _finish(self, options: dict[str, Any]) -> Found:
        """Branch and cut over the least window that holds the open nodes."""
        assert self._open
        windows = np.array([node.window for node in self._open])
        window: Window | None = Window(windows[:, 0].min(axis=0), windows[:, 1].max(axis=0))
        weights, base, _ = self.prices
        if window is not None and self.best.exists and base > -math.inf:
            window = self.grid.narrowed(weights, ceiling(self.best.cost) - base, window)
        if window is None:
            return Found(Outcome.INFEASIBLE, math.inf)
        start = (self.best, np.minimum(self.choice(), window.high)) if self.best.exists else None
        return Ladder(self.problem.linear, self.grid, window).solve(self.gap * 0.9, self.context, start, options)

    def save(self) -> State:
        if self._open is None:
            return super().save()
        tree = np.array([self._explored, self._budget, self._floor])
        return {**super().save(), **packed(self._open, len(self.grid.rows)), "tree": tree}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.details["points"] = len(self.choices)
        if "tree" in state:
            explored, budget, self._floor = state["tree"].tolist()
            self._explored, self._budget, self._open = int(explored), int(budget), unpacked(state)
            self._absorb([])
