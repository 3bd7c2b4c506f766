"""What every random right-hand side offers, and reliabilities with their confidence intervals."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Bools, Floats, Ints
from ...engine.errors import InputError, whole_number
from ...engine.parallel.communicator import Communicator

#: A simulation holds about this many random numbers at a time, however many paths it has.
CHUNK_NUMBERS = 250_000
MAX_PATHS = 1_000_000_000


class Reliability(NamedTuple):
    """A probability. If it is simulated on ``paths`` paths, ``interval`` is its 95% confidence interval."""

    value: float
    interval: tuple[float, float] | None = None
    paths: int = 0

    @classmethod
    def counted(cls, successes: int, paths: int, risk: float = 0.025) -> "Reliability":
        """The Clopper-Pearson interval, each end of which is wrong with probability at most ``risk``."""
        from scipy.special import betaincinv

        failures = paths - successes
        lower = float(betaincinv(successes, failures + 1, risk)) if successes else 0.0
        upper = float(betaincinv(successes + 1, failures, 1 - risk)) if failures else 1.0
        return cls(successes / paths, (lower, upper), paths)

    def __str__(self) -> str:
        if self.interval is None:
            return f"{self.value:.6g}"
        return f"{self.value:.6g} (95% interval {self.interval[0]:.6g} to {self.interval[1]:.6g})"


class Randomness(ABC):
    """Gives the probability that the left-hand sides of a chance constraint are enough."""

    #: How many left-hand sides it takes; None if any number.
    size: int | None = None
    #: If known: the reliability rises with each left-hand side up to these values, and no further.
    greatest: Floats | None = None
    #: The name of the method that suits it, and why.
    automatic: tuple[str, str]

    @abstractmethod
    def reliability(self, values: Floats, comm: Communicator, seed: int) -> Reliability:
        """Collectively, the probability at these left-hand sides."""

    def method_for(self, rows: int) -> tuple[str, str]:
        """``automatic``, for this many left-hand sides."""
        return self.automatic

    @abstractmethod
    def identity(self) -> object:
        """What a fingerprint digests."""

    def identities(self) -> list[object]:
        """``identity`` to its last bit, on this processor and on others."""
        return [self.identity()]

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        """Independent outcomes, one in each row."""
        raise InputError(
            "Sampling needs a distribution to draw from, and this constraint is given by a function. "
            "Use the method 'auto', and leave out any number of paths."
        )

    def simulate(self, values: Floats, paths: int, seed: Sequence[int], comm: Communicator) -> int:
        """Collectively, in how many of ``paths`` fresh outcomes these left-hand sides are enough."""
        return self.successes(lambda outcomes: covers(values, outcomes), paths, seed, comm)

    def successes(self, served: Callable[[Floats], Bools], paths: int, seed: Sequence[int], comm: Communicator) -> int:
        """Collectively, how many of ``paths`` fresh outcomes are ``served``."""

        def count(generator: np.random.Generator, size: int) -> int:
            return int(served(self.draw(generator, size)).sum())

        return count_successes(count, paths, self.size or 1, seed, comm)


def row_tolerance(magnitude: Floats, sides: Floats | None = None) -> Floats:
    """By how much a solver's tolerance may leave left-hand sides short of values of up to this size."""
    rounding = 1e-11 * magnitude if sides is None else 1e-11 * np.abs(sides) + 1e-15 * magnitude
    return np.where(magnitude > 0, np.minimum(2e-7, 1e-5 * magnitude) + rounding, 2e-7)


def covers(values: Floats, outcomes: Floats) -> Bools:
    """The outcomes that are nowhere above ``values``."""
    return np.asarray((outcomes <= values + row_tolerance(np.abs(values))).all(axis=1))


def count_successes(
    successes: Callable[[np.random.Generator, int], int | Ints],
    paths: int,
    width: int,
    seed: Sequence[int],
    comm: Communicator,
) -> int:
    """Collectively add up ``successes(generator, count)`` over ``paths`` paths of ``width`` random numbers each.

    Each chunk of paths has its own stream, so the total does not depend on the ranks. If there is a count for each
    of several cases, the least total is returned.
    """
    if whole_number(paths, "The number of paths", 1, bools=False) > MAX_PATHS:
        raise InputError(f"{paths:,} paths are past the limit of {MAX_PATHS:,}. Ask for fewer.")
    chunk = max(1, min(CHUNK_NUMBERS // width, 8192))
    total = sum(
        successes(np.random.default_rng([*seed, start]), min(chunk, paths - start))
        for start in range(comm.rank * chunk, paths, comm.size * chunk)
    )
    return int(np.min(sum(comm.collect(total))))


def checked_level(level: object, name: str = "The level") -> float:
    if isinstance(level, bool) or not (isinstance(level, Real) and 0 < float(level) <= 1):
        percent = isinstance(level, Real) and 10 <= float(level) <= 100
        hint = f" For {level}%, write {float(level) / 100:.10g}." if percent and isinstance(level, Real) else ""
        raise InputError(f"{name} must be a probability above 0 and at most 1, not {level!r}.{hint}")
    return float(level)


def numbers_of(given: object, place: str, dimensions: int, largest: float = 1e15) -> Floats:
    """An array of finite numbers with this many dimensions, not empty."""
    kind = "a list" if dimensions == 1 else "a table, with rows of one length,"
    try:
        array = np.array(given)
        if array.dtype.kind not in "iufO":
            raise TypeError
        array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{place} must be {kind} of numbers.") from None
    if array.ndim != dimensions or not array.size:
        raise InputError(f"{place} must be {kind} of numbers, and not empty.")
    if len(bad := array[~(np.abs(array) < largest)]):
        raise InputError(f"{place} must be finite and below {largest:g} in size; one is {bad[0]}.")
    return array


def reachable(probability: float) -> str:
    """A probability in six digits, rounded down so that it can be given as a level."""
    if probability < 1e-300:
        return "0"
    unit = 10.0 ** (np.floor(np.log10(probability)) - 5)
    return f"{np.floor(probability / unit * (1 + 1e-13)) * unit:.6g}"
