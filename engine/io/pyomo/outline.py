"""What is known of scenarios without their models: names, probabilities and the nodes that they share."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints
from ...model.fingerprint import rounded
from ...model.listed import draw
from ...model.tree import Tree

Path = tuple[Hashable, ...]


@dataclass(frozen=True, eq=False)
class Outline:
    """A scenario's path labels its nodes between the root and its leaf. A label counts only below its parent."""

    probabilities: Floats
    names: Sequence[str] | None = None
    paths: Sequence[Path] | None = None

    def __len__(self) -> int:
        return len(self.probabilities)

    def sample(self, size: int, seed: int) -> tuple[Ints, "Outline"]:
        """The scenarios that are drawn, and their outline, in which they keep their names."""
        drawn, weights = draw(self.probabilities, size, seed)
        paths = None if self.paths is None else [self.paths[scenario] for scenario in drawn.tolist()]
        return drawn, Outline(weights, [self.tree.scenario_name(scenario) for scenario in drawn.tolist()], paths)

    def inputs(self) -> object:
        return rounded(self.probabilities), self.names, self.tree.parent

    @cached_property
    def tree(self) -> Tree:
        """Leaves are numbered last, in the order of their scenarios."""
        if self.paths is None:
            return Tree.fan(self.probabilities, self.names)
        parent, weight, above = [-1], [1.0], [0] * len(self)
        children: dict[tuple[int, Hashable], int] = {}
        for depth in range(max(map(len, self.paths))):
            for scenario, (path, probability) in enumerate(zip(self.paths, self.probabilities.tolist(), strict=True)):
                if depth < len(path):
                    node = children.setdefault((above[scenario], path[depth]), len(parent))
                    if node == len(parent):
                        parent.append(above[scenario])
                        weight.append(0.0)
                    weight[node] += probability
                    above[scenario] = node
        leaves = len(parent) + np.arange(len(self))
        return Tree(np.array(parent + above), np.append(weight, self.probabilities), leaves, self.names)
