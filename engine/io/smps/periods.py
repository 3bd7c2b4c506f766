"""The time file: the stage of each row and column."""

import re
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Self

import numpy as np

from ...arrays import Ints
from .core import Core
from .lines import File, Names, Section, read_file, shown
from .mps import Mps, unkey

MAX_STAGES = 10_000


@dataclass(frozen=True, eq=False)
class Periods:
    names: list[str]
    row_stage: Ints
    column_stage: Ints

    @classmethod
    def single(cls, core: Mps) -> Self:
        return cls(["1"], np.zeros(len(core.rhs), dtype=np.int64), np.zeros(len(core.cost), dtype=np.int64))

    @cached_property
    def stages(self) -> Names:
        return Names({name: stage for stage, name in enumerate(self.names)}, "period")

    def by_number(self, name: str) -> int | None:
        """The only stage whose name ends in the same number, as TIME2 for PERIOD_2."""
        return self._numbered.get(_ending(name))

    @cached_property
    def _numbered(self) -> dict[str, int]:
        numbered = {_ending(name): stage for stage, name in enumerate(self.names)}
        return numbered if len(numbered) == len(self.names) and "" not in numbered else {}


def _ending(name: str) -> str:
    digits = re.match(r"\d*", name[::-1])
    return (digits[0][::-1].lstrip("0") or "0") if digits and digits[0] else ""


def read_periods(path: Path, core: Core) -> Periods:
    return read_file(path, partial(_parse, core=core))


def _parse(file: File, core: Core) -> Periods:
    sections = file.sections(("TIME", "NAME"), ("PERIODS", "ROWS", "COLUMNS"))
    lines = [(fields, file.line) for fields in file.lines(sections, "PERIODS")]
    if not 1 <= len(lines) <= MAX_STAGES:
        raise file.error(f"there are {len(lines):,} periods. List from 1 to {MAX_STAGES:,} under PERIODS.", 0)
    names: dict[str, int] = {}
    for fields, line in lines:
        if names.setdefault(fields[-1], line) != line:
            raise file.error(f"the period {shown(fields[-1])} is listed twice. Give each its own name.", line)
    if any(section.name != "PERIODS" and section.text.strip() for section in sections):
        stages = Names({name: stage for stage, name in enumerate(names)}, "period")
        row_stage = _explicit(file, sections, "ROWS", core.rows, core.row_names, stages)
        column_stage = _explicit(file, sections, "COLUMNS", core.columns, core.column_names, stages)
    else:
        row_stage, column_stage = _implicit(file, lines, core)
    rows, columns = unkey(core.matrix.keys)
    for early in np.flatnonzero((row_stage[rows] < column_stage[columns]) & (core.matrix.values != 0))[:1]:
        row, column, order = rows[early], columns[early], list(names)
        raise file.error(
            f"the row {shown(core.row_names[row])} of period {shown(order[row_stage[row]])} uses the column "
            f"{shown(core.column_names[column])} of the later period {shown(order[column_stage[column]])}. "
            "Check where the periods start, or move the row to the later one.",
            names[order[column_stage[column]]],
        )
    return Periods(list(names), row_stage, column_stage)


def _implicit(file: File, lines: list[tuple[list[str], int]], core: Core) -> tuple[Ints, Ints]:
    """Each line gives a period's first column and first row. Naming the objective means that there is none to name."""
    first_rows: list[int | None] = []
    first_columns: list[int] = []
    earlier = 0
    for stage, (fields, file.line) in enumerate(lines):
        if len(fields) != 3:
            raise file.misshapen(
                fields, "a line of PERIODS is the first column, the first row and the name of a period"
            )
        column = core.columns.find(fields[0], file)
        # AMPL names a row after the last one for a period that has none.
        row = core.rows.find(fields[1], file) if core.row_names and not _next_row(fields[1], core) else -1
        if stage and (column <= first_columns[-1] or 0 <= row < earlier):
            raise file.error(
                "this period starts before the one above it. List the periods, and the core file's rows and "
                "columns, in the order of time, or use PERIODS EXPLICIT."
            )
        if not stage and (column > 0 or row > 0):
            file.note("the first period does not start at the first row and column; those before it join it.")
        first_rows.append(row if row >= 0 else None)
        first_columns.append(column)
        earlier = max(earlier, row)
    starts = [len(core.row_names)]
    for first in first_rows[:0:-1]:
        starts.insert(0, starts[0] if first is None else first)
    return (
        np.searchsorted(starts[:-1], np.arange(len(core.row_names)), side="right"),
        np.searchsorted(first_columns[1:], np.arange(len(core.column_names)), side="right"),
    )


def _next_row(name: str, core: Core) -> bool:
    count = len(core.row_names)
    return name == f"R{count + 1}" and core.row_names[-1] == f"R{count}" and core.rows.get(name) is None


def _explicit(file: File, sections: list[Section], name: str, items: Names, order: list[str], stages: Names) -> Ints:
    found = np.full(len(order), -1, dtype=np.int64)
    for fields in file.lines(sections, name):
        if len(fields) != 2:
            raise file.misshapen(fields, f"a line of {name} is a {items.kind} and its period")
        item, stage = items.find(fields[0], file), stages.find(fields[1], file)
        if item >= 0 and found[item] not in (-1, stage):
            raise file.error(f"the {items.kind} {shown(fields[0])} is put in two periods. Keep one.")
        if item >= 0:
            found[item] = stage
    for missing in np.flatnonzero(found < 0)[:1]:
        raise file.error(f"the {items.kind} {shown(order[missing])} has no period. Add it to {name}.", 0)
    return found
