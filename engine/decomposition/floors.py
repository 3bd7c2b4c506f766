"""Mean scenarios kept in the master, as a floor under the recourse of the scenarios that they are the mean of.

Where scenarios differ only in their sides, their bounds and the first stage's coefficients, the mean of their solutions
solves their mean, at the mean of their costs (Jensen's inequality; Crainic, Hewitt, Maggioni and Rei, 2021). Random
costs or a random recourse matrix break that. Their mean may still guide a heuristic, but it proves nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array

from ..arrays import Floats, Ints
from ..model import Block, Program, Share, merged, tiled
from ..parallel.communicator import Communicator
from .cuts import summing
from .implied import tightened


class Floors(NamedTuple):
    """Columns without cost, and rows over the first stage, those columns and each group's recourse."""

    lower: Floats
    upper: Floats
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats
    #: Whether the rows hold for the true recourse.
    proven: bool


def mean_floors(share: Share, first: Program, group: Ints, floor: Ints, comm: Communicator) -> Floors | None:
    """Collectively. Scenario ``s`` is in ``group[s]``, and group ``g`` has ``floor[g]``. Integers are relaxed."""
    tree, count = share.tree, int(floor.max()) + 1
    under = np.zeros(tree.node_count, dtype=np.int64)
    under[tree.leaves] = floor[group]
    weights = np.bincount(under[tree.leaves], tree.probability[tree.leaves], count)
    leaves = [block for block in share.blocks if block.nodes[0]]
    samples = merged([each for part in comm.collect([b.take(slice(1)) for b in leaves]) for each in part], tree)
    if len(samples) > 1 or samples[0].template.quadratic or not weights.all():
        return None
    template = samples[0].template
    means = np.zeros((count, len(template.numbers)))
    for block in leaves:
        likely = block.take(np.flatnonzero(tree.probability[block.nodes] > 0))
        places = under[likely.nodes]
        adder = summing(places, count, tree.probability[likely.nodes] / weights[places])
        shares = adder.sum(axis=1)
        part = np.where(shares[:, None] > 0, block.template.numbers, 0.0) * shares[:, None]
        part[:, block.slots] = adder @ likely.table
        means += part
    means = comm.sum(means)
    # The numbers that no scenario changes are kept to the last digit.
    means = np.where(np.isclose(means, template.numbers, rtol=1e-13, atol=0), template.numbers, means)
    block = tightened(Block.of(template, np.arange(count), means).relaxed(), first)
    programs, links = zip(*(block.template.split(block.numbers(k)) for k in range(count)), strict=True)
    own = block_diag([each.matrix for each in programs], format="csr")
    costs = block_diag([-each.cost[None] for each in programs], format="csr")
    members = summing(floor, count, 1 / weights[floor])
    matrix = tiled([[tiled([[link] for link in links]), own, None], [None, costs, members]])
    lower, upper, row_lower, row_upper = (
        np.concatenate([getattr(each, name) for each in programs])
        for name in ("lower", "upper", "row_lower", "row_upper")
    )
    sides = np.append(row_lower, [each.offset for each in programs]), np.append(row_upper, np.full(count, np.inf))
    return Floors(lower, upper, matrix, *sides, proven=not comm.any(not all(map(_convex, [*leaves, *samples]))))


def _convex(block: Block) -> bool:
    """Whether a node's cost is convex in the numbers that differ between these nodes."""
    template, at = block.template, block.template.layout
    costs, (entries, table) = block.varying(at.cost)[1], block.varying(at.matrix)
    own = np.hstack((costs, table[:, template.entry_columns[entries] >= template.inherited]))
    return bool((own == own[0]).all())
