"""Models whose numbers suggest sizes, of values or of costs, far above those of the solution."""

import numpy as np
import pytest
from disguises import INF, Dense, even_tree

import hedgerow
from hedgerow.engine.decomposition.scaling import magnitudes
from hedgerow.engine.model.tree import Tree

CONTINUOUS = pytest.mark.parametrize("method", ["extensive", "lshaped", "nested", "ph"])
INTEGER = pytest.mark.parametrize("method", ["extensive", "lshaped", "ph"])


def scenarios(count=3):
    return Dense.empty(Tree.fan(np.full(count, 1 / count)))


def assert_optimum(model, method, optimum, **options):
    result = hedgerow.solve(model.problem(), method, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-4)), result.message
    return result


def newsvendor(demands):
    """Buy at 2 and sell at 5. For the demands below it buys 50."""
    model = scenarios(len(demands))
    model.row({model.column(1, -5, 0, np.array([0, *demands])): 1, model.column(0, 2): -1}, upper=0)
    return model


@CONTINUOUS
@pytest.mark.parametrize("demands", [(20, 50, 1e12), (0, 50, 50, 50, 1e19)])
def test_a_limit_that_is_idle_in_one_scenario_only(method, demands):
    assert_optimum(newsvendor(demands), method, -100)


@pytest.mark.parametrize("method", ["extensive", "nested", "ph"])
def test_the_solution_corrects_sizes_that_were_misjudged(method, monkeypatch, capsys):
    monkeypatch.setattr(magnitudes, "CLUSTER", 100)
    assert_optimum(newsvendor((20, 50, 1e12)), method, -100, log=True)
    assert "breaks the constraint r0" in capsys.readouterr().err


def either_or(big_m, second):
    """Job a goes first and takes 10 or 20, or job b goes first and takes 7. The cost is the sum of their starts."""
    model = scenarios(2)
    first, other = model.column(0, 0, 0, 1, True), model.column(0, 0, *second)
    a, b = model.column(1, 1), model.column(1, 1)
    model.row({first: 1, other: 1}, 1, 1)
    model.row({a: 1, b: -1, first: big_m}, upper=big_m - np.array([0, 10, 20]))
    model.row({b: 1, a: -1, other: big_m}, upper=big_m - 7)
    return model


@INTEGER
@pytest.mark.parametrize("second", [(0, 1, True), (0, 1, False), (0, INF, False)])
def test_sizes_that_stand_only_beside_a_big_m(method, second):
    assert_optimum(either_or(1e10, second), method, 7)


def test_a_switch_whose_bound_is_a_row():
    model = scenarios()
    stock, served = model.column(0, 1), model.column(1, -90, 0, INF, True)
    model.row({served: 1}, upper=1)
    model.row({stock: 1, served: -1e9}, np.array([0, 20, 50, 90]) - 1e9)
    assert_optimum(model, "extensive", -10)


@CONTINUOUS
def test_penalties_that_outnumber_the_costs(method):
    model = scenarios()
    terms = {model.column(0, 4): 3, model.column(0, 6): 5}
    for row in range(30):
        model.row(terms | {model.column(1, 1e9): 1}, np.array([0, 20, 50, 90]) - row / 10)
    result = assert_optimum(model, method, 108)
    assert all(line.bound is None or line.bound < 108.001 for line in result.history)


def test_a_hair_below_zero_of_such_a_penalty_earns_nothing():
    model = Dense.empty(even_tree(np.random.default_rng(0), 3))
    size, demands = model.column(0, 2), np.linspace(20, 90, model.tree.node_count)
    for stage in (1, 2) * 6:
        short = model.column(stage, 1e11, -INF)
        model.row({size: 1, short: 1}, demands)
        model.row({short: 1}, 0)
    result = assert_optimum(model, "ph", 180)
    assert all(line.objective is None or line.objective > 179.99 for line in result.history)


@CONTINUOUS
@pytest.mark.parametrize("demands", [(20, 50, 90), (0, 0, 0)])
def test_a_cost_that_only_breaks_ties(method, demands):
    model = scenarios()
    for _ in range(15):
        model.row({model.column(0, 1): 1, model.column(1, 2): 1}, np.array([0, *demands]))
    model.row({model.column(1, 1e-12): 1, 0: -1}, 0)
    assert_optimum(model, method, 1150 if any(demands) else 0)


@CONTINUOUS
def test_a_penalty_whose_sign_a_row_gives(method):
    model = scenarios()
    short = model.column(1, 1e12, -1e6, 1e6)
    model.row({model.column(0, 1): 1, model.column(1, 2): 1, short: 1}, np.array([0, 20, 50, 90]))
    model.row({short: 1}, 0)
    assert_optimum(model, method, 230 / 3)


@CONTINUOUS
@pytest.mark.parametrize(("constant", "unit"), [(1e9, 1), (0, 1.1e-5)])
def test_neither_a_constant_in_a_row_nor_small_costs_let_any_decision_pass(method, constant, unit):
    model = scenarios()
    model.row({model.column(0, unit): 1, model.column(1, 2 * unit): 1}, np.array([0, 2, 5, 9]))
    model.row({model.column(0, constant, -INF): 1}, 1, 1)
    found = hedgerow.solve(model.problem(), method).first_stage
    assert found == pytest.approx({"x0": 5, "x2": 1}, rel=1e-2)
