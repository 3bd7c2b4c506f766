"""The two deterministic relatives of a scenario problem (Birge and Louveaux, chapter 4).

wait-and-see   the expectation of each scenario's own optimum, as if it were known from the start
mean-value     the one path whose every number is the mean of that number over the nodes of its stage
"""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ...engine.decomposition.evaluation import chunks
from ...engine.model import ArrayProblem, Block, Floats, Ints, Program, Share, Status, Template, Tree, beside
from ...engine.parallel.communicator import Communicator
from ...engine.run.method import Context
from ..extensive import Extensive

#: Small continuous scenarios are solved side by side, up to this many columns, to share the cost of a call.
BATCH_COLUMNS = 3000
_EMPTY = np.zeros(0)
_EMPTY_ROOT = Template.of(Program(_EMPTY, _EMPTY, _EMPTY, csr_array((0, 0)), _EMPTY, _EMPTY), (), ())


def optimum(share: Share, gap: float) -> float:
    """The least cost of a whole share, scaled and checked on this rank alone; NaN if it could not be proven."""
    *_, last = Extensive().start(ArrayProblem(share), Context(Communicator(), gap)).steps()
    if last.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return math.inf if last.status is Status.INFEASIBLE else -math.inf
    return last.objective if last.status is None else math.nan


def wait_and_see(share: Share, comm: Communicator, gap: float) -> float:
    """Collectively, as a cost; minus infinity if some scenario alone is unbounded."""
    chances = share.tree.probability[share.tree.leaves]
    size = max(1, BATCH_COLUMNS // max(block.template.inherited + block.template.width for block in share.blocks))
    if any(block.template.integer.any() for block in share.blocks):
        size = 1
    with comm.clock.phase("subproblems"):
        batches = chunks(share.scenarios[chances[share.scenarios] > 0], size)
        total = sum(chances[batch].sum() * optimum(_separate_paths(share, batch), gap) for batch in batches)
    return float(sum(comm.collect(total)))


def _separate_paths(share: Share, scenarios: Ints) -> Share:
    """The scenarios as separate chains under an empty root, each with its part of their probability."""
    paths = share.tree.paths(scenarios)
    rows, stages = np.nonzero(paths >= 0)
    origin, nodes = paths[rows, stages], 1 + np.arange(len(rows))
    weights = share.tree.probability[share.tree.leaves[scenarios]]
    leaves = nodes[np.append(stages[1:] == 0, True)]
    tree = Tree(
        np.append(-1, np.where(stages == 0, 0, nodes - 1)), np.append(1.0, weights[rows] / weights.sum()), leaves
    )
    blocks = [Block.of(_EMPTY_ROOT, np.array([0]))]
    for kind in np.unique(share.block_of[origin]):
        block, own = share.blocks[kind], share.block_of[origin] == kind
        blocks.append(replace(block.holding(origin[own]), nodes=nodes[own]))
    return Share(tree, tuple(blocks), np.arange(len(scenarios)))


def mean_value(share: Share, comm: Communicator, name: str) -> ArrayProblem | None:
    """Collectively; None if the nodes of some stage differ in their variables or constraints, and so have no mean."""
    tree = share.tree
    # A node that several ranks hold is counted through their scenarios, each of which only one rank has.
    weights = tree.weights(share.scenarios, tree.probability[tree.leaves[share.scenarios]])
    mine = [
        (int(tree.stage[block.nodes[0]]), float(weights[block.nodes].sum()), _mean(block, weights[block.nodes]))
        for block in share.blocks
        if weights[block.nodes].any()
    ]
    parts = [part for theirs in comm.collect(mine) for part in theirs]
    blocks, totals = [], []
    for stage in range(1 + max(stage for stage, _, _ in parts)):
        sizes, templates = zip(*((size, template) for own, size, template in parts if own == stage), strict=True)
        if (template := _mixed(templates, np.array(sizes) / sum(sizes))) is None:
            return None
        blocks.append(Block.of(template, np.array([stage])))
        totals.append(sum(sizes))
    chain = Tree(np.arange(len(blocks)) - 1, np.array(totals) / totals[0], np.array([len(blocks) - 1]), ["mean"])
    return ArrayProblem(Share(chain, tuple(blocks), np.array([0]), share.maximize), f"the mean-value problem of {name}")


def _mean(block: Block, weights: Floats) -> Template:
    numbers = block.template.numbers.copy()
    numbers[block.slots] = _average(block.table[weights > 0], weights[weights > 0] / weights.sum())
    return replace(block.template, numbers=numbers)


def _average(table: Floats, weights: Floats) -> Floats:
    """A number that is the same in all rows stays exactly so, lest rounding move an integer's bound."""
    mean: Floats = (weights[:, None] * table).sum(axis=0)
    np.copyto(mean, table[0], where=(table == table[0]).all(axis=0))
    return mean


def _mixed(templates: tuple[Template, ...], weights: Floats) -> Template | None:
    """The weighted mean of templates that may store different zeros."""
    first = templates[0]
    if len({(each.columns, each.rows, each.inherited) for each in templates}) > 1:
        return None
    vectors = _average(np.array([each.numbers[: each.layout.matrix.start] for each in templates]), weights)
    cost, lower, upper, row_lower, row_upper = (vectors[part] for part in first.layout[:5])
    matrix, hessian = csr_array((first.height, first.inherited + first.width)), csr_array((first.width,) * 2)
    for weight, (program, link) in zip(weights, map(Template.split, templates), strict=True):
        matrix = matrix + weight * beside(link, program.matrix)
        hessian = hessian if program.hessian is None else hessian + weight * program.hessian
    offset = float(weights @ [each.numbers[-1] for each in templates])
    mean = Program(cost, lower, upper, matrix, row_lower, row_upper, first.integer, hessian, offset)
    return Template.of(mean, first.columns, first.rows, first.hidden)
