"""What Gurobi, CPLEX and Xpress share: licences, and a model that is brought up to date before each solve.

Their rows have a sense and one side. A row with two sides, or none, is held as an equation with a slack column that has
the row's bounds: their own ranges are a side and a width, in which an idle side of 1e12 would round away the other.
"""

import math
import signal
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csr_array, eye_array

from ..errors import InputError, SolverError
from ..model import Floats, Ints, Program
from .ctrl_c import CtrlC
from .interface import INFINITE, Basis, Capabilities, Outcome, Settings, all_bounds
from .linear import NO_LIMIT, Claim, LinearSolver

#: In a basis a variable is at its lower bound (0), basic (1), at its upper bound (2), or between them (3).
BASIC = 1
#: The least tolerance that all three accept.
TIGHTEST = 1e-9
_FREE = "or use HiGHS, which needs no licence: --solver highs (solver='highs' in Python)."


class CommercialSolver(LinearSolver):
    """In the abstract methods the slacks are the last columns."""

    can = Capabilities(bases=True)
    #: What the library raises, and words by which it says that a model is past the licence's size.
    errors: ClassVar[tuple[type[Exception], ...]]
    too_large: ClassVar[str]
    #: What the licence in the wheel allows, and how another is put in its place.
    size_limit: ClassVar[str]
    licensing: ClassVar[str]

    @classmethod
    @abstractmethod
    def _new_model(cls) -> Any: ...

    @abstractmethod
    def _load(self, program: Program) -> None:
        """Replace the model's matrix, integers and offset."""

    @abstractmethod
    def _put(self, cost: Floats, lower: Floats, upper: Floats, senses: str, sides: Floats) -> None:
        """Replace all these numbers. A row's sense is L, G or E."""

    @abstractmethod
    def _start(self, columns: Any, rows: Any = None) -> None:
        """Start an LP from these statuses, or an integer solve from these values of the first columns."""

    @abstractmethod
    def _optimize(self, settings: Settings, time_limit: float, poll: Callable[[], bool]) -> Claim | None:
        """None if interrupted, as it must be when ``poll`` says so."""

    @abstractmethod
    def _solution(self) -> tuple[Any, Any]:
        """The values or None, and then an LP's duals or an integer solve's bound."""

    @abstractmethod
    def _statuses(self) -> tuple[Any, Any]:
        """The basis: of the columns, and of the rows."""

    @classmethod
    def acquire(cls) -> Any:
        """Returns a new model, which is what takes the licence."""
        try:
            return cls._new_model()
        except cls.errors as error:
            cause = str(error).strip().rstrip(".")
            raise InputError(
                f"{cls.title} has no licence that it can use ({cause}). {cls.licensing}, {_FREE}"
            ) from error

    def _open(self) -> None:
        self._model = self.acquire()
        #: The rows that have a slack in the model.
        self._ranged = np.zeros(0, dtype=np.int64)
        self._suggested: Floats | None = None
        self.reset()

    def reset(self) -> None:
        self._basis: Basis | None = None
        self._changed.add("structure")

    def _update(self) -> None:
        """Load the model afresh if its matrix has changed, and give it the numbers and the start."""
        lower, upper, row_lower, row_upper = all_bounds(program := self._scaled())
        if np.isnan(np.concatenate((lower, upper, row_lower, row_upper))).any():
            raise SolverError(f"A bound of {self.label()} is NaN.")
        below, above = row_lower > -math.inf, row_upper < math.inf
        ranged = np.flatnonzero((below == above) & (row_lower != row_upper))
        if self._changed & {"structure", "coefficients"} or not np.array_equal(ranged, self._ranged):
            self._ranged, slacks = ranged, csr_array(-eye_array(len(below), format="csc")[:, ranged])
            self._load(program.with_columns(np.zeros(len(ranged)), 0.0, 0.0, matrix=slacks))
            self._changed.add("basis")
        senses = np.where(below == above, "E", np.where(below, "G", "L"))
        sides = np.where(below, row_lower, row_upper)
        sides[ranged] = 0.0
        lower, upper = np.append(lower, row_lower[ranged]), np.append(upper, row_upper[ranged])
        self._put(np.pad(program.cost, (0, len(ranged))), lower, upper, "".join(senses), sides)
        if self._integer and self._suggested is not None:
            self._start(self._suggested)
        elif not self._integer and "basis" in self._changed and (basis := self.basis()) is not None:
            rows = np.where(basis[1] == BASIC, BASIC, 0)
            rows[ranged] = 0
            self._start(np.append(basis[0], basis[1][ranged]), rows)
        self._suggested = None

    def _run(self, settings: Settings, time_limit: float) -> Claim:
        """A licence's refusal is an ``InputError``, since no retry can help."""
        self._unsolved(Outcome.LIMIT)
        ctrl_c, loaded = CtrlC(settings.interrupt), False
        try:
            self._update()
            loaded = True
            if time_limit <= 0:
                return Claim.STOPPED
            with ctrl_c:
                claim = self._optimize(self._accepted(settings), min(time_limit, INFINITE), ctrl_c.poll)
            if claim is None and not ctrl_c.asked:  # the library's handler had the signal, in another thread
                signal.raise_signal(signal.SIGINT)
                return Claim.FAILED
            return self._read(claim or Claim.STOPPED)
        except self.errors as error:
            if self.too_large in str(error):
                raise InputError(
                    f"The licence of {self.title} allows only {self.size_limit}, and {self.label()} has "
                    f"{len(self._y):,} rows and {len(self._x) + len(self._ranged):,} columns. {self.licensing}, {_FREE}"
                ) from error
            if not loaded:
                raise SolverError(f"{self.title} refused to load {self.label()}: {error}") from error
            return Claim.FAILED

    def _accepted(self, settings: Settings) -> Settings:
        return replace(
            settings,
            feasibility=max(settings.feasibility, TIGHTEST),
            optimality=max(settings.optimality, TIGHTEST),
            gap=min(settings.gap, 1.0),
            absolute_gap=min(max(settings.gap, settings.absolute_gap) * self._scale, INFINITE),
            nodes=NO_LIMIT if settings.nodes is None else settings.nodes,
        )

    def _read(self, claim: Claim) -> Claim:
        """The answer is read at once, since the next change to the model costs the library its own."""
        if claim not in (Claim.OPTIMAL, Claim.INEXACT) and not (claim is Claim.STOPPED and self._integer):
            return claim
        values, proof = self._solution()
        if values is not None:
            self._x = np.array(values[: len(self._x)])
            self._objective = self._program.value(self._x)
        elif claim is not Claim.STOPPED:
            return Claim.FAILED
        if self._integer:
            self._bound = proof / self._scale if abs(proof) < INFINITE else -math.inf
            return claim
        self._y, self._basis = np.array(proof), None
        with suppress(*self.errors):  # the interior-point method may leave no basis
            columns, rows = (np.array(each, dtype=np.int8) for each in self._statuses())
            rows[self._ranged] = np.where(rows[self._ranged] == BASIC, BASIC, columns[len(self._x) :])
            self._basis = columns[: len(self._x)], rows
        return claim

    def basis(self) -> Basis | None:
        """Of the program's own columns and rows, whichever have slacks. Rows added since the last solve are basic."""
        if self._basis is None:
            return None
        (columns, rows), (height, width) = self._basis, self._program.matrix.shape
        return np.pad(columns, (0, width - len(columns))), np.pad(rows, (0, height - len(rows)), constant_values=BASIC)

    def set_basis(self, basis: Basis) -> None:
        if (len(basis[1]), len(basis[0])) == self._program.matrix.shape:
            self._basis = basis
            self._changed.add("basis")

    def basic_variables(self) -> Ints | None:
        if (basis := self.basis()) is None:
            return None
        return np.append(np.flatnonzero(basis[0] == BASIC), -1 - np.flatnonzero(basis[1] == BASIC))

    def suggest(self, values: Floats) -> None:
        self._suggested = values.copy()

    def delete_rows(self, rows: Ints) -> None:
        """What is left of the basis is one only if these rows were basic."""
        if (basis := self.basis()) is not None:
            self._basis = (basis[0], np.delete(basis[1], rows)) if (basis[1][rows] == BASIC).all() else None
        super().delete_rows(rows)
