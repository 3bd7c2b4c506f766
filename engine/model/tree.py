"""The shape of a scenario tree. Every rank holds all of it; only the nodes' numbers are spread."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, closest


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes are numbered from the root, 0, and each comes after its parent. Leaves may lie at any stage.

    ``probability`` is the weight of a node's cost in the objective. Probabilities are used as the user wrote them,
    so those of a node's children need not add up to its own, and some may be zero; a node of probability zero must
    still be feasible. Scenario ``s`` ends at node ``leaves[s]``; scenarios come in the user's order, not the tree's.
    """

    parent: Ints
    probability: Floats
    leaves: Ints
    names: Sequence[str] | None = None

    @classmethod
    def fan(cls, probabilities: Floats, names: Sequence[str] | None = None) -> Self:
        """The two-stage tree, in which scenario ``s`` is node ``s + 1``."""
        count = len(probabilities)
        parent = np.zeros(count + 1, dtype=np.int64)
        parent[0] = -1
        return cls(parent, np.concatenate(([1.0], probabilities)), np.arange(1, count + 1), names)

    @property
    def node_count(self) -> int:
        return len(self.parent)

    @property
    def scenario_count(self) -> int:
        return len(self.leaves)

    @cached_property
    def stage(self) -> Ints:
        """Each node's depth; the root's is 0."""
        depth = np.zeros(self.node_count, dtype=np.int64)
        above = self.parent
        while (inside := above >= 0).any():
            depth += inside
            above = np.where(inside, self.parent[above], -1)
        return depth

    @cached_property
    def stage_count(self) -> int:
        return int(self.stage.max()) + 1

    def paths(self, scenarios: Ints) -> Ints:
        """The node of each of these scenarios (rows) at each stage (columns); -1 after a scenario's end."""
        table = np.full((len(scenarios), self.stage_count), -1, dtype=np.int64)
        rows, nodes = np.arange(len(scenarios)), self.leaves[scenarios]
        while len(rows):
            table[rows, self.stage[nodes]] = nodes
            rows, nodes = rows[nodes > 0], self.parent[nodes[nodes > 0]]
        return table

    def weights(self, scenarios: Ints, chances: Floats) -> Floats:
        """For each node, the total of the ``chances`` of those of these scenarios that pass through it."""
        rows, stages = np.nonzero((paths := self.paths(scenarios)) >= 0)
        return np.bincount(paths[rows, stages], chances[rows], self.node_count).astype(np.float64)

    def nodes_of(self, scenarios: Ints) -> Ints:
        """The nodes that these scenarios pass through, in increasing order."""
        used = np.zeros(self.node_count + 1, dtype=bool)
        used[self.paths(scenarios)] = True
        return np.flatnonzero(used[:-1])

    @cached_property
    def first_scenario(self) -> Ints:
        """For each node, the first scenario that passes through it."""
        scenarios, first = np.arange(self.scenario_count), np.full(self.node_count + 1, self.scenario_count)
        np.minimum.at(first, self.paths(scenarios), scenarios[:, None])
        return first[:-1]

    def scenario_name(self, scenario: int) -> str:
        return f"scenario{scenario}" if self.names is None else self.names[scenario]

    def describe(self, node: int) -> str:
        """A node in words that a user can trace, for messages."""
        if node == 0:
            return "the first stage"
        name = f"scenario {self.scenario_name(first := int(self.first_scenario[node]))!r}"
        return name if self.leaves[first] == node else f"stage {self.stage[node] + 1} of {name}"

    def find(self, scenario: int | str) -> int:
        """The position of a scenario given by its name or its position."""
        if not isinstance(scenario, str):
            position = int(scenario)
        elif self.names is None:
            digits = scenario.removeprefix("scenario")
            position = int(digits) if digits.isdecimal() else -1
        else:
            position = self._positions.get(scenario, -1)
        if 0 <= position < self.scenario_count:
            return position
        close = closest(scenario, self.names or ()) or self.scenario_name(0)
        raise InputError(
            f"There is no scenario {scenario!r}. Give a name such as {close!r}, "
            f"or a position from 0 to {self.scenario_count - 1}."
        )

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names or ())}
