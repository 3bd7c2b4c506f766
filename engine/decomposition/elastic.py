"""The elastic form of a node that seems infeasible: the least total violation of its rows.

That gives a feasibility cut, or else shows that the violation is negligible. A dual ray would give a cut too, but a
shallower one, and presolve and interior-point solvers leave none.
"""

from dataclasses import replace

import numpy as np

from ..errors import SolverError
from ..model import Bools, Floats, Ints
from ..solvers import WARM, Outcome, Presolved, Solver, presolved, solver_for
from .coupling import Coupling, components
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
        self._soft = [soft]
        if isinstance(solver, Presolved):
            self._soft.insert(0, soft[np.diff(self._program.matrix.indptr)[soft] > 1])
        self._solvers: list[Solver] = []
        self._used = 0

    def cut(self, position: int, lower: Floats, upper: Floats, x: Floats, most: int) -> Cuts | None:
        """Up to ``most`` feasibility cuts for the node with these sides at ``x``; None if it all but holds."""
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
        duals, violation = elastic.row_duals(), elastic.bound()
        whole = self._deep(position, np.array([violation]), duals[None], x)
        if whole.size and most > 1:
            slack = np.zeros(len(duals))
            slack[soft] = elastic.values()[len(self._program.cost) :].reshape(2, len(soft)).sum(axis=0)
            members = self._conflicts(duals, slack, most)
            apart = self._deep(position, members @ slack - max(slack.sum() - violation, 0.0), members * duals, x)
            return apart if apart.size > 1 else whole
        return whole if whole.size else None

    def _deep(self, position: int, violations: Floats, duals: Floats, x: Floats) -> Cuts:
        """The cuts of those rows of ``duals`` whose violation is not negligible."""
        slopes = self._coupling.slopes(np.full(len(duals), position), duals[:, self._coupling.rows])
        terms = np.abs(slopes) @ np.abs(x)
        # Large cuts that meet in one point would, by their rounding errors alone, leave the master none.
        cuts = Cuts.tangent(np.full(len(duals), FEASIBILITY), violations - 0.1 * Tolerances.rounding * terms, slopes, x)
        return cuts.take(violations > Tolerances.negligible + Tolerances.master * terms)

    def _conflicts(self, duals: Floats, slack: Floats, most: int) -> Bools:
        """The most violated sets of rows with a dual that share no column. Each proves infeasibility by itself."""
        if np.count_nonzero(slack) < 2:
            return np.zeros((0, len(duals)), dtype=bool)
        template = self._coupling.block.template
        own = (template.entry_columns >= template.inherited) & (duals[template.entry_rows] != 0)
        entries = template.entry_rows[own], template.entry_columns[own] - template.inherited
        label = components(*entries, template.height, template.width)[: template.height]
        worst = np.argsort(-np.bincount(label, slack), kind="stable")[:most]
        return np.asarray(label == worst[:, None])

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
