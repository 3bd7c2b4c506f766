"""What solves of  h(t) = min C + w V / 2t  prove about  min C + w sqrt(V),  and which t to try next.

C is the expected cost and s = sqrt(V) the risk. A proven bound L on h(t) says that every plan has

    C >= L - w s^2 / 2t,

a parabola in s. The least C + w s above all parabolas is a bound that holds with integers too. Without integers the
attainable (s, C) form a convex set. Then the line from an attained point that touches its parabola stays below that
set beyond the point of contact, which proves far more from the same solves.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Floats

#: How far t may move beyond the values tried, as a factor.
REACH = 30.0
#: A plan's cost is taken to be off by this much, relatively, before a line through it is trusted.
NOISE = 1e-8


class Trial(NamedTuple):
    """One solve: its ``scale`` t (infinite if risk was ignored), its ``bound`` L, and the plan that it found."""

    scale: float
    bound: float
    cost: float
    risk: float


@dataclass
class Envelope:
    weight: float
    convex: bool
    trials: list[Trial] = field(default_factory=list)

    def _pieces(self) -> Floats:
        """Rows (a, b, c, start, stop):  C + w s >= a + b s - c s^2  for s from start to stop."""
        pieces = []
        for scale, bound, cost, risk in self.trials:
            curve = self.weight / (2 * scale)
            if not math.isfinite(bound):
                continue
            pieces.append((bound, self.weight, curve, 0.0, math.inf))
            if self.convex and curve > 0 and math.isfinite(cost):
                reach = math.sqrt((max(cost + curve * risk**2 - bound, 0.0) + NOISE * max(1.0, abs(cost))) / curve)
                for contact, start, stop in ((risk + reach, risk + reach, math.inf), (risk - reach, 0.0, risk - reach)):
                    if contact > 0:
                        pieces.append((bound + curve * contact**2, self.weight - 2 * curve * contact, 0.0, start, stop))
        return np.array(pieces).reshape(-1, 5)

    def lowest(self) -> tuple[float, float]:
        """The proven bound, and the risk at which a plan might still attain it."""
        a, b, c, start, stop = self._pieces().T
        if not ((c == 0) & (b >= 0) & np.isinf(stop)).any():
            return -math.inf, math.inf
        # Every piece is concave, so the least of their maximum is where two cross or one ends.
        da, db, dc = (each[:, None] - each for each in (a, b, c))
        with np.errstate(all="ignore"):
            half = (db + np.copysign(np.sqrt(db**2 + 4 * dc * da), db)) / 2
            risks = np.concatenate([(half / dc).ravel(), (-da / half).ravel(), start, stop])
        risks = np.unique(risks[np.isfinite(risks) & (risks >= 0) & (risks < 1e150)])[:, None]
        heights = np.where((start <= risks) & (risks <= stop), a + risks * (b - c * risks), -math.inf).max(axis=1)
        return float(heights.min()), float(risks[heights.argmin(), 0])

    def next_scale(self, stalled: bool = False) -> float:
        """The t to try. At the optimum t equals the risk of the plan that it gives.

        A trial where the bound is lowest is sure to raise it there, so that is the choice once progress has stalled.
        """
        tried = sorted(trial for trial in self.trials if math.isfinite(trial.scale))
        if not tried:
            return next((trial.risk for trial in self.trials if 0 < trial.risk < math.inf), 1.0)
        scale = self._secant(tried) if self.convex and not stalled else self.lowest()[1]
        return min(max(scale, tried[0].scale / REACH), tried[-1].scale * REACH)

    def _secant(self, tried: list[Trial]) -> float:
        """Where risk / t, which falls as t grows, is expected to be 1; both are taken as logarithms."""
        scales = np.log([trial.scale for trial in tried])
        errors = np.log([max(trial.risk / trial.scale, 1e-9) for trial in tried])
        above, below = scales[errors > 0], scales[errors <= 0]
        best, *others = np.argsort(np.abs(errors))
        slope = -1.0
        if others and scales[others[0]] != scales[best]:
            slope = min(max((errors[best] - errors[others[0]]) / (scales[best] - scales[others[0]]), -1.0), -1e-3)
        step = -errors[best] / slope
        if not (len(above) and len(below)):
            # The proof needs a trial on either side, so go a little too far.
            edge = above.max() if len(above) else below.min()
            return math.exp(edge + np.clip(1.2 * step + (0.02 if len(above) else -0.02), -9, 9))
        low, high = sorted((above.max(), below.min()))
        if not low < scales[best] + step < high:
            return math.exp((low + high) / 2)
        margin = (high - low) / 30
        return math.exp(np.clip(scales[best] + step, low + margin, high - margin))
