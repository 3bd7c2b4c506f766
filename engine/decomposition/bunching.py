"""Bunching (Wets, 1983): where only sides differ, a basis that is optimal for one node is optimal for every node for
which it is feasible, and one matrix product finds those."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..model import Bools, Floats, Ints, Program
from ..solvers import Solver

#: A basis is inverted densely, so larger programs are not tried.
MAX_ROWS = 400
MAX_BASES = 400
TOLERANCE = 1e-9
#: How many basic variables are tested first, and on how many nodes they are chosen.
FILTERS, TRIALS = 6, 24


@dataclass
class Bunch:
    """One basis. With ``s`` the nonbasic sides, ``base + s @ response`` gives the basic variables, and
    ``cost + s @ prices`` the cost.

    Sides are positions in a node's lower sides followed by its upper sides. The first basic variables are the
    activities of the moving rows ``loose``; the others have the bounds ``lower`` and ``upper``.
    """

    sides: Ints
    loose: Ints
    base: Floats
    response: Floats
    lower: Floats
    upper: Floats
    cost: float
    prices: Floats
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
        if not (np.abs(sides[chosen] - level) <= 1e-7 + 1e-9 * np.abs(level)).all():
            return None
        moved = np.flatnonzero(~slack)[:, None] == rows[tight]
        try:
            moves = np.linalg.solve(matrix[~slack][:, columns], moved.astype(np.float64))
        except np.linalg.LinAlgError:
            return None
        slack[rows] = False
        watched = np.append(rows[loose], np.flatnonzero(slack))
        response = np.vstack((matrix[watched][:, columns] @ moves, moves))
        base, free = np.append(activity[watched], y[columns]) - response @ sides[chosen], np.full(len(loose), np.inf)
        lower = np.concatenate((-free, program.row_lower[slack], program.lower[columns]))
        upper = np.concatenate((free, program.row_upper[slack], program.upper[columns]))
        cost = solver.objective() - float(price @ sides[chosen])
        return cls(chosen, loose, base, response, lower, upper, cost, price, duals[rows], y, columns)

    def fit(self, sides: Floats) -> tuple[Ints, Floats]:
        """The nodes, columns of ``sides``, for which this basis is optimal, and their basic variables and costs."""
        nodes, every = np.arange(sides.shape[1]), np.arange(len(self.lower))
        if len(every) > 4 * FILTERS and len(nodes) > 8 * TRIALS:
            # Most nodes fail, and on the same few variables. A sample shows which, and those are tested first.
            passes = self._feasible(every, sides[:, :: len(nodes) // TRIALS])[0].sum(axis=1)
            nodes = nodes[self._feasible(np.sort(np.argsort(passes)[:FILTERS]), sides)[0].all(axis=0)]
            sides = sides[:, nodes]
        feasible, levels = self._feasible(every, sides)
        costs = self.cost + self.prices @ sides[self.sides]
        found = np.flatnonzero(feasible.all(axis=0) & np.isfinite(costs))
        return nodes[found], np.vstack((levels[len(every) - len(self.columns) :, found], costs[found]))

    def _feasible(self, variables: Ints, sides: Floats) -> tuple[Bools, Floats]:
        """Whether each of these basic variables (rows) is within its bounds at each node, and its value."""
        levels, loose = self.response[variables] @ sides[self.sides], self.loose[variables[variables < len(self.loose)]]
        levels += self.base[variables, None]
        # Each variable has room for its own rounding only: that of a big-M row may be far larger.
        room = TOLERANCE + 1e-14 * np.abs(self.base[variables, None])
        feasible = (levels >= self.lower[variables, None] - room) & (levels <= self.upper[variables, None] + room)
        moving, room = levels[: len(loose)], room[: len(loose)]
        feasible[: len(loose)] = (moving + room >= sides[loose]) & (moving - room <= sides[len(self.duals) + loose])
        return feasible, levels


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
            sides = np.vstack((lower.T, upper.T))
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
                with np.errstate(invalid="ignore"):
                    found, levels = bunch.fit(sides)
                self._account += len(found) - self._per_test - self._per_node * len(left)
                bunch.hits = bunch.hits // 2 + len(found)
                if len(found):
                    values[left[found]], duals[left[found]] = levels[-1], bunch.duals
                    if decisions is not None:
                        solutions = np.tile(bunch.solution[:, None], len(found))
                        solutions[bunch.columns] = levels[:-1]
                        decisions[left[found]] = solutions.T
                    rest = np.delete(np.arange(len(left)), found)
                    left, sides = left[rest], sides.take(rest, axis=1)
        if len(values) >= 8:
            self.thriving = len(left) < len(values) / 4
        self._account = min(self._account + 0.01 * len(left), 2.0 * len(values) + 100)
        return left
