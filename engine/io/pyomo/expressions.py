"""Pyomo's expressions reduced to their coefficients, by Pyomo's own visitors.

A coefficient is a number, or else a formula in some of the Params, to be evaluated for many values of them at once.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, native_types, value
from pyomo.core.base.param import ParamData, ScalarParam
from pyomo.core.expr import numeric_expr as kinds
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression, NPV_NegationExpression
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor, identify_variables
from pyomo.repn.linear import LinearRepn, LinearRepnVisitor
from pyomo.repn.parameterized import ParameterizedLinearRepnVisitor, ParameterizedQuadraticRepnVisitor
from pyomo.repn.util import ExprType

from ...arrays import Floats
from ...errors import InputError

#: Takes a row of values for each Param, and gives a coefficient's value for each column of them.
Formula = Callable[[Floats], Floats]

#: What Pyomo raises for a Param without a value, a division by zero, or a range with a variable side.
EVALUATION_ERRORS = (ArithmeticError, TypeError, ValueError)
_PARAMS = (ParamData, ScalarParam)
_ARITHMETIC = (kinds.SumExpression, kinds.ProductExpression, kinds.NegationExpression)
_NAMED = (
    kinds.UnaryFunctionExpression,
    kinds.PowExpression,
    kinds.DivisionExpression,
    kinds.MaxExpression,
    kinds.MinExpression,
)
#: NumPy's version of each function, by Pyomo's name for it.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "ceil", "floor", "exp", "log", "log10", "sqrt", "sin", "cos")},
    "pow": np.power,
    "div": lambda top, bottom: np.where(bottom == 0, np.nan, np.divide(top, bottom)),
    "max": lambda *values: reduce(np.maximum, values),
    "min": lambda *values: reduce(np.minimum, values),
}


def number(item: Any) -> float:
    try:
        return float(value(item, exception=False))
    except EVALUATION_ERRORS:
        return math.nan


def sides(constraint: Any) -> Any:
    """The lower side, the body and the upper side. A row of a MatrixConstraint has no expression to take apart."""
    if hasattr(constraint, "_expr"):
        return constraint.to_bounded_expression()
    return constraint.lower, constraint.body, constraint.upper


def walk(visitor: Any, expression: Any, what: str, allowed: str = "linear") -> Any:
    """The coefficients of an expression, which messages call ``what``."""
    try:
        repn = visitor.walk_expression(expression)
    except EVALUATION_ERRORS as error:
        raise InputError(f"{what} cannot be compiled: {error}") from error
    if repn.nonlinear is not None:
        raise InputError(
            f"{what} is not {allowed}: it has the term {str(repn.nonlinear)[:120]}. Constraints must be linear, and "
            "the objective linear or convex quadratic. Linearise the term, or fix one of its variables."
        )
    return repn


class Recorder(NamedTuple):
    """Tells Pyomo's visitors the variables that are not fixed. They call ``add`` for any other that is not."""

    var_map: dict[int, Any]
    var_order: dict[int, int]

    def add(self, var: Any) -> None:
        raise InputError(f"its variable {var.name} is not part of this model. Create it on the model that uses it.")


class RowVisitor:
    """Gives what ``LinearRepnVisitor`` gives, in a third of the time for a flat sum of terms, as most rows are."""

    def __init__(self, recorder: Recorder) -> None:
        self._free, self._general = recorder.var_map, LinearRepnVisitor({}, var_recorder=recorder)

    def walk_expression(self, expression: Any) -> Any:
        repn, free = LinearRepn(), self._free
        terms = repn.linear
        for term in expression.args if expression.__class__ is LinearExpression else (expression,):
            coefficient = 1
            if term.__class__ is MonomialTermExpression:
                coefficient, term = term.args
                if coefficient.__class__ not in native_numeric_types:
                    coefficient = _signed_param(coefficient)
            elif term.__class__ in native_numeric_types:
                repn.constant += term
                continue
            key = id(term)
            if coefficient is None or key not in free or key in terms:
                return self._general.walk_expression(expression)
            if coefficient:
                terms[key] = coefficient
        return repn


def _signed_param(item: Any) -> Any:
    """The value of a Param or of its negative; None for anything else."""
    sign = 1
    if item.__class__ is NPV_NegationExpression:
        sign, item = -1, item.arg(0)
    found: Any = item(exception=False) if item.__class__ in _PARAMS else None
    return sign * found if found.__class__ in native_numeric_types else None


class Formulas:
    """Leaves some Params unevaluated. ``params`` maps the ``id`` of each to its row in a formula's argument."""

    def __init__(self, params: Mapping[int, int]) -> None:
        self._params = params
        self._walker = StreamBasedExpressionVisitor(
            initializeWalker=self._leaf, beforeChild=lambda _, child, __: self._leaf(child), exitNode=_combined
        )
        #: The rows of the Params that formulas have used.
        self.used: set[int] = set()

    def visitor(self, recorder: Recorder, quadratic: bool) -> Any:
        """A visitor whose coefficients are expressions where they depend on the Params."""
        kind: Any = ParameterizedQuadraticRepnVisitor if quadratic else ParameterizedLinearRepnVisitor

        def before_child(visitor: Any, node: Any, child: Any, position: int) -> Any:
            if child.__class__ in native_types or _has_variables(child):
                return kind.beforeChild(visitor, node, child, position)
            formula = self.formula(child)
            return False, (ExprType.FIXED, child) if callable(formula) else (ExprType.CONSTANT, formula)

        return type(kind.__name__, (kind,), {"beforeChild": before_child})({}, wrt=[], var_recorder=recorder)

    def formula(self, item: Any) -> Formula | float:
        """A number if the item depends on none of the Params. Later changes to the model affect neither."""
        with np.errstate(all="ignore"):
            found = self._walker.walk_expression(item)
        return found if callable(found) else float(found)

    def _leaf(self, item: Any) -> tuple[bool, Any]:
        if item.__class__ not in native_types and item.is_expression_type():
            return True, None
        if (row := self._params.get(id(item))) is not None:
            self.used.add(row)
            return False, lambda data: data[row]
        constant = np.float64(number(item))
        if np.isnan(constant) and hasattr(item, "name"):
            raise InputError(f"{item.name} has no value. Give it one in the model, or a column in the table.")
        return False, constant


def _has_variables(item: Any) -> bool:
    if item.__class__ is kinds.Expr_ifExpression:  # Pyomo takes any condition to be one on variables
        return next(identify_variables(item), None) is not None
    return bool(item.is_potentially_variable())


def _combined(node: Any, arguments: list[Any]) -> Any:
    """The formula for a node of an expression, from those of its arguments."""
    if node.is_named_expression_type():
        return arguments[0]
    operation: Callable[..., Any]
    if isinstance(node, _ARITHMETIC):
        operation = lambda *values: node._apply_operation(values)  # noqa: E731
    elif isinstance(node, _NAMED) and node.getname() in _FUNCTIONS:
        operation = _FUNCTIONS[node.getname()]
    else:
        operation = np.vectorize(partial(_one_at_a_time, node), otypes=[np.float64])
    if not any(map(callable, arguments)):
        return operation(*arguments)
    return lambda data: operation(*(item(data) if callable(item) else item for item in arguments))


def _one_at_a_time(node: Any, *values: float) -> float:
    try:
        return float(node._apply_operation(list(map(float, values))))
    except EVALUATION_ERRORS:
        return np.nan
