"""Bunching (Wets, 1983): where only sides differ, a basis that is optimal for one node is optimal for every node for
which it is feasible, and one matrix product finds those."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..model.program import Program
from ..solvers import Solver

#: A basis is inverted densely, so larger programs are not tried.
MAX_ROWS = 400
MAX_BASES = 400
TOLERANCE = 1e-9


@dataclass
class Bunch:
    """One basis. With ``s`` the nonbasic sides, ``base + s @ response`` gives the basic variables, then the cost.

    Sides are positions in a node's lower sides followed by its upper sides. The first basic variables are the
    activities of the moving rows ``loose``; the others have the bounds ``lower`` and ``upper``.
    """

    sides: Ints
    loose: Ints
    base: Floats
    response: Floats
    lower: Floats
    upper: Floats
    duals: Floats
    #: A solution with this basis, and which of its columns are basic.
    solution: Floats
    columns: Ints
    hits: int = 0

    @classmethod
    def of(cls, solver: Solver, program: Program, matrix: Floats, rows: Ints, sides: Floats) -> "Bunch | None":
        """The basis that the solver has just found optimal for these ``sides`` of the moving ``rows``."""
        basic, y, duals = solver.basic_variables(), solver.values(), solver.row_duals()
        if basic is None:
            return None
        columns, slack = basic[basic >= 0], np.zeros(len(matrix), dtype=bool)
        slack[-1 - basic[basic < 0]] = True
        activity, tight, loose = matrix @ y, np.flatnonzero(~slack[rows]), np.flatnonzero(slack[rows])
        price, level = duals[rows[tight]], activity[rows[tight]]
        nearer_upper = np.abs(sides[len(rows) + tight] - level) < np.abs(sides[tight] - level)
        by_sign = (np.abs(price) > 1e-7) | (sides[tight] == sides[len(rows) + tight])
        chosen = tight + len(rows) * np.where(by_sign, price < 0, nearer_upper)
        if not np.allclose(sides[chosen], level, rtol=1e-9, atol=1e-7):
            return None
        try:
            inverse = np.linalg.inv(matrix[np.ix_(~slack, columns)])
        except np.linalg.LinAlgError:
            return None
        moves = inverse[:, (np.cumsum(~slack) - 1)[rows[tight]]]
        slack[rows] = False
        watched = np.append(rows[loose], np.flatnonzero(slack))
        response = np.vstack((matrix[np.ix_(watched, columns)] @ moves, moves, price))
        base = np.concatenate((activity[watched], y[columns], [solver.objective()])) - response @ sides[chosen]
        lower = np.append(program.row_lower[slack], program.lower[columns])
        upper = np.append(program.row_upper[slack], program.upper[columns])
        return cls(chosen, loose, base, response, lower, upper, duals[rows], y, columns)

    def fit(self, sides: Floats) -> tuple[Ints, Floats]:
        """The nodes, columns of ``sides``, for which this basis is optimal, and their basic variables and costs."""
        with np.errstate(invalid="ignore"):
            levels = self.response @ sides[self.sides] + self.base[:, None]
            moving, steady = levels[: len(self.loose)], levels[len(self.loose) : -1]
            # Each variable has room for its own rounding only: the cost, or a big-M row, may be far larger.
            rooms = TOLERANCE + 1e-14 * np.abs(self.base[:-1, None])
            room, own = rooms[: len(self.loose)], rooms[len(self.loose) :]
            fits = (steady >= self.lower[:, None] - own) & (steady <= self.upper[:, None] + own)
            within = (moving + room >= sides[self.loose]) & (moving - room <= sides[len(self.duals) + self.loose])
        found = np.flatnonzero(fits.all(axis=0) & within.all(axis=0) & np.isfinite(levels[-1]))
        return found, levels[-1 - len(self.columns) :, found]


class Bunching:
    """Known bases, tried in the order of their success. It keeps an account, in solves saved, and rests while that
    is overdrawn; every solve made without it earns a little, so that it is tried again now and then."""

    def __init__(self, program: Program, rows: Ints) -> None:
        self._program, self._rows, self._matrix = program, rows, program.matrix.toarray()
        self._bunches: list[Bunch] = []
        height, width = self._matrix.shape
        # Rough microseconds, in place of a clock, so that runs repeat exactly.
        solve = 80 + 0.25 * (height + width)
        self._per_test, self._per_node = 40 / solve, (0.02 + 0.004 * height + 5e-5 * height * len(rows)) / solve
        self._per_basis = (150 + 0.02 * height**2 + 1e-4 * height**3) / solve
        self.thriving = False
        self._account = 4 * self._per_basis + 10

    def settle(
        self,
        lower: Floats,
        upper: Floats,
        values: Floats,
        duals: Floats,
        decisions: Floats | None,
        solve: Callable[[int], Solver | None],
    ) -> Ints:
        """Fill in ``values``, ``duals`` and any ``decisions`` where that pays, and return the nodes that are left.

        ``solve`` settles one node, and returns the solver if it has an optimal basis.
        """
        left = np.arange(len(values))
        if self._account > 0 and len(left) >= 8 and (lower <= upper).all():
            sides = np.ascontiguousarray(np.vstack((lower.T, upper.T)))
            self._bunches.sort(key=lambda bunch: -bunch.hits)
            del self._bunches[MAX_BASES:]
            known = iter(self._bunches.copy())
            while len(left) and self._account > 0:
                bunch = next(known, None)
                if bunch is None:
                    solver, first, left, sides = solve(int(left[0])), sides[:, 0], left[1:], sides[:, 1:]
                    if solver is None:
                        break
                    self._account -= self._per_basis
                    if (bunch := Bunch.of(solver, self._program, self._matrix, self._rows, first)) is None:
                        continue
                    self._bunches.append(bunch)
                found, levels = bunch.fit(sides)
                self._account += len(found) - self._per_test - self._per_node * len(left)
                bunch.hits = bunch.hits // 2 + len(found)
                if len(found):
                    values[left[found]], duals[left[found]] = levels[-1], bunch.duals
                    if decisions is not None:
                        decisions[left[found]] = bunch.solution
                        decisions[np.ix_(left[found], bunch.columns)] = levels[:-1].T
                    rest = np.delete(np.arange(len(left)), found)
                    left, sides = left[rest], sides.take(rest, axis=1)
        if len(values) >= 8:
            self.thriving = len(left) < len(values) / 4
        self._account = min(self._account + 0.01 * len(left), 2.0 * len(values) + 100)
        return left
