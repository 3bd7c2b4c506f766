"""``read_table``: from a file or from data in memory to a ``Table``."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...checks import warn
from ...errors import InputError
from ..text import decoded, read_text
from .delimited import read_delimited
from .grid import MAX_BYTES, SMALLER, Grid, too_large
from .header import columns_of
from .table import PROBABILITY, SCENARIO, Table, folded, label, stem
from .workbook import read_workbook

_NAME = "The table"
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
#: What other alphabets, and UTF-8, look like in the Western code page that a file without a mark falls back on.
_GARBLED = re.compile(r"[\xa1-\xff]{4,20}|\xc3[\xa1-\xbf]")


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
    if isinstance(source, Table):
        return source
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    if not isinstance(source, str | os.PathLike):
        names, cells = _in_memory(source, columns)
        return _table(_NAME, names, cells, range(1, len(cells[0]) + 1), decimal, ",")
    stems = {stem(name) for name in (*expected, SCENARIO, PROBABILITY)}

    def wanted(name: str) -> bool:
        return stem(name) in stems

    grid = _grid(Path(os.path.expanduser(source)), sheet, encoding, wanted)
    return _table(grid.name, *columns_of(grid, wanted), decimal, grid.delimiter)


def _grid(path: Path, sheet: str | None, encoding: str | None, wanted: Callable[[str], bool]) -> Grid:
    """The content decides the format, since files are often given the wrong ending."""
    opening = b""
    if os.path.isfile(path) and os.access(path, os.R_OK):  # read_text explains what is wrong with any other path
        if path.stat().st_size > MAX_BYTES:
            raise too_large(str(path))
        with path.open("rb") as file:
            opening = file.read(4)
    if opening == _OLD_EXCEL:
        raise InputError(f"{path} is in Excel's old format, or has a password. Save it as plain .xlsx or as CSV.")
    if opening == _ZIP:
        return read_workbook(path, sheet, wanted)
    if encoding is not None and opening:
        try:
            return read_delimited(decoded(path.read_bytes().decode(encoding).encode(), str(path)), str(path))
        except (LookupError, UnicodeError) as error:
            raise InputError(f"{path} cannot be read as {encoding!r} ({error}). Give another encoding.") from None
    text = read_text(path, limit=MAX_BYTES, remedy=SMALLER)
    if not text.isascii() and (garbled := _GARBLED.search(text)):
        row = text.count("\n", 0, garbled.start()) + 1
        warn(f"{path}, row {row}: {garbled[0]!r} looks garbled. Save the file as UTF-8, or give its encoding=.")
    return read_delimited(text, str(path))


def _table(
    name: str, names: list[str], cells: list[Sequence[Any]], lines: Sequence[int], decimal: str | None, delimiter: str
) -> Table:
    if names[0] in ("", "Unnamed: 0"):  # the row labels that pandas and R write
        if len(names) > 1 and SCENARIO in map(folded, names):
            names, cells = names[1:], cells[1:]
        else:
            names = [SCENARIO, *names[1:]]
            labels = [label(cell) for cell in cells[0]]
            if all(re.fullmatch(r"[-+0-9.,]*", text) for text in labels) and not _counts_rows(labels):
                raise InputError(f"{name}: the first column has numbers but no name. Name it, or delete it.")
    for repeated, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{name} has {count} columns named {repeated!r}. Rename or delete all but one.")
    return Table(name, tuple(names), cells, lines, decimal, delimiter)


def _counts_rows(labels: list[str]) -> bool:
    return all(text.isdecimal() for text in labels) and len(set(labels)) == len(labels)


def _in_memory(source: Any, columns: Sequence[str] | None) -> tuple[list[str], list[Sequence[Any]]]:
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
        pairs = _from_array(source, columns)
    names = [_column_name(key) for key, _ in pairs]
    cells = [_column(name, values) for name, (_, values) in zip(names, pairs, strict=True)]
    if not cells or not len(cells[0]):
        raise InputError(f"{_NAME} is empty. It needs at least one column and one row.")
    for name, column in zip(names, cells, strict=True):
        if len(column) != len(cells[0]):
            raise InputError(
                f"{_NAME} has {len(cells[0])} values for {names[0]!r} but {len(column)} for {name!r}. "
                "Give every column one value for each row."
            )
    return names, cells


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


def _column(name: str, values: Any) -> Sequence[Any]:
    if np.ma.is_masked(values):
        values = values.astype(object).filled(np.nan)
    array: Any = np.array(values) if hasattr(values, "dtype") else np.array(values, dtype=object)
    if array.ndim != 1:
        raise InputError(f"{_NAME}: column {name!r} must be a list with one value for each row.")
    if array.dtype.kind == "O" and set(map(type, array)) <= {float, np.float64}:
        array = array.astype(np.float64)
    cells: Sequence[Any] = array if array.dtype.kind in "biufmM" else array.tolist()
    return cells
