"""Ways to write a model that Pyomo's own writers accept, each added to the shop whose optimum is 74."""

from functools import partial

import pyomo.environ as pyo
import pytest
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc, Port
from pyomo_models import DEMANDS, ODDS, shop, shops

import hedgerow

pytestmark = pytest.mark.filterwarnings("error::hedgerow.HedgerowWarning")


def disjunction(m, transformation):
    m.lot = Disjunct(["small", "large"])
    m.lot["small"].most = pyo.Constraint(expr=m.order <= 10)
    large = m.lot["large"]
    large.size = pyo.Var(bounds=(0, 100))
    large.tie = pyo.Constraint(expr=m.order == large.size)
    large.inner = Disjunction(expr=[[large.size >= 60], [large.size <= 5]])
    m.either = Disjunction(expr=list(m.lot.values()))
    pyo.TransformationFactory(transformation).apply_to(m)


def arcs(m):
    m.supply = pyo.Var(bounds=(60, 100))
    m.inlet, m.outlet = Port(initialize={"flow": m.order}), Port(initialize={"flow": m.supply})
    m.pipe = Arc([1], rule=lambda m, _: (m.outlet, m.inlet))
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)


def references(m):
    m.rules = pyo.Block([1, 2], rule=lambda b, i: setattr(b, "least", pyo.Constraint(expr=m.order >= 30 * i)))
    m.kept, m.again, m.aim = pyo.Reference(m.rules[:].least), pyo.Reference(m.rules[2].least), pyo.Reference(m.cost)
    m.rules[2].deactivate()


def matrix(m):
    m.least = MatrixConstraint([1.0], [0], [0, 1], [60], [None], [m.order])


def piecewise(m):
    m.price = pyo.Var()
    m.curve = pyo.Piecewise(m.price, m.order, pw_pts=[0, 50, 100], f_rule=[0, 50, 60], pw_constr_type="EQ")
    m.cost.expr = m.price + 3 * m.rush


def ordered_set(m, level, weights):
    """Each of four variables gains its size if it is not zero."""
    m.pick = pyo.Var(range(4), bounds=lambda m, i: [(0, 8), (0, 1), (-4, 0), (-1, 2)][i])
    m.few = pyo.SOSConstraint(var=m.pick, sos=level, weights=dict(enumerate(weights)))
    m.cost.expr -= m.pick[0] + m.pick[1] - m.pick[2] + m.pick[3]


@pytest.mark.parametrize(
    ("change", "optimum"),
    [
        (partial(disjunction, transformation="gdp.bigm"), 78),  # 60 + 0.2 * 3 * 30, as for all that order 60
        (partial(disjunction, transformation="gdp.hull"), 78),
        (arcs, 78),
        (references, 78),
        (matrix, 78),
        (piecewise, 58),  # all 90, the last 40 at 0.2
        (partial(ordered_set, level=1, weights=[1, 2, 3, 4]), 74 - 8),
        (partial(ordered_set, level=2, weights=[1, 2, 3, 4]), 74 - 9),
        (partial(ordered_set, level=2, weights=[2, 1, 3, 4]), 74 - 12),
    ],
)
def test_it_is_solved_and_takes_its_solution_back(change, optimum):
    def build(demand):
        change(m := shop(demand))
        return m

    result, costs = hedgerow.solve(shops(build)), []
    for scenario, demand in enumerate(DEMANDS):
        hedgerow.load_solution(model := build(demand), result, scenario)
        costs.append(ODDS[scenario] * pyo.value(model.cost))
    assert [result.objective, sum(costs)] == pytest.approx([optimum] * 2, rel=2e-4)


def test_a_table_may_set_the_bounds_of_an_ordered_set():
    m = pyo.ConcreteModel()
    m.most = pyo.Param(mutable=True, initialize=0.0)
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, m.most))
    m.one, m.gain = pyo.SOSConstraint(rule=lambda m: [m.x, m.y], sos=1), pyo.Objective(expr=-m.x - m.y)
    assert hedgerow.solve(hedgerow.from_table(m, {"most": [1, 9]}, ["x"])).objective == pytest.approx(-5)


def test_one_decision_under_several_names_is_reported():
    def build(label):
        m = pyo.ConcreteModel()
        m.order = pyo.Var(["both", label], bounds=(0, 1))
        m.cost = pyo.Objective(expr=sum(m.order.values()))
        return m

    with pytest.warns(
        hedgerow.HedgerowWarning, match=r"has order\[1\] and .* has order\['1'\], which are decided apart"
    ):
        hedgerow.solve(hedgerow.from_pyomo(build, [1, "1"], ["order"]))
