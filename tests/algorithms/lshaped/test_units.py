"""Badly scaled models, whose answers are known in closed form or from the same model in sound units."""

import numpy as np
import pyomo.environ as pyo
import pytest
from random_problems import random_problem
from rescaling import rescaled
from two_stage import stage, two_stage

import hedgerow

NO_ROWS = np.zeros((0, 1))


def assert_optimum(problem, method, optimum):
    result = hedgerow.solve(problem, method, gap=1e-6)
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(optimum, rel=2e-6)
    return result


def switched_flows(big):
    """One plant and one line must open, for 150, and then carry the demand of 1 or 2."""

    def build(demand):
        model, three = pyo.ConcreteModel(), range(3)
        model.x, model.z = pyo.Var(three, within=pyo.Binary), pyo.Var(three, within=pyo.Binary)
        model.y, model.w = pyo.Var(three, bounds=(0, None)), pyo.Var(three, bounds=(0, None))
        x, y, z, w = model.x, model.y, model.z, model.w
        model.plant = pyo.Constraint(three, rule=lambda _, i: y[i] <= big * x[i])
        model.line = pyo.Constraint(three, rule=lambda _, i: y[i] + w[i] <= big * z[i])
        model.even = pyo.Constraint(three, rule=lambda _, i: y[i] - w[(i + 1) % 3] <= 2 + y[(i + 2) % 3])
        model.demand = pyo.Constraint(expr=sum(y[i] - w[i] for i in three) >= demand)
        model.cost = pyo.Objective(expr=sum((100 + i) * x[i] + (50 + i) * z[i] + y[i] + w[i] for i in three))
        return model

    return hedgerow.from_pyomo(build, [1, 2], ["x"])


@pytest.mark.parametrize("method", ["extensive", "lshaped"])
@pytest.mark.parametrize("big", [1e7, 1e9, 1e12, 1e15])
def test_nothing_flows_through_a_big_m_that_is_switched_off(method, big):
    result = assert_optimum(switched_flows(big), method, 151.5)
    assert result.decisions(0)["z[0]"] == 1


def test_a_large_cost_does_not_make_infeasible_scenarios_pass():
    demands = np.random.default_rng(0).uniform(1, 3, 300)
    second = stage("y", [1, 1e7], [[-1, 1, 0], [0, 1, 0]], lower=[0, 1e6], row_upper=[0, np.inf])
    sides = np.column_stack((demands - np.inf, demands))
    problem = two_stage(stage("x", [1e12], NO_ROWS), second, row_lower=sides)
    assert_optimum(problem, "lshaped", 1e12 * demands.max() + 1e13)


@pytest.mark.parametrize("method", ["extensive", "lshaped"])
def test_a_tiny_coefficient_is_not_dropped(method):
    second = stage("y", [0], [[-1e-9, 1]], row_lower=0, row_upper=0)
    assert_optimum(two_stage(stage("x", [-1], NO_ROWS), second, upper=[[1e4], [1e3]]), method, -1e12)


def test_a_row_of_tiny_coefficients_is_enforced():
    sides = 1e-6 * (1 + np.arange(9)[:, None] / 10)
    problem = two_stage(stage("x", [1], NO_ROWS), stage("y", [1], [[1e-6, -1e-6]]), row_lower=sides)
    assert_optimum(problem, "extensive", 1.8)


def test_large_equations_that_meet_in_one_point_are_feasible():
    rng = np.random.default_rng(0)
    rows, point = rng.uniform(0.5, 2, (70, 4)), rng.uniform(1e9, 9e9, 4)
    first, second = stage("x", [1] * 4, np.zeros((0, 4))), stage("y", [1], [[1] * 5], upper=0)
    sides = (rows @ point)[:, None]
    problem = two_stage(first, second, matrix=np.column_stack((rows, np.ones(70))), row_lower=sides, row_upper=sides)
    assert_optimum(problem, "extensive", point.sum())


@pytest.mark.parametrize(("seed", "kind"), [(7, {"integer": (0,)}), (1, {"branches": 200})])
def test_an_objective_of_trillions(seed, kind):
    problem = random_problem(seed, **kind)
    optimum = hedgerow.solve(problem, "extensive", gap=1e-9).objective
    assert_optimum(rescaled(problem, 1e12, columns=(1e6, 1e6), rows=(1e6, 1e6)), "lshaped", 1e12 * optimum)
