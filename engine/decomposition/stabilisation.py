"""What keeps a master's step near a centre. Each strategy gives the ``Step`` to solve."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array

from ..errors import SolverError
from ..model import Floats, Ints, Program, beside
from ..run.method import State
from ..solvers import solver_for
from .cuts import Cuts
from .master import Step
from .tolerances import Tolerances

#: A step that loses this many times what it should gain shortens the next one, down to the least.
OVERSHOOT, LEAST_LENGTH = 3, 0.01


@dataclass
class TrustRegion:
    """A box of half-width ``radius * scale`` around ``centre``, whose evaluated cost is ``value``.

    A bundle's step ``d`` also costs ``weight |d / scale|^2 / 2``. That keeps it from wandering in the directions where
    the model is flat only for want of cuts.
    """

    centre: Floats
    scale: Floats
    radius: float = 0.1
    weight: float = 0.0
    value: float = math.inf
    #: The part of a bundle's step that is taken. Cuts from near the centre refute the rest of a step that fails
    #: there, and unlike those from its far end they help to prove the centre optimal.
    length: float = 1.0
    _misses: int = 0
    _settings: list[tuple[float, float]] = field(default_factory=list)

    @classmethod
    def around(cls, x: Floats) -> "TrustRegion":
        """A column's scale is its own size, but no less than the typical one."""
        sizes = np.abs(x)
        typical = float(np.median(sizes[sizes > 1e-6])) if (sizes > 1e-6).any() else 1.0
        return cls(x, np.maximum(sizes, typical))

    @property
    def reach(self) -> Floats:
        return self.radius * self.scale

    def step(self, program: Program) -> Step:
        return Step(
            np.maximum(self.centre - self.reach, program.lower), np.minimum(self.centre + self.reach, program.upper)
        )

    def distance(self, x: Floats) -> float:
        """From the centre, in radii."""
        return float(np.abs((x - self.centre) / self.reach).max(initial=0.0))

    def towards(self, x: Floats) -> Floats:
        """The point to try for a bundle's step to ``x``."""
        return x if self.length == 1 else self.centre + self.length * (x - self.centre)

    def renewed(self) -> "TrustRegion":
        """The region for a larger sample, whose optimum lies further off than the last steps on this one went."""
        if not self._settings:
            return TrustRegion(self.centre, self.scale, max(self.radius, 0.01), self.weight)
        radii, weights = np.array(self._settings).T
        return TrustRegion(self.centre, self.scale, float(radii.max()), 0.2 * float(np.median(weights)))

    def inside(self, program: Program, state: Ints, cuts: Cuts, margin: float) -> Floats | None:
        """The point nearest the centre whose box of radius ``margin`` meets these feasibility cuts, or the widest box
        that can. None if they leave no room."""
        width, depths = len(self.centre), np.abs(cuts.slopes) @ self.scale[state]
        if not depths.all():
            return None
        rows = np.zeros((cuts.size, width + 1))
        rows[:, state], rows[:, width] = cuts.slopes / depths[:, None], 1.0
        deep = program.relaxed().costless().with_columns(np.array([-1e3 * width]), 0.0, margin)
        deep = deep.with_rows(csr_array(rows), -np.inf, -cuts.constants / depths)
        x = nearest(deep, np.append(self.centre, 0.0), np.append(1 / self.scale, 0.0))
        return None if x is None or x[width] < 1e-6 else x[:width]

    def calibrate(self, x: Floats, promised: float) -> None:
        """Set a first proximal weight, mild beside what a step to ``x`` promises."""
        self.weight = 0.3 * promised / max(float((((x - self.centre) / self.scale) ** 2).sum()), 1e-12)

    def offer(self, x: Floats, value: float) -> None:
        """Move the centre to a point that cost ``value``, if that is better or the centre has no cost."""
        if value < self.value or math.isinf(self.value):
            self.centre, self.value = x, value

    def adjust(self, x: Floats, value: float, expected: float, central: bool = False) -> None:
        """Learn from a point that cost about ``value`` where the model ``expected`` that much less than the centre."""
        if not (math.isfinite(self.value) and math.isfinite(value)):
            return
        kept, distance = (self.value - value) / max(expected, 1e-300), self.distance(x) / self.length
        if self.weight:
            self._adjust_weight(kept, distance, central)
        else:
            self._adjust_box(kept, distance)
        self.radius = max(self.radius, 1e-7)

    def _adjust_weight(self, kept: float, distance: float, central: bool) -> None:
        """After Kiwiel (1990). The box just follows the steps, which keeps the bundle's program well scaled.

        Cuts hold a central step back by themselves, so its weight falls more readily and it is never cut short.
        """
        self._settings.append((self.radius * max(min(4 * distance, 1), 0.01), self.weight))
        self.radius *= min(max(10 * distance, 0.3), 1)
        if central:
            self.weight *= 0.7 if kept > 0.1 else 1
        elif kept < -OVERSHOOT:
            self.length = max(self.length * max(1 / -kept, 0.03), LEAST_LENGTH)
        elif kept > 0:
            self.length = min(1.0, 10 * self.length)
        if kept > 0.5:
            self.weight *= max(2 * (1 - kept), 0.02)
            self.radius *= 1 if distance <= 0.7 else 8 if kept > 0.9 else 3
        elif kept < -0.5:
            self.weight *= 1.3 if central else min(1 - kept, 2)

    def _adjust_box(self, kept: float, distance: float) -> None:
        """After Linderoth and Wright (2003)."""
        self._misses = 0 if kept > 0 else self._misses + 1
        if kept >= 0.5 and distance > 0.9:
            self.radius *= 2
        elif kept < -3 or (self._misses >= 3 and kept < -1):
            self.radius *= max(min(distance, 1), 0.25) / min(max(-kept, 2), 4)
            self._misses = 0

    def save(self) -> dict[str, NDArray[Any]]:
        return {"centre": self.centre, "scale": self.scale, "region": np.array([self.radius, self.weight, self.value])}

    @classmethod
    def restored(cls, state: State) -> "TrustRegion":
        return cls(state["centre"], state["scale"], *state["region"].tolist())


class Distance:
    """A price on the 1-norm distance of ``x[state]`` from a centre. The master is to be made of ``program``.

    Its further columns are how far each lies above the centre, how far below, and the centre itself.
    """

    def __init__(self, program: Program, state: Ints) -> None:
        count, unit, self._own = len(state), csr_array(eye_array(len(state))), program
        rows = beside(csr_array(eye_array(len(program.cost), format="csr")[state]), -unit, unit, -unit)
        # With the centre free and no distance from it, the rows say nothing.
        reach = np.repeat([0.0, np.inf], [2 * count, count])
        self.program = program.with_columns(np.zeros(3 * count), -reach, reach).with_rows(rows, 0.0, 0.0)

    def step(self, centre: Floats, prices: Floats, reach: Floats, model: bool) -> Step:
        """Without the ``model`` of the costs, this finds the nearest point."""
        own, zeros = self._own, np.zeros(len(centre))
        lower, upper = (
            np.concatenate((own.lower, zeros, zeros, centre)),
            np.concatenate((own.upper, reach, reach, centre)),
        )
        return Step(lower, upper, np.concatenate((own.cost * model, prices, prices, zeros)), model)


def nearest(program: Program, x: Floats, prices: Floats, seconds: float = math.inf, **settings: Any) -> Floats | None:
    """The optimum with a price on each column's distance from ``x``, or the best found in time, or None."""
    distance, width = Distance(program, np.arange(len(x))), len(x)
    step = distance.step(x, prices, np.full(width, np.inf), model=True)
    assert step.cost is not None
    whole = replace(distance.program, lower=step.lower, upper=step.upper, cost=step.cost)
    solver = solver_for(whole, lambda: "the first stage", feasibility=Tolerances.master, **settings)
    solver.solve(seconds)
    return solver.values()[:width].clip(program.lower, program.upper) if math.isfinite(solver.objective()) else None


def widening_boxes(program: Program, lower: Floats, upper: Floats, radius: float) -> Iterator[Step]:
    """For a program that its cuts leave unbounded: ever wider finite bounds, to try until one is feasible."""
    sizes = np.abs(np.concatenate((program.row_lower, program.row_upper, lower, upper)))
    reach = min(radius * sizes.max(where=sizes < 1e7, initial=1.0), 1e16)
    centre = np.zeros(len(lower)).clip(lower, upper)
    while reach < 1e19:
        yield Step(np.where(np.isinf(lower), centre - reach, lower), np.where(np.isinf(upper), centre + reach, upper))
        reach *= 10
    raise SolverError(
        "A program is unbounded, yet has no optimum within finite bounds. "
        "The usual cause is coefficients of very different sizes: try other units."
    )
