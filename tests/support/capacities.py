"""Problems with a pure integer recourse: capacity acquisition and assignment with its brute force, and random ones."""

from dataclasses import replace
from itertools import product

import numpy as np
from two_stage import stage, two_stage

from hedgerow.engine.model.block import Block
from hedgerow.engine.model.listed import ArrayProblem


def capacity_problem(seed, resources=2, tasks=2, periods=2, scenarios=4):
    """Buy up to 1 of each resource in each period, at a fixed charge. Then give each task to one, or pay for it."""
    rng, count = np.random.default_rng(seed), resources * periods
    charged, unit = np.repeat([False, True], count), np.eye(count)
    cost = np.where(charged, rng.uniform(10, 50, 2 * count), rng.uniform(5, 10, 2 * count))
    first = stage("x", cost, np.hstack((unit, -unit)), upper=np.where(charged, 1, np.inf), row_upper=0, integer=charged)
    shape = periods, tasks
    cost = np.dstack((rng.uniform(5, 10, (*shape, resources)), rng.uniform(50, 100, (*shape, 1))))
    bought = np.kron(np.tri(periods), np.eye(resources))
    loads = np.kron(np.eye(periods), np.tile(np.eye(resources, resources + 1), tasks))
    choices = np.kron(np.eye(periods * tasks), np.ones(resources + 1))
    matrix = np.block([[-bought, 0 * bought, loads], [np.zeros((len(choices), 2 * count)), choices]])
    sides = (np.repeat(each, [count, len(choices)]) for each in ([-np.inf, 1], [0, 1]))
    second = stage("y", cost.ravel(), matrix, 0, 1, *sides, integer=True)
    entries = np.tile(second.numbers[second.layout.matrix], (scenarios, 1))
    random = (second.entry_rows < count) & (second.entry_columns >= 2 * count)
    sizes = rng.uniform(0.5, 1.5, (scenarios, periods * tasks)).round(3)
    entries[:, random] = sizes[:, (second.entry_columns[random] - 2 * count) // (resources + 1)]
    return two_stage(first, second, matrix=entries), sizes, cost


def one_period_optimum(problem, sizes, cost):
    """The best capacity of each resource is 0 or the load of some set of tasks in some scenario, so try them all."""
    tasks, resources = cost.shape[1], cost.shape[2] - 1
    prices, charges = problem.whole.first_stage().cost.reshape(2, resources)
    plans = np.array(list(product(range(resources + 1), repeat=tasks)))
    loads = np.einsum("st,ptr->spr", sizes, plans[..., None] == np.arange(resources))
    paid = cost[0, np.arange(tasks), plans].sum(axis=1)
    return min(
        prices @ x + charges @ np.greater(x, 0) + np.where((loads <= x).all(axis=2), paid, np.inf).min(axis=1).mean()
        for x in product(np.unique(loads[loads <= 1]), repeat=resources)
    )


def with_integer_recourse(problem):
    """A random problem of two stages with a fixed T and few, all whole, values for the recourse, in wider rows."""
    root, leaves = problem.whole.blocks
    template, at, numbers = leaves.template, leaves.template.layout, leaves.at(slice(None))
    link = at.matrix.start + np.flatnonzero(template.entry_columns < template.inherited)
    numbers[:, link] = numbers[0, link]
    numbers[:, at.lower], numbers[:, at.upper] = numbers[:, at.lower].clip(-1), numbers[:, at.upper].clip(max=3)
    numbers[:, at.row_lower] -= 2
    numbers[:, at.row_upper] += 1
    whole = Block.of(replace(template, integer=np.ones(template.width, dtype=bool)), leaves.nodes, numbers)
    return ArrayProblem(replace(problem.whole, blocks=(root, whole)), problem.name)
