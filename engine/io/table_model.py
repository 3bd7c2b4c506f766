"""``from_table``: one Pyomo model, and a table with its Params' values in each scenario.

The model is compiled once, with each coefficient as a formula in those Params. A rank evaluates each formula for all
its rows at once.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Param

from ..arrays import Floats, Ints
from ..checks import warn
from ..model.block import Block, Template
from ..model.fingerprint import rounded
from ..model.problem import ScenarioProblem
from ..parallel.communicator import Communicator
from ..run.observer import tracked
from .pyomo.checks import validated
from .pyomo.families import Batch
from .pyomo.formulas import Formula, FormulaCompiler
from .pyomo.names import Names, as_names, check_concrete, members
from .pyomo.outline import Outline
from .pyomo.params import Params, check_domain
from .pyomo.problem import StagedProblem
from .pyomo.stages import Stages
from .table import Table, read_table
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
    params, stages = Params(model), Stages(first_stage, later_stages)
    with collector_paused():
        rows = read_table(
            params.spread(table),
            expected=params.components,
            columns=columns,
            sheet=sheet,
            decimal=decimal,
            encoding=encoding,
        )
        labels = [rows.require(column) for column in as_names(() if paths is None else paths, "paths")]
        skipped = {*labels, *map(rows.find, as_names(ignore, "ignore"))}
        chosen = [column for column in rows.data_columns if column not in skipped]
        matched = params.match(rows, chosen)
        data = np.ascontiguousarray(rows.numbers(chosen).T)
        for column, (_, param), values in zip(chosen, matched, data, strict=True):
            check_domain(rows, column, param, values)
        inner = stages.inner_paths(list(zip(*map(rows.texts, labels), strict=True)) if labels else None)
        outline = Outline(rows.probabilities(normalize), rows.scenario_names(), inner)
        compiled = _compile(model, matched, stages, as_names(track, "track"), rows)
    return TableProblem(compiled, data, outline, rows.name, np.asarray(rows.lines), name)


@dataclass(frozen=True, eq=False)
class _Compiled:
    """A whole model, with a formula in the ``params`` for each of the template's ``slots``."""

    template: Template
    params: Names
    slots: Ints
    formulas: Sequence[Formula]
    shared: tuple[Names, ...]
    maximize: bool


def _compile(model: Any, params: list[tuple[str, Any]], stages: Stages, track: Names, table: Table) -> _Compiled:
    compiler = FormulaCompiler({id(param): row for row, (_, param) in enumerate(params)}, track)
    reading = compiler.read(model)
    template, slots, formulas = reading.shape.template, [], []
    for slot, position in enumerate(reading.shape.order.tolist()):
        item = reading.values[position]
        if callable(item := item if isinstance(item, int | float) else compiler.formula(item)):
            slots.append(slot)
            formulas.append(item)
        else:
            template.numbers[slot] = item
    if unused := [name for row, (name, _) in enumerate(params) if row not in compiler.used]:
        warn(
            f"{table.name}: no constraint, bound or objective uses {', '.join(unused[:5])}, so the table's values have "
            "no effect. Write a Param itself in expressions, not its value()."
        )
    shared = stages.columns(template.columns, model, len(stages.names), "The model")
    stages.check(Communicator())
    names = tuple(name for name, _ in params)
    return _Compiled(template, names, np.array(slots, dtype=np.int64), formulas, shared, reading.maximize)


class TableProblem(StagedProblem):
    """``data`` has a row for each Param and a column for each scenario, which is at ``lines`` of the ``source``."""

    def __init__(self, model: _Compiled, data: Floats, outline: Outline, source: str, lines: Ints, name: str) -> None:
        self._model, self._data, self._outline, self._source, self._lines = model, data, outline, source, lines
        self.name = name

    @property
    def scenario_count(self) -> int:
        return len(self._outline)

    def batches(self, scenarios: Ints) -> list[Batch]:
        if not len(scenarios):
            return []
        model, data = self._model, self._data[:, scenarios]
        table = np.empty((len(model.slots), len(scenarios)))
        with np.errstate(all="ignore"):  # what is undefined is reported below, by name
            for values, formula in zip(table, tracked(model.formulas, "building scenarios"), strict=True):
                values[:] = formula(data)
        block = Block(model.template, scenarios, model.slots, table.T)
        block = validated(block, model.maximize, lambda scenario: f"{self._source}, row {self._lines[scenario]}: ")
        return [Batch(block, model.shared, model.maximize)]

    def inputs(self) -> object:
        """The first scenario stands for the model, whose rows may come in any order."""
        first = self.batches(np.zeros(1, dtype=np.int64))[0].block.numbers(0)
        data = rounded(self._data)[np.argsort(self._model.params)]
        return self._outline.inputs(), data, rounded(np.sort(first).round(9))

    def drawn(self, size: int, seed: int) -> ScenarioProblem:
        drawn, outline = self._outline.sample(size, seed)
        return TableProblem(self._model, self._data[:, drawn], outline, self._source, self._lines[drawn], self.name)

    def prepare(self, model: Any, scenario: str) -> None:
        values = dict(zip(self._model.params, self._data[:, self._outline.tree.find(scenario)].tolist(), strict=True))
        mutable = (param for param in model.component_objects(Param) if param.mutable)
        for name, param in zip(*members(mutable, model), strict=True):
            if name in values:
                param.set_value(values[name])
