"""The relaxation that pools the periods: total supply must cover the total of the demands that are to be met.

    P( sum over n periods of min(supply_t, capacity)  >=  the sum of n - k gamma demands )

This is eq. 3.7 of Unuvar (2012), with the sum of the demands as one gamma of n - k times the shape, where the
dissertation has n - k times one demand. It relaxes the problem in which the periods to serve are chosen in advance.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammainc

from ....engine.arrays import Floats

CELLS = 2048


def pooled_reliability(
    capacity: float, supply_cdf: Callable[[Floats], Floats], periods: int, served: int, shape: float, scale: float
) -> float:
    """For independent supplies of one distribution, whose negative values count as 0, by convolution on a grid."""
    if capacity <= 0:
        return 0.0 if served else 1.0
    step = capacity / CELLS
    masses = np.diff(supply_cdf((np.arange(CELLS) + 0.5) * step), prepend=0.0, append=1.0)
    size = 1 << (periods * CELLS).bit_length()
    totals = np.fft.irfft(np.fft.rfft(masses, size) ** periods, size)
    likely = np.flatnonzero(totals > 1e-15)
    return float(np.clip(totals[likely] @ gammainc(served * shape, likely * step / scale), 0.0, 1.0)) if served else 1.0
