import numpy as np
import pytest
from scipy import stats

import hedgerow
from hedgerow.algorithms.chance.periods.rules import NoRun
from hedgerow.problems.irrigation import dry_chances, pooled_reliability, problem


def test_the_least_capacity_and_its_bracket():
    result = hedgerow.solve(problem())
    assert (result.status, round(result.objective, 3)) == ("optimal", 246.866)
    assert np.round(result.details["bracket"], 3).tolist() == [222.070, 252.027]
    assert result.objective < result.details["cherry_bracket"][1] < 252


def test_reliability_and_bounds_at_180():
    assert NoRun(7).probability(dry_chances(180)) == pytest.approx(0.4232100476)
    bounds = NoRun(7).bounds(dry_chances(180))
    assert (bounds["lower"], bounds["upper"]) == pytest.approx((1 - 0.7405971999, 1 - 0.3890624864))


def test_the_first_model_is_infeasible():
    result = hedgerow.solve(problem(model="3.1"))
    assert result.status == "infeasible" and "can be reached is 4.60319e-08" in result.message


@pytest.mark.parametrize(
    ("settings", "capacity", "error"),
    [
        ({"dry_days": 8}, 210.5549, 1e-3),
        ({"model": "3.1", "mean_demand": 0.5}, 0.728569, 2e-6),
        ({"model": "3.7"}, 195.36, 0.05),
    ],
)
def test_other_readings(settings, capacity, error):
    assert hedgerow.solve(problem(**settings)).objective == pytest.approx(capacity, abs=error)


def test_a_run_longer_than_the_season():
    with pytest.raises(hedgerow.InputError, match="dry_days is 57, but there are 56 days"):
        problem(dry_days=57)


def test_the_pooled_relaxation_equals_simulation():
    rng = np.random.default_rng(0)
    supply, demand = rng.normal(200, 30, (100_000, 8)), rng.gamma(10, 20, (100_000, 7))
    expected = (np.minimum(supply, 210).sum(axis=1) >= demand.sum(axis=1)).mean()
    assert pooled_reliability(210, stats.norm(200, 30).cdf, 8, 7, 10, 20) == pytest.approx(expected, abs=0.004)
