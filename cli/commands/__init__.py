"""A command is a function: its docstring is its help, and each of its parameters is annotated with an ``Option`` or an
``Argument``, or with a group of them. It runs on every rank, under the communicator's guard.

It imports what is heavy only when it runs, as the names in ``hedgerow`` do of themselves. It prints through
``streams.show``, raises ``HedgerowError`` for what it cannot do, and may return a status, which sets the exit code.
"""

from collections.abc import Callable

from .describing import doctor, export, inspect, problems, report
from .solving import analyze, evaluate, solve, sweep

COMMANDS: dict[str, Callable[..., str | None]] = {
    command.__name__: command
    for command in (analyze, doctor, evaluate, export, inspect, problems, report, solve, sweep)
}
