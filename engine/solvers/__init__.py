"""One small interface over the solvers. Nothing outside this package imports one."""

from typing import Any

from ..model import Floats, Ints, Program
from .backends import backend
from .dump import forgiving
from .endless import Endless
from .interface import Basis, Label, Outcome, Settings, Solver, cost_scale
from .presolve import Presolved
from .reduction import Reduction

__all__ = [
    "WARM",
    "Basis",
    "Endless",
    "Label",
    "Outcome",
    "Presolved",
    "Solver",
    "approximate",
    "cost_scale",
    "forgiving",
    "presolved",
    "solver_for",
]

#: For an LP that is solved again and again. Short warm solves take fewer pivots with their true costs. One that
#: cycles runs into a limit, and is retried.
WARM: dict[str, Any] = {"presolve": False, "warm": True, "perturb": False, "optimality": 1e-8}
#: Passing sides and duals through a reduction costs a solve about as much as this many rows or columns do, and this
#: part of all.
LEAST_REMOVED, LEAST_PART = 200, 0.1


def solver_for(program: Program, label: Label | None = None, **settings: Any) -> Solver:
    """A solver that takes this kind of program, with these ``Settings``. Linear ones go to the run's back end."""
    if program.hessian is None:
        return backend()(program, Settings(**settings), label)
    if program.integer.any():
        from .outer import OuterApproximation

        return OuterApproximation(program, Settings(**settings), label)
    from .quadratic import QuadraticSolver

    return QuadraticSolver(program, Settings(**settings), label)


def approximate(program: Program) -> Floats | None:
    """Values within a percent or so of an optimum, and of meeting the rows, for a start. Nothing is checked."""
    from .quadratic import approximate

    return approximate(program)


def presolved(program: Program, label: Label | None, columns: Ints, rows: Ints, **settings: Any) -> Solver:
    """``solver_for`` a program that is solved many times, reduced if that pays. Beyond its sides, only these
    ``columns`` may change, and their coefficients only in these ``rows`` and in new ones."""
    size = sum(program.matrix.shape)
    if not program.integer.any() and size > LEAST_REMOVED:
        reduction = Reduction.of(program, columns, rows)
        if reduction.removed > LEAST_REMOVED + LEAST_PART * size:
            return Presolved(program, reduction, lambda reduced: solver_for(reduced, label, **settings))
    return solver_for(program, label, **settings)
