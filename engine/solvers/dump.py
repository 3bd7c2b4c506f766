"""A program that no solver could finish is left in a file, for the user to look at."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from ..errors import SolverError
from ..model import Program

_WANTED = ContextVar("dump_wanted", default=True)


@contextmanager
def undumped(really: bool = True) -> Iterator[None]:
    """For solves whose failure is not the end: they leave no file."""
    token = _WANTED.set(_WANTED.get() and not really)
    try:
        yield
    finally:
        _WANTED.reset(token)


@contextmanager
def forgiving() -> Iterator[None]:
    """For solves that the caller can do without: one that fails ends the block, and leaves no file."""
    with undumped(), suppress(SolverError):
        yield


def dumped(program: Program) -> str:
    """Write the program to a new MPS file, and return a sentence that says where.

    It goes into the working folder, since a cluster's temporary one is gone with the job.
    """
    from .highs_model import loaded

    if not _WANTED.get() or (highs := loaded(program)) is None:
        return ""
    try:
        handle, path = tempfile.mkstemp(prefix="hedgerow-failed-", suffix=".mps", dir=".")
    except OSError as error:
        return f"It could not be written to a file: {error.strerror}."
    os.close(handle)
    highs.writeModel(path)
    return f"It is written to {os.path.abspath(path)}."
