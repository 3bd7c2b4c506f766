"""The bundle method that raises the Lagrangian function within one node's box. Every call is collective.

Multipliers include the bundles' weights, and need not add up to 0: the first stage pays their sum.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Bools, Floats
from ...engine.decomposition.bundles import Bundle, Replies, Reply
from ...engine.decomposition.tolerances import Tolerances
from ...engine.model.program import cone
from ...engine.parallel.communicator import on_first_rank
from .links import Links
from .node import Node, Relaxation
from .planes import Mixture, Planes

#: Subproblems are solved to this part of what the node's bound lacks, and to this part of the predicted rise, so that
#: a step which finds nothing new is sure to gain.
ACCURACY, RISE_ACCURACY = 0.05, 0.2
#: The box is doubled after a step that gains this part of the prediction. It shrinks by this factor after one that
#: loses more than was predicted, unless that is below this part of what the bound lacks.
GOOD, SHRINK, HARMLESS = 0.5, 1.5, 0.1
#: Steps without a rise after which rounding must be the cause. One that finds nothing new counts for half of them.
PATIENCE = 100
#: Beyond this, the prices on the box's sides leave no digits for the costs.
LARGEST_PRICE = 1e13
#: The price of disagreement in the test for feasibility, which lifts the least that counts clear of the solvers' gaps.
PENALTY = 1e3


class Iterate(NamedTuple):
    centre: Floats
    trial: Floats
    #: The most that a step may change a bundle's cost by, over the size of one link.
    radius: float
    #: The replies at the centre. Each still holds in any smaller box that has its point.
    replies: Replies | None = None
    #: The Lagrangian function at the centre, and the model at the trial.
    value: float = -math.inf
    predicted: float = math.inf
    #: Whether the box held the trial back, how often it has been widened, and the steps since the last rise.
    held: bool = False
    widened: int = 0
    idle: int = 0


class Boxstep:
    def __init__(self, relaxation: Relaxation, links: Links) -> None:
        bundles, columns = links.bundles, links.columns
        self._relaxation, self._bundles, self._columns, self._layout = relaxation, bundles, columns, bundles.layout
        self.planes = Planes(relaxation.master, links)
        #: How far each link typically varies.
        self.sizes = np.ones(len(bundles.layout.coupled))

    def step(self, node: Node, iterate: Iterate, lacking: float) -> Iterate:
        """Price the trial multipliers, keep them if they raise the bound, and widen or narrow the box."""
        trial, hoped, known = iterate.trial, iterate.predicted - iterate.value, math.isfinite(iterate.value)
        tolerances = self._relaxation.tolerances
        little = min(0.01 * tolerances.gap, Tolerances.crossing) * tolerances.size(iterate.value if known else 0.0)
        accuracy = max(min(ACCURACY * lacking, RISE_ACCURACY * hoped) if known else 0.0, little)
        replies, new = self._price(node, trial, accuracy, iterate.replies, self._outdated(node, iterate, accuracy))
        value = self._total(node, trial, replies.bounds)

        rise, moved = value - iterate.value, not np.array_equal(trial, iterate.centre)
        idle = 0 if rise > 0.1 * little else iterate.idle + (1 if new or iterate.held else PATIENCE // 2)
        iterate = iterate._replace(idle=idle)
        if iterate.held and (rise >= GOOD * hoped or not new):
            iterate = iterate._replace(radius=iterate.radius * (2 if new else 4), widened=iterate.widened + 1)
        elif moved and math.inf > -rise > max(hoped, HARMLESS * lacking):
            iterate = iterate._replace(radius=iterate.radius / SHRINK)
        return iterate._replace(centre=trial, replies=replies, value=value) if rise > 0 or not moved else iterate

    def propose(self, node: Node, iterate: Iterate) -> tuple[Iterate, Mixture | None]:
        """The next trial. The box is widened until the model is finite somewhere in it; None if it never is."""
        widths, radius = self._layout.copy_weights / self.sizes[self._layout.original], iterate.radius
        while radius * widths.max(initial=1.0) < LARGEST_PRICE:
            if (found := self.planes.maximise(node, iterate.centre, radius * widths)) is not None:
                iterate = iterate._replace(trial=found.multipliers, predicted=found.value, held=found.held)
                return iterate._replace(radius=radius), found
            radius *= 10
        return iterate, None

    def infeasible(self, node: Node) -> bool:
        """Whether the bundles cannot agree within the box: without costs, some multipliers give a positive bound."""
        zeros, least = np.zeros(len(self._columns)), PENALTY * Tolerances.feasibility
        while (found := self.planes.maximise(node, zeros, zeros + PENALTY, costs=False)) and found.value > least:
            replies, new = self._price(node, found.multipliers, RISE_ACCURACY * found.value, costs=False)
            if self._total(node, found.multipliers, replies.bounds, costs=False) > least / 2:
                return True
            if not new:
                break
        return False

    def first_stage_term(self, node: Node, multipliers: Floats, costs: bool = True) -> float:
        """Infinite if the box has no first stage."""
        master, width = self._relaxation.master, self._relaxation.master.matrix.shape[1]
        paid, terms = (np.bincount(self._columns, each, width)[:width] for each in (multipliers, np.abs(multipliers)))
        cost = costs * master.cost - paid
        # A price that cancels a cost leaves a rounding error, which a column without bounds would make much of.
        cost[np.abs(cost) <= 100 * Tolerances.rounding * terms] = 0.0
        cheapest, comm = self._relaxation.cheapest, self._bundles.context.comm
        bound = on_first_rank(comm, lambda: cheapest(cost, node.lower[:width], node.upper[:width])[1].bound())
        return bound - (not costs) * master.offset

    def _total(self, node: Node, multipliers: Floats, bounds: Floats, costs: bool = True) -> float:
        if (bounds == math.inf).any():
            return math.inf
        return self.first_stage_term(node, multipliers, costs) + float(self._layout.weights @ bounds)

    def _outdated(self, node: Node, iterate: Iterate, accuracy: float) -> Bools | None:
        """The bundles whose reply at the centre will not do for the trial."""
        if (known := iterate.replies) is None:
            return None
        layout, trial, points = self._layout, iterate.trial, known.points
        outside = (points < node.lower[self._columns]) | (points > node.upper[self._columns])
        changed = outside | (trial != iterate.centre)
        paid = np.bincount(layout.holder, trial / layout.copy_weights * points, layout.count)
        exact = np.isfinite(known.costs) & (known.costs + paid <= known.bounds + accuracy)
        return np.asarray(~exact | (np.bincount(layout.holder, changed, layout.count) > 0))

    def _price(
        self,
        node: Node,
        multipliers: Floats,
        accuracy: float,
        known: Replies | None = None,
        only: Bools | None = None,
        costs: bool = True,
    ) -> tuple[Replies, int]:
        """The Lagrangian subproblems within a node's box, and how many new solutions and directions they gave."""
        bundles, planes, prices = self._bundles, self.planes, multipliers / self._layout.copy_weights
        box = np.array([node.lower, node.upper])[:, self._columns]

        def ask(prices: Floats, only: Bools | None, costs: bool) -> Replies:
            found = bundles.ask(lambda b: b.confined(prices[b.span], box[:, b.span], accuracy, costs), only)
            return found._replace(points=found.points.clip(*box))

        def direction(bundle: Bundle) -> Reply:
            receding = replace(bundle, program=bundle.program.recession())
            return receding.confined(prices[bundle.span], cone(box[:, bundle.span]).clip(-1, 1), 0.0, costs)

        new = planes.add(replies := ask(prices, only, costs))
        if known is not None and only is not None:
            masks = (only, only, only, *[only[self._layout.holder]] * 2)
            replies = Replies(*map(np.where, masks, replies, known))
        if (unbounded := replies.costs == -math.inf).any():
            new += planes.add(bundles.ask(direction, unbounded), directions=True)
        if not (replies.costs == math.inf).any() and (lacking := planes.lacking(node)).any():
            new += planes.add(ask(0 * prices, lacking, False))
        return replies, new
