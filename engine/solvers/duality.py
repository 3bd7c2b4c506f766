"""What row multipliers prove about an LP, by weak duality, whatever a solver says of them."""

import numpy as np

from ..arrays import Floats
from ..model.program import Program

#: An LP is solved again if its duals prove less than its cost by this part of it.
DUALITY_GAP = 1e-7
#: A reduced cost below this part of the terms that cancel in it is their rounding error.
ROUNDING = 1e-11
#: A bound this far out stands for infinity: a price within the solver's tolerance is not multiplied by it.
FAR = 1e9


class DualCheck:
    """Follows changes that are made in place to the costs and bounds of ``program``, but not to its matrix."""

    def __init__(self, program: Program) -> None:
        self._program, self._transposed = program, program.matrix.T
        self._sizes = abs(self._transposed)

    def bound(self, duals: Floats, tolerance: float, sides: tuple[Floats, Floats] | None = None) -> Floats:
        """The least cost that these duals allow: one number, or one for each row of ``duals`` and ``sides``.

        It is minus infinity if a price beyond ``tolerance`` rewards going on in a direction that has no bound.
        """
        program = self._program
        reduced = program.cost - (self._transposed @ duals.T).T
        reduced[np.abs(reduced) <= ROUNDING * (self._sizes @ np.abs(duals).T).T] = 0.0
        rows = _worth(duals, *sides or (program.row_lower, program.row_upper), tolerance)
        return program.offset + rows + _worth(reduced, program.lower, program.upper, tolerance)


def _worth(prices: Floats, lower: Floats, upper: Floats, tolerance: float) -> Floats:
    ends = np.where(prices > 0, lower, upper)
    ends[(np.abs(prices) <= tolerance) & (np.abs(ends) >= FAR)] = 0.0
    worth: Floats = np.vecdot(prices, ends)
    return worth
