"""The values that a method found for the nodes of a tree."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints, offsets
from ..parallel.communicator import Communicator
from .block import Template
from .share import Share
from .tree import Tree


class NodeValues(NamedTuple):
    """A row of ``values`` for each of some nodes of one template. Helper columns follow the named ``columns``."""

    nodes: Ints
    columns: tuple[str, ...]
    values: Floats

    @classmethod
    def of(cls, template: Template, nodes: Ints, values: Floats) -> "NodeValues":
        return cls(nodes, template.visible, values.reshape(len(nodes), template.width))


@dataclass(frozen=True, eq=False)
class Decisions:
    """Values for every node that has children, the same on all ranks.

    Leaves may be left out, since a million of them would not fit; they are then solved again when asked for.
    """

    tree: Tree
    groups: tuple[NodeValues, ...]
    #: Turns a share into the one that the method saw, in which leaves are to be solved again.
    scale: Callable[[Share], Share] | None = None

    @classmethod
    def collected(cls, tree: Tree, groups: Iterable[NodeValues], comm: Communicator) -> Self:
        """Collectively put together what each rank knows. Ranks that give the same node must agree on it."""
        return cls(tree, tuple(group for part in comm.collect(list(groups)) for group in part))

    @classmethod
    def at_root(cls, share: Share, values: Floats) -> Self:
        return cls(share.tree, (NodeValues(np.zeros(1, dtype=np.int64), share.node(0)[0].visible, values[None]),))

    @cached_property
    def _places(self) -> Ints:
        places = np.full((self.tree.node_count, 2), -1, dtype=np.int64)
        for position, group in enumerate(self.groups):
            places[group.nodes, 0] = position
            places[group.nodes, 1] = np.arange(len(group.nodes))
        return places

    def has(self, nodes: Ints | int) -> Bools:
        return np.asarray(self._places[nodes, 0] >= 0)

    def table(self, nodes: Ints) -> Floats:
        """The values of nodes of one width, a row for each."""
        groups, rows = self._places[nodes].T
        if (groups == groups[0]).all():
            return np.asarray(self.groups[groups[0]].values.take(rows, axis=0))
        table = np.empty((len(nodes), self.groups[groups[0]].values.shape[1]))
        for group in np.flatnonzero(np.bincount(groups)).tolist():
            table[groups == group] = self.groups[group].values.take(rows[groups == group], axis=0)
        return table

    def paths(self, nodes: Ints) -> Floats:
        """The path vectors of nodes that have equally long ones, a row for each. That of "node" -1 is empty."""
        if nodes[0] < 0:
            return np.zeros((len(nodes), 0))
        groups, rows = self._places[nodes].T
        order, parts = np.argsort(groups, kind="stable"), []
        for which in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            parents, places = np.unique(self.tree.parent[nodes[which]], return_inverse=True)
            parts.append(np.hstack((self.paths(parents)[places], self.groups[groups[which[0]]].values[rows[which]])))
        return parts[0] if len(parts) == 1 else np.vstack(parts)[np.argsort(order)]

    def above_leaves(self) -> Self:
        """Without the leaves' values, so that they are solved again, each as exactly as its own cost calls for."""
        inner = [(group, np.isin(group.nodes, self.tree.parent) | (group.nodes == 0)) for group in self.groups]
        return replace(self, groups=tuple(NodeValues(g.nodes[kept], g.columns, g.values[kept]) for g, kept in inner))

    def values(self, node: int) -> Floats:
        """All of a node's columns, helpers included."""
        if not self.has(node):
            raise KeyError(f"node {node} has no values")
        group, row = self._places[node]
        values: Floats = self.groups[group].values[row]
        return values

    def named(self, node: int) -> dict[str, float]:
        """A node's values under the model's own names."""
        values = (self.values(node) + 0.0).tolist()
        return dict(zip(self.groups[self._places[node, 0]].columns, values, strict=False))

    def save(self) -> dict[str, NDArray[Any]]:
        """Flat arrays for a checkpoint."""
        parts = [(g.nodes, np.full(len(g.nodes), g.values.shape[1]), g.values.ravel()) for g in self.groups]
        nothing = np.zeros(0, dtype=np.int64)
        nodes, widths, values = map(np.concatenate, zip((nothing, nothing, np.zeros(0)), *parts, strict=True))
        return {"nodes": nodes, "widths": widths, "values": values}


def saved_values(state: Mapping[str, NDArray[Any]], share: Share) -> list[NodeValues]:
    """From what ``Decisions.save`` gave, the values of the nodes that ``share`` holds."""
    starts = np.full(share.tree.node_count, -1)
    starts[state["nodes"]] = offsets(state["widths"])[:-1]
    groups = []
    for block in share.blocks:
        if len(nodes := block.nodes[starts[block.nodes] >= 0]):
            values = state["values"][starts[nodes, None] + np.arange(block.template.width)]
            groups.append(NodeValues.of(block.template, nodes, values))
    return groups
