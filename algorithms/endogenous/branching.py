"""Branch and bound over the policy tree: a best-first search of an AND/OR tree (Nilsson's AO*).

A node is a set of scenarios that cannot be told apart, with values for the first few staged binaries. Its two options
set the next binary. Where that ends a stage, what has been revealed splits the scenarios into independent parts:

    cost(node) = min over options of  sum over the option's parts of  cost(part)

An integer program cannot see this independence, and multiplies the parts' searches where this adds them. A node that
has not been expanded is bounded by its scenarios' linear relaxations, each solved alone, and until they are solved by
its parent's with their reduced costs. Rank 0 does the search.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ...engine.arrays import Floats, Ints
from ...engine.decomposition.method import REMEDY
from ...engine.errors import SolverError
from ...engine.parallel.communicator import on_first_rank
from ...engine.run.method import Context, Progress, State
from ...engine.solvers import Outcome, Solver, solver_for
from .policy import NO_POLICY, PolicySearch
from .scenarios import ScenarioPrograms, is_binary

#: The search recurses once for each staged variable.
MAX_VARIABLES = 300
#: How many scenarios keep a warm solver, at about 300 kB each.
WARM_SOLVERS = 2500
#: An iteration ends with the first pass that brings its solves to this many.
SOLVES = 4000


def obstacle(model: ScenarioPrograms) -> str:
    """Why this search cannot take a problem, if it cannot."""
    if len(model.names) > MAX_VARIABLES:
        return f"its stages have more than {MAX_VARIABLES} variables"
    for program, places in zip(model.programs, model.places, strict=True):
        if not (binary := is_binary(program, places)).all():
            return f"the variable {model.names[binary.argmin()]} of its stages is not binary"
        if program.open_ended() and solver_for(program.relaxed()).solve() is Outcome.UNBOUNDED:
            return "the relaxation of one of its scenarios is unbounded"
    return ""


@dataclass(eq=False, slots=True)
class _Node:
    """Until it is expanded it holds each scenario's weighted bound, and the later binaries' values at that bound.

    ``values`` opens with a column of marks: NaN for a scenario that has only a bound that it inherited. Each value is
    paired with its weighted reduced cost.
    """

    scenarios: Ints
    prefix: tuple[int, ...]
    costs: Floats
    values: Floats
    lower: float
    upper: float = math.inf
    fresh: bool = False
    options: list[list["_Node"]] = field(default_factory=list)


def _lower(parts: list[_Node]) -> float:
    return sum(part.lower for part in parts)


def _upper(parts: list[_Node]) -> float:
    return sum(part.upper for part in parts)


class BranchingSearch(PolicySearch):
    name = "branching"

    def __init__(self, model: ScenarioPrograms, context: Context) -> None:
        super().__init__(model, context)
        pairs = list(zip(model.programs, model.places, strict=True))
        self._lower = np.array([program.lower[places] for program, places in pairs])
        self._upper = np.array([program.upper[places] for program, places in pairs])
        #: For each scenario, whether any variable outside the stages is integer.
        self._has_integers = np.array([np.delete(program.integer, places).any() for program, places in pairs])
        self._warm = lru_cache(WARM_SOLVERS)(self._solver)
        self._policy = lru_cache(1)(self._solve_policy)
        #: A binary this near a value has it: so near that no big M makes anything of the rest.
        self._near = 1e-6 / max(np.abs(program.matrix.data).max(initial=1e3) for program in model.programs)
        self._solves = 0
        count = model.space.count
        unsolved = np.full((count, 1 + len(model.names), 2), np.nan)
        self._root = self._parts(np.arange(count), (), np.full(count, -np.inf), unsolved)

    def steps(self) -> Iterator[Progress]:
        while True:
            yield on_first_rank(self._context.comm, self._iterate, "subproblems")

    def _iterate(self) -> Progress:
        until, root = self._solves + SOLVES, self._root
        while self._solves < until and not self._context.expired():
            if _lower(root) >= _upper(root) or self._tolerances.met(_upper(root), _lower(root)):
                break
            self._descend(root, math.inf)
        if _lower(root) == math.inf:
            return NO_POLICY
        return Progress(_upper(root), _lower(root), note=f"{self._solves:,} solves")

    def _descend(self, parts: list[_Node], cutoff: float) -> None:
        """One pass down the most promising policy, as far as these parts together can stay below ``cutoff``."""
        for part in parts:
            if _lower(parts) >= cutoff or self._context.expired():
                return
            if not part.fresh:
                self._refresh(part)
            if part.lower >= part.upper:
                continue
            if not part.options:
                self._expand(part)
            self._choose(part)
            others = sum(other.lower for other in parts if other is not part)
            limit = min(part.upper, cutoff - others) if math.isfinite(others) else part.upper
            # The order of the sums may differ by rounding; a pass must still reach a node that is open.
            self._descend(min(part.options, key=_lower), limit + 1e-12 * abs(limit))
            part.upper = min(map(_upper, part.options))
            part.lower = min(map(_lower, part.options))

    def _choose(self, node: _Node) -> None:
        """Solve relaxations until the option with the least bound has no more to solve."""
        while stale := [part for part in min(node.options, key=_lower) if not part.fresh and part.lower < math.inf]:
            self._refresh(stale[0])
            if min(map(_lower, node.options)) >= node.upper:
                return

    def _refresh(self, node: _Node) -> None:
        depth, rows = len(node.prefix), np.flatnonzero(np.isnan(node.values[:, 0, 0]))
        complete, scenarios = depth == len(self._model.names), node.scenarios[rows]
        for row, scenario, solver in zip(rows, scenarios, self._solved(scenarios, node.prefix), strict=True):
            if solver is None:
                node.costs[row] = math.inf
                break
            weight, later = self._space.probabilities[scenario], self._model.places[scenario, depth:]
            node.costs[row], node.values[row, 0] = weight * (solver.objective() if complete else solver.bound()), 0.0
            if not complete:
                node.values[row, 1:].T[:] = solver.values()[later], weight * solver.reduced_costs()[later]
        node.fresh, node.lower = True, math.inf if math.inf in node.costs else float(node.costs.sum())
        if complete:
            node.upper = node.lower

    def _solved(self, scenarios: Ints, prefix: tuple[int, ...]) -> Iterator[Solver | None]:
        """Each scenario's relaxation with these values, or its own program once all are given; None if infeasible."""
        lower, upper, depth = self._lower[scenarios], self._upper[scenarios], len(prefix)
        allowed = np.asarray(((lower[:, :depth] <= prefix) & (upper[:, :depth] >= prefix)).all(axis=1))
        lower[:, :depth] = upper[:, :depth] = prefix
        for row, scenario in enumerate(scenarios.tolist()):
            solver = self._warm(scenario, depth == lower.shape[1] and bool(self._has_integers[scenario]))
            solver.set_bounds(self._model.places[scenario], lower[row], upper[row])
            self._solves += 1
            yield solver if allowed[row] and solver.solve() is Outcome.OPTIMAL else None

    def _solver(self, scenario: int, exact: bool) -> Solver:
        program = self._model.programs[scenario]
        label = f"scenario {self._space.name(scenario)!r}"
        return solver_for(program if exact else program.relaxed(), lambda: label, gap=1e-9, presolve=exact)

    def _expand(self, node: _Node) -> None:
        last = len(node.prefix) + 1 == len(self._model.names)
        for value in (0, 1):
            values = node.values[:, 1:].copy()
            change = value - values[:, 0, 0]
            costs = node.costs + np.maximum(change * values[:, 0, 1], 0.0)
            values[:, 0, 0] = np.where(np.abs(change) < self._near, 0.0, np.nan)
            if last and self._has_integers[node.scenarios].any():
                values[:, 0] = np.nan
            node.options.append(self._parts(node.scenarios, (*node.prefix, value), costs, values))
        node.costs = node.values = np.zeros(0)

    def _parts(self, scenarios: Ints, prefix: tuple[int, ...], costs: Floats, values: Floats) -> list[_Node]:
        """The nodes of these scenarios for the next binary: several, if a new stage can tell some of them apart."""
        model, space, depth = self._model, self._space, len(prefix)
        groups, before = [np.arange(len(scenarios))], model.stage[depth - 1] if depth else 0
        if len(scenarios) > 1 and depth < len(model.names) and model.stage[depth] > before:
            key = model.nodes[model.stage[depth]][scenarios]
            for parameter, revealers in enumerate(model.revealers):
                if any(prefix[revealer] for revealer in revealers if revealer < depth):
                    key = key * space.shape[parameter + 1] + space.cells[scenarios, parameter + 1]
            groups = [np.flatnonzero(key == each) for each in np.unique(key)]
        return [_Node(scenarios[rows], prefix, costs[rows], values[rows], float(costs[rows].sum())) for rows in groups]

    def incumbent(self) -> list[Floats]:
        return on_first_rank(self._context.comm, lambda: self._policy(_upper(self._root)), "subproblems")

    def _solve_policy(self, cost: float) -> list[Floats]:
        """The values of the best policy, whose ``cost`` is the key under which they are kept."""
        values, waiting = {}, list(self._root) if cost < math.inf else []
        while waiting:
            node = waiting.pop()
            waiting += min(node.options, key=_upper, default=[])
            leaves = node.scenarios[: 0 if node.options else None]
            for scenario, solver in zip(leaves, self._solved(leaves, node.prefix), strict=True):
                if solver is None:
                    raise SolverError(f"The solves of scenario {self._space.name(scenario)!r} disagree. {REMEDY}")
                values[scenario] = solver.values()
                values[scenario][self._model.places[scenario]] = node.prefix
        return [values[scenario] for scenario in sorted(values)]

    def _walk(self) -> Iterator[_Node]:
        """Every node, parents first. A node's options are read only after it has been yielded."""
        waiting = list(self._root)
        while waiting:
            yield (node := waiting.pop())
            waiting += [part for option in node.options for part in option]

    def save(self) -> State:
        return {"nodes": np.array([(node.lower, node.upper, bool(node.options)) for node in self._walk()])}

    def restore(self, state: State) -> None:
        if self._context.comm.rank > 0:
            return
        for node, (lower, upper, expanded) in zip(self._walk(), state["nodes"].tolist(), strict=True):
            node.lower, node.upper, node.fresh = lower, upper, bool(expanded) or lower >= upper
            if expanded:
                self._expand(node)
