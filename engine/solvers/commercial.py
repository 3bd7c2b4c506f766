"""What Gurobi, CPLEX and Xpress share: licences, and rows that have a sense and one side.

A row with two sides, or none, is held as an equation with a slack column that has the row's bounds. The libraries' own
ranges are a side and a width, in which an idle side of 1e12 would round away the other.
"""

import math
import signal
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..arrays import Floats, Ints
from ..errors import InputError, SolverError
from ..model.program import Program
from .ctrl_c import CtrlC
from .duality import DualCheck
from .interface import INFINITE, Basis, Capabilities
from .linear import Claim, LinearSolver
from .settings import Settings

#: In a basis a variable is at its lower bound (0), basic (1), at its upper bound (2), or between them (3).
BASIC = 1
#: The least feasibility or optimality tolerance that all three accept.
TIGHTEST = 1e-9


class CommercialSolver(LinearSolver):
    """The abstract methods count columns as the library does, slacks included. A sense is "L", "G" or "E"."""

    can = Capabilities(bases=True, rays=True, starts=True, interrupts=True)
    #: What the library raises.
    errors: ClassVar[tuple[type[Exception], ...]]
    #: What the licence in the wheel allows, and how another is put in its place.
    size_limit: ClassVar[str]
    licensing: ClassVar[str]

    @abstractmethod
    def _open(self, offset: float) -> None:
        """Begin a new model, silent and on one thread."""

    @abstractmethod
    def _too_large(self, error: Any) -> bool:
        """Whether the error says that the model is past the licence's size."""

    @abstractmethod
    def _options(self, settings: Settings) -> dict[str, Any]: ...

    @abstractmethod
    def _set_option(self, name: str, value: Any) -> None: ...

    @abstractmethod
    def _append_columns(self, cost: Floats, lower: Floats, upper: Floats, matrix: csc_array) -> None: ...

    @abstractmethod
    def _append_rows(self, matrix: csr_array, senses: list[str], sides: Floats) -> None: ...

    @abstractmethod
    def _make_integer(self, columns: Ints) -> None: ...

    @abstractmethod
    def _put_costs(self, columns: Ints, costs: Floats) -> None: ...

    @abstractmethod
    def _put_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def _put_sides(self, rows: Ints, senses: list[str], sides: Floats) -> None: ...

    @abstractmethod
    def _put_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None: ...

    @abstractmethod
    def _remove(self, rows: Ints, columns: Ints) -> None: ...

    @abstractmethod
    def _optimize(self, time_limit: float, poll: Callable[[], bool]) -> Claim | None:
        """None if interrupted, as it must be when ``poll`` says so. ``INFEASIBLE`` needs no ray."""

    @abstractmethod
    def _solution(self) -> tuple[float, list[float]] | None:
        """The cost and the values, if there are any."""

    @abstractmethod
    def _best_bound(self) -> float: ...

    @abstractmethod
    def _prices(self) -> list[float]: ...

    @abstractmethod
    def _farkas(self) -> list[float] | None: ...

    @abstractmethod
    def _statuses(self) -> tuple[list[int], list[int]]:
        """The basis: of the columns, and of the rows."""

    @abstractmethod
    def _put_statuses(self, columns: Ints, rows: Ints) -> None: ...

    @abstractmethod
    def _put_start(self, columns: Ints, values: Floats) -> None: ...

    @classmethod
    def acquire(cls) -> None:
        none = np.zeros(0)
        cls(Program(none, none, none, csr_array((0, 0)), none, none))

    @contextmanager
    def _trying(self, action: str) -> Iterator[None]:
        """A licence's refusal is an ``InputError``, since no retry can help."""
        try:
            yield
        except self.errors as error:
            if self._too_large(error):
                raise InputError(
                    f"The licence of {self.title} allows only {self.size_limit}, and {self.label()} has "
                    f"{len(self._program.row_lower):,} rows and {self._width:,} columns. {self._remedy()}"
                ) from error
            raise SolverError(f"{self.title} refused to {action} {self.label()}: {error}") from error

    def _remedy(self) -> str:
        return f"{self.licensing}, or use HiGHS, which needs no licence: --solver highs (solver='highs' in Python)."

    def _load(self, program: Program) -> None:
        try:
            self._open(program.offset)
        except self.errors as error:
            cause = str(error).strip().rstrip(".")
            raise InputError(f"{self.title} has no licence that it can use ({cause}). {self._remedy()}") from error
        self._applied: dict[str, Any] = {}
        self._forget()
        #: The library's number for each column of the program, and for each row's slack or -1; and how many it has.
        self._columns, self._slacks, self._width = np.arange(len(program.cost)), np.zeros(0, dtype=np.int64), 0
        with self._trying("load"):
            self._extend(program.cost, program.lower, program.upper, csc_array((0, len(program.cost))))
            if self._integer:
                self._make_integer(np.flatnonzero(program.integer))
            self._stack(program.matrix)

    def _reset(self) -> None:
        program = self._program
        self._load(replace(program, cost=program.cost * self._scale, offset=program.offset * self._scale))

    def _forget(self) -> None:
        self._found, self._proven = math.inf, -math.inf
        self._ray: Floats | None = None
        self._x, self._y = np.zeros(len(self._program.cost)), np.zeros(len(self._program.row_lower))

    def _extend(self, cost: Floats, lower: Floats, upper: Floats, matrix: csc_array) -> Ints:
        """Append columns, and return the library's numbers for them."""
        self._width += len(cost)
        if len(cost):
            self._append_columns(cost, _far(lower), _far(upper), matrix)
        return np.arange(self._width - len(cost), self._width)

    def _stack(self, matrix: csr_array) -> None:
        """Append the program's last rows, which have this matrix."""
        if len(rows := len(self._slacks) + np.arange(matrix.shape[0])):
            self._slacks = np.append(self._slacks, np.full(len(rows), -1))
            senses, sides, ranged = self._sides(rows)
            entries = matrix.data, self._columns[matrix.indices], matrix.indptr
            self._append_rows(csr_array(entries, (len(rows), self._width)), senses, sides)
            self._bound_slacks(rows[ranged])

    def _sides(self, rows: Ints) -> tuple[list[str], Floats, Ints]:
        """The senses and sides of these rows, and the positions of those with a slack. A row keeps one that it has."""
        lower, upper = _far(self._program.row_lower[rows]), _far(self._program.row_upper[rows])
        below, above = lower > -math.inf, upper < math.inf
        ranged = (self._slacks[rows] >= 0) | ((below == above) & (lower != upper))
        senses = np.where(ranged | (below & above), "E", np.where(below, "G", "L"))
        return senses.tolist(), np.where(ranged, 0.0, np.where(below, lower, upper)), np.flatnonzero(ranged)

    def _bound_slacks(self, rows: Ints) -> None:
        if len(new := rows[self._slacks[rows] < 0]):
            zeros = np.zeros(len(new))
            matrix = csc_array((zeros - 1, new, np.arange(len(new) + 1)), (len(self._slacks), len(new)))
            self._slacks[new] = self._extend(zeros, zeros, zeros, matrix)
        if len(rows):
            self._put_bounds(
                self._slacks[rows], _far(self._program.row_lower[rows]), _far(self._program.row_upper[rows])
            )

    def _apply(self, settings: Settings) -> None:
        accepted = replace(
            settings,
            feasibility=max(settings.feasibility, TIGHTEST),
            optimality=max(settings.optimality, TIGHTEST),
            gap=min(settings.gap, 1.0),
            absolute_gap=min(max(settings.gap, settings.absolute_gap) * self._scale, INFINITE),
        )
        options = self._options(accepted)
        with self._trying("take the settings for"):
            for name, value in options.items() - self._applied.items():
                self._set_option(name, value)
        self._applied = options

    def _run(self, time_limit: float) -> Claim:
        """The answer is read at once, since the next change to the model costs the library its own."""
        self._forget()
        if time_limit <= 0:
            return Claim.STOPPED
        ctrl_c = CtrlC(self.settings.interrupt)
        try:
            with self._trying("solve"):
                with ctrl_c:
                    claim = self._optimize(min(time_limit, INFINITE), ctrl_c.poll)
                if claim is None and not ctrl_c.asked:  # the library's handler had the signal, in another thread
                    signal.raise_signal(signal.SIGINT)
                    return Claim.FAILED
                return self._read(claim or Claim.STOPPED)
        except SolverError:
            return Claim.FAILED

    def _read(self, claim: Claim) -> Claim:
        if claim is Claim.INFEASIBLE:
            self._ray = None if self._integer else self._checked_ray()
            return Claim.NO_OPTIMUM if self._ray is None else claim
        if claim is Claim.OPTIMAL or (claim is Claim.STOPPED and self._integer):
            if (solution := self._solution()) is not None:
                self._found, self._x = solution[0], np.array(solution[1])[self._columns]
            elif claim is Claim.OPTIMAL:
                return Claim.FAILED
            if self._integer:
                self._proven = bound if abs(bound := self._best_bound()) < INFINITE else -math.inf
            elif len(self._y):
                self._y = np.array(self._prices())
        return claim

    def _checked_ray(self) -> Floats | None:
        try:
            ray = np.array(self._farkas() or ())
        except self.errors:  # presolve leaves none
            return None
        proves = ray.any() and DualCheck(self._program.costless()).bound(ray, TIGHTEST * np.abs(ray).max()) > 0
        return ray if proves else None

    def _cost(self) -> float:
        return self._found

    def _search_bound(self) -> float:
        return self._proven

    def _values(self) -> Floats:
        return self._x.copy()

    def _duals(self) -> Floats:
        return self._y

    def dual_ray(self) -> Floats | None:
        return self._ray

    def basis(self) -> Basis | None:
        """Of the program's own columns and rows, so that it does not depend on which rows have slacks."""
        try:
            columns, rows = (np.array(each, dtype=np.int8) for each in self._statuses())
        except self.errors:
            return None
        tight = (self._slacks >= 0) & (rows != BASIC)
        rows[tight] = columns[self._slacks[tight]]
        return columns[self._columns], rows

    def set_basis(self, basis: Basis) -> None:
        own, rows = basis
        if (len(rows), len(own)) == self._program.matrix.shape:
            columns, ranged = np.zeros(self._width, dtype=np.int64), self._slacks >= 0
            columns[self._columns], columns[self._slacks[ranged]] = own, rows[ranged]
            with self._trying("take a basis for"):
                self._put_statuses(columns, np.where(~ranged & (rows == BASIC), BASIC, 0))

    def basic_variables(self) -> Ints | None:
        if (basis := self.basis()) is None:
            return None
        return np.append(np.flatnonzero(basis[0] == BASIC), -1 - np.flatnonzero(basis[1] == BASIC))

    def suggest(self, values: Floats) -> None:
        if self._integer:
            with self._trying("take a start for"):
                self._put_start(self._columns[: len(values)], values)

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        super().set_costs(columns, costs)
        with self._trying("change the costs of"):
            self._put_costs(self._columns[columns], costs * self._scale)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        super().set_bounds(columns, lower, upper)
        with self._trying("change the bounds of"):
            self._put_bounds(self._columns[columns], _far(lower), _far(upper))

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        super().set_row_bounds(rows, lower, upper)
        senses, sides, ranged = self._sides(rows)
        with self._trying("change the rows of"):
            self._put_sides(rows, senses, sides)
            self._bound_slacks(rows[ranged])

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        super().set_coefficients(rows, columns, values)
        with self._trying("change the coefficients of"):
            self._put_coefficients(rows, self._columns[columns], values)

    def add_rows(self, matrix: csr_array, lower: Floats, upper: Floats) -> None:
        super().add_rows(matrix, lower, upper)
        with self._trying("add rows to"):
            self._stack(matrix)

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, matrix: csr_array) -> None:
        super().add_columns(cost, lower, upper, matrix)
        with self._trying("add columns to"):
            self._columns = np.append(self._columns, self._extend(cost * self._scale, lower, upper, matrix.tocsc()))

    def delete_rows(self, rows: Ints) -> None:
        super().delete_rows(rows)
        gone, kept = np.sort(self._slacks[rows]), np.delete(self._slacks, rows)
        gone = gone[gone >= 0]
        with self._trying("delete rows of"):
            self._remove(rows, gone)
        self._columns, self._slacks = (each - np.searchsorted(gone, each) for each in (self._columns, kept))
        self._width -= len(gone)


def _far(bounds: Floats) -> Floats:
    """The libraries disagree on where infinity begins."""
    return np.where(np.abs(bounds) >= INFINITE, np.copysign(math.inf, bounds), bounds)


def vectors(matrix: csr_array | csc_array) -> list[list[list[Any]]]:
    """The indices and the values of each row, or of each column, as lists."""
    indices, values, starts = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
    return [[indices[start:end], values[start:end]] for start, end in pairwise(starts)]
