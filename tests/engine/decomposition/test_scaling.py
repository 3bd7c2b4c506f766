"""Numbers that seem idle and are not, and each kind of huge or tiny number by itself."""

import numpy as np
import pytest
from disguises import INF, Dense, arcs, optimum_of, plants

import hedgerow
from hedgerow.engine.decomposition.attempt import Attempt
from hedgerow.engine.decomposition.scaling import Effort, choose_scaling, is_plain
from hedgerow.engine.model.tree import Tree
from hedgerow.engine.parallel.communicator import Communicator
from hedgerow.engine.run.method import Context

CONTINUOUS = pytest.mark.parametrize("method", ["extensive", "lshaped", "nested", "ph"])
DEMANDS = np.array([0, 20, 50, 90.0])


def shop(most=100.0, rush=3.0, demands=DEMANDS):
    """Order at 1, or rush. As it stands it orders 50, for 50 + 0.2 * 3 * 40 = 74."""
    model = Dense.empty(Tree.fan(np.array([0.3, 0.5, 0.2])))
    model.row({model.column(0, 1.0, 0, most): 1, model.column(1, rush): 1}, demands)
    return model


def assert_optimum(model, method, optimum, **options):
    result = hedgerow.solve(model.problem(), method, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-4)), result.message
    return result


def scaled(model):
    share = model.problem().whole
    return choose_scaling(share, Communicator(), Effort()).apply(share)


def test_an_ordinary_model_is_left_as_it_is():
    assert is_plain(shop().problem().whole, Communicator())
    assert not is_plain(shop(most=1e12).problem().whole, Communicator())


@CONTINUOUS
def test_an_idle_bound(method):
    assert_optimum(shop(most=1e19), method, 74)


@CONTINUOUS
def test_a_huge_bound_that_binds(method):
    model = shop()
    model.row({0: 1, model.column(0, -1e-3, 0, 1e10): -1}, upper=1000)
    assert_optimum(model, method, 74 - 1e7)


@CONTINUOUS
def test_an_unused_penalty(method):
    result = assert_optimum(shop(rush=1e12), method, 90)
    assert result.decisions(2)["x1"] == 0


@CONTINUOUS
def test_a_penalty_that_must_be_paid(method):
    result = assert_optimum(shop(most=60, rush=1e12), method, 0.2 * 30e12)
    assert all(line.objective is None or line.objective >= result.bound for line in result.history)


@CONTINUOUS
def test_a_penalty_that_only_its_full_price_keeps_unused(method):
    model = shop(rush=1e12)
    model.tree.probability[1:] = 0.5, 0.5 - 1e-7, 1e-7
    assert_optimum(model, method, 90)


@CONTINUOUS
def test_tiny_demands_must_be_met(method):
    model = shop(demands=1e-10 * DEMANDS)
    model.cost[:, 0], model.bounds[:, 1, 1] = 1e9, 0
    assert_optimum(model, method, 9)


@CONTINUOUS
def test_a_tiny_coefficient_is_kept(method):
    model = shop()
    gift = model.column(1, 0, 0, 1e15)
    model.matrix[:, 0, gift] = 1e-14
    assert_optimum(model, method, 64)


@CONTINUOUS
@pytest.mark.parametrize(("constant", "unit"), [(1e12, 1), (9e5, 1e-2), (0, 1e-9)])
def test_neither_a_constant_nor_tiny_costs_let_any_decision_pass(method, constant, unit):
    model = shop()
    model.constant, model.cost = constant, unit * model.cost
    assert hedgerow.solve(model.problem(), method).first_stage["x0"] == pytest.approx(50, rel=1e-2)


@CONTINUOUS
def test_a_fixed_variable_does_not_let_any_decision_pass(method):
    model = shop()
    model.column(1, 1e4, 1e6, 1e6)
    assert is_plain(model.problem().whole, Communicator())
    assert hedgerow.solve(model.problem(), method).first_stage["x0"] == pytest.approx(50, rel=1e-2)


def test_a_big_m_shrinks_to_what_the_demands_need():
    blocks = scaled(plants(np.random.default_rng(1), 2, True, lambda _: 1e15)).blocks
    assert max(np.abs(block.at(block.template.layout.matrix)).max() for block in blocks) < 1e3


@pytest.mark.parametrize("method", ["extensive", "lshaped"])
def test_a_big_m_that_only_the_costs_bound(method, capsys):
    plain, model = (arcs(np.random.default_rng(3), 2, True, lambda _, m=m: m) for m in (100, 1e15))
    assert_optimum(model, method, optimum_of(plain), log=True)
    assert "A big M was shrunk" in capsys.readouterr().err


def test_a_big_m_that_is_needed_in_full():
    model = shop()
    flow, switch = model.column(0, -1.0), model.column(0, 5.0, 0, 1, True)
    model.row({flow: 1, switch: -1e9}, upper=0)
    model.row({flow: 1, 0: -1}, -3, INF)
    assert_optimum(model, "extensive", 79 - 1e9)


@pytest.mark.parametrize("method", [hedgerow.LShaped(groups=1), "nested", "ph"])
def test_a_scaled_run_resumes(method, tmp_path):
    plain, model = (plants(np.random.default_rng(2), 2, False, lambda _, m=m: m) for m in (100, 1e10))
    model.cost *= 1e7
    first = hedgerow.solve(model.problem(), method, checkpoint=tmp_path, max_iterations=2)
    rest = assert_optimum(model, method, 1e7 * optimum_of(plain), checkpoint=tmp_path)
    assert first.status == "limit" and rest.history[0].bound >= first.bound
    assert first.objective is None or rest.history[0].objective <= first.objective * (1 + 1e-9)


def test_leaves_that_were_not_kept_are_solved_in_the_same_units(monkeypatch):
    monkeypatch.setattr("hedgerow.engine.decomposition.check.KEPT_VALUES", 0)
    model = shop(most=1e-8, demands=1e-10 * DEMANDS)
    assert hedgerow.solve(model.problem(), "lshaped").decisions(2) == pytest.approx(
        {"x0": 5e-9, "x1": 4e-9}, rel=1e-4, abs=0
    )
    costs = hedgerow.evaluate(model.problem(), {"x0": 3e-9}).costs
    assert costs == pytest.approx([3e-9, 9e-9, 21e-9], rel=1e-6, abs=0)


@CONTINUOUS
def test_a_huge_fixed_value_does_not_make_its_row_idle(method):
    model = shop()
    model.row({0: 1, model.column(0, 0, 2e8, 2e8): 1}, upper=2e8 + 30)
    assert_optimum(model, method, 30 + 3 * (0.5 * 20 + 0.2 * 60))


@pytest.mark.parametrize("method", ["extensive", "lshaped"])
def test_a_big_m_on_an_integer_with_a_fractional_bound(method):
    model = shop()
    model.row({0: 1, model.column(0, -10, 0, 1.5, True): 1e7}, upper=1.5e7)
    assert_optimum(model, method, 64)


@pytest.mark.parametrize("method", ["extensive", "lshaped"])
def test_a_big_m_in_a_row_with_an_idle_second_side(method):
    model = shop()
    model.row({0: 1, model.column(0, 10, 0, 1, True): -1e12}, -2e12, 0)
    assert_optimum(model, method, 84)


def test_a_relaxation_that_is_unbounded_proves_nothing_when_time_is_up(monkeypatch):
    model = shop()
    model.row({0: 1, model.column(0, -1e-3, 0, 1e10): -1}, upper=1000)
    owed, original = [], Attempt.less_relaxed
    monkeypatch.setattr(Attempt, "less_relaxed", lambda *given: owed.append(1) or original(*given))
    monkeypatch.setattr(Context, "expired", lambda _: bool(owed))
    assert hedgerow.solve(model.problem(), "extensive").status == "limit"


@pytest.mark.parametrize("penalty", [1e8, 1e10, 1e12])
def test_a_penalty_in_the_row_of_a_risk(penalty):
    def averse(model):
        return hedgerow.solve(hedgerow.risk_averse(model.problem(), hedgerow.CVaR(level=0.7, weight=0.5)))

    model = shop(most=60)
    plain = averse(model).objective
    for _ in range(3):
        spare = model.column(1, penalty)
        model.matrix[:, 0, spare] = 1
    result = averse(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(plain))


@CONTINUOUS
@pytest.mark.parametrize("penalty", [1e8, 1e12])
def test_a_penalty_in_a_row_that_adds_up_the_costs(method, penalty):
    model = shop()
    spares, total = [model.column(1) for _ in range(3)], model.column(1, 1.0, -INF)
    model.matrix[:, 0, spares], model.cost[:, :2] = 1, 0
    model.row({total: -1, 0: 1, 1: 3} | dict.fromkeys(spares, penalty), 0, 0)
    assert_optimum(model, method, 74)


@CONTINUOUS
def test_a_negligible_coefficient_is_no_fault(method, capsys):
    model = shop()
    model.row({0: 1e-11, model.column(1, 1.0, 0, 10): -1}, upper=0)
    assert_optimum(model, method, 74, log=True)
    assert "hides" not in capsys.readouterr().err
