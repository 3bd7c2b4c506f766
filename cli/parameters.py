"""Words as the values of a function's parameters: a command's options, and ``NAME=VALUE`` settings.

Options are in Typer's notation, on top of argparse. Typer itself loads Pydantic for every run, which takes longer than
solving a small problem. Settings are typed by their annotations, or else by their defaults.
"""

import os
import re
from argparse import ArgumentError, ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import is_dataclass
from enum import Enum, EnumType
from functools import partial
from inspect import Parameter, getdoc, signature
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, NoReturn, Union, get_args, get_origin

from ..engine.errors import InputError, closest, did_you_mean

_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)
_SEQUENCES = (list, tuple, Sequence, Iterable)
_WORDS = {int: "a whole number", float: "a number", bool: "true or false", NoneType: "none", Path: "a path"}


class Option(NamedTuple):
    """In ``Annotated[kind, Option(...)]``. The flag defaults to the parameter's name; a list is a repeatable option."""

    help: str
    metavar: str = ""
    flags: tuple[str, ...] = ()


class Argument(Option):
    """Likewise, for a value that is given by its position."""


class Parser(ArgumentParser):
    """A parameter of ``command`` whose type is a dataclass stands for all the fields of that."""

    def __init__(self, name: str, command: Callable[..., Any]) -> None:
        layout = partial(RawDescriptionHelpFormatter, max_help_position=32)
        super().__init__(name, name, getdoc(command), formatter_class=layout, add_help=False, allow_abbrev=False)
        self._flags = ["--json"]
        self._add(command)
        self.add_argument(
            "--json", action="store_true", help="Print one JSON object on stdout, and all else on stderr."
        )
        self.add_argument("--help", "-h", action="store_true", help="Show this help.")
        self.usage = f"{self.usage} [OPTIONS]"

    def values(self, words: Sequence[str]) -> dict[str, Any]:
        found, extra = self.parse_known_args(words)
        if unknown := [word.partition("=")[0] for word in extra if word.startswith("-")]:
            close = closest(unknown[0], self._flags)
            self.error(f"there is no option {unknown[0]}" + f". Did you mean {close}?" * bool(close))
        if extra:
            self.error(
                f"{extra[0]!r} is one word too many. Each value needs its own option, and quotes if it has spaces"
            )
        return vars(found)

    def error(self, message: str) -> NoReturn:
        end = "" if message.endswith("?") else "."
        raise InputError(f"{message[0].upper()}{message[1:]}{end} See '{self.prog} --help'.")

    def _add(self, function: Any) -> None:
        for name, parameter in signature(function).parameters.items():
            if is_dataclass(parameter.annotation):
                self._add(parameter.annotation)
                continue
            (kind, note), default = get_args(parameter.annotation), parameter.default
            kind = get_args(kind)[0] if default is None else kind  # None is not a value that one can type
            shown = default not in (parameter.empty, None) and kind is not bool
            help = (note.help + f" Default: {as_typed(default)}." * shown).replace("%", "%%")
            add = partial(self.add_argument, dest=name, default=default, help=help)
            if isinstance(note, Argument):
                self.usage = f"{self.usage} {f'[{note.metavar}]' if default is None else note.metavar}"
                convert = partial(self._convert, note.metavar, kind)
                add(nargs="?" if default is None else None, metavar=note.metavar, type=convert)
                continue
            self._flags += (flags := note.flags or (f"--{name.replace('_', '-')}",))
            if kind is bool:
                add(*flags, action="store_true")
            elif get_origin(kind) is list:
                add(*flags, action="append", metavar=note.metavar)
            else:
                add(*flags, metavar=note.metavar, type=partial(self._convert, flags[0], kind))

    def _convert(self, name: str, kind: Any, text: str) -> Any:
        try:
            return parsed(text, kind)
        except (ValueError, LookupError):
            raise ArgumentError(None, f"{name} must be {in_words(kind)}, not {text!r}") from None


def called(function: Any, values: Mapping[str, Any]) -> Any:
    """What ``function`` returns for the ``values`` of its parser."""
    kinds = {name: parameter.annotation for name, parameter in signature(function).parameters.items()}
    return function(*(called(kind, values) if is_dataclass(kind) else values[name] for name, kind in kinds.items()))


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
    if origin is Literal or isinstance(kind, EnumType):
        return " or ".join(map(as_typed, parts or kind))
    if origin in _SEQUENCES:
        count = f" of {len(parts)}" if origin is tuple and parts and ... not in parts else ""
        return f"a list{count} with spaces or commas" + (f", each {in_words(parts[0])}" if parts else "")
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
    elif origin is Literal or isinstance(kind, EnumType):
        return {as_typed(choice).lower(): choice for choice in parts or kind}[text.lower()]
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
    raise ValueError(text)
