"""Which scenarios are solved together, and what they must agree on. All of it is the same on every rank.

A *bundle* is a run of whole subtrees that have the same parent.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, offsets, ranges
from ..model import Assembly, Share, Structure, Tree, assemble
from ..parallel.communicator import Communicator

#: Bundling never leaves fewer subproblems than this, unless there are fewer scenarios.
FEWEST = 8
#: The size to aim at: coefficients and columns for a continuous bundle, integer columns for the others.
_ENTRIES, _INTEGERS = 15_000, 200
#: A bundle weighs at least this fraction of the mean: the rows of one of probability zero still count.
_LIGHTEST = 0.02


def automatic_size(tree: Tree, structure: Structure, ranks: int, integers: int = _INTEGERS) -> float:
    """Scenarios to a bundle. Up to three ranks get the same bundles; more get a number that they can share evenly."""
    size = _ENTRIES / (structure.entries[-1] + structure.columns[-1] + 1)
    if any(structure.integers[1:]):
        size = min(size, integers / max(structure.integers[1:]))
    step = FEWEST if ranks <= 3 else ranks
    count = step * math.ceil(max(FEWEST, tree.scenario_count / max(size, 1.0)) / step)
    return max(tree.scenario_count / count, 1.0)


def bundles_of(tree: Tree, size: float) -> Ints:
    """Each scenario's bundle, of at most about ``size`` scenarios. Bundles are numbered in the tree's order."""
    paths = tree.paths(np.arange(tree.scenario_count))
    order = np.lexsort(paths.T[::-1])
    size = max(min(size, tree.scenario_count / FEWEST), 1.0)
    while (starts := _starts(paths[order], size)).sum() < min(FEWEST, tree.scenario_count):
        size = max(0.8 * size, 1.0)
    return (np.cumsum(starts) - 1)[np.argsort(order)]


def _starts(paths: Ints, size: float) -> Ints:
    """1 for each of the sorted scenarios that begins a bundle, and 0 for the others."""
    count, most = len(paths), math.ceil(size - 1e-9)
    below = np.bincount(paths[paths >= 0])
    rows = np.arange(count)
    # Each scenario's highest ancestor that is small enough to stay whole.
    stage = np.argmax((paths >= 0) & (below[paths] <= most), axis=1)
    subtree, parent = paths[rows, stage], paths[rows, np.maximum(stage - 1, 0)]
    firsts = np.flatnonzero(np.diff(subtree, prepend=-1))
    starts = np.zeros(count, dtype=np.int64)
    for siblings in np.split(firsts, np.flatnonzero(np.diff(parent[firsts])) + 1):
        sizes = below[subtree[siblings]]
        total = int(sizes.sum())
        part = ((np.cumsum(sizes) - sizes / 2) * math.ceil(total / size - 1e-9) / total).astype(np.int64)
        starts[siblings[np.diff(part, prepend=-1) > 0]] = 1
    return starts


@dataclass(frozen=True, eq=False)
class Layout:
    """The *shared* nodes are the root and every other node that several bundles pass through.

    The bundles hedge on the shared nodes' ``coupled`` columns. Each has a *copy* of those on its path, and vectors over
    all copies are laid out bundle after bundle: ``starts`` says where, and ``original`` which coupled column each is.
    """

    bundle_of: Ints
    weights: Floats
    shared: Assembly
    #: What a shared node's cost is multiplied by in each bundle, so that the weighted bundles add up to the problem.
    shares: Floats
    coupled: Ints
    starts: Ints
    original: Ints

    @classmethod
    def of(cls, share: Share, bundle_of: Ints, comm: Communicator, couple_all: bool) -> "Layout":
        """Collectively. Unless ``couple_all``, a column that no later node's row uses is left to each bundle."""
        tree = share.tree
        weights = np.bincount(bundle_of, tree.probability[tree.leaves]).astype(np.float64)
        weights = np.maximum(weights, _LIGHTEST * (weights.mean() or 1.0))
        paths = tree.paths(np.unique(bundle_of, return_index=True)[1])
        is_shared = np.bincount(paths[paths >= 0], minlength=tree.node_count) > 1
        is_shared[0] = True
        bundles, stages = np.nonzero((paths >= 0) & is_shared[paths])
        nodes = np.flatnonzero(is_shared)
        places = np.searchsorted(nodes, paths[bundles, stages])

        shared = assemble(share.gathered(is_shared, comm))
        widths = np.diff(shared.column_starts)
        wanted = np.ones(widths.sum(), dtype=bool) if couple_all else _used_later(share, shared, comm)
        columns = ranges(shared.column_starts[places], widths[places])
        kept = wanted[columns]
        starts = offsets(np.bincount(np.repeat(bundles, widths[places])[kept], minlength=len(weights)))
        shares = tree.probability[nodes] / np.bincount(places, weights[bundles])
        original = (np.cumsum(wanted) - 1)[columns[kept]]
        return cls(bundle_of, weights, shared, shares, np.flatnonzero(wanted), starts, original)

    @property
    def count(self) -> int:
        """The number of bundles."""
        return len(self.weights)

    @cached_property
    def holder(self) -> Ints:
        """The bundle of each copy."""
        return np.repeat(np.arange(self.count), np.diff(self.starts))

    @cached_property
    def copy_weights(self) -> Floats:
        return self.weights[self.holder]

    @cached_property
    def mass(self) -> Floats:
        """For each coupled column, the weight of the bundles that have a copy."""
        return np.bincount(self.original, self.copy_weights, len(self.coupled)).astype(np.float64)

    def average(self, copies: Floats) -> Floats:
        """Each coupled column's weighted mean over its copies."""
        return np.bincount(self.original, self.copy_weights * copies, len(self.coupled)) / self.mass

    def centred(self, copies: Floats) -> Floats:
        """The copies less their averages. Multipliers give a bound only in this form."""
        return copies - self.average(copies)[self.original]

    def spread(self, copies: Floats) -> Floats:
        """Each coupled column's standard deviation over its copies."""
        return np.sqrt(self.average(self.centred(copies) ** 2))

    def span(self, bundle: int) -> slice:
        return slice(int(self.starts[bundle]), int(self.starts[bundle + 1]))

    def total(self, costs: Floats) -> float:
        """The problem's cost from the bundles' costs, which leave out the shared nodes' constant."""
        return self.shared.program.offset + float(self.weights @ costs)


def _used_later(share: Share, shared: Assembly, comm: Communicator) -> Bools:
    """For each column of the shared nodes, whether a row of some descendant has it."""
    used = np.zeros(len(shared.program.cost), dtype=np.int64)
    inherited = np.zeros(len(shared.nodes), dtype=np.int64)
    for block in shared.blocks:
        inherited[np.searchsorted(shared.nodes, block.nodes)] = block.template.inherited
    for block in share.blocks:
        positions, above = np.unique(block.template.entry_columns), block.nodes
        while len(above := np.unique(share.tree.parent[above[above > 0]])):
            places = np.searchsorted(shared.nodes, above[np.isin(above, shared.nodes)])
            first, last = shared.column_starts[places, None], shared.column_starts[places + 1, None]
            columns = first + positions - inherited[places, None]
            used[columns[(columns >= first) & (columns < last)]] = 1
    return comm.max(used) > 0
