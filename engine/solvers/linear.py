"""Linear and mixed-integer programs in any back end: the retries, and the checks of what a library claims."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import Enum, auto
from time import monotonic
from typing import ClassVar

import numpy as np

from ..errors import SolverError
from ..model import Floats, Program
from . import endless
from .duality import DUALITY_GAP, DualCheck
from .dump import dumped
from .interface import RETRIES, Label, Outcome, Settings, Solver, cost_scale, seconds_until

#: Ever stricter tests of integrality, for a solution that holds only because a big M multiplies a tiny fraction.
INTEGRALITY = (1e-8, 1e-10)
#: For a library's limit on pivots or nodes.
NO_LIMIT = 2**31 - 1


class Claim(Enum):
    """What a library says of its solve."""

    OPTIMAL = auto()
    #: Optimal, except that some row misses the library's tolerance.
    INEXACT = auto()
    #: These two only if the library holds a ray that shows it.
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    #: Infeasible or unbounded. Presolve can mistake one for the other, so its word counts as this.
    NO_OPTIMUM = auto()
    STOPPED = auto()
    FAILED = auto()


_OUTCOMES = {Claim.INFEASIBLE: Outcome.INFEASIBLE, Claim.UNBOUNDED: Outcome.UNBOUNDED, Claim.STOPPED: Outcome.LIMIT}


class LinearSolver(Solver):
    """A back end implements the abstract methods. Its library's costs and duals are ``_scale`` times the program's."""

    #: The library's name, for messages.
    title: ClassVar[str]

    def __init__(self, program: Program, settings: Settings | None = None, label: Label | None = None) -> None:
        super().__init__(program, settings, label)
        self._scale = self.settings.scale or cost_scale(program.cost)
        self._integer = bool(program.integer.any())
        #: The values that stand in for the library's, if rounding its integers changed the rest.
        self._rounded: Floats | None = None
        self._check: DualCheck | None = None
        self._open()

    @classmethod
    @abstractmethod
    def version(cls) -> str:
        """The library's version."""

    @classmethod
    def extras(cls) -> dict[str, bool]:
        """Hedgerow's extras that add to the library, and whether each is installed."""
        return {}

    @classmethod
    def acquire(cls) -> None:
        """Take the library's licence, at the start of a run. Raises ``InputError`` if there is none."""

    @classmethod
    def release(cls) -> None:
        """Give back what the library holds for the whole process, at the end of a run."""

    @abstractmethod
    def _open(self) -> None:
        """Begin a model, to be solved silently on one thread. The program may have no rows or no columns."""

    @abstractmethod
    def _run(self, settings: Settings, time_limit: float) -> Claim:
        """Solve once. Set ``_objective`` if there is a solution, and ``_bound`` if an integer solve has one."""

    def _values(self) -> Floats:
        """A back end leaves these in ``_x`` and ``_y``, or reads them only when it is asked."""
        return self._x.copy()

    def _duals(self) -> Floats:
        return self._y

    def _scaled(self) -> Program:
        return replace(self._program, cost=self._program.cost * self._scale, offset=self._program.offset * self._scale)

    def solve(self, time_limit: float = math.inf) -> Outcome:
        deadline, stricter = monotonic() + time_limit, iter(INTEGRALITY)
        outcome = self._ending(self.settings, deadline)
        while self._integer and not self._survives_rounding(outcome):
            if (tolerance := next(stricter, None)) is None:
                raise SolverError(
                    f"The best solution of {self.label()} holds only with integers that are not quite whole. The "
                    "usual cause is a big M: make the coefficients of integer variables as small as the model allows."
                )
            self.reset()
            outcome = self._ending(replace(self.settings, integrality=tolerance), deadline)
        return outcome

    def _ending(self, settings: Settings, deadline: float) -> Outcome:
        """Raises ``Endless`` if a search over unbounded integers finds no solution, or its gap stands still."""
        if not self._integer or settings.nodes is not None or not endless.has_unbounded_integers(self._program):
            return self._trusted_outcome(settings, deadline)
        nodes, gap = endless.NODES, math.inf
        while (outcome := self._trusted_outcome(replace(settings, nodes=nodes), deadline)) is Outcome.LIMIT:
            if monotonic() >= deadline - 0.01 or (settings.interrupt is not None and settings.interrupt()):
                break
            if found := math.isfinite(self._objective):
                self.suggest(self.values())
            if not endless.integers_recede(self._program, found, type(self)):
                return self._trusted_outcome(settings, deadline)
            if not self._objective - self._bound < 0.999 * gap:
                raise endless.Endless(self.label())
            nodes, gap = min(endless.GROWTH * nodes, NO_LIMIT), self._objective - self._bound
        return outcome

    def _attempts(self, settings: Settings) -> Iterator[Settings]:
        yield settings
        for changes in RETRIES:
            self.reset()
            yield replace(settings, perturb=True, **changes)

    def _trusted_outcome(self, settings: Settings, deadline: float) -> Outcome:
        """Retry until an answer can be trusted. One whose duals prove too little will do if none is better."""
        weak: list[tuple[float, Settings]] = []
        for attempt in self._attempts(settings):
            claim = self._claim(attempt, deadline)
            if claim is Claim.OPTIMAL:
                if self._integer or not settings.check_duals or self._duals_agree():
                    return Outcome.OPTIMAL
                weak.append((self._bound, attempt))
            elif (outcome := self._explained(claim, deadline)) is not None:
                return outcome
        if weak:
            self.reset()
            claim = self._claim(max(weak, key=lambda each: each[0])[1], deadline)
            if claim in (Claim.OPTIMAL, Claim.STOPPED):
                return Outcome.OPTIMAL if claim is Claim.OPTIMAL else self._unsolved(Outcome.LIMIT)
        raise SolverError(
            f"{self.title} could not solve {self.label()} in {len(RETRIES) + 1} different ways. "
            f"{dumped(self._program)} The usual cause is coefficients of very different sizes: try other units."
        )

    def _claim(self, settings: Settings, deadline: float) -> Claim:
        """One run of the library, which would pass over a NaN and call the rest optimal."""
        program = self._program
        if self._changed - {"bounds"} and (np.isnan(program.cost).any() or np.isnan(program.matrix.data).any()):
            raise SolverError(f"A cost or a coefficient of {self.label()} is NaN.")
        if "structure" in self._changed or "coefficients" in self._changed:
            self._check = None
        self._objective, self._bound, self._rounded = math.inf, -math.inf, None
        claim = self._run(settings, seconds_until(deadline))
        self._changed.clear()
        if self._integer and math.isfinite(self._objective) and not self._costs_what_it_says():
            return Claim.FAILED
        if claim is not Claim.INEXACT:
            return claim
        # The tolerance is absolute, and a row whose terms are 1e10 or so cannot be summed that exactly.
        room = 1e-13 * (abs(program.matrix) @ np.abs(self._values()))
        loose = replace(program, row_lower=program.row_lower - room, row_upper=program.row_upper + room)
        return Claim.OPTIMAL if loose.violation(self._values()) <= settings.feasibility else Claim.FAILED

    def _costs_what_it_says(self) -> bool:
        """Given a start, HiGHS 1.16 can return the start's values with a lower cost, and call that optimal."""
        program, values = self._program, self._values()
        terms = float(np.abs(program.cost) @ np.abs(values)) + abs(program.offset)
        return abs(program.value(values) - self._objective) <= 1e-6 * max(terms, 1 / self._scale)

    def _duals_agree(self) -> bool:
        self._check, cost = self._check or DualCheck(self._program), self._objective
        enough = cost - DUALITY_GAP * max(abs(cost - self._program.offset), 1 / self._scale)
        tolerance = 2 * self.settings.optimality / self._scale
        self._bound = float(self._check.bound(self.row_duals(), tolerance, enough=enough))
        return self._bound >= enough

    def _explained(self, claim: Claim, deadline: float) -> Outcome | None:
        """The outcome of a run that found no optimum, or None if it has to be retried."""
        if claim is Claim.STOPPED and self._integer:
            return Outcome.LIMIT
        if claim is not Claim.NO_OPTIMUM:
            outcome = _OUTCOMES.get(claim)
        elif self._integer and not self._program.open_ended():
            outcome = Outcome.INFEASIBLE
        else:
            outcome = self.without_optimum(self._program, deadline, self.label, self.settings.interrupt)
        return outcome and self._unsolved(outcome)

    @classmethod
    def without_optimum(
        cls, program: Program, deadline: float, label: Label, interrupt: Callable[[], bool] | None = None
    ) -> Outcome | None:
        """Why a linear or quadratic program has no optimum; None if it has one, or if the library cannot tell.

        The same rows with no costs cannot be unbounded, and the directions of recession cannot be infeasible.
        """
        if crossed(program):
            return Outcome.INFEASIBLE
        probe = cls(program.costless(), Settings(presolve=bool(program.integer.any()), interrupt=interrupt), label)
        if (claim := probe._first_claim(deadline)) is not Claim.OPTIMAL:
            return Outcome.INFEASIBLE if claim is Claim.NO_OPTIMUM else _OUTCOMES.get(claim)
        if not program.open_ended():
            return None
        if program.hessian is not None:  # a small curvature must not be lost in a tolerance
            diagonal = program.hessian.diagonal()
            weights = 1 / np.where(diagonal > 0, diagonal, 1.0)
            program = replace(program, hessian=program.hessian.multiply(weights[:, None]).tocsr())
        cone = cls(program.recession(), label=label)
        if cone._first_claim(math.inf) is not Claim.OPTIMAL:
            return None
        terms = max(float(np.abs(program.cost) @ np.abs(cone.values())), 1 / cone._scale)
        return Outcome.UNBOUNDED if cone.objective() < -1e-9 * terms else None

    def _first_claim(self, deadline: float) -> Claim:
        claims = (self._claim(attempt, deadline) for attempt in self._attempts(self.settings))
        return next((claim for claim in claims if claim is not Claim.FAILED), Claim.FAILED)

    def _survives_rounding(self, outcome: Outcome) -> bool:
        """Whether the outcome stands with exactly whole integers. The other columns are solved again if need be."""
        if not math.isfinite(claimed := self._objective):
            return True
        program, values, rounded = self._program, self._values(), self.values()
        if (rounded == values).all() or program.violation(rounded) <= program.violation(values) + 1e-7:
            return True
        rest = type(self)(program.fixed(program.integer, rounded).relaxed(), label=self.label)
        solved = rest.solve() is Outcome.OPTIMAL
        self._objective, self._rounded = (rest.objective(), rest.values()) if solved else (math.inf, rounded)
        size = max(1.0, abs(claimed))
        enough = max(self.bound() + max(self.settings.gap * size, self.settings.absolute_gap), claimed + 1e-6 * size)
        return outcome is Outcome.LIMIT or self._objective <= enough

    def bound(self) -> float:
        if not self._integer and self._bound == -math.inf and math.isfinite(self._objective):
            self._duals_agree()
        return min(self._bound, self._objective)

    def values(self) -> Floats:
        """Integers are exactly whole."""
        values = self._values() if self._rounded is None else self._rounded
        return np.where(self._program.integer, values.round() + 0.0, values) if self._integer else values

    def row_duals(self) -> Floats:
        return self._duals() / self._scale

    def reduced_costs(self) -> Floats:
        self._check = self._check or DualCheck(self._program)
        return self._check.reduced_costs(self.row_duals())


def crossed(program: Program) -> bool:
    """Whether some lower bound is above its upper bound."""
    return bool((program.lower > program.upper).any() or (program.row_lower > program.row_upper).any())
