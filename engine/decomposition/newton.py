"""The Newton system of a stabilised master, factorised in the way that suits its first stage and its cuts.

    (hessian + rows' rows + cuts' cuts) d + equations' y = right,    equations d = residual

Every rank has the first stage's ``rows`` and its own ``cuts``. The system is dense unless the first stage is wide and
its cuts are few, or so sparse that they are counted into the Hessian. Few cuts are a correction of low rank to a sparse
factorisation (Woodbury, 1950).
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from ..arrays import Floats, Ints
from ..model import tiled
from ..parallel.communicator import Communicator

Matrix: TypeAlias = Floats | csr_array
#: From the right-hand side and the residual to ``d`` and ``y``, end to end. NaN if the system is singular.
Inverse: TypeAlias = Callable[[Floats], Floats]

#: Up to this width a dense product takes less time than SciPy does to set a sparse one up.
NARROW = 150
#: A row with more entries than this fills less of a factorisation as a row of its own than by its outer product.
LONG = 30
#: Arithmetic on dense arrays is about this many times as fast.
DENSE_SPEED = 8


def fitted(matrix: csr_array) -> Matrix:
    """A matrix over the first stage's columns, in the form that is quickest to work with."""
    return matrix.toarray() if matrix.shape[1] <= NARROW else matrix


def stacked(*parts: Matrix) -> Matrix:
    """In the form of the first."""
    if isinstance(parts[0], np.ndarray):
        return np.vstack(parts)  # type: ignore[arg-type]
    return csr_array(vstack([csr_array(part) for part in parts], format="csr"))


def scaled(matrix: Matrix, factors: Floats) -> Matrix:
    """``factors`` broadcasts: a column of them scales the rows, and a row the columns."""
    return matrix * factors if isinstance(matrix, np.ndarray) else csr_array(matrix.multiply(factors))


def factorised(
    hessian: Matrix, rows: Matrix, equations: Matrix, cuts: Floats, state: Ints, comm: Communicator
) -> Inverse:
    """Collectively. ``cuts`` are over the columns ``state``."""
    width = hessian.shape[0]
    if isinstance(rows, csr_array):
        long = np.diff(rows.indptr) > LONG
        hessian, rows = csr_array(hessian + rows[~long].T @ rows[~long]), rows[long]
        rank = int(comm.sum(np.array([len(cuts)]))[0])
        if 2 * rank < width and DENSE_SPEED * (hessian.nnz + rows.nnz) < width**2:
            low_rank = np.zeros((rank, width))
            low_rank[:, state] = comm.concatenate(cuts)
            return _sparse(hessian, rows, csr_array(equations), low_rank)
    hessian, rows, equations = (m if isinstance(m, np.ndarray) else m.toarray() for m in (hessian, rows, equations))
    system = np.zeros((width + len(equations),) * 2)
    system[:width, :width] = hessian + rows.T @ rows
    system[np.s_[:width, :width] if len(state) == width else np.ix_(state, state)] += comm.sum(cuts.T @ cuts)
    system[width:, :width], system[:width, width:] = equations, equations.T
    diagonal = system.diagonal()[:width]
    np.fill_diagonal(system, np.append(diagonal * (1 + 1e-13), np.full(len(equations), -1e-12 / diagonal.max())))
    return _dense(system)


def _dense(system: Floats) -> Inverse:
    if len(system) <= NARROW:  # loading SciPy's LAPACK would take longer than to factorise for each solve
        return partial(_solved, system)
    from scipy.linalg.lapack import dgetrf, dgetrs

    factors, pivots, _ = dgetrf(system.T, overwrite_a=True)
    return lambda right: dgetrs(factors, pivots, right)[0]


def _solved(system: Floats, right: Floats) -> Floats:
    try:
        return np.linalg.solve(system, right).astype(np.float64)
    except np.linalg.LinAlgError:
        return np.full(len(right), np.nan)


def _sparse(hessian: csr_array, rows: csr_array, equations: csr_array, low_rank: Floats) -> Inverse:
    """With a little damping of the equations the system is quasi-definite, so it needs no pivoting."""
    from scipy.sparse.linalg import splu

    width, size, unit = hessian.shape[0], sum(equations.shape), eye_array(rows.shape[0])
    damping = 1e-10 * (equations**2 @ (1 / hessian.diagonal())) + 1e-300
    system = tiled(
        [[hessian, equations.T, rows.T], [equations, diags_array(-damping), None], [rows, None, -unit]]
    ).tocsc()
    try:
        factors = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return lambda right: np.full(size, np.nan)
    images = factors.solve(np.pad(low_rank, ((0, 0), (0, system.shape[0] - width))).T)
    inner = _dense(np.eye(len(low_rank)) + low_rank @ images[:width])

    def rough(right: Floats) -> Floats:
        solution = factors.solve(right)
        return solution - images @ inner(low_rank @ solution[:width])

    def refined(right: Floats) -> Floats:
        solution = rough(right := np.pad(right, (0, rows.shape[0])))
        residual = right - system @ solution
        residual[:width] -= (low_rank @ solution[:width]) @ low_rank
        return (solution + rough(residual))[:size]

    return refined
