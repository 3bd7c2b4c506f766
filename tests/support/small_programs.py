"""Programs to test solvers on, and SciPy's answers."""

import math

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array

from hedgerow.engine.model.program import Program

INF = math.inf


def program(cost, lower, upper, rows=(), row_lower=(), row_upper=(), integer=(), hessian=None, offset=0.0):
    floats = [np.array(vector, dtype=float) for vector in (cost, lower, upper, row_lower, row_upper)]
    matrix = csr_array(np.array(rows, dtype=float).reshape(len(row_lower), len(cost)))
    hessian = None if hessian is None else csr_array(np.array(hessian, dtype=float))
    return Program(*floats[:3], matrix, *floats[3:], np.array(integer, dtype=bool), hessian, offset)


def random_program(seed, quadratic, integer=False):
    """Feasible, with equations, ranges, and free and fixed columns. Some are unbounded."""
    rng = np.random.default_rng(seed)
    width, height = rng.integers(3, 9), rng.integers(0, 7)
    whole = (np.arange(width) < 2) & integer
    rows = rng.integers(-4, 5, (height, width)) * (rng.random((height, width)) < 0.6)
    inside = rng.integers(-2, 3, width)
    lower, upper = (inside + sign * rng.choice([0, 1, 2, 2, INF], width) for sign in (-1, 1))
    lower[whole], upper[whole] = inside[whole] - 1, inside[whole] + 2
    sides = (rows @ inside + sign * rng.choice([0, 0, 1.5, INF], height) for sign in (-1, 1))
    root = rng.integers(-2, 3, (2, width)) * (rng.random(width) < 0.7) * quadratic
    return program(rng.normal(0, 3, width), lower, upper, rows, *sides, whole, root.T @ root, 1.5)


def linear_optimum(given, cost):
    rows = np.vstack([given.matrix.toarray(), -given.matrix.toarray()])
    sides = np.append(given.row_upper, -given.row_lower)
    real = np.isfinite(sides)
    bounds = np.column_stack((given.lower, given.upper))
    found = linprog(cost, rows[real], sides[real], bounds=bounds, options={"presolve": False})
    return {0: found.fun, 2: INF, 3: -INF}[found.status]
