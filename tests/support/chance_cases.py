"""Seeded chance-constrained problems, and their answers by brute force and SciPy."""

from itertools import product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from scipy.sparse import csr_array

from hedgerow.algorithms.chance import network_design
from hedgerow.algorithms.chance.discrete.marginals import Marginal, Marginals
from hedgerow.algorithms.chance.discrete.scenarios import Scenarios
from hedgerow.algorithms.chance.linear import Linear
from hedgerow.algorithms.chance.problem import ChanceProblem
from hedgerow.engine.model.program import Program


def random_tables(rng, size, most=4):
    """Values and masses that are not log-concave. Masses are twentieths, so that F often equals a level exactly."""
    tables = []
    for count in rng.integers(1, most + 1, size):
        values = np.sort(rng.choice(20, count, replace=False)).astype(float)
        tables.append((values, (1 + rng.multinomial(20 - count, rng.dirichlet(0.4 ** np.arange(count) * 3))) / 20))
    return tables


def marginals(tables):
    return Marginals([Marginal.table(values, masses, "table") for values, masses in tables])


def joint(tables):
    outcomes = np.array(list(product(*(values for values, _ in tables))))
    return outcomes, np.array([np.prod(masses) for masses in product(*(masses for _, masses in tables))])


def brute_efficient(outcomes, weights, level):
    grid = np.array(list(product(*(np.unique(column) for column in outcomes.T))))
    holding = grid[(outcomes <= grid[:, None]).all(axis=2) @ weights >= level - 1e-12]
    return holding[(holding[:, None] >= holding).all(axis=2).sum(axis=1) == 1]


def random_general(seed, integer=False, dependent=False):
    """A problem, its outcomes and their weights. Some have no feasible decision."""
    rng = np.random.default_rng(seed)
    width, size = rng.integers(2, 5), rng.integers(2, 5)
    rows = rng.integers(0, 3, (1, width)).astype(float)
    program = Program(
        rng.uniform(1, 6, width), np.zeros(width), rng.uniform(4, 16, width).round(), csr_array(rows),
        np.array([-np.inf]), rng.uniform(15, 60, 1), (rng.random(width) < 0.7) & integer, offset=3.0,
    )  # fmt: skip
    lhs = rng.uniform(-0.4, 2.5, (size, width)).round(1) * (rng.random((size, width)) < 0.75)
    columns = {f"x{column}": column for column in range(width)}
    linear = Linear(program, csr_array(lhs), rng.integers(0, 4, size).astype(float), columns)
    if dependent:
        outcomes, weights = rng.integers(0, 14, (9, size)).astype(float), (1 + rng.multinomial(11, [1 / 9] * 9)) / 20
        xi = Scenarios(outcomes, weights)
    else:
        tables = random_tables(rng, size)
        xi, (outcomes, weights) = marginals(tables), joint(tables)
    return ChanceProblem(linear, xi, rng.choice([0.3, 0.5, 0.6, 0.75]), f"general{seed}"), outcomes, weights


def one_milp(problem, outcomes, weights):
    """The optimum by plain big-M, with a binary for each outcome; None if there is none."""
    linear, count = problem.linear, len(weights)
    program, lhs = linear.program, linear.lhs.toarray()
    covering = np.hstack((np.tile(lhs, (count, 1)), -100 * np.repeat(np.eye(count), len(lhs), axis=0)))
    rows = [
        LinearConstraint(np.pad(program.matrix.toarray(), ((0, 0), (0, count))), program.row_lower, program.row_upper),
        LinearConstraint(covering, (outcomes - linear.constant).ravel() - 100, np.inf),
        LinearConstraint(np.append(np.zeros(linear.width), 1e4 * weights), 1e4 * problem.level - 1e-6, np.inf),
    ]
    found = milp(
        np.append(program.cost, np.zeros(count)),
        constraints=rows,
        integrality=np.append(program.integer, np.ones(count)),
        bounds=Bounds(np.append(program.lower, np.zeros(count)), np.append(program.upper, np.ones(count))),
        options={"mip_rel_gap": 1e-8},
    )
    return found.fun + program.offset if found.success else None


def random_network(seed, size=None, growing=0.7, **options):
    """A problem, and the nodes, arcs and tables behind it. Tight limits make the convex hull cheaper than any point."""
    rng = np.random.default_rng(seed)
    size = size or int(rng.integers(2, 6))
    tables = random_tables(rng, size)
    nodes = [
        {"name": f"n{node}", "cost": rng.uniform(1, 9), "max": rng.uniform(4, 24)}
        | {"demand": {"values": values, "probabilities": masses}}
        for node, (values, masses) in enumerate(tables)
    ]
    pairs = [(node, rng.integers(node)) for node in range(1, size)]
    pairs += [tuple(rng.choice(size, 2, replace=False)) for _ in range(rng.integers(size))]
    arcs = [{"ends": [f"n{a}", f"n{b}"], "capacity": int(rng.integers(0, 5))} for a, b in pairs]
    for arc in arcs:
        if rng.random() < growing:
            arc |= {"cost": rng.uniform(0.5, 6), "max": arc["capacity"] + rng.uniform(2, 12)}
    problem = network_design(nodes, arcs, reliability=rng.choice([0.3, 0.5, 0.6, 0.8]), **options)
    return problem, nodes, arcs, tables


def incidence(size, arcs):
    matrix = np.zeros((size, len(arcs)))
    for column, arc in enumerate(arcs):
        matrix[[int(end[1:]) for end in arc["ends"]], column] = -1, 1
    return matrix


def design_cost(nodes, arcs, points):
    """The least cost of serving some mixture of ``points``, by a flow LP; infinite if none can be served."""
    size, count, each = len(nodes), len(arcs), np.eye(len(arcs))
    apart = np.zeros((count, size)), np.zeros((count, len(points)))
    rows = np.block([
        [-np.eye(size), np.zeros((size, count)), -incidence(size, arcs), points.T],
        [apart[0], -each, each, apart[1]],
        [apart[0], -each, -each, apart[1]],
    ])  # fmt: skip
    built = np.array([arc["capacity"] for arc in arcs])
    bounds = [(0, node["max"]) for node in nodes] + [
        (0, arc.get("max", arc["capacity"]) - arc["capacity"]) for arc in arcs
    ]
    cost = [item.get("cost", 0) for item in nodes + arcs] + [0] * (count + len(points))
    found = linprog(
        cost, rows, np.concatenate((np.zeros(size), built, built)),
        [[0] * (size + 2 * count) + [1] * len(points)], [1], bounds + [(None, None)] * count + [(0, 1)] * len(points),
    )  # fmt: skip
    return found.fun if found.success else np.inf


def flow_exists(size, arcs, capacities, deficits):
    """For each row of deficits, by one LP that minimises what all of them leave unserved."""
    from scipy.sparse import eye_array, hstack, kron

    count = len(deficits)
    rows = -hstack([kron(eye_array(count), incidence(size, arcs)), eye_array(count * size)])
    bounds = [(-width, width) for width in capacities] * count + [(0, None)] * (count * size)
    cost = np.append(np.zeros(count * len(arcs)), np.ones(count * size))
    unserved = linprog(cost, rows, -deficits.ravel(), bounds=bounds).x[count * len(arcs) :]
    return unserved.reshape(count, size).sum(axis=1) < 1e-6


def covering_model(costs, upper=100.0, integer=False):
    """Minimise ``costs x`` over 0 <= x <= upper."""
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(costs)), bounds=(0, upper), domain=pyo.Integers if integer else pyo.Reals)
    model.cost = pyo.Objective(expr=sum(cost * model.x[i] for i, cost in enumerate(costs)))
    return model


def assert_resumes(problem, method, folder, stop=2, **options):
    """A run stopped after ``stop`` iterations goes on from its checkpoint to the answer of an unbroken run."""
    import pytest

    import hedgerow

    whole = hedgerow.solve(problem, method, **options)
    first = hedgerow.solve(problem, method, max_iterations=stop, checkpoint=folder, **options)
    assert (whole.status, first.status) == ("optimal", "limit")
    second = hedgerow.solve(problem, method, checkpoint=folder, **options)
    assert second.status == "optimal" and second.objective == pytest.approx(whole.objective, rel=2e-6 + 2 * whole.gap)
    assert all(line.bound >= first.bound - 1e-9 for line in second.history[stop:])
    again = hedgerow.solve(problem, method, checkpoint=folder, **options)
    assert (again.status, again.objective, again.reliability) == ("optimal", second.objective, second.reliability)
    return whole, second
