"""One rank's subtrees, and the passes down and up them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Floats, Ints, ranges
from ...engine.decomposition.cuts import FEASIBILITY, Cuts
from ...engine.model import NodeValues, Share, Tree
from .equivalence import Equivalence, costed
from .inner import CostToGo, Inner
from .merging import Piece, pieces
from .visits import Control, Leaves, Visits


class Edges(NamedTuple):
    """How a pass down reached one level. Edge ``i`` leads from the visit ``owners[i]`` of the level above to the
    visit ``places[i]``, of a node with the kind and the weight of ``nodes[i]``. The visits took these ``decisions``."""

    owners: Ints
    nodes: Ints
    places: Ints
    decisions: Floats


class Level:
    """The nodes that lie equally far below their subtrees' tops. ``nodes`` has one of each kind, solver by solver."""

    def __init__(self, solvers: Sequence[Leaves | Inner], inherited: int) -> None:
        self.solvers, nothing = solvers, np.zeros(0, dtype=np.int64)
        self.nodes = np.concatenate([nothing, *(solver.block.nodes for solver in solvers)])
        widths = np.max([(0, 0, 0), *(solver.widths for solver in solvers)], axis=0)
        self.visits = Visits.unsolved(nothing, np.zeros((0, inherited)), *widths)

    def parts(self) -> Iterator[tuple[Leaves | Inner, Visits, slice]]:
        """Each solver, a view of its visits, and where those lie among the level's."""
        first = 0
        for solver in self.solvers:
            rows = slice(*np.searchsorted(self.visits.kinds, (first, first + len(solver.block.nodes))))
            yield solver, self.visits.view(rows, first, len(solver.state), *solver.widths), rows
            first += len(solver.block.nodes)


class Subtrees:
    """The subtrees under ``tops``. ``states[t]`` has the positions in the path vector that stage ``t`` inherits, and
    the tops are given theirs in rows of this ``width``."""

    def __init__(self, share: Share, tops: Ints, states: Sequence[Ints], width: int, merge_limit: int) -> None:
        tree, inside = share.tree, np.isin(np.arange(share.tree.node_count), tops)
        for stage in range(2, tree.stage_count):
            inside |= (tree.stage == stage) & inside[tree.parent]
        blocks = [part for block in share.within(inside) for part in costed(block, tree)]
        self.tops, self.equivalence = tops, Equivalence(blocks, tree)
        held = pieces(blocks, tree, self.equivalence, merge_limit)
        #: Kinds are numbered within each level, in the order of their first nodes.
        self._kind_of = np.zeros(tree.node_count, dtype=np.int64)
        self.levels: list[Level] = []
        # A top of an earlier stage than the others is a leaf, and joins their level.
        stages = np.array([tree.stage[piece.block.nodes[0]] for piece in held]).clip(tree.stage[tops].max(initial=0))
        for stage in np.unique(stages).tolist() or [0]:
            members = [piece for piece, own in zip(held, stages, strict=True) if own == stage]
            self.levels.append(Level(list(self._solvers(members, states, tree)), width))
            width = self.levels[-1].visits.onward.shape[1]

    def _solvers(self, members: Sequence[Piece], states: Sequence[Ints], tree: Tree) -> Iterator[Leaves | Inner]:
        """For each piece of a level, a solver of one node of each kind. This numbers the kinds."""
        size, kinds = sum(len(piece.block.nodes) for piece in members), 0
        for piece in members:
            nodes = piece.block.nodes
            _, first, label = np.unique(self.equivalence.kind[nodes], return_index=True, return_inverse=True)
            self._kind_of[nodes], kinds = kinds + np.argsort(np.argsort(first))[label], kinds + len(first)
            given = piece, piece.block if len(first) == len(nodes) else piece.block.take(np.sort(first)), states, tree
            yield Leaves(*given, size) if piece.final else Inner(*given, self.equivalence)

    def descend(self, states: Floats, control: Control) -> tuple[list[Edges], float]:
        """Decide at every node that is reached from the tops' ``states``, and add up the expected finite costs."""
        equivalence, forward, cost = self.equivalence, [], 0.0
        owners, nodes, mass = np.arange(len(self.tops)), self.tops, equivalence.mass[self.tops]
        for level in self.levels:
            level.visits, places = level.visits.renewed(self._kind_of[nodes], states)
            for solver, part, _ in level.parts():
                solver.solve(part, control)
            visits, finite = level.visits, np.isfinite(level.visits.costs)
            mass = np.bincount(places, mass).astype(np.float64)
            cost += float(mass[finite] @ visits.costs[finite])
            last = level is self.levels[-1]  # the others are solved again on the way up
            forward.append(Edges(owners, nodes, places, visits.decisions if last else visits.decisions.copy()))
            if not last:
                parents = level.nodes[visits.kinds[finite]]
                owners = np.repeat(np.flatnonzero(finite), equivalence.child_count[parents])
                nodes, states = equivalence.children(parents), visits.onward[owners]
                mass = mass[owners] * equivalence.weight[nodes]
        return forward, cost

    def ascend(self, forward: Sequence[Edges], control: Control) -> Ints:
        """Pass cuts from the leaves to the tops, and count the new optimality cuts and feasibility cuts."""
        gained = np.zeros(2, dtype=np.int64)
        for depth in range(len(forward) - 1, 0, -1):
            level, edges = self.levels[depth - 1], forward[depth]
            weights, reports = self.equivalence.weight[edges.nodes], self.reports(forward, depth)
            starts = np.searchsorted(edges.owners, np.arange(len(level.visits.kinds)))
            for solver, part, rows in level.parts():
                if isinstance(solver, Inner):
                    gained += solver.learn(part, starts[rows], weights, reports, control.tolerance)
                    solver.solve(part, control)
        return gained

    def reports(self, forward: Sequence[Edges], depth: int) -> Cuts:
        """The cut that each edge to a level brings back."""
        visits, places = self.levels[depth].visits, forward[depth].places
        groups = np.where(visits.costs[places] == np.inf, FEASIBILITY, 0)
        return Cuts(groups, visits.constants[places], visits.slopes[places])

    def seconds(self, forward: Sequence[Edges]) -> Floats:
        """The time that the last pass spent in each subtree. Those that share a visit share its time."""
        owners, spent = self.tops[:0], np.zeros(0)
        for level, edges in zip(reversed(self.levels), reversed(forward), strict=True):
            totals = level.visits.seconds + np.bincount(owners, spent, len(level.visits.seconds))
            owners, spent = edges.owners, (totals / np.bincount(edges.places))[edges.places]
        return spent

    @property
    def boxed(self) -> bool:
        return any(level.visits.boxed.any() for level in self.levels)

    def witness(self, cost: float) -> int:
        """A node whose own cost, at its last visit, was this one; 0 if there is none."""
        for level in reversed(self.levels):
            if len(kinds := level.visits.kinds[level.visits.costs == cost]):
                return int(level.nodes[kinds[0]])
        return 0

    def values(self, forward: Sequence[Edges]) -> tuple[list[NodeValues], list[NodeValues]]:
        """A feasible pass's decisions for the nodes that have children or are merged, and for the other leaves."""
        inner, leaves = list[NodeValues](), list[NodeValues]()
        nodes, visit_of = self.tops, np.zeros_like(self._kind_of)
        for level, edges in zip(self.levels, forward, strict=True):
            if edges is forward[0]:
                visit_of[nodes] = edges.places
            else:
                taken = ranges(np.searchsorted(edges.owners, visit_of[nodes]), self.equivalence.child_count[nodes])
                nodes = self.equivalence.children(nodes)
                visit_of[nodes] = edges.places[taken]
            for solver in level.solvers:
                piece, width = solver.piece, solver.widths[0]
                if width == piece.block.template.width:
                    found = leaves if piece.final and not piece.merged else inner
                    found += piece.split(edges.decisions[visit_of[piece.block.nodes], :width])
        return inner, leaves

    def futures(self) -> Iterator[tuple[int, CostToGo]]:
        """Each future's key and its cuts."""
        for level in self.levels:
            for solver in level.solvers:
                if isinstance(solver, Inner):
                    yield from zip(solver.keys.tolist(), solver.futures, strict=True)
