"""The few exceptions that Hedgerow raises, and the checks of arguments that raise them.

Each message names the place, the cause and what to try. In a check, ``what`` opens it, as in "The seed".
"""

import math
import os
import warnings
from collections.abc import Iterable
from itertools import islice
from numbers import Integral, Real
from pathlib import Path
from typing import Any


class HedgerowError(Exception):
    """Base of Hedgerow's exceptions; the command line prints these without a traceback."""


class InputError(HedgerowError, ValueError):
    """A file, model or option cannot be used as given."""


class SolverError(HedgerowError, RuntimeError):
    """A solve failed after every retry."""


class HedgerowWarning(UserWarning):
    """The run goes on, but its input is probably not what was meant."""


def closest(name: object, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name most like this one, whatever their case. Long names and lists are cut short, to stay quick."""
    from difflib import get_close_matches

    folded = {each.casefold(): each for each in islice(known, 20_000)}
    return next((folded[match] for match in get_close_matches(str(name)[:200].casefold(), folded, 1, cutoff)), None)


def did_you_mean(name: object, known: Iterable[str]) -> str:
    """A sentence to put after an error's first, with its leading space; empty if no known name is close."""
    match = closest(name, known)
    return "" if match is None else f" Did you mean {match!r}?"


def warn(message: str) -> None:
    warnings.warn(message, HedgerowWarning, stacklevel=3)


def whole_number(value: Any, what: str, least: int = 0, most: float = math.inf, bools: bool = True) -> int:
    if not (isinstance(value, Integral) and least <= int(value) <= most) or (isinstance(value, bool) and not bools):
        raise InputError(f"{what} must be a whole number {_span(least, most)}, not {value!r}.")
    return int(value)


def real_number(value: Any, what: str, least: float = 0, most: float = math.inf) -> float:
    """A finite one."""
    if not (isinstance(value, Real) and least <= float(value) <= most and math.isfinite(value)):
        raise InputError(f"{what} must be a number {_span(least, most)}, not {value!r}.")
    return float(value)


def _span(least: float, most: float) -> str:
    return f"of at least {least:,}" if math.isinf(most) else f"from {least:,} to {most:,}"


def as_path(value: Any, what: str, kind: str = "a folder or a file") -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise InputError(f"{what} must be the path of {kind}, not {value!r}.")
    return Path(os.path.expanduser(value))
