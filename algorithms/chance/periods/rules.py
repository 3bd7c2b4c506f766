"""Which patterns of failures over the periods are acceptable, and how likely that is if periods are independent."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ....engine.arrays import Bools, Floats
from ....engine.errors import InputError
from .bounds import hunter_tree, moment_bounds, three_moment_bound, tree_bounds

MAX_PATTERNS = 1_000_000


@dataclass(frozen=True)
class Rule(ABC):
    count: int

    @abstractmethod
    def probability(self, failure: Floats) -> float:
        """The exact reliability, from each period's probability of failure."""

    @abstractmethod
    def holds(self, failed: Bools) -> Bools:
        """For each path (a row of periods), whether it is acceptable."""

    @abstractmethod
    def bounds(self, failure: Floats) -> dict[str, float]:
        """Bounds on the reliability from products of at most three events, ``lower`` and ``upper`` among them."""


@dataclass(frozen=True)
class AtMost(Rule):
    """At most ``count`` failures in all."""

    def probability(self, failure: Floats) -> float:
        so_far = np.zeros(self.count + 1)  # the probability of each number of failures
        so_far[0], lost = 1.0, 0.0
        for chance in failure.tolist():
            lost += so_far[-1] * chance
            moved = so_far[:-1] * chance
            so_far *= 1 - chance
            so_far[1:] += moved
        return float(1 - lost if lost < 0.5 else so_far.sum())  # each is accurate at its own end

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

    def probability(self, failure: Floats) -> float:
        so_far = np.zeros(self.count)  # the probability of each length of the current run
        so_far[0], lost = 1.0, 0.0
        for chance in failure.tolist():
            lost += so_far[-1] * chance
            alive = so_far.sum()
            so_far[1:] = so_far[:-1] * chance
            so_far[0] = alive * (1 - chance)
        return float(1 - lost if lost < 0.5 else so_far.sum())  # each is accurate at its own end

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

        pairs = ordered + ordered.T
        hunter, cherry = tree_bounds(singles, pairs, hunter_tree(pairs), triples)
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
