"""Column generation over p-efficient points, with branching.

    minimise  c x   subject to   x in X,   lhs x >= z   for some z with F(z) >= p

Dentcheva, Prekopa and Ruszczynski (Mathematical Programming 89, 2000) solve the relaxation in which z ranges over the
convex hull of those points (``master``). Its optimum may break the constraint, so branch and price follows
(``branching``). What that leaves open, and any model with integer variables, goes to the solver's branch and cut
(``formulation``), without the values that the prices rule out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from ....engine.decomposition.tree import Evaluation
from ....engine.run.method import Context, State
from ....engine.solvers import Outcome
from ..linear import Covering
from ..problem import ChanceProblem
from ..randomness import checked_count
from ..search import UNBOUNDED, ChanceMethod, ChanceSearch, Steps
from .branching import BranchAndPrice, Node, narrowed, packed, rounded, unpacked
from .formulation import ExtendedFormulation, Found
from .grid import Window
from .search import BATCH, HullSearch, infeasible

#: A root that mixes more points than this is too fractional for a tree without cutting planes.
MAX_MIXED = 6
#: The three levels below the root. A gap that outlasts them is closed sooner with cutting planes.
NODES = 14
#: Where a design from the relaxation leaves few values open, a short search without heuristics mostly does.
BRIEF = {"light": True, "nodes": 300}


@dataclass(frozen=True, kw_only=True)
class DPR(ChanceMethod):
    """For discrete distributions. After ``nodes`` nodes of branch and price, branch and cut takes over.

    By default that is 14 where pricing is a knapsack and the relaxation mixes few points, and otherwise none.
    """

    name: ClassVar[str] = "dpr"
    nodes: int | None = None

    def __post_init__(self) -> None:
        if self.nodes is not None:
            checked_count(self.nodes, "The number of nodes", 0)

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
        tree = np.array([self._tree.evaluated, self._budget, self._tree.floor])
        return {**super().save(), **packed(list(self._tree), len(self.grid.rows)), "tree": tree}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.details["points"] = len(self.choices)
        if "tree" in state:
            evaluated, budget, self._tree.floor = state["tree"].tolist()
            self._tree.evaluated, self._budget = int(evaluated), int(budget)
            self._tree.push(*unpacked(state))
            self._update()
