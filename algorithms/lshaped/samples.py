"""The growing samples that the method warms up on."""

import numpy as np

from ...engine.arrays import Floats
from ...engine.decomposition.recourse import Sample

#: Each sample is this many times the size of the one before.
GROWTH = 4
SMALLEST = 12


def growing_samples(probabilities: Floats, seed: int) -> list[Sample]:
    """Stratified samples, smallest first, each within the next so that its bases are used again."""
    rng, total = np.random.default_rng(seed), np.cumsum(probabilities)
    size = len(probabilities) // GROWTH
    points = (np.arange(size) + rng.random(size)) / max(size, 1)
    samples = []
    while len(points) >= SMALLEST:
        drawn = np.minimum(np.searchsorted(total, points * total[-1], side="right"), len(total) - 1)
        scenarios, counts = np.unique(drawn, return_counts=True)
        samples.append(Sample(scenarios, counts * (total[-1] / len(points))))
        size = len(points) // GROWTH
        points = points[((np.arange(size) + rng.random(size)) * (len(points) / size)).astype(np.int64)]
    return samples[::-1]
