"""Maximisation becomes minimisation on the way in, and is turned back on the way out."""

from dataclasses import replace

import numpy as np

from .block import Block
from .share import Share


def maximizing(share: Share) -> Share:
    """The minimisation that stands for maximising the objective written in ``share``."""
    return replace(share, blocks=tuple(negated(block) for block in share.blocks), maximize=True)


def negated(block: Block) -> Block:
    """The same block with the opposite objective."""
    template = block.template
    sign = np.ones(len(template.numbers))
    sign[template.layout.cost] = sign[template.layout.hessian] = sign[template.layout.offset] = -1.0
    return block.mapped(lambda numbers, slots: numbers * sign[slots])


def reported(cost: float, maximize: bool) -> float | None:
    """A cost in the user's sense; None where it is not known."""
    if not np.isfinite(cost):
        return None
    return float(0.0 - cost if maximize else cost)
