"""One run of the L-shaped method with integers: first decisions, the relaxation, and then branch and cut.

Beside the tree runs a second search, which gets more of the time while it narrows the gap: neighbourhoods of the
incumbent if the recourse is continuous, and Lagrangian cuts if it has integers.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from ...engine.decomposition.cuts import Cuts
from ...engine.decomposition.implied import with_implied_rows
from ...engine.decomposition.lagrangian import LagrangianCuts
from ...engine.decomposition.recourse import Recourse
from ...engine.decomposition.search import Instance, ScenarioSearch
from ...engine.decomposition.subproblem import Subproblems
from ...engine.decomposition.tree import Box
from ...engine.model import Decisions, NodeValues, Status
from ...engine.parallel.clock import OutOfTime
from ...engine.run.method import STALLED, Progress, Solution, State
from ...engine.solvers import Outcome
from .branching import BranchAndCut
from .heuristics import GUIDING_FLOORS, Neighbourhoods, dive, rounding
from .points import Point
from .search import ContinuousSearch
from .separation import Separation
from .version1 import migrated

GROUPS = 24
#: The tree closes whatever gap the relaxation leaves, so that need not be solved exactly.
RELAXATION_GAP = 1e-3
#: The mean scenario in the tree's master costs a node about ten scenarios' solves, so it needs this many to pay.
FLOORED_SCENARIOS = 30
#: With an incumbent this near the root's bound there is no second dive, and the second search starts a second in debt.
NEAR = 0.02
#: Passes before the best point is first solved out of turn.
FIRST_LOOK = 30
#: Nodes between two lines of the log, and in a dive; fewer if each has a pass.
REPORT_EVERY, SEPARATING_DIVE = 200, 30
#: A round of Lagrangian cuts costs as much as several points, so it waits until so many have left a gap this wide.
FIRST_POINTS, WIDE_GAP = 6, 0.003
#: A neighbourhood is a success if it closes this part of the gap, and a round of cuts if it closes this of the root's.
NEIGHBOURHOOD_SUCCESS, CUTS_SUCCESS = 0.02, 0.15
#: The second search's share of the time doubles with a success and falls with a failure, within these.
LEAST_SHARE, MOST_SHARE = 0.03, 1.5


@dataclass
class _Budget:
    """The time that a second search may have, as a multiple of what it competes with."""

    allowed: float = 0.3
    seconds: float = 0.0

    def due(self, rival: float) -> bool:
        return self.seconds < self.allowed * rival

    def record(self, seconds: float, success: bool) -> None:
        self.seconds += seconds
        self.allowed = min(max(self.allowed * (2 if success else 0.6 ** min(seconds, 1)), LEAST_SHARE), MOST_SHARE)


class IntegerSearch(ScenarioSearch):
    """If the recourse has integers, the first-stage columns that it uses must be binary or fixed."""

    def __init__(self, instance: Instance, groups: int | None, warm_up: bool) -> None:
        super().__init__(instance)
        with self.comm.clock.phase("build"):
            share = with_implied_rows(instance.share)
        self._implied = self.comm.any(share.blocks != instance.share.blocks)
        rough = replace(instance, share=share, tolerances=replace(self.tolerances, gap=RELAXATION_GAP))
        self._relaxation = ContinuousSearch(rough, groups, warm_up, proof_groups=GROUPS)
        self._default_groups = groups is None
        self._first = first = self._relaxation.first
        self._box = np.ceil(first.lower[first.integer] - 1e-9), np.floor(first.upper[first.integer] + 1e-9)
        self._set_up(self._relaxation.groups)
        #: What is proven apart from the tree.
        self._bound, self._branching = -math.inf, False

    def _set_up(self, groups: int) -> None:
        centre = np.zeros(len(self._first.cost)).clip(self._first.lower, self._first.upper)
        self._separation = Separation(self.instance, self._relaxation.recourse, groups, centre)
        self._search = BranchAndCut(self.instance, self._separation)
        self._tree = self._search.tree

    def steps(self) -> Iterator[Progress]:
        try:
            if self._branching or self._relaxation.planes is not None:
                yield self._progress("resumed")
            else:
                yield from self._first_decisions()
            yield from () if self._branching else self._relax()
            yield from self._branch()
        except OutOfTime:
            yield replace(self._progress(), status=Status.LIMIT)
        if (last := self._progress()).bound == math.inf:
            yield Progress(status=Status.INFEASIBLE, note="No integer decision is feasible in every scenario.")
        elif (column := self._search.endless) is not None:
            name = self.instance.share.node(0)[0].columns[column]
            note = f"The search would not end: the integer {name!r} can be branched on for ever. Give it finite bounds."
            yield replace(last, status=Status.LIMIT, note=note)
        else:
            yield replace(last, status=Status.LIMIT, note=STALLED)

    def _progress(self, note: str = "") -> Progress:
        cost, bound = self._tree.cost, max(self._bound, self._tree.bound if self._branching else -math.inf)
        return Progress(cost, min(bound, cost), note=note or f"{self._search.nodes:,} nodes")

    @property
    def _gap(self) -> float:
        progress = self._progress()
        return self.tolerances.relative_gap(progress.objective, progress.bound)

    def _first_decisions(self) -> Iterator[Progress]:
        """Round the starting point, sort the scenarios by their costs there, and dive on their means."""
        separation, recourse, start = self._separation, self._relaxation.recourse, self._relaxation.start
        if start is None or (rounded := rounding(separation, start, self.context)) is None:
            return
        x, found = rounded
        recourse.sort(found.cuts, x)
        separation.master.add(recourse.coarsened(found.cuts, separation.master.groups))
        separation.centre_on(x)
        self._search.offer(x, self._first.value(x) + found.value)
        yield self._progress("rounding")
        if self._search.exact is None and (floors := separation.floors(GUIDING_FLOORS)) is not None:
            separation.reload(floors)
            yield from self._dive(passes=False)

    def _dive(self, passes: bool) -> Iterator[Progress]:
        for _ in dive(self._separation, *self._box, self._tree.cutoff, self._search.settle, passes):
            yield self._progress("diving")

    def _relax(self) -> Iterator[Progress]:
        """By the bundle method until its steps take longer than the scenarios, and from there by in-out separation."""
        relaxation, separation = self._relaxation, self._separation
        progress, before = Progress(), self.comm.clock.seconds.copy()
        for progress in relaxation.steps():
            if progress.status is Status.UNBOUNDED:
                yield from self.instance.unbounded_if_feasible(progress)
            elif progress.status is Status.INFEASIBLE:
                yield progress
            self._bound = max(self._bound, progress.bound)
            if progress.status is None:
                yield self._progress("relaxation")
            if math.isfinite(progress.objective - progress.bound) and self._bundle_is_slow(before):
                break
        planes = relaxation.planes
        assert planes is not None
        separation.adopt(planes.master.pool.cuts)
        separation.centre_on(planes.region.centre)
        if planes.bundle is not None:
            separation.remember(planes.bundle.cuts)
        self._tree.push(Box(self._bound, *self._box))
        self._begin_branching()
        for bound in separation.in_out(progress.objective, relaxation.tolerances.met):
            self._bound = max(self._bound, bound)
            yield self._progress("relaxation")
        if self._search.exact is None and self._gap > NEAR:
            yield from self._dive(self._search.separating)

    def _bundle_is_slow(self, before: Mapping[str, float]) -> bool:
        """Collectively, whether the master has taken longer than the subproblems since the clock read ``before``."""
        master, subproblems = (self.comm.clock.seconds[phase] - before[phase] for phase in ("master", "subproblems"))
        return self.comm.any(self.comm.rank == 0 and self._separation.timed and master > subproblems)

    def _begin_branching(self) -> None:
        """Lifting would hold the duals of implied bounds as they are, and so gain less than a step to the core."""
        first, separation, self._branching = self._first, self._separation, True
        binary = first.integer & (first.lower > -1) & (first.upper < 2)
        separation.lifted = not self._implied and separation.recourse.assume_binary(binary)
        # Lifted cuts at whole points do better. And a weak relaxation of integer recourse is not worth solving well.
        self._search.fractional = self._implied or not (separation.lifted or self._search.exact)
        floors = separation.floors(1) if self.instance.share.tree.scenario_count >= FLOORED_SCENARIOS else None
        separation.reload(floors if floors is not None and floors.proven else None)

    def _branch(self) -> Iterator[Progress]:
        search, separation, tree, budget = (
            self._search,
            self._separation,
            self._tree,
            _Budget(seconds=float(self._gap <= NEAR)),
        )
        neighbourhoods = Neighbourhoods(search, self.context)
        lagrangian = LagrangianCuts(separation.recourse, self.context)
        began, look, reported = monotonic(), FIRST_LOOK, (separation.passes + search.turns, search.nodes)
        chosen: Point | None = None
        while tree and search.endless is None and self._bound < math.inf:
            separation.check_time()
            # Bounds alone would leave a good incumbent to the very end, so now and then the best point goes first.
            if chosen is None and reported[0] >= look and (chosen := search.best_point()) is not None:
                look = 10 * reported[0]
            now, before = monotonic(), self._progress()
            needs_cuts = self._gap > WIDE_GAP and search.points >= FIRST_POINTS
            rival = search.turn_seconds * needs_cuts if search.exact else now - began - budget.seconds
            due = self.comm.any(separation.timed and budget.due(rival))
            if chosen is not None:
                tree.remove(chosen)
                tree.push(*(left := tree.visit(chosen)))
                chosen = chosen if left and not chosen.swept else None
            elif not due:
                tree.dive(SEPARATING_DIVE if search.separating else REPORT_EVERY)
                separation.review_floors()
            elif search.exact is None:
                self._bound = max(self._bound, neighbourhoods.search(before.bound))
                budget.record(monotonic() - now, _closed(before, self._progress()) > NEIGHBOURHOOD_SUCCESS)
            else:
                closed = self._strengthen(lagrangian)
                budget.record(monotonic() - now, closed > CUTS_SUCCESS)
            work = separation.passes + search.turns, search.nodes
            if due or work[0] > reported[0] or work[1] >= reported[1] + REPORT_EVERY or tree.settled(tree.lowest_open):
                reported = work
                yield self._progress()
        if search.endless is not None and search.exact is None:  # an integer solver's own cuts may yet settle it
            self._bound = max(self._bound, neighbourhoods.search(self._progress().bound, whole=True))

    def _strengthen(self, lagrangian: LagrangianCuts) -> float:
        """A round of Lagrangian cuts at the master's optimum. Returns the part of its gap that they close there."""
        separation = self._separation
        while (proposal := separation.solve()).outcome is Outcome.OPTIMAL and not self._tree.settled(proposal.value):
            gap = min(self._tree.cost - proposal.value, self.tolerances.size(proposal.value))
            if not separation.recall(proposal, gap / 100):
                separation.remember(cuts := lagrangian.cuts(proposal.x, gap / 100))
                return separation.add(cuts, proposal, 0.0) / gap
        return 0.0

    def solution(self) -> Solution:
        if (point := self._tree.incumbent) is None:
            return Solution()
        root = Decisions.at_root(self.instance.share, point.x)
        found = Decisions.collected(root.tree, point.leaves(), self.comm)
        return Solution(Decisions(root.tree, root.groups + found.groups), details={"nodes": self._search.nodes})

    def workings(self) -> tuple[Sequence[Subproblems], Sequence[NodeValues]]:
        return self._relaxation.recourse.subproblems, ()

    def save(self) -> State:
        tree, separation = self._tree, self._separation
        known = {
            "incumbent": np.zeros(0) if tree.incumbent is None else tree.incumbent.x,
            "known": np.array([tree.cost, self._bound]),
            "order": separation.recourse.order,
        }
        if not self._branching:
            return {**self._relaxation.save(), **known}
        nodes = [np.concatenate(([node.bound], node.lower, node.upper)) for node in tree if isinstance(node, Box)]
        points = [np.append(node.bound, node.x) for node in tree if isinstance(node, Point)]
        return known | {
            "centre": separation.centre,
            "tree_cuts": separation.master.pool.cuts.packed(),
            "root_cuts": separation.root_cuts.packed(),
            "nodes": np.array(nodes).reshape(len(nodes), 1 + 2 * len(separation.whole)),
            "points": np.array(points).reshape(len(points), 1 + len(self._first.cost)),
            "tree": np.array([tree.cost, tree.floor, self._search.nodes, separation.master.groups]),
        }

    def restore(self, state: State) -> None:
        relaxation = self._relaxation
        if "tree" in state and "known" not in state:
            state = migrated(state, self.instance.share.tree.scenario_count, self._default_groups)
        relaxation.restore(state)
        if len(order := state.get("order", relaxation.recourse.order)) != relaxation.recourse.groups:
            relaxation.recourse = Recourse(relaxation.recourse.share, self.comm, len(order))
        relaxation.recourse.order = order
        self._set_up(int(state["tree"][3]) if "tree" in state else relaxation.groups)
        cost, self._bound = state.get("known", np.array([math.inf, -math.inf])).tolist()
        if cost < math.inf:
            self._tree.offer(Point(state["incumbent"], cost, cost), cost)
        if "tree" not in state:
            return
        separation, tree = self._separation, self._tree
        tree.floor, self._search.nodes = float(state["tree"][1]), int(state["tree"][2])
        separation.centre_on(state.get("centre", separation.centre))
        separation.master.add(Cuts.unpacked(state["tree_cuts"]))
        separation.root_cuts = Cuts.unpacked(state["root_cuts"])
        tree.push(*(Box(float(row[0]), *row[1:].reshape(2, len(separation.whole))) for row in state["nodes"]))
        tree.push(*(Point(row[1:], float(row[0])) for row in state["points"]))
        self._begin_branching()


def _closed(before: Progress, after: Progress) -> float:
    """The part of the gap that has gone."""
    gaps = before.objective - before.bound, after.objective - after.bound
    return 1 - gaps[1] / gaps[0] if 0 < gaps[0] < math.inf else float(after.objective < before.objective)
