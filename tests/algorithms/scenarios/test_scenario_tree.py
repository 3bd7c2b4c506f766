import itertools
import math

import numpy as np
import pytest

from hedgerow import InputError, ScenarioTree
from hedgerow.algorithms.scenarios import clustering


def walks(count, stages, seed=0):
    return np.random.default_rng(seed).normal(size=(count, stages)).cumsum(axis=1)


def listed(tree, variable="value"):
    return [(scenario[variable], scenario.probability) for scenario in tree.scenarios]


def test_well_separated_paths_give_back_their_tree():
    rng = np.random.default_rng(0)
    truth = np.array([(0, -10), (0, 10), (100, 80), (100, 130)])
    kinds = np.repeat(np.arange(4), [400, 1600, 1200, 800])
    tree = ScenarioTree.from_paths({"x": truth[kinds] + rng.normal(size=(4000, 2))}, [2, 2])
    assert [scenario.probability for scenario in tree.scenarios] == [0.1, 0.4, 0.3, 0.2]
    assert np.array([scenario["x"] for scenario in tree.scenarios]) == pytest.approx(truth, abs=0.3)
    assert [scenario.nodes for scenario in tree.scenarios] == [(1, 3), (1, 4), (2, 5), (2, 6)]


@pytest.mark.parametrize(("count", "branching"), [(24, (2, 3, 4)), (30, (2, 3, 4)), (3000, (5, 1, 4))])
def test_every_node_branches_fully_and_takes_an_observed_value(count, branching):
    paths = np.exp(2 * walks(count, 3))  # outliers make clusters that are too small to branch
    tree = ScenarioTree.from_paths(paths, branching)
    assert len(tree) == math.prod(branching)
    below = np.bincount(tree.parent[1:], tree.probability[1:])
    assert below == pytest.approx(tree.probability[: len(below)])
    assert tree.probability.min() >= 1 / count
    assert all(value in paths[:, t] for scenario in tree.scenarios for t, value in enumerate(scenario["value"]))


def test_sampling_is_nearly_as_good_as_clustering_everything():
    from kmedoids import fasterpam

    points = np.random.default_rng(1).gamma(2, size=(1500, 2))
    medoids, labels = clustering.split(points, 5, 1, np.random.default_rng(0))
    loss = np.linalg.norm(points - points[medoids][labels], axis=1).sum()
    assert loss <= 1.03 * fasterpam(clustering.distances(points, points), 5, random_state=0, n_cpu=1).loss


def test_the_seed_decides_the_tree_and_units_do_not():
    a, b = walks(900, 2), walks(900, 2, seed=1)
    one, other = (ScenarioTree.from_paths({"a": a, "b": b * unit}, [3, 2], seed=5) for unit in (1, 1024))
    assert listed(one, "a") == listed(other, "a")
    assert listed(one, "a") != listed(ScenarioTree.from_paths({"a": a, "b": b}, [3, 2], seed=6), "a")


def test_equal_values_are_one_branch_and_a_rare_one_is_kept():
    paths = np.zeros((5000, 2))
    paths[7] = 1, 2
    assert listed(ScenarioTree.from_paths(paths, [3, 3])) == [((0, 0), 0.9998), ((1, 2), 0.0002)]


def test_given_scenarios_share_their_common_past():
    tree = ScenarioTree.from_scenarios([(5, 2), (1, 2), (5, 1)], [0.5, 0.3, 0.2])
    assert listed(tree) == [((5, 2), 0.5), ((1, 2), 0.3), ((5, 1), 0.2)]
    assert tree.probability[:3] == pytest.approx([1, 0.7, 0.3])


def distance(points, weights, kept):
    return weights @ np.linalg.norm(points[:, None] - points[list(kept)], axis=2).min(axis=1)


@pytest.mark.parametrize("seed", range(5))
def test_reduction_adds_the_best_scenario_each_time(seed):
    rng = np.random.default_rng(seed)
    points, weights, chosen = rng.normal(size=(25, 3)), rng.dirichlet(np.ones(25)), []
    for _ in range(6):
        chosen.append(min(range(25), key=lambda candidate: distance(points, weights, [*chosen, candidate])))
    tree = ScenarioTree.from_scenarios(points, weights).reduce(6)
    kept = points[sorted(chosen)]
    nearest = np.linalg.norm(points[:, None] - kept, axis=2).argmin(axis=1)
    assert [scenario["value"] for scenario in tree.scenarios] == list(map(tuple, kept))
    assert [scenario.probability for scenario in tree.scenarios] == pytest.approx(np.bincount(nearest, weights))


def test_a_large_set_is_reduced_through_a_sample(monkeypatch):
    points, weights = walks(600, 2), np.full(600, 1 / 600)
    exact, _ = clustering.reduce(points, weights, 12, np.random.default_rng(0))
    monkeypatch.setattr(clustering, "MAX_CANDIDATES", 150)
    kept, masses = clustering.reduce(points, weights, 12, np.random.default_rng(0))
    assert masses.sum() == pytest.approx(1)
    assert distance(points, weights, kept) <= 1.1 * distance(points, weights, exact)


def test_a_saved_tree_comes_back_exactly(tmp_path):
    tree = ScenarioTree.from_paths({"débit": walks(99, 2), "price": walks(99, 2, 1)}, [3, 2])
    tree.save(tmp_path / "tree.json")
    assert ScenarioTree.load(tmp_path / "tree.json").scenarios == tree.scenarios
    assert [path.name for path in tmp_path.iterdir()] == ["tree.json"]
    with pytest.raises(InputError, match="Cannot write"):
        tree.save(tmp_path / "missing" / "tree.json")


VERSION_1 = """{"format": "hedgerow-scenario-tree", "version": 1, "variables": ["d"], "nodes": [
{"parent": null, "probability": 1.0, "values": []},
{"parent": 0, "probability": 0.25, "values": [1.5]},
{"parent": 0, "probability": 0.75, "values": [4]}]}"""


def test_version_1_is_read(tmp_path):
    (tmp_path / "t.json").write_text(VERSION_1, encoding="utf-16")
    assert listed(ScenarioTree.load(tmp_path / "t.json"), "d") == [((1.5,), 0.25), ((4,), 0.75)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "Upgrade"),
        ("hedgerow-scenario-tree", "other", "not a scenario tree"),
        ("[4]}]}", "[4]}]", "line 4: not JSON"),
        ("[1.5]", "[NaN]", "node 1: its 'values'"),
        ('0, "probability": 0.25', '2, "probability": 0.25', "node 1: its 'parent'"),
        ("0.75", "0.5", "children's sum to 0.75"),
        ("[4]}]", '[4]}, {"parent": 2, "probability": 0.75, "values": [1]}]', "node 1: it ends before"),
    ],
)
def test_a_damaged_file_is_explained(tmp_path, old, new, message):
    (tmp_path / "t.json").write_text(VERSION_1.replace(old, new))
    with pytest.raises(InputError, match=message):
        ScenarioTree.load(tmp_path / "t.json")


def test_recorded_paths_are_read_from_a_table(tmp_path):
    rows = "".join(f"p{n};{a},5;{b}\n" for n, (a, b) in enumerate(itertools.product((1, 9), (3, 4))))
    (tmp_path / "flow.csv").write_text("Path;spring;summer\n" + rows)
    tree = ScenarioTree.from_paths({"flow": tmp_path / "flow.csv"}, [2, 2])
    assert [scenario["flow"] for scenario in tree.scenarios] == [(1.5, 3), (1.5, 4), (9.5, 3), (9.5, 4)]


@pytest.mark.parametrize(
    ("paths", "branching", "message"),
    [
        (np.ones((15, 2)), [4, 4], "Too few paths.*16 scenarios.*15 paths"),
        ({"d": [[1, 2], [3, math.nan]]}, [1, 1], "Path 2 of d is nan at stage 2"),
        (np.ones((9, 2)), [2], "2 stages, but the branching has 1"),
        (np.ones((9, 2)), [2, 0], "at least 1"),
        (np.ones((9, 2)), 2, "must list"),
        ([[1, 2], [3]], [1, 1], "same number of stages"),
        (np.ones((9, 2, 2)), [2, 2], "for several variables"),
        ({"a": np.ones((9, 2)), "b": np.ones((8, 2))}, [2, 2], "b has 8 paths"),
        (np.ones(5000), [4000], "at most 2,000 branches"),
    ],
)
def test_bad_paths_are_explained(paths, branching, message):
    with pytest.raises(InputError, match=message):
        ScenarioTree.from_paths(paths, branching)
