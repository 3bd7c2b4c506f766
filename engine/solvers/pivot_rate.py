"""Whether the simplex method, at its present rate, will take longer than an interior-point method from the start.

The simplex method needs about a pivot for each row, but a pivot may cost microseconds or milliseconds, which only the
run shows. An interior-point method's time varies far less, and is nearly in proportion to the matrix's entries.
"""

from time import process_time

from scipy.sparse import csr_array

#: HiGHS's interior-point methods took 6 to 50 microseconds an entry on ten families of extensive forms of moderate
#: size, and up to 270 on large ones.
INTERIOR_SECONDS = 40e-6
#: The rate is first taken after these seconds, so that a small program is always solved in the same way, and after
#: this part of the interior-point method's time, which is about what presolving again would cost.
LEAST_SECONDS, LEAST_PART = 0.25, 0.04
#: It is taken again whenever the time has grown by this factor.
SPACING = 1.3
#: So many rates in a row must be too slow. One alone may be a pause, such as that for undoing the presolve.
SLOW_RATES = 2


class PivotRate:
    """For one solve. The clock is the processor's, and starts with the first pivot."""

    def __init__(self, matrix: csr_array) -> None:
        self._rows = matrix.shape[0]
        #: What an interior-point method is expected to take.
        self.interior_seconds = INTERIOR_SECONDS * matrix.nnz
        self._began: float | None = None
        self._due = max(LEAST_SECONDS, LEAST_PART * self.interior_seconds)
        self._last, self._slow = (0.0, 0), 0

    @property
    def too_slow(self) -> bool:
        return self._slow >= SLOW_RATES

    def too_slow_at(self, pivots: int) -> bool:
        """Note the pivots so far. However many they are, at least half as many again are expected."""
        if self._began is None:
            self._began = process_time()
        if (seconds := process_time() - self._began) >= self._due and not self.too_slow:
            each = (seconds - self._last[0]) / max(pivots - self._last[1], 1)
            self._slow = self._slow + 1 if each * max(self._rows - pivots, pivots / 2) > self.interior_seconds else 0
            self._last, self._due = (seconds, pivots), SPACING * seconds
        return self.too_slow
