import numpy as np
import pytest
from hydro import cascade, reweighted
from random_problems import random_problem

from hedgerow.algorithms.nested.equivalence import Equivalence
from hedgerow.algorithms.nested.merging import pieces
from hedgerow.algorithms.nested.top import master_stages, partition
from hedgerow.engine.model.assembly import assemble
from hedgerow.engine.model.tree import Tree


def distinct(problem, field):
    share = problem.whole
    keys = getattr(Equivalence(share.blocks[1:], share.tree), field)
    return [len(set(keys[block.nodes])) for block in share.blocks[1:]]


def test_independent_stages_have_one_future_each_whatever_the_order_of_children():
    assert distinct(cascade(0), "future") == [1, 1, 1]
    assert distinct(cascade(0), "kind") == [3, 3, 3]
    assert distinct(cascade(0, independent=False), "future") == [3, 9, 1]


def test_one_other_probability_sets_its_ancestors_apart():
    problem = cascade(0)
    probability = problem.whole.tree.probability.copy()
    probability[-1] *= 1 + 1e-9
    assert distinct(reweighted(problem, probability), "future") == [2, 2, 1]


@pytest.mark.parametrize("seed", range(6))
def test_a_merged_node_is_the_extensive_form_of_its_subtree(seed):
    share = random_problem(seed, 4, branches=3, quadratic=(1, 3)).whole
    tree, equivalence, rng = share.tree, Equivalence(share.blocks[1:], share.tree), np.random.default_rng(seed)
    merged = pieces(share.blocks[1:], tree, equivalence, 10**6)
    assert sorted(node for piece in merged for node in piece.block.nodes) == np.flatnonzero(tree.stage == 1).tolist()
    for piece in merged:
        for position, top in enumerate(piece.block.nodes):
            program, link = piece.block.template.split(piece.block.numbers(position))
            values, inherited = rng.random(len(program.cost)), rng.random(link.shape[1])
            split = piece.split(np.tile(values, (len(piece.block.nodes), 1)))
            mine = (part._replace(nodes=part.nodes[[position]]) for part in split)
            parts = sorted(mine, key=lambda part: part.nodes[0])
            whole = assemble(share, np.concatenate([part.nodes for part in parts]))
            same = np.concatenate([part.values[0] for part in parts])
            assert tree.probability[top] * program.value(values) == pytest.approx(whole.program.value(same))
            slack = program.matrix @ values + link @ inherited - program.row_lower
            expected = whole.program.matrix @ same + whole.link @ inherited - whole.program.row_lower
            assert np.sort(slack) == pytest.approx(np.sort(expected))


@pytest.mark.parametrize(("ranks", "stage"), [(1, 1), (3, 1), (2, 2), (9, 2), (27, 3), (100, 3)])
def test_subtrees_are_as_large_as_an_even_deal_allows(ranks, stage):
    tree = cascade(0).whole.tree
    tops, member, owner = partition(tree, ranks)
    assert set(tree.stage[tops]) == {stage}
    assert (tops[member] == tree.paths(np.arange(27))[:, stage]).all()
    assert owner.max() < ranks
    assert np.bincount(owner[member]).max() <= 1.25 * -(-27 // ranks)


def test_a_scenario_that_ends_early_is_a_subtree_of_its_own():
    tree = Tree(np.array([-1, 0, 0, 2, 2, 2]), np.ones(6), np.array([1, 3, 4, 5]))
    assert partition(tree, 2)[0].tolist() == [1, 3, 4, 5]


@pytest.mark.parametrize(("size", "limit", "stages"), [(10, 1000, 1), (10, 200, 2), (10, 0, 1), (2000, 40_000, 1)])
def test_the_master_takes_stages_until_the_rest_can_be_merged_if_it_stays_small(size, limit, stages):
    assert master_stages(cascade(0, stages=5).whole.tree, np.full(5, size), limit) == stages
