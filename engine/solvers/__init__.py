"""One small interface over the solvers. Nothing outside this package imports one."""

from typing import Any

from ..model import Program
from .backends import backend
from .dump import forgiving
from .interface import Basis, Label, Outcome, Settings, Solver, cost_scale

__all__ = ["Basis", "Label", "Outcome", "Solver", "cost_scale", "forgiving", "solver_for"]


def solver_for(program: Program, label: Label | None = None, **settings: Any) -> Solver:
    """A solver that takes this kind of program, with these ``Settings``. Linear ones go to the run's back end."""
    if program.hessian is None:
        return backend()(program, Settings(**settings), label)
    if program.integer.any():
        from .outer import OuterApproximation

        return OuterApproximation(program, Settings(**settings), label)
    from .quadratic import QuadraticSolver

    return QuadraticSolver(program, Settings(**settings), label)
