"""A tree of the values that random variables take, stage by stage. It knows no model.

Its file is one JSON object, with a line for each node:

    {"format": "hedgerow-scenario-tree", "version": 1, "variables": ["demand"], "nodes": [
    {"parent": null, "probability": 1.0, "values": []},
    {"parent": 0, "probability": 0.5, "values": [4500.0]}, ...]}

A node comes after its parent, and its probability is that of reaching it from the root.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...engine.errors import InputError, whole_number
from ...engine.io.table import read_table
from ...engine.io.text import read_json, write_texts
from ...engine.model import Floats, Ints, Tree
from ...engine.model.probabilities import checked, for_scenarios
from . import clustering

Grid: TypeAlias = ArrayLike | str | PathLike[str]
#: A grid of paths by stages for each variable. A single grid is the variable ``value``.
Paths: TypeAlias = Mapping[str, Grid] | Grid

#: Distances among larger numbers overflow, and no solver takes them.
LARGEST = 1e100
#: Columns of a table that name the paths.
LABELS = ("scenario", "path")
FORMAT, VERSION = "hedgerow-scenario-tree", 1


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
        variables, data = _read_paths(paths)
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
        variables, data = _read_paths(paths)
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
        remedy = "Give a file that ScenarioTree.save wrote."
        content = read_json(Path(path), FORMAT, VERSION, "a scenario tree", remedy)
        names, nodes = content.get("variables", ()), content.get("nodes")
        listed = isinstance(names, list) and all(isinstance(name, str) for name in names)
        if not (listed and 0 < len(names) == len(set(names))):
            raise InputError(f"{path}: 'variables' must be a list of different names.")
        if not isinstance(nodes, list) or len(nodes) < 2:
            raise InputError(f"{path}: 'nodes' must list the root and at least one more node.")
        for position, node in enumerate(nodes):
            if fault := _fault(node, position, len(names)):
                raise InputError(f"{path}, node {position}: {fault}.")
        parent = np.array([-1] + [node["parent"] for node in nodes[1:]])
        probability = np.array([node["probability"] for node in nodes], dtype=np.float64)
        _check_shape(parent, probability, str(path))
        values = np.array([node["values"] for node in nodes[1:]], dtype=np.float64)
        return cls(parent, probability, values, tuple(names))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the tree as JSON, with every digit."""
        parents: list[int | None] = [None, *self.parent[1:].tolist()]
        rows: list[list[float]] = [[], *self.values.tolist()]
        nodes = zip(parents, self.probability.tolist(), rows, strict=True)
        lines = (json.dumps({"parent": above, "probability": weight, "values": row}) for above, weight, row in nodes)
        head = json.dumps({"format": FORMAT, "version": VERSION, "variables": self.variables})
        write_texts({Path(path): (head[:-1], ', "nodes": [\n', ",\n".join(lines), "\n]}\n")})

    def reduce(self, count: int, *, seed: int = 0) -> Self:
        """The tree of at most ``count`` of the scenarios, chosen and weighted to stay close to this distribution."""
        if whole_number(count, "The number of scenarios to keep", 1, clustering.MAX_CANDIDATES) >= len(self):
            return self
        paths = self.values[self._paths - 1]
        points = clustering.standardized(paths).reshape(len(paths), -1)
        kept, weights = clustering.reduce(points, self.probability[self._paths[:, -1]], count, _generator(seed))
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


def _read_paths(paths: Paths) -> tuple[tuple[str, ...], Floats]:
    """The names of the variables, and their values by path, stage and variable."""
    named = dict(paths) if isinstance(paths, Mapping) else {"value": paths}
    if not named:
        raise InputError("The paths have no variables. Give, for example, {'demand': array}.")
    grids = {str(name): _grid(source, str(name)) for name, source in named.items()}
    if len({grid.shape for grid in grids.values()}) > 1:
        shapes = ", ".join(f"{name} has {len(grid):,} paths of {grid.shape[1]} stages" for name, grid in grids.items())
        raise InputError(f"All variables need the same paths and stages, but {shapes}.")
    return tuple(grids), np.stack(list(grids.values()), axis=2)


def _grid(source: Grid, name: str) -> Floats:
    if isinstance(source, str | PathLike):
        table = read_table(source)
        if table.find("probability") is not None:
            raise InputError(
                f"{table.name} has a column of probabilities, but a table of paths has only a column for each stage. "
                "Remove it, and give the probabilities to ScenarioTree.from_scenarios."
            )
        labels = {table.find(column) for column in LABELS}
        source = table.numbers([column for column in table.data_columns if column not in labels])
    try:
        grid = np.asarray(source, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"The paths of {name} must be numbers, with the same number of stages in each.") from None
    if grid.ndim not in (1, 2) or not grid.size:
        raise InputError(
            f"The paths of {name} have the shape {grid.shape}. Give a row for each path and a column for each stage; "
            "for several variables, give such an array for each, as in {'demand': ..., 'price': ...}."
        )
    grid = grid.reshape(len(grid), -1)
    if len(bad := np.argwhere(~(np.abs(grid) <= LARGEST))):
        path, stage = bad[0]
        raise InputError(
            f"Path {path + 1} of {name} is {grid[path, stage]} at stage {stage + 1} (unusable values in all: "
            f"{len(bad):,}). Fill in the value, or leave out the path."
        )
    return grid


def _fault(node: Any, position: int, width: int) -> str:
    if not isinstance(node, dict) or not _is_number(node.get("probability")) or node["probability"] < 0:
        return "it needs a 'probability' from 0 to 1"
    parent, values = node.get("parent"), node.get("values")
    if position == 0:
        return "" if parent is None else "the first node is the root, whose 'parent' is null"
    if type(parent) is not int or not 0 <= parent < position:
        return f"its 'parent' must be the number of an earlier node, not {parent!r}"
    if not (isinstance(values, list) and len(values) == width and all(map(_is_number, values))):
        return f"its 'values' must list a finite number for each of the {width} variables, not {values!r}"
    return ""


def _is_number(item: Any) -> bool:
    return type(item) in (int, float) and abs(item) <= LARGEST


def _check_shape(parent: Ints, probability: Floats, place: str) -> None:
    inner = np.isin(np.arange(len(parent)), parent)
    leaves = np.flatnonzero(~inner)
    depth = Tree(parent, probability, leaves).stage[leaves]
    if depth.min() < depth.max():
        raise InputError(f"{place}, node {leaves[depth.argmin()]}: it ends before the last stage. Give it a child.")
    below = np.bincount(parent[1:], probability[1:], minlength=len(parent))
    for node in np.flatnonzero(inner & (np.abs(below - probability) > 1e-4))[:1]:
        raise InputError(
            f"{place}, node {node}: its probability is {probability[node]:.9g}, but its children's sum to "
            f"{below[node]:.9g}. Give each node the probability of reaching it from the root."
        )
    checked(probability[leaves], place)
