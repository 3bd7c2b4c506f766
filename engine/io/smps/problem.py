"""A problem that is a template for each stage and a distribution of the numbers that fill them."""

from copy import copy
from dataclasses import replace

import numpy as np

from ...arrays import Ints
from ...errors import InputError
from ...model.block import Block
from ...model.distribution import Distribution
from ...model.problem import MAX_SCENARIOS, ScenarioProblem
from ...model.sense import maximizing
from ...model.share import Share
from ...parallel.communicator import Communicator
from ..curvature import check_curvature
from .mps import Mps
from .periods import Periods
from .records import MAX_CELLS
from .stages import staged, with_base
from .stoch import Randomness

MAX_NODES = 2 * MAX_SCENARIOS


class SmpsProblem(ScenarioProblem):
    """Samples share the stages and the distribution, so each costs only its own tables."""

    def __init__(self, name: str, core: Mps, periods: Periods, randomness: Randomness) -> None:
        self.name, self.core, self.periods, self.randomness = name, with_base(core, randomness), periods, randomness
        self._stages, root = staged(self.core, periods, randomness), np.zeros(1, dtype=np.int64)
        for stage in self._stages:
            check_curvature(Block.of(stage.template, root), bool(core.maximize), lambda _: f"{name}: ")

    @property
    def distribution(self) -> Distribution:
        return self.randomness.distribution

    @property
    def scenario_count(self) -> int | None:
        sizes = self.distribution.level_sizes
        return None if sizes is None else sizes[-1]

    def build(self, scenarios: Ints, comm: Communicator) -> Share:
        self._check_size(comm.size)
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

    def _check_size(self, ranks: int) -> None:
        self.listable_count()
        sizes = self.distribution.level_sizes or []
        cells = sum(size * len(stage.slots) for size, stage in zip(sizes, self._stages, strict=True))
        remedy = "a smaller sample" if self.sampled else "a sample (--sample 1000, or problem.sample(1000) in Python)"
        if sum(sizes) > MAX_NODES:
            raise InputError(
                f"{self.name} has {sum(sizes):,} nodes; at most {MAX_NODES:,} can be listed. Solve {remedy}."
            )
        if cells > MAX_CELLS * ranks:
            raise InputError(
                f"{self.name} has {cells:,} random numbers in its {sizes[-1]:,} scenarios; a rank holds at most "
                f"{MAX_CELLS:,}. Solve {remedy}, or use at least {-(-cells // MAX_CELLS):,} ranks."
            )

    def drawn(self, size: int, seed: int) -> ScenarioProblem:
        sample = copy(self)
        sample.randomness = replace(self.randomness, distribution=self.distribution.sample(size, seed))
        return sample
