import numpy as np
import pytest
from chance_cases import assert_resumes, covering_model, flow_exists, one_milp, random_general, random_network
from scipy import stats

import hedgerow
from hedgerow import Sampled
from hedgerow.algorithms.chance.sampled import SampleProblem
from hedgerow.engine.parallel.communicator import Communicator
from hedgerow.engine.run.method import Context
from hedgerow.engine.solvers import Outcome


def test_the_strengthened_rows_equal_big_m_on_the_sample():
    for seed in range(12):
        problem = random_general(seed, integer=seed % 2)[0].at_level(0.75)
        outcomes = problem.xi.draw(np.random.default_rng(seed), 16)
        outcomes += np.random.default_rng(seed).random(outcomes.shape) * (seed % 3 == 0)
        sample = SampleProblem(problem.requirement(), outcomes, 4, Context(Communicator()))
        guess, best = sample.guess(1e-7), one_milp(problem, outcomes, np.full(16, 1 / 16))
        found = sample.solve(1e-7, guess.design)
        if best is None:
            assert found.outcome is Outcome.INFEASIBLE
        else:
            assert (found.design.cost, found.bound) == pytest.approx((best, best), rel=2e-5)
            assert guess.bound - 1e-3 <= best <= guess.design.cost + 1e-3


def test_generated_rows_make_a_design_that_serves_the_sample():
    problem, nodes, arcs, _ = random_network(1, size=12)
    outcomes, rows = problem.xi.draw(np.random.default_rng(0), 40), problem.requirement()
    sample = SampleProblem(rows, outcomes, 4, Context(Communicator()))
    found = guess = sample.guess(1e-6)
    while found.outcome is not Outcome.OPTIMAL:
        found = sample.solve(1e-6, guess.design)
    for design in (guess.design, found.design):
        sites, lines = problem.network.capacities(design.values)
        assert flow_exists(len(nodes), arcs, lines, outcomes - sites).sum() >= 36
    assert found.bound == pytest.approx(found.design.cost, rel=1e-5) and found.design.cost <= guess.design.cost + 1e-6


def normal_problem():
    model = covering_model([1, 2], integer=True, upper=1000)
    return hedgerow.chance_constrained(model, model.x, [stats.norm(300, 60)] * 2, level=0.8)


def test_a_small_sample_is_tightened_until_the_level_is_confirmed():
    checks = []
    for seed in range(4):
        result = hedgerow.solve(normal_problem(), Sampled(size=12, paths=4000), seed=seed)
        truth = stats.norm(300, 60).cdf(list(result.first_stage.values())).prod()
        assert result.status == "optimal" and result.estimate and "estimate" in result.message
        assert truth >= 0.8 and result.interval[0] >= 0.8 and result.reliability == pytest.approx(truth, abs=0.025)
        checks.append(result.details["checks"])
    assert max(checks) > 1


def test_resumes(tmp_path):
    whole, resumed = assert_resumes(random_network(1, size=6)[0], Sampled(size=60, paths=2000), tmp_path, stop=1)
    assert resumed.first_stage == whole.first_stage


def test_a_network_out_of_reach_is_told_its_true_ceiling():
    nodes = [
        {"name": name, "cost": 1, "max": 5, "demand": {"values": [2, 8], "probabilities": [0.5, 0.5]}} for name in "ab"
    ]
    problem = hedgerow.network_design(nodes, [{"ends": ["a", "b"], "capacity": 3}], reliability=0.9)
    assert "reached is 0.75." in hedgerow.solve(problem, "sampled").message
    assert "reached is 0.5. That is by p-efficient points" in hedgerow.solve(problem, "dpr").message


@pytest.mark.parametrize(
    ("level", "method", "message"),
    [
        (1, Sampled(), "No sample can confirm"),
        (0.99, Sampled(paths=50), "cannot confirm"),
        (0.9, Sampled(size=10**9), "limit"),
    ],
)
def test_what_no_sample_can_do_is_refused(level, method, message):
    with pytest.raises(hedgerow.InputError, match=message):
        hedgerow.solve(normal_problem().at_level(level), method)
