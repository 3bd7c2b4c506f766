"""A file as a grid of cells: an Excel workbook, or text cut at commas, semicolons, tabs or bars."""

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError, warn
from ..text import read_text
from .numerals import is_number
from .table import label

MAX_BYTES = 256 * 2**20
MAX_CELLS = 20_000_000
#: Excel's own limit.
MAX_ROWS = 2**20
#: The header is looked for among this many rows that are not empty.
TOP = 50
SMALLER = "Give a sample of its rows, or load it yourself and give the arrays."
#: In order of preference: a comma is the likeliest to be part of a cell.
DELIMITERS = "\t;|,"

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
#: What other alphabets, and UTF-8, look like in the Western code page that a file without a mark falls back on.
_GARBLED = re.compile(r"[\xa1-\xff]{4,20}|\xc3[\xa1-\xbf]")
#: A cell that ends like this was cut at a comma inside a number, and not at the true delimiter.
_UNCUT = re.compile(r"\S ?[\t;|] ?[-+$(]?[0-9][0-9. ]{0,30}$")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)


class Grid(NamedTuple):
    """The rows that are not empty, and the number that an editor shows for each."""

    name: str
    rows: list[Sequence[Any]]
    lines: list[int]
    #: What separates the cells of a text file.
    delimiter: str = ""


def too_large(name: str) -> InputError:
    return InputError(
        f"{name} is too large: a table file may have {MAX_BYTES // 2**20} MB and {MAX_CELLS:,} cells. {SMALLER}"
    )


def read_grid(path: Path, sheet: str | None, encoding: str | None, wanted: Callable[[str], bool]) -> Grid:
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
        return _workbook(path, sheet, wanted)
    text = read_text(path, limit=MAX_BYTES, remedy=SMALLER, encoding=encoding)
    if encoding is None and not text.isascii() and (garbled := _GARBLED.search(text)):
        row = text.count("\n", 0, garbled.start()) + 1
        warn(f"{path}, row {row}: {garbled[0]!r} looks garbled. Save the file as UTF-8, or give its encoding=.")
    return _delimited(text, str(path))


def _delimited(text: str, name: str) -> Grid:
    if declared := _DECLARED.match(text):  # Excel's way to state the delimiter
        delimiter, text = declared[1], text[declared.end() :]
        if delimiter not in DELIMITERS:
            raise InputError(f"{name}, row 1: cells cannot be separated by {delimiter!r}. Use commas or semicolons.")
    else:
        delimiter = max(DELIMITERS, key=lambda candidate: _fit(text[:200_000], candidate))
    if text.count(delimiter) + max(text.count("\n"), text.count("\r")) > MAX_CELLS:
        raise too_large(name)
    grid, reader, line = Grid(name, [], [], delimiter), _reader(text, delimiter, strict=True), 0
    try:
        for row in reader:
            if "".join(row).strip():
                grid.rows.append(row)
                grid.lines.append(line + 1)
            line = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{name}, row {line + 1}: the row cannot be split into cells ({error}). Look for a stray or missing quote."
        ) from None
    return grid


def _reader(text: str, delimiter: str, strict: bool) -> Any:
    if '" ' in text:
        text = re.sub(rf'(?<=[^"]") +(?=[{delimiter}\r\n]|\Z)', "", text)
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _fit(text: str, delimiter: str) -> tuple[int, int]:
    """How well a delimiter cuts the first rows: by the numbers that come out whole, and then by the rows it divides."""
    rows = []
    with suppress(csv.Error):
        for row in islice(filter(any, _reader(text, delimiter, strict=False)), TOP):
            if len(row) > 1 and not row[0].endswith(tuple(DELIMITERS)) and not any(map(_UNCUT.search, row)):
                rows.append(row[:100])
    return sum(is_number(cell) for row in rows for cell in row), len(rows) or delimiter == ","


def _workbook(path: Path, sheet: str | None, wanted: Callable[[str], bool]) -> Grid:
    """The named sheet, or the only visible one that has cells, or else the only one with a ``wanted`` column name."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise too_large(f"{path}, unpacked,")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            page = _choose(book.worksheets, sheet, wanted, path)
            return _sheet(page, f"{path}, sheet {page.title!r}" if len(book.worksheets) > 1 else str(path))
    except InputError:
        raise
    except Exception as error:  # a damaged file raises whatever the ZIP or XML parser meets first
        raise InputError(
            f"{path} cannot be read as an Excel workbook ({type(error).__name__}: {error}). "
            "Save it again as .xlsx or as CSV."
        ) from error


def _choose(pages: list[Any], sheet: str | None, wanted: Callable[[str], bool], path: Path) -> Any:
    if sheet is not None:
        chosen = [page for page in pages if page.title.strip().casefold() == str(sheet).strip().casefold()]
    else:
        chosen = [page for page in pages if page.sheet_state == "visible"]
        if len(chosen) > 1:
            tops = {page: _sheet(page, str(path), 20 * TOP).rows[:TOP] for page in chosen}
            filled = [page for page in chosen if tops[page]] or chosen[:1]
            chosen = [
                page for page in filled if any(wanted(label(cell)) for row in tops[page] for cell in row)
            ] or filled
    if len(chosen) != 1:
        fault = "it is not clear which sheet to read" if sheet is None else f"there is no sheet {sheet!r}"
        titles = ", ".join(repr(page.title) for page in chosen or pages)
        raise InputError(f"{path}: {fault}. Choose one of {titles} with sheet=.")
    return chosen[0]


def _sheet(page: Any, name: str, limit: int = MAX_ROWS) -> Grid:
    page.reset_dimensions()  # the size that a file declares may be wrong, and rows beyond it would be lost
    grid, cells = Grid(name, [], []), 0
    for line, row in enumerate(islice(page.iter_rows(values_only=True), limit), 1):
        if (cells := cells + len(row)) > MAX_CELLS:
            raise too_large(name)
        if any(map(label, row)):
            grid.rows.append(row)
            grid.lines.append(line)
    return grid
