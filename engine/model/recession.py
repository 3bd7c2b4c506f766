"""A scenario problem as seen from far away, which decides whether it is unbounded."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from .block import Block
from .program import cone
from .share import Share


def recession(share: Share, length: float) -> Share:
    """The LP over the directions, up to this length, along which one can go on for ever at a linear cost.

    A feasible problem is unbounded exactly when this one's optimum is negative.
    """
    return replace(share, blocks=tuple(_receding(block, length) for block in share.blocks), maximize=False)


def _receding(block: Block, length: float) -> Block:
    def from_afar(numbers: Floats, slots: Ints) -> Floats:
        bounds = np.where(slots < at.upper.stop, cone(numbers).clip(-length, length), cone(numbers))
        limit = (slots >= at.lower.start) & (slots < at.row_upper.stop)
        return np.where(limit, bounds, np.where(slots == at.offset.start, 0.0, numbers))

    old, at = block.template, block.template.layout
    block = block.mapped(from_afar, integer=np.zeros(old.width, dtype=bool))
    if not old.quadratic:
        return block
    # The Hessian's rows become constraints, H d = 0. Its entries follow the matrix's, so they need not move.
    linear = replace(
        block.template,
        entry_rows=np.append(old.entry_rows, old.height + old.hessian_rows),
        entry_columns=np.append(old.entry_columns, old.inherited + old.hessian_columns),
        hessian_rows=old.hessian_rows[:0],
        hessian_columns=old.hessian_rows[:0],
    )
    flat = np.zeros((1, old.width))
    return replace(block, template=linear).grown(
        replace(linear, rows=old.rows + old.columns), row_lower=flat, row_upper=flat
    )
