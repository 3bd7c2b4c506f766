"""How close is close enough. Every tolerance is relative to the size of what it measures."""

import math
from dataclasses import dataclass
from typing import ClassVar

#: Rounding alone leaves a larger gap than 0.
LEAST_GAP = 1e-12


@dataclass(frozen=True)
class Tolerances:
    """For costs as a method sees them. The user's objective is ``unit * (cost + constant)``."""

    gap: float
    unit: float = 1.0
    constant: float = 0.0
    #: The constant part of those costs, where no scaling has set it aside.
    included: float = 0.0
    #: Whether costs have passed through a sum with ``constant``, which loses their last digits.
    summed: bool = True

    #: An answer may break a row or a bound by this part of its terms. Solvers promise a tenth of it, once scaled.
    feasibility: ClassVar[float] = 1e-6
    #: Masters are solved this much more tightly than subproblems, so that what they propose is feasible for those.
    master: ClassVar[float] = 1e-9
    #: A subproblem whose rows are broken by less than this in all is so by the tolerance of the stage before.
    negligible: ClassVar[float] = 3e-7
    #: A value this near to a whole number is rounded, if its rows then still hold.
    integrality: ClassVar[float] = 1e-6
    #: Bounds that cross by less than this part of the objective do so by the solvers' tolerances.
    crossing: ClassVar[float] = 1e-6
    #: The error of a sum of floating-point terms, as a part of their sizes.
    rounding: ClassVar[float] = 1e-13

    @classmethod
    def of(cls, gap: float | None, default: float) -> "Tolerances":
        """For the gap that the user asked for, if any."""
        return cls(default if gap is None else max(gap, LEAST_GAP))

    def size(self, cost: float) -> float:
        """What a gap is relative to: ``max(1, abs(objective))`` in the user's units, or less.

        It is less where all costs are tiny or a constant dwarfs them, which would let any decision pass.
        """
        whole = abs(cost + self.constant)
        own = max(abs(cost - self.included), 1.0)
        return max(min(1.0, 1 / self.unit), own if whole > 100 * own else whole)

    def allowed(self, cost: float) -> float:
        """By how much a bound may fall short of this cost."""
        return self.gap * self.size(cost) + 0.1 * self.rounding * abs(self.constant) * self.summed

    def relative_gap(self, cost: float, bound: float) -> float:
        """0 if the bound passes the cost; infinite while either is unknown."""
        if not (math.isfinite(cost) and math.isfinite(bound)):
            return math.inf
        return max(cost - bound, 0.0) / self.size(cost)

    def met(self, cost: float, bound: float) -> bool:
        return math.isfinite(cost) and math.isfinite(bound) and cost - bound <= self.allowed(cost)

    def crossed(self, cost: float, bound: float) -> bool:
        """Whether the bound passes the cost by more than the gap and the solvers' tolerances explain."""
        return math.isfinite(cost) and bound - cost > max(self.allowed(cost), self.crossing * max(abs(cost), 1.0))

    def outside(self, cost: float) -> float:
        """A method's cost as the user's."""
        return self.unit * (cost + self.constant)

    def inside(self, cost: float) -> float:
        return cost / self.unit - self.constant
