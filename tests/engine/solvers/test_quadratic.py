"""Quadratic programs, with and without integers."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array
from small_programs import INF, linear_optimum, program, random_program

from hedgerow.engine.solvers import Outcome, solver_for
from hedgerow.engine.solvers.quadratic import QuadraticSolver


def test_quadratic_optimum_and_duals():
    solver = solver_for(program([0, 0], [-INF, 2], [INF, 2], [[1, 1]], [5], [INF], hessian=[[2, 1], [1, 2]]))
    assert solver.solve() is Outcome.OPTIMAL
    assert (solver.objective(), solver.bound()) == pytest.approx((19, 19), rel=1e-8)
    assert solver.row_duals() == pytest.approx([8])
    assert solver.reduced_costs() == pytest.approx([0, -1], abs=1e-7)
    solver.set_hessian(csr_array(np.eye(2)))
    solver.solve()
    assert solver.objective() == pytest.approx(6.5)


def test_new_numbers_in_the_same_pattern_need_no_retry(monkeypatch):
    rng = np.random.default_rng(0)
    rows, hessian = rng.uniform(1, 2, (3, 4)), np.eye(4) + 0.2
    given = program([1, -1, 2, 0], [-9, -9, -9, 1], [9, 9, 9, 1], rows, [2, 1, -INF], [2, INF, 3], hessian=hessian)
    solver = QuadraticSolver(given)
    solver.solve()
    monkeypatch.setattr(solver, "_retries", lambda deadline: [])
    for _ in range(5):
        solver.set_coefficients(np.array([2, 0, 1]), np.array([1, 3, 0]), rng.uniform(0, 2, 3))
        solver.set_hessian(csr_array(hessian * rng.uniform(0.5, 2)))
        fresh = QuadraticSolver(solver.program())
        assert solver.solve() is fresh.solve() is Outcome.OPTIMAL
        assert solver.values() == pytest.approx(fresh.values(), abs=1e-5)
    assert (given.matrix.toarray() == rows).all()


def test_slight_curvature_is_not_unbounded():
    solver = solver_for(program([-1, 0], [0, 0], [INF, INF], hessian=[[1e-10, 0], [0, 0]]))
    assert solver.solve() is Outcome.OPTIMAL
    assert solver.objective() == pytest.approx(-5e9)
    solver.set_costs(np.array([1]), np.array([-1e-3]))
    assert solver.solve() is Outcome.UNBOUNDED


def test_random_quadratic_programs_give_valid_cuts():
    outcomes = set()
    for seed in range(60):
        given = random_program(seed, quadratic=True)
        solver = QuadraticSolver(given)
        outcomes.add(outcome := solver.solve())
        cone = given.recession()
        assert (outcome is Outcome.UNBOUNDED) == (linear_optimum(cone, cone.cost) < -1e-9), seed
        if outcome is Outcome.OPTIMAL:
            x, duals, bound = solver.values(), solver.row_duals(), solver.bound()
            assert given.violation(x) < 1e-7 and bound == pytest.approx(given.value(x), rel=1e-7, abs=1e-7)
            gradient = given.cost + (0 if given.hessian is None else given.hessian @ x)
            near = replace(given, lower=np.maximum(given.lower, x - 1), upper=np.minimum(given.upper, x + 1))
            assert linear_optimum(near, gradient) == pytest.approx(gradient @ x, abs=1e-4), seed
            shift = np.random.default_rng(seed).normal(0, 0.3, len(duals))
            solver.set_row_bounds(np.arange(len(duals)), given.row_lower + shift, given.row_upper + shift)
            solver.solve()
            assert solver.objective() >= bound + duals @ shift - 1e-6, seed
    assert outcomes == {Outcome.OPTIMAL, Outcome.UNBOUNDED}


def test_random_mixed_integer_quadratic_programs():
    for seed in range(20):
        given = random_program(seed, quadratic=True, integer=True)
        fixed, best = QuadraticSolver(given), INF
        for steps in itertools.product(range(4), repeat=2):
            fixed.set_bounds(np.arange(2), given.lower[:2] + steps, given.lower[:2] + steps)
            fixed.solve()
            best = min(best, fixed.objective())
        solver = solver_for(given)
        solver.solve()
        assert (solver.objective(), solver.bound()) == pytest.approx((best, best), rel=1e-6, abs=1e-6), seed
        assert best == -INF or given.value(solver.values()) == pytest.approx(best, rel=1e-6, abs=1e-6)
