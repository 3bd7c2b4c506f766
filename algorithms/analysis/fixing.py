"""A first stage given by names, as values of the root."""

from collections.abc import Mapping
from numbers import Real

import numpy as np

from ...engine.arrays import Floats
from ...engine.decomposition.tolerances import Tolerances
from ...engine.errors import InputError, did_you_mean
from ...engine.model.share import Share


def root_of(share: Share, first_stage: Mapping[str, float]) -> tuple[Floats, str]:
    """The root's values, and a sentence that says what they break in the first stage, if anything."""
    template, numbers = share.node(0)
    program, names = template.split(numbers)[0], template.visible
    if not isinstance(first_stage, Mapping):
        raise InputError(f"The plan must be a result, or a dict of names and values, not {type(first_stage).__name__}.")
    known = set(names)
    for name, value in first_stage.items():
        if name not in known:
            raise InputError(f"{name!r} is not a variable of the first stage.{did_you_mean(name, names)}")
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise InputError(f"The value of {name} must be a finite number, not {value!r}.")
    if missing := [name for name in names if name not in first_stage]:
        more = f" and {len(missing) - 1:,} more" if missing[1:] else ""
        raise InputError(f"The plan has no value for {missing[0]}{more}. Give every variable of the first stage.")
    given = np.append([float(first_stage[name]) for name in names], np.zeros(template.hidden))
    values = np.clip(np.where(program.integer, given.round(), given), program.lower, program.upper)
    activity, room = program.matrix @ values, Tolerances.feasibility * (1 + abs(program.matrix) @ np.abs(values))
    moved = np.flatnonzero((np.abs(values - given) > Tolerances.feasibility * (1 + np.abs(given)))[: len(names)])
    broken = np.flatnonzero((activity < program.row_lower - room) | (activity > program.row_upper + room))
    faults = [f"{names[column]} = {given[column]:.9g} is outside the variable's bounds or domain." for column in moved]
    faults += [f"The plan breaks the first stage's constraint {template.rows[row]}." for row in broken]
    return values, "".join(faults[:1])
