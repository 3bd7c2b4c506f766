"""A program in HiGHS, to be solved or written to a file."""

from typing import Any, cast

import highspy
import numpy as np
from scipy.sparse import tril

from ..model import Program

ERROR = highspy.HighsStatus.kError


class SilentHighs(highspy.Highs):
    """highspy's constructor enables callbacks, which prints a banner to standard output unless the log is off."""

    def enableCallbacks(self) -> None:
        self.setOptionValue("output_flag", False)
        cast(Any, super()).enableCallbacks()


def loaded(program: Program) -> Any:
    """A silent HiGHS on one thread that holds a program, or None if it refuses."""
    highs = cast(Any, SilentHighs)()  # the stubs lack some of the calls that are used here
    matrix, integer = program.matrix, program.integer.any()
    options = {"threads": 1, "infinite_cost": 1e30}
    # HiGHS drops coefficients below 1e-9. The option is also the epsilon of its integer search, which a large
    # coefficient can crash.
    if not integer or ((np.abs(matrix.data) <= 1e-9) & (matrix.data != 0)).any():
        options["small_matrix_value"] = 1e-12
    options["large_matrix_value"] = 1e14 if integer else 1e20
    for name, value in options.items():
        highs.setOptionValue(name, value)
    status = highs.passModel(
        *(len(program.cost), matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, program.offset),
        *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, program.integer.astype(np.int32)),
    )
    if status != ERROR and program.hessian is not None:
        half = tril(program.hessian, format="csc")
        kind = int(highspy.HessianFormat.kTriangular)
        highs.passHessian(len(program.cost), half.nnz, kind, half.indptr, half.indices, half.data)
    return None if status == ERROR else highs
