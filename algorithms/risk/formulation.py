"""A risk as an expectation, by one scalar in the first stage and one row in each scenario.

    CVaR less the mean     min over m of  E[ level/(1 - level) above + below ]     Z - m = above - below
    standard deviation     min over m, t of  t/2 + E[ d^2 ] / 2t                   Z - m = d
    excess over a target   min over t of  t/2 + E[ d^2 ] / 2t                      Z - target <= d

The first is Koenker and Bassett's (1978) form, whose costs are not negative, so that no scenario alone is unbounded.
In the others t is given, and ``envelope`` finds it. The new columns are hidden, and they and the new rows come last.

Where Z is a total cost with a quadratic term, a column above some tangent planes stands for that term. The result is
a relaxation, which is exact at the first stages whose best responses gave the planes (Duran and Grossmann, 1986).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...engine.decomposition.evaluation import Completion, no_such_column
from ...engine.model import Block, Decisions, Floats, Ints, Share
from .measures import CVaR, MeanExcess, Measure


class Linear(NamedTuple):
    """For each node of a block, ``constant + coefficients @ path_vector[positions]``."""

    positions: Ints
    coefficients: Floats
    constant: Floats

    def plus(self, position: int, coefficient: float) -> "Linear":
        column = np.full((len(self.constant), 1), coefficient)
        return Linear(np.append(self.positions, position), np.hstack([self.coefficients, column]), self.constant)


def with_risk(share: Share, measure: Measure, scale: float = 1.0, iterates: Sequence[Floats] = ()) -> Share:
    """The share whose expected cost includes the risk, less the term ``weight * scale / 2`` of a square root.

    ``iterates`` are the first stages that give tangent planes, if Z is curved.
    """
    blocks = []
    for block in share.blocks:
        if block.nodes[0] != 0:
            risky = _outcome(share, block, measure)
            if iterates:
                risky = risky.plus(block.template.inherited + block.template.width, 1.0)
                block = _with_tangents(share, block, measure, iterates)
            block = _with_risk(block, risky, measure, scale, share.maximize)
        elif not isinstance(measure, MeanExcess):
            block = _with_column(block, "risk.centre", 0.0, -math.inf)
        blocks.append(block)
    return replace(share, blocks=tuple(blocks))


def _outcome(share: Share, block: Block, measure: Measure) -> Linear:
    """The linear part of Z as a cost to minimise. What is certain is left out where it changes no risk."""
    template, count = block.template, len(block.nodes)
    root, root_numbers = share.node(0)
    if measure.of is not None:
        if (owner := next((each for each in (root, template) if measure.of in each.visible), None)) is None:
            raise no_such_column(measure.of, (root, template))
        position = owner.inherited + owner.visible.index(measure.of)
        return Linear(np.array([position]), np.full((count, 1), -1.0 if share.maximize else 1.0), np.zeros(count))
    absolute = isinstance(measure, MeanExcess)
    first = root_numbers[root.layout.cost] * absolute
    costs = np.hstack([np.tile(first, (count, 1)), block.at(template.layout.cost)])
    positions = np.flatnonzero(costs.any(axis=0))
    return Linear(positions, costs[:, positions], block.at(template.layout.offset)[:, 0] + root_numbers[-1] * absolute)


def _with_risk(block: Block, risky: Linear, measure: Measure, scale: float, maximize: bool) -> Block:
    inherited, end = block.template.inherited, block.template.inherited + block.template.width
    if isinstance(measure, CVaR):
        block = _with_column(block, "risk.above", measure.weight * measure.level / (1 - measure.level), 0.0)
        block = _with_column(block, "risk.below", measure.weight, 0.0)
        row = risky.plus(end, -1.0).plus(end + 1, 1.0)
    else:
        # The column is d / sqrt(t / weight), so that its cost is the same however small t becomes.
        block = _with_column(block, "risk.deviation", 0.0, -math.inf, squared=True)
        row = risky.plus(end, -math.sqrt(scale / measure.weight))
    if isinstance(measure, MeanExcess):
        return _with_row(block, "risk", row, -math.inf, -measure.target if maximize else measure.target)
    # The root's new column, m, pushes the leaves' own columns one place along the path vector.
    columns = block.template.entry_columns + (block.template.entry_columns >= inherited)
    block = replace(block, template=replace(block.template, inherited=inherited + 1, entry_columns=columns))
    row = row._replace(positions=row.positions + (row.positions >= inherited))
    return _with_row(block, "risk", row.plus(inherited, -1.0), 0.0, 0.0)


def _with_tangents(share: Share, block: Block, measure: Measure, iterates: Sequence[Floats]) -> Block:
    template, count = block.template, len(block.nodes)
    root, root_numbers = share.node(0)
    certain = np.arange(len(root.hessian_rows) * isinstance(measure, MeanExcess))
    rows = np.append(root.hessian_rows[certain], template.inherited + template.hessian_rows)
    columns = np.append(root.hessian_columns[certain], template.inherited + template.hessian_columns)
    first = np.tile(root_numbers[root.layout.hessian][certain], (count, 1))
    entries = np.hstack([first, block.at(template.layout.hessian)])
    positions, places = np.unique(rows, return_inverse=True)
    adder = csr_array((np.ones(len(rows)), (np.arange(len(rows)), places)), shape=(len(rows), len(positions)))

    # CVaR takes away ``weight`` times the mean of Z. It has to take it from the column, and not from the true term.
    moved = measure.weight if isinstance(measure, CVaR) else 0.0
    factors = np.ones(len(template.numbers))
    factors[template.layout.hessian] = 1 - moved
    grown = _with_column(block.mapped(lambda numbers, slots: numbers * factors[slots]), "risk.square", moved, 0.0)
    for number, iterate in enumerate(iterates):
        responses = Completion(share, Decisions.at_root(share, iterate)).complete(block).values
        responses = np.nan_to_num(responses)  # a plane at any point is valid
        points = np.hstack([np.tile(iterate, (count, 1)), responses])
        slopes = np.asarray((entries * points[:, columns]) @ adder)
        plane = Linear(positions, slopes, -(slopes * points[:, positions]).sum(axis=1) / 2)
        row = plane.plus(template.inherited + template.width, -1.0)
        grown = _with_row(grown, f"risk.tangent[{number}]", row, -math.inf, 0.0)
    return grown


def _with_row(block: Block, name: str, row: Linear, lower: float, upper: float) -> Block:
    template, order = block.template, np.argsort(row.positions)
    shape = replace(
        template,
        rows=(*template.rows, name),
        entry_rows=np.append(template.entry_rows, np.full(len(order), template.height)),
        entry_columns=np.append(template.entry_columns, row.positions[order]),
    )
    constant = row.constant[:, None]
    return block.grown(shape, row_lower=lower - constant, row_upper=upper - constant, matrix=row.coefficients[:, order])


def _with_column(block: Block, name: str, cost: float, lower: float, squared: bool = False) -> Block:
    """``squared`` adds half the column's square to the cost."""
    template, diagonal, one = block.template, np.full(int(squared), block.template.width), np.ones((1, 1))
    shape = replace(
        template,
        columns=(*template.columns, name),
        integer=np.append(template.integer, False),
        hessian_rows=np.append(template.hessian_rows, diagonal),
        hessian_columns=np.append(template.hessian_columns, diagonal),
        hidden=template.hidden + 1,
    )
    return block.grown(shape, cost=cost * one, lower=lower * one, upper=math.inf * one, hessian=one[:, : len(diagonal)])
