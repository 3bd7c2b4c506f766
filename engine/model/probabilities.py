"""The one rule for probabilities that users give."""

from contextvars import ContextVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import InputError, warn

#: Public benchmarks' optima depend on probabilities that are rounded, so sums this close to 1 are used as written.
SLACK = 0.02
#: Set by the command line, so that ``--normalize`` reaches problems that the user's own code makes.
NORMALIZE: ContextVar[bool] = ContextVar("normalize", default=False)


def checked(probabilities: Floats, place: str, normalize: bool = False) -> Floats:
    """The probabilities to use. ``place`` says where they came from, to open a message."""
    bad = np.flatnonzero(~(np.isfinite(probabilities) & (probabilities >= 0)))
    if len(bad):
        raise InputError(f"{place}: probability {bad[0] + 1} is {probabilities[bad[0]]}; each must be from 0 to 1.")
    total = float(probabilities.sum())
    if (normalize or NORMALIZE.get()) and total > 0:
        return probabilities / total
    remedy = "rescale them with --normalize (normalize=True in Python)"
    if abs(total - 1) > SLACK + 1e-12:
        raise InputError(f"{place}: the probabilities sum to {total:.9g}, not 1. Correct them, or {remedy}.")
    if abs(total - 1) > 1e-9:
        warn(f"{place}: the probabilities sum to {total:.10g} and are used as written; you can {remedy}.")
    return probabilities


def for_scenarios(given: ArrayLike | None, count: int, place: str, normalize: bool = False) -> Floats:
    """The ``checked`` probabilities of so many scenarios, which are equally likely if none are given."""
    try:
        weights = np.full(count, 1 / count) if given is None else np.array(given, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{place}: the probabilities must be a list with one number for each scenario.") from None
    if len(weights) != count:
        raise InputError(f"There are {count} scenarios but {len(weights)} probabilities. Give one for each.")
    return weights if given is None else checked(weights, place, normalize)
