"""From the sections INDEP and BLOCKS to independent factors."""

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...model.distribution import Continuous, Discrete, Factor, Independent
from ...model.probabilities import SLACK, checked
from .entries import Entries, Record
from .lines import shown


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
