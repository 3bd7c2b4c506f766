"""What searches over a continuous reliability share: the oracle, and the check on fresh points."""

import math

import numpy as np

from ....engine.arrays import Floats
from ....engine.errors import InputError
from ....engine.model.result import Status, relative_gap
from ....engine.run.method import Context, Progress, State
from ..linear import Design
from ..problem import ChanceProblem
from ..randomness import Reliability
from ..search import ChanceSearch
from .oracle import Continuous

#: How often the working level may be raised because fresh points show a shortfall.
CORRECTIONS = 3


class OracleSearch(ChanceSearch):
    def __init__(self, problem: ChanceProblem, context: Context, method: str, points: int | None) -> None:
        if not isinstance(problem.xi, Continuous):
            raise InputError(
                f"The method {method!r} needs a continuous distribution; {problem.name} has a discrete one. Use 'dpr'."
            )
        self.oracle = problem.xi.oracle(context.comm, context.seed, points)
        self.oracle.check_level(problem.level)
        super().__init__(problem, context, gap=1e-6 if self.oracle.exact else 1e-4)
        #: The level that the oracle must show: the problem's, plus what its fixed points are found to flatter.
        self.target = problem.level
        self._checks = 0
        self._checked: tuple[Design, Reliability] | None = None
        #: Some left-hand sides and the oracle's value there, by which a resumed run knows its function.
        self._witness = np.zeros(0)

    def value(self, sides: Floats) -> float:
        with self.comm.clock.phase("subproblems"):
            value = self.oracle.value(sides)
        if 0 < value < 1 or not len(self._witness):
            self._witness = np.append(sides, value)
        return value

    def closed(self) -> bool:
        return relative_gap(self.best.cost, min(self.bound, self.best.cost)) <= self.gap

    def widened(self, sides: Floats) -> bool:
        """Whether the oracle took up a case that is not reliable enough here. The incumbent is then dropped."""
        with self.comm.clock.phase("subproblems"):
            widened = self.oracle.widen(sides, self.target)
        if widened:
            self.best, self._witness = Design(), np.zeros(0)
            self.value(sides)
        return widened

    def rejected(self) -> bool:
        """Whether an incumbent that closes the gap fails in a further case or on fresh points. It is then dropped."""
        if self.oracle.exact or not self.closed():
            return False
        if self.widened(self.problem.linear.sides(self.best.values)):
            return True
        fresh = self.assessed()
        if fresh.interval is None or fresh.interval[1] >= self.problem.level or self._checks > CORRECTIONS:
            return False
        self.target = min(self.target + self.problem.level - fresh.value, (1 + self.target) / 2)
        self.best = Design()
        return True

    def assessed(self) -> Reliability:
        if self._checked is None or self._checked[0] is not self.best:
            self._checks += 1
            with self.comm.clock.phase("subproblems"):
                self._checked = self.best, self.oracle.fresh(self.problem.linear.sides(self.best.values), self._checks)
        return self._checked[1]

    def progress(self, note: str = "") -> Progress:
        fresh = self._checked[1] if self._checked is not None and self._checked[0] is self.best else None
        if (
            fresh is not None
            and fresh.interval is not None
            and fresh.interval[1] < self.problem.level
            and self.closed()
        ):
            raise_points = f"Fresh points show a reliability of only {fresh}. Give the method more points."
            return Progress(self.best.cost, -math.inf, Status.FAILED, raise_points)
        return super().progress(note)

    def estimate(self) -> bool:
        return not self.oracle.exact

    def remarks(self, reliability: Reliability) -> list[str]:
        if self.oracle.exact:
            return []
        return [
            "An estimate: the cost and the bound rest on probabilities from fixed quasi-random points. "
            f"The interval is for the reliability, on {reliability.paths:,} fresh ones."
        ]

    def save(self) -> State:
        unjudged = self._checked is not None and self._checked[0] is self.best  # resuming repeats that check
        counts = np.array([self.target, self._checks - unjudged])
        return {**super().save(), "oracle": self.oracle.save(), "working": counts, "witness": self._witness}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.oracle.restore(state["oracle"])
        self.target, self._checks = float(state["working"][0]), int(state["working"][1])
        witness = state["witness"]
        if len(witness) and abs(self.value(witness[:-1]) - witness[-1]) > 1e-9:
            raise InputError(
                "The checkpoint is of another problem: its reliability function gave other values. "
                "Use another folder, or delete the checkpoint to start again."
            )
