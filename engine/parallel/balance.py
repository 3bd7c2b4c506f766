"""Spreading uneven scenarios over the ranks by their measured solve times."""

import heapq

import numpy as np

from ..arrays import Floats, Ints
from .communicator import Communicator

#: Moving must shorten a pass by this fraction. Less than that is within the noise of the measurements.
LEAST_GAIN = 0.1
#: With at most this many scenarios a rank, dealing all of them anew is tried too, since one may outweigh the rest.
_FEW = 32


def rebalance(scenarios: Ints, seconds: Floats, comm: Communicator, *, least_seconds: float = 0.05) -> Ints | None:
    """Collectively, each scenario's new rank for ``Share.redistribute``, or None if moving is not worth it.

    This rank holds ``scenarios`` and spent ``seconds`` on each. Any other units of work, such as bundles or subtrees,
    will do if the ranks between them hold each number from 0 once. Moving is worth it if the slowest rank would have
    been done sooner by a tenth and by ``least_seconds``, which stands for the cost of the move. Ranks that are even
    exchange one number each.
    """
    if comm.size == 1:
        return None
    loads = comm.concatenate(np.array([seconds.sum()], dtype=np.float64))
    wanted = loads.max() - max(LEAST_GAIN * loads.max(), least_seconds)
    if loads.mean() >= wanted:
        return None
    held = comm.concatenate(np.column_stack((scenarios, np.full(len(scenarios), comm.rank), seconds)))
    held = held[np.argsort(held[:, 0])]
    owner = balanced(held[:, 2], held[:, 1].astype(np.int64), comm.size)
    return owner if np.bincount(owner, held[:, 2]).max() < wanted else None


def balanced(seconds: Floats, owner: Ints, ranks: int) -> Ints:
    """Owners under which the ranks take about equally long. Few scenarios move, since each loses its warm start."""
    # Each rank gives up its longest scenarios until it has no more than its part, and those are dealt anew.
    loads, order = np.bincount(owner, seconds, ranks), np.lexsort((-seconds, owner))
    left = np.cumsum(loads)[owner[order]] - np.cumsum(seconds[order]) + seconds[order]
    kept = owner.copy()
    kept[order[left > loads.mean()]] = -1
    moved = _longest_first(seconds, kept, ranks)
    if len(seconds) > _FEW * ranks:
        return moved
    dealt = _longest_first(seconds, np.full_like(owner, -1), ranks)
    return dealt if np.bincount(dealt, seconds).max() < 0.97 * np.bincount(moved, seconds).max() else moved


def _longest_first(seconds: Floats, owner: Ints, ranks: int) -> Ints:
    """Give each scenario whose owner is -1, longest first, to the rank with the least work (Graham's rule)."""
    loads, items = np.bincount(owner[owner >= 0], seconds[owner >= 0], ranks), np.flatnonzero(owner < 0)
    queue = sorted((float(load), rank) for rank, load in enumerate(loads))
    for item in items[np.argsort(-seconds[items], kind="stable")]:
        load, rank = queue[0]
        owner[item] = rank
        heapq.heapreplace(queue, (load + float(seconds[item]), rank))
    return owner
