"""The deterministic part of a chance-constrained problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from ...engine.decomposition.programs import deterministic
from ...engine.model import Floats, Program, Share, beside
from ...engine.run.method import Context
from ...engine.solvers import Outcome, Solver, solver_for

#: Integer solves hold their rows as closely as linear ones do.
STRICT = 1e-7


class Design(NamedTuple):
    """A decision that satisfies the constraint and its cost; by default, none."""

    cost: float = math.inf
    values: Floats = np.zeros(0)

    @property
    def exists(self) -> bool:
        return self.cost < math.inf


@dataclass(frozen=True, eq=False)
class Linear:
    """A minimisation, and the left-hand sides ``lhs x + constant``. ``columns`` has those that results name."""

    program: Program
    lhs: csr_array
    constant: Floats
    columns: Mapping[str, int] = field(default_factory=dict)
    maximize: bool = False
    rows: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        return len(self.program.cost)

    @property
    def height(self) -> int:
        return len(self.program.row_lower)

    @property
    def integer(self) -> bool:
        return bool(self.program.integer.any())

    def sides(self, values: Floats) -> Floats:
        return np.asarray(self.lhs @ values + self.constant)

    def design(self, values: Floats) -> Design:
        """From a solution whose first columns are these."""
        values = values[: self.width] + 0.0  # never -0.0
        return Design(self.program.value(values), values)

    def solved(self, solver: Solver) -> Design:
        """From the last solution of a solver whose first columns are these, if it has one."""
        return self.design(solver.values()) if math.isfinite(solver.objective()) else Design()

    def relaxed(self) -> "Linear":
        return replace(self, program=self.program.relaxed())

    def covering(self, point: Floats) -> Program:
        """The program with the rows ``lhs x + constant >= point`` after its own."""
        return self.program.with_rows(self.lhs, point - self.constant)

    def lifted(self, least: Floats | float, greatest: Floats | None = None) -> Program:
        """The program with a further column, of at least ``least``, that each left-hand side covers.

        Nothing is gained beyond ``greatest``. Where that is not known, a side may also be too large, so it is equal.
        """
        count, side = len(self.constant), -self.constant
        program = self.program.with_columns(np.zeros(count), least, np.inf if greatest is None else greatest)
        rows = beside(self.lhs, -csr_array(eye_array(count)))
        return program.with_rows(rows, side, side if greatest is None else np.inf)

    def as_share(self, greatest: Floats | None) -> tuple[Share, list[str]]:
        """The ``lifted`` program as a share, and the names of its further columns."""
        program = self.lifted(-np.inf, greatest)
        sides = [f"lhs {row + 1}" for row in range(len(self.constant))]
        columns = [*self.columns, *map(str, range(len(self.columns), self.width)), *sides]
        return deterministic(program, columns, [*(self.rows or map(str, range(self.height))), *sides]), sides

    def rescaled(self, scaled: Program) -> "Linear":
        """With the numbers of its ``lifted`` program after scaling. The left-hand sides keep the units of xi."""
        own, rows, matrix = slice(self.width), slice(self.height), scaled.matrix
        columns = scaled.cost[own], scaled.lower[own], scaled.upper[own]
        sides = scaled.row_lower[rows], scaled.row_upper[rows]
        program = Program(*columns, matrix[rows, own], *sides, self.program.integer, offset=scaled.offset)
        units = -1 / matrix[self.height :, self.width :].diagonal()
        lhs = csr_array(diags_array(units) @ matrix[self.height :, own])
        return replace(self, program=program, lhs=lhs, constant=-units * scaled.row_lower[self.height :])

    def feasible(self, context: Context) -> bool:
        """False if the program is shown to have no solution."""
        return solver_for(self.program.costless()).solve(context.remaining()) is not Outcome.INFEASIBLE

    def side_ranges(self) -> tuple[Floats, Floats]:
        """The least and the greatest value of each left-hand side, if the program is feasible."""
        solver, ends = solver_for(self.program.costless()), np.empty((2, len(self.constant)))
        for row in range(len(self.constant)):
            for end, sign in enumerate((1.0, -1.0)):
                solver.set_costs(np.arange(self.width), sign * self.lhs[[row]].toarray()[0])
                solver.solve()
                ends[end, row] = sign * solver.objective() + self.constant[row]
        return ends[0], ends[1]

    def identity(self) -> object:
        return vars(self.program), self.lhs, self.constant, self.columns, self.maximize


class Covering:
    """The cheapest decision whose left-hand sides cover a given point, for one point after another."""

    def __init__(self, linear: Linear, gap: float, context: Context) -> None:
        self._linear, self._context = linear, context
        self._rows = linear.height + np.arange(len(linear.constant))
        interrupt = context.expired if linear.integer else None
        program, label = linear.covering(linear.constant), lambda: "the model at one right-hand side"
        self.solver = solver_for(program, label, gap=gap, integrality=STRICT, interrupt=interrupt)

    def solve(self, point: Floats) -> tuple[Outcome, Design]:
        self.solver.set_row_bounds(self._rows, point - self._linear.constant, np.full(len(point), np.inf))
        outcome = self.solver.solve(self._context.remaining())
        return outcome, self._linear.solved(self.solver)
