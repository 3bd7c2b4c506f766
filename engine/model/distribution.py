"""Joint distributions of a problem's random numbers, which are known here only by position, as *entries*.

Independent factors stay apart until they are listed or sampled. Even then only the tree's shape is made for all
scenarios; values are computed for the scenarios that are asked for.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from operator import mul

import numpy as np

from ..arrays import Floats, Ints, offsets
from ..parallel.clock import check_time
from .listed import draw, subtree
from .tree import Tree


@dataclass(frozen=True, eq=False)
class Discrete:
    """With ``probabilities[k]``, the ``entries`` take the values ``table[k]``. Known from ``stage`` on."""

    stage: int
    entries: Ints
    table: Floats
    probabilities: Floats

    def quantile(self, levels: Floats) -> Floats:
        steps = np.cumsum(self.probabilities)
        return self.table[np.searchsorted(steps / steps[-1], levels, side="right")]


@dataclass(frozen=True, eq=False)
class Continuous:
    """The ``entries`` are ``shift + scale * z`` for one ``z``, standard normal or else uniform from 0 to 1."""

    stage: int
    entries: Ints
    shift: Floats
    scale: Floats
    normal: bool

    def quantile(self, levels: Floats) -> Floats:
        if self.normal:
            from scipy.special import ndtri

            levels = ndtri(levels)
        return self.shift + self.scale * levels[:, None]


Factor = Discrete | Continuous


class Distribution(ABC):
    """Scenarios on a tree whose leaves all lie at the last stage."""

    #: Only for a distribution that is small enough to list.
    tree: Tree

    @cached_property
    def level_sizes(self) -> list[int] | None:
        """How many nodes each stage has, however many; None if a factor is continuous."""
        return [int(size) for size in np.bincount(self.tree.stage)]

    @abstractmethod
    def values(self, scenarios: Ints, entries: Ints) -> Floats:
        """A new table, with a row for each scenario and a column for each entry. Entries may repeat."""

    def sample(self, size: int, seed: int) -> "Distribution":
        drawn, weights = draw(self.tree.probability[self.tree.leaves], size, seed)
        return _Subset(self, drawn, subtree(self.tree, drawn, weights)[0])


class Listed(Distribution):
    """Scenario ``s`` has the values ``table[s]``."""

    def __init__(self, tree: Tree, table: Floats) -> None:
        self.tree, self._table = tree, table

    def values(self, scenarios: Ints, entries: Ints) -> Floats:
        return self._table[np.ix_(scenarios, entries)]


class _Subset(Distribution):
    def __init__(self, source: Distribution, kept: Ints, tree: Tree) -> None:
        self._source, self._kept, self.tree = source, kept, tree

    def values(self, scenarios: Ints, entries: Ints) -> Floats:
        return self._source.values(self._kept[scenarios], entries)


class Independent(Distribution):
    """Every combination of the outcomes of ``factors``, the last of which changes fastest.

    No factor belongs to stage 0, and each entry has one factor. A node's weight is the product of the probabilities
    on its path.
    """

    def __init__(self, factors: Sequence[Factor], stages: int) -> None:
        self.factors, self.stages = sorted(factors, key=lambda factor: factor.stage), stages
        entries = np.concatenate([np.zeros(0, dtype=np.int64), *(factor.entries for factor in self.factors)])
        sizes = np.array([len(factor.entries) for factor in self.factors], dtype=np.int64)
        self._factor, self._column = np.zeros((2, entries.max(initial=-1) + 1), dtype=np.int64)
        self._factor[entries] = np.repeat(np.arange(len(sizes)), sizes)
        self._column[entries] = np.arange(len(entries)) - np.repeat(offsets(sizes)[:-1], sizes)

    @cached_property
    def _discrete(self) -> list[Discrete]:
        return [factor for factor in self.factors if isinstance(factor, Discrete)]

    @cached_property
    def level_sizes(self) -> list[int] | None:
        if len(self._discrete) < len(self.factors):
            return None
        branches = [1] * self.stages
        for factor in self._discrete:
            branches[factor.stage] *= len(factor.probabilities)
        return list(accumulate(branches, mul))

    @cached_property
    def tree(self) -> Tree:  # type: ignore[override]
        weights = [np.ones(1)]
        for stage in range(1, self.stages):
            weight = weights[-1]
            for factor in self._discrete:
                if factor.stage == stage:
                    weight = np.outer(weight, factor.probabilities).ravel()
            weights.append(weight)
        return _layered(weights)

    def values(self, scenarios: Ints, entries: Ints) -> Floats:
        table, counts = np.empty((len(scenarios), len(entries))), [len(f.probabilities) for f in self._discrete]
        for position, places, columns in self.by_factor(entries):
            outcomes = scenarios // math.prod(counts[position + 1 :]) % counts[position]
            table[:, places] = self._discrete[position].table[:, columns].take(outcomes, axis=0)
        return table

    def by_factor(self, entries: Ints) -> Iterator[tuple[int, Ints, Ints]]:
        """Each factor that has some of these entries, with their places in ``entries`` and in the factor."""
        owners = self._factor[entries]
        order = np.argsort(owners, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1) if len(order) else ():
            check_time()
            yield int(owners[places[0]]), places, self._column[entries[places]]

    def sample(self, size: int, seed: int) -> Distribution:
        return _Drawn(self, size, seed)


class _Drawn(Distribution):
    """A tree of ``size`` equally likely scenarios that branches about equally at each stage where something is learnt.

    Each node draws its own outcome. Independent paths would not do for more than two stages: they seldom meet, so
    the second stage would see the whole future. Node ``k`` of a stage takes number ``k`` of each factor's own stretch
    of one random stream, so any rank can draw any node alone.
    """

    def __init__(self, source: Independent, size: int, seed: int) -> None:
        self._source, self._seed = source, seed
        branching = sorted({factor.stage for factor in source.factors})
        passed = np.searchsorted(branching, np.arange(source.stages), side="right")
        self._sizes: list[int] = [round(size ** (count / max(1, len(branching)))) for count in passed.tolist()]
        self.level_sizes = self._sizes

    @cached_property
    def tree(self) -> Tree:  # type: ignore[override]
        weights = [np.full(self._sizes[-1], 1 / self._sizes[-1])]
        for size in self._sizes[-2:0:-1]:
            below = len(weights[0])
            weights.insert(0, np.bincount(np.arange(below) * size // below, weights[0]).astype(np.float64))
        return _layered([np.ones(1), *weights][-len(self._sizes) :])

    def values(self, scenarios: Ints, entries: Ints) -> Floats:
        table, nodes = np.empty((len(scenarios), len(entries))), [scenarios]
        if not len(scenarios):
            return table
        for below, size in zip(self._sizes[:0:-1], self._sizes[-2::-1], strict=True):
            nodes.insert(0, nodes[0] * size // below)
        stream = np.random.PCG64(self._seed)
        start = stream.state
        for position, places, columns in self._source.by_factor(entries):
            factor = self._source.factors[position]
            wanted, stream.state = nodes[factor.stage], start
            first = int(wanted.min())
            stream.advance(position * _STRETCH + first)
            bits = stream.random_raw(int(wanted.max()) - first + 1)[wanted - first]
            table[:, places] = factor.quantile(((bits >> np.uint64(12)) + 0.5) / 2**52)[:, columns]
        return table


#: The distance between factors in the random stream. Powers of two would correlate them; this is PCG's own jump.
_STRETCH = 0x9E3779B97F4A7C15F39CC0605CEDC835


def _layered(weights: Sequence[Floats]) -> Tree:
    """The tree with these node weights at each stage, in which a stage's nodes are dealt out evenly and in order."""
    sizes = np.array([len(level) for level in weights])
    starts = offsets(sizes)
    parents = [starts[t - 1] + np.arange(sizes[t]) * sizes[t - 1] // sizes[t] for t in range(1, len(sizes))]
    return Tree(np.concatenate([[-1], *parents]), np.concatenate(weights), np.arange(starts[-2], starts[-1]))
