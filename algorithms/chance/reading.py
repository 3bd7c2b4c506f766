"""The one way to put a chance constraint on a Pyomo model, and the forms in which its xi may be given."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ...engine.errors import InputError
from .discrete.marginals import Marginal, Marginals
from .discrete.scenarios import Scenarios
from .linear import Linear
from .problem import ChanceProblem
from .randomness import Randomness, checked_level


def chance_constrained(
    model: Any,
    lhs: Any,
    xi: Any,
    *,
    level: float,
    probabilities: Sequence[float] | None = None,
    normalize: bool = False,
    name: str | None = None,
) -> ChanceProblem:
    """A linear or mixed-integer Pyomo ``model`` with the constraint P(lhs >= xi, in every row) >= ``level``.

    ``lhs`` is a list of linear expressions, or an indexed variable or expression. ``xi`` is one of:

    - independent components: a list with, for each row, a number, ``{value: probability}`` or a SciPy distribution;
    - scenarios: a table with a row for each, equally likely unless ``probabilities`` are given;
    - a ``MultivariateNormal``, or SciPy's ``multivariate_normal``;
    - a log-concave function that maps an array of values of ``lhs``, one in each row, to their reliabilities;
    - a ``Simulation``, or ``Periods``.

    If ``lhs`` is indexed, independent components may be a dictionary with the same keys.
    """
    from ...engine.io.pyomo import compile_model

    level = checked_level(level)
    keys, rows = _rows(lhs)
    compiled = compile_model(model, rows)
    if compiled.program.hessian is not None:
        raise InputError("A model with a chance constraint needs a linear objective, and this one is quadratic.")
    if keys is not None and isinstance(xi, Mapping) and not all(isinstance(item, Real) for item in xi.values()):
        if set(xi) != set(keys):
            odd = next(key for key in (*keys, *xi) if (key in xi) != (key in keys))
            raise InputError(f"lhs and xi must have the same keys, and only one of them has {odd!r}.")
        xi = [xi[key] for key in keys]
    random = _randomness(xi, probabilities, normalize)
    if probabilities is not None and not isinstance(random, Scenarios):
        raise InputError("probabilities weigh scenarios, and xi is not a table of scenarios. Leave them out.")
    if random.size not in (None, len(rows)):
        raise InputError(
            f"lhs has {len(rows)} rows and xi has {random.size} components; they must match. "
            "A table of scenarios has a row for each scenario and a column for each row of lhs."
        )
    columns = {column: position for position, column in enumerate(compiled.columns)}
    linear = Linear(
        compiled.program, compiled.expressions, compiled.constants, columns, compiled.maximize, compiled.rows
    )
    return ChanceProblem(linear, random, level, name or ("model" if model.name == "unknown" else str(model.name)))


def _rows(lhs: Any) -> tuple[list[Any] | None, list[Any]]:
    """The keys of an indexed lhs, and its expressions."""
    component = hasattr(lhs, "is_indexed")
    if isinstance(lhs, Mapping) or (component and lhs.is_indexed()):
        keys, rows = list(lhs.keys()), list(lhs.values())
    else:
        keys, rows = None, list(lhs) if hasattr(lhs, "__iter__") and not component else [lhs]
    if not rows:
        raise InputError("lhs is empty. Give the left-hand side of each row of the chance constraint.")
    return keys, rows


def _randomness(xi: Any, probabilities: Sequence[float] | None, normalize: bool) -> Randomness:
    """The continuous kinds are imported late, since SciPy's special functions are slow to load."""
    if isinstance(xi, Randomness):
        return xi
    if hasattr(xi, "cov_object") and hasattr(xi, "mean"):
        from .continuous.distributions import MultivariateNormal

        return MultivariateNormal(xi.mean, xi.cov)
    if isinstance(xi, Mapping) or hasattr(xi, "ppf"):
        xi = [xi]
    if callable(xi):
        from .continuous.functions import Function

        return Function(xi)
    if isinstance(xi, str) or not hasattr(xi, "__iter__"):
        raise InputError(
            "xi must be a list of independent distributions, a table of scenarios, a MultivariateNormal or a "
            f"function, not a {type(xi).__name__}."
        )
    parts = list(np.asarray(xi) if hasattr(xi, "shape") else xi)
    if not parts or all(isinstance(part, list | tuple | np.ndarray) for part in parts):
        return Scenarios.of(parts, probabilities, "xi", normalize)
    if any(hasattr(part, "pdf") for part in parts):
        from .continuous.distributions import Independent

        return Independent(parts)
    return Marginals([_marginal(part, f"xi, component {number}", normalize) for number, part in enumerate(parts, 1)])


def _marginal(part: Any, place: str, normalize: bool) -> Marginal:
    if isinstance(part, Real):
        return Marginal.table([part], [1.0], place)
    if isinstance(part, Mapping) and set(part) == {"values", "probabilities"}:
        return Marginal.table(part["values"], part["probabilities"], place, normalize)
    if isinstance(part, Mapping):
        return Marginal.table(list(part), list(part.values()), place, normalize)
    if hasattr(part, "pmf") and hasattr(part, "ppf"):
        return Marginal.scipy(part, place)
    raise InputError(
        f"{place} is a {type(part).__name__}. Give a number, a dictionary from values to probabilities, "
        "or a SciPy distribution such as scipy.stats.poisson(8)."
    )
