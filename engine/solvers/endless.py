"""Branch and bound need not end if integers have no bounds: 3 x - 3 y may never reach 1, wherever it is looked for.

Such a program is solved with a limit on its nodes, which grows for as long as the search gets anywhere.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..errors import SolverError
from ..model import Program
from .interface import Solver

#: The first limit, and by what it grows. A search that gets this far starts again, with its best solution.
NODES, GROWTH = 50_000, 10


class Endless(SolverError):
    """The solver still holds its best solution and its bound."""

    def __init__(self, label: str) -> None:
        super().__init__(
            f"The search for whole numbers in {label} would not end, since integer variables can grow without limit "
            "and it has stopped getting anywhere. Give every integer variable finite bounds."
        )

    def __reduce__(self) -> tuple[type[SolverError], tuple[object, ...]]:
        return SolverError, self.args


def has_unbounded_integers(program: Program) -> bool:
    return bool(np.isinf(program.upper - program.lower)[program.integer].any())


def integers_recede(program: Program, free: bool, solver_for: Callable[[Program], Solver]) -> bool:
    """Whether the relaxation lets some integers go on for ever; if ``free``, without raising the cost."""
    cone = program.recession()
    cone = cone.with_rows(csr_array(program.cost[None]), -math.inf, 0.0) if free else cone
    weights = program.integer * np.random.default_rng(0).uniform(1, 2, len(program.cost))
    for way in (1, -1):
        solver = solver_for(
            replace(cone, cost=weights * np.where(cone.lower * cone.upper, way, -cone.lower - cone.upper))
        )
        solver.solve()
        if solver.objective() < -1e-6:
            return True
    return False
