"""The LP and MILP back ends by name, and the one that a run uses. Each is imported only when asked for."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module

from ..errors import InputError, did_you_mean
from .linear import LinearSolver

#: Each has a module of its name here, with this class.
BACKENDS = {"highs": "HighsSolver"}

_chosen: ContextVar[str | None] = ContextVar("backend", default=None)


def chosen() -> str:
    """The name of the back end in use."""
    return _chosen.get() or "highs"


def backend() -> type[LinearSolver]:
    return named(chosen())


@cache
def named(name: str) -> type[LinearSolver]:
    if name not in BACKENDS:
        known = ", ".join(BACKENDS)
        raise InputError(f"There is no solver {name!r}.{did_you_mean(name, BACKENDS)} The solvers are {known}.")
    kind: type[LinearSolver] = getattr(import_module(f".{name}", __package__), BACKENDS[name])
    return kind


@contextmanager
def using(name: str | None = None) -> Iterator[None]:
    """Within this block ``solver_for`` uses this back end; by default that of the block around it, or HiGHS."""
    outermost, name = _chosen.get() is None, chosen() if name is None else name
    kind, token = named(str(name)), _chosen.set(name)
    try:
        yield
    finally:
        _chosen.reset(token)
        if outermost:
            kind.release()
