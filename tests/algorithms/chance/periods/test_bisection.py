import numpy as np
import pytest
from chance_cases import assert_resumes, covering_model
from scipy import optimize, stats

import hedgerow
from hedgerow import Bisection, Periods, chance_constrained


def failure(capacity):
    return np.full(20, np.exp(-max(capacity, 0) / 10))


LEAST = -10 * np.log(optimize.brentq(lambda chance: stats.binom.cdf(2, 20, chance) - 0.9, 0, 1))


def problem_of(xi, **options):
    model = covering_model([3, 2], **options)
    return chance_constrained(model, 2 * model.x[0] + model.x[1], xi, level=0.9)


@pytest.mark.parametrize("upper", [100, None])
def test_the_least_capacity_in_any_model(upper):
    result = hedgerow.solve(problem_of(Periods(failure, at_most=2), upper=upper))
    assert (result.method, result.objective) == ("bisection", pytest.approx(1.5 * LEAST, rel=1e-6))
    low, high = result.details["bracket"]
    assert low < LEAST < high and result.reliability >= 0.9
    whole = hedgerow.solve(problem_of(Periods(failure, at_most=2), upper=upper, integer=True))
    assert whole.objective == min(3 * a + 2 * b for a in range(30) for b in range(30) if 2 * a + b >= LEAST)


def test_simulated_periods_give_an_estimate():
    result = hedgerow.solve(problem_of(Periods(failure, at_most=2, correlation=np.eye(20))), Bisection(points=8192))
    assert result.status == "optimal" and result.estimate and result.interval[1] >= 0.9
    assert result.objective == pytest.approx(1.5 * LEAST, rel=0.01)


def test_several_capacities_go_to_the_hybrid():
    model = covering_model([1, 1])
    xi = Periods(lambda first, second: np.append(failure(first)[:10], failure(second)[:10]), at_most=2)
    result = hedgerow.solve(chance_constrained(model, model.x, xi, level=0.9))
    assert (result.method, result.objective) == ("hybrid", pytest.approx(2 * LEAST, rel=2e-6))


def test_endings():
    xi = Periods(failure, at_most=2)
    result = hedgerow.solve(problem_of(xi, upper=5))
    assert result.status == "infeasible"
    assert result.details["highest_level"] == pytest.approx(stats.binom.cdf(2, 20, np.exp(-1.5)))
    assert hedgerow.solve(problem_of(Periods([0.0] * 3, run=1))).objective == 0
    model = covering_model([-1], upper=None)
    assert hedgerow.solve(chance_constrained(model, model.x, xi, level=0.9)).status == "unbounded"
    falling = hedgerow.solve(problem_of(lambda y: np.where(y > 50, 1 - y / 4000, 0.0)), "bisection")
    assert falling.status == "failed" and "falls" in falling.message


def test_resumes(tmp_path):
    whole, resumed = assert_resumes(problem_of(Periods(failure, run=3)), "auto", tmp_path)
    assert resumed.objective == whole.objective


def test_ties_and_jumps():
    model, whole = covering_model([1]), covering_model([1], integer=True)
    certain = Periods(lambda size: np.clip(1 - size / np.arange(10, 20), 0, 1), run=4)
    assert hedgerow.solve(chance_constrained(model, model.x, certain, level=1)).objective == pytest.approx(16, abs=1e-3)
    tied = Periods(lambda size: [1.0 if size < 10 else 0.3 * (size < 20)] * 2, at_most=0)
    assert hedgerow.solve(chance_constrained(model, model.x, tied, level=0.49)).objective == pytest.approx(10)
    jump = hedgerow.solve(
        chance_constrained(whole, whole.x, Periods(lambda size: [1.0 * (size <= 10)], run=1), level=0.9)
    )
    assert (jump.objective, jump.reliability) == (11, 1)
