"""A problem in the terms of SMPS, as it is read and written: names, periods, and one list of all its numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...model import Bools, Floats, Ints, Template
from ...model.distribution import Distribution


class Kind(IntEnum):
    """The kinds of number, in the order of a template's ``Layout``. RHS and RANGE stand where a row's bounds do."""

    COST = 0
    LOWER = 1
    UPPER = 2
    RHS = 3
    RANGE = 4
    MATRIX = 5
    HESSIAN = 6
    #: The right-hand side of the objective row, which is minus the objective's constant.
    OBJECTIVE_RHS = 7


def key(kind: Any, row: Any, column: Any) -> Any:
    """One integer for a number's place, or an array of them. Unused positions are 0; a Hessian's row is a column."""
    return kind << 56 | row << 28 | column


def unkey(keys: Any) -> tuple[Any, Any, Any]:
    return keys >> 56, keys >> 28 & 0xFFFFFFF, keys & 0xFFFFFFF


@dataclass(frozen=True, eq=False)
class Numbers:
    """``entries`` has the position in the distribution of each number that is random, and -1 for the others."""

    keys: Ints
    values: Floats
    entries: Ints

    @classmethod
    def of(cls, keys: ArrayLike, values: ArrayLike, entries: ArrayLike = -1) -> Self:
        keys = np.array(keys, dtype=np.int64, ndmin=1)
        return cls(keys, np.full(len(keys), values, dtype=np.float64), np.full(len(keys), entries, dtype=np.int64))

    @classmethod
    def joined(cls, *parts: Self) -> Self:
        """In the order of their keys, each from the first part that has it."""
        keys, values, entries = map(np.concatenate, zip(*((p.keys, p.values, p.entries) for p in parts), strict=True))
        return cls(keys, values, entries)[np.unique(keys, return_index=True)[1]]

    def __getitem__(self, which: Ints | Bools | slice) -> Self:
        return type(self)(self.keys[which], self.values[which], self.entries[which])

    def part(self, kind: Kind) -> Self:
        return self[slice(*self.keys.searchsorted([key(kind, 0, 0), key(kind + 1, 0, 0)]))]


@dataclass(frozen=True, eq=False)
class Smps:
    """Costs are in the user's sense; ``maximize`` is None if unstated."""

    row_names: list[str]
    column_names: list[str]
    #: For each row, 1 for G, -1 for L and 0 for E.
    senses: Ints
    integer: Bools
    #: In order. Only the matrix and the Hessian, of which this has the lower triangle, leave zeros out.
    numbers: Numbers
    maximize: bool | None
    periods: list[str]
    row_stage: Ints
    column_stage: Ints
    distribution: Distribution

    @cached_property
    def quadratic(self) -> bool:
        return len(self.numbers.part(Kind.HESSIAN).keys) > 0

    @cached_property
    def stages(self) -> Ints:
        """The stage that needs each of the numbers."""
        rows, columns = self.row_stage, self.column_stage
        matrix = rows[unkey(self.numbers.part(Kind.MATRIX).keys)[1]]
        _, first, second = unkey(self.numbers.part(Kind.HESSIAN).keys)
        hessian = np.maximum(columns[first], columns[second])
        return np.concatenate([columns, columns, columns, rows, rows, matrix, hessian, [len(self.periods) - 1]])


def template_of(
    numbers: Numbers, columns: Sequence[str], rows: Sequence[str], integer: Bools, inherited: int
) -> Template:
    """The template with a slot for each of one stage's numbers. The matrix's columns are places in the path vector."""
    kinds, first, second = unkey(numbers.keys)
    own_rows, own_columns = first[kinds == Kind.RHS], second[kinds == Kind.COST]
    matrix = own_rows.searchsorted(first[kinds == Kind.MATRIX]), second[kinds == Kind.MATRIX]
    hessian = [own_columns.searchsorted(side[kinds == Kind.HESSIAN]) for side in (first, second)]
    return Template(tuple(columns), tuple(rows), integer, inherited, *matrix, hessian[0], hessian[1], numbers.values)


def unmeetable(senses: Ints, rhs: Floats) -> Bools:
    """The rows whose right-hand side is infinite in the wrong direction."""
    wrong: Bools = np.isinf(rhs) & (np.sign(rhs) != -senses)
    return wrong
