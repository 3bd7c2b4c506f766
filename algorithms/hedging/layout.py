"""What the bundles must agree on. All of it is the same on every rank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...engine.arrays import Bools, Floats, Ints, offsets, ranges
from ...engine.model.assembly import Assembly, assemble
from ...engine.model.share import Share
from ...engine.model.tree import Tree
from ...engine.parallel.communicator import Communicator

#: A bundle weighs at least this fraction of the mean: one of probability zero still has a say through its rows.
_LIGHTEST = 0.02


@dataclass(frozen=True, eq=False)
class Layout:
    """The *shared* nodes are the root and every other node that several bundles pass through.

    The bundles hedge on the shared nodes' ``coupled`` columns. Each has a *copy* of those on its path, and vectors over
    all copies are laid out bundle after bundle: ``starts`` says where, and ``original`` which coupled column each is.
    """

    tree: Tree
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
        return cls(tree, bundle_of, weights, shared, shares, np.flatnonzero(wanted), starts, original)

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

    @cached_property
    def constants(self) -> Floats:
        """The constant in each shared node's cost."""
        constants = np.zeros(len(self.shared.nodes))
        for block in self.shared.blocks:
            constants[np.searchsorted(self.shared.nodes, block.nodes)] = block.at(block.template.layout.offset)[:, 0]
        return constants

    def names(self) -> tuple[list[str], Floats]:
        """The name of each of the shared nodes' columns, and the user's worth of 1 in it."""
        names, units = np.empty(len(self.shared.program.cost), dtype=object), np.ones(len(self.shared.program.cost))
        for block in self.shared.blocks:
            columns, template = self.shared.columns(block), block.template
            names[columns], units[columns] = (
                np.array(template.columns, dtype=object),
                template.units.columns[template.inherited :],
            )
        return list(names), units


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
