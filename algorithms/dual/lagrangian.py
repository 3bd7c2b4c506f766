"""A node's bound from bundles that a solver prices, one step of the bundle method at a visit.

A node goes back into the tree after each step, so only the lowest is worked on. It is divided as soon as the model
shows that better multipliers cannot settle it.
"""

import math
from dataclasses import replace

import numpy as np

from ...engine.arrays import Floats, Ints
from ...engine.decomposition.bundles import Bundles
from ...engine.decomposition.layout import Layout
from ...engine.decomposition.search import Instance
from ...engine.decomposition.tolerances import Tolerances
from ...engine.decomposition.tree import Evaluation
from ...engine.parallel.clock import OutOfTime
from ...engine.run.method import State, prefixed, unprefixed
from .boxstep import PATIENCE, Boxstep, Iterate
from .incumbents import Incumbents
from .links import Links
from .node import Node, Relaxation
from .planes import Mixture

#: A bound is taken to lack at most this part of its size, however poor the incumbent.
LACKING = 0.02
#: The first radius, as a part of what the root's bound lacks. A wide box wastes steps on a model of one plane.
FIRST_RADIUS = 0.2
#: What multipliers could still gain is judged in a box this many times as wide. With 3, nodes were divided for ever.
WIDER = 100
#: A node is tested for feasibility each time that its box has been widened this often.
WIDENINGS = 4
#: A range is cut no nearer than this part of it to either end, so that both children are smaller.
MARGIN = 0.25
#: Where one bundle has this part of the gap, the branch is on an integer of its own. Its recourse may jump along a
#: slant, which boxes on the links can only approach. A gap that is spread over many closes sooner on the links.
DOMINANT = 0.6


class Lagrangian(Relaxation):
    """Every call is collective: the ranks share out the bundles."""

    def __init__(self, instance: Instance, bundle_of: Ints) -> None:
        layout = Layout.of(instance.share, bundle_of, instance.context.comm, couple_all=True)
        self._plain = Bundles(instance.share, layout, instance.context)
        self._links = links = Links.of(self._plain)
        super().__init__(instance, self._plain.shared, links.tenders, exact=True)
        self._layout, self._columns, self._method = links.bundles.layout, links.columns, Boxstep(self, links)
        self._integer = np.append(self.master.integer, np.ones(links.limits.shape[1], dtype=bool))
        self._incumbents = Incumbents(self._plain, self.tree, self.tolerances, self._note)
        self._steps = 0

    @property
    def subproblems(self) -> int:
        return self._layout.count

    def root(self) -> Node:
        lower, upper = self._links.limits + np.array([[-Tolerances.master], [Tolerances.master]])
        return Node(
            -math.inf, np.append(self.master.lower, np.ceil(lower)), np.append(self.master.upper, np.floor(upper))
        )

    def advance(self) -> None:
        tree, node = self.tree, self.tree.pop()
        try:
            children = tree.visit(node)
        except OutOfTime:
            tree.push(node)
            raise
        tree.evaluated -= len(children) == 1  # a node that comes back is counted when it ends
        tree.push(*children)

    def evaluate(self, node: Node) -> Evaluation:
        method, fresh, zeros = self._method, node.inherited is None, np.zeros(len(self._columns))
        if (node.lower > node.upper).any() or method.first_stage_term(node, zeros, costs=False) == math.inf:
            return Evaluation(math.inf)
        self._steps += 1
        iterate = method.step(node, self._start() if fresh else node.inherited, self._lacking(node.bound))
        node = replace(node, bound=max(node.bound, iterate.value))
        if self.tree.settled(node.bound):
            return Evaluation(node.bound)
        if iterate.widened >= WIDENINGS:
            if method.infeasible(node):
                return Evaluation(math.inf)
            iterate = iterate._replace(widened=0)
        iterate, mixture = method.propose(node, self._measured(iterate) if fresh else iterate)
        if mixture is None:
            return Evaluation(node.bound)

        stalled, costs = iterate.idle >= PATIENCE, None
        if stalled or self._spent(node, mixture) or self._steps.bit_count() == 1:
            costs = self._try(node, mixture)
        if stalled or self._spent(node, mixture):
            start = Iterate(iterate.centre, iterate.centre, iterate.radius, iterate.replies, iterate.value)
            if (children := self._divide(replace(node, inherited=start), mixture, costs)) or stalled:
                return Evaluation(node.bound, children)
        return Evaluation(node.bound, [replace(node, inherited=iterate)])

    def _lacking(self, bound: float) -> float:
        """What a bound lacks to settle its node, or a guess at that."""
        return min(self.tree.cutoff - bound, LACKING * self.tolerances.size(bound)) if math.isfinite(bound) else 1.0

    def _spent(self, node: Node, mixture: Mixture) -> bool:
        """Whether better multipliers can gain less than the bound would then still lack."""
        if mixture.held and self.tree.cost == math.inf:  # the subproblems must first agree, or prove that they cannot
            return False
        most = mixture.value + WIDER * mixture.slope * mixture.held
        lacking = self.tree.cutoff - most if self.tree.cost < math.inf else self._lacking(most)
        return most - node.bound <= max(lacking, 0.02 * self.tolerances.allowed(most))

    def _start(self) -> Iterate:
        """Each bundle pays its part of the first stage's cost, and so finds its own optimum."""
        layout, prices = self._layout, np.append(self.master.cost, np.zeros(self._links.limits.shape[1]))
        if self._links.with_cost:
            prices[: self.width] = 0.0
            prices[len(self.master.cost) - 1] = self.first.cost[np.abs(self.first.cost).argmax()]
        centre = (prices[layout.coupled] / layout.mass)[layout.original] * layout.copy_weights
        return Iterate(centre, centre, 1.0)

    def _measured(self, iterate: Iterate) -> Iterate:
        """Take the links' sizes from the bundles' own optima, and the first radius from their bound."""
        assert iterate.replies is not None
        layout, points = self._layout, iterate.replies.points
        sizes = np.maximum(2 * layout.spread(points), 0.1 * np.abs(layout.average(points)))
        unknown = (sizes < Tolerances.feasibility) | self._integer[layout.coupled]
        self._method.sizes = np.maximum(sizes, unknown)
        return iterate._replace(radius=FIRST_RADIUS * self._lacking(iterate.value))

    def _note(self, x: Floats, costs: Floats) -> None:
        """A decision that a bundle accepts is one of its solutions."""
        self._method.planes.add(self._links.solutions(self._plain, x, costs))

    def _try(self, node: Node, mixture: Mixture) -> Floats | None:
        """Look for a decision at or near the mixture's. Returns the bundles' costs if it is that one."""
        incumbents, costs, lowest = self._incumbents, None, min(node.bound, self.tree.bound)
        if not self.fractions(mixture.z).any():
            costs = incumbents.consider(self.rounded(mixture.z), lowest)
        due = self.tree.cost == math.inf or self.tree.evaluated.bit_count() <= 1
        if due and (costs is None or np.isinf(costs).any()):
            incumbents.round(mixture.z[: self.width], lowest)
        return costs

    def _divide(self, node: Node, mixture: Mixture, costs: Floats | None) -> list[Node] | None:
        """On a fractional integer; or else where the solutions of the bundles that cost more at ``z`` lie apart."""
        layout, z = self._layout, mixture.z
        if costs is None:
            column = int(self.fractions(z).argmax())
            return node.split(column, math.floor(z[column]), math.ceil(z[column]))
        excess = np.clip(layout.weights * (costs - mixture.costs), 0.0, self.tolerances.size(mixture.value))
        apart = (mixture.greatest - mixture.least > Tolerances.feasibility) & (mixture.spread > Tolerances.master)
        apart[self._columns == len(self.master.cost) - 1] &= not self._links.with_cost
        # Solutions with the same integers mix into a solution. Their bundle's excess is only the multipliers' doing.
        excess *= np.bincount(layout.holder, apart & self._integer[self._columns], layout.count) > 0
        if not any(self.instance.structure.integers[1:]):  # a convex recourse has no gap to close
            apart &= self._integer[self._columns]
        spread, priced = apart * mixture.spread / self._method.sizes[layout.original], self._links.priced
        own = spread * ~priced * (excess > DOMINANT * excess.sum())[layout.holder]
        totals = np.bincount(layout.holder, spread * priced, layout.count)[layout.holder]
        scores = own if own.any() else excess[layout.holder] * spread * priced / np.where(totals > 0, totals, 1.0)
        if not scores.any():
            return None
        link = np.bincount(layout.original, scores).argmax()
        copy = int(np.where(layout.original == link, scores, 0.0).argmax())
        column, least, greatest = int(self._columns[copy]), mixture.least[copy], mixture.greatest[copy]
        if self._integer[column]:
            below = math.floor(z[column] + Tolerances.master)
            below -= int(greatest < below + Tolerances.feasibility)
            return node.split(column, below, below + 1)
        margin = MARGIN * (greatest - least)
        at = float(np.clip(z[column], least + margin, greatest - margin))
        return node.split(column, at, at)

    def save(self) -> State:
        """A node's replies are left out: they come back with its next step that moves the centre."""
        iterates = [node.inherited for node in self.tree if node.inherited is not None]
        rows = [np.concatenate((each.centre, each.trial, [each.radius, *each[4:]])) for each in iterates]
        own = {"bundle_of": self._layout.bundle_of, "sizes": self._method.sizes, "iterates": np.array(rows)}
        return {**own, **prefixed("planes", self._method.planes.save())}

    def restore(self, state: State, nodes: list[Node]) -> list[Node]:
        self._method.planes.restore(unprefixed("planes", state))
        self._method.sizes, count = np.array(state["sizes"]), len(self._columns)
        for place, row in enumerate(state["iterates"]):
            radius, *rest = row[2 * count :].tolist()
            iterate = Iterate(row[:count], row[count : 2 * count], radius, None, *rest)
            nodes[place] = replace(nodes[place], inherited=iterate)
        return nodes
