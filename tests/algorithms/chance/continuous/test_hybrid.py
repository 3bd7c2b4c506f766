from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from chance_cases import assert_resumes, covering_model
from random_problems import assert_encloses
from scipy import optimize, stats
from scipy.special import log_ndtr, ndtr, ndtri

import hedgerow
from hedgerow import Hybrid, InputError, MultivariateNormal, Simulation, chance_constrained


def problem_of(costs, xi, level=0.9, **options):
    model = covering_model(costs, **options)
    return chance_constrained(model, model.x, xi, level=level)


def optimum(costs, mean, spread, level):
    """Each z solves cost * spread = price * pdf(z) / cdf(z), at the price that gives the level."""

    def standard(price):
        rates = costs * spread / price
        return np.array([optimize.brentq(lambda z, r=r: -z * z / 2 - log_ndtr(z) - np.log(r), -1e4, 30) for r in rates])

    price = optimize.brentq(lambda price: log_ndtr(standard(price)).sum() - np.log(level), 0.5, 1e9)
    return costs @ (mean + spread * standard(price))


@pytest.mark.parametrize("seed", range(9))
def test_independent_normals_equal_their_closed_form(seed):
    rng = np.random.default_rng(seed)
    size, level = (1, 3, 12)[seed // 3], rng.choice([0.4, 0.9, 0.999])
    costs, mean, spread = rng.uniform(1, 5, size), rng.uniform(20, 50, size), rng.uniform(0.5, 5, size)
    forms = (
        MultivariateNormal(mean, spread**2),
        list(map(stats.norm, mean, spread)),
        lambda y: ndtr((y - mean) / spread).prod(axis=1),
    )
    result, expected = hedgerow.solve(problem_of(costs, forms[seed % 3], level)), optimum(costs, mean, spread, level)
    assert (result.status, result.method, result.estimate) == ("optimal", "hybrid", False)
    assert result.objective == pytest.approx(expected, rel=1e-6) and level <= result.reliability < level + 1e-4
    assert_encloses(result, expected, 1e-8)


def test_correlated_normals_under_general_rows_equal_slsqp():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        costs, rows, loading = rng.uniform(1, 3, 5), rng.uniform(-0.3, 1, (4, 5)), rng.uniform(-0.9, 0.9, 4)
        nodes, weights = np.polynomial.hermite_e.hermegauss(80)

        def reliability(x, rows=rows, loading=loading, nodes=nodes, weights=weights):
            given = ndtr((rows @ x - 2 - np.outer(nodes, loading)) / np.sqrt(1 - loading**2))
            return weights @ given.prod(axis=1) / weights.sum()

        model = covering_model(costs, upper=9)
        model.side = pyo.Constraint(expr=model.x[0] >= model.x[1])
        lhs = [sum(a * model.x[j] for j, a in enumerate(row)) for row in rows]
        xi = stats.multivariate_normal([2] * 4, np.outer(loading, loading) + np.diag(1 - loading**2))
        result = hedgerow.solve(chance_constrained(model, lhs, xi, level=0.9))
        x = np.array(list(result.first_stage.values()))
        held = {"type": "ineq", "fun": lambda x, reliability=reliability: [reliability(x) - 0.9, x[0] - x[1]]}
        expected = optimize.minimize(costs.__matmul__, x + 0.1, bounds=[(0, 9)] * 5, constraints=held, tol=1e-10)
        assert (
            result.status == "optimal" and result.estimate and result.objective == pytest.approx(expected.fun, rel=3e-4)
        )
        assert reliability(x) == pytest.approx(0.9, abs=3e-4) == result.reliability


def test_singular_covariances():
    opposite = MultivariateNormal([5, 5, 7], [[1, -1, 0], [-1, 1, 0], [0, 0, 0]])
    assert hedgerow.solve(problem_of([1, 1, 1], opposite)).objective == pytest.approx(17 + 2 * ndtri(0.95), rel=1e-6)
    same = MultivariateNormal([5, 5], np.ones((2, 2)))
    assert hedgerow.solve(problem_of([1, 3], same)).objective == pytest.approx(4 * (5 + ndtri(0.9)), rel=1e-6)


def test_distributions_with_kinks_and_constants():
    result = hedgerow.solve(problem_of([1, 1.1, 30, 1], [stats.uniform(0, 10)] * 3 + [4], 0.8))
    assert (result.status, result.objective) == ("optimal", pytest.approx(10 + 11 + 240 + 4, rel=1e-6))
    with pytest.raises(InputError, match=r"not log-concave.*'sampled'"):
        hedgerow.solve(problem_of([1], [stats.beta(0.5, 0.5)]))


@pytest.mark.parametrize("mixed", [False, True])
def test_whole_variables_equal_brute_force(mixed):
    costs, spread = np.array([3.0, 2.0, 1.3]), np.array([1.0, 2.5, 1.5])
    model = covering_model(costs, upper=20, integer=True)
    model.x[2].domain = pyo.Reals if mixed else pyo.Integers
    first = np.array(list(product(range(21), repeat=2)))
    last = 5 + spread[2] * ndtri(np.minimum(0.9 / ndtr((first - 5) / spread[:2]).prod(axis=1), 1))
    expected = (first @ costs[:2] + costs[2] * (last if mixed else np.ceil(last))).min()
    result = hedgerow.solve(chance_constrained(model, model.x, MultivariateNormal([5] * 3, spread**2), level=0.9))
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-6))


def simulated(mean=5.0):
    return Simulation(
        lambda y, normals, means: (means[:, None] + normals <= y).all(axis=2), 2, cases=[[4, 1], [mean, 5], [3, 5]]
    )


def test_a_simulation_finds_its_worst_case():
    costs = np.array([1.0, 3.0])
    result = hedgerow.solve(problem_of(costs, simulated(), upper=20), Hybrid(points=16_384))
    assert result.objective == pytest.approx(optimum(costs, 5.0, np.ones(2), 0.9), rel=1.5e-3)
    assert result.estimate and result.interval[0] < 0.9 + 1e-3 and result.interval[1] >= 0.9


def test_a_level_that_fixed_points_flatter_is_corrected():
    problem, notes = problem_of([1, 3], simulated(), upper=20), []
    for seed in range(10):
        result = hedgerow.solve(problem, Hybrid(points=128), seed=seed, gap=1e-3)
        notes += [line.note for line in result.history]
        assert result.status == "optimal" and result.interval[1] >= 0.9
    assert "rejected on further points" in notes


def test_functions_of_free_variables():
    model = covering_model([1, 2], upper=None)
    model.x.setlb(None)
    problem = chance_constrained(model, model.x, lambda y: ndtr(y - 300).prod(axis=1), level=0.9)
    assert hedgerow.solve(problem).objective == pytest.approx(optimum(np.array([1, 2]), 300, np.ones(2), 0.9))
    for xi in (lambda y: ndtr(y).prod(axis=1), MultivariateNormal([0, 0], 1)):
        assert hedgerow.solve(problem_of([1, -1], xi, upper=None)).status == "unbounded"


def test_no_slater_point():
    xi = MultivariateNormal([5, 5], [1, 4])
    model = covering_model([1, 1])
    model.budget = pyo.Constraint(expr=model.x[0] + model.x[1] <= 13)
    highest = -optimize.minimize_scalar(lambda x: -ndtr(x - 5) * ndtr((8 - x) / 2), bounds=(5, 8)).fun
    result = hedgerow.solve(chance_constrained(model, model.x, xi, level=0.9))
    assert result.status == "infeasible" and "no Slater point" in result.message
    assert result.details["highest_level"] == pytest.approx(highest, abs=1e-5)
    edge = hedgerow.solve(problem_of([1, 1], xi, 0.25, upper=5))
    assert edge.status == "limit" and "There is no Slater point" in edge.message
    assert "0 at every decision" in hedgerow.solve(problem_of([1], lambda y: 0 * y)).message
    with pytest.raises(InputError, match="at level 1 there is none"):
        hedgerow.solve(problem_of([1, 1], xi, 1))


@pytest.mark.parametrize(
    ("xi", "message"),
    [
        (lambda y: y, "one probability for each row"),
        (lambda y: y.sum(axis=1), "must return probabilities"),
        (lambda y: 1 / 0, r"test_hybrid.py, line \d+: ZeroDivisionError"),
        (Simulation(lambda y, normals: normals[:, 0], 1), "True or False for each path"),
    ],
)
def test_a_faulty_function(xi, message):
    with pytest.raises(InputError, match=message):
        hedgerow.solve(problem_of([1, 1], xi))


def test_resumes_and_knows_its_function(tmp_path):
    assert_resumes(problem_of([1, 2, 3], MultivariateNormal([9] * 3, 0.5 + np.eye(3))), "auto", tmp_path / "normal")
    assert_resumes(problem_of([1, 3], simulated(), upper=20), Hybrid(points=4096), tmp_path, gap=1e-3)
    with pytest.raises(InputError, match="another problem"):
        other = Simulation(
            lambda y, normals, means: (means[:, None] - normals <= y).all(axis=2), 2, cases=[[4, 1], [5.0, 5], [3, 5]]
        )
        other._succeeds.__qualname__ = simulated()._succeeds.__qualname__
        hedgerow.solve(problem_of([1, 3], other, upper=20), Hybrid(points=4096), checkpoint=tmp_path)


def test_rows_of_very_different_sizes():
    model = covering_model([1], upper=None)
    problem = chance_constrained(model, [model.x[0]] * 2, [stats.norm(5, 0.001), stats.norm(1000, 10)], level=0.9)
    assert hedgerow.solve(problem).objective == pytest.approx(1000 + 10 * ndtri(0.9))
    mean, spread, costs = np.array([1e6, 0.01]), np.array([1e5, 0.001]), np.array([1e-5, 1e3])
    result = hedgerow.solve(problem_of(costs, lambda y: ndtr((y - mean) / spread).prod(axis=1), upper=None))
    assert result.objective == pytest.approx(optimum(costs, mean, spread, 0.9))


def test_a_start_of_no_reliability_is_no_proof():
    model = covering_model([1, 1])
    model.x[0].bounds = -5, -0.2
    xi = MultivariateNormal([0, 0], [[1, -1], [-1, 1]])
    result = hedgerow.solve(chance_constrained(model, model.x, xi, level=0.3))
    assert result.objective == pytest.approx(-0.2 - ndtri(ndtr(-0.2) - 0.3), abs=1e-5)


@pytest.mark.parametrize("costs", [[1, 3, 2], [5, 1, 1, 2, 4]])
def test_a_ridge_is_cut_by_true_tangents(costs):
    result = hedgerow.solve(problem_of(costs, lambda y: ndtr(y.min(axis=1) - 10), upper=None))
    assert result.status == "optimal"
    assert_encloses(result, sum(costs) * (10 + ndtri(0.9)), 1e-7)


@pytest.mark.parametrize("level", [1 - 1e-7, 1])
def test_a_level_too_fine_for_the_simulated_points_is_refused(level):
    xi = Simulation(lambda y, normals: (normals <= y).all(axis=1), 1)
    with pytest.raises(InputError, match="show the level"):
        hedgerow.solve(problem_of([1], xi, level), "bisection")


def test_a_reliability_that_is_not_log_concave_proves_nothing():
    either = hedgerow.Periods(lambda a, b: [ndtr(10 - a), ndtr(10 - b)], at_most=1)  # 11.28 of one is enough
    for xi, status in ((either, "limit"), (lambda y: 1 - ndtr(10 - y).prod(axis=1), "failed")):
        result = hedgerow.solve(problem_of([1, 1.1], xi, upper=30))
        assert (result.status, result.bound) == (status, None) and "log-concave" in result.message
        assert result.reliability >= 0.9
        assert result.objective == pytest.approx(np.dot([1, 1.1], list(result.first_stage.values())))
    model = covering_model([1, 1])
    model.budget = pyo.Constraint(expr=model.x[0] + model.x[1] <= 15)
    assert hedgerow.solve(chance_constrained(model, model.x, either, level=0.9)).status == "limit"


def test_whole_decisions_are_told_their_highest_level():
    model = covering_model([1, 1])
    model.x.domain = pyo.NonNegativeIntegers
    model.budget = pyo.Constraint(expr=model.x[0] + model.x[1] <= 23.9)
    result = hedgerow.solve(chance_constrained(model, model.x, [stats.norm(10, 1)] * 2, level=0.9))
    assert result.status == "infeasible" and "that can be reached" in result.message
    assert result.details["highest_level"] == pytest.approx(ndtr(1) * ndtr(2))


def test_a_large_row_at_zero_beside_a_tiny_one_keeps_its_slope():
    mean, spread, costs = np.array([1e6, 1e-4]), np.array([1e5, 1e-5]), np.array([1e-5, 1e5])
    result = hedgerow.solve(problem_of(costs, lambda y: ndtr((y - mean) / spread).prod(axis=1), upper=None))
    assert result.status != "failed"
    assert_encloses(result, 2 * (10 + ndtri(0.9**0.5)), 1e-7)
