"""Known ways in which solvers go wrong."""

import itertools
import math
import subprocess
import sys
import time
from dataclasses import replace

import highspy
import numpy as np
import pytest
from backends import every_backend, installed, market_split
from scipy.sparse import csr_array, diags_array, random_array

from hedgerow.engine.errors import SolverError
from hedgerow.engine.model.program import Program
from hedgerow.engine.solvers import Outcome, interface, interior, linear, quadratic, solver_for
from hedgerow.engine.solvers.dump import forgiving, undumped
from hedgerow.engine.solvers.highs import HighsSolver
from hedgerow.engine.solvers.interface import Settings
from hedgerow.engine.solvers.linear import Claim
from hedgerow.engine.solvers.outer import OuterApproximation
from hedgerow.engine.solvers.quadratic import QuadraticSolver

INF = math.inf
every = pytest.mark.parametrize("kind", [HighsSolver, QuadraticSolver, OuterApproximation])


def covering(width=40, seed=0):
    rng = np.random.default_rng(seed)
    height = width // 2
    matrix = csr_array(random_array((height, width), density=8 / width, rng=rng))
    sides = matrix @ rng.uniform(0, 1, width)
    return Program(rng.uniform(1, 2, width), np.zeros(width), np.full(width, 3.0), matrix, sides, np.full(height, INF))


def optimum(solver):
    assert solver.solve() is Outcome.OPTIMAL
    return solver.objective()


@pytest.mark.parametrize("kind", [HighsSolver, QuadraticSolver])
@pytest.mark.parametrize("factor", [1e-10, 1e9])
def test_costs_of_any_size(kind, factor):
    given = covering()
    scaled = kind(replace(given, cost=given.cost * factor))
    assert optimum(scaled) / factor == pytest.approx(optimum(HighsSolver(given)), rel=1e-7)


def test_infeasibility_found_by_presolve_is_reported():
    given = replace(covering(), upper=np.full(40, 1e-3))
    solver = HighsSolver(given)
    assert solver.solve() is Outcome.INFEASIBLE
    ray = solver.dual_ray()
    assert ray is None or ray @ given.row_lower > np.maximum(given.matrix.T @ ray, 0) @ given.upper


def test_failed_warm_start_is_retried_cold(monkeypatch):
    solver = HighsSolver(covering())
    expected, run = optimum(solver), solver._run

    def fail_when_warm(*arguments):
        return Claim.FAILED if solver.basis() else run(*arguments)

    monkeypatch.setattr(solver, "_run", fail_when_warm)
    assert optimum(solver) == pytest.approx(expected)


@every
def test_time_limit_is_for_each_solve(kind):
    given, rng = covering(), np.random.default_rng(0)
    solver, spent = kind(given), 0.0
    assert solver.solve(0.0) is Outcome.LIMIT
    assert solver.bound() == -INF
    stops = []
    while spent < 0.3:
        solver.set_costs(np.arange(40), rng.uniform(1, 2, 40))
        began = time.monotonic()
        outcome = solver.solve(0.1)
        spent += (took := time.monotonic() - began)
        stops.append(outcome is Outcome.LIMIT and took < 0.1)
    assert not any(stops)


def test_threads_fixed_by_other_code():
    script = """
import highspy, numpy as np
from scipy.sparse import csr_array
from hedgerow.engine.model.program import Program
from hedgerow.engine.solvers import solver_for
other = highspy.Highs()
other.silent()
other.setOptionValue("threads", 2)
other.minimize(other.addVariable(lb=1))
one = np.ones(1)
solver = solver_for(Program(one, 0 * one, 9 * one, csr_array([[1.0]]), 2 * one, 9 * one))
print(solver.solve().name, solver.objective())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.stdout.split()[-2:] == ["OPTIMAL", "2.0"], done.stderr


def test_quadratic_term_on_some_columns_only():
    rng = np.random.default_rng(1)
    given = replace(covering(), hessian=csr_array(diags_array((np.arange(40) < 5) * 2.0)))
    solver = solver_for(given)
    for _ in range(30):
        solver.set_costs(np.arange(5), rng.integers(-6, 3, 5) * 1.0)
        cost, now = optimum(solver), solver.program()
        gradient = now.cost + now.hessian @ solver.values()
        linear = HighsSolver(replace(now, cost=gradient, hessian=None))
        assert optimum(linear) == pytest.approx(gradient @ solver.values(), abs=1e-4)
        assert solver.bound() == pytest.approx(cost, rel=1e-7)


@every
@pytest.mark.parametrize(("excess", "outcome"), [(5e-8, Outcome.OPTIMAL), (1e-4, Outcome.INFEASIBLE)])
def test_decision_just_outside_its_bounds(kind, excess, outcome):
    ones = np.ones(2)
    given = Program(ones, 0 * ones, ones, csr_array([[1.0, 1.0]]), np.array([2 + excess]), np.array([INF]))
    solver = kind(given if kind is HighsSolver else replace(given, hessian=csr_array(np.eye(2))))
    assert solver.solve() is outcome
    if outcome is Outcome.OPTIMAL:
        assert solver.values() == pytest.approx([1, 1], abs=1e-6)


def test_wrong_answer_of_the_first_solver_is_caught(monkeypatch):
    given = replace(covering(), hessian=csr_array(diags_array(np.ones(40))))
    expected = optimum(solver_for(given))
    monkeypatch.setattr(interior.Piqp, "solve", lambda self: (np.full(40, 3.0), np.zeros(20)))
    assert optimum(solver_for(given)) == pytest.approx(expected, rel=1e-7)
    monkeypatch.setattr(quadratic, "clarabel_point", lambda *arguments: (np.full(40, np.nan), np.zeros(20)))
    with undumped(), pytest.raises(SolverError, match="PIQP and Clarabel could not"):
        solver_for(given).solve()


@pytest.mark.parametrize("change", ["matrix", "cost", "coefficient", "row", "side"])
@every_backend
def test_nan_is_refused(name, change):
    given, first, nan = covering(), np.array([0]), np.array([np.nan])
    given.matrix.data[0] = np.nan if change == "matrix" else 1.0
    with pytest.raises(SolverError, match="NaN"):
        solver = installed(name)(given)
        solver.solve()
        {
            "cost": lambda: solver.set_costs(first, nan),
            "coefficient": lambda: solver.set_coefficients(first, first, nan),
            "row": lambda: solver.add_rows(csr_array(np.full((1, 40), np.nan)), np.ones(1), np.ones(1)),
            "side": lambda: solver.set_row_bounds(first, nan, np.array([INF])),
        }[change]()
        solver.solve()


def test_retries_share_the_time_limit(monkeypatch):
    solver, limits, clock = HighsSolver(covering()), [], itertools.count(0, 4)
    for module in (linear, interface):
        monkeypatch.setattr(module, "monotonic", lambda: next(clock))
    monkeypatch.setattr(
        solver, "_run", lambda _, left: limits.append(left) or (Claim.FAILED if left else Claim.STOPPED)
    )
    assert solver.solve(10) is Outcome.LIMIT and limits == [6, 2, 0]


@every_backend
def test_a_limit_of_no_nodes_is_a_limit(name):
    calls = itertools.count()
    solver = installed(name)(market_split(), Settings(nodes=0, light=True, interrupt=lambda: next(calls) > 5000))
    assert solver.solve() is Outcome.LIMIT and next(calls) < 5000


@every_backend
def test_an_exception_in_the_interrupt_callback_is_not_lost(name):
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        installed(name)(market_split(), Settings(interrupt=interrupt)).solve(60)


@pytest.mark.parametrize("kind", [HighsSolver, QuadraticSolver])
def test_last_resort_is_a_file_and_a_name(kind, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    solver = kind(covering())
    solver.label = lambda: "scenario 'dry'"
    if kind is HighsSolver:
        monkeypatch.setattr(solver, "_run", lambda *arguments: Claim.FAILED)
    else:
        monkeypatch.setattr(interior.Piqp, "solve", lambda self: (np.zeros(40), np.zeros(20)))
        monkeypatch.setattr(solver, "_retries", lambda deadline: [])
    with forgiving():
        solver.solve()
    assert not list(tmp_path.iterdir())
    with pytest.raises(SolverError, match="scenario 'dry'") as caught:
        solver.solve()
    (written,) = tmp_path.iterdir()
    assert str(written) in str(caught.value)
    reader = highspy.Highs()
    reader.silent()
    reader.readModel(str(written))
    assert (reader.getNumCol(), reader.getNumRow()) == (40, 20)


@pytest.mark.parametrize("penalty", [1e7, 1e9])
@pytest.mark.parametrize("most", [1e7, INF])
def test_a_huge_unused_penalty_does_not_drown_a_small_gain(penalty, most):
    cost, hessian = np.array([-1e-3, penalty, 1]), csr_array(np.diag([0, 1.0, 0]))
    rows = csr_array([[1.0, 0, -1]]), np.array([-INF]), np.array([most])
    solver = QuadraticSolver(Program(cost, np.zeros(3), np.full(3, INF), *rows, hessian=hessian))
    solver.solve()
    assert (solver.objective(), solver.bound()) == pytest.approx((-1e-3 * most,) * 2, rel=2e-6)


def test_a_start_that_presolve_gives_a_false_cost():
    matrix = csr_array([[-4.0, 2, 0, 3, 3], [0, 0, -4, 0, 3], [-2, 0, 0, -2, 4], [0, -1, 0, 0, -2]])
    columns = np.array([[-3.59, -0.718, 0, 1.436, 0.718], [0, -3, 0, 0, -3], [3, 3, 3, 4, 2]])
    sides = np.array([[-8.286, -np.inf, -15.281, -3.737], [np.inf, -9.484, np.inf, np.inf]])
    program = Program(*columns, matrix, *sides, np.array([True, False, False, True, True]))
    cold, warm = solver_for(program, light=True), solver_for(program, light=True)
    warm.suggest(np.array([3, 2.4095, 3, 1, -1]))
    assert cold.solve() is warm.solve() is Outcome.OPTIMAL
    assert (warm.objective(), program.value(warm.values())) == pytest.approx((cold.objective(),) * 2)
