"""One bundle's subproblems, each kept warm in a solver of its own.

A bundle's program has the trunk nodes on its path first, then its own nodes. Its *recourse* Q(z) is the least cost of
its own nodes when the coupled columns are z. Costs are divided by the bundle's weight.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...engine.arrays import Floats, Ints, ranges
from ...engine.model.assembly import assemble
from ...engine.model.program import Program
from ...engine.model.share import Share
from ...engine.run.method import Context
from ...engine.solvers import Outcome, Solver, solver_for
from .layout import Layout
from .programs import corner, distance_program, without_singletons

#: A decision this near to one that a bundle accepts differs from it by the solvers' tolerances.
_NEAR = 3e-7
#: The same, relative to the size of the decision.
_ROUNDING = 1e-13


#: Turns the program of a bundle, or with the number -1 that of the trunk, into the one to solve.
Change = Callable[[int, Program], Program]
#: The latest linear solver of each purpose and shape. Its basis is a good start for the next bundle's.
Seeds = dict[tuple[str, int, int], Solver]


class Expired(Exception):
    """The run has been told to stop."""


class Reply(NamedTuple):
    """``cost`` is ``inf`` if there is no solution, and ``-inf`` if there is no least one.

    With a finite ``intercept``, ``intercept + slope z`` is at most Q(z) everywhere; or, if ``cost`` is ``inf``, it is
    at most 0 wherever Q(z) is finite.
    """

    cost: float
    bound: float = -math.inf
    point: Floats | None = None
    intercept: float = -math.inf
    slope: Floats | None = None


class Bundle:
    """``change`` turns the bundle's program into the one to solve, such as its relaxation."""

    def __init__(
        self, number: int, share: Share, layout: Layout, context: Context, change: Change, seeds: Seeds
    ) -> None:
        self._seeds = seeds
        tree, trunk = share.tree, layout.trunk
        self.number, self.span, self._context, self._tree = number, layout.span(number), context, tree
        self.scenarios = np.flatnonzero(layout.bundle_of == number)
        nodes = tree.nodes_of(self.scenarios)
        places = np.flatnonzero(np.isin(trunk.nodes, nodes))
        weights = tree.probability[nodes] / layout.weights[number]
        weights[: len(places)] = layout.shares[places]
        self.assembly = assemble(share, nodes, weights)
        #: The trunk's column for each of the program's first columns.
        self.path = ranges(trunk.column_starts[places], np.diff(trunk.column_starts)[places])
        #: The program's column for each copy.
        self.columns: Ints = np.searchsorted(self.path, layout.coupled[layout.original[self.span]])
        self._width, self._height = len(self.path), int(self.assembly.row_starts[len(places)])
        program = without_singletons(self.assembly.program, self._height, self._width)
        own_constant = program.offset - float(layout.shares[places] @ layout.constants[places])
        #: The trunk's constant cost is left out.
        self.program = change(number, replace(program, offset=own_constant))
        self._own = corner(self.program, self._height, self._width)
        self._link = self.program.matrix[self._height :][:, self.columns]
        self._link_transposed = self._link.T
        self._linked = np.flatnonzero(np.diff(self._link.indptr))
        self._penalty: Floats | None = None
        self._proximal: Solver | None = None
        #: The bundle's own values in the last ``respond``.
        self.response = np.zeros(0)
        self._known: deque[Floats] = deque(maxlen=20)

    def label(self) -> str:
        first, more = self._tree.scenario_name(int(self.scenarios[0])), len(self.scenarios) - 1
        return f"scenario {first!r}" + (f" and the {more} bundled with it" if more else "")

    @cached_property
    def _free(self) -> Solver:
        return self._seeded("free", self.program)

    @cached_property
    def _fixed(self) -> Solver:
        return self._seeded("fixed", self._own)

    @cached_property
    def _distance(self) -> Solver:
        return self._seeded("distance", distance_program(self.program, self.columns))

    def _seeded(self, purpose: str, program: Program) -> Solver:
        solver, key = self.solver(program), (purpose, len(program.row_lower), len(program.cost))
        if solver.can.bases and not program.integer.any():
            if key in self._seeds and (basis := self._seeds[key].basis()) is not None:
                solver.set_basis(basis)
            self._seeds[key] = solver
        return solver

    def solver(self, program: Program) -> Solver:
        interrupt = self._context.expired if program.integer.any() else None
        return solver_for(program, self.label, warm=True, light=True, interrupt=interrupt)

    def solve(self, solver: Solver, gap: float | None = None) -> Outcome:
        if gap is not None:
            solver.configure(gap=gap)
        outcome = solver.solve(self._context.remaining())
        if outcome is Outcome.LIMIT:
            raise Expired
        return outcome

    def priced(self, multipliers: Floats, gap: float | None = None) -> Reply:
        """The Lagrangian subproblem. ``bound`` includes the multipliers' term, and ``cost`` does not."""
        solver = self._free
        solver.set_costs(self.columns, self.program.cost[self.columns] + multipliers)
        if self._known:
            solver.suggest(min(self._known, key=lambda x: self.program.value(x) + multipliers @ x[self.columns]))
        if self.solve(solver, gap) is not Outcome.OPTIMAL:
            return Reply(solver.objective(), solver.objective())
        values = self._values(solver, self.program)
        if self.program.integer.any():
            self._known.append(values)
        return self._reply(solver, values)._replace(bound=solver.bound())

    def remember(self, trunk: Floats) -> float:
        """Keep the last response, which was to these values, as a start for integer solves. Returns its whole cost."""
        self._known.append(np.append(trunk[self.path], self.response))
        return self.program.value(self._known[-1])

    def proximal(self, multipliers: Floats, centre: Floats, penalty: Floats) -> Reply:
        """The subproblem of progressive hedging."""
        program, columns = self.program, self.columns
        if self._proximal is None or self._penalty is None or not np.array_equal(penalty, self._penalty):
            square = csr_array((penalty, (columns, columns)), shape=(len(program.cost),) * 2)
            hessian = square if program.hessian is None else square + program.hessian
            self._proximal, self._penalty = (
                solver_for(replace(program, hessian=hessian), rough=True),
                penalty.copy(),
            )
            self._proximal.label = self.label
        solver = self._proximal
        solver.set_costs(columns, program.cost[columns] + multipliers - penalty * centre)
        if self.solve(solver) is not Outcome.OPTIMAL:
            return Reply(solver.objective())
        return self._reply(solver, solver.values())

    def _reply(self, solver: Solver, values: Floats) -> Reply:
        """The duals of the bundle's own rows are feasible for its recourse, whatever the trunk's costs were."""
        point, cost = values[self.columns], self.program.value(values)
        if self.program.integer.any():
            return Reply(cost, point=point)
        slope = -(self._link_transposed @ solver.row_duals()[self._height :])
        height = self._own.value(values[self._width :]) - (solver.objective() - solver.bound())
        return Reply(cost, -math.inf, point, height - slope @ point, slope)

    def respond(self, decision: Floats, gap: float | None = None) -> Reply:
        """The recourse for a decision, with a cut if the bundle's own columns are continuous."""
        solver, own, rows = self._fixed, self._own, self._linked
        shift = (self._link @ decision)[rows]
        lower, upper = own.row_lower[rows] - shift, own.row_upper[rows] - shift
        solver.set_row_bounds(rows, lower, upper)
        outcome = self.solve(solver, gap)
        if outcome is Outcome.INFEASIBLE and not own.integer.any():
            refusal = self.nearest(decision)
            if not refusal.bound <= _NEAR + _ROUNDING * np.abs(decision).sum():
                return refusal
            room = 1e-6 + 10 * _ROUNDING * (abs(self._link) @ np.abs(decision))[rows]
            solver.set_row_bounds(rows, lower - room, upper + room)
            if (outcome := self.solve(solver)) is Outcome.INFEASIBLE:
                return refusal
        if outcome is not Outcome.OPTIMAL:
            return Reply(solver.objective())
        self.response = self._values(solver, own)
        if own.integer.any():
            return Reply(solver.objective(), solver.bound())
        slope = -(self._link_transposed @ solver.row_duals())
        return Reply(solver.objective(), solver.bound(), None, solver.bound() - slope @ decision, slope)

    def nearest(self, decision: Floats) -> Reply:
        """The acceptable ``point`` nearest to a decision, its distance as ``bound``, and a cut between the two."""
        solver, rows = self._distance, len(self.program.row_lower) + np.arange(len(decision))
        solver.set_row_bounds(rows, decision, decision)
        if self.solve(solver, 1e-3) is not Outcome.OPTIMAL:
            return Reply(math.inf, math.inf)
        point, distance = solver.values()[self.columns], solver.objective()
        if self.program.integer.any():
            return Reply(math.inf, distance, point)
        slope = solver.row_duals()[rows]
        # Cuts from the two sides of an equation must not cross by rounding, which would pass for infeasibility.
        margin = 0.1 * _ROUNDING * float(np.abs(slope) @ (np.abs(decision) + np.abs(point)))
        return Reply(math.inf, distance, point, distance - float(slope @ decision) - margin, slope)

    def feasible(self, decision: Floats) -> Reply:
        """Some solution near a decision, for a bundle that is known to have one."""
        point = self.nearest(decision).point
        return Reply(self.program.value(self._distance.values()[: len(self.program.cost)]), point=point)

    def descent(self, multipliers: Floats) -> Reply:
        """A direction along which the Lagrangian subproblem is unbounded, and the rate of the cost along it."""
        cone = self.program.recession()
        solver = self.solver(cone)
        solver.set_costs(self.columns, cone.cost[self.columns] + multipliers)
        self.solve(solver)
        return Reply(cone.value(solver.values()), point=solver.values()[self.columns])

    def culprit(self, share: Share, path: Floats | None) -> str:
        """In words, the first scenario that is infeasible by itself, with the trunk's columns at ``path`` if given."""
        for scenario in self.scenarios.tolist():
            program = assemble(share, self._tree.nodes_of(np.array([scenario]))).program
            if path is not None:
                program.lower[: len(path)] = program.upper[: len(path)] = path
            solver = solver_for(replace(program, cost=np.zeros_like(program.cost), hessian=None), self.label)
            if solver.solve() is Outcome.INFEASIBLE:
                return f"scenario {self._tree.scenario_name(scenario)!r}"
        return self.label()

    @staticmethod
    def _values(solver: Solver, program: Program) -> Floats:
        values = solver.values()
        return np.where(program.integer, values.round() + 0.0, values)
