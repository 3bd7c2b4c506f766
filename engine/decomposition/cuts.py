"""Cuts, which are affine functions of a decision, and the pool that keeps them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Bools, Floats, Ints
from ..parallel.communicator import Communicator
from ..solvers import Basis

#: The group of a feasibility cut.
FEASIBILITY = -1
#: The most feasibility cuts that a master gains in one pass.
MAX_FEASIBILITY_CUTS = 100


class Cuts(NamedTuple):
    """``constants[k] + slopes[k] @ x`` is at most the weighted recourse of the scenarios of ``groups[k]``.

    For the group ``FEASIBILITY``, it is at most 0 wherever the recourse is feasible.
    """

    groups: Ints
    constants: Floats
    slopes: Floats

    @classmethod
    def none(cls, width: int) -> "Cuts":
        return cls(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros((0, width)))

    @classmethod
    def tangent(cls, groups: Ints, values: Floats, slopes: Floats, x: Floats) -> "Cuts":
        """The cuts that have these values at ``x``."""
        return cls(groups, values - slopes @ x, slopes)

    @classmethod
    def excluding(cls, x: Floats, lower: Floats | float, binary: Bools | bool = True) -> "Cuts":
        """The no-good cut: some column that is ``binary``, above ``lower``, must differ from ``x``."""
        slopes = np.where(x > lower + 0.5, 1.0, -1.0) * binary
        return cls.tangent(np.array([FEASIBILITY]), np.ones(1), slopes[None], x)

    @classmethod
    def joined(cls, parts: Sequence["Cuts"]) -> "Cuts":
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    @classmethod
    def unpacked(cls, table: Floats) -> "Cuts":
        return cls(table[:, 0].astype(np.int64), table[:, 1].copy(), table[:, 2:].copy())

    @property
    def size(self) -> int:
        return len(self.groups)

    def packed(self) -> Floats:
        """One array, to send or to save."""
        return np.column_stack(self).astype(np.float64)

    def at(self, x: Floats) -> Floats:
        return self.constants + self.slopes @ x

    def take(self, which: Ints | Bools) -> "Cuts":
        return Cuts(self.groups[which], self.constants[which], self.slopes[which])

    @property
    def feasibility(self) -> "Cuts":
        return self.take(self.groups == FEASIBILITY)

    def strongest(self, x: Floats, most: int) -> "Cuts":
        """Of feasibility cuts that are parallel, the tightest; and of those, the ones that cut off ``x`` by most."""
        length = np.maximum(np.linalg.norm(self.slopes, axis=1), 1e-300)
        order = np.argsort(-np.minimum(self.at(x), 1e6) / length, kind="stable")
        _, first = np.unique((self.slopes / length[:, None])[order].round(10), axis=0, return_index=True)
        return self.take(order[np.sort(first)[:most]])

    def strongest_of_all(self, x: Floats, comm: Communicator) -> "Cuts":
        """Collectively, the strongest of all ranks' feasibility cuts."""
        return (
            self.strongest(x, max(MAX_FEASIBILITY_CUTS // comm.size, 1))
            .gathered(comm)
            .strongest(x, MAX_FEASIBILITY_CUTS)
        )

    def gathered(self, comm: Communicator) -> "Cuts":
        """Collectively, all ranks' cuts."""
        return Cuts.unpacked(comm.concatenate(self.packed()))

    def summed(self, groups: Ints, count: int, comm: Communicator, weights: Floats | None = None) -> "Cuts":
        """Collectively, one cut for each of ``count`` groups: cut ``k`` is added into ``groups[k]``."""
        adder = summing(groups, count, np.ones(self.size) if weights is None else weights)
        total = comm.sum(np.column_stack((adder @ self.constants, adder @ self.slopes)))
        return Cuts(np.arange(count), total[:, 0], total[:, 1:])


class CutPool:
    """Cuts for ``groups`` groups, and for how many looks in a row each has been slack."""

    def __init__(self, groups: int, width: int) -> None:
        self.groups, self.cuts = groups, Cuts.none(width)
        self.idle = np.zeros(0, dtype=np.int64)
        self.has_cut = np.zeros(groups, dtype=bool)
        #: How many of the cuts a solver has loaded, and its basis with those when it turned to another pool.
        self.loaded = 0
        self.basis: Basis | None = None

    def add(self, *cuts: Cuts) -> None:
        self.cuts = Cuts.joined([self.cuts, *cuts])
        new = self.cuts.groups[len(self.idle) :]
        self.idle = np.append(self.idle, np.zeros(len(new), dtype=np.int64))
        self.has_cut[new[new != FEASIBILITY]] = True

    def keep(self, which: Ints | Bools) -> None:
        self.cuts, self.idle = self.cuts.take(which), self.idle[which]

    def heights(self, x: Floats) -> Floats:
        """The highest of each group's cuts at ``x``; minus infinity if it has none."""
        heights = np.full(self.groups + 1, -np.inf)
        np.maximum.at(heights, self.cuts.groups, self.cuts.at(x))
        return heights[:-1]

    def highest(self, x: Floats) -> Cuts:
        """For a pool of optimality cuts, the one of each group that is highest at ``x``. The others grow older."""
        heights, top, chosen = self.cuts.at(x), np.full(self.groups, -np.inf), np.full(self.groups, -1)
        np.maximum.at(top, self.cuts.groups, heights)
        tight = np.flatnonzero(heights == top[self.cuts.groups])
        chosen[self.cuts.groups[tight]] = tight
        self.idle += 1
        self.idle[chosen[chosen >= 0]] = 0
        return self.cuts.take(chosen[chosen >= 0])

    def excess(self, points: Floats, recourse: Floats) -> Floats:
        """By how much each cut (columns) is violated at each solution (rows). Those that none touches grow older."""
        heights = points @ self.cuts.slopes.T + self.cuts.constants
        excess: Floats = heights - np.where(self.cuts.groups == FEASIBILITY, 0.0, recourse[:, self.cuts.groups])
        self.idle = np.where((excess > -1e-8 * (1 + np.abs(heights))).any(axis=0), 0, self.idle + 1)
        return excess

    def stale(self, patience: float) -> Bools:
        """The optimality cuts that have been slack for longer than this. Feasibility cuts stay."""
        stale: Bools = (self.idle > patience) & (self.cuts.groups != FEASIBILITY)
        return stale

    def unheeded(self, cuts: Cuts, points: Floats) -> Cuts:
        """Those feasibility cuts that say more about their points than the known ones do.

        A solver that meets a cut only roughly would otherwise be sent the same one for ever.
        """
        known = self.cuts.feasibility
        before = (points @ known.slopes.T + known.constants).max(axis=-1, initial=0.0)
        return cuts.take(cuts.constants + (cuts.slopes * points).sum(axis=1) > 2 * before)


def summing(groups: Ints, count: int, weights: Floats) -> csr_array:
    """The matrix that adds up rows with these weights, by group."""
    order = np.argsort(groups, kind="stable")
    starts = np.searchsorted(groups[order], np.arange(count + 1))
    return csr_array((weights[order], order, starts), shape=(count, len(groups)))
