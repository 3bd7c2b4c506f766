"""Integers: one search tree over the warm master (Laporte and Louveaux, 1993).

The relaxation is solved first, and its cuts stay. An integer point of the master gets cuts from the scenarios'
relaxations until none is violated, and only then are their integer programs solved (Angulo, Ahmed and Dey, 2016).
For that the point leaves the master, by a cut that excludes it alone, and waits beside the nodes; it is worked on
while its bound is the lowest. This cut implies Laporte and Louveaux's and needs no lower bound on the recourse.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...engine.decomposition.cuts import FEASIBILITY, Cuts
from ...engine.decomposition.master import Master, Proposal, Step
from ...engine.decomposition.recourse import Recourse
from ...engine.decomposition.search import Instance, ScenarioSearch
from ...engine.decomposition.subproblem import Subproblems
from ...engine.decomposition.tree import Box, BranchAndBound, Evaluation, Pseudocosts
from ...engine.model import Decisions, Floats, NodeValues, Status
from ...engine.run.method import STALLED, Progress, Solution, State
from ...engine.solvers import Outcome, solver_for
from .points import IntegerRecourse, Point
from .search import ContinuousSearch

GROUPS = 24
#: The tree closes whatever gap the relaxation leaves, so that need not be solved exactly.
RELAXATION_GAP = 1e-3
#: Evaluations before the best point is first solved out of turn.
FIRST_LOOK = 30
#: Nodes between two lines of the log, and solves after which a slack cut is dropped.
REPORT_EVERY, PATIENCE = 200, 300
#: What a node's evaluation hands to the branching rule if the node is to be solved again.
_AGAIN = "again"


class IntegerSearch(ScenarioSearch):
    """If the recourse has integers, the first-stage columns that it uses must be binary or fixed."""

    #: The relaxation's, once that is solved.
    _master: Master

    def __init__(self, instance: Instance, groups: int | None, warm_up: bool) -> None:
        super().__init__(instance)
        rough = replace(instance, tolerances=replace(self.tolerances, gap=RELAXATION_GAP))
        self._relaxation = relaxation = ContinuousSearch(rough, groups, warm_up, proof_groups=GROUPS)
        self._first, self._whole = relaxation.first, np.flatnonzero(relaxation.first.integer)
        self._exact = IntegerRecourse(self.context) if any(instance.structure.integers[1:]) else None
        self._root_cuts = Cuts.none(len(self._recourse.state))
        self._tree: BranchAndBound[Box | Point] = BranchAndBound(self._evaluate, self._branch, self.tolerances)
        self._pseudocosts = Pseudocosts(len(self._whole))
        self._nodes = self._rounds = 0
        self._branching = False

    @property
    def _recourse(self) -> Recourse:
        return self._relaxation.recourse

    def steps(self) -> Iterator[Progress]:
        tree = self._tree
        yield from [self._progress()] if self._branching else self._relax()
        self._recourse.assume_binary(self._first.integer & (self._first.lower > -1) & (self._first.upper < 2))
        reported, look = (self._rounds, self._nodes), FIRST_LOOK
        chosen: Point | None = None
        while tree:
            # Bounds alone would leave the first incumbent to the very end, so now and then the best point goes first.
            if chosen is None and self._rounds >= look and (chosen := self._best_point()) is not None:
                look = 10 * self._rounds
            if chosen is None:
                tree.dive(REPORT_EVERY)
            else:
                tree.remove(chosen)
                tree.push(*(left := tree.visit(chosen)))
                chosen = chosen if left and not chosen.swept else None
            busy = self._rounds > reported[0] or self._nodes >= reported[1] + REPORT_EVERY
            if busy or tree.settled(tree.lowest_open):
                reported = self._rounds, self._nodes
                yield self._progress()
        if tree.bound == math.inf:
            yield Progress(status=Status.INFEASIBLE, note="No integer decision is feasible in every scenario.")
        else:
            yield replace(self._progress(), status=Status.LIMIT, note=STALLED)

    def _best_point(self) -> Point | None:
        points = (node for node in self._tree if isinstance(node, Point) and not self._tree.settled(node.bound))
        return min(points, key=lambda point: point.bound, default=None)

    def _relax(self) -> Iterator[Progress]:
        progress = Progress()
        for progress in self._relaxation.steps():
            if progress.status is Status.UNBOUNDED:
                yield from self.instance.unbounded_if_feasible(progress)
            elif progress.status is Status.INFEASIBLE:
                yield progress
            elif progress.status is None:
                yield Progress(bound=progress.bound, note="relaxation")
        assert self._relaxation.planes is not None
        self._master, self._branching = self._relaxation.planes.master, True
        self._root_cuts = self._master.pool.cuts.take(self._master.pool.cuts.groups != FEASIBILITY)
        lower, upper = self._first.lower[self._whole], self._first.upper[self._whole]
        self._tree.push(Box(progress.bound, np.ceil(lower - 1e-9), np.floor(upper + 1e-9)))

    def _progress(self) -> Progress:
        return Progress(self._tree.cost, self._tree.bound, note=f"{self._nodes:,} nodes")

    def _branch(self, node: Box | Point, found: Evaluation) -> Sequence[Box | Point]:
        if isinstance(node, Point):
            return [node]
        if found.relaxation is _AGAIN:
            return [Box(found.bound, node.lower, node.upper)]
        return self._pseudocosts.split(node, found.relaxation, found.bound)

    def _evaluate(self, node: Box | Point) -> Evaluation:
        return self._advance(node) if isinstance(node, Point) else self._solve(node)

    def _solve(self, node: Box) -> Evaluation:
        """Solve a node's master, and try to cut off its solution if that is whole."""
        self._nodes += 1
        if (node.lower > node.upper).any():
            return Evaluation(math.inf)
        step = Step(self._first.lower.copy(), self._first.upper.copy())
        step.lower[self._whole], step.upper[self._whole] = node.lower, node.upper
        if (proposal := self._master.solve(step)).outcome is Outcome.UNBOUNDED:
            self._master.add(self._root_cuts)
            proposal = self._master.solve(step)
        self._pseudocosts.learn(node, proposal.value)
        if proposal.outcome is not Outcome.OPTIMAL or self._tree.settled(proposal.value):
            return Evaluation(proposal.value)
        values, x = proposal.x[self._whole], np.where(self._first.integer, proposal.x.round(), proposal.x)
        off, tolerances = np.abs(values - values.round()).max(initial=0.0), self.tolerances
        whole = off == 0 or (off <= tolerances.integrality and self._first.violation(x) <= tolerances.negligible)
        if whole and self._separate(x, proposal):
            return Evaluation(proposal.value, _AGAIN)
        return Evaluation(proposal.value, values if off else None)

    def _separate(self, x: Floats, proposal: Proposal) -> bool:
        """Try to cut off an integer point, cheapest means first. True if its node must be solved again."""
        master, recourse, value = self._master, self._recourse, proposal.value
        slack = 0.1 * self.tolerances.allowed(value) + 1e-11 * abs(value) if value > -math.inf else 0.0
        worthwhile = max(slack, 0.01 * min(self._tree.cost - value, abs(value)))
        if self._add(recourse.coarsened(recourse.estimate(x), master.groups), proposal, worthwhile):
            return True
        self._rounds += 1
        evaluation = recourse.evaluate(x, self.context.expired)
        if math.isnan(evaluation.value):
            return True
        master.drop_idle(PATIENCE)
        cost, cuts = self._first.value(x) + evaluation.value, recourse.coarsened(evaluation.cuts, master.groups)
        if cost == math.inf:
            master.add(evaluation.infeasible, cuts)
            return bool((evaluation.infeasible.at(proposal.x[recourse.state]) > 1e-8).any())
        if self._exact is None:
            self._tree.offer(Point(x, cost, cost), cost)
            return self._add(cuts, proposal, slack)
        self._add(cuts, proposal, slack)
        x = self._completed(x)
        self._tree.push(Point(x, self._first.value(x) + evaluation.value))
        master.add(Cuts.excluding(x[recourse.state], 0.0, self._first.integer[recourse.state]))
        return True

    def _add(self, cuts: Cuts, proposal: Proposal, enough: float) -> bool:
        """Add the violated cuts, if together they lift the proposal's value by more than ``enough``."""
        lifts = self._master.lifts(cuts, proposal)
        violated = lifts > 1e-10 * (1 / self._master.groups + np.abs(cuts.at(proposal.x[self._recourse.state])))
        if added := self.comm.any(bool(lifts[violated].sum() > enough)):
            self._master.add(cuts.take(violated))
        return added

    def _completed(self, x: Floats) -> Floats:
        """The cheapest first stage that the recourse cannot tell from ``x``, since all such are excluded with it."""
        used = np.isin(np.arange(len(x)), self._recourse.state)
        if not used.all() and self.comm.rank == 0:
            solver = solver_for(self._first.fixed(used, x), lambda: "the first stage", gap=1e-9)
            x = solver.values() if solver.solve() is Outcome.OPTIMAL else x
        return self.comm.broadcast(x)

    def _advance(self, point: Point) -> Evaluation:
        """Work on a point for a while. It stays open until it is solved."""
        assert self._exact is not None
        self._rounds += 1
        accuracy = 0.3 * min(map(self.tolerances.allowed, (point.bound, self._tree.cost)))
        self._exact.advance(self._recourse, point, self._first.value(point.x), self._tree.cost, accuracy)
        self._tree.offer(point, point.value)
        return Evaluation(point.bound, None if point.solved else _AGAIN)

    def solution(self) -> Solution:
        if (point := self._tree.incumbent) is None:
            return Solution()
        root = Decisions.at_root(self._recourse.share, point.x)
        found = Decisions.collected(root.tree, point.leaves(self._recourse.share), self.comm)
        return Solution(Decisions(root.tree, root.groups + found.groups), details={"nodes": self._nodes})

    def workings(self) -> tuple[Sequence[Subproblems], Sequence[NodeValues]]:
        return self._recourse.subproblems, ()

    def save(self) -> State:
        if not self._branching:
            return self._relaxation.save()
        tree = self._tree
        nodes = [np.concatenate(([node.bound], node.lower, node.upper)) for node in tree if isinstance(node, Box)]
        points = [np.append(node.bound, node.x) for node in tree if isinstance(node, Point)]
        return {
            "tree_cuts": self._master.pool.cuts.packed(),
            "root_cuts": self._root_cuts.packed(),
            "nodes": np.array(nodes).reshape(len(nodes), 1 + 2 * len(self._whole)),
            "points": np.array(points).reshape(len(points), 1 + len(self._first.cost)),
            "incumbent": np.zeros(0) if tree.incumbent is None else tree.incumbent.x,
            "tree": np.array([tree.cost, tree.floor, self._nodes, self._master.groups]),
        }

    def restore(self, state: State) -> None:
        if "tree" not in state:
            self._relaxation.restore(state)
            return
        cost, self._tree.floor, nodes, groups = state["tree"].tolist()
        self._tree.offer(Point(state["incumbent"], cost, cost), cost)
        self._branching, self._nodes, self._root_cuts = True, int(nodes), Cuts.unpacked(state["root_cuts"])
        self._master = Master(self._first.relaxed(), self._recourse.state, int(groups), self.context)
        self._master.add(Cuts.unpacked(state["tree_cuts"]))
        self._tree.push(*(Box(float(row[0]), *row[1:].reshape(2, len(self._whole))) for row in state["nodes"]))
        self._tree.push(*(Point(row[1:], float(row[0])) for row in state["points"]))
