"""Linear and mixed-integer programs in any back end: the retries, and the checks of what a library claims."""

import math
from abc import abstractmethod
from dataclasses import replace
from enum import Enum, auto
from time import monotonic
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats
from ..errors import SolverError
from ..model.program import Program
from .duality import DUALITY_GAP, DualCheck
from .dump import dumped
from .interface import Label, Outcome, Solver
from .settings import RETRIES, Settings, cost_scale

#: Ever stricter tests of integrality, for a solution that holds only because a big M multiplies a tiny fraction.
INTEGRALITY = (1e-8, 1e-10)


class Claim(Enum):
    """What a library says of its solve."""

    OPTIMAL = auto()
    #: These two only if the library holds a ray that shows it.
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    #: Infeasible or unbounded. Presolve can mistake one for the other, so its word counts as this.
    NO_OPTIMUM = auto()
    STOPPED = auto()
    FAILED = auto()


class LinearSolver(Solver):
    """A back end implements the abstract methods, in which costs and duals are ``_scale`` times the program's."""

    #: The library's name, for messages.
    title: ClassVar[str]

    def __init__(self, program: Program, settings: Settings | None = None, label: Label | None = None) -> None:
        super().__init__(program, settings, label)
        self._scale = self.settings.scale or cost_scale(program.cost)
        self._integer = bool(program.integer.any())
        self._outcome, self._bound = Outcome.LIMIT, -math.inf
        #: The cost and the values that stand in for the library's, if rounding its integers changed the rest.
        self._rounded: tuple[float, Floats] | None = None
        self._check: DualCheck | None = None
        self._restore = False
        self._load(replace(self._program, cost=program.cost * self._scale, offset=program.offset * self._scale))
        self._apply(self.settings)

    @classmethod
    @abstractmethod
    def version(cls) -> str:
        """The library's version."""

    @classmethod
    def acquire(cls) -> None:
        """Take the library's licence, at the start of a run. Raises ``InputError`` if there is none."""

    @classmethod
    def release(cls) -> None:
        """Give back what the library holds for the whole process, at the end of a run."""

    @abstractmethod
    def _load(self, program: Program) -> None:
        """Hand the library a program, to be solved silently on one thread. It may have no rows or no columns."""

    @abstractmethod
    def _apply(self, settings: Settings) -> None: ...

    @abstractmethod
    def _run(self, time_limit: float) -> Claim: ...

    @abstractmethod
    def _reset(self) -> None:
        """Forget the basis and the solution, for a cold start."""

    @abstractmethod
    def _cost(self) -> float:
        """Of the solution, which after a limit is an integer solve's incumbent; infinite if there is none."""

    @abstractmethod
    def _search_bound(self) -> float:
        """The bound of an integer solve; minus infinity if there is none."""

    @abstractmethod
    def _values(self) -> Floats: ...

    @abstractmethod
    def _duals(self) -> Floats: ...

    def configure(self, **changes: Any) -> None:
        if any(getattr(self.settings, name) != value for name, value in changes.items()):
            super().configure(**changes)
            self._apply(self.settings)

    def _start_cold(self, **changes: Any) -> None:
        """The usual settings come back only with the next solve, since a change may cost a library its solution."""
        self._reset()
        self._apply(replace(self.settings, perturb=True, **changes))
        self._restore = True

    def solve(self, time_limit: float = math.inf) -> Outcome:
        if self._restore:
            self._restore = False
            self._apply(self.settings)
        if not self._integer:
            return self._attempt(time_limit)
        end, stricter = monotonic() + time_limit, iter(INTEGRALITY)
        self._attempt(time_limit)
        while not self._survives_rounding():
            if (tolerance := next(stricter, None)) is None:
                raise SolverError(
                    f"The best solution of {self.label()} holds only with integers that are not quite whole. The "
                    "usual cause is a big M: make the coefficients of integer variables as small as the model allows."
                )
            self._start_cold(integrality=tolerance)
            self._attempt(max(end - monotonic(), 0.0))
        return self._outcome

    def _attempt(self, time_limit: float) -> Outcome:
        """Retry until an answer can be trusted. One whose duals prove too little will do if none is better."""
        self._rounded, fallback = None, None
        if self._trusted(self._run(time_limit), time_limit):
            return self._outcome
        for changes in RETRIES:
            self._start_cold(**changes)
            if self._trusted(claim := self._run(time_limit), time_limit):
                return self._outcome
            if claim is Claim.OPTIMAL and (fallback is None or self._bound > fallback[0]):
                fallback = self._bound, changes
        if fallback is not None:
            self._start_cold(**fallback[1])
            if (claim := self._run(time_limit)) in (Claim.OPTIMAL, Claim.STOPPED):
                self._trusted(claim, time_limit)
                return self._outcome
        raise SolverError(
            f"{self.title} could not solve {self.label()} in {len(RETRIES) + 1} different ways. "
            f"{dumped(self._program)} The usual cause is coefficients of very different sizes: try other units."
        )

    def _trusted(self, claim: Claim, time_limit: float) -> bool:
        """Take the outcome that the claim stands for, and say whether it holds up."""
        if claim is Claim.OPTIMAL:
            self._outcome = Outcome.OPTIMAL
            return self._integer or not self.settings.check_duals or self._duals_agree()
        outcome = self._classified(claim, time_limit)
        self._outcome = outcome or Outcome.LIMIT
        return outcome is not None

    def _duals_agree(self) -> bool:
        if self._check is None or "structure" in self._changed or "coefficients" in self._changed:
            self._check = DualCheck(self._program)
            self._changed.clear()
        cost = self.objective()
        enough = cost - DUALITY_GAP * max(abs(cost - self._program.offset), 1 / self._scale)
        self._bound = float(self._check.bound(self.row_duals(), self.dual_tolerance, enough=enough))
        return self._bound >= enough

    @property
    def dual_tolerance(self) -> float:
        """The most by which a reduced cost of an optimal basis may have the wrong sign."""
        return 2 * self.settings.optimality / self._scale

    def _classified(self, claim: Claim, time_limit: float) -> Outcome | None:
        """Without a ray, tell infeasible from unbounded by the same rows with no costs, which cannot be unbounded."""
        program = self._program
        if claim is not Claim.NO_OPTIMUM:
            return _OUTCOMES.get(claim)
        crossed = (program.lower > program.upper).any() or (program.row_lower > program.row_upper).any()
        if crossed or (self._integer and not program.open_ended()):
            return Outcome.INFEASIBLE
        probe = Settings(presolve=self._integer, interrupt=self.settings.interrupt)
        claim = type(self)(program.costless(), probe)._run(time_limit)
        if claim is not Claim.OPTIMAL:
            return Outcome.INFEASIBLE if claim is Claim.NO_OPTIMUM else _OUTCOMES.get(claim)
        if not program.open_ended():
            return None
        cone = type(self)(program.recession())
        return Outcome.UNBOUNDED if cone._run(math.inf) is Claim.OPTIMAL and cone._cost() < -1e-9 else None

    def _survives_rounding(self) -> bool:
        """Whether the outcome stands with exactly whole integers. The other columns are solved again if need be."""
        if not math.isfinite(claimed := self.objective()):
            return True
        program, values = self._program, self._values()
        rounded = np.where(program.integer, values.round(), values)
        if (rounded == values).all() or program.violation(rounded) <= program.violation(values) + 1e-7:
            return True
        rest = type(self)(program.fixed(program.integer, rounded).relaxed(), label=self.label)
        self._rounded = (rest.objective(), rest.values()) if rest.solve() is Outcome.OPTIMAL else (math.inf, rounded)
        size = max(1.0, abs(claimed))
        enough = max(self.bound() + max(self.settings.gap * size, self.settings.absolute_gap), claimed + 1e-6 * size)
        return self._outcome is Outcome.LIMIT or self.objective() <= enough

    def objective(self) -> float:
        if self._rounded is not None:
            return self._rounded[0]
        if self._outcome is Outcome.OPTIMAL or (self._outcome is Outcome.LIMIT and self._integer):
            return self._cost() / self._scale
        return -math.inf if self._outcome is Outcome.UNBOUNDED else math.inf

    def bound(self) -> float:
        if self._outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            return self.objective()
        if self._integer:
            return min(self._search_bound() / self._scale, self.objective())
        if self._outcome is Outcome.LIMIT:
            return -math.inf
        if not self.settings.check_duals:
            self._duals_agree()
        return min(self._bound, self.objective())

    def values(self) -> Floats:
        """Integers are exactly whole."""
        values = self._values() if self._rounded is None else self._rounded[1].copy()
        return np.where(self._program.integer, values.round() + 0.0, values) if self._integer else values

    def row_duals(self) -> Floats:
        return self._duals() / self._scale


_OUTCOMES = {Claim.INFEASIBLE: Outcome.INFEASIBLE, Claim.UNBOUNDED: Outcome.UNBOUNDED, Claim.STOPPED: Outcome.LIMIT}
