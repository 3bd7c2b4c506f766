"""Chance constraints: the knapsack and DPR against HiGHS, the hybrid against SLSQP, and the memory of simulation."""

import time
from functools import partial
from math import comb
from typing import TYPE_CHECKING, Any

import numpy as np

from .harness import Bench, BenchmarkError, Line, Row, agree, memory, speedup

if TYPE_CHECKING:
    from hedgerow.algorithms.chance.network.problem import NetworkProblem
    from hedgerow.engine.arrays import Floats
    from hedgerow.engine.model.program import Program

VALUES = 30
LEVEL = 0.9
GAP = 1e-6


def binomial(chance: float) -> list[float]:
    return [comb(VALUES - 1, k) * chance**k * (1 - chance) ** (VALUES - 1 - k) for k in range(VALUES)]


def random_knapsack(classes: int, seed: int) -> tuple["Floats", "Floats", float]:
    """A pricing problem: weighted values, and -log F of distributions that are not log-concave."""
    rng = np.random.default_rng(seed)
    cost = rng.uniform(1, 10, (classes, 1)) * rng.uniform(0.5, 5, (classes, VALUES)).cumsum(axis=1)
    masses = rng.uniform(0.2, 1, (classes, VALUES)) * rng.uniform(0.5, 0.7, (classes, 1)) ** np.arange(VALUES)
    below = masses.cumsum(axis=1)
    return cost, -np.log(below / below[:, -1:]), -np.log(LEVEL)


def our_pricing(classes: int, seeds: int) -> dict[str, Any]:
    from hedgerow.algorithms.chance.discrete.knapsack import Knapsack

    instances = [random_knapsack(classes, seed) for seed in range(seeds)]
    began = time.perf_counter()
    selections = [Knapsack(*instance).solve() for instance in instances]
    return {"timed": time.perf_counter() - began, "objective": sum(found.cost for found in selections if found)}


def one_of_each(cost: "Floats", weight: "Floats", capacity: float) -> "Program":
    """A binary for each item. The knapsack row is scaled, or HiGHS's tolerance would loosen it."""
    from scipy.sparse import csr_array, eye_array, kron, vstack

    from hedgerow.engine.model.program import Program

    classes, ones = len(cost), np.ones(cost.size)
    rows: Any = [kron(eye_array(classes), np.ones((1, cost.shape[1]))), 1e4 * weight.reshape(1, -1)]
    matrix = csr_array(vstack(rows))
    sides = np.append(np.ones(classes), -np.inf), np.append(np.ones(classes), 1e4 * capacity)
    return Program(cost.ravel(), 0 * ones, ones * (weight <= capacity).ravel(), matrix, *sides, ones > 0)


def highs_pricing(classes: int, seeds: int) -> dict[str, Any]:
    from hedgerow.engine.solvers import solver_for

    solvers = [solver_for(one_of_each(*random_knapsack(classes, seed)), gap=GAP) for seed in range(seeds)]
    began = time.perf_counter()
    for solver in solvers:
        solver.solve()
    return {"timed": time.perf_counter() - began, "objective": sum(solver.objective() for solver in solvers)}


def pricing(bench: Bench) -> list[Line]:
    size = (100, 1) if bench.quick else (1000, 3)
    ours, peer = bench.call(our_pricing, *size), bench.call(highs_pricing, *size)
    agree(ours, peer, 2 * GAP)
    note = "three knapsacks, solving only; ours is exact, HiGHS stops at 1e-6"
    return [speedup("Pricing knapsack, 1,000 classes of 30, against HiGHS", ours, peer, 20, note)]


def random_network(size: int, ceiling: float, seed: int = 0) -> "NetworkProblem":
    """A ring with chords, whose arcs can grow. A node can have at most ``ceiling`` times its greatest demand."""
    from hedgerow.algorithms.chance import network_design

    rng = np.random.default_rng(seed)
    nodes = []
    for node in range(size):
        values = (rng.integers(10, 40) + rng.integers(1, 6) * np.arange(VALUES)).tolist()
        demand = {"values": values, "probabilities": binomial(rng.uniform(0.3, 0.6))}
        nodes.append({"name": node, "cost": rng.uniform(1, 8), "max": ceiling * values[-1], "demand": demand})
    pairs = [(node, (node + step) % size) for node in range(size) for step in (1, int(rng.integers(2, 20)))]
    arcs = [{"ends": ends, "capacity": rng.uniform(3, 9), "cost": rng.uniform(1, 4)} for ends in pairs]
    return network_design(nodes, arcs, reliability=LEVEL)


def our_design(size: int, ceiling: float) -> dict[str, Any]:
    import hedgerow

    result = hedgerow.solve(random_network(size, ceiling), "dpr", gap=GAP)
    if result.status != "optimal":
        raise BenchmarkError(f"dpr ended {result.status}")
    return {"objective": result.objective}


def highs_design(size: int, ceiling: float, formulation: str) -> dict[str, Any]:
    """One MILP, over the values from each demand's own quantile up: a binary for each value, or for each step."""
    from scipy.sparse import csr_array, diags_array, eye_array, kron

    from hedgerow.algorithms.chance.discrete.formulation import ExtendedFormulation
    from hedgerow.algorithms.chance.discrete.marginals import MarginalGrid
    from hedgerow.engine.model.program import beside
    from hedgerow.engine.solvers import solver_for

    problem = random_network(size, ceiling)
    linear, grid = problem.linear, problem.xi.grid(LEVEL)
    assert isinstance(grid, MarginalGrid)
    if formulation == "steps":
        program = ExtendedFormulation(linear, grid, grid.window).program()
    else:
        items = one_of_each(0 * grid.values, grid.risk, grid.budget)
        real = np.arange(grid.values.shape[1]) <= grid.top[:, None]
        program = linear.program.with_columns(items.cost, 0.0, real.ravel().astype(np.float64), True)
        chosen = kron(eye_array(size), np.ones((1, real.shape[1]))) @ diags_array(grid.values.ravel())
        program = program.with_rows(beside(linear.lhs, -csr_array(chosen)), -linear.constant)
        own = beside(csr_array((size + 1, linear.width)), items.matrix)
        program = program.with_rows(own, items.row_lower, items.row_upper)
    solver = solver_for(program, gap=GAP)
    solver.solve()
    return {"objective": solver.objective()}


def design(ceiling: float, title: str, bench: Bench) -> list[Line]:
    size = 60 if bench.quick else 1000
    ours = bench.call(our_design, size, ceiling)
    peers = [bench.call(highs_design, size, ceiling, kind, limit=bench.limit(ours, 3)) for kind in ("values", "steps")]
    peer = min(peers, key=lambda run: run.seconds)
    agree(ours, peer, 2 * GAP)
    note = "the faster of two formulations; ours includes simulating the true reliability"
    return [
        speedup(f"{title}, dpr, against one MILP in HiGHS", ours, peer, 3, note),
        memory(f"{title}, peak memory", ours, 1000),
    ]


def correlated_normal(size: int) -> tuple["Floats", "Floats", "Floats"]:
    """Costs, means, and a covariance from three common factors and noise."""
    rng = np.random.default_rng(0)
    loadings = rng.normal(0.3, 0.6, (size, 3))
    spread = rng.uniform(1, 4, size) / np.sqrt(1 + (loadings**2).sum(axis=1))
    covariance = (loadings @ loadings.T + np.eye(size)) * np.outer(spread, spread)
    return rng.uniform(1, 5, size), rng.uniform(10, 30, size), covariance


def our_normal(size: int) -> dict[str, Any]:
    import pyomo.environ as pyo
    import scipy.stats

    import hedgerow.algorithms.chance.continuous
    import hedgerow.engine.io.pyomo
    from hedgerow.algorithms.solve import solve

    cost, mean, covariance = correlated_normal(size)
    began = time.perf_counter()
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(0, 100))
    model.cost = pyo.Objective(expr=sum(cost[i] * model.x[i] for i in range(size)))
    xi = scipy.stats.multivariate_normal(mean, covariance)
    result = solve(hedgerow.chance_constrained(model, model.x, xi, level=LEVEL), "hybrid")
    if result.status != "optimal":
        raise BenchmarkError(f"hybrid ended {result.status}")
    return {"timed": time.perf_counter() - began, "x": [result.first_stage[f"x[{i}]"] for i in range(size)]}


def slsqp_normal(size: int, points: int) -> dict[str, Any]:
    """With the same points in every call, log P, scaled variables, a feasible start and a step above the noise."""
    from scipy.optimize import minimize
    from scipy.stats import multivariate_normal, norm

    cost, mean, covariance = correlated_normal(size)
    began, spread = time.perf_counter(), np.sqrt(covariance.diagonal())
    weights = cost * spread / (cost * spread).mean()

    def room(z: "Floats") -> float:
        probability = multivariate_normal.cdf(mean + spread * z, mean, covariance, maxpts=points, rng=0)
        return float(1 - np.log(max(float(probability), 1e-300)) / np.log(LEVEL))

    start, bounds = np.full(size, norm.isf((1 - LEVEL) / size)), [(norm.ppf(LEVEL), 8.0)] * size
    settings: Any = {"constraints": {"type": "ineq", "fun": room}, "options": {"ftol": 1e-3, "eps": 1e-3}}
    settings |= {"method": "SLSQP", "jac": lambda z: weights, "bounds": bounds}
    objective: Any = weights.__matmul__
    found = minimize(objective, start, **settings)
    return {"timed": time.perf_counter() - began, "x": (mean + spread * found.x).tolist()}


def referee(x: list[float]) -> dict[str, Any]:
    """A decision's reliability by SciPy, to 2e-5, and its cost once it is moved to exactly the level."""
    from scipy.stats import multivariate_normal

    cost, mean, covariance = correlated_normal(len(x))
    spread = np.sqrt(covariance.diagonal())
    here, above = (
        float(multivariate_normal.cdf(x + shift * spread, mean, covariance, maxpts=1_000_000, rng=1))
        for shift in (0.0, 0.02)
    )
    return {"reliability": here, "cost": float(cost @ (x + 0.02 * (LEVEL - here) / (above - here) * spread))}


def normal(bench: Bench) -> list[Line]:
    size = 4 if bench.quick else 20
    ours, peer = bench.call(our_normal, size), bench.call(slsqp_normal, size, 8192)
    mine, theirs = (bench.call(referee, run.answer["x"]).answer for run in (ours, peer))
    if abs(mine["reliability"] - LEVEL) > 5e-4 or mine["cost"] > theirs["cost"] * (1 + 5e-6):
        raise BenchmarkError(f"the hybrid's answer is worse: {mine} against {theirs}")
    note = (
        f"without imports; 8,192 points each; reliability {mine['reliability']:.4f} and {theirs['reliability']:.4f}; "
        f"cost at equal reliability {mine['cost']:.3f} and {theirs['cost']:.3f}"
    )
    return [speedup("20 correlated normals, hybrid, against SLSQP on SciPy's cdf", ours, peer, 10, note)]


def simulated_runs(paths: int) -> dict[str, Any]:
    from hedgerow.algorithms.chance.periods import Periods

    days = np.arange(56)
    periods = Periods([0.4] * 56, run=7, correlation=0.5 ** np.abs(days - days[:, None]))
    return {"objective": periods.probability(paths=paths).value}


def paths(bench: Bench) -> list[Line]:
    few, many = (bench.call(simulated_runs, count // (10 if bench.quick else 1)) for count in (100_000, 10_000_000))
    agree(many, few, 0.03)
    title = "Simulated periods, peak memory for 10,000,000 paths over 100,000"
    return [Line(title, many, few, many.megabytes / few.megabytes, 1.05, at_most=True)]


ROWS: dict[str, Row] = {
    "pricing": pricing,
    "network": partial(design, 3.0, "1,000-node design"),
    "tight-network": partial(design, 1.0, "1,000-node design with binding node limits"),
    "normal": normal,
    "paths": paths,
}
