import numpy as np
import pyomo.environ as pyo
import pytest
from random_problems import random_problem
from scipy import stats

import hedgerow
from hedgerow.algorithms.estimate import student_quantile


def estimated(problem, size, seed=0, method="extensive"):
    return hedgerow.solve(problem.sample(size, seed), method)


@pytest.mark.parametrize("freedom", [1, 199, 200, 10**6])
def test_students_quantile(freedom):
    assert student_quantile(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-6)


@pytest.mark.parametrize("method", ["lshaped", "extensive", "nested"])
@pytest.mark.parametrize("seed", [2, 3])
def test_the_interval_holds_students_over_all_draws(method, seed, tmp_path):
    result = estimated(random_problem(seed), 50, method=method)
    hedgerow.write_result(result, tmp_path)
    probability, cost = np.loadtxt(tmp_path / "scenarios.csv", delimiter=",", skiprows=1, usecols=(1, 2)).T
    draws = np.repeat(cost, np.round(50 * probability).astype(int))
    low, high = stats.ttest_1samp(draws, 0).confidence_interval(0.95)
    assert result.interval[0] <= low + 1e-4 and high - 1e-4 <= result.interval[1]
    assert result.interval[1] - result.interval[0] < 2 * (high - low)


def from_draws(m, draws):
    m.draw = pyo.Param(range(draws.shape[1]), mutable=True, initialize=0.0)
    return lambda: hedgerow.from_table(m, {"draw": draws}, ["x"])


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_interval_allows_for_the_samples_optimism(sense):
    """Each of 40 bets is fair, so the true optimum is 0. A sample's optimum is some 8 of its standard errors off."""
    draws, m = np.random.default_rng(0).normal(size=(500, 40)), pyo.ConcreteModel()
    problem, m.x = from_draws(m, draws - draws.mean(axis=0)), pyo.Var(range(40), bounds=(-1, 1))
    m.gain = pyo.Objective(expr=sum(m.draw[i] * m.x[i] for i in m.x), sense=sense)
    intervals = [estimated(problem(), 10, seed).interval for seed in range(30)]
    assert sum(low <= 0 <= high for low, high in intervals) >= 27


@pytest.mark.parametrize("limit", [lambda m: m.x.setlb(m.draw[0]), lambda m: m.rows.add(m.y >= m.draw[0])])
def test_a_plan_that_fails_outside_its_sample_gets_none(limit):
    m = pyo.ConcreteModel()
    problem, m.x, m.y = from_draws(m, np.arange(1000.0)[:, None]), pyo.Var(), pyo.Var(bounds=(0, None))
    m.rows, m.cost = pyo.ConstraintList(), pyo.Objective(expr=m.x)
    m.rows.add(m.y <= m.x)
    limit(m)
    result = estimated(problem(), 3)
    assert result.status == "optimal" and result.interval is None and "no finite cost" in result.message


@pytest.mark.slow
def test_the_interval_covers_the_true_optimum_as_often_as_it_says():
    problem = random_problem(3, branches=40)
    optimum = hedgerow.solve(problem, "extensive").objective
    intervals = [estimated(problem, 100, seed).interval for seed in range(80)]
    assert sum(low <= optimum <= high for low, high in intervals) >= 73


@pytest.mark.parametrize(("stages", "size"), [(3, 10), (2, 1)])
def test_where_there_is_none_it_says_so(stages, size):
    result = estimated(random_problem(1, stages), size)
    assert result.interval is None and "no interval" in result.message
