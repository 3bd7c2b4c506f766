"""Bundles follow the tree, never collapse the problem, and add up to it."""

import numpy as np
import pytest
from random_problems import random_problem, random_tree

from hedgerow.engine.decomposition.bundles import Bundles
from hedgerow.engine.decomposition.layout import Layout, bundles_of
from hedgerow.engine.model.assembly import assemble
from hedgerow.engine.model.tree import Tree
from hedgerow.engine.parallel.communicator import Communicator
from hedgerow.engine.run.method import Context


@pytest.mark.parametrize("size", [1, 2.5, 7, 10**6])
def test_bundles_are_whole_subtrees_of_one_parent(size):
    for seed in range(30):
        tree = random_tree(np.random.default_rng(seed), 2 + seed % 4, 5)
        bundle, paths = bundles_of(tree, size), tree.paths(np.arange(tree.scenario_count))
        count = bundle.max() + 1
        assert len(set(bundle)) == count >= min(8, tree.scenario_count)
        assert size > 1 or count == tree.scenario_count
        users = [set(bundle[(paths == node).any(axis=1)]) for node in range(tree.node_count)]
        shared = [tuple(node for node in path if node >= 0 and len(users[node]) > 1) for path in paths]
        assert len(set(zip(bundle, shared, strict=True))) == count


def test_bundles_of_a_fan_are_even():
    assert set(np.bincount(bundles_of(Tree.fan(np.full(300, 1 / 300)), 1000))) == {37, 38}


def test_weighted_bundles_cost_what_the_problem_does():
    for seed in range(8):
        share, comm = random_problem(seed, stages=3, branches=5, quadratic=(0, 1, 2)).whole, Communicator()
        layout = Layout.of(share, bundles_of(share.tree, 3), comm, couple_all=False)
        whole = assemble(share)
        x = np.random.default_rng(seed).normal(size=len(whole.program.cost))
        by_node = np.split(x, whole.column_starts[1:-1])
        costs = [
            bundle.program.value(np.concatenate([by_node[node] for node in bundle.assembly.nodes]))
            for bundle in Bundles(share, layout, Context(comm)).own.values()
        ]
        assert layout.shared.program.offset + layout.weights @ costs == pytest.approx(whole.program.value(x))
