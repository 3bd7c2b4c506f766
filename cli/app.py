"""From arguments to an exit code: find the command, run it, and turn what it raises into one message."""

import pkgutil
import time
from collections.abc import Callable, Sequence
from contextvars import copy_context
from importlib import import_module

from .. import __version__
from ..engine.errors import HedgerowError, InputError, did_you_mean
from . import commands, streams
from .wrapper import EXIT_CODES, run_command

_HELP = """\
usage: hedgerow COMMAND [OPTIONS]

Solve scenario-based optimisation problems by decomposition, with a proven gap.
Start with: hedgerow solve farmer

commands:
{}

options:
  --help, -h  Show this help; after a command, that command's.
  --version   Show the version."""


def run(arguments: Sequence[str]) -> int:
    """Run the command that ``arguments`` name, and return its exit code."""
    with streams.opened(streams.wants_json(arguments)):
        try:
            code = copy_context().run(_dispatch, *arguments)
        except (Exception, KeyboardInterrupt) as error:
            status, message = _verdict(error)
            streams.fail(status, message)
            code = EXIT_CODES[status]
            if not streams.speaks():
                time.sleep(0.5)  # some launchers end all ranks as soon as one fails, before rank 0 has spoken
        if streams.speaks():
            streams.tell_supervisor(streams.EXIT_CODE, str(code))
        return code


def _dispatch(name: str = "--help", *words: str) -> int:
    """Only the command that is asked for is imported."""
    names = [module.name for module in pkgutil.iter_modules(commands.__path__) if not module.name.startswith("_")]
    if name in names:
        return run_command(name, _command(name), words)
    if name == "--version":
        streams.show(f"hedgerow {__version__}", {"version": __version__})
    elif name in ("--help", "-h", "help"):
        if words and words[0] in names:
            return _dispatch(words[0], "--help")
        summaries = {each: (_command(each).__doc__ or "").partition("\n")[0] for each in names}
        streams.show(_HELP.format("\n".join(f"  {each:<10}  {summary}" for each, summary in summaries.items())))
    else:
        close = did_you_mean(name, names)
        raise InputError(f"There is no command {name!r}.{close} The first word must be one of {', '.join(names)}.")
    return 0


def _command(name: str) -> Callable[..., int | None]:
    command: Callable[..., int | None] = import_module(f"{commands.__name__}.{name}").command
    return command


def _verdict(error: BaseException) -> tuple[str, str]:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted", "Interrupted."
    if isinstance(error, HedgerowError):
        return "bad_input" if isinstance(error, InputError) else "failed", str(error)
    if isinstance(error, MemoryError):
        return "failed", "Out of memory. Spread the problem over more machines, or solve a sample with --sample."
    import traceback

    streams.say("".join(traceback.format_exception(error)).rstrip())
    return "failed", f"{type(error).__name__}: {error}"
