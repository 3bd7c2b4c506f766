"""``from_table``: one Pyomo model, and a table with its Params' values in each scenario.

The model is compiled once, with each coefficient as a formula in those Params. A rank evaluates each formula for all
its rows at once.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Param

from ..errors import InputError, warn
from ..model import Block, Floats, Ints, ScenarioProblem, Template, rounded
from ..parallel.communicator import Communicator
from ..run.observer import tracked
from .pyomo.compiler import Compiler
from .pyomo.expressions import Formula, Formulas
from .pyomo.families import Batch
from .pyomo.names import Names, as_names, check_concrete, member_name, members, suggestion, unpadded
from .pyomo.outline import Outline, Stages
from .pyomo.problem import StagedProblem
from .pyomo.shapes import validated
from .table import read_table
from .table.table import PROBABILITY, SCENARIO, Table, folded, loose, stem
from .user_code import collector_paused


def from_table(
    model: Any,
    table: Any,
    first_stage: Iterable[Any],
    *,
    later_stages: Iterable[Iterable[Any]] = (),
    paths: Iterable[str] | None = None,
    track: Iterable[Any] = (),
    normalize: bool = False,
    name: str = "problem",
    columns: Sequence[str] | None = None,
    ignore: Iterable[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> ScenarioProblem:
    """The problem with a scenario for each row of ``table``, whose columns name mutable Params of ``model``.

    ``table`` is a CSV, TSV or xlsx file, a DataFrame, a dict of arrays, or a 2-D array whose ``columns`` are given.
    Columns are named like ``demand`` or ``yield[wheat]``. Those called ``scenario`` and ``probability`` are optional,
    and those in ``ignore`` are left out. ``sheet``, ``decimal`` and ``encoding`` settle what a file leaves open.

    ``paths`` names the columns that hold each scenario's labels for stage 2, stage 3 and so on. The other arguments
    are those of ``from_pyomo``. The model is not changed, and later changes to it do not affect the problem.
    """
    check_concrete(model)
    params = {param.getname(fully_qualified=True, relative_to=model): param for param in model.component_objects(Param)}
    stages = Stages(first_stage, later_stages)
    with collector_paused():
        source = _spread(table, params) if isinstance(table, Mapping) else table
        rows = read_table(source, expected=params, columns=columns, sheet=sheet, decimal=decimal, encoding=encoding)
        labels = [rows.require(column) for column in as_names(() if paths is None else paths, "paths")]
        skipped = {*labels, *map(rows.find, as_names(ignore, "ignore"))}
        chosen = [column for column in rows.data_columns if column not in skipped]
        matched = _match(rows, chosen, params)
        data = np.ascontiguousarray(rows.numbers(chosen).T)
        for (column, param), values in zip(matched.values(), data, strict=True):
            _check_domain(rows, column, param, values)
        inner = stages.inner_paths(list(zip(*map(rows.texts, labels), strict=True)) if labels else None)
        outline = Outline(rows.probabilities(normalize), rows.scenario_names(), inner)
        formulas = Formulas({id(param): row for row, (_, param) in enumerate(matched.values())})
        reading = Compiler(as_names(track, "track"), formulas).read(model)
        template, varying = reading.shape.template, dict[int, Formula]()
        for slot, position in enumerate(reading.shape.order.tolist()):
            item = reading.values[position]
            if callable(item := item if isinstance(item, int | float) else formulas.formula(item)):
                varying[slot] = item
            else:
                template.numbers[slot] = item
        shared = stages.columns(template.columns, model, len(stages.names), "The model")
    if unused := [member for row, member in enumerate(matched) if row not in formulas.used]:
        warn(
            f"{rows.name}: no constraint, bound or objective uses {', '.join(unused[:5])}, so the table's values have "
            "no effect. Write a Param itself in expressions, not its value()."
        )
    stages.check(Communicator())
    lines, maximize = np.asarray(rows.lines), reading.maximize
    return TableProblem(outline, template, varying, shared, maximize, tuple(matched), data, rows.name, lines, name)


@dataclass(eq=False, repr=False)
class TableProblem(StagedProblem):
    """A whole model, with a formula in the ``_params`` for some of the template's slots.

    ``_data`` has a row for each Param and a column for each scenario, which is at ``_lines`` of the ``_source``.
    """

    _outline: Outline
    _template: Template
    _formulas: dict[int, Formula]
    _shared: tuple[Names, ...]
    _maximize: bool
    _params: Names
    _data: Floats
    _source: str
    _lines: Ints
    name: str

    @property
    def scenario_count(self) -> int:
        return len(self._outline)

    def batches(self, scenarios: Ints) -> list[Batch]:
        if not len(scenarios):
            return []
        data, table = self._data[:, scenarios], np.empty((len(self._formulas), len(scenarios)))
        with np.errstate(all="ignore"):  # what is undefined is reported below, by name
            for values, formula in zip(table, tracked(self._formulas.values(), "building scenarios"), strict=True):
                values[:] = formula(data)
        block = Block(self._template, scenarios, np.array(list(self._formulas), dtype=np.int64), table.T)
        block = validated(block, self._maximize, lambda scenario: f"{self._source}, row {self._lines[scenario]}: ")
        return [Batch(block, self._shared, self._maximize)]

    def inputs(self) -> object:
        """The first scenario stands for the model, whose rows may come in any order."""
        first = self.batches(np.zeros(1, dtype=np.int64))[0].block.numbers(0)
        data = rounded(self._data)[np.argsort(self._params)]
        return self._outline.inputs(), data, rounded(np.sort(first).round(9))

    def drawn(self, size: int, seed: int) -> ScenarioProblem:
        drawn, outline = self._outline.sample(size, seed)
        return replace(self, _outline=outline, _data=self._data[:, drawn], _lines=self._lines[drawn])

    def prepare(self, model: Any, scenario: str) -> None:
        values = dict(zip(self._params, self._data[:, self._outline.tree.find(scenario)].tolist(), strict=True))
        mutable = (param for param in model.component_objects(Param) if param.mutable)
        for name, param in zip(*members(mutable, model), strict=True):
            if name in values:
                param.set_value(values[name])


def _spread(source: Mapping[Any, Any], params: dict[str, Any]) -> dict[Any, Any]:
    """A dict of columns, with one for each member of a Param that is given as a dict or as a 2-D array."""
    columns: dict[Any, Any] = {}
    for key, values in source.items():
        owners = [key] if key in params else [name for name in params if loose(name) == loose(str(key))]
        if len(owners) != 1 or not params[name := owners[0]].is_indexed():
            columns[key] = values
        elif isinstance(values, Mapping) or hasattr(values, "columns"):
            columns |= {member_name(name, index): column for index, column in values.items()}
        else:
            names = _indices(name, params[name])
            array = np.asanyarray(values) if isinstance(values, np.ndarray) else np.array(values, dtype=object)
            if array.ndim < 2 or np.prod(array.shape[1:]) != len(names):
                raise InputError(
                    f"The table gives {name} an array of shape {array.shape}. It needs a row for each scenario, with a "
                    f"value for each of the Param's {len(names)} members."
                )
            columns.update(zip(names, array.reshape(len(array), len(names)).T, strict=True))
    return columns


def _indices(name: str, param: Any) -> dict[str, Any]:
    """The index of each member of a Param, by the member's name."""
    indices = param.index_set() if param.index_set().isfinite() else param.keys()
    return {member_name(name, index): index for index in indices}


def _match(table: Table, columns: list[str], params: dict[str, Any]) -> dict[str, tuple[str, Any]]:
    """Each column with the member of a Param that it sets, by that member's name."""
    stems, known = set(map(stem, columns)), dict[str, list[tuple[str, Any, Any]]]()
    for name, param in params.items():
        if folded(name) in (SCENARIO, PROBABILITY) and param.mutable and table.find(name):
            raise InputError(f"{table.name}: the column {folded(name)!r} cannot set Param {name}. Rename the Param.")
        if stem(name) in stems:
            for member, index in _indices(name, param).items():
                known.setdefault(loose(member), []).append((member, param, index))
    matched: dict[str, tuple[str, Any]] = {}
    for column in columns:
        found = known.get(loose(column), [])
        found = [item for item in found if unpadded(item[0]) == unpadded(column)] or found
        found = [item for item in found if item[1].mutable] or found
        place = f"{table.name}, column {column!r}"
        if not found:
            raise InputError(f"{place}: {_unknown(column, params)}")
        member, param, index = found[0]
        if len(found) > 1:
            raise InputError(f"{place} could be the Param {member} or {found[1][0]}. Write it exactly as one is.")
        if not param.mutable:
            raise InputError(f"{place}: Param {member} is not mutable. Declare it with mutable=True.")
        if member in matched:
            raise InputError(f"{place} and column {matched[member][0]!r} both set {member}. Delete one.")
        matched[member] = column, param[index]
    return matched


def _unknown(column: str, params: dict[str, Any]) -> str:
    known = [member for name, param in params.items() if param.mutable for member in _indices(name, param)]
    if indexed := [member for member in known if stem(member) == loose(column)]:
        return f"this Param is indexed. Give each member a column of its own, such as {indexed[0]!r}."
    hint = suggestion(column, [*known, SCENARIO, PROBABILITY])
    if not hint.startswith("Did"):
        hint = suggestion(column, known)
    return f"the model has no mutable Param of this name. {hint} To leave the column out, list it in ignore=."


def _check_domain(table: Table, column: str, param: Any, values: Floats) -> None:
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
