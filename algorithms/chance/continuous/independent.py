"""Independent continuous components from SciPy, whose distribution function is a product in closed form."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from ....engine.arrays import Floats
from ....engine.errors import InputError
from ....engine.parallel.communicator import Communicator
from ..randomness import row_tolerance
from .oracle import Continuous, Oracle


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
