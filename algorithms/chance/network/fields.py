"""Typed access to the tables of a spec, with messages that say where and what."""

import math
import re
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, cast

from ....engine.errors import InputError, did_you_mean

#: Solvers take larger numbers for infinite.
LARGEST = 1e15
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class Fields:
    """A table that has no keys but the ``known`` ones."""

    def __init__(self, table: object, place: str, known: Sequence[str]) -> None:
        if not isinstance(table, Mapping):
            raise InputError(f"{place} must be a table with keys such as {known[0]!r}, not {shown(table)}.")
        for key in table:
            if key not in known:
                close = did_you_mean(key, known)
                raise InputError(f"{place} has the unknown key {shown(key)}.{close} The keys are {', '.join(known)}.")
        self.place = place
        self._table = {key: value for key, value in table.items() if value is not None}

    def __contains__(self, key: str) -> bool:
        return key in self._table

    def get(self, key: str, default: Any = None) -> Any:
        """A value, which is required unless it has a default."""
        if key not in self._table and default is None:
            raise InputError(f"{self.place} has no {key!r}. Add it.")
        return self._table.get(key, default)

    def number(self, key: str, default: float | None = None, least: float = -math.inf) -> float:
        """An infinite number is taken only where it is the default."""
        value = self.get(key, default)
        if isinstance(value, float) and value == default:
            return value
        return number(value, f"{self.place}: {key}", least)

    def items(self, key: str, default: Sequence[Any] | None = None) -> list[Any]:
        return listed(self.get(key, default), f"{self.place}: {key}")


def number(value: object, place: str, least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, int, Real)):
        raise InputError(f"{place} must be a number, without quotes, not {shown(value)}.")
    if not -LARGEST < cast(float, value) < LARGEST:
        raise InputError(f"{place} must be finite and below {LARGEST:g} in size, not {shown(value)}.")
    if float(value) < least:
        raise InputError(f"{place} must be at least {least:g}, not {shown(value)}.")
    return float(value)


def numbers(values: list[Any], place: str) -> list[Any]:
    """The same list, if it is all numbers."""
    if not set(map(type, values)) <= {int, float}:
        for value in values:
            number(value, place)
    return values


def listed(value: Any, place: str) -> list[Any]:
    if isinstance(value, str | bytes | Mapping) or not hasattr(value, "__iter__"):
        raise InputError(f"{place} must be a list, not {shown(value)}.")
    return list(value)


def label(value: object, place: str) -> str:
    """A name; a whole number stands for its digits."""
    if isinstance(value, bool) or not isinstance(value, str | Integral):
        raise InputError(f"{place} must be text in quotes, not {shown(value)}.")
    name = shown(value) if isinstance(value, int) else str(value).strip()
    if not name or len(name) > 200 or _CONTROL.search(name):
        raise InputError(f"{place} must have 1 to 200 characters, on one line, not {shown(value)}.")
    return name


def shown(value: object) -> str:
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        return "something so large"
    return text if len(text) <= 60 else f"{text[:57]}..."
