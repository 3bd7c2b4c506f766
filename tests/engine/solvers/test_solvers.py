"""One set of problems for every solver, against answers worked out on paper or by brute force."""

import itertools
import time
from dataclasses import replace

import numpy as np
import pytest
from backends import PACKAGES, installed, market_split
from scipy.sparse import csr_array
from small_programs import INF, linear_optimum, program, random_program

from hedgerow.engine.solvers import Outcome, solver_for
from hedgerow.engine.solvers.interface import RETRIES, Settings
from hedgerow.engine.solvers.linear import Claim
from hedgerow.engine.solvers.outer import OuterApproximation
from hedgerow.engine.solvers.quadratic import QuadraticSolver

every = pytest.mark.parametrize("kind", [*PACKAGES, QuadraticSolver, OuterApproximation], indirect=True)
with_duals = pytest.mark.parametrize("kind", [*PACKAGES, QuadraticSolver], indirect=True)
with_integers = pytest.mark.parametrize("kind", [*PACKAGES, OuterApproximation], indirect=True)
linear = pytest.mark.parametrize("kind", PACKAGES, indirect=True)


@pytest.fixture
def kind(request, capfd, monkeypatch, tmp_path):
    """The solver's class. It must print nothing and leave no file."""
    monkeypatch.chdir(tmp_path)
    yield installed(request.param) if request.param in PACKAGES else request.param
    assert capfd.readouterr() == ("", "") and not list(tmp_path.iterdir())


def diet():
    """The optimum is 17 at (3, 1, 0), with duals (2.5, -0.5, 0)."""
    rows = [[1, 1, 1], [1, -1, 0], [1, 0, 1]]
    return program([2, 3, 4], [0] * 3, [INF] * 3, rows, [4, -INF, -INF], [4, 2, INF], offset=8)


@every
def test_optimum(kind):
    solver = kind(diet())
    assert solver.solve() is Outcome.OPTIMAL
    assert (solver.objective(), solver.bound()) == pytest.approx((17, 17))
    assert solver.values() == pytest.approx([3, 1, 0], abs=1e-7)


@with_duals
def test_duals_are_derivatives(kind):
    solver = kind(diet())
    solver.solve()
    assert solver.row_duals() == pytest.approx([2.5, -0.5, 0], abs=1e-7)
    assert solver.reduced_costs() == pytest.approx([0, 0, 1.5], abs=1e-7)


@every
def test_changes_in_place(kind):
    given = diet()
    solver, one = kind(given), np.array([1])

    def optimum():
        assert solver.solve() is Outcome.OPTIMAL
        return pytest.approx(solver.objective())

    assert optimum() == 17
    solver.set_costs(one, np.array([5.0]))
    assert optimum() == 19
    solver.set_bounds(one, np.array([2.0]), np.array([2.0]))
    assert optimum() == 22
    solver.set_row_bounds(np.array([0]), np.array([5.0]), np.array([INF]))
    assert optimum() == 24
    solver.set_coefficients(np.array([0, 1]), np.array([2, 2]), np.array([4.0, 1.0]))
    assert optimum() == 21
    solver.add_rows(csr_array([[0.0, 0.0, 1.0]]), np.array([-INF]), np.array([0.5]))
    assert optimum() == 22
    solver.delete_rows(np.array([0]))
    assert optimum() == 18
    assert solver.program().matrix.toarray().tolist() == [[1, -1, 1], [1, 0, 1], [0, 0, 1]]
    assert given.cost.tolist() == [2, 3, 4] and given.matrix[0, 2] == 1


@every
def test_infeasible_then_feasible(kind):
    solver = kind(diet())
    for lower, upper in ((-2.0, -1.0), (5.0, 3.0)):
        solver.set_row_bounds(np.array([0]), np.array([lower]), np.array([upper]))
        assert solver.solve() is Outcome.INFEASIBLE
        assert solver.objective() == INF
    solver.set_row_bounds(np.array([0]), np.array([4.0]), np.array([4.0]))
    assert solver.solve() is Outcome.OPTIMAL
    assert solver.objective() == pytest.approx(17)


@every
def test_unbounded_is_told_from_infeasible(kind):
    rows = [[0, 1, 1], [0, 1, 1]]
    solver = kind(program([-1, 0, 0], [0] * 3, [INF] * 3, rows, [2, -INF], [INF, 3]))
    assert solver.solve() is Outcome.UNBOUNDED
    assert solver.objective() == solver.bound() == -INF
    solver.set_row_bounds(np.array([1]), np.array([-INF]), np.array([1.0]))
    assert solver.solve() is Outcome.INFEASIBLE


@every
def test_no_rows(kind):
    solver = kind(program([1, -1], [-1, 0], [1, 2]))
    assert solver.solve() is Outcome.OPTIMAL
    assert solver.objective() == pytest.approx(-3)


@every
def test_random_linear_programs(kind):
    for seed in range(25):
        given = random_program(seed, quadratic=False)
        solver = kind(given)
        solver.solve()
        assert solver.objective() == pytest.approx(linear_optimum(given, given.cost) + 1.5, abs=1e-6), seed


@with_integers
def test_integers(kind):
    knapsack = program([-10, -13, -7], [0] * 3, [1] * 3, [[4, 6, 3]], [-INF], [9], [True] * 3)
    solver = kind(knapsack)
    assert solver.solve() is Outcome.OPTIMAL
    assert solver.values() == pytest.approx([0, 1, 1])
    assert (solver.objective(), solver.bound()) == pytest.approx((-20, -20))
    solver.set_row_bounds(np.array([0]), np.array([4.5]), np.array([5.5]))
    assert solver.solve() is Outcome.INFEASIBLE


@with_integers
def test_unbounded_relaxation_without_an_integer_point(kind):
    given = program([-1, 0], [0, 0], [INF, 5], [[0, 2]], [1], [1], [False, True])
    assert kind(given).solve() is Outcome.INFEASIBLE
    assert kind(replace(given, row_upper=np.array([2.0]))).solve() is Outcome.UNBOUNDED


@linear
def test_no_columns(kind):
    assert kind(program([], [], [])).solve() is Outcome.OPTIMAL
    solver = kind(program([], [], [], [], [-1, -INF], [2, 0], offset=3))
    assert solver.solve() is Outcome.OPTIMAL
    assert (solver.objective(), solver.values().tolist(), solver.row_duals().tolist()) == (3, [], [0, 0])
    assert kind(program([], [], [], [], [1], [INF])).solve() is Outcome.INFEASIBLE


@linear
@pytest.mark.parametrize("integer", [False, True])
def test_crossed_bounds(kind, integer):
    given, first = program([1, 1], [2, 0], [1, 9], [[1, 1]], [3], [INF], [integer] * 2), np.array([0])
    solver = kind(given)
    assert solver.solve() is Outcome.INFEASIBLE
    for lower, upper, cost in ((4, 5, 4), (7, 6, INF), (0, 1, 3), (0.25, 0.75, INF if integer else 3)):
        solver.set_bounds(first, np.full(1, lower, float), np.full(1, upper, float))
        solver.solve()
        assert solver.objective() == pytest.approx(cost)


@linear
def test_integers_without_bounds(kind):
    given = program([-1, 0], [0, -INF], [INF, INF], [[1, 1]], [0], [0], [True, True])
    assert kind(given).solve() is Outcome.UNBOUNDED
    solver = kind(replace(given, lower=np.array([0, -5e9])))
    assert solver.solve() is Outcome.OPTIMAL and solver.objective() == -5e9


@linear
@pytest.mark.parametrize("idle", [1e12, 1e19, 1e20, 1e30])
def test_an_idle_side_does_not_blur_the_other(kind, idle):
    solver = kind(program([1, -1], [-INF] * 2, [INF] * 2, np.eye(2), [0.123456, -idle], [idle, 0.1]))
    assert solver.solve() is Outcome.OPTIMAL
    assert solver.values() == pytest.approx([0.123456, 0.1], abs=1e-9)
    assert solver.row_duals() == pytest.approx([1, -1])


@linear
def test_tiny_coefficients_are_kept(kind):
    solver = kind(program([1, 0], [0, 0], [INF, 1e10], [[1, 1e-10]], [3], [INF]))
    assert solver.solve() is Outcome.OPTIMAL and solver.objective() == pytest.approx(2)
    solver.set_coefficients(np.array([0]), np.array([1]), np.array([2e-10]))
    assert solver.solve() is Outcome.OPTIMAL and solver.objective() == pytest.approx(1)


@linear
def test_sides_too_large_to_be_met_within_the_tolerance(kind):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        small = program([1] * 4, [0] * 4, [INF] * 4, rng.uniform(0.5, 2, (30, 4)), rng.uniform(2, 3, 30), [INF] * 30)
        solver = kind(replace(small, row_lower=small.row_lower * 1e11))
        assert solver.solve() is Outcome.OPTIMAL
        assert solver.objective() == pytest.approx(linear_optimum(small, small.cost) * 1e11)


def change_at_random(solver, rng):
    """One change of any kind. Rows go from any kind to any other, and some changes are of nothing."""
    height, width = solver.program().matrix.shape
    rows, columns = np.flatnonzero(rng.random(height) < 0.3), np.flatnonzero(rng.random(width) < 0.3)

    def bounds(count):
        middle = rng.integers(-1, 2, count)
        return [middle + sign * rng.choice([0, 2.5, 6, INF], count) for sign in (-1, 1)]

    def entries(*shape):
        return rng.integers(-3, 4, shape).astype(float)

    count, cells = rng.integers(3), min(len(rows), len(columns))
    changes = (
        lambda: solver.set_costs(columns, entries(len(columns))),
        lambda: solver.set_bounds(columns, *np.clip(bounds(len(columns)), -9, 9)),
        lambda: solver.set_row_bounds(rows, *bounds(len(rows))),
        lambda: solver.set_row_bounds(np.arange(height), *bounds(height)),
        lambda: solver.set_coefficients(rows[:cells], columns[:cells], entries(cells)),
        lambda: solver.add_rows(csr_array(entries(count, width)), *bounds(count)),
        lambda: solver.add_columns(entries(count), *bounds(count), csr_array(entries(height, count))),
        lambda: solver.delete_rows(rows),
    )
    changes[rng.integers(len(changes))]()


@linear
@pytest.mark.parametrize("integer", [False, True])
def test_random_changes(kind, integer):
    outcomes = set()
    for seed in range(6):
        rng, solver = np.random.default_rng(seed), kind(random_program(seed, quadratic=False, integer=integer))
        for step in range(20):
            change_at_random(solver, rng)
            now, fresh = solver.program(), solver_for(solver.program(), presolve=False)
            outcomes.add(outcome := solver.solve())
            assert outcome is fresh.solve(), (seed, step)
            assert (solver.objective(), solver.bound()) == pytest.approx((fresh.objective(),) * 2, abs=1e-5)
            assert outcome is not Outcome.OPTIMAL or now.violation(solver.values()) < 1e-5
    assert len(outcomes) == 3


@linear
def test_bases(kind):
    for seed in range(25):
        given = random_program(seed, quadratic=False)
        solver, (height, width) = kind(given), given.matrix.shape
        if solver.solve() is not Outcome.OPTIMAL or not given.matrix.nnz:
            continue
        basic = solver.basic_variables()
        square = np.hstack((given.matrix.toarray(), np.eye(height)))[:, np.where(basic < 0, width - 1 - basic, basic)]
        assert len(basic) == height == np.linalg.matrix_rank(square), seed
        prices = np.append(solver.reduced_costs(), solver.row_duals()[::-1])
        assert prices[basic] == pytest.approx(0, abs=1e-7), seed


@linear
def test_a_basis_starts_another_solver(kind):
    """With no costs every vertex is optimal, so the solve ends where it begins."""
    given = program([0] * 3, [0] * 3, [4] * 3, [[1, 1, 1], [1, -1, 0], [0, 1, 2]], [1, -INF, 1], [7, 2, INF])
    for cost in ([-3, 1, -1], [1, -2, -1], [1, 2, 5]):
        solver, other = kind(replace(given, cost=np.array(cost, float))), kind(given, Settings(warm=True))
        solver.solve()
        other.set_basis(solver.basis())
        assert other.solve() is Outcome.OPTIMAL
        assert other.values() == pytest.approx(solver.values())


@linear
def test_a_ray_proves_infeasibility(kind):
    given = program([1, 1], [0, 0], [INF, INF], [[1, 2], [2, 1], [1, 1]], [-INF, 1, 3], [3, 3, INF])
    solver = kind(given, Settings(presolve=False))
    assert solver.solve() is Outcome.INFEASIBLE
    if not kind.can.rays:
        assert solver.dual_ray() is None
        return
    ray = solver.dual_ray()
    assert (ray @ given.matrix <= 1e-9).all() and ray @ np.where(ray > 0, given.row_lower, [3, 3, 0]) > 1e-6


@linear
@pytest.mark.parametrize("changes", [*RETRIES, {"light": True, "warm": True, "perturb": False, "algorithm": "dual"}])
def test_every_setting_is_taken(kind, changes):
    for given in (diet(), replace(diet(), integer=np.ones(3, dtype=bool))):
        solver = kind(given, Settings(integrality=1e-10, gap=0.0, **changes))
        solver.configure(gap=INF, absolute_gap=INF)
        solver.configure(gap=0.0, absolute_gap=0.0)
        assert solver._claim(solver.settings, INF) is Claim.OPTIMAL and solver.objective() == pytest.approx(17)


@linear
@pytest.mark.parametrize("limit", ["time", "nodes", "interrupt"])
def test_a_search_that_is_cut_short_keeps_its_start_and_goes_on(kind, limit):
    given, calls = market_split(), itertools.count()
    settings = {"nodes": {"nodes": 3, "light": True}, "interrupt": {"interrupt": lambda: next(calls) > 100}}
    solver = kind(given, Settings(**settings.get(limit, {})))
    start = np.append(np.zeros(50), [given.row_lower, np.zeros(6)])
    solver.suggest(start)
    assert solver.solve(0.1 if limit == "time" else 60) is Outcome.LIMIT
    assert solver.bound() < 1e-6 < solver.objective() <= given.value(start)
    assert given.violation(solver.values()) < 1e-5 and given.value(solver.values()) == pytest.approx(solver.objective())
    solver.set_bounds(np.arange(50), np.zeros(50), np.zeros(50))
    calls = itertools.repeat(0)
    assert solver.solve() is Outcome.OPTIMAL and solver.objective() == pytest.approx(given.value(start))


@linear
def test_a_start_is_used(kind):
    """The split is exact for this choice, which no search would find."""
    given, start = market_split(), np.append(np.random.default_rng(1).integers(0, 2, 50), np.zeros(12))
    solver = kind(replace(given, row_lower=given.matrix @ start, row_upper=given.matrix @ start))
    solver.suggest(start)
    assert solver.solve(20) is Outcome.OPTIMAL and solver.objective() == pytest.approx(0, abs=1e-6)


@linear
def test_each_solve_has_its_own_time(kind):
    solver = kind(market_split())
    assert solver.solve(0.0) is Outcome.LIMIT and solver.bound() <= 0
    for _ in range(2):
        began = time.monotonic()
        assert solver.solve(0.1) is Outcome.LIMIT
        assert time.monotonic() - began > 0.08


@linear
@pytest.mark.parametrize("lies", [1, INF])
def test_optimal_with_wrong_duals_is_not_believed(kind, lies):
    """The library stops at the vertex (2, 2, 0), which costs 18, and calls it optimal."""

    class Hasty(kind):
        runs = 0

        def _run(self, settings, time_limit):
            self.runs += 1
            claim = super()._run(settings, time_limit)
            self._objective = 18 if self.runs <= lies else self._objective
            return claim

        def _duals(self):
            return np.array([3.0, 0, 0]) * self._scale if self.runs <= lies else super()._duals()

    solver = Hasty(replace(diet(), upper=np.full(3, 5.0)))
    solver.solve()
    assert solver.runs > 1
    assert (solver.objective(), solver.bound()) == pytest.approx((17, 17) if lies == 1 else (18, 15))
