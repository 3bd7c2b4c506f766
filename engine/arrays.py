"""Names for the array types in use, and index arithmetic that NumPy lacks."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def offsets(sizes: Ints) -> Ints:
    """Where each of these consecutive runs starts, followed by their total length."""
    return np.concatenate(([0], np.cumsum(sizes))).astype(np.int64)


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """The concatenation of ``arange(start, start + size)`` for each pair."""
    bounds = offsets(sizes)
    return np.repeat(starts - bounds[:-1], sizes) + np.arange(bounds[-1])


def group_of(items: Ints, count: int, groups: int) -> Ints:
    """Split ``range(count)`` into runs. Neighbouring scenarios tend to be alike, and so lose least by sharing a cut."""
    return items * groups // count
