"""The short cuts around a solve give what the solve would, and every cut lies below the true recourse."""

from itertools import pairwise, product

import numpy as np
import pytest
from two_stage import newsvendors, server_location

from hedgerow.algorithms.lshaped.start import growing_samples
from hedgerow.engine.decomposition import bunching
from hedgerow.engine.decomposition.recourse import Recourse
from hedgerow.engine.parallel.communicator import Communicator


def recourse_of(problem, groups=1):
    return Recourse(problem.whole, Communicator(), groups)


def test_bunching_settles_most_scenarios_without_a_solve():
    problem, demands = newsvendors(2000)
    recourse, x = recourse_of(problem), np.array([30.0, 50.0, 70.0])
    ((_, _, costs, decisions),) = recourse.each(x)
    assert decisions == pytest.approx(np.minimum(demands, x))
    assert costs == pytest.approx(-3 * np.minimum(demands, x).sum(axis=1))
    assert recourse.subproblems[0].solves == 2**3


def test_bunching_rests_where_it_rarely_hits(monkeypatch):
    tried, fit = [], bunching.Bunch.fit
    monkeypatch.setattr(bunching.Bunch, "fit", lambda self, sides: tried.append(1) or fit(self, sides))
    problem, demands = newsvendors(300, products=30)
    x = np.full(30, 55.0)
    assert recourse_of(problem).evaluate(x).value == pytest.approx(-3 * np.minimum(demands, x).sum() / 300)
    assert 0 < len(tried) < 30


def test_known_duals_give_cuts_below_the_recourse():
    problem, demands = newsvendors(50, products=6)
    recourse, rng = recourse_of(problem, groups=50), np.random.default_rng(0)
    x = rng.uniform(10, 100, 6)
    exact = recourse.evaluate(x).cuts
    assert recourse.estimate(x).at(x) == pytest.approx(exact.at(x))
    cuts = recourse.estimate(rng.uniform(10, 100, 6))
    for x in rng.uniform(0, 120, (20, 6)):
        assert (cuts.at(x) <= -3 * np.minimum(demands, x).sum(axis=1) / 50 + 1e-9).all()


@pytest.mark.parametrize("seed", range(3))
def test_cuts_for_switched_rows_are_stronger_and_hold_at_every_binary_point(seed):
    problem = server_location(seed, integer_recourse=False)
    points = np.array(list(product([0.0, 1.0], repeat=4)))
    plain, strong = recourse_of(problem), recourse_of(problem)
    strong.assume_binary(np.ones(4, dtype=bool))
    truth = np.array([plain.evaluate(x).value for x in points])

    def heights(recourse):
        return np.array([[cut.at(x)[0] for x in points] for cut in (recourse.evaluate(x).cuts for x in points)])

    lifted = heights(strong)
    assert (lifted <= truth + 1e-7).all()
    assert lifted.diagonal() == pytest.approx(truth)
    assert lifted.mean() > heights(plain).mean()


def test_samples_are_nested_and_follow_the_probabilities():
    probabilities = np.append(np.full(1000, 0.1 / 1000), np.full(1000, 0.9 / 1000))
    samples = growing_samples(probabilities, seed=0)
    assert len(samples) == 3
    for small, large in pairwise(samples):
        assert np.isin(small.scenarios, large.scenarios).all()
    for sample in samples:
        assert sample.weights.sum() == pytest.approx(1)
        assert sample.weights[sample.scenarios < 1000].sum() == pytest.approx(0.1, abs=0.04)
