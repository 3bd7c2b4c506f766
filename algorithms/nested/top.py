"""The first stages, which are solved as one master, and the subtrees below them, which are dealt out to the ranks."""

import numpy as np

from ...engine.arrays import Floats, Ints, group_of
from ...engine.decomposition.cuts import FEASIBILITY, Cuts
from ...engine.decomposition.master import Master
from ...engine.model import NodeValues, Share, Tree, assemble
from ...engine.parallel.communicator import Communicator
from ...engine.run.method import Context

#: The most cuts that the master gains in a pass.
GROUPS = 100
#: Subtrees are cut smaller until no rank has more than this many times its due of scenarios.
UNEVEN = 1.25
#: The master may grow to this many coefficients, at which its solves still take only a small part of a pass.
MASTER_SIZE = 15_000


def stage_states(share: Share, comm: Communicator) -> list[Ints]:
    """Collectively, for each stage the positions in the path vector that it or a later stage inherits and uses."""
    tree = share.tree
    longest = comm.max(np.array([max(block.template.inherited for block in share.blocks)]))[0]
    used = np.zeros((tree.stage_count, longest), dtype=np.int32)
    for block in share.blocks:
        used[: tree.stage[block.nodes[0]] + 1, block.template.inherited_in_use] = 1
    return [np.flatnonzero(row) for row in comm.max(used)]


def master_stages(tree: Tree, sizes: Ints, merge_limit: int) -> int:
    """How many stages the master takes, of which each has nodes of these ``sizes``: more than one if it stays small
    and leaves subtrees that can be merged. Passes then have two levels, and damping reaches every state."""
    counts = np.bincount(tree.stage)
    totals = np.cumsum(counts * sizes)
    for depth in range(1, tree.stage_count - 1):
        if totals[depth] > MASTER_SIZE or counts[depth] > GROUPS:
            break
        if totals[-1] - totals[depth - 1] <= merge_limit * counts[depth]:
            return depth
    return 1


def partition(tree: Tree, ranks: int, stage: int = 1) -> tuple[Ints, Ints, Ints]:
    """The tops of the largest subtrees from this ``stage`` on that can be dealt out evenly, each scenario's
    subtree, and each one's rank."""
    count, due = tree.scenario_count, -(-tree.scenario_count // ranks)
    for depth in range(stage, max(tree.stage_count, 2)):
        top = tree.leaves
        for _ in range(depth + 1, tree.stage_count):
            top = np.where(tree.stage[top] > depth, tree.parent[top], top)
        tops, first, member, sizes = np.unique(top, return_index=True, return_inverse=True, return_counts=True)
        # In the order of the scenarios, which is how the ranks hold them to begin with.
        order, owner = np.argsort(first), np.zeros(len(tops), dtype=np.int64)
        owner[order] = (np.cumsum(sizes[order]) - (sizes[order] + 1) // 2) * ranks // count
        if np.bincount(owner, sizes).max() <= UNEVEN * due:
            break
    return tops, member, owner


class Top:
    """Collective. All nodes above ``tops`` as one program, with a recourse column for each run of the subtrees.

    If it stays small, it also has a copy without costs of each top that has children. What it proposes is then
    feasible for those, which feasibility cuts would take many passes to achieve.
    """

    def __init__(self, share: Share, tops: Ints, states: list[Ints], sizes: Ints, context: Context) -> None:
        comm = context.comm
        tree, self._tops, self._comm = share.tree, tops, comm
        above = np.arange(tree.node_count) == 0
        nodes = tops
        while len(nodes := np.unique(tree.parent[nodes[nodes > 0]])):
            above[nodes] = True
        held, self._above = above.copy(), above
        held[tops] |= np.isin(tops, tree.parent)
        if sizes[tree.stage[held]].sum() > MASTER_SIZE:
            held = above
        weights = (tree.probability * above)[held]
        self._assembly = assembly = assemble(share.gathered(held, comm), np.flatnonzero(held), weights)

        paths, handed = {-1: tops[:0]}, {}
        for place in np.flatnonzero(above[held]).tolist():
            node = int(assembly.nodes[place])
            own = np.arange(*assembly.column_starts[place : place + 2])
            paths[node] = path = np.append(paths[int(tree.parent[node])], own)
            state = states[tree.stage[node] + 1] if tree.stage_count > 1 else tops[:0]
            handed[place] = path[state[state < len(path)]]
        state = np.unique(np.concatenate(list(handed.values())))
        #: The length of the longest state that a subtree inherits.
        self.width = max(map(len, handed.values()))
        #: For each node, where the state that it hands on lies in the master's; ``len(state)`` after its end.
        self._places = np.full((len(assembly.nodes), self.width), len(state))
        for place, columns in handed.items():
            self._places[place, : len(columns)] = np.searchsorted(state, columns)
        self._parents = np.searchsorted(assembly.nodes, tree.parent[tops])
        self.master = Master(assembly.program, state, min(len(tops), GROUPS), context)

    def values(self, x: Floats) -> list[NodeValues]:
        """The decisions of the nodes above the tops."""
        parts = ((group, self._above[group.nodes]) for group in self._assembly.by_node(x))
        return [NodeValues(g.nodes[own], g.columns, g.values[own]) for g, own in parts if own.any()]

    def inherited(self, x: Floats, units: Ints) -> Floats:
        """The states of the subtrees ``tops[units]``, a row for each, with zeros after the shorter ones."""
        return np.append(x[self.master.state], 0.0).take(self._places[self._parents[units]])

    def collect(self, x: Floats, units: Ints, weights: Floats, cuts: Cuts) -> tuple[Cuts, Cuts]:
        """All ranks' reports on their subtrees, as the master's optimality cuts and its feasibility cuts."""
        master, comm, infeasible = self.master, self._comm, cuts.groups == FEASIBILITY
        places, width = self._places[self._parents[units]], len(master.state) + 1
        groups = group_of(units, len(self._tops), master.groups)
        table = np.zeros((master.groups, 1 + width))
        np.add.at(table[:, 0], groups, np.where(infeasible, np.nan, weights * cuts.constants))
        np.add.at(table, (groups[:, None], 1 + places), weights[:, None] * cuts.slopes)
        table = comm.sum(table)
        optimality = Cuts(np.arange(master.groups), table[:, 0], table[:, 1:-1]).take(~np.isnan(table[:, 0]))

        slopes = np.zeros((infeasible.sum(), width))
        np.put_along_axis(slopes, places[infeasible], cuts.slopes[infeasible], axis=1)
        found = cuts.take(infeasible)._replace(slopes=slopes[:, :-1])
        if comm.any(found.size > 0):
            found = master.pool.unheeded(found, x[master.state]).strongest_of_all(x[master.state], comm)
        return optimality, found
