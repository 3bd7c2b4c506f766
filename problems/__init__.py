"""The built-in problems.

Each is a module here with a function ``problem`` whose keywords are its settings. The first line of the module's
docstring is its summary.
"""

import pkgutil
from collections.abc import Callable
from importlib import import_module
from inspect import signature
from typing import TYPE_CHECKING, Any

from ..engine.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from ..engine.model import Problem


def builtin(name: str, /, **settings: Any) -> "Problem":
    """A built-in problem, such as ``builtin("farmer", scenarios=100)``. ``hedgerow problems`` lists them all."""
    make = factory(name)
    known = signature(make).parameters
    for setting in settings.keys() - known.keys():
        raise InputError(f"{name} has no setting {setting!r}. Its settings are: {', '.join(known) or 'none'}.")
    return make(**settings)


def names() -> list[str]:
    """The built-in problems, found without importing them. Packages and private modules hold what they share."""
    modules = pkgutil.iter_modules(__path__)
    return sorted(name.replace("_", "-") for _, name, is_package in modules if not (is_package or name[0] == "_"))


def factory(name: str) -> Callable[..., "Problem"]:
    """The function that makes a built-in problem."""
    if name.replace("_", "-") not in names():
        close = did_you_mean(name, names())
        raise InputError(f"There is no built-in problem {name!r}.{close} There are: {', '.join(names())}.")
    from ..engine.io.pyomo_startup import before_pyomo
    from ..engine.io.user_code import collector_paused

    with collector_paused():
        before_pyomo()
        make: Callable[..., Problem] = import_module(f".{name.replace('-', '_')}", __name__).problem
    return make
