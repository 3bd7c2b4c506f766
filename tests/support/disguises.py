"""Small seeded problems, and the same ones written as people write them. SciPy solves the plain ones.

Run ``python tests/support/disguises.py FIRST LAST`` for the counts over a range of seeds.
"""

import sys
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from random_problems import random_problem
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

import hedgerow
from hedgerow.engine.model.assembly import assemble
from hedgerow.engine.model.block import Block, Template
from hedgerow.engine.model.listed import ArrayProblem
from hedgerow.engine.model.program import Program
from hedgerow.engine.model.share import Share
from hedgerow.engine.model.tree import Tree

INF = np.inf
METHODS = ("extensive", "auto", "lshaped", "nested", "ph")


@dataclass
class Dense:
    """Every node has numbers for all columns and rows, of which those of its stage count."""

    tree: Tree
    stage: np.ndarray
    integer: np.ndarray
    row_stage: np.ndarray
    cost: np.ndarray
    bounds: np.ndarray
    matrix: np.ndarray
    sides: np.ndarray
    constant: float = 0.0

    @classmethod
    def empty(cls, tree):
        count, none = tree.node_count, np.zeros(0, dtype=int)
        numbers = [np.zeros((count, *shape)) for shape in ((0,), (2, 0), (0, 0), (2, 0))]
        return cls(tree, none, none > 0, none, *numbers)

    def _pair(self, lower, upper):
        return np.stack([np.broadcast_to(each, self.tree.node_count) for each in (lower, upper)], axis=1)[..., None]

    def column(self, stage, cost=0.0, lower=0.0, upper=INF, integer=False):
        self.stage, self.integer = np.append(self.stage, stage), np.append(self.integer, integer)
        self.cost = np.column_stack((self.cost, np.broadcast_to(cost, len(self.cost))))
        self.bounds = np.concatenate((self.bounds, self._pair(lower, upper)), axis=2)
        self.matrix = np.pad(self.matrix, ((0, 0), (0, 0), (0, 1)))
        return len(self.stage) - 1

    def row(self, terms, lower=-INF, upper=INF, stage=0):
        self.row_stage = np.append(self.row_stage, max([stage, *self.stage[list(terms)]]))
        self.sides = np.concatenate((self.sides, self._pair(lower, upper)), axis=2)
        self.matrix = np.pad(self.matrix, ((0, 0), (0, 1), (0, 0)))
        for column, coefficient in terms.items():
            self.matrix[:, -1, column] = coefficient

    def problem(self, rng=None):
        """With ``rng``, the rows and columns of each stage are shuffled."""
        shuffled = np.array if rng is None else rng.permutation
        blocks, path = [], np.zeros(0, dtype=int)
        for stage in range(self.tree.stage_count):
            nodes = np.flatnonzero(self.tree.stage == stage)
            own, rows = (shuffled(np.flatnonzero(stages == stage)) for stages in (self.stage, self.row_stage))
            path = np.append(path, own)
            matrix = self.matrix[np.ix_(nodes, rows, path)]
            used = matrix.any(axis=0)
            columns, sides = np.zeros((3, len(own))), np.zeros((2, len(rows)))
            shape = Program(*columns, csr_array(used * 1.0), *sides, self.integer[own])
            template = Template.of(shape, [f"x{j}" for j in own], [f"r{i}" for i in rows])
            limits = (self.bounds[nodes][..., own], self.sides[nodes][..., rows])
            limits = [each.reshape(len(nodes), -1) for each in limits]
            constant = np.full((len(nodes), 1), self.constant * (stage == 0))
            numbers = np.hstack([self.cost[np.ix_(nodes, own)], *limits, matrix[:, used], constant])
            blocks.append(Block.of(replace(template, numbers=numbers[0]), nodes, numbers))
        return ArrayProblem(Share(self.tree, tuple(blocks), np.arange(self.tree.scenario_count)), "disguised")


def even_tree(rng, stages):
    parent, probability, level = [-1], [1.0], [0]
    for _ in range(1, stages):
        below = []
        for node in level:
            for weight in rng.dirichlet(np.full(rng.integers(2, 4 if stages > 2 else 9), 4.0)):
                below.append(len(parent))
                parent.append(node)
                probability.append(probability[node] * weight)
        level = below
    return Tree(np.array(parent), np.array(probability), np.array(level))


def general(rng, stages, whole, big):
    """Rows of every kind, with incomplete recourse; and switches and indicators if there are integers."""
    binary = (0,) * (whole and rng.random() < 0.5)
    integer = tuple(stage for stage in range(stages) if whole and rng.random() < 0.5)
    share = random_problem(rng.integers(1 << 30), stages, 4, integer, binary, wild=rng.random() < 0.3).whole
    model = Dense.empty(share.tree)
    for stage, block in enumerate(share.blocks):
        template, at = block.template, block.template.layout
        numbers = np.tile(block.numbers(0), (share.tree.node_count, 1))
        numbers[block.nodes] = block.at(slice(None))
        for j in range(template.width):
            model.column(
                stage, *(numbers[:, part][:, j] for part in (at.cost, at.lower, at.upper)), template.integer[j]
            )
        for i in range(template.height):
            entries = np.flatnonzero(template.entry_rows == i)
            terms = dict(zip(template.entry_columns[entries], numbers[:, at.matrix][:, entries].T, strict=True))
            model.row(terms, numbers[:, at.row_lower][:, i], numbers[:, at.row_upper][:, i], stage)
    for j in range(len(model.stage)):
        if whole and np.isfinite(model.bounds[:, :, j]).all() and rng.random() < 0.2:
            switch, most = model.column(rng.integers(model.stage[j] + 1), rng.uniform(0, 3), 0, 1, True), big(20)
            if rng.random() < 0.5:
                model.row({j: 1, switch: -most}, upper=0)
            else:  # the sum is exact only while it has digits left for the 1
                model.cost[:, switch] *= -1
                model.row({j: 1, switch: min(most, 1e9)}, upper=min(most, 1e9) + 1)
    return model


def plants(rng, stages, whole, big):
    """Plants to open and size, which serve random demands in every later stage."""
    model = Dense.empty(even_tree(rng, stages))
    count, sized, limited = model.tree.node_count, rng.random() < 0.5, rng.random() < 0.3
    opened = [model.column(0, rng.uniform(20, 80) * whole, 0, 1, whole) for _ in range(3)]
    sizes = [model.column(0, rng.uniform(1, 3), 0, rng.uniform(8, 25) if limited else INF) for _ in range(3)]
    for size, switch in zip(sizes, opened, strict=True):
        model.row({size: 1, switch: -big(100)}, upper=0)
    for stage in range(1, stages):
        ship = np.array([[model.column(stage, rng.uniform(1, 9)) for _ in range(2)] for _ in range(3)])
        for routes, size, switch in zip(ship, sizes, opened, strict=True):
            model.row(dict.fromkeys(routes, 1) | ({size: -1} if sized or not whole else {switch: -big(100)}), upper=0)
        for routes in ship.T:
            short, demand = [model.column(stage, 20.0)] if rng.random() < 0.5 else [], rng.uniform(5, 25, count)
            model.row(dict.fromkeys([*routes, *short], 1), demand, demand if rng.random() < 0.5 else INF)
    return model


def lots(rng, stages, whole, big):
    """Lot sizing: set up, make and store, with sales that earn something."""
    model = Dense.empty(even_tree(rng, stages))
    count, before = model.tree.node_count, {}
    for stage in range(stages):
        make, keep = model.column(stage, rng.uniform(1, 4, count)), model.column(stage, rng.uniform(0.1, 1))
        sell = model.column(stage, -rng.uniform(2, 8), 0, rng.uniform(0, 20, count))
        model.row({make: 1, model.column(stage, rng.uniform(5, 30) * whole, 0, 1, whole): -big(200)}, upper=0)
        demand = rng.uniform(0, 20, count)
        model.row({make: 1, keep: -1, sell: -1} | before, demand, demand)
        before = {keep: 1}
    return model


def arcs(rng, stages, whole, big):
    """A network with cycles, whose flows no row bounds."""
    model = Dense.empty(even_tree(rng, stages))
    ends = [(a, b) for a in range(4) for b in range(1, 4) if a != b and (b == a + 1 or rng.random() < 0.5)]
    built = [
        model.column(0, rng.uniform(5, 40) if whole else rng.uniform(1, 3), 0, 1 if whole else INF, whole) for _ in ends
    ]
    for stage in range(1, stages):
        flows = [model.column(stage, rng.uniform(0.5, 4)) for _ in ends]
        for flow, switch in zip(flows, built, strict=True):
            model.row({flow: 1, switch: -big(100) if whole else -1}, upper=0)
        for town in range(1, 4):
            demand = rng.uniform(0, 10, model.tree.node_count)
            model.row({f: (b == town) - (a == town) for f, (a, b) in zip(flows, ends, strict=True)}, demand, demand)
    return model


def optimum_of(model):
    program = assemble(model.problem().whole).program
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    given = {"integrality": program.integer, "bounds": Bounds(program.lower, program.upper), "constraints": rows}
    if milp(0 * program.cost, **given).status == 2:
        return INF
    found = milp(program.cost, **given, options={"mip_rel_gap": 1e-9})
    return found.fun if found.status == 0 else -INF


def disguised(seed):
    """A problem, its optimum less its constant, that constant, and the factor on its costs; None if unbounded."""
    rng = np.random.default_rng([seed, 1])
    family, stages, whole = (
        rng.choice([general, general, plants, lots, arcs]),
        rng.choice([2, 2, 3]),
        rng.random() < 0.5,
    )
    plain, huge = rng.random() < 0.5, 10.0 ** rng.integers(5, 13)
    optimum = optimum_of(family(np.random.default_rng(seed), stages, whole, lambda enough: enough))
    if optimum == -INF:
        return None
    model = family(np.random.default_rng(seed), stages, whole, lambda enough: enough if plain else huge)
    if optimum < INF and rng.random() < 0.4 and model.tree.probability.all():  # a penalty of no weight is free
        penalty = 10.0 ** rng.integers(7, 13)
        for i in np.flatnonzero(rng.random(len(model.row_stage)) < 0.6):
            for sign in (1, -1)[: rng.integers(1, 3)]:
                slack = model.column(model.row_stage[i], penalty)
                model.matrix[:, i, slack] = sign
    for j in np.flatnonzero(~model.integer & (rng.random(len(model.stage)) < rng.choice([0, 0, 0.5]))):
        model.row({j: 1}, model.bounds[:, 0, j], model.bounds[:, 1, j])
        model.bounds[:, :, j] = -INF, INF
    for i in np.flatnonzero(rng.random(len(model.row_stage)) < rng.choice([0, 0.5])):
        model.row(dict(enumerate(model.matrix[:, i].T)), model.sides[:, 0, i], model.sides[:, 1, i])
        model.row_stage[-1] = model.row_stage[i]
    idle = max(10.0 ** rng.integers(8, 20), 0 if plain else 10 * huge)
    if (when := rng.integers(4)) == 0:
        _idle(model, max(min(idle, 1e11), 0 if plain else 10 * huge), rng)

    def factors(count):
        reach = rng.choice([0, 3, 8])
        return 10 ** (
            rng.uniform(-reach, reach, count) if rng.random() < 0.7 else np.full(count, rng.uniform(-reach, reach))
        )

    columns, rows, (costs,) = (
        np.where(model.integer, 1, factors(len(model.stage))),
        factors(len(model.row_stage)),
        factors(1),
    )
    model.cost, model.bounds = model.cost * costs / columns, model.bounds * columns
    model.matrix, model.sides = model.matrix * rows[:, None] / columns, model.sides * rows
    if when > 1 and rng.random() < 0.4:  # every scenario has units of its own
        own = 10 ** rng.uniform(-4, 4, model.sides[:, :1].shape)
        model.matrix, model.sides = model.matrix * own.transpose(0, 2, 1), model.sides * own
        last = ~model.integer & (model.stage == model.tree.stage_count - 1)
        own = np.where(last, 10 ** rng.uniform(-4, 4, model.bounds[:, :1].shape), 1)
        model.matrix, model.bounds, model.cost = model.matrix / own, model.bounds * own, model.cost / own[:, 0]
    if when == 1:
        _idle(model, np.maximum(idle, (1e6 if plain else 10 * max(huge, 1e6)) * np.append(columns, rows)), rng)
    model.constant = rng.choice([0, 0, 1e6, -1e9, 1e11]) * costs
    return model.problem(rng), optimum * costs, model.constant, costs


def _idle(model, size, rng):
    sizes = np.broadcast_to(size, len(model.stage) + len(model.row_stage))
    model.bounds = model.bounds.clip(
        -sizes[: len(model.stage)], sizes[: len(model.stage)], where=np.isinf(model.bounds), out=model.bounds
    )
    if rng.random() < 0.5:
        np.copyto(model.sides, np.sign(model.sides) * sizes[len(model.stage) :], where=np.isinf(model.sides))


def judged(case, method, **options):
    """One of right, wrong, refused and gave up, and what the result was."""
    problem, optimum, constant, unit = case
    try:
        result = hedgerow.solve(problem, method, time_limit=20, **options)
    except hedgerow.InputError as error:
        return "refused", str(error)
    except hedgerow.SolverError as error:
        return "gave up", str(error)
    report = (
        f"{result.status} at {result.objective} with bound {result.bound}, for {optimum + constant}. {result.message}"
    )
    if optimum == INF:
        wrong = result.objective is not None or result.status == "unbounded"
        return "wrong" if wrong else "right" if result.status == "infeasible" else "gave up", report
    integer = any(block.template.integer.any() for block in problem.whole.blocks)
    # The constant does not widen the gap, but the sum has lost digits.
    room = (1.1e-4 if integer or method == "ph" else 4e-6) * max(min(abs(optimum + constant), 100 * abs(optimum)), unit)
    low, high = (optimum + constant + sign * (room + 1e-13 * abs(constant)) for sign in (-1, 1))
    wrong = result.status in ("infeasible", "unbounded") or (result.status == "optimal" and result.objective > high)
    wrong |= result.objective is not None and result.objective < low
    wrong |= any(line.bound is not None and line.bound > high for line in result.history)
    if not wrong and "duality gap" in result.message:
        return "duality gap", report
    return "wrong" if wrong else "right" if result.status == "optimal" else "gave up", report


def tally(seeds, methods=METHODS, show=print):
    counts = Counter()
    for seed in seeds:
        for method in methods if (case := disguised(seed)) else ():
            verdict, report = judged(case, method)
            counts[verdict] += 1
            if verdict in ("wrong", "gave up"):
                show(f"{seed} {method}: {verdict}: {report}")
    return counts


if __name__ == "__main__":
    print(dict(tally(range(*map(int, sys.argv[1:3])), sys.argv[3:] or METHODS)))
