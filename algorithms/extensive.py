"""The extensive form: all nodes of the tree in one program, solved on rank 0.

minimise    sum over nodes n of  p_n cost_n(x_n)
subject to  row_lower_n <= A_n (x_root, ..., x_parent(n), x_n) <= row_upper_n
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..engine.errors import InputError
from ..engine.model.assembly import assemble
from ..engine.model.decisions import Decisions, NodeValues
from ..engine.model.problem import Problem
from ..engine.model.program import Program
from ..engine.model.result import Status
from ..engine.model.share import Share
from ..engine.run.method import Context, Method, Progress, Search, Solution
from ..engine.solvers import Outcome, Solver, solver_for
from .structure import Structure, scenario_share
from .units import with_sound_rows

#: At a few hundred bytes an entry in the solver, this is tens of gigabytes.
MAX_ENTRIES = 100_000_000


@dataclass(frozen=True)
class Extensive(Method):
    """Solve the whole problem at once. Takes any scenario problem; best for small ones."""

    name: ClassVar[str] = "extensive"

    def start(self, problem: Problem, context: Context) -> Search:
        share = scenario_share(problem, context, self.name)
        structure = Structure.of(share, context.comm)
        entries = int(np.bincount(share.tree.stage) @ np.add(structure.entries, structure.columns))
        if entries > MAX_ENTRIES:
            raise InputError(
                f"The extensive form of {problem.name} has about {entries:,} coefficients; the limit is "
                f"{MAX_ENTRIES:,}. Use the method 'auto', which decomposes it, or solve a sample."
            )
        return _ExtensiveSearch(with_sound_rows(share), structure.gap(context), context)


class _ExtensiveSearch(Search):
    def __init__(self, share: Share, gap: float, context: Context) -> None:
        self.gap, self.maximize, self.scenarios = gap, share.maximize, share.tree.scenario_count
        self._share = share.redistribute(np.zeros(self.scenarios, dtype=np.int64), context.comm)
        self._context = context
        self._values: list[NodeValues] = []

    def steps(self) -> Iterator[Progress]:
        comm = self._context.comm
        yield comm.announce(self._solve() if comm.rank == 0 else Progress())

    def _solve(self) -> Progress:
        clock = self._context.comm.clock
        with clock.phase("build"):
            assembly = assemble(self._share)
            solver = solver_for(
                assembly.program,
                lambda: "the extensive form",
                gap=self.gap * 0.99,
                optimality=1e-9,
                interrupt=self._context.expired,
            )
        with clock.phase("master"):
            outcome = solver.solve(self._context.remaining())
            if outcome is Outcome.INFEASIBLE and _allow_for_rounding(solver, assembly.program):
                outcome = solver.solve(self._context.remaining())
        if outcome is Outcome.INFEASIBLE:
            return Progress(status=Status.INFEASIBLE, note="No decision is feasible in every scenario.")
        if outcome is Outcome.UNBOUNDED:
            return Progress(status=Status.UNBOUNDED, note="The objective can be improved without limit.")
        if math.isfinite(solver.objective()):
            values = solver.values()
            self._values = assembly.by_node(np.where(assembly.program.integer, values.round(), values))
        return Progress(solver.objective(), solver.bound())

    def solution(self) -> Solution:
        decisions = Decisions.collected(self._share.tree, self._values, self._context.comm)
        return Solution(decisions if decisions.groups else None)


def _allow_for_rounding(solver: Solver, program: Program) -> bool:
    """Loosen the rows whose sides are so large that their last digits exceed the solver's tolerance, if any are."""
    sides = np.array([program.row_lower, program.row_upper])
    room = 1e-13 * np.abs(np.where(np.isfinite(sides), sides, 0.0))
    rows = np.flatnonzero(room.max(axis=0) > 1e-7)
    if len(rows):
        solver.set_row_bounds(rows, (sides[0] - room[0])[rows], (sides[1] + room[1])[rows])
    return len(rows) > 0
