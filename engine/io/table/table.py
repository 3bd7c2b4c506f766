"""A table's named columns, read as numbers or as text on request."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError, did_you_mean, warn
from ...model.probabilities import checked
from .numerals import readings

SCENARIO, PROBABILITY = "scenario", "probability"
#: A name, and the cells under it.
Column = tuple[str, Sequence[Any]]

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))
_TOTALS = ("total", "totals", "sum", "grand total")


def label(cell: Any) -> str:
    """A cell as text, without stray spaces. A spreadsheet's 1.0 is 1."""
    if isinstance(cell, str):
        return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()
    if cell is None or (isinstance(cell, float) and cell != cell):
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def folded(name: str) -> str:
    """What is left of a name when letter case, spaces and quotes do not count."""
    return "".join(label(name).casefold().replace("'", "").replace('"', "").split())


def loose(name: str) -> str:
    """Underscores do not count either, since a Param for the column ``yield`` has to be called ``yield_``."""
    return folded(name).replace("_", "")


def stem(name: str) -> str:
    return loose(name).partition("[")[0]


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are asked for by name, in any letter case. ``lines`` numbers the rows as the user sees them."""

    name: str
    cells: dict[str, Sequence[Any]] = field(repr=False)
    lines: Sequence[int] = field(repr=False)
    decimal: str | None = None
    delimiter: str = ""

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.cells)

    def find(self, column: str) -> str | None:
        """A column's name as the table writes it, if it has the column."""
        if column in self.cells:
            return column
        found = [name for name in self.columns if folded(name) == folded(column)]
        if len(found) > 1:
            raise InputError(f"{self.name}: both {found[0]!r} and {found[1]!r} could be {column!r}. Rename one.")
        return found[0] if found else None

    def require(self, column: str) -> str:
        if (found := self.find(column)) is not None:
            return found
        close = did_you_mean(column, self.columns)
        raise InputError(f"{self.name} has no column {column!r}.{close} It has {', '.join(self.columns[:20])}.")

    @property
    def data_columns(self) -> tuple[str, ...]:
        """All but ``scenario`` and ``probability``."""
        return tuple(name for name in self.columns if folded(name) not in (SCENARIO, PROBABILITY))

    def place(self, row: int, column: str | None = None) -> str:
        """The opening of a message about a row, counted from 0, or about one of its cells."""
        return f"{self.name}, row {self.lines[row]}" + ("" if column is None else f", column {column!r}")

    def texts(self, column: str) -> list[str]:
        column = self.require(column)
        texts = list(map(label, self.cells[column]))
        if not all(texts):
            raise self._refusal(texts.index(""), column)
        return texts

    def numbers(self, columns: Iterable[str] | None = None) -> Floats:
        """Some columns, by default the data columns, as finite numbers; a row for each of the table's."""
        chosen = self.data_columns if columns is None else [self.require(column) for column in columns]
        values, mark = np.empty((len(self), len(chosen))), self.decimal
        for position, column in enumerate(chosen):
            point, comma = readings(self.cells[column])
            own = self.decimal or self._mark_of(column, point, comma)
            if own is None and not np.array_equal(point, comma):
                own = mark = mark or self._mark_of_table(column, point, comma)
            values[:, position] = comma if own == "," else point
            if np.isnan(values[:, position]).any():
                raise self._refusal(int(np.isnan(values[:, position]).argmax()), column)
            self._check_percentages(column, values[:, position])
        return values

    def scenario_names(self) -> list[str] | None:
        """The column ``scenario``, if there is one. Its names must differ."""
        if (column := self.find(SCENARIO)) is None:
            return None
        names = self.texts(column)
        if names[-1].casefold().rstrip(":") in _TOTALS:
            raise InputError(
                f"{self.place(len(names) - 1)}: {names[-1]!r} looks like a sum, not a scenario. Delete or rename it."
            )
        if len(set(names)) < len(names) or not "".join(names).isprintable():
            first: dict[str, int] = {}
            for row, name in enumerate(names):
                if "\n" in name or "\r" in name:
                    raise InputError(f"{self.place(row, column)}: the name spans lines. Look for a stray quote.")
                if first.setdefault(name, row) != row:
                    raise InputError(
                        f"{self.place(row, column)}: {name!r} is also in row {self.lines[first[name]]}. "
                        "Give each scenario one row, and a name of its own."
                    )
        return names

    def probabilities(self, normalize: bool = False) -> Floats:
        """The column ``probability``, or equal probabilities if there is none."""
        if (column := self.find(PROBABILITY)) is None:
            return np.full(len(self), 1 / len(self))
        values = self.numbers([column])[:, 0]
        if values.min() < 0:
            raise InputError(f"{self.place(int(values.argmin()), column)}: {values.min():g} is negative. Correct it.")
        return checked(values, f"{self.name}, column {column!r}", normalize)

    def _shown(self, row: int, column: str) -> str:
        return repr(label(self.cells[column][row])[:40])

    def _refusal(self, row: int, column: str) -> InputError:
        if not label(self.cells[column][row]):
            formula = "" if self.delimiter else " (A workbook holds a formula's value only once Excel has saved it.)"
            return InputError(f"{self.place(row, column)}: the cell is empty. Fill it in, or delete the row.{formula}")
        mark = "" if self.decimal is None else f" with the decimal mark {self.decimal!r}"
        return InputError(
            f"{self.place(row, column)}: {self._shown(row, column)} is not a finite number{mark}. "
            "Write it in digits, such as 1234.5 or 12%, or delete the row."
        )

    def _mark_of(self, column: str, point: Floats, comma: Floats) -> str | None:
        """The decimal mark that some cell of a column can only be read with."""
        only_point, only_comma = np.isnan(comma) & ~np.isnan(point), np.isnan(point) & ~np.isnan(comma)
        if only_point.any() and only_comma.any():
            first, second = sorted((int(only_point.argmax()), int(only_comma.argmax())))
            raise InputError(
                f"{self.place(second, column)}: {self._shown(second, column)} has another decimal mark than "
                f"{self._shown(first, column)} in row {self.lines[first]}. Use one mark throughout."
            )
        return "." if only_point.any() else "," if only_comma.any() or np.isnan(point).any() else None

    def _mark_of_table(self, column: str, point: Floats, comma: Floats) -> str:
        """The mark for a column of numbers such as 1.234, from the other columns or else from the kind of file."""
        marks = set()
        for name, cells in self.cells.items():
            other = np.isnan(readings(cells))
            if folded(name) != SCENARIO and not (other[0] & other[1]).any():
                marks |= {mark for mark, failed in zip(",.", other, strict=True) if failed.any()}
        if len(marks) == 1:
            return marks.pop()
        row, texts = int((point != comma).argmax()), list(map(label, self.cells[column]))
        doubt = f"{self.place(row, column)}: {self._shown(row, column)} may mean {point[row]:g} or {comma[row]:g}"
        remedy = "Say which with decimal='.' or decimal=',', or save the numbers without thousands separators."
        # No program writes 1.200 beside 950 unless the point separates thousands.
        grouped = any("." not in text for text in texts) and any("." in text and text[-1] == "0" for text in texts)
        if not marks and "," not in "".join(texts) and self.delimiter != ";":
            if self.delimiter == "," and len(self.cells) > 1:
                return "."
            if not grouped:
                warn(f"{doubt}, and is read as the first. {remedy}")
                return "."
        raise InputError(f"{doubt}. {remedy}")

    def _check_percentages(self, column: str, values: Floats) -> None:
        if isinstance(cells := self.cells[column], np.ndarray) and cells.dtype.kind in "biuf":
            return
        signed = np.array([cell.__class__ is str and "%" in cell for cell in cells])
        if signed.any() and (bare := ~signed & (np.abs(values) > 1)).any():
            row = int(bare.argmax())
            raise InputError(
                f"{self.place(row, column)}: {self._shown(row, column)} stands among percentages, but has no % sign. "
                "Write the whole column in one way."
            )
