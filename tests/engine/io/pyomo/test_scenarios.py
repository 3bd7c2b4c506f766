"""from_pyomo on small models whose answers can be worked out by hand."""

import gc

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo_models import nodes_of

import hedgerow
from hedgerow import HedgerowWarning, InputError, from_pyomo
from hedgerow.engine.parallel.communicator import Communicator


def shop(demand, price=1.0, late=3.0):
    """Order now at ``price``, or later at ``late``. For demands of 2 and 6 it is best to order 6."""
    m = pyo.ConcreteModel()
    m.order = pyo.Var(bounds=(0, 10))
    m.rush = pyo.Var(within=pyo.NonNegativeReals)
    m.meet = pyo.Constraint(expr=m.order + m.rush >= demand)
    m.late = pyo.Expression(expr=late * m.rush)
    m.cost = pyo.Objective(expr=price * m.order + m.late)
    return m


def changed(change):
    def build(demand):
        change(m := shop(demand), demand)
        return m

    return build


def solve(build, scenarios=(2, 6), first_stage=("order",), method="extensive", **options):
    return hedgerow.solve(from_pyomo(build, scenarios, first_stage, **options), method)


def idle(m, demand):
    m.spare = pyo.Var(bounds=(1, 4))
    m.cost.expr += m.spare


def fixed_in_one(m, demand):
    if demand == 2:
        m.order.fix(3)


def only_in_one(m, demand):
    if demand == 6:
        m.spare = pyo.Var(bounds=(0, 4))
        m.cost.expr -= m.spare


def maximised(m, demand):
    m.cost.set_value(10 - m.cost.expr)
    m.cost.sense = pyo.maximize


def renamed(m, demand):
    m.del_component(rush := m.rush)
    m.add_component(f"rush{demand}", rush)


def unbounded_without_recourse(m, demand):
    m.order.setub(None)
    m.waste = pyo.Var(within=pyo.NonNegativeReals)
    m.excess = pyo.Constraint(expr=m.waste >= m.order - demand)
    m.cost.set_value(-m.order + 4 * m.waste - 50)


TRAPS = {
    "in no constraint": (idle, 7, {"order": 6, "spare": 1}),
    "fixed": (lambda m, d: m.order.fix(1), 10, {"order": 1}),
    "fixed in one scenario": (fixed_in_one, 7.5, {"order": 3}),
    "in one scenario only": (only_in_one, 4, {"order": 6, "spare": 4}),
    "cost differs": (lambda m, d: m.cost.set_value(d / 2 * m.order + m.late), 10, {"order": 2}),
    "bound differs": (lambda m, d: m.order.setub(d + 2), 7, {"order": 4}),
    "row differs": (lambda m, d: m.add_component("cap", pyo.Constraint(expr=d * m.order <= 24)), 7, {"order": 4}),
    "constant": (lambda m, d: m.cost.set_value(m.cost.expr + 100), 106, {"order": 6}),
    "constant differs": (lambda m, d: m.cost.set_value(m.cost.expr + d), 10, {"order": 6}),
    "maximised": (maximised, 4, {"order": 6}),
    "other names": (renamed, 6, {"order": 6}),
    "incomplete recourse": (lambda m, d: (m.rush.setub(1), m.late.set_value(m.rush)), 5.5, {"order": 5}),
    "unbounded master, negative recourse": (unbounded_without_recourse, -52, {"order": 2}),
    "square across stages": (lambda m, d: m.cost.set_value((m.order + 2 * m.rush) ** 2), 36, {"order": 6}),
}


@pytest.mark.filterwarnings("ignore::hedgerow.HedgerowWarning")
@pytest.mark.parametrize("method", ["extensive", "lshaped"])
@pytest.mark.parametrize("trap", TRAPS)
def test_traps(trap, method):
    change, objective, first_stage = TRAPS[trap]
    result = solve(changed(change), first_stage=list(first_stage), method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(objective, rel=1e-5)
    assert result.first_stage == pytest.approx(first_stage, abs=1e-2)
    assert not any("copy" in name for name in result.decisions(1))


def test_each_scenario_keeps_its_own_first_stage_cost():
    share = from_pyomo(lambda price: shop(4, price), [1, 5], ["order"]).load(Communicator())
    assert share.node(0)[1][0] == 0
    assert [share.node(leaf)[1][:2].tolist() for leaf in (1, 2)] == [[3, 1], [3, 5]]


def test_a_name_that_some_scenario_lacks_is_warned_of():
    with pytest.warns(HedgerowWarning, match="'scenario0' has no variable 'spare'"):
        solve(changed(only_in_one), first_stage=["order", "spare"])


def test_bounds_that_exclude_each_other_are_infeasible():
    assert solve(changed(lambda m, d: m.order.fix(d))).status == "infeasible"


def test_a_scenario_of_probability_zero_must_still_be_feasible():
    assert solve(shop, probabilities=[1, 0]).objective == pytest.approx(2)
    assert solve(changed(lambda m, d: m.rush.setub(1)), probabilities=[1, 0]).objective == pytest.approx(5)


def test_one_scenario_and_stages_without_variables():
    assert solve(shop, [4]).objective == pytest.approx(4)
    assert solve(shop, first_stage=[]).objective == pytest.approx(4)
    result = solve(shop, first_stage=["order", "rush"])
    assert result.decisions(0) == pytest.approx({"order": 6, "rush": 0})


@pytest.mark.parametrize("probabilities", [[0.9, 0.1], {"high": 0.1, "low": 0.9}, lambda d: 0.9 if d == 2 else 0.1])
def test_named_scenarios_and_their_probabilities(probabilities):
    result = solve(shop, {"low": 2, "high": 6}, probabilities=probabilities)
    assert result.objective == pytest.approx(3.2)
    assert result.decisions("high") == pytest.approx({"order": 2, "rush": 4})


def test_probabilities_are_rescaled_on_request():
    assert solve(shop, probabilities=[9, 1], normalize=True).objective == pytest.approx(3.2)
    with pytest.warns(HedgerowWarning, match="used as written"):
        assert solve(shop, probabilities=[0.9, 0.09]).objective == pytest.approx(2 + 0.09 * 12)


def test_tracked_expressions_become_columns_of_the_last_stage():
    build = changed(lambda m, d: m.add_component("early", pyo.Expression([1], rule=lambda m, i: 2 * m.order + 1)))
    result = solve(build, probabilities=[0.9, 0.1], track=["late", "early"])
    assert list(result.first_stage) == ["order"]
    assert result.decisions(1) == pytest.approx({"order": 2, "rush": 4, "late": 12, "early[1]": 5})


def store(prices, order=(1, 2, 3)):
    """Buy one unit in all, at any of three prices: a row that reaches two stages back."""
    m = pyo.ConcreteModel()
    m.buy = pyo.Var(order, bounds=(0, 1))
    m.total = pyo.Constraint(expr=sum(m.buy.values()) == 1)
    m.cost = pyo.Objective(expr=sum(price * m.buy[t] for t, price in enumerate((5, *prices), 1)))
    return m


PRICES = [(4, 1), (6, 2), (4, 9), (6, 8)]


@pytest.mark.parametrize("paths", [lambda prices: prices, [(4,), (6,), (4,), (6,)], ["a", "b", "a", "b"]])
def test_three_stages_with_or_without_labels_for_the_leaves(paths):
    problem = from_pyomo(store, PRICES, ["buy[1]"], later_stages=[["buy[2]"]], paths=paths)
    assert hedgerow.solve(problem, "extensive").objective == pytest.approx((4 + 5) / 2)
    share = problem.load(Communicator())
    assert share.tree.parent.tolist() == [-1, 0, 0, 1, 2, 1, 2]
    assert [block.template.columns for block in share.blocks] == [("buy[1]",), ("buy[2]",), ("buy[3]",)]


def test_the_order_of_creation_does_not_matter():
    shares = [
        from_pyomo(lambda prices, order=order: store(prices, order), PRICES, ["buy[1]"]).load(Communicator())
        for order in ((1, 2, 3), (3, 1, 2))
    ]
    assert nodes_of(shares[0]) == nodes_of(shares[1])


def test_ways_to_name_variables():
    def build(_):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(np.array([10, 2]), np.array(["sugar beets", "a.b"]), bounds=(0, 1))
        m.x2 = pyo.Var(bounds=(0, 1))
        m.site = pyo.Block([1, 2], rule=lambda b, i: b.add_component("y", pyo.Var(bounds=(0, 1))))
        m.ys = pyo.Reference(m.site[:].y)
        m.cost = pyo.Objective(expr=m.x2)
        return m

    def first_stage(names):
        return list(solve(build, first_stage=names).first_stage)

    m = build(0)
    assert first_stage("x") == ["x[2,'a.b']", "x[2,sugar beets]", "x[10,'a.b']", "x[10,sugar beets]"]
    assert first_stage(["x2", "x[*, a.b]"]) == ["x2", "x[2,'a.b']", "x[10,'a.b']"]
    for names in (["site"], ["site[*].y"], ["site[:].y"], ["ys"], [m.site[:].y], [m.site[1].y, m.site[2]]):
        assert first_stage(names) == ["site[1].y", "site[2].y"]


def test_a_sample_builds_only_what_it_drew():
    built = []
    problem = from_pyomo(lambda s: built.append(s) or shop(s % 7), range(100_000), ["order"])
    assert not built
    result = hedgerow.solve(problem.sample(5, seed=1), "extensive")
    assert result.estimate and len(built) == 5 + 200, "the sample, and the fresh scenarios of its interval"
    assert result.decisions(f"scenario{built[2]}") == result.decisions(2)


def test_many_scenarios_share_one_table():
    share = from_pyomo(shop, np.arange(300.0), ["order"]).load(Communicator())
    assert share.blocks[1].table.tolist() == [[demand] for demand in range(300)]


def test_a_model_that_does_not_repeat_is_not_rebuilt():
    demands = iter([1, 2, 3])
    problem = from_pyomo(lambda _: shop(next(demands)), range(2), ["order"])
    problem.load(Communicator())
    with pytest.raises(InputError, match=r"'scenario1'.*came out differently"):
        problem.rebuild(np.array([1]))


def test_an_exception_names_the_scenario_the_line_and_the_rule(capsys, caplog):
    def build(name):
        m = shop(1)
        m.bad = pyo.Constraint([7], rule=lambda m, i: m.order <= {"dry": 1}[name])
        return m

    line = build.__code__.co_firstlineno + 2
    with pytest.raises(
        InputError, match=rf"Scenario 'wet': .*test_scenarios.py, line {line}: KeyError.*bad.*7"
    ) as caught:
        solve(build, ["dry", "wet"])
    assert isinstance(caught.value.__cause__, KeyError)
    assert gc.isenabled() and not caplog.text and not capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"first_stage": ["ordre"]}, "no variable 'ordre'. Did you mean 'order'"),
        ({"first_stage": [3]}, "first_stage must be a list of names"),
        ({"track": ["lates"]}, "no Expression 'lates'. Did you mean 'late'"),
        ({"scenarios": []}, "scenarios is empty"),
        ({"scenarios": 3}, r"range\(n\)"),
        ({"scenarios": range(10**30)}, "At most 20,000,000"),
        ({"build": shop(1)}, "use from_table"),
        ({"build": lambda s: None}, "is a return missing"),
        ({"build": lambda s: pyo.AbstractModel()}, "create_instance"),
        ({"build": changed(lambda m, d: d == 6 and maximised(m, d))}, "one is minimised and one maximised"),
        ({"probabilities": [1]}, "1 entries for 2 scenarios"),
        ({"probabilities": [0.5, 0.4]}, "sum to 0.9"),
        ({"probabilities": ["a", "b"]}, "one number for each"),
        ({"probabilities": {2: 1.0}}, "no entry for scenario 6"),
        ({"later_stages": [["rush"]]}, "needs paths"),
        ({"later_stages": [["rsh"]], "paths": ["a", "b"]}, "later_stages: the model has no variable 'rsh'"),
        ({"later_stages": [["rush"], []], "paths": ["a", "a"]}, "no path has more than 1 label"),
        ({"paths": ["a", "a"]}, "Add that stage's to later_stages"),
        ({"later_stages": [["order"]], "paths": ["a", "a"]}, "order is listed for stage 1 and for stage 2"),
        ({"scenarios": [2, float("nan")]}, "'scenario1': The constant side of meet is nan"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(**{"build": shop} | arguments)


def test_load_solution():
    result = solve(shop, probabilities=[0.9, 0.1])
    hedgerow.load_solution(m := shop(6), result)
    assert (m.order.value, m.rush.value) == (2, None)
    hedgerow.load_solution(m, result, "scenario1")
    assert pyo.value(m.cost) == pytest.approx(14)
    with pytest.raises(InputError, match=r"no variable 'buy\[1\]'"):
        hedgerow.load_solution(store((1, 2)), result, 0)
    with pytest.raises(InputError, match="holds no decision"):
        hedgerow.load_solution(m, solve(changed(lambda m, d: m.order.fix(d))))
