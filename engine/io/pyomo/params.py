"""Matching a table's columns to a model's mutable Params."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import Param

from ...arrays import Floats
from ...errors import InputError
from ..table.table import PROBABILITY, SCENARIO, Table, folded, loose, stem
from .names import member_name, suggestion, unpadded


class Params:
    """The Params of a model, by name."""

    def __init__(self, model: Any) -> None:
        self.components = {
            param.getname(fully_qualified=True, relative_to=model): param for param in model.component_objects(Param)
        }

    def spread(self, source: Any) -> Any:
        """In a dict of columns, one for each member of a Param that is given as a dict or as a 2-D array."""
        if not isinstance(source, Mapping):
            return source
        columns: dict[Any, Any] = {}
        for key, values in source.items():
            owners = [name for name in self.components if name == key]
            owners = owners or [name for name in self.components if loose(name) == loose(str(key))]
            if len(owners) == 1 and self.components[owners[0]].is_indexed():
                columns |= self._spread(owners[0], values)
            else:
                columns[key] = values
        return columns

    def _spread(self, name: str, values: Any) -> dict[str, Any]:
        if isinstance(values, Mapping) or hasattr(values, "columns"):
            return {member_name(name, index): column for index, column in values.items()}
        members = list(self._members(name))
        array = np.asanyarray(values) if isinstance(values, np.ndarray) else np.array(values, dtype=object)
        if array.ndim < 2 or np.prod(array.shape[1:]) != len(members):
            raise InputError(
                f"The table gives {name} an array of shape {array.shape}. It needs a row for each scenario, with a "
                f"value for each of the Param's {len(members)} members."
            )
        return dict(zip(members, array.reshape(len(array), len(members)).T, strict=True))

    def _members(self, name: str) -> dict[str, Any]:
        """The index of each member of a Param, by the member's name."""
        param = self.components[name]
        indices = param.index_set() if param.index_set().isfinite() else param.keys()
        return {member_name(name, index): index for index in indices}

    def match(self, table: Table, columns: list[str]) -> list[tuple[str, Any]]:
        """The name of each column's Param, and the Param itself."""
        for name, param in self.components.items():
            if folded(name) in (SCENARIO, PROBABILITY) and param.mutable and table.find(name):
                raise InputError(
                    f"{table.name}: the column {folded(name)!r} cannot set Param {name}. Rename the Param."
                )
        stems, known = set(map(stem, columns)), dict[str, list[tuple[str, Any, Any]]]()
        for name, param in self.components.items():
            if stem(name) in stems:
                for member, index in self._members(name).items():
                    known.setdefault(loose(member), []).append((member, param, index))
        matched: dict[str, tuple[str, Any]] = {}
        for column in columns:
            found = known.get(loose(column), [])
            found = [item for item in found if unpadded(item[0]) == unpadded(column)] or found
            found = [item for item in found if item[1].mutable] or found
            place = f"{table.name}, column {column!r}"
            if not found:
                raise InputError(f"{place}: {self._unknown(column)}")
            member, param, index = found[0]
            if len(found) > 1:
                raise InputError(f"{place} could be the Param {member} or {found[1][0]}. Write it exactly as one is.")
            if not param.mutable:
                raise InputError(f"{place}: Param {member} is not mutable. Declare it with mutable=True.")
            if member in matched:
                raise InputError(f"{place} and column {matched[member][0]!r} both set {member}. Delete one.")
            matched[member] = column, param[index]
        return [(member, param) for member, (_, param) in matched.items()]

    def _unknown(self, column: str) -> str:
        members = [member for name, param in self.components.items() if param.mutable for member in self._members(name)]
        if indexed := [member for member in members if stem(member) == loose(column)]:
            return f"this Param is indexed. Give each member a column of its own, such as {indexed[0]!r}."
        hint = suggestion(column, [*members, SCENARIO, PROBABILITY])
        if not hint.startswith("Did"):
            hint = suggestion(column, members)
        return f"the model has no mutable Param of this name. {hint} To leave the column out, list it in ignore=."


def check_domain(table: Table, column: str, param: Any, values: Floats) -> None:
    """Refuse a value that Pyomo would not let the Param take."""
    domain = param.parent_component().domain
    low, high, step = domain.get_interval() or (None, None, None)
    if step == 0 or not (domain.isfinite() or step):
        outside = (values < (-np.inf if low is None else low)) | (values > (np.inf if high is None else high))
    else:
        outside = np.isin(values, [value for value in np.unique(values).tolist() if value not in domain])
    if outside.any():
        row = int(outside.argmax())
        raise InputError(
            f"{table.place(row, column)}: {values[row]:g} is outside the Param's domain, {domain}. Correct one of them."
        )
