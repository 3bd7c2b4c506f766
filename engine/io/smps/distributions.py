"""From the records of a stoch file to a distribution: listed scenarios, or independent factors."""

import numpy as np

from ...model import MAX_SCENARIOS, Bools, Floats, Ints, Tree
from ...model.distribution import Continuous, Discrete, Factor, Independent, Listed
from ...model.probabilities import SLACK, checked
from .entries import Entries, Record
from .lines import File, Names, shown

_ROOT = -1


def listed(scenarios: list[Record], entries: Entries, normalize: bool) -> tuple[Listed, Floats, Bools]:
    """The distribution, every entry's value in the first scenario, and whether it varies.

    A scenario shares its parent's nodes before the period of its branching, and has its parent's values unless it gives
    others. ROOT stands for the core; whichever scenario first passes through one of its nodes may set that node's data.
    """
    file, count, depth = entries.file, len(scenarios), len(entries.core.periods)
    table, root = entries.table(count, np.arange(len(entries.keys))), np.array(entries.defaults)
    if count > 1 and depth == 1:
        raise file.error("there are several scenarios but only one period. List the later periods in the time file.", 0)
    if count * (depth - 1) > 2 * MAX_SCENARIOS:
        raise file.error(f"scenarios times periods exceed the limit of {2 * MAX_SCENARIOS:,}. Write fewer.", 0)
    stages = np.array(entries.stages, dtype=np.int64)
    earliest = stages.min(initial=depth)
    paths: list[list[int]] = [[] for _ in range(count + 1)]
    above: list[int] = []
    for position, parent in _parents(scenarios, file).items():
        scenario, row = scenarios[position], table[position]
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


def _parents(scenarios: list[Record], file: File) -> dict[int, int]:
    """Each scenario's parent, in the file's order, except that a parent listed after its child moves before it."""
    positions: dict[str, int] = {}
    for position, scenario in enumerate(scenarios):
        if positions.setdefault(scenario.name, position) != position:
            raise file.error(f"the scenario {shown(scenario.name)} is listed twice. Rename one.", scenario.line)
    names, parents = Names(positions, "scenario"), dict[int, int]()
    for position in range(len(scenarios)):
        chain: dict[int, int] = {}
        while position != _ROOT and position not in parents:
            name, parent, file.line = scenarios[position].name, scenarios[position].parent, scenarios[position].line
            if position in chain:
                raise file.error(f"the scenario {shown(name)} descends from itself. Let one branch from ROOT.")
            rooted = parent.strip("'\"").upper() == "ROOT" and positions.get(parent, position) >= position
            chain[position] = _ROOT if rooted else names.find(parent, file)
            position = chain[position]
        parents.update(reversed(chain.items()))
    return parents


def independent(groups: list[list[Record]], entries: Entries, normalize: bool) -> tuple[Independent, Floats, Bools]:
    """The distribution with a factor for each group of records, a value of every entry, and whether it varies."""
    file, periods, stages = entries.file, entries.core.periods, np.array(entries.stages, dtype=np.int64)
    base, random, warned = np.array(entries.defaults), np.zeros(len(stages), dtype=bool), False
    given = [np.unique(np.concatenate([record.entries for record in group])) for group in groups]
    owner = _owners([group[0] for group in groups], given, entries)
    factors: list[Factor] = []
    for group, numbers in zip(groups, given, strict=True):
        first, file.line = group[0], group[0].line
        label = f"the block {shown(first.name)}" if first.name else entries.describe(first.entries[0])
        known = _stage(group, numbers, label, entries)
        # What a later outcome leaves out is as in the first, and what the first leaves out is as in the core.
        table = entries.table(len(group), numbers)
        table[:, numbers.searchsorted(first.entries)] = first.values
        for row, outcome in zip(table, group, strict=True):
            row[numbers.searchsorted(outcome.entries)] = outcome.values
        mine, stage = owner[numbers] == first.line, max(1, known)
        scale = None if first.scale is None else first.scale[np.argsort(first.entries)]
        if len(mine) and not mine.any():
            continue
        varying = mine & ((table != table[0]).any(axis=0) if scale is None else scale != 0)
        base[numbers[mine]], random[numbers[varying]] = table[0, mine], True
        if scale is None:
            chances = np.array([outcome.probability for outcome in group])
            # Rounded probabilities come by the hundred, and one warning says it all.
            if (miss := abs(chances.sum() - 1)) > SLACK or normalize or not warned:
                chances = checked(chances, f"{file.place()} ({label})", normalize)
                warned |= miss > 1e-9
            if varying.any() or known > 0:
                factors.append(Discrete(stage, numbers[varying], table[:, varying], chances))
        elif varying.any():
            base[numbers[varying]] += scale[varying] * (0 if first.normal else 0.5)
            factors.append(Continuous(stage, numbers[varying], table[0, varying], scale[varying], first.normal))
        for entry in numbers[varying & (stages[numbers] < stage)][:1]:
            raise file.error(
                f"{entries.describe(entry)} is needed in the period {shown(periods[stages[entry]])}, "
                "before it is known. Move its row or column to a later period; the first period cannot be random."
            )
    return Independent(factors, len(periods)), base, random


def _owners(firsts: list[Record], given: list[Ints], entries: Entries) -> Ints:
    """For each entry, the first line of the last factor that gives it."""
    owner = np.zeros(len(entries.keys), dtype=np.int64)
    for first, numbers in zip(firsts, given, strict=True):
        for entry in numbers[owner[numbers] > 0][:1]:
            twice = f"{entries.describe(entry)} already has a distribution on line {owner[entry]}"
            if (rule := first.rule) != "REPLACE":
                raise entries.file.error(f"{twice}, and {rule} applies to the core only. Merge the two.", first.line)
            entries.file.note(f"{twice}; the later one is used.", first.line)
        owner[numbers] = first.line
    return owner


def _stage(outcomes: list[Record], numbers: Ints, label: str, entries: Entries) -> int:
    periods = {outcome.period: outcome.line for outcome in reversed(outcomes)}
    if len(periods) > 1:
        periods.pop(None, None)
    stages = {entries.stage_of(period, numbers, line): line for period, line in periods.items()}
    if len(stages) > 1:
        message = f"{label} has outcomes in different periods. Give them all the same."
        raise entries.file.error(message, max(stages.values()))
    return next(iter(stages))
