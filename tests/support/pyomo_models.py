"""Seeded random Pyomo scenarios, and their extensive form made and solved by Pyomo alone."""

import clarabel
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn
from scipy.sparse import csc_array

import hedgerow

DEMANDS, ODDS = (20, 50, 90), (0.3, 0.5, 0.2)


def shop(demand):
    """Order at 1, or rush at 3. Over DEMANDS it orders 50, for 50 + 0.2 * 3 * 40 = 74."""
    m = pyo.ConcreteModel()
    m.order, m.rush = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, 100))
    m.meet = pyo.Constraint(expr=m.order + m.rush >= demand)
    m.cost = pyo.Objective(expr=m.order + 3 * m.rush)
    return m


def shops(build=shop, scenarios=DEMANDS):
    return hedgerow.from_pyomo(build, scenarios, ["order"], ODDS)


class RandomModels:
    """Scenarios that differ wherever they can: in early costs, bounds and rows, in names, and in order of creation.

    Stage ``t`` has the variables ``x[t,*]``. Each piece of data is revealed at a random stage.
    """

    def __init__(self, seed, quadratic=False):
        rng = np.random.default_rng(seed)
        self.seed, self.quadratic, self.stages = seed, quadratic, int(rng.integers(2, 5))
        self.maximize, self.ragged = rng.random() < 0.3, rng.random() < 0.5
        paths = [()]
        for _ in range(self.stages - 1):
            paths = [
                (*path, label)[: len(path) + (not stops)]
                for path in paths
                for stops in [bool(path) and rng.random() < 0.15]
                for label in range(1 if stops else rng.integers(1, 4))
            ]
        self.paths = [paths[i] for i in rng.permutation(len(paths))]
        weights = rng.random(len(paths)) + 0.1
        weights[0] *= len(paths) == 1 or rng.random() < 0.7
        self.probabilities = weights / weights.sum()

    def build(self, path):
        shape = np.random.default_rng([self.seed, 1])
        own = np.random.default_rng([self.seed, 2, len(path), *path])

        def datum(low, high):
            known = path[: shape.integers(0, self.stages)] if shape.random() < 0.5 else ()
            return int(np.random.default_rng([shape.integers(2**30), len(known), *known]).integers(low, high))

        m = pyo.ConcreteModel()
        keys = [(stage, i) for stage in range(self.stages) for i in range(3)]
        present = [key for key in keys if not self.ragged or key[1] == 0 or own.random() < 0.9]
        m.x = pyo.Var([present[i] for i in own.permutation(len(present))])
        x = {key: m.x[key] if key in present else 0 for key in keys}
        for key in keys:
            bounds, fixed, whole = (datum(-3, 1), datum(1, 6)), datum(0, 15) == 0, shape.random() < 0.1
            if key in present:
                m.x[key].bounds = bounds
                m.x[key].domain = pyo.Integers if whole and not self.quadratic else pyo.Reals
                if fixed:
                    m.x[key].fix(0)
        rows = {}
        for stage in range(self.stages):
            for i in range(2):
                body = sum(datum(-2, 3) * x[key] for key in keys if key[0] <= stage and shape.random() < 0.5)
                rows[f"row{stage}_{i}"] = (datum(-6, 0), body + m.x[stage, 0] * 0.5 + 1, datum(1, 7))
        for name in own.permutation(list(rows)):
            m.add_component(f"{name}_{own.integers(2) * self.ragged}", pyo.Constraint(expr=rows[name]))
        cost = datum(-9, 9) + sum(datum(-4, 5) * x[key] for key in keys)
        for _ in range(3 * self.quadratic):
            first, second = (keys[i] for i in shape.integers(len(keys), size=2))
            cost += datum(0, 3) * (x[first] - datum(-1, 2) * x[second] + datum(0, 3)) ** 2
        m.cost = pyo.Objective(expr=-cost if self.maximize else cost, sense=-1 if self.maximize else 1)
        return m

    def problem(self):
        later = [[f"x[{stage},*]"] for stage in range(1, min(self.stages - 1, max(map(len, self.paths)) + 1))]
        return hedgerow.from_pyomo(
            self.build, self.paths, ["x[0,*]"], self.probabilities, later_stages=later, paths=self.paths
        )

    def optimum(self):
        """Every scenario's whole model side by side, with the variables of a shared node tied together."""
        whole = pyo.ConcreteModel()
        whole.ties, first, cost = pyo.ConstraintList(), {}, 0
        for number, (path, probability) in enumerate(zip(self.paths, self.probabilities, strict=True)):
            whole.add_component(f"s{number}", m := self.build(path))
            m.cost.deactivate()
            cost += float(probability) * m.cost.expr
            for (stage, i), var in m.x.items():
                if stage < len(path) and first.setdefault((path[:stage], stage, i), var) is not var:
                    whole.ties.add(var == first[path[:stage], stage, i])
        whole.cost = pyo.Objective(expr=cost, sense=-1 if self.maximize else 1)
        return solved(whole)

    def cost_of(self, result):
        """The expected cost of a result's decisions, by the scenarios' own models, in which they must be feasible."""
        total, seen = 0.0, {}
        for number, (path, probability) in enumerate(zip(self.paths, self.probabilities, strict=True)):
            hedgerow.load_solution(m := self.build(path), result, number)
            for row in m.component_data_objects(pyo.Constraint):
                assert row.slack() >= -1e-5
            for (stage, i), var in m.x.items():
                assert var.lb - 1e-6 <= var.value <= var.ub + 1e-6
                if stage < len(path):
                    assert var.value == pytest.approx(seen.setdefault((path[:stage], stage, i), var.value), abs=1e-6)
            total += probability * pyo.value(m.cost)
        return total


def solved(model):
    """A model's optimum, without any of Hedgerow."""
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    if objective.expr.polynomial_degree() == 2:
        return _quadratic_optimum(model, objective)
    options = {"threads": 1, "mip_rel_gap": 0.0, "time_limit": 20.0}
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model, options=options))
    return pyo.value(objective)


def _quadratic_optimum(model, objective):
    """By Clarabel, since HiGHS's active-set method cycles on some of these."""
    free = [var for var in model.component_data_objects(pyo.Var) if not var.fixed]
    column = {id(var): number for number, var in enumerate(free)}

    def dense(repn):
        row = np.zeros(len(free))
        row[[column[id(var)] for var in repn.linear_vars]] = repn.linear_coefs
        return row

    equal, below = [], []
    ranges = [(row.lb, row.body, row.ub) for row in model.component_data_objects(pyo.Constraint, active=True)]
    for low, body, high in ranges + [(var.lb, var, var.ub) for var in free]:
        repn = generate_standard_repn(body)
        sides = [(sign, side) for sign, side in ((1, high), (-1, low)) if side is not None]
        for sign, side in sides[: 1 if low == high else 2]:
            (equal if low == high else below).append(sign * np.append(dense(repn), side - repn.constant))
    repn, hessian = generate_standard_repn(int(objective.sense) * objective.expr), np.zeros((len(free),) * 2)
    for (left, right), coefficient in zip(repn.quadratic_vars, repn.quadratic_coefs, strict=True):
        hessian[column[id(left)], column[id(right)]] += coefficient
    rows, settings = np.array(equal + below), clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(below))]
    arrays = (csc_array(np.triu(hessian + hessian.T)), dense(repn), csc_array(rows[:, :-1]), rows[:, -1])
    solution = clarabel.DefaultSolver(*arrays, cones, settings).solve()
    assert str(solution.status) == "Solved"
    return int(objective.sense) * (solution.obj_val + repn.constant)


def nodes_of(share):
    """Everything about each node that a share holds, in a form that JSON keeps and ``==`` compares."""
    found = {}
    for node in share.nodes.tolist():
        template, numbers = share.node(node)
        arrays = (
            template.integer,
            template.entry_rows,
            template.entry_columns,
            template.hessian_columns,
            numbers + 0.0,
        )
        found[str(node)] = repr((template.columns, template.rows, template.hidden, [a.tolist() for a in arrays]))
    return found
