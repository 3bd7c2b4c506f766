"""Independent discrete components. F(z) >= p is then a knapsack row: sum_i -log F_i(z_i) <= -log p."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ....engine.arrays import Floats, Ints
from ....engine.errors import InputError
from ....engine.model.probabilities import checked
from ....engine.parallel.communicator import Communicator
from ....engine.run.method import Context
from ..grid import Cover, Discrete, Frontier, Grid, Listing, Priced, Window
from ..randomness import Reliability, numbers_of, row_tolerance
from .knapsack import Knapsack
from .scenarios import Scenarios

MAX_VALUES = 100_000
MAX_CELLS = 20_000_000
#: An infinite tail is cut where it holds this little.
TAIL = 1e-13
#: The most joint outcomes that are listed to find the points of sums.
MAX_OUTCOMES = 100_000


class Marginal(NamedTuple):
    """Increasing ``values``, and ``-log F`` at each. ``truncated`` says that the upper tail was cut."""

    values: Floats
    risk: Floats
    #: F where it is below a half, and F - 1 from there on. Each form is accurate at its own end.
    tails: Floats
    truncated: bool = False

    @property
    def masses(self) -> Floats:
        return np.diff(np.exp(-self.risk), prepend=0.0)

    @classmethod
    def table(cls, values: object, probabilities: object, place: str, normalize: bool = False) -> "Marginal":
        """If the probabilities miss a sum of 1, F is as written up to the greatest value, where it is 1."""
        support = numbers_of(values, f"{place}: the values", 1)
        masses = numbers_of(probabilities, f"{place}: the probabilities", 1)
        if len(support) != len(masses):
            raise InputError(f"{place} has {len(support)} values and {len(masses)} probabilities; give one for each.")
        if len(support) > MAX_VALUES:
            raise InputError(f"{place} has {len(support):,} values; the limit is {MAX_VALUES:,}. Group them.")
        masses = checked(masses, place, normalize)
        if not (masses.all() and (support[1:] > support[:-1]).all()):
            support, position = np.unique(support[masses > 0], return_inverse=True)
            masses = np.bincount(position, masses[masses > 0]).astype(np.float64)
        below = masses.cumsum()
        above = np.concatenate((masses[:0:-1].cumsum()[::-1], [0.0])) if abs(below[-1] - 1) <= 1e-9 else 1 - below
        tails = np.where(below < 0.5, below, -np.maximum(above, 0.0))
        tails[-1] = 0.0
        risk = _risk(tails)
        useful = risk < np.concatenate(([np.inf], np.minimum.accumulate(risk)[:-1]))
        return cls(support[useful], risk[useful], tails[useful])

    @classmethod
    def scipy(cls, law: Any, place: str, step: float | None = None) -> "Marginal":
        """A frozen SciPy distribution. A continuous one is rounded up to multiples of ``step``."""
        try:
            with np.errstate(all="ignore"):
                ends = np.array(law.support(), dtype=np.float64)
                if ends.shape != (2,) or np.isnan(ends).any():
                    raise ValueError("they are out of range, or not single numbers")
                if (listed := getattr(getattr(law, "dist", law), "xk", None)) is not None:
                    return cls.table(listed + ends[0] - listed[0], getattr(law, "dist", law).pk, place)
                values, masses = _counted(law, *ends) if step is None else _rounded(law, ends[1], step)
        except (TypeError, ValueError, RuntimeError, ArithmeticError) as error:
            raise InputError(f"{place}: SciPy cannot use this distribution. Check its parameters: {error}.") from None
        if not abs(masses.sum() - 1) < 1e-6:
            raise InputError(
                f"{place}: the distribution has more than {MAX_VALUES:,} likely values, which is the limit. "
                "Use larger units, or give a table."
            )
        return cls.table(values, masses, place, normalize=True)._replace(truncated=bool(values[-1] < ends[1]))


def _risk(tails: NDArray[np.floating]) -> Floats:
    logarithms: Floats = np.log(tails, where=tails > 0, out=np.log1p(tails)).astype(np.float64)
    return 0.0 - logarithms


def _counted(law: Any, least: float, greatest: float) -> tuple[Floats, Floats]:
    """The likely values and their masses. Only those are asked for: some quantiles take SciPy unbounded time."""
    middle = float(law.mean() if np.isfinite(least) else law.ppf(0.5))
    origin = least if np.isfinite(least) else middle
    for width in (256, 4096, MAX_VALUES):
        skipped = np.floor(middle - origin - width / 2) if np.isfinite(middle) else 0.0
        values = max(origin + skipped, least) + np.arange(width, dtype=np.float64)
        values = values[values <= greatest]
        masses = law.pmf(values)
        if masses.sum() > 1 - 1e-6 and (values[-1] == greatest or masses[-1] * width < TAIL):
            return values, masses
    return values, 0 * masses


def _rounded(law: Any, greatest: float, step: float) -> tuple[Floats, Floats]:
    first, last = np.ceil(np.array([law.ppf(TAIL), greatest if greatest < np.inf else law.isf(TAIL)]) / step)
    if not last - first < MAX_VALUES:
        return np.zeros(1), np.zeros(1)
    values = step * np.arange(first, last + 1)
    return values, np.maximum(-np.diff(law.sf(values[:-1]), prepend=1.0, append=0.0), 0.0)


class Marginals(Discrete):
    automatic = "dpr", "the distributions are discrete and independent, so a knapsack prices the p-efficient points"

    def __init__(self, parts: Sequence[Marginal]) -> None:
        self.parts, self.size = tuple(parts), len(parts)
        self.least, self.greatest = (np.array([part.values[end] for part in parts]) for end in (0, -1))
        self._magnitude = np.maximum(np.abs(self.least), np.abs(self.greatest))

    def grid(self, level: float) -> "MarginalGrid":
        if level > 1 - 1e3 * TAIL and any(part.truncated for part in self.parts):
            raise InputError(
                f"A distribution has no greatest value, so no decision reaches the level {level:.15g}. "
                f"Any level up to {1 - 1e3 * TAIL:.15g} can be asked for."
            )
        return MarginalGrid(self.parts, level)

    def with_sums(self, sums: list[list[int]]) -> Discrete:
        if math.prod(len(part.values) for part in self.parts) > MAX_OUTCOMES:
            raise InputError(
                f"The points of sums are found from all joint outcomes, and there are more than {MAX_OUTCOMES:,}, "
                "which is the limit. Leave out the sums: the points of the components alone are on the safe side."
            )
        outcomes = np.array(list(product(*(part.values for part in self.parts))))
        masses = np.array(list(product(*(part.masses for part in self.parts))))
        return Scenarios(outcomes, masses.prod(axis=1)).with_sums(sums)

    def reliability(self, values: Floats, comm: Communicator, seed: int) -> Reliability:
        risk = 0.0
        for part, value in zip(self.parts, values + row_tolerance(self._magnitude, values), strict=True):
            covered = np.searchsorted(part.values, value, side="right")
            risk += part.risk[covered - 1] if covered else math.inf
        return Reliability(math.exp(-risk))

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        draws = generator.standard_exponential((self.size, count))
        for part, row in zip(self.parts, draws, strict=True):
            row[:] = part.values[np.searchsorted(-part.risk, -row)]
        return draws.T

    def identity(self) -> object:
        return [(part.values, part.risk, part.truncated) for part in self.parts]

    def identities(self) -> list[object]:
        """NumPy's logarithms on processors with AVX-512 are nearly always the correctly rounded ones."""
        exact = [(part.values, _risk(part.tails.astype(np.longdouble)), part.truncated) for part in self.parts]
        return [self.identity(), exact]


class MarginalGrid(Grid):
    def __init__(self, parts: Sequence[Marginal], level: float) -> None:
        exact = -math.log(level) if level > 0 else math.inf
        # F(z) = p must pass although both are rounded. ``holds`` is looser again, so it accepts all that is priced.
        rounding = (1e-10 * exact + 1e-15) * (level < 1)
        self.budget, self._loose = exact + rounding, exact + 2 * rounding
        kept = [part.risk <= self.budget for part in parts]
        if len(parts) * max(map(np.count_nonzero, kept)) > MAX_CELLS:
            raise InputError(
                f"The distributions have over {MAX_CELLS:,} values in all, which is the limit. Group them."
            )
        super().__init__([part.values[keep] for part, keep in zip(parts, kept, strict=True)])
        self.risk = self.padded([part.risk[keep] for part, keep in zip(parts, kept, strict=True)])

    def probability(self, choice: Ints) -> float:
        return math.exp(-self.risk[self.rows, choice].sum())

    def holds(self, choice: Ints) -> bool:
        return bool(choice.min() >= 0 and self.risk[self.rows, choice].sum() <= self._loose)

    def price(self, weights: Floats, window: Window, tolerance: float, context: Context) -> Priced:
        knapsack, base = self._knapsack(weights, window)
        selection = knapsack.solve(tolerance)
        if selection is None:
            return Priced(None, math.inf)
        return Priced(self._lowered(selection.items, window.low), base + selection.bound)

    def narrowed(self, weights: Floats, ceiling: float, window: Window) -> Window | None:
        knapsack, base = self._knapsack(weights, window)
        possible = knapsack.possible(ceiling - base)
        if not possible.any(axis=1).all():
            return None
        return Window(possible.argmax(axis=1), possible.shape[1] - 1 - possible[:, ::-1].argmax(axis=1))

    def cover(self, window: Window) -> Cover:
        rows, positions = window.steps()
        gain = self.risk[rows, positions - 1] - self.risk[rows, positions]
        return Cover(csr_array((0, len(rows))), gain, float(self.risk[self.rows, window.low].sum() - self.budget))

    def listing(self) -> Listing:
        """A partial point keeps the budget that it has left, and the least that lowering one component would take."""
        order = np.flatnonzero(self.top > 0)
        order = order[np.argsort(-self.risk[order, 0], kind="stable")]  # small risks last, where they prune best
        later = np.append(self.risk[order, 0][:0:-1].cumsum()[::-1], 0.0)

        def extend(frontier: Frontier, depth: int) -> Frontier:
            choices, left, step = frontier
            risk = self.risk[order[depth], : self.top[order[depth]] + 1]
            left, step = left[:, None] - risk, np.minimum(step[:, None], np.append(np.inf, -np.diff(risk)))
            kept = parents, positions = np.nonzero((left >= 0) & (left - later[depth] < step))
            return np.column_stack((choices[parents], positions.astype(np.int32))), left[kept], step[kept]

        start = np.zeros((1, 0), dtype=np.int32), np.array([self.budget]), np.array([np.inf])
        return Listing(order, start, extend, (self.top[order] + 1) * (8 + np.arange(len(order)) // 2))

    def _knapsack(self, weights: Floats, window: Window) -> tuple[Knapsack, float]:
        positions, lowest = np.arange(self.values.shape[1]), self.point(window.low)
        inside = (positions >= window.low[:, None]) & (positions <= window.high[:, None])
        cost = np.where(inside, weights[:, None] * (self.values - lowest[:, None]), np.inf)
        return Knapsack(cost, self.risk, self.budget), float(weights @ lowest)

    def _lowered(self, choice: Ints, low: Ints) -> Ints:
        """Spend what is left of the budget, as on components of zero weight, until the point is p-efficient."""
        while True:
            now = self.risk[self.rows, choice]
            steps = np.where(choice > low, self.risk[self.rows, choice - 1] - now, np.inf)
            order = steps.argsort(kind="stable")
            fitting = order[steps[order].cumsum() <= self.budget - now.sum()]
            if not len(fitting):
                return choice
            choice[fitting] -= 1
