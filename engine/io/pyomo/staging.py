"""From one whole model for each scenario to the nodes of a tree.

A node that several scenarios pass through has the columns that any of them names for its stage, within the bounds of
all. A row or a cost goes to the first node that has all its columns and whose scenarios agree on it, at the latest
the leaf. So each scenario's path has exactly the rows and the objective of its model, whatever the probabilities.

The nodes of a stage that the same families pass through are decided together, and so share a template.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError, warn
from ...model import Block, Bools, Floats, Ints, Share, Tree, maximizing, merged
from ...parallel.communicator import Communicator
from .families import Batch, Family, Placement, families_of
from .names import Names
from .shapes import Shape


class _Group(NamedTuple):
    """The scenarios through some like nodes of one stage, and the placement of each of their families."""

    stage: int
    scenarios: Ints
    placements: dict[int, Placement]


class Staging:
    """Made collectively, and the same on all ranks. It holds every node but the leaves, and knows how to cut those.

    With ``by_position``, scenarios that name a node's columns differently are matched in the order listed.
    """

    def __init__(self, batches: Sequence[Batch], tree: Tree, comm: Communicator, by_position: bool = False) -> None:
        self.tree, self.families, self._by_position = tree, families_of(batches, comm), by_position
        self._family_of = np.empty(tree.scenario_count, dtype=np.int64)
        for number, family in enumerate(self.families):
            self._family_of[family.scenarios] = number
            if family.maximize != self.families[0].maximize:
                raise InputError(
                    f"Of scenarios {self._name(self.families[0])} and {self._name(family)}, one is minimised and one "
                    "maximised. Give every scenario's objective the same sense."
                )
        self._inner: list[Block] = []
        self._leaves: list[tuple[Shape, Placement]] = []
        self._leaf_of = np.empty(tree.scenario_count, dtype=np.int64)

        models, everything = self._models(batches), np.arange(tree.scenario_count)
        paths = tree.paths(everything)
        queue = deque([_Group(0, everything, dict(enumerate(map(Placement.start, self.families))))])
        while queue:
            group = self._add_inner(queue.popleft(), paths, models, comm)
            below = paths[group.scenarios, group.stage + 1]
            last = below == tree.leaves[group.scenarios]
            self._add_leaves(group, group.scenarios[last])
            queue.extend(self._divide(group, group.scenarios[~last], below[~last]))

    def share(self, batches: Sequence[Batch], scenarios: Ints) -> Share:
        """The share of some scenarios, from their models. Needs no other rank."""
        blocks = list(Share(self.tree, tuple(self._inner), scenarios).take(scenarios).blocks)
        for model in self._models(batches).values():
            for kind, positions in _grouped(self._leaf_of[model.nodes]):
                part = model if len(positions) == len(model.nodes) else model.take(positions)
                blocks.append(replace(self._leaves[kind][0].filled(part), nodes=self.tree.leaves[part.nodes]))
        share = Share(self.tree, merged(blocks, self.tree), np.sort(scenarios))
        return maximizing(share) if self.families[0].maximize else share

    def aliases(self, scenario: int) -> dict[str, str]:
        """For each column of a scenario's model, the name that results give it."""
        leaf = self._leaves[self._leaf_of[scenario]][1]
        return {name: leaf.path[place] for name, place in zip(leaf.family.template.columns, leaf.place, strict=True)}

    def _name(self, family: Family) -> str:
        return repr(self.tree.scenario_name(int(family.scenarios.min())))

    def _models(self, batches: Sequence[Batch]) -> dict[int, Block]:
        blocks: dict[int, list[Block]] = {}
        for batch in batches:
            number = int(self._family_of[batch.block.nodes[0]])
            blocks.setdefault(number, []).append(self.families[number].embed(batch.block))
        return {number: parts[0] if len(parts) == 1 else Block.join(parts) for number, parts in blocks.items()}

    def _add_inner(self, group: _Group, paths: Ints, models: dict[int, Block], comm: Communicator) -> _Group:
        """Make the block of a group's nodes, and return the group as its children find it."""
        columns, placed = self._columns(group, warns=comm.rank == 0)
        integer = np.zeros(len(columns), dtype=bool)
        for each in placed.values():
            own = each.place >= len(each.path)
            integer[each.place[own] - len(each.path)] |= each.family.template.integer[own]
        nodes = np.unique(paths[group.scenarios, group.stage])
        inside = {number: np.isin(models[number].nodes, group.scenarios) for number in placed.keys() & models.keys()}
        held = {number: models[number].take(np.flatnonzero(rows)) for number, rows in inside.items() if rows.any()}
        pieces = _common(placed)
        while True:
            cuts = {number: each.cut(pieces[number], columns, integer) for number, each in placed.items()}
            template = next(iter(cuts.values())).template
            parts = [cuts[number].filled(model) for number, model in held.items()]
            owners = [np.searchsorted(nodes, paths[part.nodes, group.stage]) for part in parts]
            numbers, slots, low, high = _extremes(parts, owners, len(nodes), len(template.numbers), comm)
            at = template.layout
            is_bound = (slots >= at.lower.start) & (slots < at.upper.stop)
            disputed = slots[(low != high).any(axis=0) & ~is_bound]
            if not len(disputed):
                break
            for number, cut in cuts.items():
                pieces[number][self.families[number].piece[cut.order[disputed]]] = False
        table = np.where(slots >= at.upper.start, low, high)
        numbers[slots] = table[0]
        varying = (table != table[0]).any(axis=0)
        self._inner.append(Block(replace(template, numbers=numbers), nodes, slots[varying], table[:, varying].copy()))
        for number, each in placed.items():
            placed[number] = replace(each, path=each.path + template.columns, pending=each.pending & ~pieces[number])
        return group._replace(placements=placed)

    def _columns(self, group: _Group, warns: bool) -> tuple[Names, dict[int, Placement]]:
        """The columns of a group's nodes, and the placements with those."""
        listed = {number: each.unplaced(each.family.shared[group.stage]) for number, each in group.placements.items()}
        first = min(listed)
        columns = tuple(dict.fromkeys(name for number in sorted(listed) for name in listed[number]))
        placed = {}
        if self._by_position:
            columns = listed[first]
        elif warns and len(listed[most := max(listed, key=lambda number: len(listed[number]))]) < len(columns):
            # Some scenarios may lack a variable, but where none has all, one variable probably has several names.
            other, name = next((n, name) for n in listed for name in listed[n] if name not in listed[most])
            lacked = next(name for name in listed[most] if name not in listed[other])
            warn(
                f"For stage {group.stage + 1}, scenario {self._name(self.families[most])} has {lacked} and scenario "
                f"{self._name(self.families[other])} has {name}, which are decided apart. If they are one decision, "
                "give it the same name and index in every scenario."
            )
        for number, each in group.placements.items():
            renamed = self._by_position and set(listed[number]) != set(columns)
            if renamed and len(listed[number]) != len(columns):
                raise InputError(
                    f"Scenarios {self._name(self.families[first])} and {self._name(each.family)} share a node of "
                    f"stage {group.stage + 1}, but list {len(columns)} and {len(listed[number])} nonanticipative "
                    "variables for it. List the same ones in both."
                )
            placed[number] = each.placing(listed[number] if renamed else columns)
        return columns, placed

    def _add_leaves(self, group: _Group, scenarios: Ints) -> None:
        """Give these scenarios' leaves all that is left of their models."""
        for number, positions in _grouped(self._family_of[scenarios]):
            above, template = group.placements[number], self.families[number].template
            leaf = above.placing(columns := above.unplaced(template.columns))
            cut = leaf.cut(leaf.pending, columns, template.integer[above.place < 0])
            self._leaf_of[scenarios[positions]] = len(self._leaves)
            self._leaves.append((cut, replace(leaf, path=leaf.path + columns)))

    def _divide(self, group: _Group, scenarios: Ints, nodes: Ints) -> Iterator[_Group]:
        """The groups of the next stage, at which these scenarios are at these nodes."""
        kinds: dict[tuple[int, ...], list[Ints]] = {}
        if len(group.placements) > 1:
            for _, positions in _grouped(nodes):
                families = tuple(np.unique(self._family_of[scenarios[positions]]).tolist())
                kinds.setdefault(families, []).append(scenarios[positions])
        elif len(scenarios):
            kinds[tuple(group.placements)] = [scenarios]
        for families, parts in kinds.items():
            yield _Group(group.stage + 1, np.concatenate(parts), {n: group.placements[n] for n in families})


def _grouped(labels: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct label with its positions."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def _common(placed: dict[int, Placement]) -> dict[int, Bools]:
    """Each family's ready pieces that all the others have too."""
    if len(placed) == 1:
        return {number: each.ready() for number, each in placed.items()}
    signatures = {number: each.signatures() for number, each in placed.items()}
    everywhere = set.intersection(*map(set, signatures.values()))
    pieces = {number: np.zeros_like(each.pending) for number, each in placed.items()}
    for number, found in signatures.items():
        pieces[number][[found[key] for key in everywhere]] = True
    return pieces


def _extremes(
    parts: Sequence[Block], owners: Sequence[Ints], count: int, size: int, comm: Communicator
) -> tuple[Floats, Ints, Floats, Floats]:
    """Collectively compare the scenarios of ``count`` nodes; ``owners`` gives the node of each row of each part.

    Returns the numbers that all have, the other slots, and in those each node's least and greatest number.
    """
    least = np.full((2, size), np.inf)  # the second row is of the negated numbers, so one reduction finds both
    for part in parts:
        mine = np.stack((part.template.numbers, -part.template.numbers))
        mine[:, part.slots] = part.table.min(axis=0), -part.table.max(axis=0)
        np.minimum(least, mine, out=least)
    least = comm.min(least)
    slots = np.flatnonzero(least[0] != -least[1])
    by_node = least[:, None, slots]
    if count > 1:
        by_node = np.full((2, count, len(slots)), np.inf)
        for part, owner in zip(parts, owners, strict=True):
            values = part.at(slots)
            np.minimum.at(by_node[0], owner, values)
            np.minimum.at(by_node[1], owner, -values)
        by_node = comm.min(by_node)
    return least[0] + 0.0, slots, by_node[0], 0.0 - by_node[1]
