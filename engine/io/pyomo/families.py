"""Scenarios whose models have the same names, brought to one pattern of coefficients.

Pyomo drops a coefficient that is zero, so like scenarios may compile to unlike patterns. Methods are fastest on few
templates, so a family takes the union of its scenarios' patterns, over all ranks.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Ints
from ...model.block import Block, Template
from ...parallel.communicator import Communicator
from ..curvature import coupled_sets
from .names import Names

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
    """The template's numbers are zero, but for a cost of 1 on each column that has a cost in some scenario.

    A model is placed on the tree in *pieces*: its rows, each column's cost, each coupled set of quadratic terms, and
    the constant, numbered in that order.
    """

    template: Template
    shared: tuple[Names, ...]
    maximize: bool
    scenarios: Ints
    most_entries: int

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
        mine, theirs = self.template, block.template
        source = np.full(len(mine.numbers), -1)
        source[: mine.layout.matrix.start] = np.arange(mine.layout.matrix.start)
        source[-1] = len(theirs.numbers) - 1
        for part, wide, narrow in zip(("matrix", "hessian"), _pattern(mine), _pattern(theirs), strict=True):
            found = getattr(mine.layout, part).start + np.searchsorted(wide, narrow)
            source[found] = getattr(theirs.layout, part).start + np.arange(len(narrow))
        return gathered(block, mine, source)


def gathered(block: Block, template: Template, source: Ints) -> Block:
    """The block on another template, whose slot ``i`` is its slot ``source[i]``, or the template's if that is -1."""
    numbers = np.where(source >= 0, block.template.numbers[source], template.numbers)
    column = np.full(len(block.template.numbers) + 1, -1)
    column[block.slots] = np.arange(len(block.slots))
    slots = np.flatnonzero(column[source] >= 0)
    return Block(
        replace(template, numbers=numbers), block.nodes, slots, block.table.take(column[source[slots]], axis=1)
    )


def survey(batches: Sequence[Batch], comm: Communicator) -> list[Family]:
    """Collectively, the families of all ranks' scenarios, in the order of their first scenarios."""
    mine = [_family(batch) for batch in batches]

    def everywhere(key: Callable[[Family], Hashable]) -> list[Family]:
        return _united([family for part in comm.collect(_united(mine, key)) for family in part], key)

    families = everywhere(_names)
    if wasteful := {_names(f) for f in families if _entries(f.template) > MAX_PADDING * f.most_entries + 1000}:
        families = everywhere(
            lambda f: (_names(f), *(keys.tobytes() for keys in _pattern(f.template) if _names(f) in wasteful))
        )
    return sorted(families, key=lambda family: int(family.scenarios.min()))


def _family(batch: Batch) -> Family:
    block, template = batch.block, batch.block.template
    numbers = np.zeros(len(template.numbers))
    numbers[: template.width] = template.numbers[: template.width] != 0
    columns, costs = block.varying(template.layout.cost)
    numbers[columns] = costs.any(axis=0)
    return Family(replace(template, numbers=numbers), batch.shared, batch.maximize, block.nodes, _entries(template))


def _names(family: Family) -> Hashable:
    template = family.template
    return template.columns, template.rows, template.integer.tobytes(), family.shared, family.maximize


def _entries(template: Template) -> int:
    return len(template.entry_rows) + len(template.hessian_rows)


def _pattern(template: Template) -> tuple[Ints, Ints]:
    """The matrix's and the Hessian's entries, each as one increasing number."""
    return (
        template.entry_rows * template.width + template.entry_columns,
        template.hessian_rows * template.width + template.hessian_columns,
    )


def _united(families: Sequence[Family], key: Callable[[Family], Hashable]) -> list[Family]:
    groups: dict[Hashable, list[Family]] = {}
    for family in families:
        groups.setdefault(key(family), []).append(family)
    return [group[0] if len(group) == 1 else _union(group) for group in groups.values()]


def _union(group: Sequence[Family]) -> Family:
    first = group[0].template
    patterns = zip(*(_pattern(family.template) for family in group), strict=True)
    matrix, hessian = (np.divmod(np.unique(np.concatenate(keys)), max(first.width, 1)) for keys in patterns)
    numbers = np.zeros(first.layout.matrix.start + len(matrix[0]) + len(hessian[0]) + 1)
    numbers[: first.width] = np.any([family.template.numbers[: first.width] for family in group], axis=0)
    return replace(
        group[0],
        template=Template(first.columns, first.rows, first.integer, 0, *matrix, *hessian, numbers),
        scenarios=np.concatenate([family.scenarios for family in group]),
        most_entries=max(family.most_entries for family in group),
    )
