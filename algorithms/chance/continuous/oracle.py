"""A reliability as a function of the left-hand sides, and the fixed points on which it is estimated."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ....engine.arrays import Floats
from ....engine.errors import InputError
from ....engine.parallel.communicator import Communicator
from ..randomness import Randomness, Reliability

#: Points are kept while they are at most this many numbers on a rank, and made again each time if they are more.
KEPT_NUMBERS = 10_000_000
MAX_DIMENSION = 21_201
MAX_POINTS = 2**30
#: A fresh check averages this many independent scramblings; the other number is Student's 97.5% point for them.
SCRAMBLINGS, STUDENT = 8, 2.364624251592785

Interval = tuple[float, float]


class Oracle(ABC):
    """Every call is collective, and gives the same answer on any number of ranks."""

    #: Whether values are the true probabilities, and whether they have continuous derivatives.
    exact = True
    smooth = True

    @abstractmethod
    def value(self, sides: Floats) -> float: ...

    @abstractmethod
    def gradient(self, sides: Floats) -> tuple[float, Floats]:
        """The probability and its gradient."""

    def fresh(self, sides: Floats, check: int) -> Reliability:
        """The probability on points that nothing else has used, numbered by ``check``."""
        return Reliability(self.value(sides))

    def quantiles(self, level: float) -> Floats | None:
        """What each left-hand side needs by itself, if that is known."""
        return None

    def curvature(self, sides: Floats, slopes: Floats) -> Floats:
        """A guess at the diagonal of the Hessian of -log P, relative to the size of its gradient ``slopes``."""
        return np.abs(slopes) * len(slopes)

    def check_level(self, level: float) -> None:  # noqa: B027  (most can show any)
        """Refuse a level that the values are too coarse to show."""

    def check_concave(self, level: float) -> None:  # noqa: B027  (most cannot tell)
        """Refuse a probability that is known not to be log-concave where it is above the level."""

    def widen(self, sides: Floats, level: float) -> bool:
        """Take up a case, left out so far, that misses the level here; say whether there was one."""
        return False

    def save(self) -> Floats:
        return np.zeros(0)

    def restore(self, state: Floats) -> None:  # noqa: B027  (most have no state)
        """Take up what ``save`` gave."""


class Continuous(Randomness):
    """Randomness whose reliability is continuous in the left-hand sides."""

    #: Whether the reliability is known, or promised by the user, to be log-concave.
    log_concave = True

    @abstractmethod
    def oracle(self, comm: Communicator, seed: int, points: int | None = None) -> Oracle: ...

    def reliability(self, values: Floats, comm: Communicator, seed: int) -> Reliability:
        return self.oracle(comm, seed).fresh(values, 0)

    def brackets(self, level: float, found: Interval, limits: Interval) -> dict[str, object]:
        """Where bounds alone, if there are any, place the least reliable value of a single left-hand side.

        It has been ``found`` to lie in an interval, and the model has ``limits`` for it.
        """
        return {}


class Points:
    """Scrambled Sobol points in the unit cube, or as standard normals, in blocks that the ranks share out."""

    def __init__(self, dimension: int, count: int, seed: Sequence[int], comm: Communicator, normal: bool) -> None:
        if dimension > MAX_DIMENSION or count > MAX_POINTS:
            raise InputError(
                f"{count:,} quasi-random points of {dimension:,} numbers are past the limit of {MAX_POINTS:,} points "
                f"of {MAX_DIMENSION:,}. Use fewer."
            )
        self.count = max(1 << (count - 1).bit_length(), 128)
        self._block = int(np.clip(self.count // 8, 1024, 4096)) if self.count > 1024 else self.count
        self._setup = dimension, tuple(seed), comm, normal
        self._mine = comm.portion(self.count // self._block)
        self._kept: list[Floats] | None = None

    def mean(self, total: Callable[[Floats], Floats], width: int) -> Floats:
        """Collectively, the mean of ``width`` numbers whose sums over a block (a point a column) are ``total``."""
        dimension, _, comm, _ = self._setup
        if self._kept is None and dimension * self._block * len(self._mine) <= KEPT_NUMBERS:
            self._kept = list(self._blocks())
        sums = np.array([total(block) for block in self._kept or self._blocks()], dtype=np.float64)
        # Adding the blocks in order, not by a reduction, gives the same digits on any number of ranks.
        return np.asarray(comm.concatenate(sums.reshape(-1, width)).sum(axis=0) / self.count)

    def fresh(self, total: Callable[[Floats], Floats], width: int, check: int) -> Reliability:
        """Collectively, the least of such means over new scramblings, with its 95% interval."""
        dimension, seed, comm, normal = self._setup
        parts = (Points(dimension, self.count // 2, (*seed, check, k + 1), comm, normal) for k in range(SCRAMBLINGS))
        means = np.array([part.mean(total, width) for part in parts])
        worst, paths = means[:, means.mean(axis=0).argmin()], SCRAMBLINGS * max(self.count // 2, 128)
        if worst.min() == worst.max() and worst[0] in (0.0, 1.0):
            return Reliability.counted(round(worst[0]) * paths, paths)
        value, half = float(worst.mean()), STUDENT * float(worst.std(ddof=1)) / SCRAMBLINGS**0.5
        return Reliability(value, (max(value - half, 0.0), min(value + half, 1.0)), paths)

    def _blocks(self) -> Iterator[Floats]:
        from scipy.special import ndtri
        from scipy.stats import qmc

        dimension, seed, _, normal = self._setup
        if not len(self._mine):
            return
        sequence = qmc.Sobol(dimension, rng=np.random.default_rng(seed))
        if self._mine[0]:
            sequence.fast_forward(int(self._mine[0]) * self._block)
        for _ in self._mine:
            block = np.ascontiguousarray(sequence.random(self._block).T) + 2.0**-31  # never exactly 0
            yield ndtri(block) if normal else block
