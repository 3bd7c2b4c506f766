"""One Pyomo model as arrays."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import (
    Block as PyomoBlock,
    Constraint,
    Expression,
    Objective,
    Piecewise,
    SOSConstraint,
    Suffix,
    Var,
    maximize,
)
from pyomo.core.base.component import ActiveComponent
from pyomo.repn.quadratic import QuadraticRepnVisitor
from scipy.sparse import csr_array

from ...errors import InputError
from ...model import Block, Floats, Program, negated
from ...parallel.clock import check_time
from .expressions import EVALUATION_ERRORS, Formulas, Recorder, RowVisitor, number, sides, walk
from .names import Names, check_concrete, members, suggestion, variables
from .shapes import Shape, validated

#: A name, the two bounds, and whether it is integer.
_Column = tuple[str, Any, Any, bool]
#: A name, the two sides, and the coefficients by their keys in ``Reading.position``.
_Row = tuple[str, Any, Any, dict[Any, Any]]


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
    extra = [(f"{getattr(item, 'name', '')} (number {at})", item) for at, item in enumerate(expressions, 1)]
    reading = Compiler().read(model, extra)
    block = Block.of(replace(reading.shape.template, numbers=reading.numbers()), np.zeros(1, dtype=np.int64))
    block = validated(block, reading.maximize, lambda _: "")
    template = (negated(block) if reading.maximize else block).template
    whole, height = template.split()[0], template.height - len(extra)
    matrix, lower, upper = whole.matrix, whole.row_lower, whole.row_upper
    program = replace(whole, matrix=matrix[:height], row_lower=lower[:height], row_upper=upper[:height])
    rows, constants = template.rows[:height], 0.0 - lower[height:]
    return CompiledModel(program, template.columns, rows, reading.maximize, matrix[height:], constants)


class Reading(NamedTuple):
    """A model's values, in the order met. Each is a number, or an expression that has no variable."""

    shape: Shape
    values: list[Any]
    maximize: bool
    #: The column of each variable, by its ``id``, and of each added column, by its name.
    position: dict[Any, int]

    def numbers(self) -> Floats:
        """The template's numbers; NaN for a value that cannot be computed."""
        values = [item if item.__class__ in native_numeric_types else number(item) for item in self.values]
        return np.array(values, dtype=np.float64)[self.shape.order]


class Compiler:
    """Reads models. Those of the same structure get the same ``Shape``, which is worked out once.

    Each of the Expressions named in ``track`` becomes a free column, with a row that defines it.
    """

    def __init__(self, track: Names = (), formulas: Formulas | None = None) -> None:
        self._track, self._formulas = track, formulas
        self._shapes: dict[Hashable, Shape] = {}

    def read(self, model: Any, extra: Sequence[tuple[str, Any]] = ()) -> Reading:
        """``extra`` are named expressions, each for a last row that sets it to zero."""
        check_concrete(model)
        constraints, sets, objective = _parts(model)
        (names, found), tracked = variables(model), self._tracked(model)
        columns, rows = list(_columns(names, found)), list[_Row]()
        position: dict[Any, int] = {id(var): column for column, var in enumerate(found)}
        recorder = Recorder({id(var): var for var in found if not var.fixed}, position)
        if self._formulas is None:
            linear, quadratic = RowVisitor(recorder), QuadraticRepnVisitor({}, var_recorder=recorder)
        else:
            linear, quadratic = (self._formulas.visitor(recorder, squares) for squares in (False, True))

        for name, constraint in zip(*members(constraints, model), strict=True):
            if constraint.active:
                rows.append(_row(name, constraint, linear))
        for name, special in zip(*members(sets, model), strict=True):
            if special.active:
                _add_ordered_set(name, special, position, columns, rows)
        for name, expression in (*tracked.items(), *extra):
            repn = walk(linear, expression, f"Expression {name}")
            rows.append((name, -repn.constant, -repn.constant, repn.linear | ({name: -1.0} if name in tracked else {})))
        columns += [(name, -math.inf, math.inf, False) for name in tracked]
        position |= {columns[column][0]: column for column in range(len(found), len(columns))}

        repn = walk(quadratic, objective.expr, f"Objective {objective.local_name}", "linear or quadratic")
        cost: list[Any] = [0.0] * len(columns)
        for key, coefficient in repn.linear.items():
            cost[position[key]] = coefficient
        hessian: dict[tuple[int, int], Any] = {}
        for (first, second), coefficient in (repn.quadratic or {}).items():
            for pair in ((position[first], position[second]), (position[second], position[first])):
                hessian[pair] = hessian.get(pair, 0) + coefficient

        names, lower, upper, integer = zip(*columns, strict=True) if columns else [()] * 4
        row_names, row_lower, row_upper, terms = zip(*rows, strict=True) if rows else [()] * 4
        lengths, entries = tuple(map(len, terms)), tuple(map(position.__getitem__, chain.from_iterable(terms)))
        key = (names, row_names, integer, lengths, entries, tuple(hessian))
        if (shape := self._shapes.get(key)) is None:
            matrix = np.repeat(np.arange(len(rows)), np.array(lengths, dtype=np.int64)), entries
            shape = self._shapes[key] = Shape.of(names, row_names, integer, matrix, np.transpose(list(hessian)))
        coefficients = chain.from_iterable(map(dict.values, terms))
        values = [*cost, *lower, *upper, *row_lower, *row_upper, *coefficients, *hessian.values(), repn.constant]
        return Reading(shape, values, objective.sense == maximize, position)

    def _tracked(self, model: Any) -> dict[str, Any]:
        components = model.component_objects((Expression, Objective)) if self._track else ()
        known = dict(zip(*members(components, model), strict=True))
        chosen: dict[str, Any] = {}
        for name in self._track:
            found = {key: item.expr for key, item in known.items() if key == name or key.startswith(name + "[")}
            if not found and getattr(model.find_component(name), "ctype", None) is not Var:
                raise InputError(f"track: the model has no Expression {name!r}. {suggestion(name, list(known))}")
            chosen |= found
        return chosen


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


def _columns(names: Names, found: list[Any]) -> Iterator[_Column]:
    domain, floor, ceiling, whole = None, -math.inf, math.inf, False
    for name, var in zip(names, found, strict=True):
        if var.fixed:
            if var.value is None:
                raise InputError(f"Variable {name} is fixed but has no value. Fix it at one: {name}.fix(0).")
            yield name, var.value, var.value, False
            continue
        if var.domain is not domain:
            domain = var.domain
            least, most, step = domain.get_interval() or (None, None, None)
            if step not in (0, 1) or (step == 1 and least is not None and least != int(least)):
                raise InputError(
                    f"Variable {name} has the domain {domain}, which is neither an interval nor a run of integers. "
                    "Choose among its values with binary variables."
                )
            floor, ceiling, whole = -math.inf if least is None else least, math.inf if most is None else most, step == 1
        # The public bounds work out the domain's again for every variable.
        low, high = var._lb, var._ub
        low = floor if low is None else max(low, floor) if type(low) in native_numeric_types else var.lower
        high = ceiling if high is None else min(high, ceiling) if type(high) in native_numeric_types else var.upper
        yield name, low, high, whole


def _row(name: str, constraint: Any, visitor: Any) -> _Row:
    try:
        low, body, high = sides(constraint)
    except EVALUATION_ERRORS as error:
        raise InputError(f"Constraint {name} cannot be compiled: {error}") from error
    repn = walk(visitor, body, f"Constraint {name}")
    constant = repn.constant
    plain = constant.__class__ is int and not constant
    low = -math.inf if low is None else low if plain else low - constant
    high = math.inf if high is None else high if plain else high - constant
    return name, low, high, repn.linear


def _add_ordered_set(name: str, sos: Any, position: dict[Any, int], columns: list[_Column], rows: list[_Row]) -> None:
    """A special ordered set of type n, exactly: a binary z chooses the window of n neighbours that may be nonzero.

    sum of z <= 1,    lower[i] * (sum of z over the windows with i) <= x[i] <= upper[i] * (the same sum)
    """
    ordered = [var for var, _ in sorted(sos.get_items(), key=lambda item: item[1])]
    windows = [f"{name}.window[{start}]" for start in range(max(1, len(ordered) - sos.level + 1))]
    columns += [(window, 0, 1, True) for window in windows]
    rows.append((name, -math.inf, 1, dict.fromkeys(windows, 1)))
    # The weights of a Piecewise have no upper bound, but add up to 1.
    weights = isinstance(sos.parent_block().parent_component(), Piecewise)
    for place, var in enumerate(ordered):
        if (column := position.get(id(var))) is None:
            raise InputError(f"{name} lists {var.name}, which is not a variable of this model.")
        low, high = columns[column][1], 1 if weights else columns[column][2]
        for side, bound, least, most in (("lower", low, 0.0, math.inf), ("upper", high, -math.inf, 0.0)):
            if isinstance(bound, float) and math.isinf(bound):
                raise InputError(
                    f"{name} is an SOSConstraint, whose variables need bounds. Give {var.name} its {side}."
                )
            terms = dict.fromkeys(windows[max(0, place - sos.level + 1) : place + 1], -bound)
            rows.append((f"{name}.{side}[{place}]", least, most, {id(var): 1} | terms))
