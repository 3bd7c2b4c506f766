"""Refusing what users give, or warning of it. ``what`` opens the message, as in "The seed"."""

import math
import os
import warnings
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from .errors import HedgerowWarning, InputError


def warn(message: str) -> None:
    warnings.warn(message, HedgerowWarning, stacklevel=3)


def whole_number(value: Any, what: str, least: int = 0, most: float = math.inf) -> int:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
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
