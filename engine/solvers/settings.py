"""What a caller may ask of a solver, in words that mean the same to every back end."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A back end ignores what it has no counterpart for. The tolerances are absolute, as the solvers' own are."""

    feasibility: float = 1e-7
    optimality: float = 1e-7
    integrality: float = 1e-6
    #: An integer solve stops at ``gap``, relative to ``max(1, abs(objective))``, or at ``absolute_gap``.
    gap: float = 1e-7
    absolute_gap: float = 0.0
    algorithm: Literal["auto", "dual", "primal", "interior"] = "auto"
    presolve: bool = True
    #: The solver's own equilibration, and its perturbation of the costs against cycling.
    scaling: bool = True
    perturb: bool = True
    #: For an LP that is solved again and again from restored bases, for which steepest-edge weights do not pay.
    warm: bool = False
    #: For small integer programs solved by the hundred, where heuristics and restarts cost more than they save.
    light: bool = False
    #: An integer solve ends with what it has after this many nodes.
    nodes: int | None = None
    #: The values of a quadratic program need be right only to about 1e-5. Its bound and duals stay valid.
    rough: bool = False
    #: False if the caller checks the duals of LPs itself, many at a time.
    check_duals: bool = True
    #: What the costs are multiplied by inside; by default ``cost_scale`` of the first program's.
    scale: float | None = None
    #: Asked during a solve, which ends if it says so. That lets Python handle signals, and slows small solves.
    interrupt: Callable[[], bool] | None = None


#: What to change, from a cold start, when a solve ends without an answer that can be trusted.
RETRIES: tuple[Mapping[str, Any], ...] = (
    {"presolve": False, "optimality": 1e-9},
    {"presolve": True},
    {"presolve": False, "algorithm": "primal", "optimality": 1e-10},
    {"presolve": False, "scaling": False},
    {"presolve": True, "algorithm": "interior"},
    {"presolve": True, "feasibility": 1e-6, "optimality": 1e-7},
)


def cost_scale(cost: Floats) -> float:
    """The power of two that lifts small costs clear of the solver's tolerance, keeping large ones below 1e6 or so.

    Probability times cost can be so small that, unscaled, a basis that is not optimal passes for one.
    """
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    small, largest = np.partition(sizes, len(sizes) // 10)[len(sizes) // 10], sizes.max()
    return float(2.0 ** np.round(np.log2(max(min(1 / small, 1e6 / largest), min(1.0, 1e9 / largest)))))
