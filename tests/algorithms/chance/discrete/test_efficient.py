import numpy as np
import pytest
from chance_cases import brute_efficient, joint, marginals, random_tables

from hedgerow import InputError
from hedgerow.algorithms.chance import network_design
from hedgerow.algorithms.chance.discrete.scenarios import Scenarios
from hedgerow.algorithms.chance.grid import efficient_choices
from hedgerow.engine.parallel.communicator import Communicator
from hedgerow.engine.run.method import Context


def points(xi, level):
    grid = xi.grid(level)
    return grid.values[grid.rows, efficient_choices(grid, 10_000, Communicator())]


def islands(tables, level):
    demands = ({"values": values, "probabilities": masses} for values, masses in tables)
    return network_design([{"name": n, "cost": 1, "demand": d} for n, d in enumerate(demands, 1)], reliability=level)


def test_enumeration_and_pricing_equal_brute_force():
    for seed in range(120):
        rng = np.random.default_rng(seed)
        tables, level = random_tables(rng, rng.integers(1, 5)), rng.choice([0.05, 0.3, 0.36, 0.5, 0.6, 0.9, 1.0])
        outcomes, weights = joint(tables)
        expected, grid = brute_efficient(outcomes, weights, level), marginals(tables).grid(level)
        np.testing.assert_array_equal(points(marginals(tables), level), expected)
        np.testing.assert_array_equal(points(Scenarios(outcomes, weights), level), expected)
        prices = rng.integers(0, 4, len(tables)).astype(float)
        choice, bound = grid.price(prices, grid.window, 0.0, Context(Communicator()))
        assert grid.point(choice).tolist() in expected.tolist()
        assert [bound, prices @ grid.point(choice)] == pytest.approx([(expected @ prices).min()] * 2)


def test_dependent_enumeration_and_pricing_equal_brute_force():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        outcomes, weights = rng.integers(0, 6, (10, 3)).astype(float), rng.multinomial(20, [0.1] * 10) / 20
        xi, level = Scenarios(outcomes, weights), rng.choice([0.2, 0.5, 0.75, 1.0])
        expected, grid = brute_efficient(xi.outcomes, xi.weights, level), xi.grid(level)
        np.testing.assert_array_equal(points(xi, level), expected)
        prices = rng.integers(0, 4, 3).astype(float)
        choice, bound = grid.price(prices, grid.window, 1e-9, Context(Communicator()))
        assert grid.point(choice).tolist() in expected.tolist()
        assert [bound, prices @ grid.point(choice)] == pytest.approx([(expected @ prices).min()] * 2, abs=1e-6)


def test_the_five_node_example_has_three_points():
    tables = [
        ([5, 10, 15], [0.2, 0.6, 0.2]), ([3, 6, 9], [0.3, 0.4, 0.3]), ([4, 8, 12], [0.2, 0.6, 0.2]),
        ([3, 6, 9], [0.3, 0.6, 0.1]), ([5, 10, 15], [0.1, 0.8, 0.1]),
    ]  # fmt: skip
    assert islands(tables, 0.8).efficient_points().tolist() == [
        [10, 9, 12, 9, 15],
        [15, 9, 8, 9, 15],
        [15, 9, 12, 6, 10],
    ]


def test_network_points_are_more_than_the_lifted_ones():
    uniform = [1, 2, 3, 4, 5], [0.2] * 5
    assert [5, 5, 8] in islands([uniform] * 2, 0.8).efficient_points(sums=[[1, 2]]).tolist()
    found = islands([uniform] * 4, 0.8).efficient_points(sums=[[1, 2], [1, 3, 4], [2, 4]]).tolist()
    assert len(found) == 9 and [5, 5, 5, 5, 8, 12, 9] in found and [4, 5, 5, 5, 9, 14, 10] in found


def test_a_point_of_no_probability_is_not_lifted():
    cases = {(0, 0): 0.4, (0, 1): 0.2, (1, 0): 0.2, (0, 2): 0.1, (2, 0): 0.1}
    scenarios = [{"demand": {"a": a, "b": b}, "probability": mass} for (a, b), mass in cases.items()]
    problem = network_design([{"name": name, "cost": 1} for name in "ab"], scenarios=scenarios, reliability=0.8)
    assert problem.efficient_points(sums=[["a", "b"]]).tolist() == [[1, 1, 1]]
    with pytest.raises(InputError, match="has no node 'c'"):
        problem.efficient_points(sums=[["a", "c"]])


def test_too_many_points_are_refused():
    table = [1, 2, 3], [0.98, 0.015, 0.005]
    with pytest.raises(InputError, match=r"more work than is allowed for 200,000.*'dpr'"):
        islands([table] * 300, 0.9).efficient_points()
    with pytest.raises(InputError, match="the limit is 3"):
        islands([table] * 4, 0.96).efficient_points(limit=3)
    with pytest.raises(InputError, match="more than 100,000"):
        islands([table] * 12, 0.9).efficient_points(sums=[[1, 2]])
