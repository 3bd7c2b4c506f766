"""The bundles' subproblems, each kept warm in a solver of its own. A pass over all of them takes one collective.

A bundle's program has the shared nodes on its path first, then its own nodes. Its *recourse* Q(z) is the least cost of
its own nodes when the coupled columns are z. Costs are divided by the bundle's weight.
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from ..arrays import Bools, Floats, Ints, ranges
from ..model import Assembly, Block, Program, Share, Template, assemble
from ..parallel.balance import rebalance
from ..parallel.clock import OutOfTime, check_time
from ..run.method import Context
from ..solvers import Outcome, Solver, presolved, solver_for
from .layout import Layout
from .subproblem import Subproblem
from .tolerances import LEAST_GAP, Tolerances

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


@dataclass(eq=False)
class Bundle:
    """``replace(bundle, program=...)`` gives a variant, such as the relaxation, with solvers of its own."""

    program: Program
    assembly: Assembly
    label: str
    #: The bundle's part of all the copies, and the program's column for each of those.
    span: slice
    columns: Ints
    #: The shared nodes' column for each of the program's first columns, and how many of its rows are theirs.
    path: Ints
    height: int
    context: Context
    bases: Bases

    def __post_init__(self) -> None:
        interrupt = self.context.expired if self.program.integer.any() else None
        self._settings: dict[str, Any] = {"warm": True, "light": True, "repairs": False, "interrupt": interrupt}
        self._link_transposed = self.program.matrix[self.height :][:, self.columns].T
        self._proximal: tuple[Floats, Solver] | None = None
        #: The bundle's own values in the last ``recourse``.
        self.response = np.zeros(0)

    @classmethod
    def of(cls, number: int, share: Share, layout: Layout, context: Context, bases: Bases) -> "Bundle":
        check_time()
        tree, shared, span = share.tree, layout.shared, layout.span(number)
        scenarios = np.flatnonzero(layout.bundle_of == number)
        nodes = tree.nodes_of(scenarios)
        places = np.flatnonzero(np.isin(shared.nodes, nodes))
        weights = tree.probability[nodes] / layout.weights[number]
        weights[: len(places)] = layout.shares[places]
        assembly = assemble(share, nodes, weights)
        path = ranges(shared.column_starts[places], np.diff(shared.column_starts)[places])
        columns, height = np.searchsorted(path, layout.coupled[layout.original[span]]), assembly.row_starts[len(places)]
        # The shared nodes' constant cost is counted once, outside the bundles.
        constant = layout.shares[places] @ [share.node(node)[1][-1] for node in shared.nodes[places]]
        program = replace(assembly.program, offset=assembly.program.offset - float(constant))
        label = f"scenario {tree.scenario_name(int(scenarios[0]))!r}"
        if len(scenarios) > 1:
            label += f" and the {len(scenarios) - 1} bundled with it"
        return cls(program, assembly, label, span, columns, path, int(height), context, bases)

    @cached_property
    def _lagrangian(self) -> Solver:
        return self._warm("lagrangian", self._repriced(self.program, **self._settings))

    @cached_property
    def _costless(self) -> Solver:
        return self._repriced(self.program.costless(), **self._settings)

    @cached_property
    def _recourse(self) -> Subproblem:
        """The bundle's own nodes as one leaf, which inherits the copies."""
        whole, rows, own = self.program, slice(self.height, None), np.arange(len(self.path), len(self.program.cost))
        matrix = whole.matrix[rows][:, np.append(self.columns, own)]
        hessian = None if whole.hessian is None else whole.hessian[own][:, own]
        sides = whole.row_lower[rows], whole.row_upper[rows]
        leaf = Program(whole.cost[own], whole.lower[own], whole.upper[own], matrix, *sides, whole.integer[own], hessian)
        block = Block.of(Template.of(leaf, [""] * len(own), [""] * matrix.shape[0]), np.zeros(1, dtype=np.int64))
        subproblem = Subproblem(block, np.arange(len(self.columns)), lambda _: self.label, **self._settings)
        self._warm("recourse", subproblem.solver)
        return subproblem

    @cached_property
    def _distance(self) -> Solver:
        """Its last rows hold the copies to a decision, but for a distance that is minimised."""
        program = self.program.with_rows(csr_array(eye_array(len(self.program.cost), format="csr")[self.columns]), 0.0)
        rows = len(self.program.row_lower) + np.arange(len(self.columns))
        return solver_for(program.elastic(rows), lambda: self.label, **self._settings)

    def _repriced(self, program: Program, **settings: Any) -> Solver:
        """A solver in which only the costs of the copies change."""
        return presolved(program, lambda: self.label, self.columns, self.columns[:0], **settings)

    def _warm(self, purpose: str, solver: Solver) -> Solver:
        key = (purpose, *self.program.matrix.shape, self.height, len(self.path))
        if key in self.bases and not self.program.integer.any() and (basis := self.bases[key].basis()) is not None:
            solver.set_basis(basis)
        self.bases[key] = solver
        return solver

    def _prepare(self, solver: Solver, gap: float | None) -> None:
        """An integer solve starts cold: HiGHS can carry the last solution through its presolve at a false cost."""
        if gap is not None:
            solver.configure(gap=gap)
        if self.program.integer.any():
            solver.reset()

    def _solve(self, solver: Solver, gap: float | None = None) -> Reply:
        """For a program that begins with the bundle's. Without a solution, ``cost`` is the solver's infinite one."""
        self._prepare(solver, gap)
        if (outcome := solver.solve(self.context.remaining())) is Outcome.LIMIT:
            raise OutOfTime
        if outcome is not Outcome.OPTIMAL:
            return Reply(solver.objective(), solver.objective())
        values = solver.values()[: len(self.program.cost)]
        return Reply(self.program.value(values), solver.bound(), values[self.columns])

    def _with_cut(self, solver: Solver, reply: Reply) -> Reply:
        """The duals of the bundle's own rows are feasible for its recourse, whatever the shared nodes' costs were."""
        if reply.point is None or self.program.integer.any():
            return reply
        slope = -(self._link_transposed @ solver.row_duals()[self.height :])
        own = np.append(np.zeros(len(self.path)), solver.values()[len(self.path) :])
        recourse = self.program.value(own) - (solver.objective() - reply.bound)
        return reply._replace(intercept=recourse - slope @ reply.point, slope=slope)

    def priced(self, multipliers: Floats, gap: float | None = None) -> Reply:
        """The Lagrangian subproblem. ``bound`` includes the multipliers' term, and ``cost`` does not."""
        solver = self._lagrangian
        solver.set_costs(self.columns, self.program.cost[self.columns] + multipliers)
        return self._with_cut(solver, self._solve(solver, gap))

    def confined(self, multipliers: Floats, box: Floats, accuracy: float, costs: bool = True) -> Reply:
        """``priced`` with the copies between two rows of bounds, to an absolute gap, perhaps without ``costs``."""
        solver = self._lagrangian if costs else self._costless
        # A point must fit more exactly than ``recourse`` asks, since a decision is made of such points.
        solver.configure(absolute_gap=accuracy, integrality=Tolerances.integrality / 100)
        solver.set_bounds(self.columns, box[0], box[1])
        solver.set_costs(self.columns, costs * self.program.cost[self.columns] + multipliers)
        return self._solve(solver, LEAST_GAP)

    def proximal(self, multipliers: Floats, centre: Floats, penalty: Floats) -> Reply:
        """The subproblem of progressive hedging."""
        program, columns = self.program, self.columns
        if self._proximal is None or not np.array_equal(penalty, self._proximal[0]):
            square = csr_array((penalty, (columns, columns)), shape=(len(program.cost),) * 2)
            hessian = square if program.hessian is None else square + program.hessian
            self._proximal = penalty, self._repriced(replace(program, hessian=hessian), rough=True)
        solver = self._proximal[1]
        solver.set_costs(columns, program.cost[columns] + multipliers - penalty * centre)
        return self._with_cut(solver, self._solve(solver))

    def recourse(self, decision: Floats, gap: float | None = None) -> Reply:
        """Q at a decision, with a cut if the bundle's own columns are continuous."""
        subproblem, only = self._recourse, np.zeros(1, dtype=np.int64)
        coupling = subproblem.coupling
        self._prepare(subproblem.solver, gap)
        lower, upper = coupling.sides(only, decision)
        outcome, solver, cut = subproblem.solve_node(0, lower[0], upper[0], decision, self.context.remaining())
        if outcome is Outcome.LIMIT:
            raise OutOfTime
        if cut is not None:
            return Reply(math.inf, math.inf, None, cut.constants[0], cut.slopes[0])
        cost, bound = solver.objective() + self.program.offset, solver.bound() + self.program.offset
        if outcome is not Outcome.OPTIMAL:
            return Reply(cost)
        self.response = solver.values()
        if subproblem.integer:
            return Reply(cost, bound)
        slope = coupling.slopes(only, solver.row_duals()[None, coupling.rows])[0]
        return Reply(cost, bound, None, bound - slope @ decision, slope)

    def last_solution(self, shared: Floats) -> Reply:
        """What the last ``recourse``, which was for these shared values, comes to in the whole program."""
        values = np.append(shared[self.path], self.response)
        return Reply(self.program.value(values), point=values[self.columns])

    def nearest(self, decision: Floats) -> Reply:
        """The solution nearest to a decision."""
        self._distance.set_row_bounds(len(self.program.row_lower) + np.arange(len(decision)), decision, decision)
        return self._solve(self._distance, 1e-3)


class Replies(NamedTuple):
    """Every bundle's ``Reply``, the same on all ranks. ``points`` and ``slopes`` run over the copies."""

    costs: Floats
    bounds: Floats
    intercepts: Floats
    points: Floats
    slopes: Floats


class Bundles:
    """``own`` has this rank's by number, and ``shared`` is the shared nodes' program. Every call is collective."""

    def __init__(self, share: Share, layout: Layout, context: Context) -> None:
        self.share, self.layout, self.context, self.shared = share, layout, context, layout.shared.program
        self.own: dict[int, Bundle] = {}
        self._bases: Bases = {}
        # At first the ranks take consecutive bundles, with about as many scenarios.
        sizes = np.bincount(layout.bundle_of)
        self._assign(((np.cumsum(sizes) - sizes / 2) * context.comm.size / sizes.sum()).astype(np.int64))

    def _assign(self, owner: Ints) -> None:
        comm = self.context.comm
        with comm.clock.phase("build"):
            self.share = self.share.redistribute(owner[self.layout.bundle_of], comm)
            self.own = {
                number: self.own.get(number) or Bundle.of(number, self.share, self.layout, self.context, self._bases)
                for number in np.flatnonzero(owner == comm.rank).tolist()
            }
        self._seconds = np.zeros(len(owner))

    def rebalance(self) -> bool:
        """Move bundles from slow ranks to fast ones, if that pays. Says whether any moved."""
        mine = np.array(list(self.own), dtype=np.int64)
        owner = rebalance(mine, self._seconds[mine], self.context.comm, least_seconds=0.25)
        self._seconds[:] = 0
        if owner is not None:
            self._assign(owner)
        return owner is not None

    def variant(self, shared: Program, program_of: Callable[[int, Bundle], Program]) -> "Bundles":
        """The same bundles with other programs. They stay on their ranks."""
        other = copy(self)
        other.own = {number: replace(b, program=program_of(number, b)) for number, b in self.own.items()}
        other.shared, other._seconds = shared, np.zeros(self.layout.count)
        return other

    def ask(self, question: Callable[[Bundle], Reply], only: Bools | None = None) -> Replies:
        """The cost of a bundle that is not asked is NaN. Raises ``OutOfTime`` on every rank if one must stop."""
        comm, count, copies = self.context.comm, self.layout.count, len(self.layout.original)
        buffer, ends = np.zeros(3 * count + 2 * copies + 1), np.cumsum([count] * 3 + [copies] * 2)
        costs, bounds, intercepts, points, slopes, stopped = np.split(buffer, ends)
        try:
            with comm.clock.phase("subproblems"):
                for number, bundle in self.own.items():
                    if self.context.expired():
                        raise OutOfTime
                    began = perf_counter()
                    reply = question(bundle) if only is None or only[number] else Reply(np.nan)
                    self._seconds[number] += perf_counter() - began
                    costs[number], bounds[number], intercepts[number] = reply.cost, reply.bound, reply.intercept
                    points[bundle.span] = 0.0 if reply.point is None else reply.point
                    slopes[bundle.span] = 0.0 if reply.slope is None else reply.slope
        except OutOfTime:
            stopped[:] = 1
        *replies, stopped = np.split(comm.sum(buffer), ends)
        if stopped[0]:
            raise OutOfTime
        return Replies(*replies)

    def moves(self, candidate: Floats, rejecting: Bools) -> Floats:
        """For each shared column, all being coupled, the largest of the moves that would each satisfy one bundle."""
        layout, replies = self.layout, self.ask(lambda b: b.nearest(candidate[b.path]), rejecting)
        moves = np.where(np.isfinite(replies.costs)[layout.holder], replies.points - candidate[layout.original], 0.0)
        largest, order = np.zeros(len(candidate)), np.argsort(np.abs(moves), kind="stable")
        largest[layout.original[order]] = moves[order]
        return largest

    def infeasible_scenario(self, number: int, shared: Floats) -> str:
        """In words, the first scenario of a bundle that is infeasible by itself at these shared values."""
        tree, found = self.share.tree, []
        if (bundle := self.own.get(number)) is not None:
            for scenario in np.flatnonzero(self.layout.bundle_of == number).tolist():
                program = assemble(self.share, tree.nodes_of(np.array([scenario]))).program.costless()
                program.lower[: len(bundle.path)] = program.upper[: len(bundle.path)] = shared[bundle.path]
                if solver_for(program, lambda: bundle.label).solve() is Outcome.INFEASIBLE:
                    found.append(f"scenario {tree.scenario_name(scenario)!r}")
                    break
            found.append(bundle.label)
        return "".join(self.context.comm.collect("".join(found[:1])))
