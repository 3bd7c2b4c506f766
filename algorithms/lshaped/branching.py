"""Branch and cut over the warm master (Laporte and Louveaux, 1993).

A whole point gets cuts from the scenarios' relaxations until none is violated, and only then are their integer programs
solved (Angulo, Ahmed and Dey, 2016). For that the point leaves the master, by a cut that excludes it alone, and waits
beside the nodes; it is worked on while its bound is the lowest. This cut implies Laporte and Louveaux's and needs no
lower bound on the recourse. A fractional point gets a pass of its own while such passes prove worth their cost.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from time import monotonic

import numpy as np

from ...engine.decomposition.cuts import Cuts
from ...engine.decomposition.master import Proposal
from ...engine.decomposition.search import Instance
from ...engine.decomposition.tree import Box, BranchAndBound, Evaluation, Pseudocosts
from ...engine.model import Floats
from ...engine.parallel.clock import OutOfTime
from ...engine.parallel.communicator import on_first_rank
from ...engine.solvers import Outcome, solver_for
from .points import IntegerRecourse, Point
from .separation import Separation

#: Known cuts are added to a fractional point at most so many times, if they close this part of its node's gap.
RECALLS, WORTH_RECALLING = 2, 0.05
#: Fractional points get passes while those close this part of their nodes' gaps on average, and else one in so many.
WORTH_A_PASS, RETRY_EVERY = 0.1, 20
#: Without a near incumbent, a node's gap is taken to be this part of its cost.
TYPICAL_GAP = 0.05
#: Unbounded integers may be divided for ever. The search ends when a path has divided infinite ranges so many times
#: and ten more for each integer, or when so many nodes below such a branch have left it without a decision.
ENDLESS_DEPTH, ENDLESS_NODES = 100, 10_000
#: What a node's evaluation hands to the branching rule if the node is to be solved again.
_AGAIN = "again"


class BranchAndCut:
    """Collective. The incumbent is a ``Point``. ``exact`` is None unless the recourse has integers."""

    def __init__(self, instance: Instance, separation: Separation) -> None:
        self.separation, self.tolerances, self._comm = separation, instance.tolerances, instance.context.comm
        self.exact = IntegerRecourse(instance.context) if any(instance.structure.integers[1:]) else None
        self.tree: BranchAndBound[Box | Point] = BranchAndBound(self._evaluate, self._branch, self.tolerances)
        self._pseudocosts = Pseudocosts(len(separation.whole))
        self.nodes = self._skipped = self._unbounded_nodes = 0
        #: The points that have been worked on, their turns, and the seconds of those.
        self.points, self.turns, self.turn_seconds = 0, 0, 0.0
        #: The part of a node's gap that recent passes at fractional points have closed.
        self._gain = 1.0
        #: A column that is being divided without end, once one has been found.
        self.endless: int | None = None

    @property
    def separating(self) -> bool:
        """Whether fractional points get passes. Lifted cuts at whole points do better."""
        return self._gain >= WORTH_A_PASS and not self.separation.lifted

    def best_point(self) -> Point | None:
        points = (node for node in self.tree if isinstance(node, Point) and not self.tree.settled(node.bound))
        return min(points, key=lambda point: point.bound, default=None)

    def offer(self, x: Floats, relaxed: float) -> None:
        """Try a whole point that costs this with its recourse relaxed. Integer programs end at their first solution."""
        point, separation = Point(x, relaxed, relaxed if self.exact is None else math.inf), self.separation
        while self.exact is not None and point.bound < self.tree.cost and not point.swept:
            self.exact.advance(separation.recourse, point, separation.first.value(x), self.tree.cost, math.inf)
            separation.check_time()
        self.tree.offer(point, point.value)

    def settle(self, x: Floats, proposal: Proposal) -> bool:
        """Evaluate a proposal's whole point as far as the relaxations go. True if the master has changed there."""
        separation, first, state = self.separation, self.separation.first, self.separation.recourse.state
        changed, cost = separation.settle(x, proposal, self.tree.cost, self._slack(proposal))
        if self.exact is None or cost == math.inf:
            self.offer(x, cost)
            return changed
        cheapest = self._completed(x)
        self.tree.push(Point(cheapest, cost - first.value(x) + first.value(cheapest)))
        separation.master.add(Cuts.excluding(x[state], 0.0, first.integer[state]))
        return True

    def _completed(self, x: Floats) -> Floats:
        """The cheapest first stage that the recourse cannot tell from ``x``, since all such are excluded with it."""
        used = np.isin(np.arange(len(x)), self.separation.recourse.state)

        def cheapest() -> Floats:
            solver = solver_for(self.separation.first.fixed(used, x), lambda: "the first stage", gap=1e-9)
            return solver.values() if solver.solve() is Outcome.OPTIMAL else x

        return x if used.all() else on_first_rank(self._comm, cheapest)

    def _slack(self, proposal: Proposal) -> float:
        """A lift too small to matter."""
        value = proposal.value
        return 0.1 * self.tolerances.allowed(value) + 1e-11 * abs(value) if value > -math.inf else 0.0

    def _branch(self, node: Box | Point, found: Evaluation) -> Sequence[Box | Point]:
        if isinstance(node, Point):
            return [node]
        if found.relaxation is _AGAIN:
            return [replace(node, bound=found.bound, origin=None)]
        narrowed, values = found.relaxation
        children = self._pseudocosts.split(narrowed, values, found.bound)
        self._unbounded_nodes += children[0].endless > 0 and self.tree.cost == math.inf
        deep = children[0].endless > ENDLESS_DEPTH + 10 * len(node.lower) or self._unbounded_nodes > ENDLESS_NODES
        if deep and children[0].endless > node.endless and children[0].origin is not None:
            self.endless = int(self.separation.whole[children[0].origin[0]])
        return children

    def _evaluate(self, node: Box | Point) -> Evaluation:
        if isinstance(node, Point):
            return self._advance(node)
        with suppress(OutOfTime):
            return self._solve(node)
        return Evaluation(node.bound, _AGAIN)

    def _solve(self, node: Box) -> Evaluation:
        self.nodes += 1
        if (node.lower > node.upper).any():
            return Evaluation(math.inf)
        separation, tree = self.separation, self.tree
        step, recalls, passed = separation.step(node.lower, node.upper), 0, False
        while (proposal := separation.solve(step)).outcome is Outcome.OPTIMAL and not tree.settled(proposal.value):
            gap = min(tree.cutoff - proposal.value, TYPICAL_GAP * self.tolerances.size(proposal.value))
            if (x := separation.rounded(proposal)) is not None:
                self._pseudocosts.learn(node, proposal.value)
                return self._at_whole(node, x, proposal)
            if self.separating and recalls < RECALLS and separation.recall(proposal, WORTH_RECALLING * gap):
                recalls += 1
            elif not passed and self._due():
                lift, passed = separation.separate(proposal, step, self._slack(proposal)), True
                self._gain += 0.1 * ((lift / gap if lift < gap else 1.0) - self._gain)
            else:
                self._pseudocosts.learn(node, proposal.value)
                values, room = proposal.x[separation.whole], tree.cost - proposal.value
                if math.isfinite(room):
                    node = node.narrowed(values, separation.master.reduced_costs()[separation.whole], room)
                return Evaluation(proposal.value, (node, values))
        self._pseudocosts.learn(node, min(proposal.value, tree.cost))
        return Evaluation(proposal.value)

    def _due(self) -> bool:
        """Whether this fractional point gets a pass."""
        self._skipped = 0 if self.separating else (self._skipped + 1) % RETRY_EVERY
        return not (self._skipped or self.separation.lifted)

    def _at_whole(self, node: Box, x: Floats, proposal: Proposal) -> Evaluation:
        """Try to cut the point off, cheapest means first."""
        value = proposal.value
        worthwhile = max(
            self._slack(proposal), 0.01 * min(self.tree.cost - value, abs(value)) if value > -math.inf else 0.0
        )
        if self.separation.recall(proposal, worthwhile) or self.settle(x, proposal):
            return Evaluation(value, _AGAIN)
        return Evaluation(value, None if (x == proposal.x).all() else (node, proposal.x[self.separation.whole]))

    def _advance(self, point: Point) -> Evaluation:
        """Work on a point for a while, unless newer cuts put it behind. It stays open until it is solved."""
        assert self.exact is not None
        separation, tree, began = self.separation, self.tree, monotonic()
        if (least := separation.least_cost(point.x)) > point.bound + self.tolerances.allowed(least) / 10:
            point.bound = least
            return Evaluation(least, _AGAIN)
        self.points += point.waiting is None
        accuracy = 0.3 * min(map(self.tolerances.allowed, (point.bound, tree.cost)))
        self.exact.advance(separation.recourse, point, separation.first.value(point.x), tree.cost, accuracy)
        self.turns, self.turn_seconds = self.turns + 1, self.turn_seconds + monotonic() - began
        tree.offer(point, point.value)
        return Evaluation(point.bound, None if point.solved else _AGAIN)
