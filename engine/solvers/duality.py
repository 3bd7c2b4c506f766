"""What row multipliers prove about an LP, by weak duality, whatever a solver says of them."""

from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from ..model import Floats, Program

#: An LP is solved again if its duals prove less than its cost by this part of it.
DUALITY_GAP = 1e-7
#: A reduced cost below this part of the terms that cancel in it is their rounding error.
ROUNDING = 1e-11
#: And so is any below this part of the solver's tolerance.
NOISE = 0.05
SMALL = 4000
#: A bound this far out stands for infinity: a price within the solver's tolerance is not multiplied by it.
FAR = 1e9


class DualCheck:
    """Follows changes that are made in place to the numbers of ``program``."""

    def __init__(self, program: Program) -> None:
        self._program, matrix = program, program.matrix
        #: Each entry's row, for a matrix so small that SciPy's overhead would outweigh the product.
        self._rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)) if matrix.nnz < SMALL else None

    @cached_property
    def _transposed(self) -> csc_array:
        return self._program.matrix.T

    def reduced_costs(self, duals: Floats) -> Floats:
        cost, matrix = self._program.cost, self._program.matrix
        if duals.ndim == 1 and self._rows is not None:
            return cost - np.bincount(matrix.indices, matrix.data * duals[self._rows], len(cost))
        return np.asarray(cost - (self._transposed @ duals.T).T)

    def bound(
        self,
        duals: Floats,
        tolerance: float,
        sides: tuple[Floats, Floats] | None = None,
        enough: Floats | float = np.inf,
    ) -> Floats:
        """The least cost that these duals allow: one number, or one for each row of ``duals`` and ``sides``.

        It is minus infinity if a price beyond ``tolerance`` rewards going on in a direction that has no bound. Time
        is spent on telling rounding errors from prices only if the bound would otherwise fall short of ``enough``.
        """
        program, matrix = self._program, self._program.matrix
        lower, upper = sides or (program.row_lower, program.row_upper)
        reduced, noise = self.reduced_costs(duals), NOISE * tolerance
        bound = (
            program.offset + _worth(duals, lower, upper, noise) + _worth(reduced, program.lower, program.upper, noise)
        )
        if (bound >= enough).all():
            return bound
        reduced[np.abs(reduced) <= ROUNDING * (np.abs(duals) @ abs(matrix))] = 0.0
        for prices, (low, high) in ((duals := duals.copy(), (lower, upper)), (reduced, (program.lower, program.upper))):
            prices[(np.abs(prices) <= tolerance) & (np.abs(np.where(prices > 0, low, high)) >= FAR)] = 0.0
        return (
            program.offset + _worth(duals, lower, upper, noise) + _worth(reduced, program.lower, program.upper, noise)
        )


def _worth(prices: Floats, lower: Floats, upper: Floats, noise: float) -> Floats:
    worth: Floats = np.vecdot(prices, np.where(prices > noise, lower, np.where(prices < -noise, upper, 0.0)))
    return worth
