import numpy as np
import pyomo.environ as pyo
import pytest
from chance_cases import covering_model
from scipy import stats

import hedgerow
from hedgerow import InputError, chance_constrained

TABLE = {1: 0.5, 2: 0.3, 5: 0.2}


def solved(xi, level, costs=(1, 2), method="auto", **options):
    model = covering_model(costs)
    return hedgerow.solve(chance_constrained(model, model.x, xi, level=level, **options), method)


def test_every_form_of_a_discrete_distribution():
    listed = stats.rv_discrete(values=([1, 2, 5], [0.5, 0.3, 0.2]))
    spelled = {"values": [5, 1, 2, 1], "probabilities": [0.2, 0.25, 0.3, 0.25]}
    for xi in ([TABLE, TABLE], [listed, spelled], {1: TABLE, 0: listed()}):
        result = solved(xi, 0.64)
        assert (result.method, result.objective, result.reliability) == ("dpr", 6, pytest.approx(0.64))
    assert solved([TABLE, 3], 1).first_stage == {"x[0]": 5, "x[1]": 3}
    assert solved(stats.poisson(8), 0.99, [1]).objective == stats.poisson(8).ppf(0.99)
    assert solved([stats.binom(90, 0.1), stats.randint(2, 5)], 1).objective == 98
    assert solved(np.array([[1, 4], [4, 1], [2, 2]]), 0.6).objective == 8
    assert solved([(1, 4), (4, 1), (2, 2)], 0.6, probabilities=[0.6, 0.2, 0.2]).objective == 9


def test_auto_says_what_it_chose(capsys):
    model = covering_model([1])
    hedgerow.solve(chance_constrained(model, model.x[0], TABLE, level=0.5), log=True)
    assert "Method dpr: the distributions are discrete and independent" in capsys.readouterr().err


def test_the_hull_is_only_a_relaxation_and_a_maximum_keeps_its_sense():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, None))
    model.profit = pyo.Objective(expr=10 - model.x, sense=pyo.maximize)
    problem = chance_constrained(model, [model.x + 1] * 2, [{1: 0.8, 5: 0.2}] * 2, level=0.8)
    for method in ("dpr", "enumeration"):
        result = hedgerow.solve(problem, method)
        assert (result.relaxation, result.objective, result.bound) == pytest.approx((8, 6, 6))
    assert problem.reliability({"x": 2}).value == pytest.approx(0.64)
    low, high = problem.reliability({"x": 2}, paths=20_000).interval
    assert low < 0.64 < high < low + 0.015


@pytest.mark.parametrize("method", ["dpr", "enumeration", "sampled"])
def test_unbounded_and_infeasible(method):
    assert solved([TABLE, {3: 0.7, 300: 0.3}], 0.9, method=method).message.endswith("can be reached is 0.7.")
    model = covering_model([-1, 1], upper=None)
    assert hedgerow.solve(chance_constrained(model, model.x, [TABLE] * 2, level=0.6), method).status == "unbounded"
    model.never = pyo.Constraint(expr=model.x[1] <= -1)
    result = hedgerow.solve(chance_constrained(model, model.x, [TABLE] * 2, level=0.6), method)
    assert result.status == "infeasible" and "even without the chance constraint" in result.message


def test_probabilities_near_one_warn_and_can_be_rescaled():
    with pytest.warns(hedgerow.HedgerowWarning, match="used as written"):
        assert solved([{1: 0.495, 2: 0.495}], 0.5, [1]).objective == 2
    assert solved([{1: 4, 2: 4}], 0.5, [1], normalize=True).objective == 1


@pytest.mark.parametrize(
    ("xi", "level", "message"),
    [
        ([TABLE] * 2, 0, "above 0 and at most 1"),
        ([TABLE] * 2, 95, "For 95%, write 0.95"),
        ([TABLE] * 2, float("nan"), "not nan"),
        ([TABLE] * 2, "0.9", "not '0.9'"),
        ([TABLE], 0.9, "2 rows and xi has 1"),
        ([TABLE, {1: 0.5, 2: 0.2}], 0.9, "component 2: the probabilities sum to 0.7"),
        ([TABLE, {1: 1.5, 2: -0.5}], 0.9, "probability 2 is -0.5"),
        ([TABLE, {"a": 1}], 0.9, "must be a list of numbers"),
        ([TABLE, float("inf")], 0.9, "must be finite"),
        ([TABLE, "poisson"], 0.9, "component 2 is a str"),
        ([TABLE, stats.poisson(-1)], 0.9, "out of range"),
        ([TABLE, stats.poisson], 0.9, "Check its parameters"),
        ([TABLE, stats.geom(1e-7)], 0.9, "more than 100,000"),
        ([TABLE, stats.poisson(3)], 1, "no greatest value"),
        ([TABLE, stats.norm()], 0.9, "must be continuous too"),
        ([[1, 2], [3]], 0.9, "rows of one length"),
        ({0: TABLE, 7: TABLE}, 0.9, "same keys"),
        (None, 0.9, "not a NoneType"),
    ],
)
def test_bad_input(xi, level, message):
    with pytest.raises(InputError, match=message):
        solved(xi, level)


def test_what_does_not_fit_is_refused():
    model = covering_model([1, 2])
    problem = chance_constrained(model, model.x, [TABLE] * 2, level=0.9)
    for method, message in (("lshaped", "has a chance constraint"), ("hybrid", "Use 'dpr'")):
        with pytest.raises(InputError, match=message):
            hedgerow.solve(problem, method)
    with pytest.raises(InputError, match=r"no value for x\[1\]"):
        problem.reliability({"x[0]": 1})
    with pytest.raises(InputError, match="Did you mean"):
        problem.reliability({"x0": 1})
    with pytest.raises(InputError, match="linear"):
        chance_constrained(model, [model.x[0] * model.x[1]], [TABLE], level=0.9)
    with pytest.raises(InputError, match="Use 'hybrid'"):
        solved([stats.norm()] * 2, 0.9, method="dpr")


@pytest.mark.parametrize("method", ["dpr", "enumeration"])
def test_a_huge_rare_value_does_not_blur_the_small_ones(method):
    model = covering_model([1, 1], upper=None)
    problem = chance_constrained(model, model.x, [{1: 0.92, 2: 0.07, 1e12: 0.01}] * 2, level=0.9)
    result = hedgerow.solve(problem, method)
    assert result.objective == pytest.approx(3) and result.bound <= 3 + 1e-9
    assert result.reliability == pytest.approx(0.92 * 0.99)


@pytest.mark.parametrize(
    "make",
    [lambda: hedgerow.DPR(nodes=True), lambda: hedgerow.Sampled(size=True), lambda: hedgerow.Periods([0.1], run=True)],
)
def test_true_is_no_count(make):
    with pytest.raises(hedgerow.InputError, match="must be a whole number"):
        make()
