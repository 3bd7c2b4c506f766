"""Numbers as people write them: with either decimal mark, thousands separators, percent and currency signs."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from ...arrays import Floats

_LOOKALIKES = {0x2212: "-", 0x2013: "-", 0x2019: "'", 0xA0: " ", 0x2009: " ", 0x202F: " "}
_LOOKALIKES |= {0xFEE0 + ord(plain): plain for plain in "0123456789.,+-%"}  # the full-width forms
_FORMATTED = re.compile(
    r"(?P<sign>[-+]?) ?(?:[$€£¥₹] ?(?P<late>[-+]?))?(?P<body>[0-9.,](?:[0-9.,' ]*[0-9.,])?)"
    r"(?P<power>[eE][-+]?[0-9]+)? ?(?P<unit>[%$€£¥₹]?)"
)
_PLAIN = re.compile(r"[-+0-9.eE\n ]*")
#: A number that reads as thousands under one decimal mark, and as three decimals under the other.
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")
#: No number needs more characters; the limit keeps the patterns quick on any input.
MAX_LENGTH = 100


def _body(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}([{separator}' ])(?:(?:[0-9]{{3}}\1)*|(?:[0-9]{{2}}\1)+)[0-9]{{3}}"
    return re.compile(rf"(?:{grouped}|[0-9]+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+")


_BODIES = {".": _body(".", ","), ",": _body(",", ".")}


def read_number(cell: Any, mark: str) -> float:
    """The cell's value if the decimal mark is ``mark``; NaN if it is then no finite number."""
    if not isinstance(cell, str):
        try:
            value = float(cell) if isinstance(cell, Real | Decimal | np.bool_) else math.nan
        except (OverflowError, TypeError, ValueError):
            return math.nan
        return value if math.isfinite(value) else math.nan
    text = cell.translate(_LOOKALIKES).strip().removeprefix("'")
    if text.startswith("(") and text.endswith(")") and "-" not in text:  # as accountants write a negative amount
        text = "-" + text[1:-1].strip()
    match = _FORMATTED.fullmatch(text) if len(text) <= MAX_LENGTH else None
    if match is None or (match["sign"] and match["late"]) or not _BODIES[mark].fullmatch(match["body"]):
        return {"true": 1.0, "false": 0.0}.get(text.lower(), math.nan)
    digits = re.sub(rf"[^0-9{mark}]", "", match["body"]).replace(",", ".")
    # Shifting the exponent rounds once, so that 1.1% is exactly what 0.011 is.
    power = int((match["power"] or "e0")[1:]) - 2 * (match["unit"] == "%")
    value = float(f"{match['sign'] or match['late'] or ''}{digits}e{power}")
    return value if math.isfinite(value) else math.nan


def is_number(cell: Any) -> bool:
    return not (math.isnan(read_number(cell, ".")) and math.isnan(read_number(cell, ",")))


def readings(cells: Sequence[Any]) -> tuple[Floats, Floats]:
    """A column's values with a decimal point, and with a decimal comma."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf":
        values = np.where(np.isfinite(cells), cells, np.nan).astype(np.float64)
        return values, values
    if (quick := _plain_readings(cells)) is not None:
        return quick
    point, comma = ([read_number(cell, mark) for cell in cells] for mark in ".,")
    return np.array(point, dtype=np.float64), np.array(comma, dtype=np.float64)


def _plain_readings(cells: Sequence[Any]) -> tuple[Floats, Floats] | None:
    """The readings of a column of bare numbers that all use one mark, without a pattern match for each."""
    try:
        text = "\n".join(cells)
        swapped = "," in text
        if swapped and "." in text:
            return None
        text = text.replace(",", ".")
        lines = text.split("\n")
        if len(lines) != len(cells) or not _PLAIN.fullmatch(text):
            return None
        values = np.array(list(map(float, lines)))
    except (TypeError, ValueError):
        return None
    values[~np.isfinite(values)] = np.nan
    other = values.copy()
    if "." in text:
        other[["." in line for line in lines]] = np.nan
        for row in np.flatnonzero(np.isnan(other) & (np.abs(values) >= 1) & (values == values.round(3))).tolist():
            if _EITHER.match(lines[row].strip()):
                other[row] = read_number(lines[row], ",")
    return (other, values) if swapped else (values, other)
