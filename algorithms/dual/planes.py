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
        self._master, self._layout, self._columns, self._context = (
            master.relaxed(),
            layout,
            columns,
            links.bundles.context,
        )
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
        layout, priced, width = self._layout, self._priced, len(self._master.cost)
        chosen = np.flatnonzero(self._within(node))
        chosen = chosen[self._latest(self._facts[chosen], USED)]
        found = on_first_rank(
            self._context.comm, lambda: self._solve(node, chosen, centre[priced], radius[priced], costs)
        )
        outcome, value, values, duals = found
        if outcome is Outcome.LIMIT:
            raise OutOfTime
        if outcome is Outcome.UNBOUNDED and value < 0:
            raise Recedes
        if outcome is not Outcome.OPTIMAL:
            return None
        z, weights, slack = np.split(values, [width, width + len(chosen)])
        used, weights = chosen[weights > 0], weights[weights > 0]
        self._solves += 1
        self._facts[used, 3] = self._solves
        cost, bundles, whole = self._facts[used, 0], self._facts[used, 1].astype(np.int64), self._facts[used, 2] > 0
        mixture = np.bincount(
            self._copies[bundles].ravel(), (weights[:, None] * self._points[used]).ravel(), len(priced) + 1
        )
        z = np.append(z, mixture[:-1][~priced]).clip(node.lower, node.upper)
        multipliers = np.zeros(len(priced))
        multipliers[priced] = duals
        copies, points, mean = self._copies[bundles[whole]], self._points[used[whole]], np.append(z[self._columns], 0)
        spread, least, greatest = np.zeros(len(mean)), mean.copy(), mean.copy()
        np.add.at(spread, copies, weights[whole, None] * np.abs(points - mean[copies]))
        np.minimum.at(least, copies, points)
        np.maximum.at(greatest, copies, points)
        mixed = np.bincount(bundles, weights * cost, layout.count).astype(np.float64)
        held, slope = bool((slack > Tolerances.feasibility).any()), float(slack @ np.tile(radius[priced], 2))
        return Mixture(value, multipliers, z, held, slope, mixed, spread[:-1], least[:-1], greatest[:-1])

    def _solve(
        self, node: Node, chosen: Ints, centre: Floats, radius: Floats, costs: bool
    ) -> tuple[Outcome, float, Floats, Floats]:
        """The value of a program that is unbounded is -1 if it is so without its slacks, and otherwise 0."""
        layout, master, count = self._layout, self._master if costs else self._master.costless(), len(centre)
        cost, bundles, whole = self._facts[chosen, 0], self._facts[chosen, 1].astype(np.int64), self._facts[chosen, 2]
        which, places = np.nonzero(points := self._points[chosen])
        mixing = csr_array(
            (-points[which, places], (self._copies[bundles[which], places], which)), (len(self._priced), len(cost))
        )
        convexity = csr_array((whole, (bundles, np.arange(len(cost)))), shape=(layout.count, len(cost)))
        copying, unit = scatter(self._columns[self._priced], len(master.cost)), eye_array(count)
        sides = np.append(np.zeros(count), np.ones(layout.count))
        own = np.append(master.cost, costs * layout.weights[bundles] * cost)
        program = Program(
            np.concatenate((own, radius + centre, radius - centre)),
            np.append(node.lower[: len(master.cost)], np.zeros(len(cost) + 2 * count)),
            np.append(node.upper[: len(master.cost)], np.full(len(cost) + 2 * count, np.inf)),
            tiled(
                [
                    [copying, mixing[self._priced], unit, -unit],
                    [None, convexity, None, None],
                    [master.matrix, None, None, None],
                ]
            ),
            np.append(sides, master.row_lower),
            np.append(sides, master.row_upper),
            offset=master.offset,
        )
        settings = {"feasibility": Tolerances.master, "optimality": Tolerances.master, "check_duals": False}
        scale = cost_scale(np.append(master.cost, 1.0))
        solver = solver_for(program, lambda: "the model of the Lagrangian", scale=scale, **settings)
        outcome = solver.solve(self._context.remaining())
        value = solver.objective()
        if outcome is Outcome.UNBOUNDED:
            rigid = program.fixed(np.arange(len(program.cost)) >= len(own), np.zeros(1)).recession()
            (cone := solver_for(rigid, solver.label, scale=scale, **settings)).solve()
            value = -float(cone.objective() < -Tolerances.crossing * (np.abs(rigid.cost) @ np.abs(cone.values())))
        return outcome, value, solver.values(), solver.row_duals()[:count]

    def save(self) -> State:
        return {"points": self._points, "facts": self._facts}

    def restore(self, state: State) -> None:
        self._points, self._facts = np.array(state["points"]), np.array(state["facts"])
        self._solves = int(self._facts[:, 3].max(initial=0))
