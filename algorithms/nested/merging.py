"""Late stages merged into their ancestors. A solve has a fixed cost, and every stage adds passes, so a small subtree
is solved sooner as one program."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...engine.arrays import Floats, Ints, offsets
from ...engine.model import Block, NodeValues, Template, Tree
from .equivalence import Equivalence, rounded

#: Merged nodes have no cuts to share, so the limit is only this fraction for a stage whose futures repeat.
SHARED = 0.05


@dataclass(frozen=True, eq=False)
class Piece:
    """Nodes that either all have children left, or all have none and are ``final``.

    Each stands for its row of ``members``, nodes of the tree whose columns, those of ``templates``, it has in turn.
    """

    block: Block
    final: bool
    members: Ints
    templates: tuple[Template, ...]

    @property
    def merged(self) -> bool:
        return len(self.templates) > 1

    def split(self, values: Floats) -> Iterator[NodeValues]:
        """A row of values for each node, as those of the nodes of the tree."""
        ends = np.cumsum([template.width for template in self.templates])
        return map(NodeValues.of, self.templates, self.members.T, np.split(values, ends[:-1], axis=1))


def pieces(blocks: Sequence[Block], tree: Tree, equivalence: Equivalence, limit: int) -> list[Piece]:
    """The nodes of ``blocks`` by stage, with whole stages merged from the last while no node exceeds ``limit``
    coefficients. ``blocks`` hold whole subtrees, whose tops are never merged away."""
    stages: list[list[Piece]] = [[] for _ in range(tree.stage_count)]
    for block in blocks:
        ends = equivalence.child_count[block.nodes] == 0
        for final in np.unique(ends).tolist():
            part = block if ends.all() or not ends.any() else block.take(np.flatnonzero(ends == final))
            stages[tree.stage[block.nodes[0]]].append(Piece(part, final, part.nodes[:, None], (part.template,)))
    for stage in range(tree.stage_count - 2, 0, -1):
        parents, below = [piece for piece in stages[stage] if not piece.final], stages[stage + 1]
        if not parents:
            continue
        size, place = np.zeros(tree.node_count), np.zeros(tree.node_count, dtype=np.int64)
        for position, piece in enumerate(below):
            place[piece.block.nodes] = position
            np.add.at(size, tree.parent[piece.block.nodes], _size(piece.block.template))
        futures = np.concatenate([equivalence.future[piece.block.nodes] for piece in parents])
        shared = 4 * len(np.unique(futures)) <= len(futures)
        largest = max(size[piece.block.nodes].max() + _size(piece.block.template) for piece in parents)
        if largest > (limit * SHARED if shared else limit):
            break
        absorbed = [merged for piece in parents for merged in _absorb(piece, below, place, equivalence)]
        stages[stage], stages[stage + 1] = [piece for piece in stages[stage] if piece.final] + absorbed, []
    return [piece for stage_pieces in stages for piece in stage_pieces]


def _size(template: Template) -> int:
    return template.width + len(template.entry_rows) + len(template.hessian_rows)


def _absorb(parent: Piece, below: Sequence[Piece], place: Ints, equivalence: Equivalence) -> Iterator[Piece]:
    """One piece for each sequence of pieces that the children of a node of ``parent`` come from."""
    nodes = parent.block.nodes
    counts = equivalence.child_count[nodes]
    sequences = np.full((len(nodes), counts.max()), -1)
    sequences[np.arange(counts.max()) < counts[:, None]] = place[equivalence.children(nodes)]
    distinct, which = np.unique(sequences, axis=0, return_inverse=True)
    for number, sequence in enumerate(distinct):
        parts = [parent.block.take(np.flatnonzero(which == number))]
        members, templates = [parts[0].nodes[:, None]], parent.templates
        for ordinal, position in enumerate(sequence[sequence >= 0]):
            child, mine = below[position], equivalence.child(parts[0].nodes, ordinal)
            parts.append(_weighted(child.block.holding(mine), equivalence.weight[mine]))
            members.append(child.members[np.searchsorted(child.block.nodes, mine)])
            templates += child.templates
        yield Piece(_side_by_side(parts), True, np.hstack(members), templates)


def _weighted(block: Block, weights: Floats) -> Block:
    """The block with each node's costs times its weight. Costs stay out of the table where the weights are equal."""
    template, at = block.template, block.template.layout
    priced = np.ones(len(template.numbers), dtype=bool)
    priced[at.cost.stop : at.matrix.stop] = False
    slots = block.slots
    if (rounded(weights) != rounded(weights[:1])).any():
        slots = np.union1d(slots, np.flatnonzero(priced & (template.numbers != 0)))
    numbers = template.numbers * np.where(priced, weights[0], 1.0)
    table = block.at(slots) * np.where(priced[slots], weights[:, None], 1.0)
    return Block(replace(template, numbers=numbers), block.nodes, slots, table)


def _side_by_side(parts: Sequence[Block]) -> Block:
    """A parent's block and those of its children, row by row, as one."""
    top, templates = parts[0].template, [part.template for part in parts]
    columns, rows = (offsets(np.array(sizes)) for sizes in zip(*((t.width, t.height) for t in templates), strict=True))
    # A child's own columns follow its parent's in its path vector; here its elder siblings' come in between.
    shifts = np.maximum(columns[:-1] - top.width, 0)
    kinds = range(len(top.layout) - 1)
    numbers = [t.numbers[t.layout[kind]] for kind in kinds for t in templates]
    varying = [part.varying(part.template.layout[kind]) for kind in kinds for part in parts]
    starts = offsets(np.array([len(run) for run in numbers]))
    slots = [start + positions for start, (positions, _) in zip(starts, varying, strict=False)]
    tables = [table for _, table in varying]
    constants = np.sum([part.at(part.template.layout.offset) for part in parts], axis=0)
    if (constants != constants[0]).any():
        slots, tables = [*slots, starts[-1:]], [*tables, constants]
    template = Template(
        tuple(name for t in templates for name in t.columns),
        tuple(name for t in templates for name in t.rows),
        np.zeros(columns[-1], dtype=bool),
        top.inherited,
        np.concatenate([t.entry_rows + start for t, start in zip(templates, rows, strict=False)]),
        np.concatenate(
            [t.entry_columns + by * (t.entry_columns >= t.inherited) for t, by in zip(templates, shifts, strict=True)]
        ),
        np.concatenate([t.hessian_rows + start for t, start in zip(templates, columns, strict=False)]),
        np.concatenate([t.hessian_columns + start for t, start in zip(templates, columns, strict=False)]),
        np.concatenate([*numbers, constants[0]]),
    )
    return Block(template, parts[0].nodes, np.concatenate(slots), np.hstack(tables))
