"""Where to cut next: quasi-Newton steps towards the optimum.

A supporting hyperplane at the optimum closes the gap by itself, where hyperplanes from line searches alone need ever
more as the dimension grows. So each step solves

    minimise  c x + price (y - y_k) B (y - y_k) / 2   subject to   x in X,   h(y_k) + slopes (y - y_k) >= level

with B from a guess at the diagonal and BFGS updates. The steps only propose points; bounds never rest on them.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import block_diag, csr_array

from ....engine.arrays import Floats
from ....engine.run.method import Context
from ....engine.solvers import Outcome, forgiving, solver_for
from ..linear import Linear
from .oracle import Oracle
from .outer import Tangent, lifted

MEMORY = 30
#: The Hessian is dense, so beyond this many left-hand sides only its diagonal is used.
MAX_DENSE = 300


class Newton:
    def __init__(self, linear: Linear, floor: Floats, oracle: Oracle, context: Context) -> None:
        self._linear, self._floor, self._oracle, self._context = linear, floor, oracle, context
        self.anchor: Tangent | None = None
        #: The cost of a unit of h.
        self.price = 0.0
        self._pairs: list[tuple[Floats, Floats]] = []

    def observe(self, tangent: Tangent, level: float) -> None:
        """Learn the curvature between the anchor and a point, and move there if it is better."""
        if self.anchor is not None:
            step, change = tangent.sides - self.anchor.sides, self.anchor.slopes - tangent.slopes
            if step @ change > 1e-8 * np.linalg.norm(step) * np.linalg.norm(change) and abs(tangent.height - level) < 1:
                self._pairs = [*self._pairs[1 - MEMORY :], (step, change)]
            noise = 1e-9 * (self.price + abs(self._linear.program.value(self.anchor.values)))
            if not self._merit(tangent, level) <= self._merit(self.anchor, level) + noise:
                return
        self.anchor = tangent

    def step(self, level: float, whole: Floats) -> Floats | None:
        """The next decision to try, with the integer variables as in ``whole``."""
        anchor, linear = self.anchor, self._linear
        if anchor is None or not anchor.slopes.any():
            return None
        fixed = linear.program.fixed(linear.program.integer, whole.round()) if linear.integer else linear.program
        program = lifted(replace(linear, program=fixed.relaxed()), self._floor)
        if not self.price:
            self.price = float(np.abs(linear.program.cost).sum() / max(np.abs(anchor.slopes @ linear.lhs).sum(), 1e-12))
        # The last columns are y - y_k, which keeps the numbers that matter small.
        program.lower[linear.width :] -= anchor.sides
        program.row_lower[linear.height :] += anchor.sides
        program.row_upper[linear.height :] += anchor.sides
        row = csr_array(np.append(np.zeros(linear.width), anchor.slopes)[None])
        hessian = csr_array(block_diag((csr_array((linear.width,) * 2), csr_array(self.price * self._hessian(anchor)))))
        program = replace(program.with_rows(row, level - anchor.height), hessian=hessian)
        outcome = Outcome.LIMIT
        with forgiving():
            solver = solver_for(program)
            outcome = solver.solve(self._context.remaining())
        if outcome is not Outcome.OPTIMAL:
            return None
        self.price = float(np.clip(solver.row_duals()[-1], self.price / 10, self.price * 10))
        values = np.clip(solver.values(), program.lower, program.upper)[: linear.width]
        return values if linear.program.violation(values) <= 1e-7 else None

    def _merit(self, tangent: Tangent, level: float) -> float:
        # The Lagrangian accepts the steps that leave a curved boundary; the square keeps them near it.
        shortfall = level - tangent.height
        return self._linear.program.value(tangent.values) + self.price * (shortfall + shortfall**2)

    def _hessian(self, anchor: Tangent) -> Floats:
        sizes = np.abs(anchor.slopes)
        sizes = np.maximum(sizes, 0.02 * np.median(sizes[sizes > 0]))
        matrix = np.diag(sizes * self._oracle.curvature(anchor.sides, sizes) + 1e-3 * sizes**2)
        for step, change in self._pairs if len(sizes) <= MAX_DENSE else ():
            pushed = matrix @ step
            if step @ pushed > 0:
                matrix += np.outer(change, change) / (step @ change) - np.outer(pushed, pushed) / (step @ pushed)
        return np.asarray((matrix + matrix.T) / 2)
