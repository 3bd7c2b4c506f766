"""A reliability over periods, each of which may fail, as the right-hand side of a chance constraint."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from ....engine.arrays import Bools, Floats
from ....engine.errors import InputError, whole_number
from ....engine.io.user_code import blamed
from ....engine.parallel.communicator import Communicator
from ....engine.parallel.launch import communicator
from ..continuous.distributions import factored
from ..continuous.functions import Function, Simulation, identity_of
from ..continuous.oracle import Continuous, Interval, Oracle
from ..randomness import Reliability, numbers_of
from .bisection import bisected
from .rules import AtMost, NoRun, Rule

PATHS = 200_000
#: The bounds hold a number for every two periods.
MAX_BOUNDED = 2_000
#: A result brackets the capacity by bounds for at most this many periods.
MAX_BRACKETED = 400


class Periods(Continuous):
    """The probability of ``at_most`` so many failures, or of no ``run`` of so many in a row; give one of the two.

    ``failure(*values)`` gives each period's probability of failure at the left-hand sides; it may also be a fixed
    list. Periods are independent, and the reliability exact, unless one of these is given, when it is simulated:

    - ``correlation``, a matrix: period t fails when its component of a normal vector with these correlations is low.
    - ``dimension``: ``failure(*values, normals)`` then gets a row of so many standard normals for each path, and says
      which periods fail on it.
    """

    log_concave = False

    def __init__(
        self,
        failure: Callable[..., Any] | Sequence[float],
        *,
        at_most: int | None = None,
        run: int | None = None,
        correlation: Any = None,
        dimension: int | None = None,
    ) -> None:
        if (at_most is None) == (run is None):
            raise InputError("Give either at_most, the failures allowed, or run, the failures in a row to forbid.")
        if dimension is not None and (correlation is not None or not callable(failure)):
            raise InputError(
                "With a dimension, failure must be a function of the normals, and there is no correlation."
            )
        kind, count, name, least = (NoRun, run, "run", 1) if at_most is None else (AtMost, at_most, "at_most", 0)
        self._rule: Rule = kind(whole_number(count, name, least, bools=False))
        self._failure, self._root = failure, None
        self._source: Continuous = Function(lambda rows: [self._rule.probability(self._chances(row)) for row in rows])
        if correlation is not None:
            size = len(numbers_of(correlation, "The correlation", 2))
            self._check_length(size)
            spread, self._root = factored(correlation, size, "The correlation")
            if not np.allclose(spread, 1):
                raise InputError(
                    "The correlation must have ones on its diagonal. Divide a covariance by its deviations."
                )
            dimension = self._root.shape[1]
        if dimension is not None:
            self._source = Simulation(self._succeeds, dimension)
        self.independent = dimension is None
        if not callable(failure):
            self._chances(np.zeros(0))

    def probability(self, *values: float, paths: int | None = None, seed: int = 0, comm: Any = None) -> Reliability:
        """The reliability at these left-hand sides: exact if it can be, unless a number of ``paths`` is asked for."""
        ranks, sides = communicator(comm), np.array(values, dtype=np.float64)
        if self.independent and paths is None:
            return Reliability(self._rule.probability(self._chances(sides)))
        with ranks.guard():
            paths, seed = PATHS if paths is None else paths, whole_number(seed, "The seed", bools=False)
            return Reliability.counted(self.simulate(sides, paths, (seed, 0), ranks), paths)

    def bounds(self, *values: float) -> dict[str, float]:
        """Bounds on the reliability of independent periods: ``lower``, ``upper`` and, for runs, ``cherry_lower``.

        For runs, ``lower`` is from Hunter's tree and ``upper`` from three moments; otherwise both are the moment LP's.
        """
        if not self.independent or len(chances := self._chances(np.array(values, dtype=np.float64))) > MAX_BOUNDED:
            raise InputError(f"Bounds are for at most {MAX_BOUNDED:,} independent periods. Use probability instead.")
        return self._rule.bounds(chances)

    def brackets(self, level: float, found: Interval, limits: Interval) -> dict[str, object]:
        if not self.independent or len(self._chances(np.array(found[1:]))) > MAX_BRACKETED:
            return {}

        def crossing(bound: str, low: float, high: float, end: int) -> float | None:
            """One end of the range in which a bound reaches the level; None if it is not finite."""

            def holds(side: float) -> bool:
                return self.bounds(side)[bound] >= level

            ends = (high, math.inf) if high < math.inf and not holds(high) else bisected(holds, low, high, 36)
            return ends[end] if math.isfinite(ends[end]) else None

        here, lowest = self.bounds(found[1]), crossing("upper", limits[0], found[1], 0)
        names = {"lower": "bracket", "cherry_lower": "cherry_bracket"}
        brackets = {names[key]: [lowest, crossing(key, found[0], limits[1], 1)] for key in here if key in names}
        return {**brackets, "reliability_bounds": here}

    def oracle(self, comm: Communicator, seed: int, points: int | None = None) -> Oracle:
        return self._source.oracle(comm, seed, points)

    def simulate(self, values: Floats, paths: int, seed: Sequence[int], comm: Communicator) -> int:
        source = Simulation(self._succeeds, len(self._chances(values))) if self.independent else self._source
        return source.simulate(values, paths, seed, comm)

    def method_for(self, rows: int) -> tuple[str, str]:
        if rows == 1:
            return "bisection", "the reliability over the periods rises with one capacity"
        return (
            "hybrid",
            "the reliability over the periods depends on several capacities, and is taken to be log-concave",
        )

    def identity(self) -> object:
        failure = identity_of(self._failure) if callable(self._failure) else self._chances(np.zeros(0))
        return repr(self._rule), failure, self._root, self._source.identity()

    def _chances(self, sides: Floats) -> Floats:
        with blamed("The function failure"):
            given = self._failure(*sides.tolist()) if callable(self._failure) else self._failure
        chances = numbers_of(given, "The probabilities of failure", 1)
        if len(bad := np.flatnonzero((chances < -1e-9) | (chances > 1 + 1e-9))):
            raise InputError(f"Period {bad[0] + 1} fails with probability {chances[bad[0]]}; it must be from 0 to 1.")
        if self._root is not None and len(chances) != len(self._root):
            raise InputError(f"There are {len(chances)} periods, and the correlation is for {len(self._root)}.")
        self._check_length(len(chances))
        return chances.clip(0.0, 1.0)

    def _succeeds(self, sides: Floats, normals: Floats) -> Bools:
        if self.independent or self._root is not None:
            levels = normals if self._root is None else normals @ self._root.T
            return self._rule.holds(levels < ndtri(self._chances(sides)))
        assert callable(self._failure)
        failed = np.asarray(self._failure(*sides.tolist(), normals))
        if failed.dtype != bool or failed.ndim != 2 or len(failed) != len(normals):
            raise InputError("failure must return True or False, in a row for each path and a column for each period.")
        self._check_length(failed.shape[1])
        return self._rule.holds(failed)

    def _check_length(self, periods: int) -> None:
        if self._rule.count > periods:
            name = "run" if isinstance(self._rule, NoRun) else "at_most"
            raise InputError(
                f"{name} is {self._rule.count}, but there are only {periods} periods. Give at most {periods}."
            )
