"""Bounds within which some optimal solution lies, and the big Ms that those make needless (Savelsbergh, 1994).

Primal propagation bounds a column by what its rows allow. Dual propagation bounds one that costs something by the
most that any row can ask of it. Both work on intervals, and so for all nodes at once.
"""

import math
from dataclasses import replace

import numpy as np

from ...arrays import Bools, Floats
from ..tolerances import Tolerances
from .envelope import Envelope

ROUNDS = 200


class Propagation:
    """``box`` holds the lower and the upper bounds. Every row is taken as two inequalities, ``a x <= side``."""

    def __init__(self, envelope: Envelope) -> None:
        self._envelope, height = envelope, envelope.row_lower.shape[1]
        self.box = np.array([envelope.lower[0], envelope.upper[1]])
        self._sides = np.hstack((envelope.row_upper, -envelope.row_lower[::-1]))
        rows = np.append(envelope.rows, envelope.rows + height)
        real = np.isfinite(self._sides[0, rows])
        #: For each entry of an inequality: its place among the envelope's, its row, column and interval.
        self._places = np.tile(np.arange(len(envelope.rows)), 2)[real]
        self._rows, self._columns = rows[real], envelope.columns[self._places]
        self._entries = np.hstack((envelope.entries, -envelope.entries[::-1]))[:, real]

    def run(self, optimal: bool, cutoff: float = math.inf) -> None:
        """Narrow the box to the feasible points; if ``optimal``, to some best one, which costs at most ``cutoff``."""
        for _ in range(ROUNDS):
            before = self.box.copy()
            with np.errstate(all="ignore"):
                self._by_rows()
                if optimal:
                    self._by_costs(1)
                    self._by_costs(0)
                    self._by_cutoff(cutoff)
                moved = np.abs(self.box - before) > 0.01 * np.abs(self.box)
            if not moved.any():
                return

    def _terms(self, side: int) -> Floats:
        """The least (0) or the greatest (1) value of each entry times its column."""
        return extreme(self._entries, self.box[:, self._columns], side)

    def _others(self, side: int) -> Floats:
        """The same for the rest of each entry's row, with room for rounding."""
        terms, count, sign = self._terms(side), self._sides.shape[1], 2 * side - 1
        infinite, finite = np.isinf(terms), np.where(np.isinf(terms), 0.0, terms)
        finite += sign * Tolerances.rounding * np.abs(finite)
        total = np.bincount(self._rows, finite + sign * 1e-15 * np.abs(finite), count)[self._rows]
        rest = np.where(np.bincount(self._rows, finite != 0, count)[self._rows] > (finite != 0), total - finite, 0.0)
        return np.where(np.bincount(self._rows, infinite, count)[self._rows] > infinite, sign * np.inf, rest)

    def _narrow(self, side: int, bounds: Floats) -> None:
        """Bounds never cross: that a problem is infeasible is for its solver to find."""
        whole = np.floor(bounds + 1e-6) if side else np.ceil(bounds - 1e-6)
        bounds = np.where(self._envelope.integer, whole, bounds)
        self.box[side] = np.where(np.isfinite(bounds), bounds.clip(*self.box), self.box[side])

    def _by_rows(self) -> None:
        limits = (self._sides[1, self._rows] - self._others(0)) / self._entries
        usable = self._envelope.binding[self._places]
        for side, sign in ((1, 1.0), (0, -1.0)):
            which, bounds = usable & (sign * self._entries > 0).all(axis=0), np.full(self.box.shape[1], np.inf)
            np.minimum.at(bounds, self._columns[which], (sign * limits).max(axis=0)[which])
            self._narrow(side, sign * bounds)

    def _by_costs(self, side: int) -> None:
        """For side 1: a column that never gains by rising need only reach what satisfies its rows whatever happens."""
        envelope, sign = self._envelope, 2 * side - 1
        entries = sign * self._entries
        needs = ((self._sides[0, self._rows] - self._others(1)) / entries).max(axis=0)
        needs, helps = np.where((entries < 0).all(axis=0), needs, np.inf), (entries < 0).any(axis=0)
        bounds = np.maximum(envelope.lower[1] if side else -envelope.upper[0], sign * self.box[1 - side])
        np.maximum.at(bounds, self._columns[helps], needs[helps])
        bounds = np.where(envelope.integer, np.ceil(bounds), bounds)
        costly = (sign * envelope.cost >= 0).all(axis=0) & (envelope.curvature == 0)
        self._narrow(side, sign * np.where(costly, bounds, np.inf))

    def _by_cutoff(self, cutoff: float) -> None:
        """No column can use up more than the cutoff leaves when all the others cost their least."""
        envelope = self._envelope
        least = extreme(envelope.cost, self.box, 0)
        left = cutoff - envelope.offset - envelope.mass @ least + Tolerances.crossing * abs(cutoff)
        if math.isfinite(left):
            limits = (least + max(float(left), 0.0) / envelope.least_probability) / envelope.cost
            self._narrow(1, np.where(envelope.cost[0] > 0, limits.max(axis=0), np.inf))
            self._narrow(0, np.where(envelope.cost[1] < 0, limits.min(axis=0), -np.inf))

    def switches(self, large: Bools) -> tuple[Floats, Floats]:
        """For the ``large`` entries of integer columns: the least size that does, and the value that switches on.

        Such an entry switches its row off as soon as the column leaves one of its bounds. Any size will do for that
        which exceeds the most by which the row can be broken. It is NaN for entries of another kind.
        """
        envelope, count, rows = self._envelope, self._sides.shape[1], self._rows
        # The box is no part of the problem, so the switch must be where the column's own bound is.
        (low, high), lower, upper = self._entries, envelope.lower[0, self._columns], envelope.upper[1, self._columns]
        ends = np.where(low >= 0, upper, np.where(high <= 0, lower, np.nan))
        switch = large[self._places] & np.isfinite(ends) & ((ends == 0) | (low == high))
        with np.errstate(invalid="ignore"):
            terms = np.where(switch, low * ends, self._terms(1))
            # The big terms cancel against the side first, so that their rounding does not drown the others.
            excess = np.bincount(rows[switch], terms[switch], count) - self._sides[0]
            excess += np.bincount(rows[~switch], terms[~switch], count)
        # The row's other side becomes looser, so it must say nothing. And where this one says nothing, that one counts.
        idle = np.isinf(self._sides[0]) | (excess <= 0)
        switch &= np.roll(idle, count // 2)[rows] & ~(idle & np.roll(np.isfinite(self._sides[0]), count // 2))[rows]
        sizes, values = np.full((2, len(envelope.rows)), np.nan)
        sizes[self._places[switch]], values[self._places[switch]] = excess[rows[switch]], ends[switch]
        return sizes, values


def extreme(factors: Floats, box: Floats, side: int) -> Floats:
    """The least (0) or the greatest (1) product of two intervals, where 0 times infinity is 0."""
    with np.errstate(invalid="ignore"):
        products = np.nan_to_num(factors[:, None] * box[None], posinf=np.inf, neginf=-np.inf)
    found: Floats = products.max(axis=(0, 1)) if side else products.min(axis=(0, 1))
    return found


def with_implications(envelope: Envelope) -> Envelope:
    """With the integers, integers' bounds and fixed values that are written as rows. Those rows must stay."""
    integer = envelope.integer | _implied_integers(envelope)
    rows, columns, (entries, greatest) = envelope.rows, envelope.columns, envelope.entries
    equation = (envelope.row_lower[0] == envelope.row_upper[1])[rows]
    used = _alone(envelope) & envelope.own & (entries == greatest) & (integer[columns] | equation)
    ends = np.array([envelope.row_lower[:, rows[used]], envelope.row_upper[:, rows[used]]]) / entries[used]
    ends = np.where(entries[used] > 0, ends, ends[::-1, ::-1])
    lower, upper = envelope.lower.copy(), envelope.upper.copy()
    np.maximum.at(lower.T, columns[used], ends[0].T)
    np.minimum.at(upper.T, columns[used], ends[1].T)
    lower = np.where(integer, np.ceil(lower - Tolerances.integrality), lower)
    upper = np.where(integer, np.floor(upper + Tolerances.integrality), upper)
    return replace(envelope, integer=integer, lower=lower, upper=upper)


def _alone(envelope: Envelope) -> Bools:
    """The entries that are the only ones of their rows."""
    return np.asarray(np.bincount(envelope.rows)[envelope.rows] == 1)


def _implied_integers(envelope: Envelope) -> Bools:
    """The continuous columns that an equation ties to integers, such as ``off`` in ``on + off == 1``."""
    rows, (entries, greatest), (sides, _) = envelope.rows, envelope.entries, envelope.row_lower
    continuous = ~envelope.integer[envelope.columns]
    sizes = np.bincount(rows, np.abs(entries) * continuous, len(sides))
    unlike = (entries != greatest) | (np.abs(entries) != sizes[rows])
    tying = (np.bincount(rows, continuous, len(sides)) == 1) & (np.bincount(rows, unlike, len(sides)) == 0)
    tying &= (sides == envelope.row_upper[1]) & ((sides == 0) | (np.abs(sides) == sizes))
    return np.bincount(envelope.columns, tying[rows] & envelope.binding & ~_alone(envelope), len(envelope.integer)) > 0


def without_fixed(envelope: Envelope) -> tuple[Envelope, Bools]:
    """The envelope with the terms that are the same number everywhere moved to the sides, and their entries."""
    values = envelope.lower[0, envelope.columns]
    constant = (values == envelope.upper[1, envelope.columns]) & (envelope.entries[0] == envelope.entries[1])
    constant &= ~_alone(envelope)
    terms = envelope.entries[0, constant] * values[constant]
    shift, sizes = (
        np.bincount(envelope.rows[constant], each, envelope.row_lower.shape[1]) for each in (terms, abs(terms))
    )
    lower, upper = (
        np.where(np.abs(sides - shift) <= Tolerances.rounding * sizes, 0.0, sides - shift)
        for sides in (envelope.row_lower, envelope.row_upper)
    )
    return replace(envelope, row_lower=lower, row_upper=upper, entries=envelope.entries * ~constant), constant
