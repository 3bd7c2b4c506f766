"""``NAME=VALUE`` words as arguments of a function, typed by its annotations or else by its defaults."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from enum import Enum
from inspect import Parameter
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from ..engine.errors import InputError, did_you_mean

_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)
_SEQUENCES = (list, tuple, Sequence, Iterable)
_WORDS = {int: "a whole number", float: "a number", bool: "true or false", NoneType: "none", Path: "a path"}


def assignments(words: Iterable[str], flag: str) -> dict[str, str]:
    """The text of each value by name. Hyphens in a name count as underscores, and the last value of a name wins."""
    found = {}
    for word in words:
        name, equals, text = word.partition("=")
        if not (equals and name.strip()):
            raise InputError(f"{flag} takes NAME=VALUE, not {word!r}. Put quotes around a value with spaces.")
        found[name.strip().replace("-", "_")] = text.strip()
    return found


def converted(texts: Mapping[str, str], parameters: Mapping[str, Parameter], owner: str, noun: str) -> dict[str, Any]:
    """Values for ``parameters``. Messages speak of ``owner`` and call each parameter a ``noun``."""
    named = {name: p for name, p in parameters.items() if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    values = {}
    for name, text in texts.items():
        if name not in named and not takes_any:
            known = f"Its {noun}s are {', '.join(named)}." if named else f"It has no {noun}s."
            raise InputError(f"{owner} has no {noun} {name!r}.{did_you_mean(name, named)} {known}")
        kind = kind_of(named[name]) if name in named else Any
        try:
            values[name] = parsed(text, kind)
        except (ValueError, LookupError):
            raise InputError(f"{owner}: the {noun} {name} must be {in_words(kind)}, not {text!r}.") from None
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in values:
            raise InputError(f"{owner} needs the {noun} {name!r}. Give it as --set {name}=VALUE.")
    return values


def kind_of(parameter: Parameter) -> Any:
    """The annotation if there is a usable one. A default only hints: ``rate=1`` may well take 1.5."""
    if parameter.annotation is not parameter.empty and not isinstance(parameter.annotation, str):
        return parameter.annotation
    hints = {bool: bool, int: int | float, float: float, str: str, list: list, tuple: tuple}
    return Path if isinstance(parameter.default, Path) else hints.get(type(parameter.default), Any)


def in_words(kind: Any) -> str:
    """What a value of this type looks like on the command line."""
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if origin is Annotated:
        return in_words(parts[0])
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(in_words(part) for part in parts if part is not int or float not in parts))
    if origin is Literal:
        return " or ".join(map(str, parts))
    if origin in _SEQUENCES:
        count = f" of {len(parts)}" if origin is tuple and parts and ... not in parts else ""
        return f"a list{count} with spaces or commas" + (f", each {in_words(parts[0])}" if parts else "")
    if isinstance(kind, type) and issubclass(kind, Enum):
        return " or ".join(str(member.value) for member in kind)
    return _WORDS.get(kind, "text" if kind in (str, Any) else "a value that only Python can give")


def as_typed(value: Any) -> str:
    """A value as it would be typed after ``NAME=``."""
    if isinstance(value, list | tuple):
        return ",".join(map(as_typed, value))
    if isinstance(value, Enum):
        return str(value.value)
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def parsed(text: str, kind: Any) -> Any:
    """``text`` as a value of a type. Raises ValueError or LookupError if it is none."""
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if origin is Annotated:
        return parsed(text, parts[0])
    if kind is Any:
        return _TRUTH[text.lower()] if text.lower() in ("true", "false") else parsed(text, int | float | str | None)
    if origin in (Union, UnionType):
        # Text and paths take anything, so they come last.
        for part in sorted(parts, key=lambda part: part in (str, Path)):
            with suppress(ValueError, LookupError):
                return parsed(text, part)
    elif origin is Literal:
        return {as_typed(part).lower(): part for part in parts}[text.lower()]
    elif origin in _SEQUENCES:
        items = re.findall(r"[^\s,]+", text.strip("[]()"))
        kinds = parts if origin is tuple and parts and ... not in parts else (parts[:1] or (Any,)) * len(items)
        values = [parsed(item, part) for item, part in zip(items, kinds, strict=True)]
        return values if origin is list else tuple(values)
    elif kind is bool:
        return _TRUTH[text.lower()]
    elif kind is NoneType:
        return {"none": None, "null": None}[text.lower()]
    elif kind is int:
        with suppress(ValueError):
            return int(text)
        if "e" in text.lower() and float(text).is_integer():
            return int(float(text))
    elif kind is float and "nan" not in text.lower():
        return float(text)
    elif kind is str:
        return text
    elif kind is Path and text:
        return Path(os.path.expanduser(text))
    elif isinstance(kind, type) and issubclass(kind, Enum):
        return {as_typed(member).lower(): member for member in kind}[text.lower()]
    raise ValueError(text)
