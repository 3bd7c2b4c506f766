"""A discrete chance constraint as mixed-integer rows, without big-M.

    lhs_i x >= v_i0 + sum_j (v_ij - v_i,j-1) d_ij,    1 >= d_i1 >= d_i2 >= ... >= 0,    d binary

has the values of component i from its own p-quantile up. The grid adds the rows that say F(z) >= p. For scenarios
this is the extended formulation of Luedtke, Ahmed and Nemhauser (Mathematical Programming 122, 2010), whose
relaxation is as strong as all the star inequalities.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ....engine.model import Floats, Ints, Program, beside
from ....engine.run.method import Context
from ....engine.solvers import Outcome, Solver, solver_for
from ..grid import Grid, Window
from ..linear import STRICT, Design, Linear


class Found(NamedTuple):
    outcome: Outcome
    bound: float
    design: Design = Design()
    choice: Ints | None = None


class ExtendedFormulation:
    """The model ``linear`` with its left-hand sides covering a choice within ``window``."""

    def __init__(self, linear: Linear, grid: Grid, window: Window) -> None:
        self._linear, self._grid, self._window = linear, grid, window
        self._rows, self._positions = rows, positions = window.steps()
        self._cover = cover = grid.cover(window)
        steps, added = np.arange(len(rows)), len(cover.gain)
        rises = grid.values[rows, positions] - grid.values[rows, positions - 1]
        rise = csr_array((rises, (rows, steps)), shape=(len(grid.rows), added))
        later = np.flatnonzero(rows[1:] == rows[:-1])
        entries = np.repeat([1.0, -1.0], len(later)), (np.tile(np.arange(len(later)), 2), np.append(later, later + 1))
        own = csr_array(vstack([csr_array(entries, shape=(len(later), added)), cover.links]))
        # Either kind of variable being whole makes the other so; the fewer, the smaller the tree.
        self._by_steps = not 0 < added - len(rows) < len(rows)
        whole = (np.arange(added) < len(rows)) == self._by_steps
        program = linear.program.with_columns(np.zeros(added), 0.0, 1.0, whole)
        program = program.with_rows(beside(linear.lhs, -rise), grid.point(window.low) - linear.constant)
        self._program = program.with_rows(self._padded(own), 0.0)

    def program(self) -> Program:
        """The whole mixed-integer program."""
        gain, needed = self._cover.gain, self._cover.needed
        scale = 1e3 / max(float(gain.max(initial=0.0)), 1e-30)  # so that a solver's tolerance hardly changes the level
        return self._program.with_rows(self._padded(csr_array(scale * gain[None])), scale * needed)

    def solve(self, gap: float, context: Context, start: Design | None = None, **settings: Any) -> Found:
        """Minimise the cost, from ``start`` if that covers a choice here. ``settings`` are the solver's."""
        if not self._grid.holds(self._window.high):
            return Found(Outcome.INFEASIBLE, math.inf)
        solver = _solver(self.program(), context, gap=gap, **settings)
        if start is not None and start.exists:
            choice = np.minimum(self._grid.floor(self._linear.sides(start.values)), self._window.high)
            if self._window.contains(choice) and self._grid.holds(choice):
                solver.suggest(np.append(start.values, self._variables(choice)))
        while True:
            found = self._run(solver, context.remaining())
            if found.choice is None:
                return found
            if self._grid.holds(found.choice):
                return found._replace(design=self._polished(found.design, found.choice))
            if found.outcome is Outcome.LIMIT:
                return Found(found.outcome, found.bound)
            # Short of the level by less than the solver's tolerance: ask for one more step or scenario.
            unused = (1 - self._variables(found.choice)) * self._program.integer[self._linear.width :]
            solver.add_rows(self._padded(csr_array(unused[None])), np.ones(1), np.array([np.inf]))

    def most_reliable(self, seconds: float, context: Context) -> Found:
        """Maximise F in place of minimising the cost."""
        gain = self._cover.gain / max(float(self._cover.gain.max(initial=0.0)), 1e-30)
        program = replace(self._program, cost=np.append(np.zeros(self._linear.width), -1e3 * gain), offset=0.0)
        return self._run(_solver(program, context, gap=1e-10), min(seconds, context.remaining()))

    def _polished(self, design: Design, choice: Ints) -> Design:
        """With the continuous part solved again: a step that is off by the tolerance can leave a design short."""
        program = self._linear.covering(self._grid.point(choice))
        solver = solver_for(program.fixed(program.integer, design.values).relaxed())
        return self._linear.design(solver.values()) if solver.solve() is Outcome.OPTIMAL else design

    def _run(self, solver: Solver, seconds: float) -> Found:
        outcome = solver.solve(seconds)
        if not math.isfinite(solver.objective()):
            return Found(outcome, solver.bound())
        values = solver.values()
        taken = values[self._linear.width :] > 0.5
        if not self._by_steps:  # only the steps that the covered scenarios need are sure to be whole
            links = self._cover.links
            wanted = links[:, len(self._rows) :] @ taken[len(self._rows) :] < 0
            taken = links.T @ wanted.astype(np.float64) > 0
        choice, taken = self._window.low.copy(), taken[: len(self._rows)]
        np.maximum.at(choice, self._rows[taken], self._positions[taken])
        return Found(outcome, solver.bound(), self._linear.design(values), choice)

    def _variables(self, choice: Ints) -> Floats:
        """The formulation's own variables at a choice, with all that follow the steps as high as the links allow."""
        values = np.ones(len(self._cover.gain))
        values[: len(self._rows)] = self._positions <= choice[self._rows]
        broken = (self._cover.links @ values < 0).astype(np.float64)
        values[self._cover.links.T @ broken < 0] = 0.0
        return values

    def _padded(self, matrix: csr_array) -> csr_array:
        return beside(csr_array((matrix.shape[0], self._linear.width)), matrix)


def _solver(program: Program, context: Context, **settings: Any) -> Solver:
    label = "the mixed-integer form of the chance constraint"
    return solver_for(program, lambda: label, integrality=STRICT, interrupt=context.expired, **settings)
