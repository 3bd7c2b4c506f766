"""Which scenarios are solved together. A bundle is a run of whole subtrees that have the same parent."""

import math

import numpy as np

from ...engine.arrays import Ints
from ...engine.model.structure import Structure
from ...engine.model.tree import Tree

#: Bundling never leaves fewer subproblems than this, unless there are fewer scenarios.
FEWEST = 8
#: The size to aim at: coefficients and columns for a continuous bundle, integer columns for the others.
_ENTRIES, _INTEGERS = 15_000, 200


def automatic_size(tree: Tree, structure: Structure, ranks: int) -> float:
    """Scenarios to a bundle. Up to three ranks get the same bundles; more get a number that they can share evenly."""
    size = _ENTRIES / (structure.entries[-1] + structure.columns[-1] + 1)
    if any(structure.integers[1:]):
        size = min(size, _INTEGERS / max(structure.integers[1:]))
    step = FEWEST if ranks <= 3 else ranks
    count = step * math.ceil(max(FEWEST, tree.scenario_count / max(size, 1.0)) / step)
    return max(tree.scenario_count / count, 1.0)


def bundles_of(tree: Tree, size: float) -> Ints:
    """Each scenario's bundle, of at most about ``size`` scenarios. Bundles are numbered in the tree's order."""
    paths = tree.paths(np.arange(tree.scenario_count))
    order = np.lexsort(paths.T[::-1])
    size = max(min(size, tree.scenario_count / FEWEST), 1.0)
    while True:
        starts = _starts(paths[order], size)
        if starts.sum() >= min(FEWEST, tree.scenario_count):
            break
        size = max(0.8 * size, 1.0)
    bundle = np.empty(tree.scenario_count, dtype=np.int64)
    bundle[order] = np.cumsum(starts) - 1
    return bundle


def _starts(paths: Ints, size: float) -> Ints:
    """1 for each of the sorted scenarios that begins a bundle, and 0 for the others."""
    count, most = len(paths), math.ceil(size - 1e-9)
    below = np.bincount(paths[paths >= 0])
    rows = np.arange(count)
    # Each scenario's highest ancestor that is small enough to stay whole.
    stage = np.argmax((paths >= 0) & (below[paths] <= most), axis=1)
    subtree, parent = paths[rows, stage], paths[rows, np.maximum(stage - 1, 0)]
    firsts = np.flatnonzero(np.diff(subtree, prepend=-1))
    starts = np.zeros(count, dtype=np.int64)
    for siblings in np.split(firsts, np.flatnonzero(np.diff(parent[firsts])) + 1):
        sizes = below[subtree[siblings]]
        total = int(sizes.sum())
        part = ((np.cumsum(sizes) - sizes / 2) * math.ceil(total / size - 1e-9) / total).astype(np.int64)
        starts[siblings[np.diff(part, prepend=-1) > 0]] = 1
    return starts
