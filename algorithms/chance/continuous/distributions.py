"""Distribution functions with their gradients: the multivariate normal, and products of SciPy's in closed form.

Genz's separation of variables (Journal of Computational and Graphical Statistics 1, 1992) writes P(xi <= y) as the
mean of a product of one-dimensional probabilities. On fixed points that is smooth in y, and one backward pass gives
its whole gradient for about the price of the value. A singular covariance gives some variables several limits.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ....engine.arrays import Floats, Ints
from ....engine.errors import InputError
from ....engine.parallel.communicator import Communicator
from ..randomness import Reliability, numbers_of, row_tolerance
from .oracle import Continuous, Oracle, Points

POINTS = 8192


class MultivariateNormal(Continuous):
    """A normal right-hand side. ``covariance`` is a positive semidefinite matrix, or a list of variances."""

    size: int
    automatic = "hybrid", "the normal distribution is log-concave, so supporting hyperplanes bound the constraint"

    def __init__(self, mean: Any, covariance: Any) -> None:
        self.mean = numbers_of(np.atleast_1d(mean) if np.isscalar(mean) else mean, "The mean", 1)
        self.size = len(self.mean)
        self.spread, self.root = factored(covariance, self.size, "The covariance")
        self.greatest = self.mean + 9 * self.spread  # the tail beyond is lost in rounding

    def oracle(self, comm: Communicator, seed: int, points: int | None = None) -> Oracle:
        return _Separation(self, comm, seed, points or POINTS)

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        return self.transform(generator.standard_normal((count, self.size)))

    def transform(self, normals: Floats) -> Floats:
        """Outcomes from independent standard normals, a row of ``size`` for each."""
        return np.asarray(self.mean + normals[:, : self.root.shape[1]] @ (self.spread * self.root.T))

    def identity(self) -> object:
        return self.mean, self.spread, self.root


def factored(covariance: Any, size: int, place: str) -> tuple[Floats, Floats]:
    """The standard deviations, and a root of the correlations that is triangular in some order of its rows."""
    given = [covariance] * size if np.isscalar(covariance) else covariance
    flat = hasattr(given, "__iter__") and all(np.isscalar(item) for item in given) and not hasattr(given, "columns")
    matrix = np.diag(numbers_of(given, place, 1, 1e30)) if flat else numbers_of(given, place, 2, 1e30)
    if matrix.shape != (size, size):
        raise InputError(f"{place} is {matrix.shape[0]} by {matrix.shape[1]}, and must be {size} by {size}.")
    spread = np.sqrt(np.abs(matrix.diagonal()))
    unit = np.where(spread > 0, spread, 1.0)
    left = matrix / np.outer(unit, unit)
    row, column = np.unravel_index(np.abs(left - left.T).argmax(), left.shape)
    if abs(left[row, column] - left[column, row]) > 1e-8:
        raise InputError(
            f"{place} is not symmetric: entry ({row + 1}, {column + 1}) is {matrix[row, column]:g} and entry "
            f"({column + 1}, {row + 1}) is {matrix[column, row]:g}. Make them equal."
        )
    if np.linalg.eigvalsh(left)[0] < -1e-9 * size:
        raise InputError(
            f"{place} is not positive semidefinite: its least eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g}, so "
            "no distribution has it. Look for a negative variance, or correlations that contradict each other; "
            "if rounding is the cause, give more digits or add a little to the diagonal."
        )
    root, residual, rank = np.zeros((size, size)), left.diagonal().copy(), 0
    while residual.max() > 1e-8:
        pivot = int(residual.argmax())
        root[:, rank] = np.where(residual > 1e-14, left[pivot] - root[:, :rank] @ root[pivot, :rank], 0.0)
        root[:, rank] /= np.sqrt(residual[pivot])
        residual -= root[:, rank] ** 2
        residual[pivot], rank = 0.0, rank + 1
    return spread, np.where(np.abs(root) > 1e-9, root, 0.0)[:, :rank]


class _Limit(NamedTuple):
    """One side of a variable's range at each point, the probability below it, and the row that sets it."""

    at: Floats
    below: Floats
    rows: Ints


class _Separation(Oracle):
    def __init__(self, normal: MultivariateNormal, comm: Communicator, seed: int, points: int) -> None:
        self._normal, root = normal, normal.root
        self._random = normal.spread > 0
        self._unit = np.where(self._random, normal.spread, 1.0)
        rank = root.shape[1]
        # A row limits the last variable that it involves: from above, or from below if the coefficient is negative.
        last = ((root != 0) * np.arange(1, rank + 1)).max(axis=1, initial=0) - 1
        self._groups = [
            [np.flatnonzero((last == j) & (sign * root[:, j] > 0)) for sign in (1, -1)] for j in range(rank)
        ]
        self.exact = bool(((root != 0).sum(axis=1) <= 1).all())
        self.smooth = rank == np.count_nonzero(self._random)
        self._points = Points(rank, points, (seed, 3), comm, normal=False)

    def value(self, sides: Floats) -> float:
        return float(self._mean(sides, False)[0])

    def gradient(self, sides: Floats) -> tuple[float, Floats]:
        means = self._mean(sides, True)
        return float(means[0]), means[1:] / self._unit

    def fresh(self, sides: Floats, check: int) -> Reliability:
        if self.exact or not self._possible(sides):
            return Reliability(self.value(sides))
        return self._points.fresh(lambda block: self._sums(sides, block, False), 1, check)

    def quantiles(self, level: float) -> Floats:
        return np.asarray(self._normal.mean + self._normal.spread * ndtri(level))

    def curvature(self, sides: Floats, slopes: Floats) -> Floats:
        return np.asarray(np.maximum((sides - self._normal.mean) / self._unit, 0.7) / self._unit)

    def _possible(self, sides: Floats) -> bool:
        return bool((self._random | (sides + row_tolerance(np.abs(sides)) >= self._normal.mean)).all())

    def _mean(self, sides: Floats, backward: bool) -> Floats:
        width = 1 + len(sides) * backward
        if not self._possible(sides):
            return np.zeros(width)
        if self.exact:  # no variable depends on another, so one point will do
            return self._sums(sides, np.full((len(self._groups), 1), 0.5), backward)
        return self._points.mean(lambda block: self._sums(sides, block, backward), width)

    def _sums(self, sides: Floats, block: Floats, backward: bool) -> Floats:
        """Over a block of points, the sum of the products and, if asked, of their derivatives."""
        root, limits = self._normal.root, (sides - self._normal.mean) / self._unit
        draws, masses, ends = np.empty_like(block), np.empty_like(block), []

        def limit(rows: Ints, j: int, sign: int) -> _Limit:
            at = (limits[rows, None] - root[rows, :j] @ draws[:j]) / root[rows, j, None]
            if len(rows) == 1:
                return _Limit(at[0], ndtr(at[0]), rows)
            tightest = sign * (sign * at).min(axis=0)
            return _Limit(tightest, ndtr(tightest), rows[(sign * at).argmin(axis=0)])

        for j, (above, below) in enumerate(self._groups):
            upper, lower = limit(above, j, 1), limit(below, j, -1) if len(below) else None
            masses[j] = upper.below if lower is None else np.maximum(upper.below - lower.below, 0.0)
            draws[j] = ndtri(np.clip(block[j] * masses[j] + (0.0 if lower is None else lower.below), 1e-300, 1 - 1e-16))
            ends.append((upper, lower))
        product = masses.prod(axis=0)
        if not backward:
            return np.array([product.sum()])

        # Densities lack their constant factor, which cancels in the draws' share and is put back in the masses'.
        by_limit, everywhere = np.zeros((len(limits), block.shape[1])), np.arange(block.shape[1])
        by_mass = product / np.maximum(masses, 1e-300) / np.sqrt(2 * np.pi)
        for j, (upper, lower) in reversed(list(enumerate(ends))):
            by_draw = -(root[:, j] @ by_limit) * np.exp(draws[j] ** 2 / 2)
            for end, share in ((upper, by_mass[j] + by_draw * block[j]), (lower, None)):
                if end is not None:
                    share = by_draw * (1 - block[j]) - by_mass[j] if share is None else share
                    where = end.rows[0] if len(end.rows) == 1 else (end.rows, everywhere)
                    by_limit[where] = share * np.exp(-(end.at**2) / 2) / root[end.rows, j]
        return np.append(product.sum(), by_limit.sum(axis=1))


class Independent(Continuous, Oracle):
    """Each of ``parts`` is a frozen continuous distribution or a number."""

    size: int
    automatic = "hybrid", "the distributions are continuous and independent, so the probability has a closed form"

    def __init__(self, parts: Sequence[Any]) -> None:
        self.size = len(parts)
        self._laws = {row: part for row, part in enumerate(parts) if not isinstance(part, Real)}
        self._fixed = np.array([float(part) if isinstance(part, Real) else -np.inf for part in parts])
        for row, part in enumerate(parts):
            if row in self._laws and not (hasattr(part, "logpdf") and hasattr(part, "ppf")):
                raise InputError(
                    f"xi, component {row + 1} is a {type(part).__name__}. Beside a continuous distribution, each "
                    "component must be continuous too, or a number. For a mixture, give scenarios."
                )
            try:
                middle = np.asarray(part.ppf(0.5) if row in self._laws else part, dtype=np.float64)
            except TypeError:
                middle = np.array(np.nan)
            if middle.ndim or not np.isfinite(middle):
                raise InputError(f"xi, component {row + 1}: its parameters are missing, out of range or not numbers.")
        self.greatest = np.fmin(self.quantiles(1 - 1e-15), np.inf)

    def oracle(self, comm: Communicator, seed: int, points: int | None = None) -> Oracle:
        return self

    def check_concave(self, level: float) -> None:
        for row, law in self._laws.items():
            rates = _rate(law, law.isf((1 - level) * np.geomspace(1, 1e-6, 200)))
            if (rates[1:] > rates[:-1] * (1 + 1e-6)).any():
                raise InputError(
                    f"xi, component {row + 1}: its distribution function is not log-concave, so the method 'hybrid' "
                    "could cut off the optimum. Use the method 'sampled'."
                )

    def value(self, sides: Floats) -> float:
        if (sides + row_tolerance(np.abs(sides)) < self._fixed).any():
            return 0.0
        return float(np.prod([law.cdf(sides[row]) for row, law in self._laws.items()]))

    def gradient(self, sides: Floats) -> tuple[float, Floats]:
        value, slopes = self.value(sides), np.zeros(self.size)
        for row, law in self._laws.items():
            slopes[row] = value * _rate(law, sides[row]) if 0 < law.cdf(sides[row]) < 1 else 0.0
        return value, slopes

    def quantiles(self, level: float) -> Floats:
        return np.array([self._laws[row].ppf(level) if row in self._laws else at for row, at in enumerate(self._fixed)])

    def curvature(self, sides: Floats, slopes: Floats) -> Floats:
        relative = np.zeros(self.size)
        for row, law in self._laws.items():
            step = 1e-4 * (law.ppf(0.9) - law.ppf(0.5))
            here, before = _rate(law, sides[row] - np.array([0.0, step]))
            relative[row] = (before / here - 1) / step if 0 < here <= before < np.inf else 0.0
        return relative

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        outcomes = np.tile(self._fixed, (count, 1))
        for row, law in self._laws.items():
            outcomes[:, row] = law.rvs(size=count, random_state=generator)
        return outcomes

    def identity(self) -> object:
        return [self.quantiles(level) for level in (0.1, 0.5, 0.9, 0.99, 0.9999)]


def _rate(law: Any, at: Any) -> Any:
    """The derivative of log F."""
    with np.errstate(invalid="ignore"):
        return np.exp(law.logpdf(at) - law.logcdf(at))
