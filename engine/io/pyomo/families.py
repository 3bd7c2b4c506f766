"""Scenarios whose models have the same names, on one pattern of coefficients, and the nodes that are cut from it.

Pyomo drops a coefficient that is zero, so like scenarios may compile to unlike patterns. Methods are fastest on few
templates, so a family takes the union of its scenarios' patterns, over all ranks.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from ...model import Block, Bools, Ints, Template
from ...parallel.communicator import Communicator
from ..curvature import coupled_sets
from .names import Names
from .shapes import Shape

#: A union with more than this many times the entries of its largest member would waste memory, and is not made.
MAX_PADDING = 8


class Batch(NamedTuple):
    """Whole models of one shape, in the user's sense. The block's nodes are scenarios.

    ``shared`` names the columns of each stage but the last.
    """

    block: Block
    shared: tuple[Names, ...]
    maximize: bool


@dataclass(frozen=True, eq=False)
class Family:
    """Only the template's structure counts. ``costed`` marks the columns that have a cost in some scenario.

    A model is placed on the tree in *pieces*: its rows, each column's cost, each coupled set of quadratic terms, and
    the constant, numbered in that order.
    """

    template: Template
    shared: tuple[Names, ...]
    maximize: bool
    costed: Bools
    scenarios: Ints
    most_entries: int

    @classmethod
    def of(cls, batch: Batch) -> Self:
        block, template = batch.block, batch.block.template
        costed = template.numbers[template.layout.cost] != 0
        columns, costs = block.varying(template.layout.cost)
        costed[columns] = costs.any(axis=0)
        entries = len(template.entry_rows) + len(template.hessian_rows)
        return cls(template, batch.shared, batch.maximize, costed, block.nodes, entries)

    @property
    def key(self) -> Hashable:
        return self.template.columns, self.template.rows, self.template.integer.tobytes(), self.shared, self.maximize

    @cached_property
    def position(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.template.columns)}

    @cached_property
    def piece(self) -> Ints:
        """The piece that each slot belongs to; -1 for the bounds of columns."""
        template, at = self.template, self.template.layout
        height, width = template.height, template.width
        piece = np.full(len(template.numbers), -1)
        piece[at.row_lower] = piece[at.row_upper] = np.arange(height)
        piece[at.matrix] = template.entry_rows
        piece[at.cost] = height + np.arange(width)
        labels = coupled_sets(template.hessian_rows, template.hessian_columns, width)
        piece[at.hessian] = height + width + labels[template.hessian_rows]
        piece[at.offset] = height + 2 * width
        return piece

    def embed(self, block: Block) -> Block:
        """One of this family's batches on the family's pattern."""
        if block.template is self.template:
            return block
        start, numbers = self.template.layout.matrix.start, np.zeros(len(self.template.numbers))
        entries = start + np.searchsorted(_pattern(self.template), _pattern(block.template))
        slots = np.concatenate((np.arange(start), entries, [len(numbers) - 1]))
        numbers[slots] = block.template.numbers
        return replace(block, template=replace(self.template, numbers=numbers), slots=slots[block.slots])


def families_of(batches: Sequence[Batch], comm: Communicator) -> list[Family]:
    """Collectively, the families of all ranks' scenarios, in the order of their first scenarios."""
    mine = [Family.of(batch) for batch in batches]

    def everywhere(key: Callable[[Family], Hashable]) -> list[Family]:
        return _united(chain.from_iterable(comm.collect(_united(mine, key))), key)

    families = everywhere(lambda f: f.key)
    if wasteful := {f.key for f in families if len(_pattern(f.template)) > MAX_PADDING * f.most_entries + 1000}:
        families = everywhere(lambda f: (f.key, _pattern(f.template).tobytes() if f.key in wasteful else None))
    return sorted(families, key=lambda family: int(family.scenarios.min()))


def _pattern(template: Template) -> Ints:
    """The entries of the matrix, and of the Hessian as rows below it, each as one increasing number."""
    rows = np.append(template.entry_rows, template.height + template.hessian_rows)
    return rows * template.width + np.append(template.entry_columns, template.hessian_columns)


def _united(families: Iterable[Family], key: Callable[[Family], Hashable]) -> list[Family]:
    groups: dict[Hashable, list[Family]] = {}
    for family in families:
        groups.setdefault(key(family), []).append(family)
    return [group[0] if len(group) == 1 else _union(group) for group in groups.values()]


def _union(group: Sequence[Family]) -> Family:
    first = group[0].template
    pattern = np.unique(np.concatenate([_pattern(family.template) for family in group]))
    start = first.height * first.width
    parts = np.divmod(pattern[pattern < start], first.width), np.divmod(pattern[pattern >= start] - start, first.width)
    return replace(
        group[0],
        template=Shape.of(first.columns, first.rows, first.integer, *parts).template,
        costed=np.logical_or.reduce([family.costed for family in group]),
        scenarios=np.concatenate([family.scenarios for family in group]),
        most_entries=max(family.most_entries for family in group),
    )


@dataclass(frozen=True, eq=False)
class Placement:
    """A family's columns and pieces down to some node, whose path vector has the names ``path``.

    ``place`` is each column's position in that vector, or -1. ``pending`` marks the pieces not yet placed.
    """

    family: Family
    path: Names
    place: Ints
    pending: Bools

    @classmethod
    def start(cls, family: Family) -> Self:
        at, pending = family.template.layout, np.zeros(family.piece[-1] + 1, dtype=bool)
        pending[family.piece[at.row_lower.start :]] = True
        pending[family.piece[at.cost]] = family.costed
        return cls(family, (), np.full(family.template.width, -1), pending)

    def placing(self, names: Names) -> Self:
        """With these as the columns of the next node, after ``path``. The family need not have them all."""
        columns = np.array([self.family.position.get(name, -1) for name in names], dtype=np.int64)
        place = self.place.copy()
        place[columns[columns >= 0]] = len(self.path) + np.flatnonzero(columns >= 0)
        return replace(self, place=place)

    def unplaced(self, names: Sequence[str]) -> Names:
        position = self.family.position
        return tuple(name for name in names if self.place[position[name]] < 0)

    def ready(self) -> Bools:
        """The pending pieces whose columns are all placed."""
        template, piece, missing = self.family.template, self.family.piece, self.place < 0
        at, ready = template.layout, self.pending.copy()
        ready[piece[at.cost][missing]] = False
        ready[piece[at.matrix][missing[template.entry_columns]]] = False
        ready[piece[at.hessian][missing[template.hessian_columns]]] = False
        return ready

    def signatures(self) -> dict[Hashable, int]:
        """The ready pieces, under keys that are equal between families where only the numbers can differ."""
        template, piece, place, ready = self.family.template, self.family.piece, self.place, self.ready()
        at, height, width = template.layout, template.height, template.width
        uses: dict[int, list[tuple[int, int]]] = {number: [] for number in np.flatnonzero(ready).tolist()}
        for part, left, right in (
            (at.cost, place, place),
            (at.matrix, place[template.entry_columns], place[template.entry_columns]),
            (at.hessian, place[template.hessian_rows], place[template.hessian_columns]),
        ):
            chosen = ready[piece[part]]
            for number, *pair in np.column_stack((piece[part], left, right))[chosen].tolist():
                uses[number].append((pair[0], pair[1]))
        return {
            (template.rows[number] if number < height else (number - height) // max(width, 1), frozenset(used)): number
            for number, used in uses.items()
        }

    def cut(self, pieces: Bools, columns: Names, integer: Bools) -> Shape:
        """The next node, with these columns (already placed) and pieces, to be filled from whole models.

        An inherited column with a cost here gets a hidden copy. A node without columns gets a hidden one, fixed at 0.
        """
        whole, piece, place, inherited = self.family.template, self.family.piece, self.place, len(self.path)
        at = whole.layout
        rows, costed, entries, terms = (
            np.flatnonzero(pieces[piece[part]]) for part in (at.row_lower, at.cost, at.matrix, at.hessian)
        )
        used = np.unique(place[np.concatenate((costed, whole.hessian_rows[terms]))])
        copied = used[used < inherited]
        copies = len(columns) + np.arange(len(copied))
        names = tuple(f"copy of {self.path[column]}" for column in copied.tolist())
        hidden = names if columns or names else ("nothing",)
        local = np.arange(-inherited, len(columns + hidden))
        local[copied] = copies

        links = np.tile(len(rows) + np.arange(len(copied)), 2)
        entry_rows = np.concatenate((np.searchsorted(rows, whole.entry_rows[entries]), links))
        entry_columns = np.concatenate((place[whole.entry_columns[entries]], copied, inherited + copies))
        hessian = local[place[whole.hessian_rows[terms]]], local[place[whole.hessian_columns[terms]]]
        row_names, integer = tuple(whole.rows[row] for row in rows.tolist()), np.append(integer, [False] * len(hidden))
        shape = Shape.of(columns + hidden, row_names + names, integer, (entry_rows, entry_columns), hessian)

        to, own = shape.template.layout, np.flatnonzero(place >= inherited)
        numbers, source = shape.template.numbers, np.full(len(shape.order), -1)
        if columns or names:
            numbers[to.lower], numbers[to.upper] = -np.inf, np.inf
        numbers[to.matrix][len(entries) :] = np.repeat([-1.0, 1.0], len(copied))
        source[to.cost][local[place[costed]]] = at.cost.start + costed
        source[to.lower][local[place[own]]] = at.lower.start + own
        source[to.upper][local[place[own]]] = at.upper.start + own
        source[to.row_lower][: len(rows)] = at.row_lower.start + rows
        source[to.row_upper][: len(rows)] = at.row_upper.start + rows
        source[to.matrix][: len(entries)] = at.matrix.start + entries
        source[to.hessian] = at.hessian.start + terms
        source[to.offset] = at.offset.start if pieces[-1] else -1
        template = replace(shape.template, inherited=inherited, numbers=numbers[shape.order], hidden=len(hidden))
        return Shape(template, source[shape.order])
