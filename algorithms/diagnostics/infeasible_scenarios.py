"""A few scenarios that are infeasible together, found without the extensive form.

It is constraint generation: take a first stage that suits the scenarios chosen so far, look for branches of the root
that it does not suit, and add the worst. It starts from scenarios with extreme data, which usually suffice.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import cycle, islice

import numpy as np

from ...engine.arrays import Floats, Ints
from ...engine.model.assembly import assemble
from ...engine.model.share import Share
from ...engine.parallel.communicator import Communicator
from ...engine.parallel.first_rank import on_first_rank
from ...engine.solvers import Outcome, solver_for
from .irreducible import attempt

#: Sizes of programs, as entries plus rows plus columns: the one to start from, a batch of branches, and the largest.
START, BATCH, LARGEST = 30_000, 20_000, 3_000_000
#: How many branches each rank adds in a round.
ADDED = 3


def infeasible_part(share: Share, comm: Communicator, remaining: Callable[[], float]) -> Share | None:
    """Collectively, an infeasible part of a problem without costs; None if there is none, or time runs out."""
    tree = share.tree
    # A branch is a subtree below the root. It goes by its top node, and must lie whole on one rank.
    branch = tree.paths(np.arange(tree.scenario_count))[:, :2].max(axis=1)
    if tree.stage_count > 2:
        share = share.redistribute(np.unique(branch, return_inverse=True)[1] % comm.size, comm)
    chosen, batches = _extreme(share, START // comm.size), _batches(share, branch)
    turns, longest = cycle(batches), max(comm.collect(len(batches)))
    while True:
        part = share.gathered(share.take(chosen).block_of >= 0, comm)
        part = replace(part, scenarios=np.sort(comm.concatenate(chosen)))
        if _sizes(part).sum() > LARGEST:
            return None
        outcome, first_stage = on_first_rank(comm, partial(_first_stage, part, remaining()))
        if outcome is not Outcome.OPTIMAL:
            return part if outcome is Outcome.INFEASIBLE else None
        for batch in islice(turns, longest):
            unsettled = np.isin(branch[batch], branch[np.setdiff1d(batch, chosen)])
            added = _unsuited(share, batch[unsettled], branch, first_stage, remaining())
            if comm.any(len(added) > 0 or remaining() <= 0):
                break
        if not comm.any(len(added) > 0):
            return None
        chosen = np.union1d(chosen, added)


def _first_stage(part: Share, seconds: float) -> tuple[Outcome, Floats]:
    assembly = assemble(part)
    outcome = attempt(solver := solver_for(assembly.program), seconds)
    return outcome, solver.values()[: assembly.column_starts[1]] if outcome is Outcome.OPTIMAL else np.zeros(0)


def _sizes(share: Share) -> Ints:
    """The size of each node of the tree; 0 if it is not held here."""
    templates = [block.template for block in share.blocks]
    return np.array([1 + len(each.entry_rows) + each.width + each.height for each in templates] + [0])[share.block_of]


def _extreme(share: Share, room: int) -> Ints:
    """Scenarios that have the least or the greatest of some number, then any others, for as long as they fit."""
    if (sizes := _sizes(share)).sum() <= room:
        return share.scenarios
    wanted = np.zeros(share.tree.node_count + 1, dtype=bool)
    for block in share.blocks:
        wanted[block.nodes[np.append(block.table.argmin(axis=0), block.table.argmax(axis=0))]] = True
    paths = share.tree.paths(share.scenarios)[:, 1:]
    order = np.argsort(~wanted[paths].any(axis=1), kind="stable")[:room]
    loads = np.append(sizes, 0)[paths[order]].sum(axis=1)
    return np.sort(share.scenarios[order[loads.cumsum() <= room]])


def _batches(share: Share, branch: Ints) -> list[Ints]:
    """This rank's scenarios by whole branches, in a fixed but shuffled order."""
    tree, nodes = share.tree, share.nodes[1:]
    loads = np.bincount(branch[tree.first_scenario[nodes]], _sizes(share)[nodes], tree.node_count)
    order = np.random.default_rng(0).permutation(tree.node_count)
    batch_of = np.cumsum((loads * (loads <= LARGEST))[order])[np.argsort(order)][branch] // BATCH
    mine = share.scenarios[loads[branch[share.scenarios]] <= LARGEST]
    mine = mine[np.argsort(batch_of[mine], kind="stable")]
    return np.split(mine, np.flatnonzero(np.diff(batch_of[mine])) + 1)


def _unsuited(share: Share, scenarios: Ints, branch: Ints, first_stage: Floats, seconds: float) -> Ints:
    """Those of these scenarios whose branches' rows are broken most, when the sum of all that is least."""
    if not len(nodes := share.tree.nodes_of(scenarios)[1:]):
        return scenarios[:0]
    assembly = assemble(share, nodes)
    program, shift = assembly.program, assembly.link @ first_stage
    program = replace(program, row_lower=program.row_lower - shift, row_upper=program.row_upper - shift)
    solver = solver_for(program.elastic(np.arange(len(shift))), gap=0.1)
    if (outcome := attempt(solver, seconds)) is not Outcome.OPTIMAL:
        return scenarios if outcome is Outcome.INFEASIBLE else scenarios[:0]  # infeasible only if some bounds cross
    tops, owner = np.unique(branch[share.tree.first_scenario[nodes]], return_inverse=True)
    excess = solver.values()[len(program.cost) :].reshape(2, len(shift)).sum(axis=0)
    broken = np.bincount(np.repeat(owner, np.diff(assembly.row_starts)), excess, len(tops))
    worst = np.argsort(-broken, kind="stable")[:ADDED]
    return scenarios[np.isin(branch[scenarios], tops[worst[broken[worst] > 1e-7]])]
