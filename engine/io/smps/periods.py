"""The time file: the stage of each row and column."""

from dataclasses import replace

import numpy as np

from ...arrays import Ints
from .core import Core
from .lines import File, Names, Section, shown
from .mps import Kind, unkey

MAX_STAGES = 10_000


def read_periods(file: File, core: Core) -> Core:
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
    matrix = core.numbers.part(Kind.MATRIX)
    _, rows, columns = unkey(matrix.keys)
    for early in np.flatnonzero((row_stage[rows] < column_stage[columns]) & (matrix.values != 0))[:1]:
        row, column, order = rows[early], columns[early], list(names)
        raise file.error(
            f"the row {shown(core.row_names[row])} of period {shown(order[row_stage[row]])} uses the column "
            f"{shown(core.column_names[column])} of the later period {shown(order[column_stage[column]])}. "
            "Check where the periods start, or move the row to the later one.",
            names[order[column_stage[column]]],
        )
    return replace(core, periods=list(names), row_stage=row_stage, column_stage=column_stage)


def _implicit(file: File, lines: list[tuple[list[str], int]], core: Core) -> tuple[Ints, Ints]:
    """Each line gives a period's first column and first row. Naming the objective means that there is none to name."""
    rows: list[int] = []
    columns: list[int] = []
    height, earlier = len(core.row_names), 0
    # AMPL names a row after the last one for a period that has none.
    beyond = f"R{height + 1}" if core.row_names[-1:] == [f"R{height}"] else None
    expected = "a line of PERIODS is the first column, the first row and the name of a period"
    for stage, (fields, file.line) in enumerate(lines):
        file.expect(len(fields) == 3, fields, expected)
        column, rowless = core.columns.find(fields[0], file), fields[1] == beyond and core.rows.get(beyond) is None
        row = -1 if rowless or not height else core.rows.find(fields[1], file)
        if stage and (column <= columns[-1] or 0 <= row < earlier):
            raise file.error(
                "this period starts before the one above it. List the periods, and the core file's rows and "
                "columns, in the order of time, or use PERIODS EXPLICIT."
            )
        if not stage and (column > 0 or row > 0):
            file.note("the first period does not start at the first row and column; those before it join it.")
        rows.append(row if row >= 0 else height)
        columns.append(column)
        earlier = max(earlier, row)
    starts = np.minimum.accumulate(rows[::-1])[::-1]  # a period without rows starts where the next does
    row_stage = np.searchsorted(starts[1:], np.arange(height), side="right")
    return row_stage, np.searchsorted(columns[1:], np.arange(len(core.column_names)), side="right")


def _explicit(file: File, sections: list[Section], name: str, items: Names, order: list[str], stages: Names) -> Ints:
    found = np.full(len(order), -1, dtype=np.int64)
    for fields in file.lines(sections, name):
        file.expect(len(fields) == 2, fields, f"a line of {name} is a {items.kind} and its period")
        item, stage = items.find(fields[0], file), stages.find(fields[1], file)
        if item >= 0 and found[item] not in (-1, stage):
            raise file.error(f"the {items.kind} {shown(fields[0])} is put in two periods. Keep one.")
        if item >= 0:
            found[item] = stage
    for missing in np.flatnonzero(found < 0)[:1]:
        raise file.error(f"the {items.kind} {shown(order[missing])} has no period. Add it to {name}.", 0)
    return found
