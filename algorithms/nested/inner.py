"""One warm solver for the nodes of a block that have children. It holds the cuts of one future at a time."""

import math
from dataclasses import replace
from functools import partial
from time import perf_counter

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from ...engine.arrays import Floats, Ints
from ...engine.errors import SolverError
from ...engine.model.block import Block
from ...engine.model.program import Program
from ...engine.model.tree import Tree
from ...engine.solvers import Outcome, Solver, solver_for
from ..lshaped import feasibility
from ..lshaped.cuts import FEASIBILITY, Cuts
from ..lshaped.leaves import Leaves
from ..lshaped.master import add_cuts, master_solver
from ..responses import node_costs
from .control import Control, boxes, no_box
from .future import Future
from .visits import Visits

_WARM = {"presolve": False, "warm": True}


class InnerSolver:
    """``state`` and ``onward`` are the positions in the path vector that a node inherits and that it hands on.

    What it hands on without deciding it gets a copy, a free column with a row that fixes it, so that cuts involve the
    node's own columns only. The recourse columns follow the copies.
    """

    def __init__(self, block: Block, state: Ints, onward: Ints, groups: int, tree: Tree) -> None:
        template, self._tree, self._groups = block.template, tree, groups
        self._leaves = Leaves(block, state)
        self._carried = np.searchsorted(state, onward[onward < template.inherited])
        self._decided = onward[onward >= template.inherited] - template.inherited
        copies = np.arange(len(self._carried))
        self._program = _with_copies(self._leaves.relaxed(), len(copies))
        self._columns = np.append(template.width + copies, self._decided)
        self._rows = np.append(self._leaves.rows, template.height + copies)
        self._width, self._height = len(self._program.cost), len(self._program.row_lower)
        self._kind = 0
        self._solver = master_solver(self._program, groups, self._label, **_WARM)
        self._future: Future | None = None
        self._free = np.zeros(groups, dtype=bool)
        self._elastic: Solver | None = None
        self._walls: tuple[Future | None, int] = None, 0

    def _label(self) -> str:
        return self._tree.describe(int(self._leaves.block.nodes[self._kind]))

    def points(self, visits: Visits) -> Floats:
        """The state that each visit hands on."""
        return np.hstack((visits.states[:, self._carried], visits.decisions[:, self._decided]))

    def solve(self, visits: Visits, batches: list[tuple[Future, Ints]], control: Control) -> None:
        """Solve some of the visits, given by their futures."""
        which = np.concatenate([batch for _, batch in batches])
        kinds, states = visits.kinds[which], visits.states[which]
        block = self._leaves.block.take(kinds)
        lower, upper = (np.hstack((side, states[:, self._carried])) for side in self._leaves.sides(kinds, states))
        floor, ceiling = block.at(block.template.layout.lower), block.at(block.template.layout.upper)
        values, duals = np.zeros((len(which), self._width + self._groups)), np.zeros(lower.shape)
        bounds, boxed = np.full(len(which), np.nan), np.zeros(len(which), dtype=bool)
        known = np.zeros((len(which), self._groups), dtype=bool)
        walls: dict[int, Cuts] = {}
        solver, i = self._solver, 0
        for future, batch in batches:
            self._hold(future, control.patience)
            known[i : i + len(batch)], proven = self._free, future.has_cut.all()
            for visit in batch.tolist():
                control.check()
                began, self._kind = perf_counter(), int(kinds[i])
                self._leaves.load(solver, self._kind, width=self._width + self._groups)
                solver.set_row_bounds(self._rows, lower[i], upper[i])
                if (outcome := solver.solve()) is Outcome.INFEASIBLE:
                    outcome, wall = self._excuse(future, (lower[i], upper[i]), states[i])
                    if wall is not None:
                        walls[i] = wall
                if outcome is Outcome.OPTIMAL:
                    values[i], duals[i] = solver.values(), solver.row_duals()[self._rows]
                    bounds[i] = solver.bound() if proven else math.nan
                elif outcome is Outcome.UNBOUNDED:
                    values[i], boxed[i] = self._within_box(floor[i], ceiling[i], control.radius), True
                visits.seconds[visit] += perf_counter() - began
                i += 1

        # A decision just outside its bounds, by the solver's tolerance, could make the next stage infeasible.
        visits.decisions[which] = decisions = values[:, : block.template.width].clip(floor, ceiling)
        visits.recourse[which] = np.where(known, values[:, self._width :] / self._groups, -np.inf)
        visits.costs[which], visits.boxed[which] = node_costs(block, decisions), boxed
        visits.slopes[which] = slopes = self._slopes(kinds, duals)
        visits.constants[which] = bounds + self._leaves.offsets(kinds) - (slopes * states).sum(axis=1)
        for i, wall in walls.items():
            visit = which[i]
            visits.costs[visit], visits.constants[visit], visits.slopes[visit] = np.inf, wall.constants[0], wall.slopes

    def _slopes(self, kinds: Ints, duals: Floats) -> Floats:
        linking = len(self._leaves.rows)
        slopes = self._leaves.slopes(kinds, duals[:, :linking])
        slopes[:, self._carried] += duals[:, linking:]
        return slopes

    def _hold(self, future: Future, patience: float) -> None:
        """Give the solver this future's cuts, less those that have long been idle, and its last basis."""
        solver, held = self._solver, self._future
        simplex = solver if solver.can.bases else None
        free = np.append(future.has_cut, np.zeros(self._groups - future.groups, dtype=bool))
        if (free != self._free).any():
            reach, self._free = np.where(free, np.inf, 0.0), free
            solver.set_bounds(self._width + np.arange(self._groups), -reach, reach)
        if future is not held:
            if held is not None and simplex is not None:
                held.basis = simplex.basis()
            if held is not None and held.known:
                solver.delete_rows(self._height + np.arange(held.known))
            self._append(future.cuts.take(np.arange(future.known)))
            if future.basis is not None and simplex is not None:
                simplex.set_basis(future.basis)
            self._future = future
        self._append(future.cuts.take(np.arange(future.known, future.cuts.size)))
        if (stale := future.idle > patience).sum() > 2 * future.groups:
            solver.delete_rows(self._height + np.flatnonzero(stale))
            future.keep(~stale)
        future.known = future.cuts.size

    def _append(self, cuts: Cuts) -> None:
        if cuts.size:
            add_cuts(self._solver, cuts, self._columns, self._width, self._groups)

    def _excuse(self, future: Future, sides: tuple[Floats, Floats], state: Floats) -> tuple[Outcome, Cuts | None]:
        if self._elastic is None:
            self._elastic = solver_for(feasibility.elastic(self._program, self._rows), **_WARM)
            self._elastic.label = self._label
        walls = future.cuts.take(future.cuts.groups == FEASIBILITY)
        if self._walls != (future, walls.size):
            self._elastic.delete_rows(self._height + np.arange(self._walls[1]))
            add_cuts(self._elastic, walls, self._columns, self._width, 2 * len(self._rows))
            self._walls = future, walls.size
            # The children see the state and not its copy, so a copy's error counts as much as their rows make of it.
            prices = np.abs(walls.slopes[:, : len(self._carried)]).max(axis=0, initial=1.0)
            prices = np.tile(np.append(np.ones(len(self._leaves.rows)), prices), 2)
            self._elastic.set_costs(self._width + np.arange(len(prices)), prices)
        self._leaves.load(self._elastic, self._kind, costs=False)
        # The rows that are not elastic must be judged by the same tolerance in both solvers.
        simplex = self._solver if self._solver.can.bases else None
        if simplex is not None:
            simplex.configure(feasibility=1e-7)
        slopes_of = partial(self._slopes, np.array([self._kind]))
        verdict = feasibility.excuse(self._solver, self._elastic, self._rows, sides, state, slopes_of)
        if simplex is not None:
            simplex.configure(feasibility=1e-9)
        return verdict

    def _within_box(self, lower: Floats, upper: Floats, radius: float) -> Floats:
        """The optimum of a node that its cuts leave unbounded, within a box. The cuts made there will be steeper."""
        columns = np.arange(len(lower))
        for box in boxes(self._program, lower, upper, radius):
            self._solver.set_bounds(columns, *box)
            if self._solver.solve() is Outcome.OPTIMAL:
                values = self._solver.values()
                self._solver.set_bounds(columns, lower, upper)
                return values
        raise SolverError(no_box(self._label()))


def _with_copies(program: Program, count: int) -> Program:
    zeros = np.zeros(count)
    return replace(
        program,
        cost=np.append(program.cost, zeros),
        lower=np.append(program.lower, zeros - np.inf),
        upper=np.append(program.upper, zeros + np.inf),
        matrix=csr_array(block_diag([program.matrix, eye_array(count)])),
        row_lower=np.append(program.row_lower, zeros),
        row_upper=np.append(program.row_upper, zeros),
        integer=np.zeros(0, dtype=bool),
        hessian=None
        if program.hessian is None
        else csr_array(block_diag([program.hessian, csr_array((count, count))])),
    )
