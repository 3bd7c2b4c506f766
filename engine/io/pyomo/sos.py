"""A special ordered set of type n as rows, exactly: a binary chooses the window of n neighbours that may be nonzero.

sum of z <= 1,    lower[i] * (sum of z over the windows with i) <= x[i] <= upper[i] * (the same sum)
"""

import math
from typing import Any

from pyomo.core import Piecewise

from ...errors import InputError
from .names import Names

#: A name, the coefficients by their keys in ``position``, and the two sides.
Row = tuple[str, dict[int, Any], float, float]


def sos_rows(
    name: str, special: Any, start: int, position: dict[int, int], lower: list[Any], upper: list[Any]
) -> tuple[Names, list[Row]]:
    """The binaries' names, and the rows. The binaries are added to ``position`` as the columns from ``start`` on."""
    ordered = [var for var, _ in sorted(special.get_items(), key=lambda item: item[1])]
    windows = range(start, start + max(1, len(ordered) - special.level + 1))
    keys = [-column - 1 for column in windows]  # no object has a negative id
    position.update(zip(keys, windows, strict=True))
    # The weights of a Piecewise have no upper bound, but add up to 1.
    weights = isinstance(special.parent_block().parent_component(), Piecewise)
    rows: list[Row] = [(name, dict.fromkeys(keys, 1), -math.inf, 1)]
    for place, var in enumerate(ordered):
        if (column := position.get(id(var))) is None:
            raise InputError(f"{name} lists {var.name}, which is not a variable of this model.")
        low, high = lower[column], 1 if weights else upper[column]
        for side, bound, least, most in (("lower", low, 0.0, math.inf), ("upper", high, -math.inf, 0.0)):
            if isinstance(bound, float) and math.isinf(bound):
                raise InputError(
                    f"{name} is an SOSConstraint, whose variables need bounds. Give {var.name} its {side}."
                )
            terms = dict.fromkeys(keys[max(0, place - special.level + 1) : place + 1], -bound)
            rows.append((f"{name}.{side}[{place}]", {id(var): 1} | terms, least, most))
    return tuple(f"{name}.window[{number}]" for number in range(len(windows))), rows
