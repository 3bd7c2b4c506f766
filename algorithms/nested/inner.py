"""One warm solver for the nodes of a block that have children. It holds one cost-to-go function at a time."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from ...engine.arrays import Floats, Ints
from ...engine.decomposition.master import CutRows, master_settings
from ...engine.decomposition.stabilisation import widening_boxes
from ...engine.decomposition.subproblem import Subproblem
from ...engine.model.block import Block
from ...engine.model.tree import Tree
from ...engine.solvers import Outcome, Solver
from .cost_to_go import CostToGo
from .visits import Control, Visits


class InnerSolver:
    """``state`` and ``onward`` are the positions in the path vector that a node inherits and that it hands on.

    What it hands on without deciding it gets a copy, a free column with a row that fixes it, so that cuts involve the
    node's own columns only. The recourse columns follow the copies.
    """

    def __init__(self, block: Block, state: Ints, onward: Ints, groups: int, tree: Tree) -> None:
        template, self._block, self._groups = block.template, block, groups
        carried = onward[onward < template.inherited]
        self._carried = np.searchsorted(state, carried)
        self._decided = onward[onward >= template.inherited] - template.inherited
        settings = master_settings(template.split(block.numbers(0))[0])
        self._subproblem = Subproblem(_extended(block, carried, groups), state, tree.describe, **settings, perturb=True)
        # The children see the state and not its copy, so the copy must be exact.
        self._subproblem.rigid = template.height + np.arange(len(carried))
        columns = np.append(template.width + np.arange(len(carried)), self._decided)
        self._rows = CutRows(self._subproblem.solver, columns, groups)

    def points(self, visits: Visits) -> Floats:
        """The state that each visit hands on."""
        return np.hstack((visits.states[:, self._carried], visits.decisions[:, self._decided]))

    def solve(self, visits: Visits, batches: list[tuple[CostToGo, Ints]], control: Control) -> None:
        """Solve some of the visits, given by their cost-to-go functions."""
        which, coupling = np.concatenate([batch for _, batch in batches]), self._subproblem.coupling
        kinds, states = visits.kinds[which], visits.states[which]
        block, (lower, upper) = self._block.take(kinds), coupling.sides(kinds, states)
        values, duals = np.zeros((len(which), len(coupling.program.cost))), np.zeros(lower.shape)
        bounds, boxed = np.full(len(which), np.nan), np.zeros(len(which), dtype=bool)
        known, rejected, i = np.zeros((len(which), self._groups), dtype=bool), {}, 0
        for future, batch in batches:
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
        at = block.template.layout
        visits.decisions[which] = own = values[:, : block.template.width].clip(
            block.compact(at.lower), block.compact(at.upper)
        )
        visits.recourse[which] = np.where(known, values[:, -self._groups :] / self._groups, -np.inf)
        visits.costs[which], visits.boxed[which] = block.costs(own), boxed
        visits.slopes[which] = slopes = coupling.slopes(kinds, duals)
        visits.constants[which] = bounds + coupling.offsets(kinds) - (slopes * states).sum(axis=1)
        for visit, cut in rejected.items():
            visits.costs[visit], visits.constants[visit], visits.slopes[visit] = np.inf, cut.constants[0], cut.slopes


def _within_box(solver: Solver, width: int, radius: float) -> Floats:
    """The optimum of a node that its cuts leave unbounded, within a box. The cuts made there will be steeper."""
    program, columns = solver.program(), np.arange(width)
    lower, upper = program.lower[:width], program.upper[:width]
    for box in widening_boxes(program, lower, upper, radius):
        solver.set_bounds(columns, box.lower, box.upper)
        if solver.solve() is Outcome.OPTIMAL:
            break
    values = solver.values()
    solver.set_bounds(columns, lower, upper)
    return values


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
