"""The names of a model's variables and constraints, in an order that does not depend on how it was built."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import Any

import numpy as np
from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.component_namer import index_repr
from pyomo.core.base.componentuid import ComponentUID
from pyomo.core.base.var import Var

from ...errors import InputError, did_you_mean

Names = tuple[str, ...]

_DIGITS = re.compile(r"([0-9]+)")
_PADDING = re.compile(r"""\s*([\[\],])\s*|['"]""")


def check_concrete(model: Any) -> None:
    if not isinstance(model, BlockData):
        found = "None (is a return missing?)" if model is None else f"a {type(model).__name__}"
        raise InputError(f"The model must be a ConcreteModel of pyomo.environ, not {found}.")
    if not model.is_constructed():
        raise InputError("The model is abstract. Give the result of its create_instance().")


def members(components: Iterable[Any], model: Any) -> tuple[Names, list[Any]]:
    """The names and the members of some components, sorted by name with numbers in numeric order.

    A Reference adds, under its own name, only the members that nothing else here has. Pyomo counts a MatrixConstraint
    as one too.
    """
    named = {component.getname(fully_qualified=True, relative_to=model): component for component in components}
    references = [name for name, component in named.items() if component.is_reference()]
    seen = {id(item) for name in named.keys() - references for item in named[name].values()} if references else set()
    groups, found = [], list[Any]()
    for name in sorted(named, key=_natural):
        # The public iterators check every index against its set, which costs more than compiling the member.
        data = named[name]._data
        if name in references:
            data = dict({id(item): (at, item) for at, item in named[name].items() if id(item) not in seen}.values())
            seen.update(map(id, data.values()))
        names, indices = _indexed(name, tuple(data))
        groups.append(names)
        found += map(data.__getitem__, indices)
    return tuple(chain.from_iterable(groups)), found


def variables(model: Any) -> tuple[Names, list[Any]]:
    """Every variable, once. Those of inactive blocks count, since an active constraint may use them."""
    return members(_declared(model), model)


def _declared(block: Any) -> Iterator[Any]:
    """Pyomo's own search enters only plain Blocks, and so would miss the variables of a Disjunct."""
    for component in block.component_objects(descend_into=False):
        if component.ctype is Var:
            yield component
        elif isinstance(component, Block):
            yield from chain.from_iterable(map(_declared, component.values()))


@lru_cache(maxsize=8192)
def _natural(name: str) -> tuple[list[Any], str]:
    parts: list[Any] = _DIGITS.split(name)
    parts[1::2] = map(int, parts[1::2])
    return parts, name


@lru_cache(maxsize=8192)
def _indexed(name: str, indices: tuple[Any, ...]) -> tuple[Names, tuple[Any, ...]]:
    by_name = {member_name(name, index): index for index in indices}
    if len(by_name) < len(indices):
        raise InputError(f"Two indices of {name} are written alike. Index it by numbers, strings or tuples of them.")
    names = tuple(sorted(by_name, key=_natural.__wrapped__))
    return names, tuple(by_name[member] for member in names)


def member_name(component: str, index: Any) -> str:
    """As Pyomo writes it, but with NumPy's scalars as Python's."""
    if index is None:
        return component
    parts = index if isinstance(index, tuple) else (index,)
    plain = tuple(part.item() if isinstance(part, np.generic) else part for part in parts)
    return component + str(index_repr(plain if len(plain) > 1 else plain[0]))


def unpadded(name: str) -> str:
    """A name without quotes, and without spaces around its brackets and commas."""
    return _PADDING.sub(lambda match: match[1] or "", name.strip())


def as_names(given: Any, argument: str) -> Names:
    """One or several names, components or slices of components, as text."""
    if isinstance(given, str) or hasattr(given, "ctype") or not isinstance(given, Iterable):
        given = [given]
    items = sorted(given, key=str) if isinstance(given, set | frozenset) else given
    try:
        return tuple(item if isinstance(item, str) else str(ComponentUID(item)) for item in items)
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{argument} must be a list of names such as ['acres', 'build[1]'], not {given!r}.") from None


class Finder:
    """Finds the columns that a name stands for: a variable, one member, a block, or a pattern such as ``x[1,*]``."""

    def __init__(self, columns: Names, model: Any) -> None:
        self._model = model
        self._under: dict[str, list[str]] = {}
        self._plain = [(unpadded(column), column) for column in columns]
        for plain, column in self._plain:
            self._under.setdefault(plain, []).append(column)

    def find(self, name: str) -> list[str]:
        wanted = unpadded(name)
        if wanted in self._under:
            exact = self._under[wanted]
            return [name] if name in exact else exact
        wild = re.sub(r"(?<=[\[,]):(?=[\],])", "*", wanted)
        pattern = re.escape(wild).replace(r"\*\*", r"[^\]]*").replace(r"\*", r"[^,\]]*")
        matches = re.compile(pattern + r"($|[\[.])").match
        return [column for plain, column in self._plain if matches(plain)] or self._referenced(name)

    def _referenced(self, name: str) -> list[str]:
        component = self._model.component(name)
        if component is None or component.ctype is not Var:
            return []
        wanted = set(map(id, component.values()))
        return [column for column, var in zip(*variables(self._model), strict=True) if id(var) in wanted]


def suggestion(name: str, known: Sequence[str]) -> str:
    """A sentence that offers the nearest of some names or of their components, or else lists the components."""
    components = dict.fromkeys(member.partition("[")[0] for member in known)
    if close := did_you_mean(name, chain(components, known)):
        return close.lstrip()
    return f"It has {', '.join(islice(components, 12))}." if components else "It has none."
