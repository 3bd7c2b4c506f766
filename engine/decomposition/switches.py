"""Stronger cuts for rows that one binary decision switches, such as ``load <= capacity * open``.

A cut prices such a row by one dual, whichever way the binary goes, and so overrates what opening would gain. With the
other duals held, the row is a continuous knapsack, whose best dual can be found for each of the binary's two values.
Rows that share no column can all be priced anew at once. The cut then holds at binary points only, which is all that
a search tree needs. For facility location this is the cut of Van Roy (1986).
"""

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..solvers import cost_scale
from .coupling import Coupling

#: Stands for an infinite activity while a dual is chosen; the bound that it gives is computed without it.
_HUGE = 1e12
#: A reduced cost within the solver's tolerance of zero does not count against an infinite bound.
_TOLERANCE = 1e-8


class Switches:
    """The switched rows of a block with fixed recourse, padded to one length. Arrays run over node, row and entry."""

    def __init__(self, coupling: Coupling, rows: Ints, binaries: Ints, coefficients: Floats) -> None:
        self._coupling, self._binaries, self._coefficients = coupling, binaries, coefficients
        program = coupling.program
        matrix = program.matrix[rows]
        lengths = np.diff(matrix.indptr)
        real = np.arange(lengths.max()) < lengths[:, None]
        columns, self._entries = np.zeros(real.shape, dtype=np.int64), np.ones(real.shape)
        columns[real], self._entries[real] = matrix.indices, matrix.data
        self._lower, self._upper = (np.where(real, bounds[columns], 0.0) for bounds in (program.lower, program.upper))
        self._cost, self._prices = program.cost[columns], program.matrix[coupling.rows][:, columns.ravel()]
        self._tolerance = _TOLERANCE / max(cost_scale(program.cost), 1.0)
        self._places = np.searchsorted(coupling.rows, rows)
        ends = np.sort((self._entries * np.array([self._lower, self._upper])).clip(-_HUGE, _HUGE), axis=0)
        self._least, self._spans = ends[0].sum(axis=1), ends[1] - ends[0]

    @classmethod
    def of(cls, coupling: Coupling, binary: Bools) -> "Switches | None":
        """``binary`` marks the state's columns. None if the block has no such rows."""
        if not (coupling.fixed_recourse and coupling.fixed_link):
            return None
        matrix, link = (
            coupling.program.matrix,
            coupling.block.template.split(coupling.block.numbers(0))[1][:, coupling.state],
        )
        # The reduced cost of a column is known only if all of its rows' duals are.
        steady = np.setdiff1d(np.arange(matrix.shape[0]), coupling.rows)
        taken = np.bincount(matrix[steady].indices, minlength=matrix.shape[1]) > 0
        rows = []
        for row in np.flatnonzero(np.diff(link.indptr) == 1).tolist():
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            columns = matrix.indices[entries]
            usable = len(columns) > 1 and matrix.data[entries].all() and not taken[columns].any()
            if usable and binary[link.indices[link.indptr[row]]]:
                taken[columns] = True
                rows.append(row)
        lengths = np.diff(matrix.indptr)[rows]
        if not rows or len(rows) * lengths.max() > 10 * lengths.sum():
            return None
        chosen = link[rows]
        return cls(coupling, np.array(rows), chosen.indices.astype(np.int64), chosen.data)

    def lift(self, positions: Ints, duals: Floats, x: Floats) -> tuple[Floats, Floats]:
        """What may be added to the cuts that these duals give: to each node's value at ``x``, and to its slopes."""
        own = duals[:, self._places]
        cost = (
            self._cost - (duals @ self._prices).reshape(len(duals), *self._cost.shape) + own[..., None] * self._entries
        )
        ratios = cost / self._entries
        order = np.argsort(ratios, axis=2)
        ratios = np.take_along_axis(ratios, order, axis=2)
        activity = self._least[:, None] + np.take_along_axis(self._spans[None], order, axis=2).cumsum(axis=2)

        def reaching(side: Floats) -> Floats:
            first = np.minimum((activity < side[..., None]).sum(axis=2), ratios.shape[2] - 1)
            return np.take_along_axis(ratios, first[..., None], axis=2)[..., 0]

        lower, upper = (sides[:, self._places] for sides in self._coupling.sides(positions, np.zeros(len(x))))
        held, gains = self._columns_worth(cost, own), []
        with np.errstate(invalid="ignore"):
            for value in (0.0, 1.0):
                low, high = lower - value * self._coefficients, upper - value * self._coefficients
                best = np.where(low > self._least, np.maximum(reaching(low), 0), 0)
                best = np.where(np.isfinite(high) & (best == 0), np.minimum(reaching(high), 0), best)
                gain = (
                    self._columns_worth(cost, best) + _side_worth(best, low, high) - held - _side_worth(own, low, high)
                )
                gains.append(np.where(np.isfinite(gain), np.maximum(gain, 0), 0.0))
        slopes = np.zeros((len(duals), len(x)))
        np.add.at(slopes.T, self._binaries, (gains[1] - gains[0]).T)
        return gains[0].sum(axis=1) + slopes @ x, slopes

    def _columns_worth(self, cost: Floats, price: Floats) -> Floats:
        reduced = cost - price[..., None] * self._entries
        at = np.where(reduced > 0, self._lower, self._upper)
        worth: Floats = np.einsum(
            "nre,nre->nr", reduced, np.where(np.isinf(at) & (np.abs(reduced) <= self._tolerance), 0.0, at)
        )
        return worth


def _side_worth(price: Floats, lower: Floats, upper: Floats) -> Floats:
    return price * np.where(price > 0, lower, np.where(price < 0, upper, 0.0))
