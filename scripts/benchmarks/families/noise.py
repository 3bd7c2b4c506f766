"""Random series for weather, demand and prices."""

import numpy as np

from .model import Floats


def persistent(rng: np.random.Generator, shape: tuple[int, ...], memory: float) -> Floats:
    """Standard normal noise whose last axis is an autoregressive series."""
    noise = rng.normal(size=shape)
    for t in range(1, shape[-1]):
        noise[..., t] = memory * noise[..., t - 1] + (1 - memory**2) ** 0.5 * noise[..., t]
    return noise
