"""The penalty of each coupled column: the user's where given, otherwise from the data."""

import math
from collections.abc import Mapping

import numpy as np

from ...engine.arrays import Floats
from ...engine.errors import InputError, did_you_mean
from .layout import Layout

#: Residual balancing acts when one residual is this many times the other, and moves by at most ``_FURTHEST`` in all.
_IMBALANCE, _FURTHEST = 5.0, 2.0**12


def given_penalties(
    layout: Layout, chosen: float | Mapping[str, float] | None, suggested: Mapping[str, float], cost_unit: float
) -> Floats:
    """NaN where there is none. What the user has ``chosen`` goes before what the model has ``suggested``."""
    if not chosen and not suggested:
        return np.full(len(layout.coupled), np.nan)
    names, units = layout.names()
    scale: Floats = units[layout.coupled] ** 2 / cost_unit
    if chosen is not None and not isinstance(chosen, Mapping):
        return chosen * scale
    chosen = chosen or {}
    known = {*names, *(name.partition("[")[0] for name in names)}
    for name in chosen:
        if name not in known:
            close = did_you_mean(name, sorted(known))
            raise InputError(
                f"There is a penalty for {name!r}, which is not a variable that the subproblems share.{close} "
                "Variables of later stages are shared only between bundles: see bundle_size."
            )
    found = []
    for name in (names[column] for column in layout.coupled):
        value = chosen.get(name, chosen.get(name.partition("[")[0], suggested.get(name)))
        if value is not None and not 0 <= value < math.inf:
            raise InputError(f"The model's _rho_setter gives {name} the penalty {value}; it must be positive.")
        found.append(value or math.nan)  # a setter that follows the costs gives 0 where there is no cost
    return scale * found


def first_penalties(layout: Layout, costs: Floats, slopes: Floats, points: Floats, room: float) -> Floats:
    """Cost over spread (Watson and Woodruff, 2011), shrunk until disagreeing costs a few times the gap, ``room``.

    A column's cost is its own or the mean size of its ``slopes`` in the recourse, since a state often has none.
    """
    spread = layout.spread(points)
    cost = np.maximum(np.abs(costs) / layout.mass, layout.average(np.abs(slopes)))
    penalty = _raised(cost) / _raised(np.maximum(spread, 0.1 * np.abs(layout.average(points))))
    charged = float((penalty * layout.mass) @ spread**2)
    return penalty * (min(max(4 * room / charged, 1e-3), 1.0) if 0 < room < math.inf and charged > 0 else 0.1)


def _raised(sizes: Floats) -> Floats:
    """No size is left far below the typical one."""
    real = sizes[sizes > 1e-7 * sizes.max(initial=0.0) + 1e-12]
    return np.maximum(sizes, 0.3 * float(np.median(real)) if len(real) else 1.0)


def balanced(factor: float, weights: Floats, spread: Floats, moved: Floats) -> float:
    """The new factor on all penalties: larger if the copies disagree while their average rests, and the reverse."""
    primal, dual = math.sqrt(weights @ spread**2), math.sqrt(weights @ moved**2)
    change = 2.0 if primal > _IMBALANCE * dual else 0.5 if dual > _IMBALANCE * primal else 1.0
    return min(max(factor * change, 1 / _FURTHEST), _FURTHEST)
