"""One small program that stands for a whole scenario problem, with an interval in place of each number.

A *family* is the nodes that have the same rows and columns, below ancestors that have too. The envelope has each
family's rows and columns once. Whatever follows from its intervals holds at every node, and since least and greatest
values do not depend on the order in which they are taken, it is the same on any number of ranks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints, offsets
from ...model import Block, Share, Template, digest
from ...model.fingerprint import mix, node_hashes
from ...parallel.communicator import Communicator

#: An entry whose size varies by more than this factor is in different units, or in different rows of the same name.
UNEVEN = 256
#: Each family is a block of its own, which costs the methods their array operations.
MAX_FAMILIES = 2000


class Family(NamedTuple):
    """Families are named by a hash. The root's parent is 0."""

    stage: int
    key: int
    parent: int


def by_family(share: Share, by_size: bool) -> Iterator[tuple[Family, Block]]:
    """The share's blocks, parents first, each divided by its nodes' ancestors and perhaps by their entries' sizes."""
    tree, keys = share.tree, np.zeros(share.tree.node_count + 1, dtype=np.int64)
    for block in sorted(share.blocks, key=lambda block: tree.stage[block.nodes[0]]):
        template, above = block.template, keys[tree.parent[block.nodes]]
        marks = mix(above.astype(np.uint64)) + (node_hashes(_sizes(block)) if by_size else np.uint64(0))
        for mark in np.unique(marks).tolist():
            part = block if (marks == mark).all() else block.take(np.flatnonzero(marks == mark))
            keys[part.nodes] = key = int(digest(mark, template.columns, template.rows, template.integer)[:15], 16)
            yield Family(int(tree.stage[block.nodes[0]]), key, int(keys[tree.parent[part.nodes[0]]])), part


def _sizes(block: Block) -> Block:
    """With each matrix entry rounded to a power of 16, and no other numbers."""

    def rounded(numbers: Floats, slots: Ints) -> Floats:
        entry = (slots >= block.template.layout.matrix.start) & (slots < block.template.layout.matrix.stop)
        return np.where(entry, np.ldexp(np.sign(numbers), (np.frexp(numbers)[1] + 1) // 4 * 4), 0.0)

    return block.mapped(rounded)


@dataclass(frozen=True, eq=False)
class Index:
    """Where each family's columns and rows, and its matrix entries, lie in the envelope."""

    keys: Ints
    parents: Ints
    column_starts: Ints
    row_starts: Ints
    #: For each entry, its row times the number of columns, plus its column. They increase.
    cells: Ints
    by_size: bool

    def path(self, key: int) -> Ints:
        """The column for each position in a family's path vector."""
        if not key:
            return self.cells[:0]
        place = int(np.argmax(self.keys == key))
        return np.append(self.path(self.parents[place]), np.arange(*self.column_starts[place : place + 2]))

    def rows(self, key: int) -> Ints:
        place = int(np.argmax(self.keys == key))
        return np.arange(*self.row_starts[place : place + 2], dtype=np.int64)

    def cells_of(self, key: int, template: Template) -> Ints:
        cells: Ints = self.rows(key)[template.entry_rows] * self.column_starts[-1]
        return cells + self.path(key)[template.entry_columns]


@dataclass(frozen=True, eq=False)
class Envelope:
    """Each interval is a column of an array of two rows: the least value over the nodes, and the greatest."""

    index: Index
    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    entries: Floats
    rows: Ints
    columns: Ints
    #: The least size but 0 that the lower (row 0) and the upper limit of each column, and then of each row, has.
    tightest: Floats
    integer: Bools
    #: For each column, its greatest diagonal entry of the Hessian, and its nodes' least and total probability.
    curvature: Floats
    least_probability: Floats
    mass: Floats
    #: Whether an entry's column is its row's own; and whether every node with the column has the row, to bound it.
    own: Bools
    binding: Bools
    #: The expected constant cost.
    offset: float

    @classmethod
    def of(cls, share: Share, comm: Communicator) -> "Envelope":
        """Collectively. Scenarios that write their own rows or columns in different units get families of their own."""
        envelope = cls._of(share, comm, by_size=False)
        low, high = envelope.entries[:, envelope.own]
        uneven = (
            (low * high <= 0) | (np.abs(low) > UNEVEN * np.abs(high)) | (np.abs(high) > UNEVEN * np.abs(low))
        ).any()
        return cls._of(share, comm, by_size=True) if uneven and share.tree.node_count <= MAX_FAMILIES else envelope

    @classmethod
    def _of(cls, share: Share, comm: Communicator, by_size: bool) -> "Envelope":
        tree, owned = share.tree, share.owned(comm)
        mine = [_Part.of(family, block, tree.probability, owned) for family, block in by_family(share, by_size)]
        grouped: dict[Family, list[_Part]] = {}
        for part in sorted((part for theirs in comm.collect(mine) for part in theirs), key=lambda part: part.family):
            grouped.setdefault(part.family, []).append(part)
        families = list(grouped.values())
        shapes = [parts[0].template for parts in families]
        widths, heights = np.array([(shape.width, shape.height) for shape in shapes]).T
        _, keys, parents = np.array(list(grouped)).T
        index = Index(keys, parents, offsets(widths), offsets(heights), keys[:0], by_size)

        cells, entries = zip(*(_entries(parts, index) for parts in families), strict=True)
        index = replace(index, cells=np.concatenate(cells))
        rows, columns = np.divmod(index.cells, max(widths.sum(), 1))
        cost, lower, upper, row_lower, row_upper = (
            np.hstack([_hull([part.ends[:, part.template.layout[kind]] for part in parts]) for parts in families])
            for kind in range(5)
        )
        family_of = np.repeat(np.arange(len(shapes)), widths)[columns]
        own = family_of == np.repeat(np.arange(len(shapes)), heights)[rows]
        regular = len(shapes) == tree.stage_count and (tree.stage[tree.leaves] == tree.stage_count - 1).all()
        return cls(
            *(index, cost[:2], lower[:2], upper[:2], row_lower[:2], row_upper[:2], np.hstack(entries), rows, columns),
            tightest=np.array([np.append(lower[2], row_lower[2]), np.append(upper[2], row_upper[2])]),
            integer=np.concatenate([shape.integer for shape in shapes]),
            curvature=np.concatenate([np.max([part.curvature() for part in parts], axis=0) for parts in families]),
            least_probability=np.repeat([min(part.least for part in parts) for parts in families], widths),
            mass=np.repeat([sum(part.mass for part in parts) for parts in families], widths),
            own=own,
            binding=regular | own | (family_of == 0),
            offset=sum(part.offset for parts in families for part in parts),
        )


class _Part(NamedTuple):
    """What one block tells of its family."""

    family: Family
    template: Template
    #: For each slot the least value, the greatest, and the least size but 0.
    ends: Floats
    least: float
    mass: float
    offset: float

    @classmethod
    def of(cls, family: Family, block: Block, probability: Floats, owned: Bools) -> "_Part":
        ends, weights = np.tile(block.template.numbers, (3, 1)), probability[block.nodes] * owned[block.nodes]
        smallest = np.abs(block.table).min(axis=0, where=block.table != 0, initial=np.inf)
        ends[:, block.slots] = block.table.min(axis=0), block.table.max(axis=0), smallest
        ends[2] = np.where(ends[2] == 0, np.inf, np.abs(ends[2]))
        offset = weights @ block.at(block.template.layout.offset)[:, 0]
        return cls(family, block.template, ends, probability[block.nodes].min(), weights.sum(), float(offset))

    def curvature(self) -> Floats:
        template = self.template
        diagonal = self.ends[1, template.layout.hessian] * (template.hessian_rows == template.hessian_columns)
        return np.bincount(template.hessian_rows, diagonal, template.width).astype(np.float64)


def _hull(intervals: list[Floats]) -> Floats:
    """The greatest of the second rows, and the least of any other."""
    hull: Floats = np.min(intervals, axis=0)
    hull[1] = np.max(intervals, axis=0)[1]
    return hull


def _entries(parts: list[_Part], index: Index) -> tuple[Ints, Floats]:
    """A family's cells and their intervals. An entry that a block does not store is 0 there."""
    own = [index.cells_of(part.family.key, part.template) for part in parts]
    cells = np.unique(np.concatenate(own))
    intervals = [np.zeros((2, len(cells))) for _ in parts]
    for part, mine, interval in zip(parts, own, intervals, strict=True):
        interval[:, np.searchsorted(cells, mine)] = part.ends[:2, part.template.layout.matrix]
    hull = _hull(intervals)
    return cells[hull.any(axis=0)], hull[:, hull.any(axis=0)]
