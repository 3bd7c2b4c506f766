"""``read_table``: the named columns below the header in a file's grid, or those of data in memory, as a ``Table``."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from statistics import median_high
from typing import Any

import numpy as np

from ...errors import InputError, warn
from .grid import MAX_CELLS, TOP, Grid, read_grid, too_large
from .numerals import is_number
from .table import PROBABILITY, SCENARIO, Column, Table, folded, label, stem

_NAME = "The table"


def read_table(
    source: Any,
    *,
    expected: Iterable[str] = (),
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """A table from a CSV, TSV or xlsx file, a DataFrame, a dict of columns, a list of dicts, or an array.

    ``expected`` lists names that columns may have, with or without an index such as ``[wheat]``; they help to find
    the header and the sheet. ``columns`` names those of a plain array, by default ``column1``, ``column2`` and so on.
    ``sheet``, ``decimal`` ("." or ",") and ``encoding`` settle what a file leaves open.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    if not isinstance(source, str | os.PathLike):
        found = _in_memory(source, columns)
        return _table(_NAME, found, range(1, len(found[0][1]) + 1), decimal, ",")
    stems = {stem(name) for name in (*expected, SCENARIO, PROBABILITY)}

    def wanted(name: str) -> bool:
        return stem(name) in stems

    grid = read_grid(Path(os.path.expanduser(source)), sheet, encoding, wanted)
    return _table(grid.name, *_in_grid(grid, wanted), decimal, grid.delimiter)


def _table(name: str, columns: list[Column], lines: Sequence[int], decimal: str | None, delimiter: str) -> Table:
    (heading, cells), *others = columns
    if heading in ("", "Unnamed: 0"):  # the row labels that pandas and R write
        columns = others
        if not any(folded(other) == SCENARIO for other, _ in others):
            columns, labels = [(SCENARIO, cells), *others], list(map(label, cells))
            counts_rows = all(map(str.isdecimal, labels)) and len(set(labels)) == len(labels)
            if all(re.fullmatch(r"[-+0-9.,]*", text) for text in labels) and not counts_rows:
                raise InputError(f"{name}: the first column has numbers but no name. Name it, or delete it.")
    for repeated, count in Counter(heading for heading, _ in columns).items():
        if count > 1:
            raise InputError(f"{name} has {count} columns named {repeated!r}. Rename or delete all but one.")
    return Table(name, dict(columns), lines, decimal, delimiter)


def _in_grid(grid: Grid, wanted: Callable[[str], bool]) -> tuple[list[Column], list[int]]:
    """The header's names with the cells under each, and the rows' numbers. ``wanted`` recognises a column's name."""
    if not grid.rows:
        raise InputError(f"{grid.name} is empty. It needs a row of column names, and a row for each entry.")
    top = [_names(row, grid.delimiter) for row in grid.rows[:TOP]]
    position = _header(top, grid, wanted)
    names, rows, lines = top[position], grid.rows[position + 1 :], grid.lines[position + 1 :]
    if not rows:
        raise InputError(f"{grid.name} has no rows below its header, row {grid.lines[position]}. Add some.")
    if len(names) == 1 and grid.delimiter == ",":  # a single column has no delimiter, so its commas are in numbers
        rows = [[",".join(row).rstrip(", ")] for row in rows]
    if len(names) == 1 and len(gaps := np.flatnonzero(np.diff(grid.lines[position:]) > 1)):
        row = grid.lines[position + gaps[0]] + 1
        warn(f"{grid.name}, row {row}, column {names[0]!r}: the empty row is skipped. If a value is missing, add it.")
    if len(rows) * max(map(len, rows)) > MAX_CELLS:
        raise too_large(grid.name)
    columns: list[Column] = []
    for number, (name, *cells) in enumerate(zip_longest(names, *rows, fillvalue=""), 1):
        if not name and not any(map(label, cells)):
            continue
        if not name and columns:
            filled = next(row for row, cell in enumerate(cells) if label(cell))
            raise InputError(
                f"{grid.name}, row {lines[filled]}, column {number}: {label(cells[filled])[:40]!r} has no name "
                f"above it in row {grid.lines[position]}. Name the column or clear the cell"
                + ("; put quotes around a number that has a comma." if grid.delimiter == "," else ".")
            )
        columns.append((name, cells))
    return columns, lines


def _names(row: Sequence[Any], delimiter: str) -> list[str]:
    """A row as names. One such as ``flow[a,b]``, typed without quotes, is put together again."""
    names: list[str] = []
    for cell in map(label, row):
        if delimiter == "," and names and names[-1].count("[") > names[-1].count("]") and len(names[-1]) < 200:
            names[-1] += "," + cell
        else:
            names.append(cell)
    return names


def _header(top: list[list[str]], grid: Grid, wanted: Callable[[str], bool]) -> int:
    """The header comes before the first row of data. It has the most wanted names, or else is as wide as the data."""
    filled = [[cell for cell in row if cell] for row in top]
    width = median_high(len(row) for row in filled[len(filled) // 2 :])
    matches, wide = list[int](), list[int]()
    for position, row in enumerate(filled):
        matches.append(sum(map(wanted, row)))
        numbers = sum(map(is_number, row[:1000]))
        if numbers and len(row) >= width and not matches[-1] and (2 * numbers > len(row) or wide or any(matches)):
            break
        # The first column may lack a name, as the index that pandas writes does.
        if not numbers and len(row) + (not top[position][0]) >= width and not row[0].startswith("#"):
            wide.append(position)
    if any(matches):
        return matches.index(max(matches))
    wide = (
        wide or [position for position, row in enumerate(filled[: len(matches)]) if not any(map(is_number, row))][-1:]
    )
    if not wide:
        raise InputError(
            f"{grid.name}, row {grid.lines[len(matches) - 1]}: the table has no header. Put a row of column names "
            "above the numbers."
        )
    # A title of the table's width is told from the header only by the empty row below it.
    return next((position for position in wide[:-1] if grid.lines[position + 1] == grid.lines[position] + 1), wide[-1])


def _in_memory(source: Any, names: Sequence[str] | None) -> list[Column]:
    pairs: list[tuple[Any, Any]]
    if hasattr(source, "iloc"):
        pairs = _from_frame(source if hasattr(source, "columns") else source.to_frame())
    elif isinstance(source, Mapping):
        pairs = list(source.items())
    elif hasattr(source, "columns") and hasattr(source, "to_numpy"):  # another library's data frame
        pairs = [(name, source[name].to_numpy()) for name in source.columns]
    elif isinstance(source, np.ndarray) and source.dtype.names:
        pairs = [(name, source[name]) for name in source.dtype.names]
    elif isinstance(source, Sequence) and source and all(isinstance(row, Mapping) for row in source):
        pairs = [(key, [row.get(key) for row in source]) for key in dict.fromkeys(k for row in source for k in row)]
    else:
        pairs = _from_array(source, names)
    columns = [_column(_column_name(key), values) for key, values in pairs]
    first, count = (columns[0][0], len(columns[0][1])) if columns else ("", 0)
    if not count:
        raise InputError(f"{_NAME} is empty. It needs at least one column and one row.")
    for name, cells in columns:
        if len(cells) != count:
            raise InputError(
                f"{_NAME} has {count} values for {first!r} but {len(cells)} for {name!r}. "
                "Give every column one value for each row."
            )
    return columns


def _from_frame(frame: Any) -> list[tuple[Any, Any]]:
    """An index that has a name is a column, and one of text names the scenarios."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    pairs = [(name, series.to_numpy()) for name, series in frame.items()]
    if frame.index.inferred_type == "string" and SCENARIO not in (folded(_column_name(name)) for name, _ in pairs):
        pairs.insert(0, (SCENARIO, frame.index.to_numpy()))
    return pairs


def _from_array(source: Any, columns: Sequence[str] | None) -> list[tuple[Any, Any]]:
    array = np.ma.asarray(source) if isinstance(source, np.ndarray) else np.array(source, dtype=object)
    if array.ndim not in (1, 2):
        raise InputError(
            f"A table is a file's path, a DataFrame, a dict of columns or a 2-D array; this {type(source).__name__} "
            "is none of them."
        )
    array = array[:, None] if array.ndim == 1 else array
    names = [f"column{number + 1}" for number in range(array.shape[1])] if columns is None else list(columns)
    if len(names) != array.shape[1]:
        raise InputError(f"The array has {array.shape[1]} columns, but columns gives {len(names)} names.")
    return list(zip(names, array.T, strict=True))


def _column_name(key: Any) -> str:
    """A key such as ``("yield", "wheat")`` stands for ``yield[wheat]``."""
    if not isinstance(key, tuple) or not key:
        return label(key)
    index = ",".join(filter(None, map(label, key[1:])))
    return label(key[0]) + (f"[{index}]" if index else "")


def _column(name: str, values: Any) -> Column:
    if np.ma.is_masked(values):
        values = values.astype(object).filled(np.nan)
    array: Any = np.array(values) if hasattr(values, "dtype") else np.array(values, dtype=object)
    if array.ndim != 1:
        raise InputError(f"{_NAME}: column {name!r} must be a list with one value for each row.")
    if array.dtype.kind == "O" and set(map(type, array)) <= {float, np.float64}:
        array = array.astype(np.float64)
    return name, array if array.dtype.kind in "biufmM" else array.tolist()
