"""The nodes that have children: their cuts on what follows, and one warm solver that holds each set of cuts in turn."""

from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter

import numpy as np

from ...engine.arrays import Bools, Floats, Ints, group_of
from ...engine.decomposition.cuts import FEASIBILITY, CutPool, Cuts
from ...engine.decomposition.evaluation import chunks
from ...engine.decomposition.master import CutRows, master_settings
from ...engine.decomposition.stabilisation import widening_boxes
from ...engine.decomposition.subproblem import Subproblem
from ...engine.decomposition.tolerances import Tolerances
from ...engine.model import Block, Tree
from ...engine.solvers import Outcome, Solver, solver_for
from .equivalence import Equivalence
from .merging import Piece
from .visits import CHUNK, Control, Visits

#: The most cuts of an iteration at one point, each for a run of children.
GROUPS = 8
#: The most cuts that a group gains in one pass, from all the points at which its nodes were solved.
MOST_CUTS = 20
MOST_FEASIBILITY_CUTS = 50


class CostToGo(CutPool):
    """Shared by all nodes with the same future. Cuts are over the state that a node hands on."""

    def __init__(self, children: int, width: int) -> None:
        super().__init__(min(children, GROUPS), width)
        self.children = children

    def broken(self, points: Floats, recourse: Floats, tolerance: float) -> Bools:
        """Which of these solutions a cut now excludes. A feasibility cut is met if the next stage would accept it."""
        allowed = np.where(self.cuts.groups == FEASIBILITY, Tolerances.negligible / 2, tolerance / self.groups / 2)
        return np.asarray((self.excess(points, recourse) > allowed).any(axis=1))

    def learn(self, points: Floats, recourse: Floats, constants: Floats, slopes: Floats, tolerance: float) -> int:
        """Take the cuts that matter, and count them. ``constants[i, c]`` and ``slopes[i, c]`` are the weighted cut of
        child ``c`` at ``points[i]``; the constant is NaN if the child has none."""
        member = group_of(np.arange(self.children), self.children, self.groups)
        starts = np.searchsorted(member, np.arange(self.groups))
        constants, slopes = np.add.reduceat(constants, starts, axis=1), np.add.reduceat(slopes, starts, axis=1)
        heights = constants + np.einsum("igk,ik->ig", slopes, points)
        enough, model = tolerance / self.groups + 1e-12 * np.abs(heights), recourse.copy()
        chosen: list[tuple[Ints, Ints]] = []
        # Points of one future are often alike, so a cut is taken only if those before it leave it something to add.
        for _ in range(min(MOST_CUTS, len(points))):
            lift = np.where(heights - model > enough, heights - model, 0.0)
            if not len(groups := np.flatnonzero(lift.any(axis=0))):
                break
            best = lift[:, groups].argmax(axis=0)
            chosen.append((best, groups))
            model[:, groups] = np.maximum(model[:, groups], constants[best, groups] + points @ slopes[best, groups].T)
            model[best, groups] = np.inf
        if not chosen:
            return 0
        best, groups = np.concatenate(chosen, axis=1)
        self.add(Cuts(groups, constants[best, groups], slopes[best, groups]))
        return len(groups)

    def exclude(self, cuts: Cuts, points: Floats) -> int:
        """Take some of these feasibility cuts, each of which excludes its row of ``points``, and count them."""
        self.add(cuts := self.unheeded(cuts, points).strongest(points[0], MOST_FEASIBILITY_CUTS))
        return cuts.size


class Inner:
    """``block`` has one node of each kind in ``piece``. ``widths`` are those of its visits' solutions.

    What a node hands on without deciding it gets a copy, a free column with a row that fixes it, so that cuts involve
    the node's own columns only. The recourse columns follow the copies.
    """

    def __init__(
        self, piece: Piece, block: Block, states: Sequence[Ints], tree: Tree, equivalence: Equivalence
    ) -> None:
        template, stage = block.template, tree.stage[block.nodes[0]]
        state = states[stage][states[stage] < template.inherited]
        onward = states[stage + 1][states[stage + 1] < template.inherited + template.width]
        self.keys, first, self._future_of = np.unique(
            equivalence.future[block.nodes], return_index=True, return_inverse=True
        )
        self.futures = [CostToGo(count, len(onward)) for count in equivalence.child_count[block.nodes[first]].tolist()]
        groups = max(future.groups for future in self.futures)
        self.piece, self.block, self.state, self.widths = piece, block, state, (template.width, len(onward), groups)
        carried = onward[onward < template.inherited]
        self._carried = np.searchsorted(state, carried)
        self._decided = onward[onward >= template.inherited] - template.inherited
        settings = master_settings(template.split(block.numbers(0))[0])
        columns = np.append(template.width + np.arange(len(carried)), self._decided)
        kept = np.append(columns, template.width + len(carried) + np.arange(groups))
        extended = _extended(block, carried, groups)
        self._subproblem = Subproblem(extended, state, tree.describe, kept=kept, **settings, perturb=True)
        # The children see the state and not its copy, so the copy must be exact.
        self._subproblem.rigid = template.height + np.arange(len(carried))
        self._rows = CutRows(self._subproblem.solver, columns, groups)

    def _by_future(self, visits: Visits, which: Ints) -> list[tuple[CostToGo, Ints]]:
        labels = self._future_of[visits.kinds[which]]
        order = np.argsort(labels, kind="stable")
        distinct, starts = np.unique(labels[order], return_index=True)
        batches = np.split(which[order], starts[1:])
        return [(self.futures[label], batch) for label, batch in zip(distinct.tolist(), batches, strict=False)]

    def learn(self, visits: Visits, starts: Ints, weights: Floats, cuts: Cuts, tolerance: float) -> tuple[int, int]:
        """Take the children's ``cuts``, of which each feasible visit's begin at its entry in ``starts``, and count the
        new optimality cuts and feasibility cuts."""
        cuts, infeasible = cuts._replace(slopes=cuts.slopes[:, : self.widths[1]]), cuts.groups == FEASIBILITY
        constants, slopes = np.where(infeasible, np.nan, weights * cuts.constants), weights[:, None] * cuts.slopes
        optimality = feasibility = 0
        for future, batch in self._by_future(visits, np.flatnonzero(np.isfinite(visits.costs))):
            edges, points = starts[batch, None] + np.arange(future.children), visits.onward[batch]
            recourse = visits.recourse[batch, : future.groups]
            optimality += future.learn(points, recourse, constants[edges], slopes[edges], tolerance)
            if (rejecting := infeasible[edges]).any():
                feasibility += future.exclude(cuts.take(edges[rejecting]), points[rejecting.nonzero()[0]])
        return optimality, feasibility

    def solve(self, visits: Visits, control: Control) -> None:
        """Solve the visits that have no solution, or one that cuts have since excluded."""
        stale = np.isnan(visits.costs) | visits.boxed
        for future, batch in self._by_future(visits, np.flatnonzero(np.isfinite(visits.costs))):
            stale[batch] |= future.broken(visits.onward[batch], visits.recourse[batch], control.tolerance)
        left = np.flatnonzero(stale)
        for which in chunks(left[np.argsort(self._future_of[visits.kinds[left]], kind="stable")], CHUNK):
            self._solve(visits, which, control)

    def _solve(self, visits: Visits, which: Ints, control: Control) -> None:
        """``which`` is in the order of the futures."""
        coupling, groups = self._subproblem.coupling, self.widths[2]
        kinds, states = visits.kinds[which], visits.states[which]
        block, (lower, upper) = self.block.take(kinds), coupling.sides(kinds, states)
        values, duals = np.zeros((len(which), len(coupling.program.cost))), np.zeros(lower.shape)
        bounds, boxed = np.full(len(which), np.nan), np.zeros(len(which), dtype=bool)
        known, rejected, i = np.zeros((len(which), groups), dtype=bool), {}, 0
        for future, batch in self._by_future(visits, which):
            self._rows.hold(future)
            if (stale := future.stale(control.patience)).sum() > 2 * future.groups:
                self._rows.drop(future, stale)
            known[i : i + len(batch)], proven = self._rows.informed, future.has_cut.all()
            for visit in batch.tolist():
                control.check()
                began = perf_counter()
                outcome, solver, cut = self._subproblem.solve_node(int(kinds[i]), lower[i], upper[i], states[i])
                if outcome is Outcome.OPTIMAL:
                    values[i], duals[i] = solver.values(), solver.row_duals()[coupling.rows]
                    bounds[i] = solver.bound() if proven and solver.bound() > -np.inf else np.nan
                elif outcome is Outcome.UNBOUNDED:
                    values[i], boxed[i] = _within_box(solver, block.template.width, control.radius), True
                elif cut is not None:
                    rejected[visit] = cut
                visits.seconds[visit] += perf_counter() - began
                i += 1

        # A decision just outside its bounds, by the solver's tolerance, could make the next stage infeasible.
        at, own = block.template.layout, values[:, : block.template.width]
        visits.decisions[which] = own = own.clip(block.compact(at.lower), block.compact(at.upper))
        visits.onward[which] = np.hstack((states[:, self._carried], own[:, self._decided]))
        visits.recourse[which] = np.where(known, values[:, -groups:] / groups, -np.inf)
        visits.costs[which], visits.boxed[which] = block.costs(own), boxed
        visits.slopes[which] = slopes = coupling.slopes(kinds, duals)
        visits.constants[which] = bounds + coupling.offsets(kinds) - (slopes * states).sum(axis=1)
        for visit, cut in rejected.items():
            visits.costs[visit], visits.constants[visit], visits.slopes[visit] = np.inf, cut.constants[0], cut.slopes


def _within_box(solver: Solver, width: int, radius: float) -> Floats:
    """The optimum of a node that its cuts leave unbounded, within a box. The cuts made there will be steeper."""
    program, columns = solver.program(), np.arange(width)
    solver = solver_for(program, solver.label, **vars(solver.settings))
    lower, upper = program.lower[:width], program.upper[:width]
    for box in widening_boxes(program, lower, upper, radius):
        solver.set_bounds(columns, box.lower, box.upper)
        if solver.solve() is Outcome.OPTIMAL:
            break
    return solver.values()


def _extended(block: Block, carried: Ints, groups: int) -> Block:
    template, count = block.template, len(carried)
    copies = template.inherited + template.width + np.arange(count)
    shape = replace(
        template,
        columns=template.columns + ("copy",) * count + ("recourse",) * groups,
        rows=template.rows + ("copy",) * count,
        integer=np.zeros(template.width + count + groups, dtype=bool),
        entry_rows=np.append(template.entry_rows, np.repeat(template.height + np.arange(count), 2)),
        entry_columns=np.append(template.entry_columns, np.column_stack((carried, copies))),
    )
    cost, reach = (np.repeat([ends], [count, groups], axis=1) for ends in ([0.0, 1 / groups], [np.inf, 0.0]))
    sides, entries = np.zeros((1, count)), np.tile([[-1.0, 1.0]], count)
    return block.grown(shape, cost=cost, lower=-reach, upper=reach, row_lower=sides, row_upper=sides, matrix=entries)
