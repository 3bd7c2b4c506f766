"""Which patterns of failures are acceptable, how likely they are, and bounds on that from three events at a time.

S_k, the k-th binomial moment of the number of events that occur, is the sum of the probabilities of all intersections
of k. The bounds are those of Unuvar (2012), section 3.4.3: Prekopa's moment LP and its closed form, Hunter's tree
(1976), and the cherry tree of Bukszar and Prekopa (2001).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ....engine.errors import InputError
from ....engine.model import Bools, Floats, Program
from ....engine.solvers import Outcome, solver_for
from ..randomness import numbers_of

MAX_PATTERNS = 1_000_000


@dataclass(frozen=True)
class Rule(ABC):
    count: int
    #: Whether a period without a failure sets the count back to 0.
    resets: ClassVar[bool] = False

    def probability(self, failure: Floats) -> float:
        """The exact reliability, from each period's probability of failure."""
        so_far = np.zeros(self.count + (not self.resets))  # the probability of each count that is still acceptable
        so_far[0], lost = 1.0, 0.0
        for chance in failure.tolist():
            lost += so_far[-1] * chance
            moved = so_far[:-1] * chance
            if self.resets:
                so_far[0], so_far[1:] = so_far.sum() * (1 - chance), moved
            else:
                so_far *= 1 - chance
                so_far[1:] += moved
        return float(1 - lost if lost < 0.5 else so_far.sum())  # each is accurate at its own end

    @abstractmethod
    def holds(self, failed: Bools) -> Bools:
        """For each path (a row of periods), whether it is acceptable."""

    @abstractmethod
    def bounds(self, failure: Floats) -> dict[str, float]:
        """Bounds on the reliability from products of at most three events, ``lower`` and ``upper`` among them."""


@dataclass(frozen=True)
class AtMost(Rule):
    """At most ``count`` failures in all."""

    def holds(self, failed: Bools) -> Bools:
        return np.asarray(np.count_nonzero(failed, axis=1) <= self.count)

    def bounds(self, failure: Floats) -> dict[str, float]:
        first, second, third = (float((failure**power).sum()) for power in (1, 2, 3))
        moments = first, (first**2 - second) / 2, (first**3 - 3 * first * second + 2 * third) / 6
        least, most = moment_bounds(moments, len(failure), self.count + 1)
        return {"lower": 1 - most, "upper": 1 - least}


@dataclass(frozen=True)
class NoRun(Rule):
    """No ``count`` failures in a row. It breaks in the union of the events that all of some window fails."""

    resets = True

    def holds(self, failed: Bools) -> Bools:
        run, length = failed, 1  # whether the ``length`` periods from each one on all fail
        while length < self.count:
            more = min(length, self.count - length)
            run, length = run[:, more:] & run[:, :-more], length + more
        return np.asarray(~run.any(axis=1))

    def bounds(self, failure: Floats) -> dict[str, float]:
        tails = np.lib.stride_tricks.sliding_window_view(failure, self.count)[:, ::-1].cumprod(axis=1)
        singles, windows = tails[:, -1], np.arange(len(tails))
        # Given that window i fails, a later window j needs only those of its last periods that i lacks.
        apart = windows - windows[:, None]
        onward = np.where(apart > 0, tails[windows, np.clip(apart, 1, self.count) - 1], 0.0)
        ordered = singles[:, None] * onward
        moments = singles.sum(), ordered.sum(), ordered.sum(axis=0) @ onward.sum(axis=1)

        def triples(one: int, other: int) -> Floats:
            first, second, third = np.sort(np.broadcast_arrays(one, other, windows), axis=0)
            return np.asarray(ordered[first, second] * onward[second, third])

        hunter, cherry = tree_bounds(singles, ordered + ordered.T, triples)
        least = three_moment_bound(moments, len(singles))
        return {"lower": 1 - hunter, "upper": 1 - least, "cherry_lower": 1 - cherry}


def maximal_patterns(periods: int, run: int) -> Bools:
    """The 0-1 rows with no ``run`` ones in a row, in which no 0 can become a 1, in lexicographic order.

    The lengths of their runs of ones are below ``run``, and any two neighbours sum to at least ``run - 1``; with one
    zero between each two, they fill the periods (Unuvar 2012, section 4.4.1).
    """
    if not 1 <= run <= periods:
        raise InputError(f"A run of {run} does not fit in {periods} periods. Give a length from 1 to {periods}.")
    rows, current, before = np.zeros((1, 0), dtype=bool), np.zeros(1, dtype=np.int64), np.array([run])
    for _ in range(periods):
        parents, marks = np.nonzero(np.column_stack((before + current >= run - 1, current < run - 1)))
        if len(parents) > MAX_PATTERNS:
            raise InputError(
                f"There are over {MAX_PATTERNS:,} maximal patterns, which is the limit. Use fewer periods."
            )
        rows = np.column_stack((rows[parents], marks > 0))
        current, before = (current[parents] + 1) * marks, np.where(marks, before[parents], current[parents])
    return np.asarray(rows[before + current >= run - 1])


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
        if triples is None:
            return np.ones(count)
        return np.asarray(tables[2][tuple(np.sort(np.broadcast_arrays(one, other, events), axis=0))])

    lower, upper = moment_bounds(moments, count)
    hunter, cherry = tree_bounds(tables[0], both, together)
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


def tree_bounds(singles: Floats, pairs: Floats, triples: Callable[[int, int], Floats]) -> tuple[float, float]:
    """Hunter's bound, and that of the cherry tree which joins each event to its parent and the best earlier other.

    ``triples(i, j)`` has the probability of i and j together with each event. Each cherry can only lower the bound.
    """
    hunter = cherry = float(singles.sum())
    # Prim's method grows a spanning tree of greatest weight from event 0.
    events, weight, parents = np.arange(len(pairs)), pairs[0].copy(), np.zeros(len(pairs), dtype=np.int64)
    earlier = events == 0
    while not earlier.all():
        event = int(np.where(earlier, -1.0, weight).argmax())
        further = (pairs[event] - triples(event, int(parents[event])))[earlier & (events != parents[event])]
        hunter, cherry = hunter - float(weight[event]), cherry - float(weight[event] + further.max(initial=0.0))
        earlier[event] = True
        parents, weight = np.where(pairs[event] > weight, event, parents), np.maximum(weight, pairs[event])
    return min(hunter, 1.0), min(cherry, 1.0)
