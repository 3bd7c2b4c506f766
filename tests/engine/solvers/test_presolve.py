from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from hedgerow.engine.model import Program
from hedgerow.engine.solvers import Outcome, solver_for
from hedgerow.engine.solvers.duality import DualCheck
from hedgerow.engine.solvers.presolve import Presolved
from hedgerow.engine.solvers.reduction import Reduction

NONE = np.zeros(0, dtype=int)


def redundant_program(rng):
    """A few rows and columns, then multiples of them, rows with one entry or none, and fixed columns."""
    core = rng.integers(-3, 4, (4, 5)) * (rng.random((4, 5)) < 0.7)
    table = np.vstack((rng.integers(-4, 5, 5), core)).astype(float)
    table = np.hstack((table, table[:, rng.integers(0, 5, 4)] * rng.choice([-2, -1, 0.5, 3], 4)))
    cost, rows = table[0], table[1:]
    repeated = rows[rng.integers(0, 4, 3)] * rng.choice([-2, 0.5, 1], (3, 1))
    single = np.eye(9)[rng.integers(0, 9, 6)] * rng.choice([-3, -1, 0.5, 2], (6, 1))
    rows = rng.permutation(np.vstack((rows, repeated, single, np.zeros((1, 9)))))
    lower, upper = -rng.uniform(0, 4, 9), rng.uniform(0, 4, 9)
    fixed = rng.random(9) < 0.15
    lower[fixed] = upper[fixed]
    lower[~fixed & (rng.random(9) < 0.2)], upper[~fixed & (rng.random(9) < 0.2)] = -np.inf, np.inf
    return Program(cost, lower, upper, csr_array(rows), *np.zeros((2, len(rows))), offset=1.5)


def random_sides(rng, program):
    """Sides that a point meets, and now and then ones that none may."""
    activity = program.matrix @ rng.normal(size=len(program.cost)).clip(program.lower, program.upper)
    activity += rng.normal(size=len(activity)) * (rng.random() < 0.2)
    room = rng.choice([0, 0.5, 2, np.inf], (2, len(activity)))
    return activity - room[0], activity + room[1]


def presolved(program, columns=NONE, rows=NONE):
    return Presolved(program, Reduction.of(program, columns, rows), solver_for)


def assert_solves(solver, program):
    plain = solver_for(program)
    outcome = plain.solve()
    assert solver.solve() is outcome
    if outcome is Outcome.OPTIMAL:
        optimum = pytest.approx(plain.objective(), abs=1e-6)
        assert solver.objective() == optimum and solver.bound() == optimum
        assert program.value(solver.values()) == optimum and program.violation(solver.values()) < 1e-7
        assert DualCheck(program).bound(solver.row_duals(), 1e-7) == optimum
    return outcome


def test_values_and_duals_are_those_of_the_whole_program_whatever_its_sides():
    outcomes = set()
    for seed in range(150):
        rng = np.random.default_rng(seed)
        program = redundant_program(rng)
        solver = presolved(program)
        for _ in range(4):
            lower, upper = random_sides(rng, program)
            solver.set_row_bounds(np.arange(len(lower)), lower, upper)
            outcomes.add(assert_solves(solver, replace(program, row_lower=lower, row_upper=upper)))
    assert outcomes == {Outcome.OPTIMAL, Outcome.INFEASIBLE, Outcome.UNBOUNDED}


@pytest.mark.parametrize("seed", range(30))
def test_kept_columns_take_new_costs_bounds_coefficients_and_rows(seed):
    rng = np.random.default_rng(seed)
    program = redundant_program(rng)
    lower, upper = random_sides(rng, program)
    columns, row = rng.choice(9, 2, replace=False), rng.integers(0, len(lower), 1)
    solver = presolved(replace(program, row_lower=lower, row_upper=upper), columns, row)
    solver.set_costs(columns, rng.normal(size=2))
    solver.set_bounds(columns, np.full(2, -5.0), np.full(2, 5.0))
    solver.set_coefficients(row, columns[:1], np.array([0.25]))
    solver.add_rows(csr_array(np.eye(9)[[columns[0]] * 2] + np.eye(9)[columns[1]]), np.array([-9, -1.0]), np.ones(2))
    assert_solves(solver, solver.program())
    solver.delete_rows(np.array([len(lower) + 1]))
    assert_solves(solver, solver.program())


def test_what_is_removed():
    rows = np.array([[1, 1, 2, 1], [-2, -2, -4, 0], [0, 3, 0, 0], [0, 0, 0, 5], [1, -1, 2, 0]], dtype=float)
    program = Program(np.array([1.0, 1, 2, 7]), np.array([0, 0, 0, 1.0]), np.ones(4), csr_array(rows), *np.ones((2, 5)))
    reduction = Reduction.of(program, NONE, NONE)
    assert (reduction.rows.tolist(), reduction.columns.tolist()) == ([0, 4], [0, 1])
    assert Reduction.of(program, np.array([2]), np.array([2])).removed == reduction.removed - 2
