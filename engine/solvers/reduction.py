"""Which rows and columns a program can do without, whatever the sides of its rows will be."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from ..model import Bools, Floats, Ints, Program

#: Lines whose entries are in proportion to within this are multiples of each other.
PARALLEL = 1e-14


@dataclass(frozen=True, eq=False)
class Reduction:
    """The ``rows`` and ``columns`` that stay, and how each of the program's is a multiple of one that does.

    Row ``i`` is ``row_factors[i]`` times its *target*: one of the program's columns, then a row that stays, and last
    the number 0. Column ``j``, unless it is ``fixed``, is ``column_factors[j]`` times the ``anchors[j]``-th that stays.
    """

    rows: Ints
    columns: Ints
    targets: Ints
    row_factors: Floats
    fixed: Bools
    anchors: Ints
    column_factors: Floats

    @classmethod
    def of(cls, program: Program, kept_columns: Ints, kept_rows: Ints) -> "Reduction":
        """``kept_columns`` and ``kept_rows`` stay as they are, and so do columns with a quadratic cost."""
        (height, width), matrix = program.matrix.shape, program.matrix.copy()
        own_column, own_row = np.zeros(width, dtype=bool), np.zeros(height, dtype=bool)
        own_column[kept_columns] = own_row[kept_rows] = True
        if program.hessian is not None:
            own_column[program.hessian.indices] = True
        fixed = (program.lower == program.upper) & np.isfinite(program.lower) & ~own_column
        matrix.data[fixed[matrix.indices]] = 0.0
        matrix.eliminate_zeros()

        lengths, (leaders, row_factors) = np.diff(matrix.indptr), _multiples(matrix, own_row)
        single, empty = (lengths == 1) & ~own_row, (lengths == 0) & ~own_row
        rows = np.flatnonzero((leaders == np.arange(height)) & ~single & ~empty)
        targets = width + np.where(empty, len(rows), np.searchsorted(rows, leaders))
        entries = matrix.indptr[:-1][single]
        targets[single], row_factors[single] = matrix.indices[entries], matrix.data[entries]

        priced = csr_array(vstack([csr_array(program.cost[None]), matrix[rows]], format="csr").T)
        leaders, column_factors = _multiples(priced, own_column | fixed)
        columns = np.flatnonzero((leaders == np.arange(width)) & ~fixed)
        anchors = np.where(fixed, len(columns), np.searchsorted(columns, leaders))
        return cls(rows, columns, targets, row_factors, fixed, anchors, column_factors)

    @property
    def removed(self) -> int:
        return len(self.targets) - len(self.rows) + len(self.anchors) - len(self.columns)


def _multiples(matrix: csr_array, apart: Bools) -> tuple[Ints, Floats]:
    """For each row, the first that it is a multiple of, and by what. Rows set ``apart`` stand for themselves alone."""
    matrix.sort_indices()
    lengths = np.diff(matrix.indptr)
    heads = np.where(lengths > 0, np.append(matrix.data, 1.0)[matrix.indptr[:-1]], 1.0)
    unit = csr_array((matrix.data / np.repeat(heads, lengths), matrix.indices, matrix.indptr), shape=matrix.shape)
    mantissas, exponents = np.frexp(unit @ np.random.default_rng(0).uniform(1, 2, matrix.shape[1]))
    keys = np.where(apart, np.nan, np.ldexp(mantissas.round(12), exponents))
    _, first, label = np.unique(keys, return_index=True, return_inverse=True, equal_nan=False)
    # Equal keys only suggest a multiple. The entries decide.
    leaders = first[label]
    excess = csr_array(abs(unit - unit[leaders]) - PARALLEL * abs(unit)).tocoo()
    leaders[excess.row[excess.data > 0]] = excess.row[excess.data > 0]
    return leaders, heads / heads[leaders]
