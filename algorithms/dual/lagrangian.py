"""A node's bound from bundles that a solver prices, one step of the bundle method at a visit.

A node goes back into the tree after each step, so only the lowest is worked on. It is divided as soon as the model
shows that its own multipliers cannot settle it.
"""

import math
import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Bools, Floats, Ints
from ...engine.decomposition.bundles import Bundle, Bundles, Replies, Reply
from ...engine.decomposition.layout import Layout
from ...engine.decomposition.search import Instance
from ...engine.decomposition.tolerances import Tolerances
from ...engine.decomposition.tree import Evaluation
from ...engine.model.program import cone
from ...engine.parallel.clock import OutOfTime
from ...engine.parallel.communicator import on_first_rank
from ...engine.run.method import State, prefixed, unprefixed
from .incumbents import Incumbents
from .links import linked
from .node import Node, Relaxation
from .planes import Mixture, Planes

E=lambda k,d: float(os.environ.get(k,d))

#: A node is divided when what its multipliers could still gain is this part of what it would then lack.
WORTHWHILE = E('WW',0.5)
#: Subproblems are solved to this part of what the node lacks. Without an incumbent, it lacks this part of its bound.
ACCURACY, LACKING = E('ACC',0.05), 0.02
#: The first box lets a multiplier change a bundle's cost by this part of what the root lacks, over its link's range.
FIRST_RADIUS = E('R0',0.5)
#: Steps without a rise after which rounding must be the cause. One that finds nothing new counts for half of them.
PATIENCE = 100
#: After the box has held back this many steps in a row, the node is tested for feasibility.
HELD_BACK = 4
#: The price of disagreement in that test, which lifts the least that counts clear of the solvers' gaps.
PENALTY = 1e3


class Iterate(NamedTuple):
    """The bundle method's state in a node. Multipliers include the bundles' weights."""

    centre: Floats
    trial: Floats
    #: Each bundle's reply at the centre: its cost, its bound and its point. It holds in any box that has the point.
    costs: Floats
    bounds: Floats
    points: Floats
    #: The Lagrangian function at the centre, and the model at the trial.
    value: float
    predicted: float
    radius: float
    idle: float
    held: float


class Lagrangian(Relaxation):
    """Every call is collective: the ranks share out the bundles."""

    def __init__(self, instance: Instance, bundle_of: Ints) -> None:
        with instance.context.comm.clock.phase("build"):
            layout = Layout.of(instance.share, bundle_of, instance.context.comm, couple_all=True)
            bundles = Bundles(instance.share, layout, instance.context)
            self._bundles, self._links, self._tenders = linked(bundles)
            super().__init__(instance, bundles.shared, self._tenders, exact=True)
        self._layout = self._bundles.layout
        self._columns = self._links[self._layout.original]
        self._planes = Planes(self.master, self._layout, self._columns, self.context)
        self._incumbents = Incumbents(bundles, self.tree, self.tolerances)
        #: Whether the last link is the first stage's cost.
        self._priced = bool(np.delete(self.first.cost, self._links[self._links < self.width]).any())
        #: The range of each link among the bundles' own optima.
        self._sizes = np.ones(len(self._links))
        self.steps = 0

    @property
    def subproblems(self) -> int:
        return self._layout.count

    def advance(self) -> None:
        tree, node = self.tree, self.tree.pop()
        try:
            children = tree.visit(node)
        except OutOfTime:
            tree.push(node)
            raise
        tree.evaluated -= len(children) == 1
        tree.push(*children)

    def evaluate(self, node: Node) -> Evaluation:
        if self._master_part(node, np.zeros(len(self._columns)), costs=False) == math.inf:
            return Evaluation(math.inf)
        self.steps += 1
        iterate = self._step(node, node.inherited or self._start())
        node = replace(node, bound=max(node.bound, iterate.value))
        if node.inherited is None and node.bound < math.inf:
            iterate = self._first_look(node, iterate)
        if self.tree.settled(node.bound) or (iterate.held == HELD_BACK and self._infeasible(node)):
            return Evaluation(node.bound if self.tree.settled(node.bound) else math.inf)
        iterate, mixture = self._next(node, iterate)
        if mixture is None:
            return Evaluation(node.bound)
        stalled = iterate.idle >= PATIENCE
        if not stalled and mixture.slack > Tolerances.feasibility:
            return Evaluation(node.bound, [replace(node, inherited=iterate)])

        costs = None
        if stalled or self._spent(node, mixture) or self.steps.bit_count() == 1:
            costs = self._try(node, mixture)
        if stalled or self._spent(node, mixture):
            child = replace(node, inherited=iterate._replace(trial=iterate.centre, idle=0, held=0))
            children = self._divide(child, mixture, costs)
            if children or stalled:
                return Evaluation(node.bound, children)
        return Evaluation(node.bound, [replace(node, inherited=iterate)])

    def _lacking(self, bound: float) -> float:
        """What a bound lacks to settle its node, or a guess at that."""
        if math.isinf(bound):
            return math.inf
        return min(self.tree.cutoff - bound, LACKING * self.tolerances.size(bound))

    def _spent(self, node: Node, mixture: Mixture) -> bool:
        """Whether better multipliers have too little to gain."""
        lacking = self.tree.cutoff - mixture.value if self.tree.cost < math.inf else self._lacking(mixture.value)
        return mixture.value - node.bound <= max(WORTHWHILE * lacking, 0.02 * self.tolerances.allowed(mixture.value))

    def _start(self) -> Iterate:
        """Each bundle pays its part of the first stage's cost, and so finds its own optimum."""
        layout, prices = self._layout, self.master.cost[self._links]
        if self._priced:
            prices = np.append(np.zeros(len(prices) - 1), self.first.cost[np.abs(self.first.cost).argmax()])
        centre, unknown = (prices / layout.mass)[layout.original] * layout.copy_weights, np.full(layout.count, np.nan)
        return Iterate(centre, centre, unknown, unknown, np.zeros(len(centre)), -math.inf, math.inf, 1.0, 0, 0)

    def _first_look(self, node: Node, iterate: Iterate) -> Iterate:
        """Take the links' sizes and a first decision from the bundles' own optima."""
        layout, points = self._layout, iterate.points
        mean, spread = layout.average(points), 2 * layout.spread(points)
        sizes = np.maximum(spread, 0.1 * np.abs(mean))
        self._sizes = np.where((sizes > Tolerances.feasibility) & ~self.master.integer[self._links], sizes, 1.0)
        self._sizes = np.maximum(self._sizes, sizes)
        radius = FIRST_RADIUS * min(self._lacking(node.bound), 1e300) if math.isfinite(node.bound) else 1.0
        mixture = self._next(node, iterate._replace(radius=radius))[1]
        if mixture is not None:
            self._incumbents.round(mixture.z[: self.width], node.bound)
            self._keep_evaluated()
        return iterate._replace(radius=radius)

    def _master_part(self, node: Node, multipliers: Floats, costs: bool = True) -> float:
        """The first stage's term of the Lagrangian function."""
        cost = costs * self.master.cost - np.bincount(self._columns, multipliers, len(node.lower))
        # A price that cancels a cost leaves a rounding error, which a column without bounds would make much of.
        cost[np.abs(cost) <= 1e-11 * np.bincount(self._columns, np.abs(multipliers), len(cost))] = 0.0
        bound = on_first_rank(self.context.comm, lambda: self.cheapest(cost, node.lower, node.upper)[1].bound())
        return bound - (not costs) * self.master.offset

    def _price(
        self, node: Node, multipliers: Floats, accuracy: float, only: Bools | None = None, costs: bool = True
    ) -> tuple[Replies, int]:
        """The Lagrangian subproblems within a node's box, and how many new solutions and directions they gave."""
        bundles, planes, prices = self._bundles, self._planes, multipliers / self._layout.copy_weights
        lower, upper = node.lower[self._columns], node.upper[self._columns]

        def ask(prices: Floats, only: Bools | None, costs: bool) -> Replies:
            found = bundles.ask(lambda b: b.confined(prices[b.span], lower[b.span], upper[b.span], accuracy, costs), only)
            return found._replace(points=found.points.clip(lower, upper))

        def direction(bundle: Bundle) -> Reply:
            low, high = (cone(end[bundle.span]).clip(-1, 1) for end in (lower, upper))
            return replace(bundle, program=bundle.program.recession()).confined(prices[bundle.span], low, high, 0, costs)

        new = planes.add(replies := ask(prices, only, costs))
        if (unbounded := replies.costs == -math.inf).any():
            new += planes.add(bundles.ask(direction, unbounded), directions=True)
        if not (replies.costs == math.inf).any() and (lacking := planes.lacking(node)).any():
            new += planes.add(some := ask(0 * prices, lacking, False))
            replies.bounds[some.costs == math.inf] = math.inf
        return replies, new

    def _total(self, node: Node, multipliers: Floats, bounds: Floats, costs: bool = True) -> float:
        if (bounds == math.inf).any():
            return math.inf
        return self._master_part(node, multipliers, costs) + float(self._layout.weights @ bounds)

    def _step(self, node: Node, iterate: Iterate) -> Iterate:
        """Price the trial multipliers, keep them if they raise the bound, and widen or narrow the box."""
        layout, trial, points, columns = self._layout, iterate.trial, iterate.points, self._columns
        size = self.tolerances.allowed(node.bound if math.isfinite(node.bound) else 0.0)
        accuracy = max(ACCURACY * self._lacking(node.bound), 0.01 * size) if math.isfinite(node.bound) else 0.0
        changed = (trial != iterate.centre) | (points < node.lower[columns]) | (points > node.upper[columns])
        paid = np.bincount(layout.holder, trial / layout.copy_weights * points, layout.count)
        with np.errstate(invalid="ignore"):
            known = iterate.costs + paid - iterate.bounds <= max(accuracy, 0.01 * size)
        asked = ~known | (np.bincount(layout.holder, changed, layout.count) > 0)
        replies, new = self._price(node, trial, accuracy, asked)
        bounds = np.where(asked | (replies.bounds == math.inf), replies.bounds, iterate.bounds)
        value = self._total(node, trial, bounds)

        rise, hoped, radius, idle = value - iterate.value, iterate.predicted - iterate.value, iterate.radius, 0.0
        moved = not np.array_equal(trial, iterate.centre)
        if not rise > 1e-3 * size:
            idle = iterate.idle + (1 if new or (iterate.held and iterate.held < 10 * HELD_BACK) else PATIENCE / 2)
        if moved and iterate.held and (rise >= E('GOOD',0.5) * hoped or not new):
            radius *= E('UP',2) if new else 10
        elif moved and rise < -E('BAD',1) * hoped and value > -math.inf:
            radius /= E('DOWN',1.5)
        if moved and not rise > 0:
            return iterate._replace(radius=radius, idle=idle)
        costs, points = np.where(asked, replies.costs, iterate.costs), np.where(asked[layout.holder], replies.points, points)
        return Iterate(trial, trial, costs, bounds, points, value, math.inf, radius, idle, iterate.held)

    def _next(self, node: Node, iterate: Iterate) -> tuple[Iterate, Mixture | None]:
        """The next trial. The box is widened until the model is finite somewhere in it."""
        widths, radius = self._layout.copy_weights / self._sizes[self._layout.original], iterate.radius
        while radius * widths.max(initial=0.0) < 1e15:
            if (mixture := self._planes.maximise(node, iterate.centre, radius * widths)) is not None:
                held = iterate.held + 1 if mixture.slack > Tolerances.feasibility else 0
                if E('V',0): print(self.steps,len(self.tree),f"b={node.bound:.6g} v={mixture.value:.6g} inc={self.tree.cost:.6g} r={radius:.3g} sl={mixture.slack:.2g} idle={iterate.idle}")
                return iterate._replace(trial=mixture.multipliers, predicted=mixture.value, radius=radius, held=held), mixture
            radius *= 10
        return iterate, None

    def _infeasible(self, node: Node) -> bool:
        """Whether the bundles cannot agree within the box: without costs, some multipliers give a positive bound."""
        zeros, least = np.zeros(len(self._columns)), PENALTY * Tolerances.feasibility
        while (mixture := self._planes.maximise(node, zeros, zeros + PENALTY, costs=False)) and mixture.value > least:
            replies, new = self._price(node, mixture.multipliers, 0.1 * mixture.value, costs=False)
            if self._total(node, mixture.multipliers, replies.bounds, costs=False) > least / 2:
                return True
            if not new:
                break
        return False

    def _try(self, node: Node, mixture: Mixture) -> Floats | None:
        """Look for a decision at or near the mixture's. Returns the bundles' costs if it is that one."""
        costs, lowest = None, min(node.bound, self.tree.bound)
        if not self.fractions(mixture.z).any():
            costs = self._incumbents.consider(self.rounded(mixture.z), lowest)
        due = self.tree.cost == math.inf or self.tree.evaluated.bit_count() <= 1
        if due and (costs is None or np.isinf(costs).any()):
            self._incumbents.round(mixture.z[: self.width], lowest)
        self._keep_evaluated()
        return costs

    def _keep_evaluated(self) -> None:
        """Each decision that a bundle has accepted is one of its solutions."""
        while self._incumbents.evaluated:
            x, replies = self._incumbents.evaluated.pop()
            self._planes.add(replies._replace(points=np.append(x, self._tenders @ x)[self._columns]))

    def _divide(self, node: Node, mixture: Mixture, costs: Floats | None) -> list[Node] | None:
        """On a fractional integer; or else where the solutions of the bundles that cost more at ``z`` lie apart."""
        layout, z = self._layout, mixture.z
        if (fractions := self.fractions(z)).any():
            column = int(fractions.argmax())
            return node.split(column, math.floor(z[column]), math.ceil(z[column]))
        assert costs is not None
        excess = np.clip(layout.weights * (costs - mixture.costs), 0.0, self.tolerances.size(mixture.value))
        apart = mixture.greatest - mixture.least > Tolerances.feasibility
        apart[self._columns == len(z) - 1] &= not self._priced
        spread = apart * mixture.spread / self._sizes[layout.original]
        totals = np.bincount(layout.holder, spread, layout.count)[layout.holder]
        scores = excess[layout.holder] * spread / np.maximum(totals, 1e-300)
        if not scores.any():
            return None
        link = np.bincount(layout.original, scores).argmax()
        copy = int(np.where(layout.original == link, scores, 0.0).argmax())
        column, least, greatest = int(self._columns[copy]), mixture.least[copy], mixture.greatest[copy]
        if self.master.integer[column]:
            below = round(z[column]) - (least < z[column] - 0.5)
            return node.split(column, below, below + 1)
        margin = E('MARGIN',0.1) * (greatest - least)
        at = float(np.clip(z[column], least + margin, greatest - margin))
        return node.split(column, at, at)

    def save(self) -> State:
        """Of a node's iterate, the centre and the radius are kept: the rest comes back in one step."""
        started = [node.inherited for node in self.tree if node.inherited is not None]
        centres = np.array([np.append(each.radius, each.centre) for each in started])
        own = {"bundle_of": self._layout.bundle_of, "sizes": self._sizes, "centres": centres}
        return {**own, **prefixed("planes", self._planes.save())}

    def restore(self, state: State, nodes: list[Node]) -> list[Node]:
        self._planes.restore(unprefixed("planes", state))
        self._sizes, start = np.array(state["sizes"]), self._start()
        iterates = [start._replace(centre=row[1:], trial=row[1:], radius=float(row[0])) for row in state["centres"]]
        return [replace(node, inherited=each) for node, each in zip(nodes, iterates, strict=True)] if iterates else nodes
