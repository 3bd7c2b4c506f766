"""Column generation over p-efficient points, with branching.

    minimise  c x   subject to   x in X,   lhs x >= z   for some z with F(z) >= p

Dentcheva, Prekopa and Ruszczynski (Mathematical Programming 89, 2000) solve the relaxation in which z ranges over the
convex hull of those points (``hull``). Its optimum may break the constraint, so branch and price follows.
What that leaves open, and any model with integer variables, goes to the solver's branch and cut
(``formulation``), without the values that the prices rule out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ....engine.arrays import Ints
from ....engine.decomposition.tree import BranchAndBound, Evaluation
from ....engine.errors import whole_number
from ....engine.run.method import Context, State
from ....engine.solvers import Basis, Outcome
from ..grid import Grid, Window
from ..linear import Covering, Linear
from ..problem import ChanceProblem
from ..search import UNBOUNDED, ChanceMethod, ChanceSearch, Steps
from .formulation import ExtendedFormulation, Found
from .hull import BATCH, EXACT, HullSearch, Master, Prices, infeasible

#: A root that mixes more points than this is too fractional for a tree without cutting planes.
MAX_MIXED = 6
#: The three levels below the root. A gap that outlasts them is closed sooner with cutting planes.
NODES = 14
#: Where a design from the relaxation leaves few values open, a short search without heuristics mostly does.
BRIEF = {"light": True, "nodes": 300}


class Node(NamedTuple):
    """``choices`` are the columns that it inherits beyond the root's."""

    bound: float
    window: Window
    choices: Ints


class BranchAndPrice(BranchAndBound[Node]):
    """A node limits the points to a window, and splits it where its optimal points disagree.

    It is solved in a new master, from the root's basis, so that no answer depends on the rank or the order.
    """

    def __init__(self, linear: Linear, grid: Grid, choices: Ints, context: Context) -> None:
        super().__init__(self._priced, self._split, EXACT)
        self._linear, self._grid, self._choices, self._context = linear, grid, choices, context

    @cached_property
    def _basis(self) -> Basis | None:
        root = Master(self._linear, self._grid, self._choices, self._context).solver
        return root.basis() if root.solve(self._context.remaining()) is Outcome.OPTIMAL else None

    def _priced(self, node: Node) -> Evaluation:
        master = Master(self._linear, self._grid, self._choices, self._context, self._basis)
        master.add(node.choices)
        for _ in master.generate(self._grid.price, node.window, self.cutoff):
            if self._context.expired():
                break
        if master.outcome is Outcome.INFEASIBLE:
            return Evaluation(math.inf)
        if master.outcome is not Outcome.OPTIMAL:
            return Evaluation(node.bound, master)
        return Evaluation(master.prices.bound) if self.settled(master.prices.bound) else rounded(master, tries=1)

    def _split(self, node: Node, found: Evaluation) -> list[Node] | None:
        """On the component on which the points are most evenly divided, weighed by what a step costs there."""
        grid, master = self._grid, found.relaxation
        if master.outcome is not Outcome.OPTIMAL:  # out of time, so the node stays open
            return [node]
        if (window := narrowed(grid, node.window, master.prices, min(self.cost, found.cost))) is None:
            return []
        covered, weights, used = master.covered(), master.prices.weights, master.mixed()
        above = master.shares[used] @ (master.choices[used] > covered)
        step = grid.point(np.minimum(covered + 1, grid.top)) - grid.point(np.maximum(covered, 0))
        score = np.minimum(above, 1 - above) * (weights + 1e-3 * weights.mean() + 1e-12) * step
        score[(covered < node.window.low) | (covered >= node.window.high)] = -1.0
        if score.max() < 0:  # the solver's tolerance hides what is covered
            return None
        at_row, own = grid.rows == score.argmax(), master.choices[len(self._choices) :]
        halves = (
            Window(window.low, np.where(at_row, np.minimum(window.high, covered), window.high)),
            Window(np.where(at_row, np.maximum(window.low, covered + 1), window.low), window.high),
        )
        return [Node(found.bound, half, own[half.contains(own)]) for half in halves if (half.low <= half.high).all()]


def rounded(master: Master, tries: int) -> Evaluation:
    """A solved master, with its own design or else the best at its ``tries`` largest shares."""
    if (design := master.design()).exists:
        return Evaluation(master.prices.bound, None, design, design.cost)
    design = min(map(master.design_at, master.mixed()[:tries]), key=lambda found: found.cost)
    return Evaluation(master.prices.bound, master, design, design.cost)


def narrowed(grid: Grid, window: Window, prices: Prices, cost: float) -> Window | None:
    """Reduced-cost fixing: without the values that no design of at most this cost covers. Ties stay."""
    return grid.narrowed(prices.weights, cost + EXACT.allowed(cost) - prices.base, window)


@dataclass(frozen=True, kw_only=True)
class DPR(ChanceMethod):
    """For discrete distributions. After ``nodes`` nodes of branch and price, branch and cut takes over.

    By default that is 14 where pricing is a knapsack and the relaxation mixes few points, and otherwise none.
    """

    name = "dpr"
    nodes: int | None = None

    def __post_init__(self) -> None:
        if self.nodes is not None:
            whole_number(self.nodes, "The number of nodes", bools=False)

    def _search(self, problem: ChanceProblem, context: Context) -> ChanceSearch:
        return _DPRSearch(problem, context, self.nodes)


class _DPRSearch(HullSearch):
    def __init__(self, problem: ChanceProblem, context: Context, nodes: int | None) -> None:
        super().__init__(problem, context, DPR.name)
        self._wanted = nodes
        #: How many nodes to spend; known once the relaxation is solved.
        self._budget: int | None = None

    @cached_property
    def _tree(self) -> BranchAndPrice:
        tree = BranchAndPrice(self.linear, self.grid, self.choices, self.context)
        tree.offer(self.best, self.best.cost)
        return tree

    def iterations(self) -> Steps:
        if self._budget is None:
            outcome = yield from self.hull(self.grid.price)
            if outcome in (Outcome.INFEASIBLE, Outcome.LIMIT):
                return infeasible(self) if outcome is Outcome.INFEASIBLE else self.progress()
            root, self._budget = self.on_first_rank(self._root)
            self._tree.push(*self._tree.absorb(*root))
            self._tree.evaluated, self.master = 0, None  # the budget is for the nodes below the root
            self._update()
            yield self.progress("relaxation solved")
        tree = self._tree
        while len(tree) and tree.evaluated < self._budget:
            with self.comm.clock.phase("master"):
                tree.batch(BATCH, self.comm)
            self._update()
            yield self.progress(f"nodes: {tree.evaluated}, open: {len(tree)}")
        near = self.best.exists and self.grid.prices_quickly and not self.linear.integer
        for settings in ([BRIEF, {}] if near else [{}]) if len(tree) else []:
            found = self.on_first_rank(partial(self._branch_and_cut, settings))
            if found.outcome is Outcome.UNBOUNDED:
                return UNBOUNDED
            self.offer(found.design)
            self.bound = max(self.bound, min(found.bound, tree.floor, self.best.cost))
            if found.outcome is not Outcome.INFEASIBLE or self.best.exists:
                yield self.progress("branch and cut")
                if found.outcome is not Outcome.LIMIT or not settings:
                    return None
        return None if self.best.exists else infeasible(self)

    def _root(self) -> tuple[tuple[Evaluation, Sequence[Node] | None], int]:
        """What the relaxation leaves to do, and how many nodes to spend on it."""
        master, root = self.master, Node(self.bound, self.grid.window, self.choices[:0])
        assert master is not None
        if master.outcome is Outcome.UNBOUNDED:  # so is the problem, if it is feasible at all
            return (Evaluation(root.bound), [root]), 0
        if self.linear.integer:
            point = self.grid.point(master.choices[master.mixed()[0]])
            design = Covering(self.linear, max(self.gap, 1e-3), self.context).solve(point)[1]
            return (Evaluation(root.bound, None, design, design.cost), [root]), 0
        promising = self.grid.prices_quickly and len(master.mixed()) <= MAX_MIXED
        budget = NODES * int(promising) if self._wanted is None else self._wanted
        return self._tree.expand(root, rounded(master, tries=4)), budget

    def _update(self) -> None:
        tree = self._tree
        tree.prune()
        self.offer(tree.incumbent or self.best)
        if tree.bound < math.inf:
            self.bound = max(self.bound, tree.bound)
        self.details["nodes"] = tree.evaluated

    def _branch_and_cut(self, settings: dict[str, Any]) -> Found:
        """Over the least window that holds the open nodes."""
        windows = np.array([node.window for node in self._tree])
        whole = Window(windows[:, 0].min(axis=0), windows[:, 1].max(axis=0))
        priced = self.best.exists and self.prices.base > -math.inf
        if (window := narrowed(self.grid, whole, self.prices, self.best.cost) if priced else whole) is None:
            return Found(Outcome.INFEASIBLE, math.inf)
        return ExtendedFormulation(self.linear, self.grid, window).solve(
            self.gap * 0.9, self.context, self.best, **settings
        )

    def save(self) -> State:
        if self._budget is None:
            return super().save()
        nodes = list(self._tree)
        return {
            **super().save(),
            "tree": np.array([self._tree.evaluated, self._budget, self._tree.floor]),
            "node_bounds": np.array([node.bound for node in nodes]),
            "node_windows": np.array([node.window for node in nodes], dtype=np.int64).reshape(
                -1, 2, len(self.grid.rows)
            ),
            "node_counts": np.array([len(node.choices) for node in nodes], dtype=np.int64),
            "node_choices": np.vstack([self.choices[:0], *(node.choices for node in nodes)]),
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self.details["points"] = len(self.choices)
        if "tree" in state:
            evaluated, budget, self._tree.floor = state["tree"].tolist()
            self._tree.evaluated, self._budget = int(evaluated), int(budget)
            windows = (Window(*window) for window in state["node_windows"])
            choices = np.split(state["node_choices"], state["node_counts"].cumsum())
            self._tree.push(*map(Node, state["node_bounds"].tolist(), windows, choices))
            self._update()
