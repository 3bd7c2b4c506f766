"""Choosing the paths that stand for the others: stagewise k-medoids for a tree, and forward selection to reduce one.

Small groups are clustered whole by FasterPAM (Schubert and Rousseeuw, 2021). Large ones are clustered on a few
samples, keeping the medoids that serve the whole group best, as in CLARA (Kaufman and Rousseeuw, 1990). The time is
therefore linear in the number of paths.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...engine.arrays import Floats, Ints

SAMPLE_SIZE = 240
SAMPLES = 4
#: Clustering holds the distances among twice this many paths.
MAX_BRANCHES = 2000
#: Reduction holds all distances among this many scenarios, 72 MB. It works on a sample of a larger set.
MAX_CANDIDATES = 3000


def standardized(paths: Floats) -> Floats:
    """Paths by stages by variables, with several variables brought to the same spread so that units do not matter."""
    if paths.shape[2] == 1:
        return paths
    spread = np.sqrt(paths.var(axis=0).mean(axis=0))
    scaled: Floats = paths / np.where(spread > 0, spread, 1.0)
    return scaled


def distances(points: Floats, others: Floats) -> Floats:
    """The Euclidean distance from each of ``points`` (rows) to each of ``others`` (columns)."""
    if points.shape[1] == 1:
        return np.abs(points - others.T)
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(points, others), dtype=np.float64)


def grow(paths: Floats, branching: Sequence[int], rng: np.random.Generator) -> tuple[Ints, Floats, Floats]:
    """Split the paths through each node by their value at the next stage.

    Returns the parent and the probability of every node, stage by stage, and the values of all nodes but the root.
    """
    scaled = standardized(paths)
    parent, counts, values = [-1], [len(paths)], []
    level = [(0, np.arange(len(paths)))]
    for stage, branches in enumerate(branching):
        column, least = np.ascontiguousarray(scaled[:, stage]), math.prod(branching[stage + 1 :])
        below = []
        for node, members in level:
            medoids, labels = split(column[members], branches, least, rng)
            for label, medoid in enumerate(medoids):
                below.append((len(parent), members[labels == label]))
                parent.append(node)
                counts.append(len(below[-1][1]))
                values.append(paths[members[medoid], stage])
        level = below
    return np.array(parent), np.array(counts) / len(paths), np.array(values)


def split(points: Floats, count: int, least: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Up to ``count`` medoids in increasing order, and each point's cluster, of ``least`` points where possible.

    No two medoids are equal: such branches would tell the model something that the data does not.
    """
    medoids = _medoids(points, min(count, len(points)), rng)
    while True:
        medoids = medoids[np.unique(points[medoids], axis=0, return_index=True)[1]]
        apart = distances(points, points[medoids])
        if len(medoids) == count or not (nearest := apart.min(axis=1)).any():
            return medoids, _filled(apart, least)
        medoids = np.append(medoids, nearest.argmax())  # a rare value that every sample missed


def _medoids(points: Floats, count: int, rng: np.random.Generator) -> Ints:
    size = max(SAMPLE_SIZE, 40 + 2 * count)
    if len(points) <= size:
        return _pam(points, count, rng)
    best, least = np.zeros(0, dtype=np.int64), math.inf
    for _ in range(SAMPLES):
        sample = np.union1d(best, rng.choice(len(points), size, replace=False))
        medoids = sample[_pam(points[sample], count, rng)]
        loss = float(distances(points[medoids], points).min(axis=0).sum())
        if loss < least:
            best, least = medoids, loss
    return best


def _pam(points: Floats, count: int, rng: np.random.Generator) -> Ints:
    from kmedoids import fasterpam

    start = rng.permutation(len(points))[:count]
    return np.asarray(fasterpam(distances(points, points), start, n_cpu=1).medoids, dtype=np.int64)


def _filled(apart: Floats, least: int) -> Ints:
    """The nearest medoid of each point, except that a cluster too small to branch further takes its closest others."""
    labels: Ints = apart.argmin(axis=1)
    sizes = np.bincount(labels, minlength=apart.shape[1])
    for small in np.flatnonzero(sizes < least):
        own = apart[np.arange(len(labels)), labels]
        for point in np.argsort(apart[:, small] - own, kind="stable"):
            if sizes[small] >= least:
                break
            if sizes[labels[point]] > least and own[point] > 0:
                sizes[labels[point]] -= 1
                sizes[small] += 1
                labels[point] = small
    return labels


def reduce(points: Floats, probabilities: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """At most ``count`` of the rows of ``points``, in increasing order, and their new probabilities.

    Forward selection (Heitsch and Roemisch, 2003) keeps the set J that makes  sum over i of  p_i min over j in J of
    |x_i - x_j|  small, adding the best scenario one at a time. Each dropped scenario gives its probability to the
    nearest kept one, which makes that sum the Kantorovich distance between the two distributions.
    """
    from scipy.spatial import KDTree

    def gathered(kept: Ints) -> Floats:
        """The probability of the scenarios nearest to each kept one."""
        return np.bincount(KDTree(points[kept]).query(points)[1], probabilities, len(kept)).astype(np.float64)

    pool, weights = np.arange(len(points)), probabilities
    if len(points) > MAX_CANDIDATES:  # distinct scenarios, drawn in proportion to their probabilities
        pool = np.argsort(-probabilities / rng.exponential(size=len(points)))[:MAX_CANDIDATES]
        weights = gathered(pool)
    kept = np.sort(pool[_forward(distances(points[pool], points[pool]), weights, count)])
    return kept, gathered(kept)


def _forward(apart: Floats, weights: Floats, count: int) -> Ints:
    kept = [int((weights @ apart).argmin())]
    nearest = apart[:, kept[0]].copy()
    np.minimum(apart, nearest[:, None], out=apart)
    loss = weights @ apart
    while len(kept) < count and weights @ nearest > 0:
        loss[kept] = np.inf
        kept.append(int(loss.argmin()))
        closer = np.flatnonzero(apart[:, kept[-1]] < nearest)
        nearest[closer] = apart[closer, kept[-1]]
        lowered = np.minimum(apart[closer], nearest[closer, None])
        loss -= weights[closer] @ (apart[closer] - lowered)
        apart[closer] = lowered
    return np.array(kept)
