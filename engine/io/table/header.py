"""Finding the table in a grid of cells: its header, below any title, and its columns."""

from collections.abc import Callable, Sequence
from itertools import zip_longest
from statistics import median_high
from typing import Any

import numpy as np

from ...checks import warn
from ...errors import InputError
from .grid import MAX_CELLS, TOP, Grid, too_large
from .numerals import is_number
from .table import Column, label


def columns_of(grid: Grid, wanted: Callable[[str], bool]) -> tuple[list[Column], list[int]]:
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
