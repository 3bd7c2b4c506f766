"""Templates from entries in any order, and what their numbers must satisfy: defined, with a convex objective."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ...model import Block, Floats, Ints, Template
from ..curvature import check_curvature
from .names import Names

#: Solvers take bounds of this size as infinite, so the methods must too.
INFINITE = 1e20


@dataclass(frozen=True, eq=False)
class Shape:
    """A structure to be filled. Slot ``i`` of the template takes value ``order[i]``, or keeps its own if that is -1."""

    template: Template
    order: Ints

    @classmethod
    def of(cls, columns: Names, rows: Names, integer: Any, matrix: Any, hessian: Any) -> Self:
        """For values laid out as a template's, but with entries as ``matrix`` and ``hessian`` give rows and columns."""
        matrix, hessian = (np.array(pairs, dtype=np.int64).reshape(2, -1) for pairs in (matrix, hessian))
        by_row, by_left = np.lexsort(matrix[::-1]), np.lexsort(hessian[::-1])
        start = 3 * len(columns) + 2 * len(rows)
        end = start + len(by_row) + len(by_left)
        order = np.concatenate((np.arange(start), start + by_row, start + len(by_row) + by_left, [end]))
        pattern = matrix[0, by_row], matrix[1, by_row], hessian[0, by_left], hessian[1, by_left]
        return cls(Template(columns, rows, np.array(integer, dtype=bool), 0, *pattern, np.zeros(end + 1)), order)

    def filled(self, block: Block) -> Block:
        """The nodes of a block on this template, with their numbers for the values."""
        numbers = np.where(self.order >= 0, block.template.numbers[self.order], self.template.numbers)
        column = np.full(len(block.template.numbers) + 1, -1)
        column[block.slots] = np.arange(len(block.slots))
        slots = np.flatnonzero(column[self.order] >= 0)
        table = block.table.take(column[self.order[slots]], axis=1)
        return Block(replace(self.template, numbers=numbers), block.nodes, slots, table)


def validated(block: Block, maximize: bool, place: Callable[[int], str]) -> Block:
    """The block with huge bounds made infinite. ``place`` opens a message about one of its nodes."""
    template, at = block.template, block.template.layout
    side = np.zeros(len(template.numbers))
    side[at.lower] = side[at.row_lower] = -1.0
    side[at.upper] = side[at.row_upper] = 1.0

    def cleaned(numbers: Floats, slots: Ints) -> Floats:
        if (ordinary := np.abs(numbers) < INFINITE).all():
            return numbers
        absent = np.sign(numbers) * side[slots] > 0
        if (bad := ~ordinary & ~absent).any():
            row, column = divmod(int(bad.argmax()), len(slots))
            raise InputError(
                f"{place(int(block.nodes[row]))}{_describe(template, int(slots[column]))} is "
                f"{numbers[bad][0]}. Look for a Param without a value, missing data or a division by zero."
            )
        return np.where(ordinary, numbers, np.copysign(np.inf, numbers))

    block = replace(block, template=replace(template, numbers=block.numbers(0))).mapped(cleaned)
    check_curvature(block, maximize, place)
    return block


def _describe(template: Template, slot: int) -> str:
    kind, part = next(item for item in template.layout._asdict().items() if slot < item[1].stop)
    columns, rows, index = template.columns, template.rows, slot - part.start
    if kind == "cost":
        return f"The objective's coefficient of {columns[index]}"
    if kind in ("lower", "upper"):
        return f"The {kind} bound of {columns[index]}"
    if kind in ("row_lower", "row_upper"):
        return f"The constant side of {rows[index]}"
    if kind == "matrix":
        return f"The coefficient of {columns[template.entry_columns[index]]} in {rows[template.entry_rows[index]]}"
    if kind == "hessian":
        left, right = columns[template.hessian_rows[index]], columns[template.hessian_columns[index]]
        return f"The objective's coefficient of {left}*{right}"
    return "The objective's constant"
