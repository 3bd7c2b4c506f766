"""A function's annotated parameters as a command's arguments and options.

This is Typer's notation on top of argparse. Typer itself loads Pydantic for every run, which takes longer than
solving a small problem.
"""

from argparse import SUPPRESS, ArgumentError, ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Iterable, Sequence
from functools import partial
from inspect import Parameter
from types import NoneType, UnionType
from typing import Annotated, Any, NoReturn, Union, get_args, get_origin

from ..engine.errors import InputError, closest
from .settings import as_typed, in_words, parsed


class Option:
    """In ``Annotated[kind, Option(...)]``. The flag defaults to the parameter's name; a list is a repeatable option."""

    def __init__(
        self,
        *flags: str,
        help: str = "",
        metavar: str | None = None,
        min: float | None = None,
        max: float | None = None,
    ) -> None:
        self.flags, self.help, self.metavar, self.min, self.max = flags, help, metavar, min, max


class Argument(Option):
    """Likewise, for a value that is given by its position."""


class Parser(ArgumentParser):
    def __init__(self, name: str, description: str, parameters: Iterable[Parameter]) -> None:
        layout = partial(RawDescriptionHelpFormatter, max_help_position=32)
        super().__init__(name, description=description, formatter_class=layout, add_help=False, allow_abbrev=False)
        self._flags: list[str] = []
        self._usage = [name]
        for parameter in parameters:
            self._add(parameter)
        self.add_argument("--help", "-h", action="store_true", default=SUPPRESS, help="Show this help.")
        self.usage = " ".join((*self._usage, "[OPTIONS]"))

    def values(self, words: Sequence[str]) -> dict[str, Any]:
        """The value of each parameter."""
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
        raise InputError(
            f"{message[0].upper()}{message[1:]}{'' if message[-1] == '?' else '.'} See '{self.prog} --help'."
        )

    def _add(self, parameter: Parameter) -> None:
        kind, note = get_args(parameter.annotation) if get_origin(parameter.annotation) is Annotated else (None, None)
        if not isinstance(note, Option):
            raise TypeError(f"{self.prog}: the parameter {parameter.name} needs an Option or an Argument.")
        if get_origin(kind) in (Union, UnionType):
            (kind,) = (part for part in get_args(kind) if part is not NoneType)
        required, repeated = parameter.default is parameter.empty, get_origin(kind) is list
        shown = not (required or parameter.default is None or kind is bool)
        settings: dict[str, Any] = {
            "help": (note.help + f" Default: {as_typed(parameter.default)}." * shown).replace("%", "%%"),
            "default": None if required else parameter.default,
        }
        metavar = note.metavar or parameter.name.upper()
        if isinstance(note, Argument):
            self._usage.append(metavar if required else f"[{metavar}]")
            convert = partial(self._convert, metavar, kind, note)
            self.add_argument(
                parameter.name, nargs=None if required else "?", metavar=metavar, type=convert, **settings
            )
            return
        flags = note.flags or (f"--{parameter.name.replace('_', '-')}",)
        self._flags += flags
        if kind is bool:
            settings["action"] = "store_true"
        else:
            convert = partial(self._convert, flags[0], get_args(kind)[0] if repeated else kind, note)
            settings |= {"action": "append" if repeated else "store", "metavar": metavar, "type": convert}
        self._usage += [f"{flags[0]} {metavar}"] * required
        self.add_argument(*flags, dest=parameter.name, required=required, **settings)

    def _convert(self, name: str, kind: Any, note: Option, text: str) -> Any:
        try:
            value = parsed(text, kind)
        except (ValueError, LookupError):
            raise ArgumentError(None, f"{name} must be {in_words(kind)}, not {text!r}") from None
        if note.min is not None and value < note.min:
            raise ArgumentError(None, f"{name} must be at least {note.min}, not {text}")
        if note.max is not None and value > note.max:
            raise ArgumentError(None, f"{name} must be at most {note.max}, not {text}")
        return value
