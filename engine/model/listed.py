"""Scenario problems whose scenarios are listed already: as arrays, or as those of a problem to change or sample."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..parallel.communicator import Communicator
from .problem import ScenarioProblem
from .share import Share
from .tree import Tree


class ArrayProblem(ScenarioProblem):
    """A problem whose every scenario each rank has at hand, in ``whole``."""

    def __init__(self, whole: Share, name: str = "problem") -> None:
        self.whole, self.name = whole, name

    @property
    def scenario_count(self) -> int:
        return self.whole.tree.scenario_count

    def build(self, scenarios: Ints, comm: Communicator) -> Share:
        return self.whole if len(scenarios) == self.scenario_count else self.whole.take(scenarios)

    def drawn(self, size: int, seed: int) -> ScenarioProblem:
        return ListedSample(self)


class Derived(ScenarioProblem):
    """``change`` applied to each share of ``source``, which is built only once however many are derived from it."""

    def __init__(self, source: ScenarioProblem, change: Callable[[Share], Share]) -> None:
        self._change, self.name, self.sampled = change, source.name, source.sampled
        self.volatile = source.volatile
        #: Result files give each scenario the cost that it has in this problem.
        self.priced = source

    @property
    def scenario_count(self) -> int | None:
        return self.priced.scenario_count

    def load(self, comm: Communicator) -> Share:
        self.priced.load(comm)  # a sample knows its count only once it is loaded
        return super().load(comm)

    def build(self, scenarios: Ints, comm: Communicator) -> Share:
        share = self.priced.load(comm)
        if comm.any(not np.array_equal(share.scenarios, scenarios)):
            share = self.priced.build(scenarios, comm)
        return self._change(share)

    def rebuild(self, scenarios: Ints) -> Share:
        return self._change(self.priced.fetch(scenarios))

    def drawn(self, size: int, seed: int) -> ScenarioProblem:
        sample = copy(self)
        sample.priced = self.priced.sample(size, seed)
        return sample

    def prepare(self, model: Any, scenario: str) -> None:
        self.priced.prepare(model, scenario)


class ListedSample(ScenarioProblem):
    """A sample of a problem that can be loaded whole. A scenario drawn twice is kept once, at twice the weight."""

    sampled: tuple[int, int]
    population: ScenarioProblem
    #: Once loaded: the population's tree, the scenarios drawn from it, their tree, and the old number of each node.
    _whole: Tree | None = None
    _drawn: Ints
    _tree: Tree
    _nodes: Ints

    def __init__(self, population: ScenarioProblem) -> None:
        self.name, self.volatile = population.name, population.volatile

    @property
    def scenario_count(self) -> int:
        """The number of distinct scenarios once loaded; until then, the most there can be."""
        return self.sampled[0] if self._whole is None else len(self._drawn)

    def load(self, comm: Communicator) -> Share:
        if (tree := self.population.load(comm).tree) is not self._whole:
            self._drawn, weights = draw(tree.probability[tree.leaves], *self.sampled)
            self._whole, (self._tree, self._nodes) = tree, subtree(tree, self._drawn, weights)
        return super().load(comm)

    def build(self, scenarios: Ints, comm: Communicator) -> Share:
        owner = np.zeros(self.population.listable_count(), dtype=np.int64)
        owner[self._drawn] = comm.sum(np.isin(np.arange(len(self._drawn)), scenarios) * comm.rank)
        share = self.population.load(comm)
        share = share.take(np.intersect1d(share.scenarios, self._drawn)).redistribute(owner, comm)
        return renumbered(share, self._tree, self._nodes, scenarios)

    def rebuild(self, scenarios: Ints) -> Share:
        return renumbered(self.population.fetch(self._drawn[scenarios]), self._tree, self._nodes, scenarios)

    def drawn(self, size: int, seed: int) -> ScenarioProblem:
        return ListedSample(self)

    def prepare(self, model: Any, scenario: str) -> None:
        self.population.prepare(model, scenario)


def draw(probabilities: Floats, size: int, seed: int) -> tuple[Ints, Floats]:
    """The distinct scenarios among ``size`` draws, and the fraction of the draws that each got."""
    counts = np.random.default_rng(seed).multinomial(size, probabilities / probabilities.sum())
    return np.flatnonzero(counts), counts[counts > 0] / size


def subtree(tree: Tree, scenarios: Ints, probabilities: Floats) -> tuple[Tree, Ints]:
    """The tree of some scenarios with new probabilities, and the old number of each of its nodes."""
    kept = tree.nodes_of(scenarios)
    weights = tree.weights(scenarios, probabilities)[kept]
    parent = np.where(kept > 0, np.searchsorted(kept, tree.parent[kept]), -1)
    names = [tree.scenario_name(scenario) for scenario in scenarios.tolist()]
    return Tree(parent, weights, np.searchsorted(kept, tree.leaves[scenarios]), names), kept


def renumbered(share: Share, tree: Tree, nodes: Ints, scenarios: Ints) -> Share:
    """A share's nodes as those of ``scenarios`` in the ``tree`` that ``subtree`` gave with these old numbers."""
    blocks = tuple(replace(block, nodes=np.searchsorted(nodes, block.nodes)) for block in share.blocks)
    return Share(tree, blocks, scenarios, share.maximize)
