"""The elastic form of a node that seems infeasible: the least total violation of its rows.

That gives a feasibility cut, or else shows that the violation is a hair. A dual ray would give a cut too, but a
shallower one, and presolve and interior-point solvers leave none.
"""

from dataclasses import replace

import numpy as np

from ..errors import SolverError
from ..model import Floats, Ints
from ..solvers import WARM, Outcome, Presolved, Solver, presolved, solver_for
from .coupling import Coupling
from .cuts import FEASIBILITY, Cuts
from .tolerances import Tolerances


class Elastic:
    """For a node's ``solver`` while it keeps its shape. The rows ``rigid`` are never violated."""

    def __init__(self, solver: Solver, coupling: Coupling, rigid: Ints) -> None:
        self.revision, self._solver, self._coupling, self._program = solver.revision, solver, coupling, solver.program()
        added = np.arange(coupling.block.template.height, len(self._program.row_lower))
        soft = np.append(np.setdiff1d(coupling.rows, rigid), added)
        #: The rows that may be violated, in the order of trying. While those hold that presolve has made bounds, the
        #: elastic program is as small as the node's.
        self._soft = [soft[np.diff(self._program.matrix.indptr)[soft] > 1]] * isinstance(solver, Presolved) + [soft]
        self._solvers: list[Solver] = []
        self._used = 0

    def cut(self, position: int, lower: Floats, upper: Floats, x: Floats) -> Cuts | None:
        """A feasibility cut from the node that has these sides at ``x``; None if it violates them by a hair at most."""
        coupling, group = self._coupling, np.array([FEASIBILITY])
        for used, soft in enumerate(self._soft):
            if used == len(self._solvers):
                (columns, rows), own = coupling.varying, self._solver
                self._solvers.append(presolved(self._program.elastic(soft), own.label, columns, rows, **WARM))
                self._solvers[used].configure(perturb=own.settings.perturb)
            elastic, self._used = self._solvers[used], used
            coupling.load(elastic, position, costs=False)
            elastic.set_row_bounds(coupling.rows, lower, upper)
            if elastic.solve() is Outcome.OPTIMAL:
                break
        else:
            return Cuts(group, np.ones(1), np.zeros((1, len(x))))
        slopes = coupling.slopes(np.array([position]), elastic.row_duals()[coupling.rows][None])
        violation, terms = elastic.bound(), float(np.abs(slopes[0]) @ np.abs(x))
        if violation <= Tolerances.negligible + Tolerances.master * terms:
            return None
        # Large cuts that meet in one point would, by their rounding errors alone, leave the master none.
        return Cuts.tangent(group, np.array([violation - 0.1 * Tolerances.rounding * terms]), slopes, x)

    def loosened(self) -> tuple[Outcome, Solver]:
        """Solve the node for which ``cut`` has just found none, with the room that it needs."""
        own, soft, program = self._solver, self._soft[self._used], self._solver.program()
        room, sides = np.zeros((2, len(program.row_lower))), np.array([program.row_lower, program.row_upper])
        room[:, soft] = self._solvers[self._used].values()[len(program.cost) :].reshape(2, len(soft))
        for margin in (Tolerances.master, Tolerances.negligible):
            slack = room + margin * (1 + 1e-7 * np.abs(np.where(np.isinf(sides), 0.0, sides)))
            loose = replace(program, row_lower=sides[0] - slack[0], row_upper=sides[1] + slack[1])
            solver = solver_for(loose, own.label, scale=own.settings.scale, **WARM)
            if (basis := own.basis()) is not None:
                solver.set_basis(basis)
            if (outcome := solver.solve()) is not Outcome.INFEASIBLE:
                return outcome, solver
        raise SolverError(
            f"The solver finds {own.label()} infeasible, yet no row is violated. "
            "The usual cause is coefficients of very different sizes: try other units."
        )
