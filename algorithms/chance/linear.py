"""The deterministic part of a chance-constrained problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from ...engine.arrays import Bools, Floats
from ...engine.model.program import Program
from ...engine.run.method import Context
from ...engine.solvers import Outcome, solver_for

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

    @classmethod
    def priced(cls, weights: Floats) -> "Linear":
        """Minimise ``weights`` times the left-hand sides, which are free."""
        free, none = np.full(len(weights), np.inf), np.zeros(0)
        program = Program(weights, -free, free, csr_array((0, len(weights))), none, none)
        return cls(program, csr_array(eye_array(len(weights))), np.zeros(len(weights)))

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
        values = values[: self.width]
        values = np.where(self.program.integer, values.round(), values) + 0.0
        return Design(self.program.value(values), values)

    def polished(self, design: Design, point: Floats) -> Design:
        """A MILP's design with its continuous part solved again: tolerances on whole numbers can leave it short."""
        program = self.relaxed().covering(point)
        whole = self.program.integer
        lower, upper = np.where(whole, design.values, program.lower), np.where(whole, design.values, program.upper)
        solver = solver_for(replace(program, lower=lower, upper=upper))
        return self.design(solver.values()) if solver.solve() is Outcome.OPTIMAL else design

    def named(self, design: Design) -> dict[str, float]:
        return {name: float(design.values[column]) for name, column in self.columns.items()}

    def costless(self) -> "Linear":
        return replace(self, program=replace(self.program, cost=np.zeros(self.width), offset=0.0))

    def relaxed(self) -> "Linear":
        return replace(self, program=replace(self.program, integer=np.zeros(self.width, dtype=bool)))

    def covering(self, point: Floats) -> Program:
        """The program with the rows ``lhs x + constant >= point`` after its own."""
        return with_rows(self.program, self.lhs, point - self.constant)

    def feasible(self, context: Context) -> bool:
        """False if the program is shown to have no solution."""
        return solver_for(self.costless().program).solve(context.remaining()) is not Outcome.INFEASIBLE

    def identity(self) -> object:
        return vars(self.program), self.lhs, self.constant, self.columns, self.maximize


def with_rows(program: Program, matrix: csr_array, lower: Floats, upper: Floats | None = None) -> Program:
    return replace(
        program,
        matrix=csr_array(vstack([program.matrix, matrix])),
        row_lower=np.append(program.row_lower, lower),
        row_upper=np.append(program.row_upper, np.full(len(lower), np.inf) if upper is None else upper),
    )


def with_columns(
    program: Program, cost: Floats, lower: Floats | float, upper: Floats | float, integer: Bools | bool = False
) -> Program:
    """The program with further columns, which are in no row yet."""
    return replace(
        program,
        cost=np.append(program.cost, cost),
        lower=np.append(program.lower, np.broadcast_to(lower, cost.shape)),
        upper=np.append(program.upper, np.broadcast_to(upper, cost.shape)),
        integer=np.append(program.integer, np.broadcast_to(integer, cost.shape)),
        matrix=beside(program.matrix, csr_array((len(program.row_lower), len(cost)))),
    )


def beside(*matrices: csr_array) -> csr_array:
    return csr_array(hstack(matrices, format="csr"))


class Covering:
    """The cheapest decision whose left-hand sides cover a given point, for one point after another."""

    def __init__(self, linear: Linear, gap: float, context: Context) -> None:
        self._linear, self._context = linear, context
        self._rows = linear.height + np.arange(len(linear.constant))
        interrupt = context.expired if linear.integer else None
        self.solver = solver_for(linear.covering(linear.constant), gap=gap, integrality=STRICT, interrupt=interrupt)
        self.solver.label = lambda: "the model at one right-hand side"

    def solve(self, point: Floats) -> tuple[Outcome, Design]:
        self.solver.set_row_bounds(self._rows, point - self._linear.constant, np.full(len(point), np.inf))
        outcome = self.solver.solve(self._context.remaining())
        if not math.isfinite(self.solver.objective()):
            return outcome, Design()
        design = self._linear.design(self.solver.values())
        return outcome, self._linear.polished(design, point) if self._linear.integer else design
