"""The text of a time file and a stoch file."""

from collections.abc import Iterator
from operator import mul

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError
from ...model.distribution import Continuous, Distribution, Factor, Independent
from ..smps.entries import Kind
from ..smps.periods import Periods
from ..smps.spelling import BOUNDS_NAME, OBJECTIVE_NAME, RANGES_NAME, RHS_NAME, fields_for
from ..smps.stoch import Randomness
from .core import Fields, finite, line

#: The most numbers that an exported file lists. It then has some gigabytes.
MAX_NUMBERS = 50_000_000


def check_numbers(count: int, what: str) -> None:
    if count > MAX_NUMBERS:
        raise InputError(
            f"{what} has {count:,} numbers; at most {MAX_NUMBERS:,} are written. "
            "Export a sample: --sample 1000, or problem.sample(1000) in Python."
        )


def _period(stage: int) -> str:
    return f"STAGE{stage + 1}"


def time_text(periods: Periods, fields: Fields) -> Iterator[str]:
    """The implicit form, which all readers know, unless rows or columns are out of order or a stage lacks some."""
    stages, rows, columns = np.arange(len(periods.names)), periods.row_stage, periods.column_stage
    yield f"TIME          {fields.title}\n"
    ordered = (np.diff(rows) >= 0).all() and (np.diff(columns) >= 0).all()
    if ordered and np.isin(stages, columns).all() and np.isin(stages[1:], rows).all():
        yield "PERIODS       IMPLICIT\n"
        for stage in stages.tolist():
            row = fields.rows[rows.searchsorted(stage)] if stage or 0 in rows[:1] else OBJECTIVE_NAME
            yield line("", fields.columns[columns.searchsorted(stage)], row, " " * 15 + _period(stage))
    else:
        yield "PERIODS       EXPLICIT\n" + "".join(line("", _period(stage), "") for stage in stages.tolist())
        for section, names, found in (("ROWS", fields.rows, rows), ("COLUMNS", fields.columns, columns)):
            pairs = zip(names, found.tolist(), strict=True)
            yield f"{section}\n" + "".join(line("", name, _period(stage)) for name, stage in pairs)
    yield "ENDATA\n"


def stoch_text(randomness: Randomness, periods: Periods, fields: Fields) -> Iterator[str]:
    described = [_described(entry, periods, fields) for entry in randomness.entries.tolist()]
    openings, distribution = [opening for opening, _ in described], randomness.distribution
    yield f"STOCH         {fields.title}\n"
    if isinstance(distribution, Independent):
        yield from _factors(distribution.factors, openings)
    else:
        stages, entries = np.array([stage for _, stage in described], dtype=int), np.flatnonzero(randomness.varying)
        yield from _scenarios(distribution, entries[np.argsort(stages[entries], kind="stable")], stages, openings)
    yield "ENDATA\n"


def _described(entry: list[int], periods: Periods, fields: Fields) -> tuple[str, int]:
    """What comes before an entry's value on a line, and the entry's stage."""
    kind, row, column = entry
    code, first, second = "", RHS_NAME, OBJECTIVE_NAME
    stage = len(periods.names) - 1
    if kind in (Kind.COST, Kind.MATRIX, Kind.HESSIAN):
        first, stage = fields.columns[column], periods.column_stage[column]
    if kind in (Kind.LOWER, Kind.UPPER):
        code, first = "LO" if kind == Kind.LOWER else "UP", BOUNDS_NAME
        second, stage = fields.columns[column], periods.column_stage[column]
    elif kind in (Kind.RHS, Kind.RANGE, Kind.MATRIX):
        first, second, stage = RANGES_NAME if kind == Kind.RANGE else first, fields.rows[row], periods.row_stage[row]
    elif kind == Kind.HESSIAN:
        second, stage = fields.columns[row], max(stage, periods.column_stage[row])
    return line(code, first, second, "0")[:-2], int(stage)


def _values(openings: list[str], values: Floats) -> str:
    return "".join([f"{opening}{value!r}\n" for opening, value in zip(openings, finite(values), strict=True)])


def _factors(factors: list[Factor], openings: list[str]) -> Iterator[str]:
    written = ""
    for position, factor in enumerate(factors):
        period, mine = _period(factor.stage), [openings[entry] for entry in factor.entries.tolist()]
        if isinstance(factor, Continuous):
            header = f"INDEP         {'NORMAL' if factor.normal else 'UNIFORM'}\n"
            shift, scale = float(factor.shift[0]), float(factor.scale[0])
            first, last = (shift, scale**2) if factor.normal else sorted((shift, shift + scale))
            # Only a bound FX gives a continuous factor two entries.
            text = f"{mine[0] if len(mine) == 1 else ' FX' + mine[0][3:]}{first!r:<14} {period:<8}  {last!r}\n"
        elif len(mine) == 1:
            header = "INDEP         DISCRETE\n"
            outcomes = zip(finite(factor.table[:, 0]), finite(factor.probabilities), strict=True)
            text = "".join(f"{mine[0]}{value!r:<14} {period:<8}  {chance!r}\n" for value, chance in outcomes)
        else:
            header = "BLOCKS        DISCRETE\n"
            text = "".join(
                line("BL", f"BLOCK{position + 1}", period, chance) + _values(mine, values)
                for values, chance in zip(factor.table, finite(factor.probabilities), strict=True)
            )
        yield text if header == written else header + text
        written = header
    yield "" if written else "INDEP         DISCRETE\n"


def _scenarios(distribution: Distribution, entries: Ints, stages: Ints, openings: list[str]) -> Iterator[str]:
    """Each scenario branches from the first one that shares most of its path, and lists all its data from there on."""
    sizes = distribution.level_sizes or []
    starts, openings = np.searchsorted(stages[entries], np.arange(len(sizes))), [openings[k] for k in entries.tolist()]
    check_numbers(sum(map(mul, sizes, (1 + np.diff(starts, append=len(entries))).tolist())), "The stoch file")
    tree = distribution.tree
    scenarios, first = np.arange(tree.scenario_count), tree.first_scenario
    names, paths = fields_for(map(tree.scenario_name, range(len(scenarios)))), tree.paths(scenarios)
    branches = np.maximum((first[paths] < scenarios[:, None]).sum(axis=1), min(1, len(sizes) - 1))
    parents, probabilities = first[paths[scenarios, branches - 1]], finite(tree.probability[tree.leaves])
    yield "SCENARIOS     DISCRETE\n"
    for part in np.array_split(scenarios, 1 + len(scenarios) * len(entries) // 2**20):
        for scenario, values in zip(part.tolist(), distribution.values(part, entries), strict=True):
            branch = int(branches[scenario])
            parent, start = names[parents[scenario]] if branch > 1 else "ROOT", starts[branch]
            yield line("SC", names[scenario], parent, f"{probabilities[scenario]!r:<14} {_period(branch)}")
            yield _values(openings[start:], values[start:])
