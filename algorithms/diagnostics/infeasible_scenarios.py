"""A few scenarios that are infeasible together, found without the extensive form.

It is constraint generation: take a first stage that suits the scenarios chosen so far, look for branches of the root
that it does not suit, and add the worst. It starts from scenarios with extreme data, which usually suffice.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from ...engine.arrays import Floats, Ints, offsets, ranges
from ...engine.model.assembly import Assembly, assemble
from ...engine.model.program import Program
from ...engine.model.share import Share, merged
from ...engine.parallel.communicator import Communicator
from ...engine.solvers import Outcome, solver_for
from .irreducible import attempt, feasibility

#: Sizes of programs, as entries plus rows plus columns: the one to start from, a batch of branches, and the largest.
START, BATCH, LARGEST = 30_000, 20_000, 3_000_000
#: How many branches each rank adds in a round.
ADDED = 3


def infeasible_part(
    share: Share, comm: Communicator, integral: bool, remaining: Callable[[], float]
) -> tuple[Share, Assembly] | None:
    """Collectively, an infeasible part of the problem and its program; None if there is none, or time runs out."""
    branches = _Branches(share, comm)
    share, part = branches.share, share.take(np.zeros(0, dtype=np.int64))
    added = branches.extreme(START // comm.size)
    while True:
        received = comm.collect(share.take(added))
        scenarios = np.unique(np.concatenate([each.scenarios for each in (part, *received)]))
        blocks = merged([block for each in (part, *received) for block in each.blocks], share.tree)
        part = replace(part, blocks=blocks, scenarios=scenarios)
        if _sizes(part).sum() > LARGEST:
            return None
        assembly = assemble(part)
        outcome, first_stage = comm.announce(_first_stage(assembly, integral, remaining()) if comm.rank == 0 else _NONE)
        if outcome is not Outcome.OPTIMAL:
            return (part, assembly) if outcome is Outcome.INFEASIBLE else None
        added = branches.unsuited(first_stage, scenarios, integral, remaining)
        if not comm.any(len(added) > 0):
            return None


_NONE = (Outcome.LIMIT, np.zeros(0))


def _first_stage(assembly: Assembly, integral: bool, seconds: float) -> tuple[Outcome, Floats]:
    solver = solver_for(feasibility(assembly.program, integral))
    outcome = attempt(solver, seconds)
    return outcome, solver.values()[: assembly.column_starts[1]] if outcome is Outcome.OPTIMAL else np.zeros(0)


def _sizes(share: Share) -> Ints:
    """The size of each node of the tree; 0 if it is not held here."""
    templates = [block.template for block in share.blocks]
    return np.array([1 + len(each.entry_rows) + each.width + each.height for each in templates] + [0])[share.block_of]


class _Branches:
    """The subtrees below the root, each whole on one rank, in batches of a fixed but shuffled order."""

    def __init__(self, share: Share, comm: Communicator) -> None:
        tree, self.comm = share.tree, comm
        self.top = np.arange(tree.node_count)
        while (deep := tree.parent[self.top] > 0).any():
            self.top[deep] = tree.parent[self.top[deep]]
        if tree.stage_count > 2:
            share = share.redistribute(np.unique(self.top[tree.leaves], return_inverse=True)[1] % comm.size, comm)
        self.share, self.sizes, nodes = share, _sizes(share), share.nodes[1:]
        self.nodes = nodes[np.argsort(self.top[nodes], kind="stable")]
        self.counts = np.bincount(self.top[nodes], minlength=tree.node_count)
        self.starts = offsets(self.counts)
        order = np.random.default_rng(0).permutation(np.flatnonzero(self.counts))
        loads = np.bincount(self.top[nodes], self.sizes[nodes], tree.node_count)[order]
        order, loads = order[loads <= LARGEST], loads[loads <= LARGEST]
        self.batches = np.split(order, np.flatnonzero(np.diff(loads.cumsum() // BATCH)) + 1)
        self.turn = 0

    def extreme(self, room: int) -> Ints:
        """Scenarios that have the least or the greatest of some number, then any others, for as long as they fit."""
        share, tree = self.share, self.share.tree
        if self.sizes.sum() <= room:
            return share.scenarios
        wanted = np.zeros(tree.node_count + 1, dtype=bool)
        for block in share.blocks:
            table = block.varying(slice(block.template.layout.lower.start, block.template.layout.matrix.stop))[1]
            wanted[block.nodes[np.append(table.argmin(axis=0), table.argmax(axis=0))]] = True
        paths = tree.paths(share.scenarios)[:, 1:]
        order = np.argsort(~wanted[paths].any(axis=1), kind="stable")[:room]
        loads = np.append(self.sizes, 0)[paths[order]].sum(axis=1)
        return np.sort(share.scenarios[order[loads.cumsum() <= room]])

    def unsuited(self, first_stage: Floats, chosen: Ints, integral: bool, remaining: Callable[[], float]) -> Ints:
        """Collectively go on through the batches until a rank finds branches that ``first_stage`` does not suit."""
        tree, tops = self.share.tree, np.zeros(0, dtype=np.int64)
        others = np.setdiff1d(self.share.scenarios, chosen, assume_unique=True)
        top_of_others = self.top[tree.leaves[others]]
        is_open = np.bincount(top_of_others, minlength=tree.node_count) > 0
        for step in range(int(self.comm.max(np.array([len(self.batches)]))[0])):
            if step < len(self.batches):
                self.turn = (self.turn + 1) % len(self.batches)
                batch = self.batches[self.turn]
                tops = self._worst(batch[is_open[batch]], first_stage, integral, remaining())
            if self.comm.any(len(tops) > 0 or remaining() <= 0):
                break
        return others[np.isin(top_of_others, tops)]

    def _worst(self, tops: Ints, first_stage: Floats, integral: bool, seconds: float) -> Ints:
        """Minimise the sum by which the rows of these branches are broken."""
        if not len(tops):
            return tops
        nodes = np.sort(self.nodes[ranges(self.starts[tops], self.counts[tops])])
        assembly = assemble(self.share, nodes)
        program, shift = assembly.program, assembly.link @ first_stage
        height, width = program.matrix.shape
        zeros = np.zeros(2 * height)
        elastic = Program(
            np.append(np.zeros(width), zeros + 1),
            np.append(program.lower, zeros),
            np.append(program.upper, zeros + np.inf),
            csr_array(hstack([program.matrix, eye_array(height), -eye_array(height)])),
            program.row_lower - shift,
            program.row_upper - shift,
            np.append(program.integer & integral, zeros > 0),
        )
        solver = solver_for(elastic, gap=0.1)
        outcome = attempt(solver, seconds)
        if outcome is not Outcome.OPTIMAL:
            return tops if outcome is Outcome.INFEASIBLE else tops[:0]  # infeasible only if some bounds cross
        tops, owner = np.unique(self.top[nodes], return_inverse=True)
        excess = solver.values()[width:].reshape(2, height).sum(axis=0)
        broken = np.bincount(np.repeat(owner, np.diff(assembly.row_starts)), excess, len(tops))
        worst = np.argsort(-broken, kind="stable")[:ADDED]
        return tops[worst[broken[worst] > 1e-7]]
