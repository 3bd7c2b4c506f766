"""A tree of the values that random variables take, stage by stage. It knows no model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from os import PathLike
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...engine.arrays import Floats, Ints
from ...engine.checks import whole_number
from ...engine.errors import InputError
from ...engine.model.probabilities import for_scenarios
from ...engine.model.tree import Tree
from . import clustering, files, reduction
from .paths import Paths, read_paths


@dataclass(frozen=True)
class Scenario:
    """One path through a tree. ``scenario["demand"][t]`` and ``nodes[t]`` are for the t-th branching, from 0."""

    name: str
    probability: float
    nodes: tuple[int, ...]
    values: Mapping[str, tuple[float, ...]]

    def __getitem__(self, variable: str) -> tuple[float, ...]:
        if variable not in self.values:
            raise InputError(f"The tree has no variable {variable!r}. Its variables are {', '.join(self.values)}.")
        return self.values[variable]

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioTree:
    """Make one with ``from_paths``, ``from_scenarios`` or ``load``.

    Node 0 is the root, where nothing has been seen yet. Node ``n`` follows ``parent[n]``, is reached with
    ``probability[n]``, and has a value of each of the ``variables`` in ``values[n - 1]``. All leaves are equally deep.
    """

    parent: Ints
    probability: Floats
    values: Floats
    variables: tuple[str, ...]

    @classmethod
    def from_paths(cls, paths: Paths, branching: Sequence[int], *, seed: int = 0) -> Self:
        """Cluster equally likely paths, stage by stage, into ``branching[t]`` branches a node.

        ``paths`` maps each variable to an array or a table file, with a row for each path and a column for each
        stage. A node whose paths take fewer different values than its branching factor gets that many branches.
        """
        variables, data = read_paths(paths)
        count, stages, _ = data.shape
        factors = list(branching) if isinstance(branching, Sequence | np.ndarray) else []
        if not factors or not all(isinstance(factor, Integral) and factor >= 1 for factor in factors):
            raise InputError(f"The branching must list a whole number of at least 1 for each stage, not {branching!r}.")
        factors = [int(factor) for factor in factors]
        if len(factors) != stages:
            raise InputError(
                f"The paths have {stages} stages, but the branching has {len(factors)}. Give one for each."
            )
        if count < math.prod(factors):
            raise InputError(
                f"Too few paths: the branching {factors} makes {math.prod(factors):,} scenarios, and there are only "
                f"{count:,} paths. Give more paths, ideally ten or more for each scenario, or branch less."
            )
        if max(factors) > clustering.MAX_BRANCHES:
            raise InputError(
                f"A node can have at most {clustering.MAX_BRANCHES:,} branches, not {max(factors):,}. "
                "Branch less, or keep the paths as they are with ScenarioTree.from_scenarios."
            )
        return cls(*clustering.grow(data, factors, _generator(seed)), variables)

    @classmethod
    def from_scenarios(cls, paths: Paths, probabilities: ArrayLike | None = None) -> Self:
        """The tree of exactly these paths, equally likely by default. Paths share nodes for as long as they agree."""
        variables, data = read_paths(paths)
        return cls._merged(data, for_scenarios(probabilities, len(data), "The scenarios"), variables)

    @classmethod
    def _merged(cls, paths: Floats, weights: Floats, variables: tuple[str, ...]) -> Self:
        parent, probability, values = [np.array([-1])], [np.array([weights.sum()])], []
        nodes, count = np.zeros(len(paths), dtype=np.int64), 1
        for stage in range(paths.shape[1]):
            history = np.column_stack([nodes, paths[:, stage]])
            _, first, kind = np.unique(history, axis=0, return_index=True, return_inverse=True)
            order = np.argsort(first)  # scenarios keep the order in which they were given
            first, kind = first[order], np.argsort(order)[kind.ravel()]
            parent.append(nodes[first])
            probability.append(np.bincount(kind, weights).astype(np.float64))
            values.append(paths[first, stage])
            nodes, count = count + kind, count + len(first)
        return cls(np.concatenate(parent), np.concatenate(probability), np.concatenate(values), variables)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """The tree that ``save`` wrote."""
        return cls(*files.read(path))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the tree as JSON, with every digit."""
        files.write(path, self.parent, self.probability, self.values, self.variables)

    def reduce(self, count: int, *, seed: int = 0) -> Self:
        """The tree of at most ``count`` of the scenarios, chosen and weighted to stay close to this distribution."""
        if whole_number(count, "The number of scenarios to keep", 1, reduction.MAX_CANDIDATES) >= len(self):
            return self
        paths = self.values[self._paths - 1]
        points = clustering.standardized(paths).reshape(len(paths), -1)
        kept, weights = reduction.reduce(points, self.probability[self._paths[:, -1]], count, _generator(seed))
        return self._merged(paths[kept], weights, self.variables)

    @cached_property
    def _paths(self) -> Ints:
        """Each scenario's nodes, without the root."""
        leaves = np.setdiff1d(np.arange(len(self.parent)), self.parent)
        return Tree(self.parent, self.probability, leaves).paths(np.arange(len(leaves)))[:, 1:]

    @property
    def stages(self) -> int:
        """How many times the tree branches. A model on it has one stage more, the root's."""
        return int(self._paths.shape[1])

    @cached_property
    def scenarios(self) -> tuple[Scenario, ...]:
        return tuple(
            Scenario(
                f"scenario{position}",
                float(self.probability[nodes[-1]]),
                tuple(nodes.tolist()),
                dict(zip(self.variables, map(tuple, self.values[nodes - 1].T.tolist()), strict=True)),
            )
            for position, nodes in enumerate(self._paths)
        )

    def __len__(self) -> int:
        return len(self._paths)

    def __repr__(self) -> str:
        return (
            f"<ScenarioTree of {', '.join(self.variables)}: "
            f"{self.stages} stages, {len(self.parent):,} nodes, {len(self):,} scenarios>"
        )


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(whole_number(seed, "The seed"))
