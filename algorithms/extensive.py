"""The extensive form: all nodes of the tree in one program, solved on rank 0.

minimise    sum over nodes n of  p_n cost_n(x_n)
subject to  row_lower_n <= A_n (x_root, ..., x_parent(n), x_n) <= row_upper_n
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from time import monotonic

import numpy as np

from ..engine.decomposition.method import ScenarioMethod
from ..engine.decomposition.search import INFEASIBLE, UNBOUNDED, Instance, ScenarioSearch
from ..engine.errors import InputError
from ..engine.model import Decisions, NodeValues, Problem, Status, Structure, assemble, scenario_problem_for
from ..engine.run.memory import memory_limit
from ..engine.run.method import STALLED, Context, Progress, Search, Solution
from ..engine.solvers import Endless, Outcome, solver_for

#: At a few hundred bytes an entry in the solver, this is tens of gigabytes.
MAX_ENTRIES = 100_000_000
#: The memory for an entry with room to spare, for the copies in Python and an interior-point method's factors.
ENTRY_BYTES = 1500
#: With more scenarios than this, the size is judged from one of them before all are built.
MANY_SCENARIOS = 100_000
#: A solver cannot be stopped while it sets a large program up, which takes this many times as long as building it.
SETUP = 5


@dataclass(frozen=True)
class Extensive(ScenarioMethod):
    """Solve the whole problem at once. Takes any scenario problem; best for small ones."""

    name = "extensive"

    def start(self, problem: Problem, context: Context) -> Search:
        problem = scenario_problem_for(problem, self.name)
        if problem.listable_count() > MANY_SCENARIOS:
            one = Structure.of(problem.sample(1).load(context.comm), context.comm)
            _refuse_if_large(problem, one.size(np.append(np.ones(one.stages - 1), problem.listable_count())))
        return super().start(problem, context)

    def search(self, instance: Instance) -> ScenarioSearch:
        _refuse_if_large(instance.problem, instance.size)
        return _ExtensiveSearch(instance)


def fits(entries: int) -> bool:
    """Whether this process has the memory for an extensive form of this size."""
    return entries <= min(MAX_ENTRIES, memory_limit() / ENTRY_BYTES)


def _refuse_if_large(problem: Problem, entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise InputError(
            f"The extensive form of {problem.name} has about {entries:,} coefficients; the limit is "
            f"{MAX_ENTRIES:,}. Use the method 'auto', which decomposes it, or solve a sample (--sample 1000)."
        )


class _ExtensiveSearch(ScenarioSearch):
    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self._share = instance.share.redistribute(np.zeros_like(instance.share.tree.leaves), self.comm)
        self._values: list[NodeValues] = []

    def steps(self) -> Iterator[Progress]:
        yield self.comm.announce(self._solve() if self.comm.rank == 0 else Progress())

    def _solve(self) -> Progress:
        context, tolerances, began = self.context, self.tolerances, monotonic()
        with self.comm.clock.phase("build"):
            assembly = assemble(self._share)
            settings = {"gap": tolerances.gap, "optimality": tolerances.master, "interrupt": context.expired}
            solver = solver_for(assembly.program, lambda: "the extensive form", adaptive=True, **settings)
        if context.remaining() < SETUP * (monotonic() - began - 0.1):
            return Progress(status=Status.LIMIT, note="Too little of the time limit was left to start the solver.")
        with self.comm.clock.phase("master"):
            try:
                outcome, note = solver.solve(context.remaining()), STALLED
            except Endless as error:
                outcome, note = Outcome.LIMIT, str(error)
            cost, integer = solver.objective(), any(self.instance.structure.integers)
            if integer and outcome is Outcome.OPTIMAL and not tolerances.met(cost, solver.bound()):
                # The gap is relative to something less than the cost that the solver sees.
                solver.configure(gap=0.9 * tolerances.allowed(cost) / max(1.0, abs(cost)))
                solver.suggest(solver.values())
                outcome = solver.solve(context.remaining())
        if outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            return INFEASIBLE if outcome is Outcome.INFEASIBLE else UNBOUNDED
        if math.isfinite(solver.objective()):
            self._values = assembly.by_node(solver.values())
        return Progress(solver.objective(), solver.bound(), Status.LIMIT, note)

    def solution(self) -> Solution:
        decisions = Decisions.collected(self._share.tree, self._values, self.comm)
        return Solution(decisions if decisions.groups else None)
