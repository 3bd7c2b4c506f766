"""An irreducible infeasible subset of one program's rows and bounds.

A dual ray narrows the search, and a deletion filter finishes it (Chinneck, 2008, Feasibility and Infeasibility in
Optimization): a set of constraints is dropped for good if the rest stay infeasible, and is halved if they do not.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...engine.model import Bools, Floats, Ints, Program
from ...engine.solvers import Outcome, Solver, forgiving, solver_for


def attempt(solver: Solver, seconds: float) -> Outcome:
    """A solve whose failure only leaves the question open."""
    if seconds > 0:
        with forgiving():
            return solver.solve(seconds)
    return Outcome.LIMIT


class DeletionFilter:
    """Shrinks ``kept``, the *sides* of an infeasible program that are in force. They stay infeasible throughout.

    Rows' lower bounds come first, then columns' lower bounds; the second half has the upper bounds. Integer columns
    keep their bounds, without which a search for whole numbers need not end.
    """

    def __init__(self, program: Program, remaining: Callable[[], float]) -> None:
        self._program, self._remaining, self._height = program, remaining, len(program.row_lower)
        self.sides = np.block([[program.row_lower, program.lower], [program.row_upper, program.upper]])
        self.kept: Bools = np.isfinite(self.sides)
        self._always = np.append(np.zeros(self._height, dtype=bool), program.integer) & self.kept
        #: False once a test has ended without an answer.
        self.irreducible = True

    def follow_ray(self) -> None:
        """Keep only the rows that a Farkas proof uses."""
        self._load()
        if self._program.integer.any() or attempt(self._solver, self._remaining()) is not Outcome.INFEASIBLE:
            return
        if (ray := self._solver.dual_ray()) is not None:
            trial = self.kept.copy()
            trial[:, self._rows[ray == 0]] = False
            self._try(trial)

    def drop(self, groups: Sequence[Ints]) -> None:
        """Drop every one of these groups of flat positions in ``kept`` that can go. Later groups go first."""
        self._load()
        loose = (self.kept & ~self._always).ravel()
        pending = [[group for group in groups if loose[group].any()]]
        while pending and self._remaining() > 0:
            if not (some := pending.pop()):
                continue
            trial = self.kept.copy()
            trial.flat[np.concatenate(some)] = False
            if not self._try(trial | (self._always & self.kept)) and len(some) > 1:
                pending += [some[: len(some) // 2], some[len(some) // 2 :]]
        self.irreducible &= not pending
        self._load()

    def _load(self) -> None:
        """A solver for just the rows in force and their columns. The other columns' bounds go, unless they cross."""
        program, height = self._program, self._height
        rows = np.flatnonzero(self.kept[:, :height].any(axis=0))
        matrix = program.matrix[rows]
        lower, upper = (bounds := self._bounds(self.kept))[:, height:]
        used = np.where(program.integer, np.ceil(lower - 1e-9), lower) > upper
        used[matrix.indices[matrix.data != 0]] = True
        self.kept[:, height:] &= used
        columns = np.flatnonzero(used)
        self._rows, self._columns, integer = rows, columns, program.integer[columns]
        sides = bounds[0, rows], bounds[1, rows]
        reduced = Program(np.zeros(len(columns)), lower[used], upper[used], matrix[:, columns], *sides, integer)
        self._solver = solver_for(reduced, presolve=bool(integer.any()))

    def _bounds(self, kept: Bools) -> Floats:
        return np.where(kept, self.sides, [[-np.inf], [np.inf]])

    def _try(self, trial: Bools) -> bool:
        bounds = self._bounds(trial)
        self._solver.set_row_bounds(np.arange(len(self._rows)), *bounds[:, self._rows])
        self._solver.set_bounds(np.arange(len(self._columns)), *bounds[:, self._height + self._columns])
        outcome = attempt(self._solver, self._remaining())
        self.irreducible &= outcome is not Outcome.LIMIT
        if outcome is Outcome.INFEASIBLE:
            self.kept = trial
        return outcome is Outcome.INFEASIBLE
