"""What searches over a continuous reliability share: the oracle, and the check on fresh points."""

import math
from dataclasses import dataclass

import numpy as np

from ....engine.errors import InputError, whole_number
from ....engine.model import Floats, Status
from ....engine.run.method import Context, Progress, State
from ..linear import Design
from ..problem import ChanceProblem
from ..randomness import Reliability
from ..search import ChanceMethod, ChanceSearch
from .oracle import Continuous

#: How often the working level may be raised because fresh points show a shortfall.
CORRECTIONS = 3


@dataclass(frozen=True, kw_only=True)
class OracleMethod(ChanceMethod):
    points: int | None = None

    def __post_init__(self) -> None:
        if self.points is not None:
            whole_number(self.points, "The number of points", 1, bools=False)


class OracleSearch(ChanceSearch):
    def __init__(self, problem: ChanceProblem, context: Context, method: str, points: int | None) -> None:
        if not isinstance(problem.xi, Continuous):
            raise InputError(
                f"The method {method!r} needs a continuous distribution; {problem.name} has a discrete one. Use 'dpr'."
            )
        self.xi, self.oracle = problem.xi, problem.xi.oracle(context.comm, context.seed, points)
        self.oracle.check_level(problem.level)
        super().__init__(problem, context, gap=1e-6 if self.oracle.exact else 1e-4)
        self.estimate = not self.oracle.exact
        #: The level that the oracle must show: the problem's, plus what its fixed points are found to flatter.
        self.target = problem.level
        self._checks = 0
        self._checked: tuple[Design, Reliability] | None = None
        #: Some left-hand sides and the oracle's value there, by which a resumed run knows its function.
        self._reference = np.zeros(0)

    def value(self, sides: Floats) -> float:
        with self.comm.clock.phase("subproblems"):
            value = self.oracle.value(sides)
        if 0 < value < 1 or not len(self._reference):
            self._reference = np.append(sides, value)
        return value

    def closed(self) -> bool:
        return self.tolerances.met(self.best.cost, self.bound)

    def widened(self, sides: Floats) -> bool:
        """Whether the oracle took up a case that is not reliable enough here. The incumbent is then dropped."""
        with self.comm.clock.phase("subproblems"):
            widened = self.oracle.widen(sides, self.target)
        if widened:
            self.best, self._reference = Design(), np.zeros(0)
            self.value(sides)
        return widened

    def rejected(self) -> bool:
        """Whether an incumbent that closes the gap fails in a further case or on fresh points. It is then dropped."""
        if self.oracle.exact or not self.closed():
            return False
        if self.widened(self.linear.sides(self.best.values)):
            return True
        if not self._falls_short(fresh := self.assessed()) or self._checks > CORRECTIONS:
            return False
        self.target = min(self.target + self.problem.level - fresh.value, (1 + self.target) / 2)
        self.best = Design()
        return True

    def _fresh(self) -> Reliability | None:
        """The incumbent's reliability on fresh points, if it has been checked."""
        return self._checked[1] if self._checked is not None and self._checked[0] is self.best else None

    def _falls_short(self, fresh: Reliability | None) -> bool:
        return fresh is not None and fresh.interval is not None and fresh.interval[1] < self.problem.level

    def assessed(self) -> Reliability:
        if (fresh := self._fresh()) is None:
            self._checks += 1
            with self.comm.clock.phase("subproblems"):
                fresh = self.oracle.fresh(self.linear.sides(self.best.values), self._checks)
            self._checked = self.best, fresh
        return fresh

    def progress(self, note: str = "") -> Progress:
        if self._falls_short(self._fresh()) and self.closed():
            raise_points = f"Fresh points show a reliability of only {self._fresh()}. Give the method more points."
            return Progress(self.best.cost, -math.inf, Status.FAILED, raise_points)
        return super().progress(note)

    def remarks(self, reliability: Reliability) -> list[str]:
        if self.oracle.exact:
            return []
        return [
            "An estimate: the cost and the bound rest on probabilities from fixed quasi-random points. "
            f"The interval is for the reliability, on {reliability.paths:,} fresh ones."
        ]

    def save(self) -> State:
        counts = np.array([self.target, self._checks - (self._fresh() is not None)])  # resuming repeats the last check
        return {**super().save(), "oracle": self.oracle.save(), "working": counts, "witness": self._reference}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.oracle.restore(state["oracle"])
        self.target, self._checks = float(state["working"][0]), int(state["working"][1])
        reference = state["witness"]
        if len(reference) and abs(self.value(reference[:-1]) - reference[-1]) > 1e-9:
            raise InputError(
                "The checkpoint is of another problem: its reliability function gave other values. "
                "Use another folder, or delete the checkpoint to start again."
            )
