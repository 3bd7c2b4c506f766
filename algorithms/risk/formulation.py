"""A risk as an expectation, by one scalar in the first stage and one row in each scenario.

    CVaR less the mean     min over m of  E[ level/(1 - level) above + below ]     Z - m = above - below
    standard deviation     min over m, t of  t/2 + E[ d^2 ] / 2t                   Z - m = d
    excess over a target   min over t of  t/2 + E[ d^2 ] / 2t                      Z - target <= d

The first is Koenker and Bassett's (1978) form, whose costs are not negative, so that no scenario alone is unbounded.
In the others t is given, and ``search`` finds it. The new columns are hidden helpers.

Where Z is a total cost with a quadratic term, a column above some tangent planes stands for that term. The result is
a relaxation, which is exact at the first stages whose best responses gave the planes (Duran and Grossmann, 1986).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ...engine.arrays import Floats
from ...engine.decomposition.evaluation import Completion, no_such_column
from ...engine.errors import InputError
from ...engine.model.block import Block, Template
from ...engine.model.decisions import Decisions
from ...engine.model.problem import ScenarioProblem
from ...engine.model.share import Share
from ..derived import Derived
from .blocks import Linear, inheriting, with_columns, with_row
from .measures import CVaR, MeanExcess, Measure


def position_of(name: str, *path: Template) -> int:
    """Where the column of this name lies in the path vector."""
    for template in path:
        if name in template.visible:
            return template.inherited + template.visible.index(name)
    raise no_such_column(name, path)


def is_curved(measure: Measure, root: bool, leaves: bool) -> bool:
    """Whether Z has a quadratic term, given which stages' costs have. A certain cost matters only against a target."""
    curved = measure.of is None and measure.weight > 0 and (leaves or (root and isinstance(measure, MeanExcess)))
    if curved and not measure.monotone:
        raise InputError(
            f"The total cost is quadratic, so an objective with {measure.weight:g} times its {measure.label} is not "
            "convex. Use the excess over a target or CVaR with a weight of at most 1, or put the risk on a linear "
            "part of the cost: list it in track=[...] and name it with of=."
        )
    return curved


def expectation(
    source: ScenarioProblem, measure: Measure, scale: float, anchors: Sequence[Floats] = ()
) -> ScenarioProblem:
    """The problem that a method solves, for this t of a square root. An infinite t ignores the risk."""
    if math.isinf(scale):
        return source
    return Derived(source, partial(with_risk, measure=measure, scale=scale, anchors=tuple(anchors)))


def guide(source: ScenarioProblem, measure: Measure, scale: float) -> ScenarioProblem:
    """The problem whose leaves, solved again, give the second stage of a plan found at ``scale``.

    Where lower costs never add risk, that is the source: CVaR alone would not care about the cheap scenarios.
    """
    return source if measure.monotone and measure.of is None else expectation(source, measure, scale)


def with_risk(share: Share, measure: Measure, scale: float = 1.0, anchors: Sequence[Floats] = ()) -> Share:
    """The share whose expected cost includes the risk, less the term ``weight * scale / 2`` of a square root.

    ``anchors`` are the first stages that give tangent planes, if Z is curved.
    """
    blocks = []
    for block in share.blocks:
        if block.nodes[0] != 0:
            risky = _outcome(share, block, measure)
            if anchors:
                risky = risky.plus(block.template.inherited + block.template.width, 1.0)
                block = _with_tangents(share, block, measure, anchors)
            block = _with_risk(block, risky, measure, scale, share.maximize)
        elif not isinstance(measure, MeanExcess):
            block = with_columns(block, ("risk.centre",), [0.0], -math.inf)
        blocks.append(block)
    return replace(share, blocks=tuple(blocks))


def _outcome(share: Share, block: Block, measure: Measure) -> Linear:
    """The linear part of Z as a cost to minimise. What is certain is left out where it changes no risk."""
    template, count = block.template, len(block.nodes)
    root, root_numbers = share.node(0)
    if measure.of is not None:
        sign = -1.0 if share.maximize else 1.0
        return Linear(np.array([position_of(measure.of, root, template)]), np.full((count, 1), sign), np.zeros(count))
    absolute = isinstance(measure, MeanExcess)
    first = root_numbers[root.layout.cost] * absolute
    costs = np.hstack([np.tile(first, (count, 1)), block.at(template.layout.cost)])
    positions = np.flatnonzero(costs.any(axis=0))
    return Linear(positions, costs[:, positions], block.at(template.layout.offset)[:, 0] + root_numbers[-1] * absolute)


def _with_risk(block: Block, risky: Linear, measure: Measure, scale: float, maximize: bool) -> Block:
    inherited, end = block.template.inherited, block.template.inherited + block.template.width
    if isinstance(measure, CVaR):
        costs = [measure.weight * measure.level / (1 - measure.level), measure.weight]
        block = with_columns(block, ("risk.above", "risk.below"), costs, 0.0)
        row = risky.plus(end, -1.0).plus(end + 1, 1.0)
    else:
        # The column is d / sqrt(t / weight), so that its cost is the same however small t becomes.
        block = with_columns(block, ("risk.deviation",), [0.0], -math.inf, squared=True)
        row = risky.plus(end, -math.sqrt(scale / measure.weight))
    if isinstance(measure, MeanExcess):
        return with_row(block, "risk", row, -math.inf, -measure.target if maximize else measure.target)
    row = row._replace(positions=row.positions + (row.positions >= inherited))
    return with_row(inheriting(block), "risk", row.plus(inherited, -1.0), 0.0, 0.0)


def _with_tangents(share: Share, block: Block, measure: Measure, anchors: Sequence[Floats]) -> Block:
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
    grown = block.mapped(lambda numbers, slots: numbers * factors[slots])
    grown = with_columns(grown, ("risk.square",), [moved], 0.0)
    for number, anchor in enumerate(anchors):
        responses = Completion(share, Decisions.at_root(share, anchor)).complete(block).values
        responses = np.nan_to_num(responses)  # a plane at any point is valid
        points = np.hstack([np.tile(anchor, (count, 1)), responses])
        slopes = np.asarray((entries * points[:, columns]) @ adder)
        plane = Linear(positions, slopes, -(slopes * points[:, positions]).sum(axis=1) / 2)
        row = plane.plus(template.inherited + template.width, -1.0)
        grown = with_row(grown, f"risk.tangent[{number}]", row, -math.inf, 0.0)
    return grown
