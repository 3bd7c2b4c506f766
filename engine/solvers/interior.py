"""The two interior-point back ends for convex quadratic programs. Their answers are claims, checked by the caller."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import piqp
from scipy.sparse import csc_array, csr_array, eye_array, triu, vstack

from ..model import Bools, Floats, Program

#: Values and row duals.
Point: TypeAlias = tuple[Floats, Floats]
Options: TypeAlias = Mapping[str, bool | int | float]

#: PIQP's own tests give false alarms of infeasibility, and with less regularisation its last steps stall.
_PIQP: Options = {
    "max_iter": 60,
    "eps_rel": 1e-10,
    "eps_primal_inf": 1e-9,
    "eps_dual_inf": 1e-9,
    "reg_lower_limit": 1e-9,
    "tau": 0.995,
}
_CLARABEL: Options = {"verbose": False, "max_threads": 1, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


class Piqp:
    """A program in PIQP, with its costs times ``scale``. The ordering of its factorisation is kept between solves."""

    def __init__(self, program: Program, scale: float, settings: Options) -> None:
        self._scale = scale
        self._kinds = _kinds(program)
        self._equal, self._ranged, self._fixed = self._kinds
        self._solver: Any = piqp.SparseSolver()
        for name, value in {**_PIQP, **settings}.items():
            setattr(self._solver.settings, name, value)
        # Entries are numbered, so that new coefficients can be put in place. The last number stands for a 1.
        matrix, width = program.matrix, len(program.cost)
        numbered = csr_array((np.arange(1.0, matrix.nnz + 1), matrix.indices, matrix.indptr), shape=matrix.shape)
        equations = numbered[self._equal]
        if self._fixed.any():
            equations = csr_array(vstack([equations, eye_array(width, format="csr")[self._fixed] * (matrix.nnz + 1)]))
        self._matrices = {"A": equations.tocsc(), "G": numbered[self._ranged].tocsc()}
        self._sources = {name: part.data.astype(np.int64) - 1 for name, part in self._matrices.items()}
        quadratic = _triangle(program, scale)
        self._solver.setup(P=quadratic, c=program.cost * scale, **self._rows(program), **self._sides(program))

    def _rows(self, program: Program) -> Mapping[str, csc_array]:
        entries = np.append(program.matrix.data, 1.0)
        for name, part in self._matrices.items():
            part.data = entries[self._sources[name]]
        return self._matrices

    def _sides(self, program: Program) -> dict[str, Floats]:
        """A fixed column is given as an equation, since two equal bounds leave no interior."""
        return {
            "b": np.append(program.row_lower[self._equal], program.lower[self._fixed]),
            "h_l": program.row_lower[self._ranged],
            "h_u": program.row_upper[self._ranged],
            "x_l": np.where(self._fixed, -np.inf, program.lower),
            "x_u": np.where(self._fixed, np.inf, program.upper),
        }

    def update(self, program: Program, changed: set[str]) -> bool:
        """Take new numbers in the same pattern. False if new bounds change which rows are equations."""
        parts: dict[str, Any] = {"c": program.cost * self._scale}
        if changed & {"bounds", "coefficients"}:
            if not all(map(np.array_equal, self._kinds, _kinds(program))):
                return False
            parts.update(self._sides(program))
        if "coefficients" in changed:
            parts.update(self._rows(program))
        if "hessian" in changed:
            parts["P"] = _triangle(program, self._scale)
        self._solver.update(**parts)
        return True

    def solve(self) -> Point:
        self.converged = self._solver.solve() == piqp.PIQP_SOLVED
        result = self._solver.result
        duals = np.zeros(len(self._equal))
        duals[self._equal] = -result.y[: np.count_nonzero(self._equal)]
        duals[self._ranged] = result.z_l - result.z_u
        return np.array(result.x), duals / self._scale


def clarabel_point(program: Program, scale: float, time_limit: float) -> Point:
    """Solve from scratch in Clarabel, which is slower than PIQP but copes with more."""
    import clarabel

    height = len(program.row_lower)
    matrix = csr_array(vstack([program.matrix, eye_array(len(program.cost), format="csr")], format="csr"))
    lower, upper = np.append(program.row_lower, program.lower), np.append(program.row_upper, program.upper)
    equal = lower == upper
    parts = [np.flatnonzero(kind) for kind in (equal, np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal)]
    rows, sign = np.concatenate(parts), np.repeat([1.0, 1.0, -1.0], [len(part) for part in parts])
    options = clarabel.DefaultSettings()
    for name, value in {**_CLARABEL, "time_limit": time_limit}.items():
        setattr(options, name, value)
    solution = clarabel.DefaultSolver(
        _triangle(program, scale),
        program.cost * scale,
        csc_array(matrix[rows].multiply(sign[:, None])),
        np.where(sign > 0, upper[rows], -lower[rows]),
        [clarabel.ZeroConeT(len(parts[0])), clarabel.NonnegativeConeT(len(rows) - len(parts[0]))],
        options,
    ).solve()
    duals = np.bincount(rows, -sign * np.array(solution.z), minlength=len(lower))
    return np.array(solution.x), duals[:height] / scale


def _kinds(program: Program) -> tuple[Bools, Bools, Bools]:
    """The equations, the other rows that have a bound, and the fixed columns."""
    equal = program.row_lower == program.row_upper
    bounded = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
    return equal, bounded & ~equal, program.lower == program.upper


def _triangle(program: Program, scale: float) -> csc_array:
    if program.hessian is None:
        return csc_array((len(program.cost),) * 2)
    return csc_array(triu(program.hessian * scale, format="csc"))
