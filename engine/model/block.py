"""The rows and columns of tree nodes: one template for each shape, and a table of the numbers that differ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Bools, Floats, Ints, offsets
from .program import Program


class Layout(NamedTuple):
    """Where each kind of number lies in a node's flat vector. A position in that vector is a *slot*."""

    cost: slice
    lower: slice
    upper: slice
    row_lower: slice
    row_upper: slice
    matrix: slice
    hessian: slice
    offset: slice


class Units(NamedTuple):
    """The user's worth of 1 in each column of a scaled path vector and in each row, and which own costs are capped."""

    columns: Floats
    rows: Floats
    capped: Bools


@dataclass(frozen=True, eq=False)
class Template:
    """The structure that some nodes share, with default ``numbers`` laid out as ``layout`` says.

    A node's *path vector* is the columns of its ancestors, root first (``inherited`` in all), followed by its own.
    Rows may use the whole path vector. Costs, bounds and the Hessian cover only the node's own columns: a cost that
    involves an earlier decision is put on a copy of it. Such helper columns come last, ``hidden`` counts them, and
    results leave them out.

    Matrix and Hessian entries are sorted by row, then column, and may be zero. Both Hessian triangles are stored.
    """

    columns: tuple[str, ...]
    rows: tuple[str, ...]
    integer: Bools
    inherited: int
    entry_rows: Ints
    entry_columns: Ints
    hessian_rows: Ints
    hessian_columns: Ints
    numbers: Floats
    hidden: int = 0
    #: None if the numbers are the user's own.
    scaled: Units | None = None

    @classmethod
    def of(cls, program: Program, columns: Sequence[str], rows: Sequence[str], hidden: int = 0) -> Self:
        """The template of a program whose matrix spans the path vector. Stored zeros keep their slots."""
        width = len(columns)
        matrix, hessian = program.matrix, program.hessian
        if hessian is None:
            hessian = csr_array((width, width))
        matrix.sum_duplicates()
        hessian.sum_duplicates()
        vectors = (program.cost, program.lower, program.upper, program.row_lower, program.row_upper)
        return cls(
            tuple(columns),
            tuple(rows),
            program.integer,
            matrix.shape[1] - width,
            np.repeat(np.arange(len(rows)), np.diff(matrix.indptr)),
            matrix.indices.astype(np.int64),
            np.repeat(np.arange(width), np.diff(hessian.indptr)),
            hessian.indices.astype(np.int64),
            np.concatenate((*vectors, matrix.data, hessian.data, [program.offset]), dtype=np.float64),
            hidden,
        )

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def height(self) -> int:
        return len(self.rows)

    @property
    def visible(self) -> tuple[str, ...]:
        """The columns that the user's model has."""
        return self.columns[: self.width - self.hidden]

    @property
    def quadratic(self) -> bool:
        return len(self.hessian_rows) > 0

    @property
    def units(self) -> Units:
        ones = np.ones(self.inherited + self.width), np.ones(self.height)
        return self.scaled or Units(*ones, np.zeros(self.width, dtype=bool))

    @cached_property
    def inherited_in_use(self) -> Ints:
        """The columns of earlier stages that the rows use."""
        return np.unique(self.entry_columns[self.entry_columns < self.inherited])

    @cached_property
    def layout(self) -> Layout:
        sizes = [self.width] * 3 + [self.height] * 2 + [len(self.entry_rows), len(self.hessian_rows), 1]
        bounds = offsets(np.array(sizes)).tolist()
        return Layout(*map(slice, bounds[:-1], bounds[1:]))

    def split(self, numbers: Floats | None = None) -> tuple[Program, csr_array]:
        """A node's program over its own columns, and the ``link`` by which inherited columns enter its rows."""
        numbers = (self.numbers if numbers is None else numbers).copy()
        at, rows, columns = self.layout, self.entry_rows, self.entry_columns
        entries, own = numbers[at.matrix], columns >= self.inherited
        program = Program(
            numbers[at.cost],
            numbers[at.lower],
            numbers[at.upper],
            csr_array((entries[own], (rows[own], columns[own] - self.inherited)), shape=(self.height, self.width)),
            numbers[at.row_lower],
            numbers[at.row_upper],
            self.integer,
            csr_array((numbers[at.hessian], (self.hessian_rows, self.hessian_columns)), shape=(self.width,) * 2),
            float(numbers[-1]),
        )
        return program, csr_array((entries[~own], (rows[~own], columns[~own])), shape=(self.height, self.inherited))

    def same_shape(self, other: "Template") -> bool:
        """Whether the two differ in their numbers at most."""
        arrays = ("integer", "entry_rows", "entry_columns", "hessian_rows", "hessian_columns")
        return (
            all(getattr(self, name) == getattr(other, name) for name in ("inherited", "hidden", "columns", "rows"))
            and all(np.array_equal(getattr(self, name), getattr(other, name)) for name in arrays)
            and all(map(np.array_equal, self.scaled or (), other.scaled or ()))
        )


@dataclass(frozen=True, eq=False)
class Block:
    """Nodes of one stage and one template. Node ``nodes[i]`` has ``table[i]`` in the template's ``slots``.

    ``nodes`` and ``slots`` both increase.
    """

    template: Template
    nodes: Ints
    slots: Ints
    table: Floats

    @classmethod
    def of(cls, template: Template, nodes: Ints, numbers: Floats | None = None) -> Self:
        """A block from each node's whole vector of numbers; by default all have the template's."""
        if numbers is None:
            return cls(template, nodes, np.zeros(0, dtype=np.int64), np.zeros((len(nodes), 0)))
        slots = np.flatnonzero((numbers != template.numbers).any(axis=0))
        return cls(template, nodes, slots, np.ascontiguousarray(numbers[:, slots]))

    @classmethod
    def join(cls, blocks: Sequence["Block"]) -> Self:
        """One block from several of the same shape. A node that several hold is kept once."""
        template = blocks[0].template
        differing = [np.flatnonzero(block.template.numbers != template.numbers) for block in blocks]
        slots = np.unique(np.concatenate(differing + [block.slots for block in blocks]))
        nodes, first = np.unique(np.concatenate([block.nodes for block in blocks]), return_index=True)
        return cls(template, nodes, slots, np.concatenate([block.at(slots) for block in blocks])[first])

    def numbers(self, position: int) -> Floats:
        """The whole vector of numbers of ``nodes[position]``."""
        numbers = self.template.numbers.copy()
        numbers[self.slots] = self.table[position]
        return numbers

    def at(self, slots: Ints | slice) -> Floats:
        """Every node's numbers in these slots, a row for each node."""
        wanted = np.arange(len(self.template.numbers))[slots]
        values = np.tile(self.template.numbers[wanted], (len(self.nodes), 1))
        varying = np.isin(wanted, self.slots)
        values[:, varying] = self.table[:, np.searchsorted(self.slots, wanted[varying])]
        return values

    def varying(self, part: slice) -> tuple[Ints, Floats]:
        """The positions within one part of the layout that the table covers, and a view of its columns for them."""
        start, stop = np.searchsorted(self.slots, (part.start, part.stop))
        return self.slots[start:stop] - part.start, self.table[:, start:stop]

    def compact(self, part: slice) -> Floats:
        """``at``, but one row stands for all the nodes where they agree."""
        return self.at(part) if len(self.varying(part)[0]) else self.template.numbers[None, part]

    def take(self, positions: Ints | slice) -> Self:
        return replace(self, nodes=self.nodes[positions], table=self.table[positions])

    def holding(self, nodes: Ints) -> Self:
        return self.take(np.searchsorted(self.nodes, nodes))

    def relaxed(self) -> Self:
        whole = self.template.integer
        return replace(self, template=replace(self.template, integer=np.zeros_like(whole))) if whole.any() else self

    def costs(self, values: Floats) -> Floats:
        """The cost of each node, for a row of values for each."""
        template, at = self.template, self.template.layout
        columns, table = self.varying(at.cost)
        steady = template.numbers[at.cost].copy()
        steady[columns] = 0.0
        # Contiguous rows are summed in one order however many there are, so the ranks do not change the last digits.
        values, table = np.ascontiguousarray(values), np.ascontiguousarray(table)
        costs: Floats = self.at(at.offset)[:, 0] + np.vecdot(values, steady) + np.vecdot(table, values.take(columns, 1))
        if template.quadratic:
            products = values[:, template.hessian_rows] * values[:, template.hessian_columns]
            costs += np.vecdot(self.at(at.hessian), products) / 2
        return costs

    def mapped(self, change: Callable[[Floats, Ints], Floats], **fields: Any) -> Self:
        """The block with ``change(numbers, their slots)`` for its numbers, and these fields in its template."""
        numbers = change(self.template.numbers, np.arange(len(self.template.numbers)))
        template = replace(self.template, numbers=numbers, **fields)
        return replace(self, template=template, table=change(self.table, self.slots))

    def costless(self) -> "Block":
        """The same constraints, to find out whether they can be met."""
        template, at, nothing = self.template, self.template.layout, self.slots[:0]
        numbers = np.append(template.numbers[: at.matrix.stop], 0.0)
        numbers[at.cost] = 0
        free = replace(template, numbers=numbers, hessian_rows=nothing, hessian_columns=nothing)
        kept = (self.slots >= at.cost.stop) & (self.slots < at.matrix.stop)
        return Block(free, self.nodes, self.slots[kept], self.table[:, kept])

    def grown(self, shape: Template, **added: Floats) -> "Block":
        """The block in a larger ``shape``. ``added`` has the numbers that end each part: one row, or one a node."""
        numbers = np.empty(shape.layout.offset.stop)
        moved, slots, tables = [], [], []
        for name, old, new in zip(shape.layout._fields, self.template.layout, shape.layout, strict=True):
            end = new.start + old.stop - old.start
            moved.append(np.arange(new.start, end))
            if name in added:
                numbers[end : new.stop] = added[name][0]
                varying = np.flatnonzero((added[name] != added[name][0]).any(axis=0))
                slots.append(end + varying)
                tables.append(np.broadcast_to(added[name][:, varying], (len(self.nodes), len(varying))))
        places = np.concatenate(moved)
        numbers[places] = self.template.numbers
        joined = np.concatenate([places[self.slots], *slots])
        order = np.argsort(joined)
        table = np.ascontiguousarray(np.hstack([self.table, *tables])[:, order])
        return Block(replace(shape, numbers=numbers), self.nodes, joined[order], table)
