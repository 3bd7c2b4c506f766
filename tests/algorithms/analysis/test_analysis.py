import math
from dataclasses import replace

import corpus
import numpy as np
import pyomo.environ as pyo
import pytest
from random_problems import random_problem
from ranks import answer_of
from rescaling import rescaled

import hedgerow
from hedgerow import InputError
from hedgerow.algorithms.analysis.analysis import replication_seeds
from hedgerow.algorithms.analysis.findings import Interval
from hedgerow.engine.model.assembly import assemble
from hedgerow.engine.solvers import solver_for


def newsvendor(demands, probabilities=None, *, must_serve=False, whole=False):
    """Buy at 1 and sell at 3."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=0)
    m.order = pyo.Var(bounds=(0, 1000))
    m.sold, m.unmet = pyo.Var(within=pyo.NonNegativeIntegers if whole else pyo.NonNegativeReals), pyo.Var()
    m.unmet.bounds = 0, 0 if must_serve else None
    m.stock, m.market = pyo.Constraint(expr=m.sold <= m.order), pyo.Constraint(expr=m.sold + m.unmet == m.demand)
    m.profit = pyo.Objective(expr=3 * m.sold - m.order, sense=pyo.maximize)
    table = {"demand": demands} | ({} if probabilities is None else {"probability": probabilities})
    return hedgerow.from_table(m, table, ["order"])


def test_the_farmer_of_birge_and_louveaux():
    found = hedgerow.analyze(hedgerow.builtin("farmer"), replications=0)
    figures = found.wait_and_see, found.evpi, found.mean_value, found.mean_value_cost, found.vss
    assert figures == pytest.approx((-115_405.56, 7015.56, -118_600, -107_240, 1150), abs=0.01)


def test_a_profit_by_hand():
    found = hedgerow.analyze(newsvendor([10, 40], [0.5, 0.5]), replications=0)
    assert (found.result.objective, found.wait_and_see, found.mean_value_cost) == pytest.approx((35, 50, 27.5))
    assert (found.evpi, found.vss) == pytest.approx((15, 7.5))


@pytest.mark.parametrize("seed", range(9))
def test_wait_and_see_and_evaluation_equal_plain_solves(seed):
    kinds = {"integer": (1,)} if seed % 3 == 1 else {"quadratic": (0, 1)} if seed % 3 == 2 else {}
    problem = random_problem(seed, stages=2 + seed % 2, branches=3, **kinds)
    share, found = problem.whole, hedgerow.analyze(problem, "extensive", replications=0, gap=1e-8)
    tree, total = share.tree, 0.0
    for scenario in share.scenarios:
        nodes = tree.nodes_of(np.array([scenario]))
        solver = solver_for(assemble(share, nodes, np.ones(len(nodes))).program)
        solver.solve()
        total += tree.probability[tree.leaves[scenario]] * solver.objective()
    assert found.wait_and_see == pytest.approx(-total if share.maximize else total, abs=1e-5)
    for plan in (found.result, found.result.first_stage):
        evaluation = hedgerow.evaluate(problem, plan, method="extensive", gap=1e-8)
        assert evaluation.objective == pytest.approx(found.result.objective, abs=1e-5)
        assert evaluation.probabilities @ evaluation.costs == pytest.approx(found.result.objective, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_wait_and_see_does_not_depend_on_the_units(seed):
    problem = random_problem(seed, branches=3)
    scaled = rescaled(problem, objective=1e-8, columns=(1e6, 1e-6), rows=(1e-7, 1e-7), spread=2)
    plain, found = (hedgerow.analyze(each, "extensive", replications=0) for each in (problem, scaled))
    assert 1e8 * found.wait_and_see == pytest.approx(plain.wait_and_see, rel=1e-5)


def test_the_mean_of_models_with_different_zeros():
    def build(rate):
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, None))
        m.cover = pyo.Constraint(expr=(rate * m.x if rate else 0) + m.y >= 6)
        m.cost = pyo.Objective(expr=m.x + m.y)
        return m

    found = hedgerow.analyze(hedgerow.from_pyomo(build, [0, 4], ["x"]), replications=0)
    assert (found.mean_value, found.mean_value_cost) == pytest.approx((3, 6))


def test_an_infeasible_mean_value_solution_is_named():
    found = hedgerow.analyze(newsvendor([10, 20, 60], must_serve=True), replications=0)
    assert (found.mean_value_feasible, found.vss) == (False, None)
    assert "infeasible in 1 of 3 scenarios" in found.notes[0]
    assert "infinite" in repr(found)


@pytest.mark.parametrize("whole", [False, True])
def test_the_distribution_and_the_performance_by_hand(whole):
    problem = newsvendor([10, 20, 30, 60], [0.1, 0.4, 0.3, 0.2], whole=whole)
    found = hedgerow.evaluate(problem, {"order": 20}, track=["unmet", "sold"])
    assert found.costs == pytest.approx([10, 40, 40, 40])
    assert (found.mean(), found.std(), found.quantile(0.1), found.cvar(0.8)) == pytest.approx((37, 9, 10, 25))
    magnitude = (0.3 * 10 + 0.2 * 40) / 0.5
    expected = (0.5, magnitude, magnitude / 30, 0.5 * (1 - magnitude / 30))
    assert found.performance("unmet", [10, 20, 30, 60]) == pytest.approx(expected)


def test_infeasible_scenarios_count_as_failures():
    found = hedgerow.evaluate(newsvendor(np.arange(100), must_serve=True), {"order": 29}, track="unmet")
    assert (found.objective, found.infeasible) == (None, pytest.approx(0.7))
    assert found.performance("unmet").reliability == pytest.approx(0.3)
    assert "outside the variable's bounds" in hedgerow.evaluate(newsvendor([1]), {"order": -1}).message


def test_the_gap_interval_covers_the_true_gap():
    demands = np.random.default_rng(0).gamma(3, 20, 400)
    problem = newsvendor(demands)

    def profit(order):
        return 3 * np.minimum(order, demands).mean() - order

    optimum, covered = max(map(profit, demands)), 0
    for seed in range(5):
        found = hedgerow.analyze(problem, "extensive", sample=15, seed=seed)
        truth = profit(found.result.first_stage["order"])
        assert found.true_cost == pytest.approx([truth] * 3)
        assert found.out_of_sample.mean < optimum
        assert found.true_gap.high < 0.3 * optimum
        covered += optimum - truth <= found.true_gap.high and optimum <= found.true_bound.high
    assert covered >= 4


def test_intervals_use_students_t():
    assert Interval.of_gaps([1, 2, 3]).high == pytest.approx(2 + 2.919986 / math.sqrt(3))
    assert Interval.of_mean(0, 2, 4).high == pytest.approx(3.182446)


def test_generated_problems_are_replicated_by_their_seed():
    def remake(seed):
        return newsvendor([10 + seed % 7])

    found = hedgerow.analyze(remake(0), remake=remake, replications=3)
    demands = [10 + seed % 7 for seed in replication_seeds(0, 4)[:3]]
    assert found.in_sample.values == pytest.approx([2 * demand for demand in demands])
    assert found.out_of_sample.values == pytest.approx([30 - demand for demand in demands])


#: The estimates of Linderoth, Shapiro and Wright (2006): the low end of their bound, and the high end of their cost.
PUBLISHED = {"storm": (15_498_583.9, 15_498_758.5), "ssn": (9.74, 9.935), "20term": (254_259.83, 254_317.11)}


@pytest.mark.slow
@corpus.needs_corpus
@pytest.mark.parametrize("name", PUBLISHED)
def test_intervals_are_consistent_with_published_estimates(name):
    low, high = PUBLISHED[name]
    found = hedgerow.analyze(hedgerow.read_smps(corpus.ROOT / name), sample=15, replications=3, fresh=200, gap=1e-3)
    assert found.true_bound.low <= high
    assert found.true_cost.high >= low
    assert found.true_cost.low - found.true_gap.high <= high


def test_a_sweep_gives_the_trade_off():
    def make(weight):
        return hedgerow.risk_averse(newsvendor([10, 40]), hedgerow.CVaR(level=0.5, weight=weight))

    found = hedgerow.sweep(make, [0, 1], setting="weight")
    curve = found.tradeoff()
    assert [point["label"] for point in curve["points"]] == ["weight = 0", "weight = 1"]
    assert [point[axis] for point in curve["points"] for axis in "xy"] == pytest.approx([45, 35, 0, 20])
    assert [point["y"] for point in found.tradeoff("weight", "order")["points"]] == pytest.approx([40, 10])
    reliable = replace(found, results=[replace(result, details={}, reliability=0.9) for result in found.results])
    assert reliable.tradeoff()["x_label"] == "reliability"


def test_a_sweep_goes_on_past_an_infeasible_point():
    found = hedgerow.sweep(lambda demand: newsvendor([demand], must_serve=True), [2000, 5])
    assert [row["status"] for row in found.rows()] == ["infeasible", "optimal"]
    assert (found.status, len(found.tradeoff()["points"])) == ("optimal", 1)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda p: hedgerow.evaluate(p, {"ordr": 1}), "Did you mean 'order'"),
        (lambda p: hedgerow.evaluate(p, {}), "no value for order"),
        (lambda p: hedgerow.evaluate(p, {"order": math.nan}), "finite"),
        (lambda p: hedgerow.evaluate(p, {"order": 1}).mean("sold"), "not tracked"),
        (lambda p: hedgerow.evaluate(p, {"order": 1}).performance([1, 2, 3]), "one for each scenario"),
        (lambda p: hedgerow.evaluate(p, {"order": 1}).quantile("high"), "from 0 to 1"),
        (lambda p: hedgerow.evaluate(p, hedgerow.solve(newsvendor([3, 4]))), "result.first_stage"),
        (lambda p: hedgerow.analyze(p, replications=1), "replications"),
        (lambda p: hedgerow.analyze(p.sample(3)), "sample=3"),
        (lambda p: hedgerow.analyze(hedgerow.risk_averse(p, hedgerow.CVaR())), "risk-averse"),
        (lambda p: hedgerow.sweep(lambda _: p, []), "1 to 10,000"),
        (lambda p: hedgerow.sweep(lambda _: p, [7], "lazy", setting="n"), "With n = 7"),
    ],
)
def test_bad_input_is_explained(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt(newsvendor([1, 2]))


@pytest.mark.slow
def test_ranks_agree():
    script = """
        import hedgerow
        from random_problems import random_problem
        answer = []
        for problem in (random_problem(3), random_problem(11), random_problem(2, stages=3)):
            found = hedgerow.analyze(problem, "extensive", replications=2)
            answer += [found.wait_and_see, found.mean_value, found.mean_value_cost, found.out_of_sample.mean]
        for seeds in (range(5), range(2)):
            answer += [result.objective for result in hedgerow.sweep(random_problem, seeds, "lshaped").results]
    """
    three, one = (np.array(answer_of(ranks, script), dtype=float) for ranks in (3, 1))
    assert three == pytest.approx(one, rel=1e-5, abs=1e-5, nan_ok=True)
