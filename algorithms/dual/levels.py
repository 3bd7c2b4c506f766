"""A node's bound from a listing. Every plane of the Lagrangian function is known, so one LP gives its maximum:

    minimise    c z + sum_kj l_kj cost_kj
    subject to  sum_j l_kj need_kj <= level <= T z,   sum_j l_kj = 1,   z and the levels in the node's box

The duals of the first rows are the multipliers. A branch says that a level reaches some need, or that no solution
with that need is used, so the tree is finite (Ahmed, Tawarmalani and Sahinidis, 2004).
"""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ...engine.arrays import Floats, Ints
from ...engine.decomposition.coupling import scatter
from ...engine.decomposition.search import Instance
from ...engine.decomposition.shared_master import NODES
from ...engine.decomposition.tolerances import Tolerances
from ...engine.decomposition.tree import Evaluation
from ...engine.model import Decisions, Program, tiled
from ...engine.solvers import Outcome, solver_for
from .listing import ROOM, Listing
from .node import Node, Recedes, Relaxation

#: An LP with more columns may take seconds, and is worth the cost of asking at each pivot whether to stop.
LONG = 50_000


class Levels(Relaxation):
    """Each rank evaluates nodes of its own."""

    def __init__(self, instance: Instance, listing: Listing) -> None:
        super().__init__(instance, instance.share.first_stage(), listing.tenders, exact=False)
        self._listing = listing

    @property
    def subproblems(self) -> int:
        return len(self._listing.costs)

    def advance(self) -> None:
        tree, comm = self.tree, self.context.comm
        with comm.clock.phase("master"):
            if tree.lowest_open == -math.inf:
                tree.push(*self._begin(tree.pop()))
            else:
                tree.batch(comm.size, comm)

    def _begin(self, root: Node) -> list[Node]:
        """On all ranks alike, the levels' ranges, the bound without multipliers, and a first decision."""
        listing, width = self._listing, self.width
        feasible = np.isfinite(listing.costs)
        if not feasible.any(axis=1).all():
            return []
        low = listing.highest(listing.needs.min(axis=1, where=feasible[..., None], initial=np.inf))
        high = listing.highest(listing.needs.max(axis=1, where=feasible[..., None], initial=-np.inf))
        lower, upper = np.append(root.lower[:width], low), np.append(root.upper[:width], high)
        outcome, solver = self.cheapest(self.master.cost, lower, upper)
        if outcome is Outcome.UNBOUNDED:
            raise Recedes
        if outcome is Outcome.INFEASIBLE:
            return []
        least = listing.costs.min(axis=1)
        bound = solver.bound() + listing.constant + float(least.sum())
        # A tender's whole range is priced at all that its pieces stand to gain, which favours a decision with room.
        gains = listing.costs.max(axis=1, where=feasible, initial=-np.inf) - least
        worth = np.bincount(listing.links.ravel(), gains.repeat(listing.links.shape[1]), len(low))
        prices = np.divide(worth, high - low, out=np.zeros(len(low)), where=high - low > Tolerances.feasibility)
        x = self._whole(np.append(self.first.cost, -prices), lower, upper)
        self.tree.offer(*self.context.comm.announce(self._tried(x)))
        return [Node(bound, lower, upper)]

    def evaluate(self, node: Node) -> Evaluation:
        listing, width = self._listing, self.width
        pieces, solutions, constant = self._candidates(node)
        if constant == math.inf:
            return Evaluation(math.inf)
        links, needs = listing.links[pieces], listing.needs[pieces, solutions]
        program, rows = self._program(node, pieces, listing.costs[pieces, solutions], needs)
        interrupt = self.context.expired if len(pieces) > LONG else None
        settings = {"presolve": False, "feasibility": Tolerances.master, "interrupt": interrupt}
        solver = solver_for(program, lambda: "the Lagrangian dual of a node", **settings)
        if (outcome := solver.solve(self.context.remaining())) is not Outcome.OPTIMAL:
            return Evaluation(math.inf) if outcome is Outcome.INFEASIBLE else Evaluation(node.bound, [node])
        node = replace(node, bound=max(node.bound, solver.bound() + constant))
        if self.tree.settled(node.bound):
            return Evaluation(node.bound)
        z, weights = np.split(solver.values(), [len(node.lower)])
        z = z.clip(node.lower, node.upper)

        if (fractions := self.fractions(z)).any():
            column, x = int(fractions.argmax()), None
            if self.tree.cost == math.inf or self.tree.evaluated.bit_count() <= 1:
                x = self._whole(self.master.cost, np.append(node.lower[:width], z[width:]), node.upper)
            children = node.split(column, math.floor(z[column]), math.ceil(z[column]))
            return Evaluation(node.bound, children, *self._tried(x))
        x = self.rounded(z)
        unmet = np.maximum(needs - (listing.tenders @ x + ROOM)[links], 0.0)
        multipliers = np.append(np.abs(solver.row_duals()), 0.0)[rows]
        # Where no multiplier shows what the unmet needs are worth, their sizes decide.
        scores = weights.clip(0.0)[:, None] * unmet * (multipliers + Tolerances.master)
        if not scores.any():
            return Evaluation(node.bound, None, *self._tried(x))
        link = int(np.bincount(links.ravel(), scores.ravel()).argmax())
        need = float(needs[(links == link) & (unmet > 0)].min())
        return Evaluation(node.bound, node.split(width + link, math.nextafter(need, -math.inf), need), *self._tried(x))

    def _candidates(self, node: Node) -> tuple[Ints, Ints, float]:
        """The solutions that can be best within a box, with their pieces; and the cost of the pieces that have but one.

        The cheapest of a piece's solutions that need no more than the box's lower levels beats all that cost more.
        """
        listing, low, high = self._listing, node.lower[self.width :], node.upper[self.width :].copy()
        for link in np.flatnonzero(low < high):
            direction = -1.0 * (np.arange(len(node.lower)) == self.width + link)
            reach = self.master.offset - self.cheapest(direction, node.lower, node.upper)[1].bound()
            high[link] = min(high[link], reach + ROOM)
        costs, sure = listing.within(high), listing.within(low)
        pieces, fallback = np.arange(len(costs)), sure.argmin(axis=1)
        least = sure[pieces, fallback]
        kept = costs < least[:, None]
        varying = kept.any(axis=1)
        kept[pieces, fallback] |= varying & np.isfinite(least)
        pieces, solutions = np.nonzero(kept)
        return pieces, solutions, listing.constant + float(least[~varying].sum())

    def _program(self, node: Node, pieces: Ints, costs: Floats, needs: Floats) -> tuple[Program, Ints]:
        """The LP over these solutions, and the row of each need; -1 if the box meets it."""
        master, links, slots = self.master, self._listing.links, needs.shape[1]
        low, count = node.lower[self.width :], len(pieces)
        which, slot = np.nonzero((above := needs - low[links[pieces]]) > 0)
        copies, places = np.unique(pieces[which] * slots + slot, return_inverse=True)
        varying, piece_rows = np.unique(pieces, return_inverse=True)
        rows = np.full(needs.shape, -1)
        rows[which, slot], levels = places, links.ravel()[copies]
        mixing = csr_array((-above[which, slot], (places, which)), shape=(len(copies), count))
        copying, convexity = scatter(self.width + levels, len(node.lower)), scatter(piece_rows, len(varying)).T
        program = Program(
            np.append(master.cost, costs),
            np.append(node.lower, np.zeros(count)),
            np.append(node.upper, np.ones(count)),
            tiled([[copying, mixing], [None, convexity], [master.matrix, None]]),
            np.concatenate((low[levels], np.ones(len(varying)), master.row_lower)),
            np.concatenate((np.full(len(copies), np.inf), np.ones(len(varying)), master.row_upper)),
            offset=master.offset,
        )
        return program, rows

    def _whole(self, cost: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """A good first stage with whole integers, for these costs and bounds of the master."""
        program = replace(self.master, cost=cost, lower=lower, upper=upper)
        settings = {"light": True, "nodes": NODES, "integrality": Tolerances.master, "gap": self.tolerances.gap}
        solver = solver_for(program, lambda: "the first stage", feasibility=Tolerances.master, **settings)
        solver.solve(self.context.remaining())
        return self.rounded(solver.values()) if math.isfinite(solver.objective()) else None

    def _tried(self, x: Floats | None) -> tuple[Decisions | None, float]:
        """A decision and its cost, after its continuous part has been cut down to what its recourse needs."""
        listing, first = self._listing, self.first
        if x is None or (found := listing.best(x))[0] == math.inf:
            return None, math.inf
        recourse, choices = found
        needed = np.minimum(listing.highest(listing.needs[np.arange(len(choices)), choices]), listing.tenders @ x)
        fixed = first.fixed(first.integer, x)
        lower, upper = np.append(fixed.lower, needed), np.append(fixed.upper, needed)
        outcome, solver = self.cheapest(self.master.cost, lower, upper)
        x = self.rounded(solver.values()) if outcome is Outcome.OPTIMAL else x
        if (cost := first.value(x) + recourse) >= self.tree.cost:
            return None, math.inf
        root = Decisions.at_root(self.instance.share, x)
        return replace(root, groups=(*root.groups, listing.response(choices))), cost
