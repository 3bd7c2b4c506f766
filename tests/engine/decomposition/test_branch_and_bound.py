import math
from typing import NamedTuple

from hedgerow.engine.decomposition.tolerances import Tolerances
from hedgerow.engine.decomposition.tree import BranchAndBound, Evaluation


class Node(NamedTuple):
    bound: float


def test_a_node_that_cannot_be_divided_keeps_the_bound_down():
    tree = BranchAndBound(lambda node: Evaluation(3.0, "fractional", "x", 5.0), lambda *_: None, Tolerances(1e-6))
    assert not tree.visit(Node(-math.inf))
    assert (tree.bound, tree.cost, tree.incumbent) == (3.0, 5.0, "x")


def test_pruning_closes_settled_nodes_with_their_bounds():
    tree = BranchAndBound(lambda node: Evaluation(node.bound), lambda *_: [], Tolerances(0.1))
    tree.push(*map(Node, (12.0, 9.5, 8.0, 7.0)))
    tree.prune()
    assert len(tree) == 4
    tree.offer("x", 10.0)
    tree.prune()
    assert [tree.pop().bound for _ in range(len(tree))] == [7.0, 8.0]
    assert (tree.bound, tree.evaluated) == (9.5, 0)
