"""The files of decisions: the first stage in mpi-sppy's three formats, and decisions.csv.

That has a row for each scenario, or one for each decision if a spreadsheet has too few columns for that.
"""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError, warn
from . import sheets

#: A spreadsheet has 16,384 columns, and the scenario's name takes one.
MAX_COLUMNS = 16_383
#: mpi-sppy's reader knows no quotes, so a spreadsheet cuts a name at each comma. A negative index does no harm.
_UNQUOTABLE = re.compile(r'[\r\n]|(^|[,;\t])[\s"]*([=@]|[+-](?![\d.]+\]?(,|$)))')


def first_stage_files(values: Mapping[str, float], nonants: int | None = None) -> dict[str, bytes]:
    """Each file's contents by its name. The array holds the first ``nonants`` values, by default all."""
    array = io.BytesIO()
    np.save(array, np.array(list(values.values())[:nonants], dtype=np.float64))
    cells = {name: repr(float(value)) for name, value in values.items()}
    files = {
        "first_stage.csv": sheets.mark(cells) + sheets.lines((sheets.text(name), cells[name]) for name in cells),
        "first_stage.npy": array.getvalue(),
    }
    if unsafe := next(filter(_UNQUOTABLE.search, values), None):
        warn(f"xhat.csv is left out: its format has no quotes, so the name {unsafe!r} would not stay text.")
    else:
        rows = (("ROOT", f" {name}", f" {cell}") for name, cell in cells.items())
        files["xhat.csv"] = sheets.lines([("# node_name", " variable_name", " value"), *rows])
    return files


class Submatrix(NamedTuple):
    """Of some scenarios, the one at position ``rows[i]`` has ``values[nodes[i]]`` for the variables ``names``."""

    rows: Ints
    names: tuple[str, ...]
    nodes: Ints
    values: Floats


class DecisionTable:
    """Turns decisions into the file's bytes, some scenarios at a time."""

    def __init__(self, variables: Sequence[str]) -> None:
        self.layout = "wide" if len(variables) <= MAX_COLUMNS else "long"
        self._columns = {name: position for position, name in enumerate(variables, start=1)}
        self._cells = {name: sheets.text(name) for name in variables}

    def header(self) -> bytes:
        return sheets.lines([("scenario", *(self._cells.values() if self.layout == "wide" else ("variable", "value")))])

    def rows(self, scenarios: Sequence[str], submatrices: Sequence[Submatrix]) -> bytes:
        """``scenarios`` are their names' cells. ``submatrices`` come in the order of the stages."""
        cells = [sheets.numbers(part.values)[part.nodes] for part in submatrices]
        if self.layout == "wide":
            table = np.full((len(scenarios), 1 + len(self._columns)), "", dtype=object)
            table[:, 0] = scenarios
            for part, values in zip(submatrices, cells, strict=True):
                columns = np.array([self._columns[name] for name in part.names], dtype=np.int64)
                table[np.ix_(part.rows, columns)] = values
            return sheets.lines(table.tolist())
        found: list[dict[str, str]] = [{} for _ in scenarios]
        for part, values in zip(submatrices, cells, strict=True):
            for row, own in zip(part.rows, values.tolist(), strict=True):
                found[row].update(zip(part.names, own, strict=True))
        named = zip(scenarios, found, strict=True)
        return sheets.lines((scenario, self._cells[name], own[name]) for scenario, own in named for name in own)


def read_decisions(path: Path, layout: str, scenario: int | str) -> dict[str, float]:
    """One scenario's decisions, by its name or position. The file may be far larger than memory, so it is scanned."""
    position, name = -1, ""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.reader(file)
            header = next(rows, [])
            if header[:1] != ["scenario"]:
                raise ValueError("its header is not the one that was written")
            filled, long = filter(None, rows), layout == "long"
            groups = groupby(filled, key=lambda row: row[0]) if long else ((row[0], row[1:]) for row in filled)
            for position, (cell, own) in enumerate(groups):
                name = sheets.name_of(cell)
                if scenario == (name if isinstance(scenario, str) else position):
                    pairs: Any = (row[1:] for row in own) if long else zip(header[1:], own, strict=True)
                    return {sheets.name_of(variable): float(value) for variable, value in pairs if value}
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"Cannot read {path}: {error}. Write the result again, and edit only copies of it.") from None
    raise InputError(
        f"{path} has no scenario {scenario!r}. Give a name such as {name!r}, or a position from 0 to {position}."
    )
