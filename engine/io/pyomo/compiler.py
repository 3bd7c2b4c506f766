"""One Pyomo model as arrays. Pyomo's own visitors reduce each expression to its coefficients."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, value
from pyomo.core import Block as PyomoBlock
from pyomo.core import Constraint, Expression, Objective, SOSConstraint, Suffix, Var, maximize
from pyomo.core.base.component import ActiveComponent
from pyomo.repn.quadratic import QuadraticRepnVisitor
from scipy.sparse import csr_array

from ...arrays import Floats, Ints
from ...errors import InputError
from ...model.block import Block, Template
from ...model.program import Program
from ...model.sense import negated
from ...parallel.clock import check_time
from .checks import validated
from .names import Names, check_concrete, members, suggestion, variables
from .rows import Recorder, RowVisitor
from .sos import sos_rows

#: What Pyomo raises for a Param without a value, a division by zero, or a range with a variable side.
_EVALUATION_ERRORS = (ArithmeticError, TypeError, ValueError)


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """A model as a minimisation; ``maximize`` says that its objective was negated to make it one.

    Expression ``i`` is ``expressions[i] @ x + constants[i]``. Every variable is a column, and a fixed one has equal
    bounds and no coefficients. Columns and rows are sorted by name.
    """

    program: Program
    columns: Names
    rows: Names
    maximize: bool
    expressions: csr_array
    constants: Floats


def compile_model(model: Any, expressions: Iterable[Any] = ()) -> CompiledModel:
    """Compile a linear or convex quadratic model, and some linear expressions over its variables."""
    check_time()
    extra = [(str(getattr(item, "name", "")), item) for item in expressions]
    extra = [(f"{name} (number {position + 1})", item) for position, (name, item) in enumerate(extra)]
    reading = Compiler().read(model, extra)
    block = Block.of(replace(reading.shape.template, numbers=reading.numbers()), np.zeros(1, dtype=np.int64))
    block = validated(block, reading.maximize, lambda _: "")
    template = (negated(block) if reading.maximize else block).template
    whole, width, height = template.split()[0], template.width - len(extra), template.height - len(extra)
    program = Program(
        whole.cost[:width],
        whole.lower[:width],
        whole.upper[:width],
        whole.matrix[:height, :width],
        whole.row_lower[:height],
        whole.row_upper[:height],
        whole.integer[:width],
        None if whole.hessian is None else whole.hessian[:width, :width],
        whole.offset,
    )
    matrix, constants = whole.matrix[height:, :width], 0.0 - whole.row_lower[height:]
    return CompiledModel(program, template.columns[:width], template.rows[:height], reading.maximize, matrix, constants)


@dataclass(frozen=True, eq=False)
class Shape:
    """A model's structure. Slot ``i`` of the template holds value ``order[i]`` of a reading."""

    template: Template
    order: Ints


class Reading(NamedTuple):
    """A model's values, in the order met. Each is a number, or an expression that has no variable."""

    shape: Shape
    values: list[Any]
    maximize: bool
    #: The column of each variable, by its ``id``.
    position: dict[int, int]

    def numbers(self) -> Floats:
        """The template's numbers; NaN for a value that cannot be computed."""
        values = [item if item.__class__ in native_numeric_types else number(item) for item in self.values]
        return np.array(values, dtype=np.float64)[self.shape.order]


def number(item: Any) -> float:
    try:
        return float(value(item, exception=False))
    except _EVALUATION_ERRORS:
        return math.nan


def sides(constraint: Any) -> Any:
    """The lower side, the body and the upper side. A row of a MatrixConstraint has no expression to take apart."""
    if hasattr(constraint, "_expr"):
        return constraint.to_bounded_expression()
    return constraint.lower, constraint.body, constraint.upper


class Compiler:
    """Reads models. Those of the same structure get the same ``Shape``, which is worked out once.

    Each of the Expressions named in ``track`` becomes a free column, with a row that defines it.
    """

    def __init__(self, track: Names = ()) -> None:
        self._track = track
        self._shapes: dict[tuple[Any, ...], Shape] = {}

    def visitors(self, recorder: Recorder) -> tuple[Any, Any]:
        """A visitor for rows, and one for the objective."""
        return RowVisitor(recorder), QuadraticRepnVisitor({}, var_recorder=recorder)

    def read(self, model: Any, extra: Sequence[tuple[str, Any]] = ()) -> Reading:
        """``extra`` are named expressions to track besides. Tracked columns and rows come last."""
        check_concrete(model)
        constraints, sets, objective = _parts(model)
        columns, found = variables(model)
        tracked = [*self._tracked(model), *extra]
        lower, upper, integer = _bounds(columns, found)
        position = {id(var): column for column, var in enumerate(found)}
        linear, quadratic = self.visitors(Recorder({id(var): var for var in found if not var.fixed}, position))

        rows, row_lower, row_upper, terms = [], [], [], []
        for name, constraint in zip(*members(constraints, model), strict=True):
            if not constraint.active:
                continue
            try:
                low, body, high = sides(constraint)
            except _EVALUATION_ERRORS as error:
                raise InputError(f"Constraint {name} cannot be compiled: {error}") from error
            repn = _walk(linear, body, f"Constraint {name}", "linear")
            constant = repn.constant
            plain = constant.__class__ is int and not constant
            row_lower.append(-math.inf if low is None else low if plain else low - constant)
            row_upper.append(math.inf if high is None else high if plain else high - constant)
            rows.append(name)
            terms.append(repn.linear)
        for name, special in zip(*members(sets, model), strict=True):
            if not special.active:
                continue
            windows, made = sos_rows(name, special, len(columns), position, lower, upper)
            columns += windows
            lower, upper, integer = (
                lower + [0] * len(windows),
                upper + [1] * len(windows),
                integer + [True] * len(windows),
            )
            for collected, more in zip((rows, terms, row_lower, row_upper), zip(*made, strict=True), strict=True):
                collected += more
        for column, (name, expression) in enumerate(tracked, len(columns)):
            repn = _walk(linear, expression, f"Expression {name}", "linear")
            position[-column - 1] = column  # no object has a negative id
            terms.append(repn.linear | {-column - 1: -1.0})
            row_lower.append(-repn.constant)
            row_upper.append(-repn.constant)
            rows.append(name)
        columns += tuple(name for name, _ in tracked)
        lower += [-math.inf] * len(tracked)
        upper += [math.inf] * len(tracked)
        integer += [False] * len(tracked)

        repn = _walk(quadratic, objective.expr, f"Objective {objective.local_name}", "linear or quadratic")
        cost: list[Any] = [0.0] * len(columns)
        for key, coefficient in repn.linear.items():
            cost[position[key]] = coefficient
        hessian: dict[tuple[int, int], Any] = {}
        for (first, second), coefficient in (repn.quadratic or {}).items():
            for pair in ((position[first], position[second]), (position[second], position[first])):
                hessian[pair] = hessian.get(pair, 0) + coefficient

        entries = tuple(map(position.__getitem__, chain.from_iterable(terms)))
        key = (columns, tuple(rows), tuple(integer), tuple(map(len, terms)), entries, tuple(hessian))
        if (shape := self._shapes.get(key)) is None:
            shape = self._shapes[key] = _shape(*key)
        coefficients = chain.from_iterable(map(dict.values, terms))
        values = [*cost, *lower, *upper, *row_lower, *row_upper, *coefficients, *hessian.values(), repn.constant]
        return Reading(shape, values, objective.sense == maximize, position)

    def _tracked(self, model: Any) -> list[tuple[str, Any]]:
        if not self._track:
            return []
        known = dict(zip(*members(model.component_objects((Expression, Objective)), model), strict=True))
        chosen: dict[str, Any] = {}
        for name in self._track:
            found = {key: item for key, item in known.items() if key == name or key.startswith(name + "[")}
            if not found and getattr(model.find_component(name), "ctype", None) is not Var:
                raise InputError(f"track: the model has no Expression {name!r}. {suggestion(name, list(known))}")
            chosen |= found
        return [(name, item.expr) for name, item in chosen.items()]


def _parts(model: Any) -> tuple[list[Any], list[Any], Any]:
    """The active components that hold constraints, those that hold special ordered sets, and the objective."""
    parts: dict[Any, list[Any]] = {Constraint: [], SOSConstraint: [], Objective: []}
    for component in model.component_objects(active=True):
        kind = component.ctype
        if kind in parts:
            parts[kind].append(component)
        elif kind.__name__ == "DerivativeVar" or (
            isinstance(component, ActiveComponent)
            and kind not in (PyomoBlock, Suffix)
            and any(getattr(item, "active", True) for item in component.values())
        ):
            raise InputError(
                f"{component.name} is a {kind.__name__}, which is not supported. Write it as linear constraints, "
                "with binary variables if need be; Pyomo's transformations, such as gdp.bigm, do that for many kinds."
            )
    objectives = list({id(item): item for part in parts[Objective] for item in part.values() if item.active}.values())
    if len(objectives) != 1:
        names = f" ({', '.join(item.name for item in objectives[:5])})" if objectives else ""
        raise InputError(f"The model has {len(objectives)} active objectives{names}. It needs exactly one.")
    return parts[Constraint], parts[SOSConstraint], objectives[0]


def _bounds(names: Names, found: list[Any]) -> tuple[list[Any], list[Any], list[Any]]:
    lower, upper, integer = [], [], []
    domain, floor, ceiling, whole = None, -math.inf, math.inf, False
    for name, var in zip(names, found, strict=True):
        if var.fixed:
            if var.value is None:
                raise InputError(f"Variable {name} is fixed but has no value. Fix it at one: {name}.fix(0).")
            lower.append(var.value)
            upper.append(var.value)
            integer.append(False)
            continue
        if var.domain is not domain:
            domain = var.domain
            floor, ceiling, whole = _interval(name, domain)
        # The public bounds work out the domain's again for every variable.
        low, high = var._lb, var._ub
        lower.append(floor if low is None else max(low, floor) if type(low) in native_numeric_types else var.lower)
        upper.append(
            ceiling if high is None else min(high, ceiling) if type(high) in native_numeric_types else var.upper
        )
        integer.append(whole)
    return lower, upper, integer


def _interval(name: str, domain: Any) -> tuple[float, float, bool]:
    low, high, step = domain.get_interval() or (None, None, None)
    if step not in (0, 1) or (step == 1 and low is not None and low != int(low)):
        raise InputError(
            f"Variable {name} has the domain {domain}, which is neither an interval nor a run of integers. "
            "Choose among its values with binary variables."
        )
    return -math.inf if low is None else low, math.inf if high is None else high, step == 1


def _walk(visitor: Any, expression: Any, what: str, allowed: str) -> Any:
    try:
        repn = visitor.walk_expression(expression)
    except _EVALUATION_ERRORS as error:
        raise InputError(f"{what} cannot be compiled: {error}") from error
    if repn.nonlinear is not None:
        raise InputError(
            f"{what} is not {allowed}: it has the term {str(repn.nonlinear)[:120]}. Constraints must be linear, and "
            "the objective linear or convex quadratic. Linearise the term, or fix one of its variables."
        )
    return repn


def _shape(
    columns: Names,
    rows: Names,
    integer: tuple[bool, ...],
    lengths: tuple[int, ...],
    entries: tuple[int, ...],
    pairs: tuple[tuple[int, int], ...],
) -> Shape:
    entry_rows = np.repeat(np.arange(len(rows)), np.array(lengths, dtype=np.int64))
    entry_columns = np.array(entries, dtype=np.int64)
    left, right = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    by_row, by_left = np.lexsort((entry_columns, entry_rows)), np.lexsort((right, left))
    start = 3 * len(columns) + 2 * len(rows)
    end = start + len(entries) + len(pairs)
    order = np.concatenate((np.arange(start), start + by_row, start + len(entries) + by_left, [end]))
    pattern = (entry_rows[by_row], entry_columns[by_row], left[by_left], right[by_left])
    return Shape(Template(columns, rows, np.array(integer, dtype=bool), 0, *pattern, np.zeros(end + 1)), order)
