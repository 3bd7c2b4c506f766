"""Blocks with further columns and rows, which come last so that all others keep their places."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Floats, Ints
from ...engine.model.block import Block


class Linear(NamedTuple):
    """For each node of a block, ``constant + coefficients @ path_vector[positions]``."""

    positions: Ints
    coefficients: Floats
    constant: Floats

    def plus(self, position: int, coefficient: float) -> "Linear":
        column = np.full((len(self.constant), 1), coefficient)
        return Linear(np.append(self.positions, position), np.hstack([self.coefficients, column]), self.constant)


def with_row(block: Block, name: str, row: Linear, lower: float, upper: float) -> Block:
    template, order = block.template, np.argsort(row.positions)
    shape = replace(
        template,
        rows=(*template.rows, name),
        entry_rows=np.append(template.entry_rows, np.full(len(order), template.height)),
        entry_columns=np.append(template.entry_columns, row.positions[order]),
    )
    constant = row.constant[:, None]
    return block.grown(shape, row_lower=lower - constant, row_upper=upper - constant, matrix=row.coefficients[:, order])


def inheriting(block: Block) -> Block:
    """The same leaves under a root with one more column."""
    template = block.template
    columns = template.entry_columns + (template.entry_columns >= template.inherited)
    return replace(block, template=replace(template, inherited=template.inherited + 1, entry_columns=columns))


def with_columns(
    block: Block, names: tuple[str, ...], costs: list[float], lower: float, squared: bool = False
) -> Block:
    """The block with further hidden columns; ``squared`` adds half the square of each to the cost."""
    template, count = block.template, len(names)
    diagonal = template.width + np.arange(count * squared)
    grown = replace(
        template,
        columns=template.columns + names,
        integer=np.append(template.integer, np.zeros(count, dtype=bool)),
        hessian_rows=np.append(template.hessian_rows, diagonal),
        hessian_columns=np.append(template.hessian_columns, diagonal),
        hidden=template.hidden + count,
    )
    ones = np.ones((1, count))
    return block.grown(
        grown,
        cost=np.array([costs]),
        lower=lower * ones,
        upper=math.inf * ones,
        hessian=ones[:, : len(diagonal)],
    )
