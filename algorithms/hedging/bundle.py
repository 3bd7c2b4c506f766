"""One bundle's subproblems, each kept warm in a solver of its own.

A bundle's program has the shared nodes on its path first, then its own nodes. Its *recourse* Q(z) is the least cost of
its own nodes when the coupled columns are z. Costs are divided by the bundle's weight.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from ...engine.arrays import Floats, Ints, ranges
from ...engine.decomposition.subproblem import Subproblem
from ...engine.model.assembly import assemble
from ...engine.model.block import Block, Template
from ...engine.model.program import Program, beside
from ...engine.model.share import Share
from ...engine.parallel.clock import OutOfTime
from ...engine.run.method import Context
from ...engine.solvers import Outcome, Solver, solver_for
from .layout import Layout

#: Turns the program of a bundle, or with the number -1 that of the shared nodes, into the one to solve.
Change = Callable[[int, Program], Program]
#: The latest linear solver of each purpose and shape. Its basis is a good start for the next bundle's.
Bases = dict[tuple[object, ...], Solver]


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
        self, number: int, share: Share, layout: Layout, context: Context, change: Change, bases: Bases
    ) -> None:
        self._bases = bases
        tree, shared = share.tree, layout.shared
        self.number, self.span, self._context, self._tree = number, layout.span(number), context, tree
        self.scenarios = np.flatnonzero(layout.bundle_of == number)
        nodes = tree.nodes_of(self.scenarios)
        places = np.flatnonzero(np.isin(shared.nodes, nodes))
        weights = tree.probability[nodes] / layout.weights[number]
        weights[: len(places)] = layout.shares[places]
        self.assembly = assemble(share, nodes, weights)
        #: The shared nodes' column for each of the program's first columns.
        self.path = ranges(shared.column_starts[places], np.diff(shared.column_starts)[places])
        #: The program's column for each copy.
        self.columns: Ints = np.searchsorted(self.path, layout.coupled[layout.original[self.span]])
        self._width, self._height = len(self.path), int(self.assembly.row_starts[len(places)])
        program = _without_singletons(self.assembly.program, self._height, self._width)
        own_constant = program.offset - float(layout.shares[places] @ layout.constants[places])
        #: The shared nodes' constant cost is left out.
        self.program = change(number, replace(program, offset=own_constant))
        self._own = _corner(self.program, self._height, self._width)
        self._link = self.program.matrix[self._height :][:, self.columns]
        self._link_transposed = self._link.T
        self._penalty: Floats | None = None
        self._proximal: Solver | None = None
        #: The bundle's own values in the last ``respond``.
        self.response = np.zeros(0)
        self._known: deque[Floats] = deque(maxlen=20)

    def label(self) -> str:
        first, more = self._tree.scenario_name(int(self.scenarios[0])), len(self.scenarios) - 1
        return f"scenario {first!r}" + (f" and the {more} bundled with it" if more else "")

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return {"warm": True, "light": True, "interrupt": self._context.expired if self.program.integer.any() else None}

    @cached_property
    def _free(self) -> Solver:
        return self._warm("free", solver_for(self.program, self.label, **self._settings))

    @cached_property
    def _fixed(self) -> Subproblem:
        """The bundle's own nodes as one leaf, which inherits the copies."""
        own, count = self._own, len(self.columns)
        template = Template.of(
            replace(own, matrix=beside(self._link, own.matrix)), [""] * len(own.cost), [""] * len(own.row_lower)
        )
        subproblem = Subproblem(
            Block.of(template, np.zeros(1, dtype=np.int64)), np.arange(count), lambda _: self.label(), **self._settings
        )
        self._warm("fixed", subproblem.solver)
        return subproblem

    @cached_property
    def _distance(self) -> Solver:
        """Its last rows hold the copies to a decision, but for a distance that is minimised."""
        program = self.program.with_rows(csr_array(eye_array(len(self.program.cost), format="csr")[self.columns]), 0.0)
        rows = len(self.program.row_lower) + np.arange(len(self.columns))
        return solver_for(program.elastic(rows), self.label, **self._settings)

    def _warm(self, purpose: str, solver: Solver) -> Solver:
        key = (purpose, *self.program.matrix.shape, self._height, self._width)
        if key in self._bases and not self.program.integer.any() and (basis := self._bases[key].basis()) is not None:
            solver.set_basis(basis)
        self._bases[key] = solver
        return solver

    def solve(self, solver: Solver, gap: float | None = None) -> Outcome:
        if gap is not None:
            solver.configure(gap=gap)
        outcome = solver.solve(self._context.remaining())
        if outcome is Outcome.LIMIT:
            raise OutOfTime
        return outcome

    def priced(self, multipliers: Floats, gap: float | None = None) -> Reply:
        """The Lagrangian subproblem. ``bound`` includes the multipliers' term, and ``cost`` does not."""
        solver = self._free
        solver.set_costs(self.columns, self.program.cost[self.columns] + multipliers)
        if self._known:
            solver.suggest(min(self._known, key=lambda x: self.program.value(x) + multipliers @ x[self.columns]))
        if self.solve(solver, gap) is not Outcome.OPTIMAL:
            return Reply(solver.objective(), solver.objective())
        values = solver.values()
        if self.program.integer.any():
            self._known.append(values)
        return self._reply(solver, values)._replace(bound=solver.bound())

    def remember(self, shared: Floats) -> float:
        """Keep the last response, which was to these values, as a start for integer solves. Returns its whole cost."""
        self._known.append(np.append(shared[self.path], self.response))
        return self.program.value(self._known[-1])

    def proximal(self, multipliers: Floats, centre: Floats, penalty: Floats) -> Reply:
        """The subproblem of progressive hedging."""
        program, columns = self.program, self.columns
        if self._proximal is None or self._penalty is None or not np.array_equal(penalty, self._penalty):
            square = csr_array((penalty, (columns, columns)), shape=(len(program.cost),) * 2)
            hessian = square if program.hessian is None else square + program.hessian
            self._proximal = solver_for(replace(program, hessian=hessian), self.label, rough=True)
            self._penalty = penalty.copy()
        solver = self._proximal
        solver.set_costs(columns, program.cost[columns] + multipliers - penalty * centre)
        if self.solve(solver) is not Outcome.OPTIMAL:
            return Reply(solver.objective())
        return self._reply(solver, solver.values())

    def _reply(self, solver: Solver, values: Floats) -> Reply:
        """The duals of the bundle's own rows are feasible for its recourse, whatever the shared nodes' costs were."""
        point, cost = values[self.columns], self.program.value(values)
        if self.program.integer.any():
            return Reply(cost, point=point)
        slope = -(self._link_transposed @ solver.row_duals()[self._height :])
        height = self._own.value(values[self._width :]) - (solver.objective() - solver.bound())
        return Reply(cost, -math.inf, point, height - slope @ point, slope)

    def respond(self, decision: Floats, gap: float | None = None) -> Reply:
        """The recourse for a decision, with a cut if the bundle's own columns are continuous."""
        subproblem, only = self._fixed, np.zeros(1, dtype=np.int64)
        coupling = subproblem.coupling
        if gap is not None:
            subproblem.solver.configure(gap=gap)
        lower, upper = coupling.sides(only, decision)
        outcome, solver, cut = subproblem.solve_node(0, lower[0], upper[0], decision, self._context.remaining())
        if outcome is Outcome.LIMIT:
            raise OutOfTime
        if cut is not None:
            return Reply(math.inf, math.inf, None, cut.constants[0], cut.slopes[0])
        cost, bound = solver.objective() + self._own.offset, solver.bound() + self._own.offset
        if outcome is not Outcome.OPTIMAL:
            return Reply(cost)
        self.response = solver.values()
        if subproblem.integer:
            return Reply(cost, bound)
        slope = coupling.slopes(only, solver.row_duals()[None, coupling.rows])[0]
        return Reply(cost, bound, None, bound - slope @ decision, slope)

    def nearest(self, decision: Floats) -> Reply:
        """The acceptable ``point`` nearest to a decision, and its distance as ``bound``."""
        solver, rows = self._distance, len(self.program.row_lower) + np.arange(len(decision))
        solver.set_row_bounds(rows, decision, decision)
        if self.solve(solver, 1e-3) is not Outcome.OPTIMAL:
            return Reply(math.inf, math.inf)
        return Reply(math.inf, solver.objective(), solver.values()[self.columns])

    def feasible(self, decision: Floats) -> Reply:
        """Some solution near a decision, for a bundle that is known to have one."""
        point = self.nearest(decision).point
        return Reply(self.program.value(self._distance.values()[: len(self.program.cost)]), point=point)

    def descent(self, multipliers: Floats) -> Reply:
        """A direction along which the Lagrangian subproblem is unbounded, and the rate of the cost along it."""
        cone = self.program.recession()
        solver = solver_for(cone, self.label)
        solver.set_costs(self.columns, cone.cost[self.columns] + multipliers)
        self.solve(solver)
        return Reply(cone.value(solver.values()), point=solver.values()[self.columns])

    def infeasible_scenario(self, share: Share, path: Floats | None) -> str:
        """In words, the first scenario that is infeasible by itself, with the shared columns at ``path`` if given."""
        for scenario in self.scenarios.tolist():
            program = assemble(share, self._tree.nodes_of(np.array([scenario]))).program
            if path is not None:
                program.lower[: len(path)] = program.upper[: len(path)] = path
            solver = solver_for(program.costless(), self.label)
            if solver.solve() is Outcome.INFEASIBLE:
                return f"scenario {self._tree.scenario_name(scenario)!r}"
        return self.label()


def _without_singletons(program: Program, height: int, width: int) -> Program:
    """Later rows with a single entry, in a later column, become bounds: interior-point solvers have no presolve."""
    matrix = program.matrix.copy()
    matrix.eliminate_zeros()
    rows = height + np.flatnonzero(np.diff(matrix.indptr[height:]) == 1)
    rows = rows[matrix.indices[matrix.indptr[rows]] >= width]
    columns, entries = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    ends = program.row_lower[rows] / entries, program.row_upper[rows] / entries
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, columns, np.where(entries > 0, *ends))
    np.minimum.at(upper, columns, np.where(entries < 0, *ends))
    if (lower > upper).any():  # perhaps by rounding, which the solver's tolerance on rows allows for
        return program
    kept = np.delete(np.arange(matrix.shape[0]), rows)
    sides = program.row_lower[kept], program.row_upper[kept]
    return replace(program, lower=lower, upper=upper, matrix=matrix[kept], row_lower=sides[0], row_upper=sides[1])


def _corner(program: Program, height: int, width: int) -> Program:
    """The program without its first rows and columns."""
    return Program(
        program.cost[width:],
        program.lower[width:],
        program.upper[width:],
        program.matrix[height:][:, width:],
        program.row_lower[height:],
        program.row_upper[height:],
        program.integer[width:],
        None if program.hessian is None else program.hessian[width:][:, width:],
        program.offset,
    )
