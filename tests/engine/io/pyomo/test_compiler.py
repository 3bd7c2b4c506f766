import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from ranks import launch

from hedgerow import InputError
from hedgerow.engine.io.pyomo import compile_model


def model():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1, 5), within=pyo.NonNegativeReals), pyo.Var(within=pyo.Binary)
    m.p = pyo.Param(mutable=True, initialize=3)
    m.cost = pyo.Objective(expr=m.x)
    return m


def test_arrays_names_and_expressions():
    m = model()
    m.z = pyo.Var(bounds=(-1e30, m.p))
    m.k = pyo.Var(within=pyo.Integers)
    m.k.fix(2)
    m.rows = pyo.ConstraintList()
    m.rows.add((1, m.x - m.p * m.y + m.x + 1, m.p))
    m.rows.add(m.k * m.z == m.y / m.p + m.k)
    m.rows.add(m.x <= 0).deactivate()
    m.off = pyo.Block()
    m.off.row = pyo.Constraint(expr=m.x**3 <= 0)
    m.off.deactivate()
    m.cost.set_value(7 + m.x - (m.x - m.z) ** 2)
    m.cost.sense = pyo.maximize
    compiled = compile_model(m, [m.p * m.z + m.k, m.y, 4])
    program = compiled.program
    assert (compiled.columns, compiled.rows, compiled.maximize) == (("k", "x", "y", "z"), ("rows[1]", "rows[2]"), True)
    assert (program.lower.tolist(), program.upper.tolist()) == ([2, 0, 0, -np.inf], [2, 5, 1, 3])
    assert program.integer.tolist() == [False, False, True, False]
    assert program.matrix.toarray().tolist() == [[0, 2, -3, 0], [0, 0, -1 / 3, 2]]
    assert (program.row_lower.tolist(), program.row_upper.tolist()) == ([0, 2], [2, 2])
    assert program.value(np.array([2.0, 4, 0, 1])) == -(7 + 4 - 9)
    assert compiled.expressions.toarray().tolist() == [[0, 0, 0, 3], [0, 0, 1, 0], [0, 0, 0, 0]]
    assert compiled.constants.tolist() == [2, 0, 4]


def adding(make):
    return lambda m: m.add_component("bad", make(m))


def unset(m):
    m.q = pyo.Param(mutable=True)
    m.bad = pyo.Constraint(expr=m.q * m.x + m.y <= 1)


OTHER = model()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (adding(lambda m: pyo.Constraint([4], rule=lambda m, i: m.x * m.y <= 1)), r"bad\[4\] is not linear.*x\*y"),
        (adding(lambda m: pyo.Constraint(expr=pyo.exp(m.x) <= 1)), "bad is not linear"),
        (adding(lambda m: pyo.Constraint(expr=m.x / (m.p - 3) <= 1)), "bad"),
        (adding(lambda m: pyo.Constraint(expr=(m.y, m.x, 1))), "bad cannot be compiled"),
        (adding(lambda m: pyo.Constraint(expr=OTHER.x + m.x <= 1)), "bad.*x is not part of this model"),
        (adding(lambda m: pyo.Objective(expr=m.y)), r"2 active objectives \(cost, bad\)"),
        (adding(lambda m: pyo.Var(within=pyo.RangeSet(0, 10, 2))), "bad has the domain"),
        (adding(lambda m: pyo.Var(within=pyo.Set(initialize=[1, 2, 7]))), "bad has the domain"),
        (
            lambda m: (m.x.setub(None), adding(lambda m: pyo.SOSConstraint(rule=lambda m: [m.x], sos=1))(m)),
            "x its upper",
        ),
        (adding(lambda m: Disjunction(expr=[[m.x <= 1], [m.x >= 2]])), "bad.* is a Disjunct"),
        (unset, "bad"),
        (lambda m: m.x.fix(None), "x is fixed but has no value"),
        (lambda m: m.cost.deactivate(), "0 active objectives"),
        (lambda m: m.cost.set_value(m.x**3), "Objective cost is not linear or quadratic"),
        (lambda m: m.cost.set_value(m.x * m.y), "not convex in x, y"),
        (lambda m: m.cost.set_value(1e8 * m.y**2 - 1e-8 * m.x**2), "not convex in x"),
        (lambda m: m.cost.set_value(m.x**2 + 2.001 * m.x * m.y + m.y**2), "not convex in x, y"),
        (lambda m: (m.cost.set_value(m.x**2), m.cost.set_sense(pyo.maximize)), "not concave"),
        (lambda m: m.cost.set_value(float("inf") * m.x), "coefficient of x is inf"),
    ],
)
def test_refusals_name_the_component(change, message):
    change(m := model())
    with pytest.raises(InputError, match=message):
        compile_model(m)


@pytest.mark.parametrize("size", [5, 300])
def test_a_singular_hessian_is_convex_and_a_slightly_indefinite_one_is_not(size):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size))
    m.cost = pyo.Objective(expr=sum((m.x[i] - 2 * m.x[i + 1] + m.x[i + 2]) ** 2 for i in range(size - 2)))
    assert compile_model(m).program.value(np.arange(size, dtype=float)) == 0
    m.cost.expr -= 1e-3 * m.x[0] ** 2
    with pytest.raises(InputError, match="not convex"):
        compile_model(m)


@pytest.mark.slow
@pytest.mark.parametrize("order", ["import scipy.sparse; before_pyomo()", "import pyomo.common; before_scipy()"])
def test_pyomo_leaves_scipy_stats_until_it_is_used(order):
    done = launch(
        1,
        "-c",
        f"from hedgerow.engine.io.pyomo_startup import *; {order}; import pyomo.environ, scipy.sparse\n"
        "assert 'scipy.stats' not in sys.modules\n"
        "from pyomo.common.dependencies import scipy\n"
        "assert scipy.stats.norm.cdf(0) == 0.5",
    )
    assert done.returncode == 0, done.stderr
