"""Whether a quadratic objective is convex, for all the nodes of a block at once."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array

from ..errors import InputError
from ..model import Block, Bools, Floats, Ints

#: With the Hessian scaled to a unit diagonal, an eigenvalue above minus this is rounding.
CURVATURE = 1e-9
#: Coupled sets of up to this many columns are checked as dense matrices.
DENSE = 200


def coupled_sets(rows: Ints, columns: Ints, width: int) -> Ints:
    """A label for each column, shared by those that these entries of a Hessian couple, directly or through others."""
    if (rows == columns).all():
        return np.arange(width)
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(len(rows)), (rows, columns)), shape=(width, width))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def check_curvature(block: Block, maximize: bool, place: Callable[[int], str]) -> None:
    """Refuse a block whose objective, in the user's sense, has the wrong curvature. ``place`` opens the message."""
    template = block.template
    if not template.quadratic:
        return
    rows, columns = template.hessian_rows, template.hessian_columns
    values = block.compact(template.layout.hessian) * (-1.0 if maximize else 1.0)
    # Diagonal dominance settles most models at once; only the other coupled sets need their eigenvalues.
    signed = np.where(rows == columns, values, -np.abs(values))
    margins = np.add.reduceat(signed, np.flatnonzero(np.diff(rows, prepend=-1)), axis=1)
    labels = coupled_sets(rows, columns, template.width)
    for label in np.unique(labels[np.unique(rows)[(margins < 0).any(axis=0)]]):
        inside, entries = np.flatnonzero(labels == label), labels[rows] == label
        local = np.searchsorted(inside, rows[entries]), np.searchsorted(inside, columns[entries])
        step = max(1, 1_000_000 // len(inside) ** 2)
        for start in range(0, len(values), step):
            convex = _semidefinite(values[start : start + step, entries], *local, len(inside))
            if not convex.all():
                names = ", ".join(template.columns[column] for column in inside[:6]) + ", ..." * (len(inside) > 6)
                wanted = "concave, as a maximisation must be," if maximize else "convex"
                raise InputError(
                    f"{place(int(block.nodes[start + convex.argmin()]))}The objective is not {wanted} in {names}. "
                    "Check the signs of its quadratic terms, or linearise the products."
                )


def _semidefinite(values: Floats, rows: Ints, columns: Ints, size: int) -> Bools:
    """For each row of ``values``, whether the symmetric matrix with these entries is positive semidefinite."""
    diagonal = np.zeros((len(values), size))
    diagonal[:, rows[rows == columns]] = values[:, rows == columns]
    fine: Bools = ~((diagonal[:, rows] <= 0) & (values != 0)).any(axis=1)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    values = values / (scale[:, rows] * scale[:, columns])
    if size <= DENSE:
        matrices = np.zeros((len(values), size, size))
        matrices[:, rows, columns] = values
        fine &= np.linalg.eigvalsh(matrices)[:, 0] >= -CURVATURE
        return fine
    from scipy.sparse.linalg import splu

    for position in np.flatnonzero(fine):
        matrix = csc_array(csc_array((values[position], (rows, columns)), (size, size)) + CURVATURE * eye_array(size))
        try:
            # Pivoting on the diagonal only makes this LDL', whose pivots have the signs of the eigenvalues.
            factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
            fine[position] = (factors.U.diagonal() > 0).all() and np.array_equal(factors.perm_r, factors.perm_c)
        except RuntimeError:
            fine[position] = False
    return fine
