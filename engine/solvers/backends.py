"""The LP and MILP back ends by name, and the one that a run uses. Each is imported only when asked for."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module

from ..errors import InputError, did_you_mean
from .linear import LinearSolver

#: Each has a module of its name here, with this class. All but HiGHS are installed by the extra of their name.
BACKENDS = {"highs": "HighsSolver", "gurobi": "GurobiSolver", "cplex": "CplexSolver", "xpress": "XpressSolver"}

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
    try:
        kind: type[LinearSolver] = getattr(import_module(f".{name}", __package__), BACKENDS[name])
    except ImportError as error:
        wanted = "highspy" if name == "highs" else f"'hedgerow[{name}]'"
        raise InputError(f"The solver {name!r} cannot be loaded ({error}). Run: pip install {wanted}") from error
    return kind


@contextmanager
def using(name: str | None = None) -> Iterator[None]:
    """Within this block ``solver_for`` uses this back end; by default that of the block around it, or HiGHS."""
    outer, name = _chosen.get(), chosen() if name is None else str(name)
    if name != outer:
        named(name).acquire()
    token = _chosen.set(name)
    try:
        yield
    finally:
        _chosen.reset(token)
        # Not only this one: an inner block may have used another.
        for each in BACKENDS if outer is None else ():
            if f"{__package__}.{each}" in sys.modules:
                named(each).release()
