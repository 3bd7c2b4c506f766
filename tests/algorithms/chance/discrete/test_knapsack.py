from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from hedgerow.algorithms.chance.discrete import knapsack
from hedgerow.algorithms.chance.discrete.knapsack import Knapsack


def instance(seed):
    """With ties, zero costs, missing items, and capacities that some selection fills exactly."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 7), rng.integers(1, 5)
    cost, weight = rng.integers(0, 9, (2, *shape)).astype(float) if seed % 2 else rng.uniform(0, 9, (2, *shape))
    if seed % 3 == 0:
        cost = 9 - weight + 0.1 * cost * (seed % 2 == 0)
    cost[rng.random(shape[0]) < 0.2] = 0
    cost[:, 1:][rng.random((shape[0], shape[1] - 1)) < 0.15] = np.inf
    return cost, weight, float(rng.integers(0, 6 * shape[0]))


def selections(cost, weight):
    items, classes = np.array(list(product(range(cost.shape[1]), repeat=len(cost)))), np.arange(len(cost))
    return items, cost[classes, items].sum(axis=1), weight[classes, items].sum(axis=1)


def test_equals_brute_force():
    for seed in range(600):
        cost, weight, capacity = instance(seed)
        items, costs, weights = selections(cost, weight)
        best, found = costs[weights <= capacity].min(initial=np.inf), Knapsack(cost, weight, capacity).solve()
        if best == np.inf:
            assert found is None
            continue
        chosen = np.arange(len(cost)), found.items
        assert weight[chosen].sum() <= capacity
        assert [cost[chosen].sum(), found.cost, found.bound] == pytest.approx([best] * 3, abs=1e-9), seed
        near = items[(weights <= capacity) & (costs <= best + 1)]
        assert Knapsack(cost, weight, capacity).possible(best + 1 + 1e-9)[np.arange(len(cost)), near].all()


def test_the_relaxation_equals_the_linear_program():
    for seed in range(40):
        cost, weight, capacity = instance(seed)
        if (problem := Knapsack(cost, weight, capacity)).feasible:
            lightest = np.where(cost < np.inf, weight, np.inf).min(axis=1, keepdims=True)
            usable = (cost < np.inf) & (weight - lightest <= capacity - lightest.sum())
            one_each = np.kron(np.eye(len(cost)), np.ones(cost.shape[1]))
            bounds = [(0, int(flag)) for flag in usable.ravel()]
            expected = linprog(
                np.where(usable, cost, 0).ravel(), [weight.ravel()], [capacity], one_each, np.ones(len(cost)), bounds
            )
            assert problem.relax().bound == pytest.approx(expected.fun, abs=1e-8)


def by_table(cost, weight, capacity):
    least = np.zeros(capacity + 1)
    for costs, weights in zip(cost, weight, strict=True):
        least = np.min(
            [np.append([np.inf] * w, least[: capacity + 1 - w] + c) for c, w in zip(costs, weights, strict=True)],
            axis=0,
        )
    return least[-1]


@pytest.mark.parametrize("noise", [0.01, 1, 30])
def test_many_classes_equal_a_table_over_whole_weights(noise):
    rng = np.random.default_rng(1)
    weight = rng.integers(0, 60, (80, 8))
    cost = 60 - weight + noise * rng.random(weight.shape)
    assert Knapsack(cost, 1.0 * weight, 2001).solve().cost == pytest.approx(by_table(cost, weight, 2001), rel=1e-12)


def test_the_bound_stays_true_when_states_are_dropped(monkeypatch):
    monkeypatch.setattr(knapsack, "MAX_STATES", 1)
    gaps = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        weight = rng.integers(0, 300, (12, 3))
        cost = 300 - weight + rng.random(weight.shape)
        found = Knapsack(cost, 1.0 * weight, 1700).solve()
        assert found.bound - 1e-9 <= by_table(cost, weight, 1700) <= found.cost + 1e-9
        gaps.append(found.cost - found.bound)
    assert max(gaps) > 0.1
