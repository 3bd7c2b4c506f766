"""What goes to standard output and standard error. Of several ranks only the first prints."""

import json
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

from ..engine.errors import HedgerowError

#: Variables that ``--ranks`` sets for its ranks: its private folder, and the width of its terminal if it has one.
SUPERVISOR, COLUMNS = "HEDGEROW_SUPERVISOR", "HEDGEROW_COLUMNS"
#: What rank 0 leaves in that folder.
ANSWER, EXIT_CODE = "answer.json", "exit-code"

_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")


class Channel:
    """The state of the command that is under way."""

    prints, as_json = True, False
    #: Where the JSON object goes, until it has been written. A command that fails later has no second one.
    answer: TextIO | None = None


def wants_json(arguments: Sequence[str]) -> bool:
    """Known before the arguments are parsed, so that a mistake in them gets a JSON object too."""
    return "--json" in arguments and not {"--help", "-h"} & set(arguments)


@contextmanager
def opened(as_json: bool) -> Iterator[None]:
    """Set up the streams for one command. With ``as_json``, only ``show`` reaches standard output."""
    # MPI may be unable to start, so at first the launcher's word decides who prints.
    rank = next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), "0")
    Channel.prints, Channel.as_json = rank == "0", as_json
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    if not as_json:
        yield
        return
    with open(os.dup(1), "w", encoding="utf-8") as stdout:
        Channel.answer = stdout
        divert_stdout()
        try:
            with redirect_stdout(sys.stderr):
                yield
        finally:
            sys.stdout.flush()
            os.dup2(stdout.fileno(), 1)


def divert_stdout() -> None:
    """Send standard output to standard error, below Python, so that C libraries and child processes follow."""
    sys.stdout.flush()
    os.dup2(2, 1)


def show(text: str | None, data: Mapping[str, Any] | None = None) -> None:
    """Print a command's answer: ``text``, or with ``--json`` the object ``data``."""
    if Channel.prints and not Channel.as_json and text is not None:
        _write(sys.stdout, text)
    elif Channel.prints and Channel.as_json and Channel.answer is not None:
        from ..engine.io.plain import plain

        stream, Channel.answer = Channel.answer, None
        line = json.dumps(plain(data or {}))
        if not tell_supervisor(ANSWER, line):
            _write(stream, line)


def say(line: str) -> None:
    """Put a remark on standard error."""
    if Channel.prints:
        _write(sys.stderr, line)


def tell_supervisor(name: str, text: str = "") -> bool:
    """Leave a file for the process that started these ranks with ``--ranks``; false if there is none."""
    if SUPERVISOR not in os.environ:
        return False
    with suppress(FileNotFoundError), open(os.path.join(os.environ[SUPERVISOR], name), "w", encoding="utf-8") as file:
        file.write(text)
    return True


def terminal_columns() -> int | None:
    """The width of the terminal that shows standard error, or None if that goes to a file or a pipe."""
    if os.environ.get(COLUMNS):
        return int(os.environ[COLUMNS])
    if os.isatty(2) and os.environ.get("TERM") != "dumb":
        return os.get_terminal_size(2).columns or 80
    return None


def _write(stream: TextIO, text: str) -> None:
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        # A broken pipe is no fault: a reader such as head has had enough.
        if stream is not sys.stderr and not isinstance(error, BrokenPipeError):
            raise HedgerowError(f"Cannot print the answer: {error.strerror}. It was:\n{text}") from None
