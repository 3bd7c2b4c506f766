"""The nodes of one block, one of each kind, and the solving of the visits that a pass makes to them."""

from abc import ABC, abstractmethod
from time import perf_counter

import numpy as np

from ...engine.arrays import Floats, Ints, offsets, ranges
from ...engine.decomposition.cuts import FEASIBILITY, Cuts
from ...engine.decomposition.subproblem import Subproblems
from ...engine.model.tree import Tree
from .cost_to_go import CostToGo
from .equivalence import Equivalence
from .inner import InnerSolver
from .merging import Piece
from .visits import Control, Visits

#: Visits are solved so many at a time, which bounds the temporary arrays.
CHUNK = 2048


class Level(ABC):
    """``block`` has one node of each kind, and ``kind_of`` its position there for each node of ``piece``."""

    visits: Visits

    def __init__(self, piece: Piece, state: Ints, equivalence: Equivalence) -> None:
        self.nodes, self.origin, self.state = piece.block.nodes, piece.origin, state
        _, first, label = np.unique(equivalence.kind[self.nodes], return_index=True, return_inverse=True)
        self.kind_of = np.argsort(np.argsort(first))[label]
        self.block = piece.block if len(first) == len(self.nodes) else piece.block.take(np.sort(first))

    def _no_visits(self, width: int, groups: int = 0) -> Visits:
        return Visits.unsolved(np.zeros(0, dtype=np.int64), np.zeros((0, len(self.state))), width, groups)

    @abstractmethod
    def settle(self, control: Control) -> None:
        """Solve those of the visits that have no solution, or one that cuts have since excluded."""


class FinalLevel(Level):
    """Nodes without children: the kernel's subproblems, each with a state of its own."""

    def __init__(self, piece: Piece, state: Ints, equivalence: Equivalence, tree: Tree) -> None:
        super().__init__(piece, state, equivalence)
        self.subproblems = Subproblems(self.block, state, tree.describe)
        # A merged node holds nodes that have children. Plain leaves can be solved again, if there is no room for them.
        self._keep = bool(self.origin.children) or self.subproblems.can_keep(len(self.nodes))
        self.visits = self._no_visits(self.block.template.width * self._keep)

    def settle(self, control: Control) -> None:
        visits, subproblems = self.visits, self.subproblems
        while len(left := np.flatnonzero(np.isnan(visits.costs))):  # a call gives up after some infeasible nodes
            for part in np.split(left, range(CHUNK, len(left), CHUNK)):
                control.check()
                kinds, states, began = visits.kinds[part], visits.states[part], perf_counter()
                spent = subproblems.seconds[kinds]
                solved = subproblems.solve(kinds, states, control.expired, decisions=self._keep)
                slopes = subproblems.coupling.slopes(kinds, solved.duals)
                constants = np.where(np.isfinite(solved.bounds), solved.bounds, np.nan) - (slopes * states).sum(axis=1)
                infeasible = solved.values == np.inf
                constants[infeasible], slopes[infeasible] = solved.infeasible.constants, solved.infeasible.slopes
                visits.costs[part], visits.constants[part], visits.slopes[part] = solved.values, constants, slopes
                if solved.decisions is not None:
                    visits.decisions[part] = solved.decisions
                spent = (subproblems.seconds[kinds] - spent) / np.bincount(kinds)[kinds]
                visits.seconds[part] += spent + (perf_counter() - began - spent.sum()) / len(part)


class InnerLevel(Level):
    """Nodes with children. The edges of kind ``k`` lead to ``children[starts[k] : starts[k + 1]]``."""

    def __init__(self, piece: Piece, state: Ints, onward: Ints, equivalence: Equivalence, tree: Tree) -> None:
        super().__init__(piece, state, equivalence)
        nodes = self.block.nodes
        self.counts, self.children = equivalence.child_count[nodes], equivalence.children(nodes)
        self._starts = offsets(self.counts)
        self.keys, first, self._future_of = np.unique(equivalence.future[nodes], return_index=True, return_inverse=True)
        self.futures = [CostToGo(count, len(onward)) for count in self.counts[first].tolist()]
        groups = max(future.groups for future in self.futures)
        self._solver = InnerSolver(self.block, state, onward, groups, tree)
        self.visits = self._no_visits(self.block.template.width, groups)
        self.feasibility_cuts = 0

    def points(self) -> Floats:
        return self._solver.points(self.visits)

    def edges(self) -> tuple[Ints, Ints]:
        """For each child of each feasible visit in turn, the visit, and a node of the child's kind and weight."""
        kinds = self.visits.kinds
        counts = np.where(np.isfinite(self.visits.costs), self.counts[kinds], 0)
        return np.repeat(np.arange(len(kinds)), counts), self.children[ranges(self._starts[kinds], counts)]

    def _by_future(self, which: Ints) -> list[tuple[CostToGo, Ints]]:
        labels = self._future_of[self.visits.kinds[which]]
        order = np.argsort(labels, kind="stable")
        distinct, starts = np.unique(labels[order], return_index=True)
        batches = np.split(which[order], starts[1:])
        return [(self.futures[label], batch) for label, batch in zip(distinct.tolist(), batches, strict=False)]

    def settle(self, control: Control) -> None:
        visits, points = self.visits, self.points()
        stale = np.isnan(visits.costs) | visits.boxed
        for future, batch in self._by_future(np.flatnonzero(np.isfinite(visits.costs))):
            stale[batch] |= future.broken(points[batch], visits.recourse[batch], control.tolerance)
        left = np.flatnonzero(stale)
        left = left[np.argsort(self._future_of[visits.kinds[left]], kind="stable")]
        for start in range(0, len(left), CHUNK):
            self._solver.solve(visits, self._by_future(left[start : start + CHUNK]), control)

    def learn(self, owners: Ints, weights: Floats, costs: Floats, cuts: Cuts, tolerance: float) -> int:
        """Take the own costs and the cuts of the children that ``edges`` lists, and count the new cuts."""
        visits, points, infeasible, gained = self.visits, self.points(), costs == np.inf, 0
        constants, slopes = np.where(infeasible, np.nan, weights * cuts.constants), weights[:, None] * cuts.slopes
        starts, rejected = np.searchsorted(owners, np.arange(len(points))), infeasible.any()
        for future, batch in self._by_future(np.unique(owners)):
            edges = starts[batch, None] + np.arange(self.counts[visits.kinds[batch[0]]])
            recourse = visits.recourse[batch, : future.groups]
            gained += future.learn(points[batch], recourse, constants[edges], slopes[edges], tolerance)
            if rejected and len(edges := edges[infeasible[edges]]):
                found = Cuts(np.full(len(edges), FEASIBILITY), cuts.constants[edges], cuts.slopes[edges])
                taken = future.exclude(found, points[owners[edges]])
                gained, self.feasibility_cuts = gained + taken, self.feasibility_cuts + taken
        return gained
