"""A scenario's decisions, back on its Pyomo model."""

from collections.abc import Mapping
from typing import Any

from pyomo.core import Constraint
from pyomo.core.expr.visitor import identify_variables

from ...errors import InputError, warn
from ...model import Result, ScenarioProblem
from .expressions import number, sides
from .names import check_concrete, suggestion, variables

#: A loaded solution may miss a constraint by this part of its side or its largest decision: far more than solvers do.
TOLERANCE = 1e-4


def load_solution(model: Any, result: Result, scenario: int | str | None = None) -> None:
    """Set the variables of ``model`` to the decisions of one scenario, given by name or position.

    For a problem from a table, the Params are set to the scenario's row too. Without a scenario, only the first
    stage is set. A warning says so if the model is not the one that was solved for the scenario.
    """
    check_concrete(model)
    if scenario is None:
        if not result.first_stage:
            raise InputError(f"This result (status {result.status}) holds no decision to load.")
        assign(model, result.first_stage, complete=False)
        return
    assign(model, result.decisions(scenario))
    try:
        if isinstance(result._problem, ScenarioProblem) and result._nodes is not None:
            tree = result._nodes.tree
            result._problem.prepare(model, tree.scenario_name(tree.find(scenario)))
        _check_constraints(model)
    except InputError as error:
        warn(f"Scenario {scenario!r}: {error}")


def _check_constraints(model: Any) -> None:
    """All that can be checked where the result does not know its models, as one from a folder does not."""
    parts = model.component_objects(Constraint, active=True)
    for row in (row for part in parts for row in part.values() if row.active):
        low, body, high = map(number, sides(row))  # a missing side is NaN, and never missed
        if (miss := low - body if body < low else body - high) > TOLERANCE:
            sizes = (abs(number(var)) for var in identify_variables(row.body))
            if miss > TOLERANCE * max(abs(body), *sizes, 1.0):
                raise InputError(f"its decisions break {row.name} by {miss:.3g}. Is this the model that was solved?")


def assign(model: Any, values: Mapping[str, float], complete: bool = True) -> None:
    """Set variables by name. If ``complete``, each that is not fixed must have a value; nothing is set otherwise."""
    named = dict(zip(*variables(model), strict=True))
    missing = [name for name, var in named.items() if name not in values and not var.fixed]
    if missing and (complete or named.keys().isdisjoint(values)):
        raise InputError(
            f"The result has no variable {missing[0]!r}. {suggestion(missing[0], list(values))} "
            "Load a solution into the model that the scenario was built from."
        )
    for name, var in named.items():
        if name in values and not var.fixed:
            var.set_value(values[name], skip_validation=True)
