"""The few exceptions that Hedgerow raises. Each message names the place, the cause and what to try."""

from collections.abc import Iterable
from itertools import islice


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
