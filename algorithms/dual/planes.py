"""The cutting-plane model of the Lagrangian function, maximised within a box around the best multipliers.

That is the boxstep method (Marsten, Hogan and Blankenship, 1975). Its dual is solved, which mixes the solutions v
that each bundle has shown, and in which the multipliers w are the duals of the first rows:

    minimise    c z + sum_b P_b sum_k l_bk f_bk + (w + radius) over - (w - radius) under
    subject to  z - sum_k l_bk v_bk + over_b - under_b = 0,   sum_k l_bk = 1,   z in the master and the node's box

A direction in which a bundle is unbounded is a ``v`` that does not count towards the 1.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from ...engine.arrays import Bools, Floats, Ints
from ...engine.decomposition.bundles import Replies
from ...engine.decomposition.coupling import scatter
from ...engine.decomposition.tolerances import Tolerances
from ...engine.model import Program, tiled
from ...engine.parallel.clock import OutOfTime
from ...engine.parallel.communicator import on_first_rank
from ...engine.run.method import State
from ...engine.solvers import Outcome, cost_scale, solver_for
from .links import Links
from .node import Node, Recedes

#: For each of a bundle's links, this many solutions are kept for all nodes, and this many enter one node's program.
KEPT, USED = 200, 6
#: One that has had weight in this many solves is never left out, or the method could cycle.
RECENT = 10


class Mixture(NamedTuple):
    """The model's maximum ``value`` and the ``multipliers`` that attain it, with the dual solution."""

    value: float
    multipliers: Floats
    z: Floats
    #: Whether the box has held the multipliers back, so that the mixed solutions miss ``z``.
    held: bool
    #: The most that the model gains for each further radius of the box.
    slope: float
    #: For each bundle, what its mixture costs.
    costs: Floats
    #: For each copy, the mean distance from ``z`` of the solutions with weight, and the least and the greatest of them.
    spread: Floats
    least: Floats
    greatest: Floats


class Planes:
    """The same on all ranks."""

    def __init__(self, master: Program, links: Links) -> None:
        layout, columns, self._priced = links.bundles.layout, links.columns, links.priced
        self._master, self._layout, self._columns = master.relaxed(), layout, columns
        self._context = links.bundles.context
        self._most_links = int(np.bincount(layout.holder[links.priced]).max(initial=0))
        sizes = np.diff(layout.starts)
        #: Each bundle's copies. Short rows are filled with the number of copies, which stands for one that is 0.
        places = np.arange(sizes.max())
        self._copies = np.where(places < sizes[:, None], layout.starts[:-1, None] + places, len(columns))
        #: For each solution its values; and its cost, bundle, 0 if it is a direction, and when it last had weight.
        self._points, self._facts = np.zeros((0, len(places))), np.zeros((0, 4))
        self._solves = 0

    def _within(self, node: Node) -> Bools:
        bundles, whole = self._facts[:, 1].astype(np.int64), self._facts[:, 2, None] > 0
        ends = (np.append(end[self._columns], 0.0)[self._copies][bundles] for end in (node.lower, node.upper))
        lower, upper = (np.where(whole | np.isinf(end), end, 0.0) for end in ends)
        return np.asarray(((self._points >= lower) & (self._points <= upper)).all(axis=1))

    def lacking(self, node: Node) -> Bools:
        """The bundles that have shown no solution in a node's box."""
        return ~np.isin(np.arange(self._layout.count), self._facts[self._within(node) & (self._facts[:, 2] > 0), 1])

    def add(self, replies: Replies, directions: bool = False) -> int:
        """Take the point of each reply that has a finite cost. Returns how many were not known."""
        bundles = np.flatnonzero(np.isfinite(replies.costs))
        facts = np.column_stack(np.broadcast_arrays(replies.costs[bundles], bundles, not directions, self._solves))
        points = np.vstack((np.append(replies.points, 0.0)[self._copies[bundles]], self._points))
        facts, before = np.vstack((facts, self._facts)), len(self._facts)
        # Of those that repeat, the new one stays: it is the one that is exactly within the box in hand.
        keys = np.column_stack((points, facts[:, :3])).round(9) + 0.0
        kept = np.sort(np.unique(keys.view(f"V{8 * keys.shape[1]}").ravel(), return_index=True)[1])
        new, kept = len(kept) - before, kept[self._latest(facts[kept], KEPT)]
        self._points, self._facts = points[kept], facts[kept]
        return new

    def _latest(self, facts: Floats, each: int) -> Bools:
        """The solutions of each bundle that had weight last, so many for each of its links."""
        order = np.lexsort((-facts[:, 3], facts[:, 1]))
        rank = (np.arange(len(order)) - np.searchsorted(facts[order, 1], facts[order, 1]))[np.argsort(order)]
        recent = (facts[:, 3] > self._solves - RECENT) | (facts[:, 2] == 0)
        return np.asarray((rank < each * (1 + self._most_links)) | recent)

    def maximise(self, node: Node, centre: Floats, radius: Floats, costs: bool = True) -> Mixture | None:
        """Collectively. None if the model is minus infinity in all of the box. Multipliers include the weights."""
        chosen = np.flatnonzero(self._within(node))
        chosen, priced = chosen[self._latest(self._facts[chosen], USED)], self._priced
        outcome, value, values, duals = on_first_rank(
            self._context.comm, lambda: self._solve(self._program(node, chosen, centre[priced], radius[priced], costs))
        )
        if outcome is Outcome.LIMIT:
            raise OutOfTime
        if outcome is Outcome.UNBOUNDED:
            raise Recedes
        if outcome is not Outcome.OPTIMAL:
            return None
        z, weights, slack = np.split(values, np.cumsum([len(self._master.cost), len(chosen)]))
        used, weights = chosen[weights > 0], weights[weights > 0, None]
        self._solves += 1
        self._facts[used, 3] = self._solves

        bundles, whole = self._facts[used, 1].astype(np.int64), self._facts[used, 2] > 0
        copies, points = self._copies[bundles], self._points[used]
        multipliers, mixed, spread = np.zeros((3, len(priced) + 1))
        multipliers[np.flatnonzero(priced)] = duals
        np.add.at(mixed, copies, weights * points)
        z = np.append(z, mixed[:-1][~priced]).clip(node.lower, node.upper)
        copies, points, mean = copies[whole], points[whole], np.append(z[self._columns], 0.0)
        least, greatest = mean.copy(), mean.copy()
        np.add.at(spread, copies, weights[whole] * np.abs(points - mean[copies]))
        np.minimum.at(least, copies, points)
        np.maximum.at(greatest, copies, points)
        paid = np.bincount(bundles, weights[:, 0] * self._facts[used, 0], self._layout.count).astype(np.float64)
        held, slope = bool((slack > Tolerances.feasibility).any()), float(slack @ np.tile(radius[priced], 2))
        return Mixture(value, multipliers[:-1], z, held, slope, paid, spread[:-1], least[:-1], greatest[:-1])

    def _program(self, node: Node, chosen: Ints, centre: Floats, radius: Floats, costs: bool) -> Program:
        layout, master, priced = self._layout, self._master if costs else self._master.costless(), self._priced
        cost, bundles, whole = self._facts[chosen, 0], self._facts[chosen, 1].astype(np.int64), self._facts[chosen, 2]
        (which, places), width, added = np.nonzero(self._points[chosen]), len(master.cost), len(cost) + 2 * len(centre)
        entries = -self._points[chosen[which], places], (self._copies[bundles[which], places], which)
        mixing, unit = csr_array(entries, shape=(len(priced), len(cost)))[priced], eye_array(len(centre))
        agreement = [scatter(self._columns[priced], width), mixing, unit, -unit]
        convexity = csr_array((whole, (bundles, np.arange(len(cost)))), shape=(layout.count, len(cost)))
        sides = np.append(np.zeros(len(centre)), np.ones(layout.count))
        return Program(
            np.concatenate((master.cost, costs * layout.weights[bundles] * cost, radius + centre, radius - centre)),
            np.append(node.lower[:width], np.zeros(added)),
            np.append(node.upper[:width], np.full(added, np.inf)),
            tiled([agreement, [None, convexity, None, None], [master.matrix, None, None, None]]),
            np.append(sides, master.row_lower),
            np.append(sides, master.row_upper),
            offset=master.offset,
        )

    def _solve(self, program: Program) -> tuple[Outcome, float, Floats, Floats]:
        """It counts as unbounded only if it is so without its slacks. Otherwise the box has no feasible multipliers."""
        count, scale = int(self._priced.sum()), cost_scale(np.append(self._master.cost, 1.0))
        settings = {"feasibility": Tolerances.master, "optimality": Tolerances.master, "check_duals": False}
        solver = solver_for(program, lambda: "the model of the Lagrangian", scale=scale, **settings)
        if (outcome := solver.solve(self._context.remaining())) is Outcome.UNBOUNDED:
            rigid = program.fixed(np.arange(len(program.cost))[::-1] < 2 * count, np.zeros(1)).recession()
            (cone := solver_for(rigid, solver.label, scale=scale, **settings)).solve()
            terms = max(float(np.abs(rigid.cost) @ np.abs(cone.values())), 0.1 / scale)
            outcome = outcome if cone.objective() < -Tolerances.crossing * terms else Outcome.INFEASIBLE
        return outcome, solver.objective(), solver.values(), solver.row_duals()[:count]

    def save(self) -> State:
        return {"points": self._points, "facts": self._facts}

    def restore(self, state: State) -> None:
        self._points, self._facts = np.array(state["points"]), np.array(state["facts"])
        self._solves = int(self._facts[:, 3].max(initial=0))
