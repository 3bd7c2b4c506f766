"""A problem that is a template for each stage and a distribution of the numbers that fill them."""

from copy import copy
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...model import MAX_SCENARIOS, Block, Floats, Ints, ScenarioProblem, Share, maximizing
from ...model.distribution import Distribution
from ...parallel.communicator import Communicator
from ..curvature import check_curvature, coupled_sets
from .entries import MAX_CELLS
from .mps import Kind, Numbers, Smps, key, template_of, unkey

MAX_NODES = 2 * MAX_SCENARIOS


class SmpsProblem(ScenarioProblem):
    """Samples share the stages and the distribution, so each costs only its own tables."""

    def __init__(self, name: str, core: Smps) -> None:
        numbers, root = core.numbers, np.zeros(1, dtype=np.int64)
        sparse = np.isin(unkey(numbers.keys)[0], (Kind.MATRIX, Kind.HESSIAN))
        needed = ~sparse | (numbers.values != 0) | (numbers.entries >= 0)
        self.name, self.core = name, replace(core, numbers=numbers[needed])
        self._stages = _stages(self.core)
        for stage in self._stages:
            check_curvature(Block.of(stage.template, root), bool(core.maximize), lambda _: f"{name}: ")

    @property
    def distribution(self) -> Distribution:
        return self.core.distribution

    @property
    def scenario_count(self) -> int | None:
        sizes = self.distribution.level_sizes
        return None if sizes is None else sizes[-1]

    def build(self, scenarios: Ints, comm: Communicator) -> Share:
        self.listable_count()
        sizes = self.distribution.level_sizes or []
        cells = sum(size * len(stage.slots) for size, stage in zip(sizes, self._stages, strict=True))
        remedy = "a smaller sample" if self.sampled else "a sample (--sample 1000, or problem.sample(1000) in Python)"
        if sum(sizes) > MAX_NODES:
            raise InputError(
                f"{self.name} has {sum(sizes):,} nodes; at most {MAX_NODES:,} can be listed. Solve {remedy}."
            )
        if cells > MAX_CELLS * comm.size:
            raise InputError(
                f"{self.name} has {cells:,} random numbers in its {sizes[-1]:,} scenarios; a rank holds at most "
                f"{MAX_CELLS:,}. Solve {remedy}, or use at least {-(-cells // MAX_CELLS):,} ranks."
            )
        return self.rebuild(scenarios)

    def rebuild(self, scenarios: Ints) -> Share:
        self.listable_count()
        tree, blocks, maximize = self.distribution.tree, [], bool(self.core.maximize)
        # Climbing from the leaves, each node keeps one of the scenarios that pass through it.
        nodes, through = tree.leaves[scenarios], scenarios
        for stage in self._stages[:0:-1] if len(scenarios) else ():
            if (nodes[1:] <= nodes[:-1]).any():
                nodes, first = np.unique(nodes, return_index=True)
                through = through[first]
            blocks.append(stage.block(nodes, through, self.distribution))
            if len(blocks[-1].varying(stage.template.layout.hessian)[0]):
                check_curvature(blocks[-1], maximize, lambda node: f"{self.name}, {tree.describe(node)}: ")
            nodes = tree.parent[nodes]
        root = np.zeros(1, dtype=np.int64)
        share = Share(tree, (self._stages[0].block(root, root, self.distribution), *blocks[::-1]), np.sort(scenarios))
        return maximizing(share) if maximize else share

    def drawn(self, size: int, seed: int) -> ScenarioProblem:
        sample = copy(self)
        sample.core = replace(self.core, distribution=self.distribution.sample(size, seed))
        return sample


class _Stage:
    """A template, and the ``slots`` in it that the distribution fills."""

    def __init__(self, core: Smps, numbers: Numbers, inherited: int, visible: int) -> None:
        rhs, ranges = numbers.part(Kind.RHS), numbers.part(Kind.RANGE)
        rows, columns = unkey(rhs.keys)[1], unkey(numbers.part(Kind.COST).keys)[2]
        names = [core.column_names[column] for column in columns], [core.row_names[row] for row in rows]
        template = template_of(numbers, *names, core.integer[columns], inherited)
        at, senses, values, entries = template.layout, core.senses[rows], numbers.values.copy(), numbers.entries.copy()
        values[at.row_lower], values[at.row_upper] = _row_bounds(senses, rhs.values, ranges.values)
        values[at.offset] *= -1
        self.template = replace(template, numbers=values + 0.0, hidden=int((columns >= visible).sum()))

        # A row's near bound is its right-hand side. Its far one moves too if it is an equation or has a range.
        has_range = (ranges.entries >= 0) | ((ranges.values != 0) & (np.isfinite(ranges.values) | (senses == 0)))
        far = np.where(has_range | (ranges.values == 0), np.maximum(rhs.entries, ranges.entries), -1)
        entries[at.row_lower], entries[at.row_upper] = (np.where(senses == near, rhs.entries, far) for near in (1, -1))
        self.slots = np.flatnonzero(entries >= 0)
        self._entries = entries[self.slots]
        # The bounds of a row with a range depend on two numbers, so they are worked out for each node.
        self._ranged = np.isin(self.slots, at.row_lower.start + np.flatnonzero(np.tile(has_range, 2)))
        ranged = (self.slots[self._ranged] - at.row_lower.start) % max(1, len(rows))
        self._senses = senses[ranged]
        self._inputs = numbers[np.append(at.row_lower.start + ranged, at.row_upper.start + ranged)]

    def block(self, nodes: Ints, scenarios: Ints, distribution: Distribution) -> Block:
        """The block of ``nodes``, given a scenario that passes through each."""
        table, at = distribution.values(scenarios, self._entries), self.template.layout
        if self._ranged.any():
            inputs, random = np.tile(self._inputs.values, (len(nodes), 1)), self._inputs.entries >= 0
            inputs[:, random] = distribution.values(scenarios, self._inputs.entries[random])
            lower, upper = _row_bounds(self._senses, *np.hsplit(inputs, 2))
            table[:, self._ranged] = np.where(self.slots[self._ranged] >= at.row_upper.start, upper, lower)
        table[:, self.slots == at.offset.start] *= -1
        return Block(self.template, nodes, self.slots, table)


def _stages(core: Smps) -> list[_Stage]:
    visible, core = len(core.column_names), _with_copies(core)
    stages, count = core.stages.copy(), len(core.periods)
    if core.numbers.entries[-1] < 0:  # a constant that is not random belongs to the first stage
        stages[-1] = 0
    kinds, rows, columns = unkey(core.numbers.keys)
    in_path = np.argsort(np.argsort(core.column_stage, kind="stable"))
    numbers = replace(core.numbers, keys=key(kinds, rows, np.where(kinds == Kind.MATRIX, in_path[columns], columns)))
    parts = np.split(np.argsort(stages, kind="stable"), np.bincount(stages, minlength=count).cumsum()[:-1])
    inherited = np.searchsorted(np.sort(core.column_stage), np.arange(count)).tolist()
    no_constant = Numbers.of(key(Kind.OBJECTIVE_RHS, 0, 0), 0.0)
    return [
        _Stage(core, Numbers.joined(numbers[part], no_constant), width, visible)
        for part, width in zip(parts, inherited, strict=True)
    ]


def _with_copies(core: Smps) -> Smps:
    """The same problem with both triangles of its Hessian, and with no quadratic cost that joins two stages.

    A node's Hessian covers its own columns only, and must be convex by itself. So a set of columns that the costs
    couple moves whole to the last stage that it touches, where a hidden copy stands for each earlier column.
    """
    if not core.quadratic:
        return core
    hessian, stages, width = core.numbers.part(Kind.HESSIAN), core.column_stage, len(core.column_names)
    _, first, second = unkey(hessian.keys)
    labels, last = coupled_sets(first, second, width), np.zeros(width, dtype=np.int64)
    np.maximum.at(last, labels, stages)
    copied, standing = np.flatnonzero(last[labels] > stages), np.arange(width)
    standing[copied] = copies = width + np.arange(len(copied))
    ties, homes = len(core.row_names) + np.arange(len(copied)), last[labels[copied]]
    numbers = Numbers.joined(
        core.numbers[unkey(core.numbers.keys)[0] != Kind.HESSIAN],
        replace(hessian, keys=key(Kind.HESSIAN, standing[first], standing[second])),
        replace(hessian, keys=key(Kind.HESSIAN, standing[second], standing[first])),
        Numbers.of(key(Kind.COST, 0, copies), 0.0),
        Numbers.of(key(Kind.LOWER, 0, copies), -np.inf),
        Numbers.of(key(Kind.UPPER, 0, copies), np.inf),
        *(Numbers.of(key(kind, ties, 0), 0.0) for kind in (Kind.RHS, Kind.RANGE)),
        Numbers.of(key(Kind.MATRIX, ties, copied), -1.0),
        Numbers.of(key(Kind.MATRIX, ties, copies), 1.0),
    )
    names = [f"copy of {core.column_names[column]}" for column in copied.tolist()]
    return replace(
        core,
        row_names=core.row_names + names,
        column_names=core.column_names + names,
        senses=np.append(core.senses, 0 * ties),
        integer=np.pad(core.integer, (0, len(copies))),
        numbers=numbers,
        row_stage=np.append(core.row_stage, homes),
        column_stage=np.append(stages, homes),
    )


def _row_bounds(senses: Ints, rhs: Floats, ranges: Floats) -> tuple[Floats, Floats]:
    """The lower and upper bounds of rows. The range of a row without one is 0 if it is an equation, else infinite.

    An inequality with an infinite right-hand side is free, whatever its range.
    """
    step = np.where(senses == 0, ranges, np.copysign(ranges, senses))
    other = np.where(np.isinf(rhs), -rhs, np.where(np.isinf(step), 0.0, rhs) + step)
    return np.minimum(rhs, other), np.maximum(rhs, other)
