"""Bounds on the probability of a union of events, from the probabilities of up to three of them together.

S_k, the k-th binomial moment of the number of events that occur, is the sum of the probabilities of all intersections
of k. The bounds are those of Unuvar (2012), section 3.4.3: Prekopa's moment LP and its closed form, Hunter's tree
(1976), and the cherry tree of Bukszar and Prekopa (2001).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ....engine.arrays import Floats
from ....engine.errors import InputError
from ....engine.model.program import Program
from ....engine.solvers import Outcome, solver_for
from ..randomness import numbers_of

Tree = list[tuple[int, int]]


class UnionBounds(NamedTuple):
    """``moment_lower <= P(union) <= cherry <= hunter``, and ``P(union) <= moment_upper``.

    ``three_moment_lower`` is ``moment_lower`` in closed form. It and ``cherry`` are None without triples.
    """

    moment_lower: float
    three_moment_lower: float | None
    moment_upper: float
    cherry: float | None
    hunter: float


def union_bounds(singles: Any, pairs: Any, triples: Any = None) -> UnionBounds:
    """Bounds on P(some event occurs), from ``P(A_i)``, ``P(A_i and A_j)`` and, if given, ``P(A_i and A_j and A_k)``.

    Only the entries with increasing indices are read.
    """
    given = [singles, pairs] if triples is None else [singles, pairs, triples]
    names = ("singles", "pairs", "triples")
    tables = [numbers_of(table, name, order) for order, (table, name) in enumerate(zip(given, names, strict=False), 1)]
    count, moments = len(tables[0]), []
    for table, name in zip(tables, names, strict=False):
        if set(table.shape) != {count}:
            raise InputError(f"There are {count} events, so {name} must have the shape {(count,) * table.ndim}.")
        read = table[(np.diff(np.indices(table.shape, dtype=np.int16), axis=0) > 0).all(axis=0)]
        if ((read < 0) | (read > 1 + 1e-9)).any():
            raise InputError(f"{name} must be probabilities, from 0 to 1.")
        moments.append(float(read.sum()))
    both, events = np.triu(tables[1], 1) + np.triu(tables[1], 1).T, np.arange(count)
    if (both > tables[0] + 1e-9).any():
        raise InputError("Two events are more likely together than one of them alone. Check pairs against singles.")

    def together(one: int, other: int) -> Floats:
        return np.asarray(tables[2][tuple(np.sort(np.broadcast_arrays(one, other, events), axis=0))])

    lower, upper = moment_bounds(moments, count)
    hunter, cherry = tree_bounds(tables[0], both, hunter_tree(both), None if triples is None else together)
    if triples is None:
        return UnionBounds(lower, None, upper, None, hunter)
    return UnionBounds(lower, three_moment_bound(moments, count), upper, cherry, hunter)


def moment_bounds(moments: Sequence[float], count: int, at_least: int = 1) -> tuple[float, float]:
    """The least and the greatest probability that ``at_least`` of ``count`` events occur, given S_1, S_2, ..."""
    if moments[0] <= 0 or at_least > count:
        return 0.0, 0.0
    # Column i is P(i events occur) over ``unit``, and row k is scaled to its moment, so that rare events keep digits.
    occurring, unit = np.arange(1, count + 1), min(moments[0], 1.0)
    rows = np.cumprod([(occurring - k) / (k + 1) for k in range(len(moments))], axis=0)
    sides = np.maximum(moments, 0.0) / unit
    scale = 1 / np.maximum(sides, 1.0)
    matrix = csr_array(np.vstack((rows * scale[:, None], np.full(count, unit))))
    cost, zero = np.where(occurring >= at_least, 1.0, 0.0), np.zeros(count)
    program = Program(cost, zero, zero + np.inf, matrix, np.append(sides * scale, 0), np.append(sides * scale, 1))
    solver, ends = solver_for(program, feasibility=1e-9), []
    for sign in (1.0, -1.0):
        solver.set_costs(occurring - 1, sign * cost)
        if solver.solve() is not Outcome.OPTIMAL:
            raise InputError(f"No {count} events have the binomial moments {list(moments)}. Check the probabilities.")
        ends.append(min(max(sign * solver.objective() * unit, 0.0), 1.0))
    return ends[0], ends[1]


def three_moment_bound(moments: Sequence[float], count: int) -> float:
    """The lower bound of the moment LP for S_1, S_2 and S_3, in closed form."""
    first, second, third = moments
    n, spread = count, (count - 1) * first - 2 * second
    i = 1 + math.floor((2 * (n - 2) * second - 6 * third) / spread) if spread > 0 else 1
    i = min(max(i, 1), max(n - 2, 1))  # every i gives a valid bound, so rounding is harmless
    bound = (i * (i + 2 * n - 1) * first - 2 * (2 * i + n - 2) * second + 6 * third) / (i * (i + 1) * n)
    return min(max(float(bound), 0.0), 1.0)


def hunter_tree(pairs: Floats) -> Tree:
    """A spanning tree of greatest weight, as (event, its parent), parents first. Event 0 is the root."""
    outside, weight, parent = np.arange(len(pairs)) > 0, pairs[0].copy(), np.zeros(len(pairs), dtype=np.int64)
    tree = []
    while outside.any():
        event = int(np.where(outside, weight, -1.0).argmax())
        tree.append((event, int(parent[event])))
        outside[event] = False
        parent, weight = np.where(pairs[event] > weight, event, parent), np.maximum(weight, pairs[event])
    return tree


def tree_bounds(
    singles: Floats, pairs: Floats, tree: Tree, triples: Callable[[int, int], Floats] | None
) -> tuple[float, float]:
    """Hunter's bound, and that of the cherry tree which joins each event to its parent and the best earlier other.

    ``triples(i, j)`` has the probability of i and j together with each event. Each cherry can only lower the bound.
    """
    hunter = cherry = float(singles.sum() - sum(pairs[edge] for edge in tree))
    earlier = np.arange(len(singles)) == 0
    for event, parent in tree if triples is not None else ():
        assert triples is not None
        others = earlier & (np.arange(len(singles)) != parent)
        cherry -= float((pairs[event] - triples(event, parent))[others].max(initial=0.0))
        earlier[event] = True
    return min(hunter, 1.0), min(cherry, 1.0)
