"""One run of nested decomposition: the master above, and passes through each rank's subtrees below."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Floats, Ints, offsets
from ...engine.decomposition.cuts import Cuts
from ...engine.decomposition.master import Proposal
from ...engine.decomposition.search import INFEASIBLE, UNBOUNDED, Instance, ScenarioSearch
from ...engine.decomposition.stabilisation import widening_boxes
from ...engine.decomposition.subproblem import Subproblems
from ...engine.model import Decisions, NodeValues, Status, saved_values
from ...engine.parallel.balance import rebalance
from ...engine.parallel.clock import OutOfTime
from ...engine.run.method import STALLED, Progress, Solution, State
from ...engine.solvers import Outcome
from .inner import GROUPS
from .subtrees import Edges, Subtrees
from .top import Top, master_stages, partition, stage_states
from .visits import Control, Leaves

#: Subtrees of at most this many coefficients are merged into one program.
MERGE_LIMIT = 30_000
#: A pass starts this far from the master's optimum towards the incumbent, which damps the swings of the first stage
#: (the in-out rule of Ben-Ameur and Neto, 2007).
DAMPING = 0.6
#: A pass that gains this part of what the cuts promised shows them to be good, and the damping falls by this factor.
GOOD_GAIN, LESS_DAMPING = 0.5, 0.1
#: Cuts are dropped after lying idle for this many solves of their node.
PATIENCE = 20
#: Passes in which neither bound moves and no feasibility cut is found, after which the run is given up.
STALL = 200
MAX_RADIUS = 1e14
#: What moving subtrees between ranks must save in a pass or few.
LEAST_SECONDS = 0.25


class _Pass(NamedTuple):
    """What a pass came to, over all ranks."""

    #: Of the decisions on the way down: infinite if a node was infeasible.
    cost: float
    #: The numbers of new cuts in the master and in the subtrees.
    above: int
    below: int
    #: Whether a node needed a box.
    boxed: bool
    #: Whether any of the new cuts is a feasibility cut.
    cut_off: bool


class NestedSearch(ScenarioSearch):
    def __init__(self, instance: Instance, merge: bool) -> None:
        super().__init__(instance)
        share, context = instance.share, instance.context
        self._share, self._merge = share, merge
        self._control = Control(context.expired)
        self._objective, self._bound = math.inf, -math.inf
        #: The incumbent: the master's columns and a pass down from them, until those are turned into node values.
        self._best: tuple[Floats, list[Edges]] | None = None
        self._values: list[NodeValues] = []
        self._leaves: list[NodeValues] = []
        self._centre: Floats | None = None
        #: The last node that was found infeasible or unbounded.
        self._failed = 0
        with context.comm.clock.phase("build"):
            self._states = stage_states(share, context.comm)
            sizes = np.add(instance.structure.entries, instance.structure.columns)
            first = master_stages(share.tree, sizes, MERGE_LIMIT * merge)
            self._tops, self._member, owner = partition(share.tree, context.comm.size, first)
            self._top = Top(share, self._tops, self._states, sizes, context)
            self._deal(owner)

    def _deal(self, owner: Ints) -> None:
        """Give each subtree to its rank."""
        comm, ranks = self.comm, owner[self._member]
        if comm.any(bool((ranks[self._share.scenarios] != comm.rank).any())):
            self._share = self._share.redistribute(ranks, comm)
        self._units = np.flatnonzero((owner == comm.rank) & (self._tops > 0))
        tops = self._tops[self._units]
        self._subtrees = Subtrees(self._share, tops, self._states, self._top.width, MERGE_LIMIT * self._merge)
        self._seconds = np.zeros(len(self._units))

    def steps(self) -> Iterator[Progress]:
        control, passes, stalled, fineness, checked, damp = self._control, 0, 0, 1.0, False, False
        if math.isfinite(self._objective):
            yield Progress(self._objective, self._bound)
        proposal, damping = self._propose(), DAMPING
        while proposal is not None and stalled < STALL and fineness > 1e-6:
            before, x = (self._objective, self._bound), proposal.x
            if damped := damp and self._centre is not None:
                x = x + damping * (self._centre - x)
            control.tolerance = fineness * self._tolerance()
            control.patience = math.inf if stalled else PATIENCE
            if (done := self._pass(x, proposal)) is None:
                yield Progress(self._objective, self._bound)
                continue
            if done.cost == -math.inf:
                where = self._share.tree.describe(self._failed)
                yield replace(UNBOUNDED, note=f"From {where} on, the objective can be improved without limit.")
                return
            damping = _adapted(damping, *before, done.cost)
            passes, damp, idle = passes + 1, done.above > 0, not (done.above or done.below or damped)
            if done.boxed and control.radius < MAX_RADIUS and (idle or (passes % 8 == 0 and done.cost < math.inf)):
                control.radius *= 10
            elif idle:
                fineness /= 10
            if (proposal := self._propose()) is None:
                break
            if control.radius > 1 and self._objective < math.inf and self._bound == -math.inf and not checked:
                checked = True
                if self.instance.recedes():
                    yield UNBOUNDED
                    return
            stalled = stalled + 1 if before == (self._objective, self._bound) and not done.cut_off else 0
            if not stalled:
                self._top.master.drop_idle(3 * PATIENCE)
            yield Progress(self._objective, self._bound, note="feasibility cuts" if done.cost == math.inf else "")
            if passes > 1 and passes.bit_count() == 1:
                self._balance()
        if proposal is not None or self._objective < math.inf:
            yield Progress(self._objective, self._bound, Status.LIMIT, STALLED)
        else:
            last = f"; the last to reject one was {self._share.tree.describe(self._failed)}" * bool(self._failed)
            yield replace(INFEASIBLE, note=f"{INFEASIBLE.note[:-1]}{last}.")

    def _tolerance(self) -> float:
        """What each stage's cuts may fall short by, if the gap is still to close."""
        if math.isinf(self._objective):
            return 1e-9
        allowed = max(self.tolerances.gap / 2, 1e-11) * self.tolerances.size(self._objective)
        return allowed / self._share.tree.stage_count

    def _propose(self) -> Proposal | None:
        """The master's optimum, within a box if it has none; None if it is infeasible. Raises the bound."""
        master = self._top.master
        proposal, program = master.solve(), master.program
        if proposal.outcome is Outcome.INFEASIBLE:
            return None
        self._bound = max(self._bound, proposal.value)
        if proposal.outcome is Outcome.OPTIMAL:
            return proposal
        boxed = map(master.solve, widening_boxes(program, program.lower, program.upper, self._control.radius))
        return next(each for each in boxed if each.outcome is Outcome.OPTIMAL)._replace(outcome=Outcome.UNBOUNDED)

    def _pass(self, x: Floats, proposal: Proposal) -> _Pass | None:
        """Down from ``x``, and up again with cuts. The master takes those that cut off its proposal.

        None if time ran out.
        """
        comm, control, subtrees, top = self.comm, self._control, self._subtrees, self._top
        forward, gained, cost, failures = None, None, 0.0, [0, 0]
        boxed = proposal.outcome is Outcome.UNBOUNDED
        with comm.clock.phase("subproblems"), suppress(OutOfTime):
            forward, cost = subtrees.descend(top.inherited(x, self._units), control)
            failures, boxed = [subtrees.witness(math.inf), subtrees.witness(-math.inf)], boxed or subtrees.boxed
            gained = subtrees.ascend(forward, control).tolist()
        mine = [forward is None, gained is None, *failures, boxed or subtrees.boxed, cost, *(gained or (0, 0))]
        undecided, late, infeasible, unbounded, any_boxed, cost, below, cut_off = comm.sum(np.array(mine)).tolist()
        if undecided or forward is None:
            return None
        cost = math.inf if infeasible else -math.inf if unbounded else cost + top.master.program.value(x)
        if -math.inf < cost < self._objective:
            self._objective, self._best, self._centre = cost, (x, forward), x
        if late:
            return None
        if infeasible or unbounded:
            self._failed = int(comm.max(np.array(failures))[0 if infeasible else 1])
        if comm.size > 1:
            self._seconds += subtrees.seconds(forward)
        cuts, found = top.collect(
            x, self._units, subtrees.equivalence.mass[subtrees.tops], subtrees.reports(forward, 0)
        )
        cuts = cuts.take(comm.broadcast(top.master.lifts(cuts, proposal) > control.tolerance / top.master.groups))
        top.master.add(found, cuts)
        return _Pass(cost, cuts.size + found.size, int(below + cut_off), any_boxed > 0, cut_off + found.size > 0)

    def _balance(self) -> None:
        """Move subtrees, with their cuts, from slow ranks to fast ones. Their bases are lost."""
        comm = self.comm
        owner = rebalance(self._units, self._seconds, comm, least_seconds=LEAST_SECONDS)
        self._seconds[:] = 0
        if owner is not None:
            self._settle()
            known = self._known_cuts()
            with comm.clock.phase("build"):
                self._deal(owner)
                self._take_up(known)

    def _known_cuts(self) -> dict[int, Cuts]:
        """Collectively, for each future the longest list of cuts that a rank has."""
        parts = self.comm.collect([(key, future.cuts) for key, future in self._subtrees.futures()])
        return dict(sorted((pair for part in parts for pair in part), key=lambda pair: pair[1].size))

    def _take_up(self, known: dict[int, Cuts]) -> None:
        for key, future in self._subtrees.futures():
            if key in known:
                future.add(known[key])

    def _settle(self) -> None:
        """Turn the incumbent into values for this rank's nodes."""
        if self._best is not None:
            (x, forward), self._best = self._best, None
            self._values, self._leaves = self._subtrees.values(forward)
            if self.comm.rank == 0:
                self._values += self._top.values(x)

    def solution(self) -> Solution:
        if math.isinf(self._objective):
            return Solution()
        self._settle()
        return Solution(Decisions.collected(self._share.tree, self._values, self.comm))

    def workings(self) -> tuple[Sequence[Subproblems], Sequence[NodeValues]]:
        solvers = (solver for level in self._subtrees.levels for solver in level.solvers)
        return [solver.subproblems for solver in solvers if isinstance(solver, Leaves)], self._leaves

    def save(self) -> State:
        decisions, known = self.solution().nodes or Decisions(self._share.tree, ()), self._known_cuts()
        tables = [cuts.packed() for cuts in known.values()]
        return {
            "bounds": np.array([self._objective, self._bound]),
            "radius": np.array([self._control.radius]),
            "tops": self._tops,
            "groups": np.array([self._top.master.groups, GROUPS]),
            "master": self._top.master.pool.cuts.packed(),
            "futures": np.array(list(known), dtype=np.uint64),
            "cut_shapes": np.array([table.shape for table in tables], dtype=np.int64).reshape(-1, 2),
            "cuts": np.concatenate([np.zeros(0), *(table.ravel() for table in tables)]),
            **decisions.save(),
        }

    def restore(self, state: State) -> None:
        self._objective, self._bound = state["bounds"].tolist()
        self._control.radius = float(state["radius"][0])
        self._values = saved_values(state, self._share)
        if state["groups"][1] == GROUPS:
            shapes = state["cut_shapes"]
            tables = map(np.reshape, np.split(state["cuts"], offsets(shapes.prod(axis=1))[1:]), shapes)
            self._take_up(dict(zip(state["futures"].tolist(), map(Cuts.unpacked, tables), strict=True)))
        # Other ranks may split the tree at another stage. The master's cuts then come back from those below.
        if np.array_equal(state["tops"], self._tops) and state["groups"][0] == self._top.master.groups:
            self._top.master.add(Cuts.unpacked(state["master"]))


def _adapted(damping: float, objective: float, bound: float, cost: float) -> float:
    """The damping after a pass that began with this ``objective`` and ``bound``, and came to this ``cost``."""
    if not math.isfinite(objective - bound) or cost >= objective:
        return DAMPING
    return damping * LESS_DAMPING if objective - cost >= GOOD_GAIN * (1 - damping) * (objective - bound) else damping
