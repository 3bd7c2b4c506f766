"""From arguments to an exit code: find the command, run it on its ranks, and turn what it raises into one message."""

import gc
import os
import sys
import time
import warnings
from collections.abc import Sequence
from contextvars import copy_context
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec
from typing import Any

from .. import __version__
from ..engine.errors import HedgerowError, HedgerowWarning, InputError, did_you_mean
from ..engine.run.signals import listening, urgently
from . import streams
from .commands import COMMANDS
from .parameters import Parser, called

#: Any other status has the exit code 0.
EXIT_CODES = {"failed": 1, "bad_input": 2, "infeasible": 3, "unbounded": 3, "limit": 4, "interrupted": 75}
MAX_RANKS = 1024

_PROMISED_KEYS = ("objective", "bound", "gap", "first_stage", "method", "iterations", "scenarios", "ranks", "seconds")
#: SciPy touches every name in NumPy, which would load these too.
_RARELY_USED = ("f2py", "testing", "polynomial", "fft", "ctypeslib")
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
            streams.say(message if status == "interrupted" else f"Error: {message}")
            streams.show(None, {"status": status, "message": message} | dict.fromkeys(_PROMISED_KEYS))
            code = EXIT_CODES[status]
            if not streams.Channel.prints:
                time.sleep(0.5)  # some launchers end all ranks as soon as one fails, before rank 0 has printed
        if streams.Channel.prints:
            streams.tell_supervisor(streams.EXIT_CODE, str(code))
        return code


def _dispatch(name: str = "--help", *words: str) -> int:
    if name in COMMANDS:
        parser = Parser(f"hedgerow {name}", COMMANDS[name])
        if not {"--help", "-h"} & set(words):
            return _launch(name, words, parser)
        streams.show(parser.format_help().rstrip())
    elif name == "--version":
        streams.show(f"hedgerow {__version__}", {"version": __version__})
    elif name in ("--help", "-h", "help"):
        if words and words[0] in COMMANDS:
            return _dispatch(words[0], "--help")
        summaries = {each: (command.__doc__ or "").partition("\n")[0] for each, command in COMMANDS.items()}
        streams.show(_HELP.format("\n".join(f"  {each:<10}  {summary}" for each, summary in summaries.items())))
    else:
        close = did_you_mean(name, COMMANDS)
        raise InputError(f"There is no command {name!r}.{close} The first word must be one of {', '.join(COMMANDS)}.")
    return 0


def _launch(name: str, words: Sequence[str], parser: Parser) -> int:
    values = parser.values(words)
    if not 1 <= (ranks := values.get("ranks", 1)) <= MAX_RANKS:
        parser.error(f"--ranks must be from 1 to {MAX_RANKS}, not {ranks}")
    # A signal ends a command at once, except within a block of its own that is listening, such as solve.
    with listening(), urgently():
        if ranks > 1:
            from .ranks import relaunch

            if (code := relaunch(ranks, [name, *words])) is not None:
                return code
        return EXIT_CODES.get(_on_this_rank(name, values), 0)


def _on_this_rank(name: str, values: dict[str, Any]) -> str:
    """Rank 0 shows each of its warnings once, as they come, and at the end those that only other ranks had."""
    load_libraries()
    from ..engine.parallel.launch import communicator

    def log(message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: Any, **__: Any) -> None:
        place = "" if issubclass(category, HedgerowWarning) else f"{filename}, line {lineno}: "
        if (line := f"Warning: {place}{message}") not in seen:
            seen[line] = None
            streams.say(line)

    seen: dict[str, None] = {}
    comm = communicator()
    streams.Channel.prints = comm.rank == 0
    # It listens again, since starting MPI may have replaced a handler.
    with listening(), comm.guard(), urgently(), warnings.catch_warnings():
        warnings.showwarning = log
        streams.tell_supervisor(f"{os.getpid()}.pid")
        status: str = called(COMMANDS[name], values) or "ok"
        for line in dict.fromkeys(line for theirs in comm.collect(seen) for line in theirs if line not in seen):
            streams.say(line)
    return status


def load_libraries() -> None:
    """Load NumPy and SciPy sparingly: every rank repeats it, and it takes longer than many solves."""
    if "numpy" in sys.modules:
        return
    numpy = import_module("numpy")
    for name in _RARELY_USED:
        spec = None if f"numpy.{name}" in sys.modules else find_spec(f"numpy.{name}")
        if spec is not None and spec.loader is not None:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
    import_module("scipy.sparse")
    gc.freeze()  # what is loaded so far lives to the end, so no collection need visit it, nor the one at exit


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
