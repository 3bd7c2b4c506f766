"""The array model: trees, blocks, shares, samples and their assembly into one program."""

import numpy as np
import pytest
from random_problems import random_problem
from ranks import answer_of
from scipy.optimize import linprog
from two_stage import newsvendors

import hedgerow
from hedgerow.engine.decomposition.search import recession
from hedgerow.engine.model.assembly import assemble
from hedgerow.engine.model.block import Block
from hedgerow.engine.model.listed import ArrayProblem
from hedgerow.engine.model.probabilities import checked
from hedgerow.engine.model.tree import Tree

UNBALANCED = Tree(
    np.array([-1, 0, 0, 1, 1]), np.array([1, 0.6, 0.4, 0.3, 0.3]), np.array([4, 2, 3]), ["wet", "dry", "mild"]
)


def test_paths_of_an_unbalanced_tree_with_shuffled_scenarios():
    assert UNBALANCED.paths(np.arange(3)).tolist() == [[0, 1, 4], [0, 2, -1], [0, 1, 3]]
    assert UNBALANCED.nodes_of(np.array([1])).tolist() == [0, 2]
    assert [UNBALANCED.describe(node) for node in (0, 1, 2)] == [
        "the first stage",
        "stage 2 of scenario 'wet'",
        "scenario 'dry'",
    ]


def test_an_unknown_scenario_gets_the_nearest_name():
    assert UNBALANCED.find("dry") == UNBALANCED.find(1) == 1
    with pytest.raises(hedgerow.InputError, match="such as 'mild'"):
        UNBALANCED.find("milt")


def test_blocks_join_whatever_their_defaults_and_slots():
    block = random_problem(0, branches=50).whole.blocks[1]
    halves = np.array_split(np.arange(len(block.nodes)), 2)
    parts = [Block.of(block.template, block.nodes[half], block.at(slice(None))[half]) for half in halves]
    assert np.array_equal(Block.join(parts[::-1]).at(slice(None)), block.at(slice(None)))


def scenario_by_scenario(share):
    """The optimum by another formulation and another interface: dense rows, written path by path."""
    starts, width = {}, 0
    for node in range(share.tree.node_count):
        starts[node], width = width, width + share.node(node)[0].width
    cost, bounds, rows, sides, constant = np.zeros(width), [None] * width, [], [], 0.0
    for path in share.tree.paths(share.scenarios):
        above = []
        for node in path[path >= 0]:
            template, numbers = share.node(node)
            program, link = template.split(numbers)
            own = list(range(starts[node], starts[node] + template.width))
            constant += share.tree.probability[node] * program.offset * (bounds[own[0]] is None)
            cost[own] = share.tree.probability[node] * program.cost
            bounds[own[0] : own[-1] + 1] = zip(program.lower, program.upper, strict=True)
            dense = np.zeros((template.height, width))
            dense[:, above], dense[:, own] = link.toarray(), program.matrix.toarray()
            rows, sides, above = (
                [*rows, *dense, *-dense],
                [*sides, *program.row_upper, *-program.row_lower],
                above + own,
            )
    finite = np.isfinite(sides)
    optimum = linprog(cost, np.array(rows)[finite], np.array(sides)[finite], bounds=bounds).fun + constant
    return -optimum if share.maximize else optimum


@pytest.mark.parametrize("stages", [2, 3, 4])
def test_the_extensive_form_matches_an_independent_one(stages):
    for seed in range(8):
        problem = random_problem(seed, stages=stages, branches=3)
        assert hedgerow.solve(problem, "extensive").objective == pytest.approx(scenario_by_scenario(problem.whole))


def test_a_subtree_links_to_the_columns_above_it():
    share = random_problem(2, stages=4, branches=2).whole
    nodes = np.array(
        [node for node in share.tree.nodes_of(np.flatnonzero(share.tree.paths(share.scenarios)[:, 1] == 1)) if node]
    )
    whole, part = assemble(share), assemble(share, nodes)
    rows = np.concatenate([np.arange(*whole.row_starts[[node, node + 1]]) for node in nodes])
    columns = np.concatenate([np.arange(*whole.column_starts[[node, node + 1]]) for node in (0, *nodes)])
    expected = whole.program.matrix.toarray()[np.ix_(rows, columns)]
    assert np.array_equal(np.hstack((part.link.toarray(), part.program.matrix.toarray())), expected)


@pytest.mark.parametrize("quadratic", [(), (0, 1)])
def test_the_recession_problem_tells_which_problems_are_unbounded(quadratic):
    seen = set()
    for seed in (seed for seed in range(40 if quadratic else 15) if seed % 4):  # the others may be infeasible
        problem = random_problem(seed, wild=True, quadratic=quadratic)
        far = hedgerow.solve(ArrayProblem(recession(problem.whole, 1.0)), "extensive")
        unbounded = hedgerow.solve(problem, "extensive").status == "unbounded"
        assert unbounded == (far.objective < -1e-7)
        seen.add(unbounded)
    assert seen == {False, True}


def test_a_sample_depends_on_the_seed_and_not_on_the_ranks():
    script = """
        import hedgerow
        from two_stage import newsvendors
        answer = [hedgerow.solve(newsvendors(50)[0].sample(20, seed), "lshaped", gap=1e-9).objective for seed in (1, 2)]
    """
    alone = [hedgerow.solve(newsvendors(50)[0].sample(20, seed), "extensive") for seed in (1, 2)]
    assert answer_of(3, script) == pytest.approx([result.objective for result in alone])
    assert alone[0].estimate and alone[0].objective != pytest.approx(alone[1].objective)


def test_probabilities_near_1_are_used_as_written_and_others_refused():
    with pytest.warns(hedgerow.HedgerowWarning, match="used as written"):
        assert checked(np.array([0.5, 0.49]), "here").tolist() == [0.5, 0.49]
    assert checked(np.array([1.0, 3.0]), "here", normalize=True).tolist() == [0.25, 0.75]
    for wrong in ([0.5, 0.4], [1.5, -0.5], [np.nan, 1]):
        with pytest.raises(hedgerow.InputError, match="here"):
            checked(np.array(wrong), "here")
