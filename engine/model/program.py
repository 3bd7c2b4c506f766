"""One deterministic optimisation problem, as the solvers take it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse import block_array, block_diag, csr_array, eye_array, hstack, vstack

from ..arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ``offset + cost x + x hessian x / 2`` over ``row_lower <= matrix x <= row_upper``.

    Columns lie in ``[lower, upper]``. A missing bound is ``inf``. The Hessian is positive semidefinite, with both
    triangles stored. ``integer`` may be left out when no column is.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats
    integer: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))
    hessian: csr_array | None = None
    offset: float = 0.0

    def __post_init__(self) -> None:
        if not len(self.integer):
            object.__setattr__(self, "integer", np.zeros(len(self.cost), dtype=bool))
        if self.hessian is not None and not self.hessian.nnz:
            object.__setattr__(self, "hessian", None)

    def value(self, x: Floats) -> float:
        """The objective at ``x``."""
        quadratic = 0.0 if self.hessian is None else x @ (self.hessian @ x) / 2
        return float(self.offset + self.cost @ x + quadratic)

    def violation(self, x: Floats) -> float:
        """The most by which ``x`` breaks a row or a bound."""
        activity = self.matrix @ x
        excess = (self.lower - x, x - self.upper, self.row_lower - activity, activity - self.row_upper)
        return float(np.concatenate(excess).max(initial=0.0))

    def relaxed(self) -> "Program":
        return replace(self, integer=np.zeros(len(self.cost), dtype=bool))

    def costless(self) -> "Program":
        """The same constraints, to find out whether they can be met."""
        return replace(self, cost=np.zeros(len(self.cost)), hessian=None, offset=0.0)

    def fixed(self, which: Bools, values: Floats) -> "Program":
        return replace(self, lower=np.where(which, values, self.lower), upper=np.where(which, values, self.upper))

    def with_rows(self, matrix: csr_array, lower: Floats | float, upper: Floats | float = np.inf) -> "Program":
        return replace(
            self,
            matrix=csr_array(vstack([self.matrix, matrix], format="csr")),
            row_lower=np.append(self.row_lower, np.broadcast_to(lower, matrix.shape[0])),
            row_upper=np.append(self.row_upper, np.broadcast_to(upper, matrix.shape[0])),
        )

    def with_columns(
        self,
        cost: Floats,
        lower: Floats | float,
        upper: Floats | float,
        integer: Bools | bool = False,
        matrix: csr_array | None = None,
    ) -> "Program":
        """The program with further columns, which are in no row unless ``matrix`` has their entries."""
        matrix = csr_array((len(self.row_lower), len(cost))) if matrix is None else matrix
        flat = csr_array((len(cost), len(cost)))
        return replace(
            self,
            cost=np.append(self.cost, cost),
            lower=np.append(self.lower, np.broadcast_to(lower, cost.shape)),
            upper=np.append(self.upper, np.broadcast_to(upper, cost.shape)),
            integer=np.append(self.integer, np.broadcast_to(integer, cost.shape)),
            matrix=beside(self.matrix, matrix),
            hessian=None if self.hessian is None else csr_array(block_diag([self.hessian, flat], format="csr")),
        )

    def elastic(self, rows: Ints) -> "Program":
        """Minimise the total violation of ``rows``. The last columns are what each falls short by, then exceeds by."""
        unit = csr_array(eye_array(len(self.row_lower), format="csc")[:, rows])
        return self.costless().with_columns(np.ones(2 * len(rows)), 0.0, np.inf, matrix=beside(unit, -unit))

    def open_ended(self) -> bool:
        """Whether the bounds alone leave the linear cost unbounded."""
        return bool(np.where(self.cost > 0, np.isinf(self.lower), (self.cost < 0) & np.isinf(self.upper)).any())

    def recession(self) -> "Program":
        """The LP over the directions, of length at most 1, along which one can go on for ever at a linear cost.

        A feasible program is unbounded exactly when this one's optimum is negative.
        """
        lower, upper = np.maximum(cone(self.lower), -1.0), np.minimum(cone(self.upper), 1.0)
        linear = Program(self.cost, lower, upper, self.matrix, cone(self.row_lower), cone(self.row_upper))
        return linear if self.hessian is None else linear.with_rows(self.hessian, 0.0, 0.0)


def beside(*matrices: csr_array) -> csr_array:
    return csr_array(hstack(matrices, format="csr"))


def tiled(blocks: list[list[Any]]) -> csr_array:
    """One matrix from rows of sparse blocks, in which None stands for zeros."""
    return csr_array(block_array(blocks, format="csr"))


def cone(bounds: Floats) -> Floats:
    """Bounds as seen from far away: the finite ones become 0."""
    return np.where(np.isfinite(bounds), 0.0, bounds)
