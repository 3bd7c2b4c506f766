"""From the records of SCENARIOS to a tree and a table.

A scenario shares its parent's nodes before the period of its branching, and has its parent's values unless it gives
others. ROOT stands for the core; whichever scenario first passes through one of its nodes may set that node's data.
"""

import numpy as np

from ...arrays import Bools, Floats
from ...model.distribution import Listed
from ...model.probabilities import checked
from ...model.problem import MAX_SCENARIOS
from ...model.tree import Tree
from .entries import Entries, Record
from .lines import File, Names, shown

_ROOT = -1


def listed(scenarios: list[Record], entries: Entries, normalize: bool) -> tuple[Listed, Floats, Bools]:
    """The distribution, every entry's value in the first scenario, and whether it varies."""
    file, count, depth = entries.file, len(scenarios), len(entries.core.periods)
    table, root = entries.table(count, np.arange(len(entries.keys))), np.array(entries.defaults)
    if count > 1 and depth == 1:
        raise file.error("there are several scenarios but only one period. List the later periods in the time file.", 0)
    if count * (depth - 1) > 2 * MAX_SCENARIOS:
        raise file.error(f"scenarios times periods exceed the limit of {2 * MAX_SCENARIOS:,}. Write fewer.", 0)
    parents, stages = _parents(scenarios, file), np.array(entries.stages, dtype=np.int64)
    earliest = stages.min(initial=depth)
    paths: list[list[int]] = [[] for _ in range(count + 1)]
    above: list[int] = []
    for position in _parents_first(parents, scenarios, file):
        scenario, parent, row = scenarios[position], parents[position], table[position]
        branch = max(1, entries.stage_of(scenario.period, scenario.entries, scenario.line))
        path, row[:] = paths[parent][:branch], root if parent == _ROOT else table[parent]
        if earliest < len(path):
            clashing = (stages[scenario.entries] < len(path)) & (scenario.values != row[scenario.entries])
            for entry in scenario.entries[clashing][:1]:
                raise file.error(
                    f"the scenario {shown(scenario.name)} changes {entries.describe(entry)}, which belongs to the "
                    f"period {shown(entries.core.periods[stages[entry]])}, before it branches. Let it branch "
                    "earlier, or move the row or column to a later period; the first period cannot be random.",
                    scenario.line,
                )
        row[scenario.entries] = scenario.values
        while len(path) < depth:
            above.append(path[-1] if path else -1)
            path.append(len(above) - 1)
        paths[position] = path
        if parent == _ROOT and len(paths[_ROOT]) < branch:
            paths[_ROOT], root[stages < branch] = path[:branch], row[stages < branch]
    probabilities = checked(np.array([scenario.probability for scenario in scenarios]), str(file.path), normalize)
    nodes = np.array(paths[:count], dtype=np.int64)
    weights = np.bincount(nodes.ravel(), np.repeat(probabilities, depth)).astype(np.float64)
    weights[0] = 1.0
    names = [file.name(scenario.name) for scenario in scenarios]
    tree = Tree(np.array(above), weights, nodes[:, -1].copy(), names)
    return Listed(tree, table), table[0], (table != table[0]).any(axis=0)


def _parents(scenarios: list[Record], file: File) -> list[int]:
    positions: dict[str, int] = {}
    for position, scenario in enumerate(scenarios):
        if positions.setdefault(scenario.name, position) != position:
            raise file.error(f"the scenario {shown(scenario.name)} is listed twice. Rename one.", scenario.line)
    names, parents = Names(positions, "scenario"), []
    for position, scenario in enumerate(scenarios):
        file.line = scenario.line
        rooted = scenario.parent.strip("'\"").upper() == "ROOT" and positions.get(scenario.parent, position) >= position
        parents.append(_ROOT if rooted else names.find(scenario.parent, file))
    return parents


def _parents_first(parents: list[int], scenarios: list[Record], file: File) -> list[int]:
    """The file's order, except that a parent which is listed after its child moves before it."""
    order: list[int] = []
    placed = [False] * len(parents) + [True]
    for position in range(len(parents)):
        chain: dict[int, None] = {}
        while not placed[position]:
            if position in chain:
                name, line = scenarios[position].name, scenarios[position].line
                raise file.error(f"the scenario {shown(name)} descends from itself. Let one branch from ROOT.", line)
            chain[position], position = None, parents[position]
        for member in reversed(chain):
            placed[member] = True
            order.append(member)
    return order
