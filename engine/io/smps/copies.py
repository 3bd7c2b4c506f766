"""Quadratic costs that join columns of different stages.

A node's Hessian covers its own columns only, and must be convex by itself. So a set of columns that the costs couple
moves whole to the last stage that it touches, where a hidden copy stands for each earlier column.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Ints
from ..curvature import coupled_sets
from .entries import Kind
from .mps import Mps, Sparse, key, unkey
from .periods import Periods
from .stoch import Randomness


def with_copies(core: Mps, periods: Periods, randomness: Randomness) -> tuple[Mps, Periods, Randomness]:
    """The same problem with copies as its last columns, and the rows that tie them to their originals."""
    (first, second), stages, width = unkey(core.hessian.keys), periods.column_stage, len(core.cost)
    if (stages[first] == stages[second]).all():
        return core, periods, randomness
    labels, last = coupled_sets(first, second, width), np.zeros(width, dtype=np.int64)
    np.maximum.at(last, labels, stages)
    copied = np.flatnonzero(last[labels] > stages)
    new, homes, zeros = np.arange(len(copied)), last[labels[copied]], np.zeros(len(copied))
    standing = np.arange(width)
    standing[copied] = width + new

    def moved(first: Ints, second: Ints) -> tuple[Ints, Ints]:
        return np.maximum(standing[first], standing[second]), np.minimum(standing[first], standing[second])

    keys = key(*moved(first, second))
    ties = key(len(core.rhs) + np.repeat(new, 2), np.column_stack([copied, width + new]).ravel())
    names = [f"copy of {core.column_names[column]}" for column in copied.tolist()]
    core = replace(
        core,
        row_names=core.row_names + names,
        column_names=core.column_names + names,
        kinds=np.append(core.kinds, 0 * new),
        rhs=np.append(core.rhs, zeros),
        ranges=np.append(core.ranges, zeros),
        cost=np.append(core.cost, zeros),
        lower=np.append(core.lower, zeros - np.inf),
        upper=np.append(core.upper, zeros + np.inf),
        integer=np.append(core.integer, zeros > 0),
        matrix=Sparse(np.append(core.matrix.keys, ties), np.append(core.matrix.values, np.tile([-1.0, 1.0], len(new)))),
        hessian=Sparse.of(keys, core.hessian.values),
    )
    entries = randomness.entries.copy()
    quadratic = entries[:, 0] == Kind.HESSIAN
    entries[quadratic, 1:] = np.column_stack(moved(entries[quadratic, 1], entries[quadratic, 2]))
    periods = Periods(periods.names, np.append(periods.row_stage, homes), np.append(stages, homes))
    return core, periods, replace(randomness, entries=entries)
