"""Capacity and flexibility of a network under growing demand.

From the paper of Torres-Rincon, Sanchez-Silva and Bastidas-Arteaga: the links, the demand process, the years and
branching, and the costs of building, upkeep and flow.
Assumed, since it omits them: planned_cost, safety_factor, discount_rate, no initial demand, a standard
Wiener process, a stage's demand taken in its year, upkeep and flow paid once a stage, and no revenue.
Fitted to its Table 3, so that agreement with that table is no evidence: unplanned_cost and flexibility_cost.
"""

import math
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..algorithms.scenarios import ScenarioTree
from ..engine.arrays import Floats
from ..engine.errors import InputError
from ..engine.io.table_model import from_table
from ..engine.model import Problem, Result
from ..engine.model.listed import Derived
from ..engine.parallel.communicator import Communicator

#: Each link with its cost of flow, as a multiple of that on A-B (Table 2).
LINKS = ("A-B:1", "A-C:1.2", "B-D:1.1", "B-E:1", "C-E:1.2", "D-E:1.3", "D-F:1.1", "E-F:1.2")
#: The means and variances of the four coefficients of the demand (Table 1).
COEFFICIENTS = ((450, 1.26e4), (-0.02, 2.5e-5), (100, 625), (0.9, 5.06e-2))
YEARS = (6.0, 12.0, 18.0, 24.0, 32.0, 40.0)
#: Eight equally likely paths, made up to give an exact test.
SMALL_YEARS = (12.0, 24.0, 40.0)
SMALL_PATHS = (
    *((4500, 8500, 13000), (4500, 8500, 15000), (4500, 10500, 16000), (4500, 10500, 18000)),
    *((6500, 11500, 18000), (6500, 11500, 20000), (6500, 13500, 21000), (6500, 13500, 23000)),
)
MAX_PATHS, MAX_SCENARIOS = 5_000_000, 100_000


def problem(
    *,
    tree: str = "simulated",
    years: tuple[float, ...] | None = None,
    branching: tuple[int, ...] = (4, 4, 4, 4, 2, 2),
    paths: int = 25_000,
    seed: int = 0,
    links: tuple[str, ...] = LINKS,
    source: str = "A",
    sink: str = "F",
    initial_cost: float = 5.0,
    flexibility_cost: float = 0.0006,
    planned_cost: float = 5.0,
    unplanned_cost: float = 20.0,
    upkeep: float = 0.02,
    safety_factor: float = 1.2,
    discount_rate: float = 0.05,
    lag: int = 1,
) -> Problem:
    """tree is "simulated" (from paths, branching and seed), "small", or a saved tree of "demand".

    links are directed, as FROM-TO or FROM-TO:FLOW_COST. upkeep is a fraction of initial_cost.
    An expansion serves lag stages after it is paid for.
    """
    numbers = {"initial_cost": initial_cost, "flexibility_cost": flexibility_cost, "planned_cost": planned_cost}
    numbers |= {"unplanned_cost": unplanned_cost, "upkeep": upkeep, "safety_factor": safety_factor}
    for name, number in (numbers | {"discount_rate": discount_rate, "lag": lag, "seed": seed}).items():
        if not 0 <= number < math.inf:
            why = ": a negative one would make the cost non-convex" if name == "flexibility_cost" else ""
            raise InputError(f"flexible-network: {name} must be a number of at least 0, not {number}{why}.")
    years = years or (SMALL_YEARS if tree == "small" else YEARS)
    if not all(earlier < later < math.inf for earlier, later in pairwise((0, *years))):
        raise InputError(f"flexible-network: the years must be above 0 and increase, unlike {years}.")
    demand, arcs = demand_tree(tree, years, branching, paths, seed), _arcs(links, source, sink)
    stages = range(1, len(years) + 1)

    m = pyo.ConcreteModel()
    m.demand = pyo.Param(stages, mutable=True, initialize=0.0)
    m.capacity, m.flexibility = (pyo.Var(list(arcs), within=pyo.NonNegativeReals) for _ in range(2))
    later = ("planned", "unplanned", "flow", "built", "spare")
    for name in later:
        m.add_component(name, pyo.Var(stages, list(arcs), within=pyo.NonNegativeReals))
    m.rows = pyo.ConstraintList()
    cost = sum(initial_cost * m.capacity[a] + flexibility_cost * m.flexibility[a] ** 2 for a in arcs)
    for t, year in zip(stages, years, strict=True):
        net: dict[str, Any] = defaultdict(int)
        for a, flow_cost in arcs.items():
            built, spare = (m.built[t - 1, a], m.spare[t - 1, a]) if t > 1 else (m.capacity[a], m.flexibility[a])
            m.rows.add(m.built[t, a] == built + m.planned[t, a] + m.unplanned[t, a])
            m.rows.add(m.spare[t, a] == spare - m.planned[t, a])
            in_service = m.built[t - lag, a] if t > lag else m.capacity[a]
            m.rows.add(safety_factor * m.flow[t, a] <= in_service)
            net[a[0]] += m.flow[t, a]
            net[a[1]] -= m.flow[t, a]
            expansion = planned_cost * m.planned[t, a] + unplanned_cost * m.unplanned[t, a]
            running = upkeep * initial_cost * (in_service + 0.05 * flow_cost * m.flow[t, a])
            cost += (expansion + running) / (1 + discount_rate) ** year
        for node, outflow in net.items():
            if node != sink:  # its balance follows from the others
                m.rows.add(outflow == (m.demand[t] if node == source else 0))
    m.cost = pyo.Objective(expr=cost)

    table: dict[str, list[Any]] = {"probability": [scenario.probability for scenario in demand.scenarios]}
    table |= {f"demand[{t}]": [scenario["demand"][t - 1] for scenario in demand.scenarios] for t in stages}
    nodes = {f"node{t}": [scenario.nodes[t - 1] for scenario in demand.scenarios] for t in stages}
    made = from_table(
        m,
        table | nodes,
        first_stage=["capacity", "flexibility"],
        later_stages=[[f"{name}[{t},**]" for name in later] for t in stages[:-1]],
        paths=list(nodes),
        name="flexible-network",
    )

    class WithDesign(Derived):
        def finish(self, result: Result, comm: Communicator) -> Result:
            design = _design(result, list(arcs), planned_cost, unplanned_cost) if result.first_stage else {}
            return replace(result, details={**result.details, **design})

    return WithDesign(made, lambda share: share)


def simulate(count: int, years: Sequence[float], seed: int = 0) -> Floats:
    """Paths of the demand of equation 14, in these years. The rare negative values become 0."""
    rng, t = np.random.default_rng(seed), np.asarray(years, dtype=np.float64)
    trend, damping, swing, pace = (rng.normal(mean, math.sqrt(variance), (count, 1)) for mean, variance in COEFFICIENTS)
    wiener = rng.normal(0, np.sqrt(np.diff(t, prepend=0)), (count, len(t))).cumsum(axis=1)
    demand: Floats = np.maximum(trend * t + np.exp(damping * t) * swing * t * np.sin(pace * t) + wiener, 0)
    return demand


def demand_tree(tree: str, years: Sequence[float], branching: Sequence[int], paths: int, seed: int) -> ScenarioTree:
    if tree == "small":
        demand = ScenarioTree.from_scenarios({"demand": SMALL_PATHS})
    elif tree != "simulated":
        if not os.path.exists(tree):
            raise InputError(
                f"flexible-network: the tree must be simulated, small or a saved tree's file, not {tree!r}."
            )
        demand = ScenarioTree.load(tree)
    elif not 1 <= paths <= MAX_PATHS or math.prod(branching) > MAX_SCENARIOS:
        raise InputError(f"flexible-network takes 1 to {MAX_PATHS:,} paths and up to {MAX_SCENARIOS:,} scenarios.")
    elif len(branching) != len(years):
        raise InputError(f"flexible-network: there are {len(years)} years, so give {len(years)} branching factors.")
    else:
        demand = ScenarioTree.from_paths({"demand": simulate(paths, years, seed)}, branching, seed=seed)
    if demand.stages != len(years):
        raise InputError(f"flexible-network: the tree has {demand.stages} stages, so give {demand.stages} years.")
    return demand


def _arcs(links: Sequence[str], source: str, sink: str) -> dict[tuple[str, str], float]:
    arcs = {}
    for link in links:
        match = re.fullmatch(r"(\w+)-(\w+)(?::(\d+\.?\d*|\.\d+))?", link)
        if not match or match[1] == match[2] or (match[1], match[2]) in arcs:
            raise InputError(
                f"flexible-network: write each link once, between two nodes, as A-B or A-B:1.2, not {link!r}."
            )
        arcs[match[1], match[2]] = float(match[3] or 1)
    reached = {source}
    while more := {head for tail, head in arcs if tail in reached} - reached:
        reached |= more
    if sink == source or sink not in reached:
        raise InputError(f"flexible-network: no links lead from {source!r} to {sink!r}. Set the source and the sink.")
    return arcs


def _design(result: Result, arcs: Sequence[tuple[str, str]], planned: float, unplanned: float) -> dict[str, Any]:
    """The network to draw, and each link's flexibility vector (equation 1); None where it would divide by 0."""
    by_arc = {name.replace("'", ""): value for name, value in result.first_stage.items()}
    capacity, flexibility = ([by_arc[f"{name}[{a},{b}]"] for a, b in arcs] for name in ("capacity", "flexibility"))
    noise = 1e-5 * max(capacity + flexibility)
    saving = (unplanned - planned) / planned if planned else None
    return {
        "network": {
            "directed": True,
            "nodes": [{"name": name, "capacity": None} for name in dict.fromkeys(node for arc in arcs for node in arc)],
            "arcs": [{"ends": list(arc), "capacity": size} for arc, size in zip(arcs, capacity, strict=True)],
        },
        "flexibility_vectors": {
            f"{a}-{b}": [saving, room / size if size > noise else None]
            for (a, b), size, room in zip(arcs, capacity, flexibility, strict=True)
        },
    }
