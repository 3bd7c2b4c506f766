"""One rank's subtrees, and the passes down and up them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Floats, Ints, ranges
from ...engine.decomposition.cuts import Cuts
from ...engine.model.decisions import NodeValues
from ...engine.model.share import Share
from .equivalence import Equivalence, costed
from .levels import FinalLevel, InnerLevel, Level
from .merging import pieces
from .visits import Control


class Links(NamedTuple):
    """Some nodes, and for each the level and the visit that stand for it."""

    nodes: Ints
    levels: Ints
    visits: Ints


@dataclass(frozen=True, eq=False)
class ForwardPass:
    """The decisions of one pass down, by level. ``below`` has the edges of an inner level, as ``edges`` gave them."""

    tops: Links
    below: dict[int, tuple[Ints, Links]]
    decisions: list[Floats]


class Subtrees:
    """The subtrees under ``tops``. ``states[t]`` has the positions in the path vector that stage ``t`` inherits."""

    def __init__(self, share: Share, tops: Ints, states: Sequence[Ints], merge_limit: int) -> None:
        tree = share.tree
        inside = np.zeros(tree.node_count, dtype=bool)
        inside[tops] = True
        for stage in range(2, tree.stage_count):
            inside |= (tree.stage == stage) & inside[tree.parent]
        held = (block.take(np.flatnonzero(inside[block.nodes])) for block in share.blocks)
        blocks = [part for block in held if len(block.nodes) for part in costed(block, tree)]
        self.tops, self.equivalence = tops, Equivalence(blocks, tree)
        self.levels: list[Level] = []
        self._level_of, self._kind_of = np.zeros((2, tree.node_count), dtype=np.int64)
        for piece in pieces(blocks, tree, self.equivalence, merge_limit):
            template, stage = piece.block.template, tree.stage[piece.block.nodes[0]]
            state = states[stage][states[stage] < template.inherited]
            if piece.final:
                level: Level = FinalLevel(piece, state, self.equivalence, tree)
            else:
                onward = states[stage + 1][states[stage + 1] < template.inherited + template.width]
                level = InnerLevel(piece, state, onward, self.equivalence, tree)
            self._level_of[level.nodes], self._kind_of[level.nodes] = len(self.levels), level.kind_of
            self.levels.append(level)

    def descend(self, inherited: Floats, control: Control) -> ForwardPass:
        """Decide at every node that is reached. The first columns of ``inherited[i]`` are the state of ``tops[i]``."""
        waiting: list[list[tuple[Links, Ints, Floats]]] = [[] for _ in self.levels]

        def request(nodes: Ints, states: Floats, rows: Ints) -> Links:
            links = Links(nodes, self._level_of[nodes], np.zeros(len(nodes), dtype=np.int64))
            for number, which in _by_level(links):
                waiting[number].append((links, which, states[rows[which], : len(self.levels[number].state)]))
            return links

        tops, below = request(self.tops, inherited, np.arange(len(self.tops))), {}
        for number, (level, asked) in enumerate(zip(self.levels, waiting, strict=True)):
            kinds = np.concatenate([self.tops[:0], *(self._kind_of[links.nodes[which]] for links, which, _ in asked)])
            states = np.vstack([level.visits.states[:0], *(states for *_, states in asked)])
            level.visits, places = level.visits.renewed(kinds, states)
            for links, which, _ in asked:
                links.visits[which], places = places[: len(which)], places[len(which) :]
            asked.clear()
            level.settle(control)
            if isinstance(level, InnerLevel):
                owners, children = level.edges()
                below[number] = owners, request(children, level.points(), owners)
        return ForwardPass(tops, below, [level.visits.decisions.copy() for level in self.levels])

    def costs(self, forward: ForwardPass) -> Floats:
        """What the decisions just taken cost in each subtree, in units of its mass; infinite if some are infeasible."""
        totals = [level.visits.costs.copy() for level in self.levels]
        for number, (owners, links) in reversed(forward.below.items()):
            costs, total = _picked(totals, links), totals[number]
            finite = np.isfinite(costs)
            total += np.bincount(
                owners[finite], self.equivalence.weight[links.nodes[finite]] * costs[finite], len(total)
            )
            total[owners[costs == -np.inf]] = -np.inf
            total[owners[costs == np.inf]] = np.inf
        return _picked(totals, forward.tops)

    def ascend(self, forward: ForwardPass, control: Control) -> int:
        """Pass cuts from the leaves to the tops, and count those that were new."""
        gained = 0
        for number, (owners, links) in reversed(forward.below.items()):
            level = self.levels[number]
            assert isinstance(level, InnerLevel)
            if len(owners):
                weights = self.equivalence.weight[links.nodes]
                gained += level.learn(owners, weights, *self.reports(links), control.tolerance)
                level.settle(control)
        return gained

    def reports(self, links: Links, width: int = 0) -> tuple[Floats, Cuts]:
        """The own costs of these nodes, and their cuts, with zeros after the slopes up to ``width``."""
        width = max([width, *(len(self.levels[number].state) for number in np.unique(links.levels))])
        (costs, constants), slopes = np.zeros((2, len(links.nodes))), np.zeros((len(links.nodes), width))
        for number, which in _by_level(links):
            visits, rows = self.levels[number].visits, links.visits[which]
            costs[which], constants[which] = visits.costs[rows], visits.constants[rows]
            slopes[which, : visits.slopes.shape[1]] = visits.slopes[rows]
        return costs, Cuts(np.arange(len(costs)), constants, slopes)

    def seconds(self, forward: ForwardPass) -> Floats:
        """The time that the last pass spent in each subtree. Those that share a visit share its time."""
        totals = [level.visits.seconds.copy() for level in self.levels]
        callers = [np.zeros(len(total)) for total in totals]
        for links in (forward.tops, *(links for _, links in forward.below.values())):
            for number, which in _by_level(links):
                np.add.at(callers[number], links.visits[which], 1)
        for number, (owners, links) in reversed(forward.below.items()):
            totals[number] += np.bincount(owners, _picked(totals, links) / _picked(callers, links), len(totals[number]))
        return _picked(totals, forward.tops) / _picked(callers, forward.tops)

    @property
    def boxed(self) -> bool:
        return any(level.visits.boxed.any() for level in self.levels)

    @property
    def feasibility_cuts(self) -> int:
        """How many feasibility cuts the passes have found."""
        return sum(level.feasibility_cuts for level in self.levels if isinstance(level, InnerLevel))

    def witness(self, cost: float) -> int:
        """A node whose own cost, at its last visit, was this one; 0 if there is none."""
        for level in reversed(self.levels):
            if len(kinds := level.visits.kinds[level.visits.costs == cost]):
                return int(level.block.nodes[kinds[0]])
        return 0

    def values(self, forward: ForwardPass, leaves: bool = False) -> Iterator[NodeValues]:
        """A feasible pass's decisions for the nodes that have children or are merged; or else for the other leaves."""
        waiting = [forward.tops]
        while waiting:
            links = waiting.pop()
            for number, which in _by_level(links):
                level, nodes, visits = self.levels[number], links.nodes[which], links.visits[which]
                plain = number not in forward.below and not level.origin.children
                if plain == leaves and forward.decisions[number].shape[1] == level.block.template.width:
                    yield from level.origin.split(nodes, forward.decisions[number][visits], self.equivalence)
                if number in forward.below:
                    owners, edges = forward.below[number]
                    mine = ranges(np.searchsorted(owners, visits), self.equivalence.child_count[nodes])
                    waiting.append(Links(self.equivalence.children(nodes), edges.levels[mine], edges.visits[mine]))

    def cuts(self) -> Iterator[tuple[int, Cuts]]:
        """Each future's key and its cuts."""
        for level in self.levels:
            if isinstance(level, InnerLevel):
                yield from zip(level.keys.tolist(), (future.cuts for future in level.futures), strict=True)

    def take_up(self, known: dict[int, Cuts]) -> None:
        """Begin with the cuts that this or another subtrees of the same problem had."""
        for level in self.levels:
            if isinstance(level, InnerLevel):
                for key, future in zip(level.keys.tolist(), level.futures, strict=True):
                    if key in known:
                        future.add(known[key])


def _by_level(links: Links) -> Iterator[tuple[int, Ints]]:
    for number in np.flatnonzero(np.bincount(links.levels)).tolist():
        yield number, np.flatnonzero(links.levels == number)


def _picked(arrays: Sequence[Floats], links: Links) -> Floats:
    """For each link, its visit's entry in its level's array."""
    picked = np.zeros(len(links.nodes))
    for number, which in _by_level(links):
        picked[which] = arrays[number][links.visits[which]]
    return picked
