"""Conditional nonanticipativity (Goel and Grossmann, 2006), for the reduced pairs of Gupta and Grossmann (2011).

For scenarios s and r that differ in parameter k alone, by one level, and each variable x of stage j:

    |x_s - x_r| <= (upper - lower) * (sum of the binaries of earlier stages that reveal k, in s)

Any two scenarios that cannot be told apart are joined by a chain of such pairs, so no other pair is needed. Where an
equality holds whatever is decided, the scenarios share one column instead. That is so for the first stage, along the
exogenous tree, for a parameter that nothing has yet been able to reveal, and for a binary that reveals a parameter
and that the model fixes once an earlier one has: when to look cannot depend on what will be seen.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from ...engine.errors import InputError
from ...engine.model import Bools, Floats, Ints, Program, Status, tiled
from ...engine.parallel.communicator import on_first_rank
from ...engine.run.method import Context, Progress, State
from ...engine.solvers import Outcome, Solver, solver_for
from .policy import NO_POLICY, PolicySearch
from .scenarios import ScenarioPrograms

#: Pairs times variables. Each is two rows of the integer program.
MAX_CONDITIONS = 5_000_000
#: A conclusion is drawn only if it holds by this margin.
MARGIN = 1e-6
ROUNDS = 50


@dataclass(frozen=True, eq=False)
class Formulation:
    """``program`` with the rows ``conditions @ x <= 0`` is the problem.

    ``shared`` gives the column of ``program`` for each column of the scenarios' programs.
    """

    program: Program
    conditions: csr_array
    shared: Ints

    @cached_property
    def continuous(self) -> Bools:
        """Which conditional rows tie continuous columns."""
        return np.asarray(abs(self.conditions) @ ~self.program.integer) > 0


def formulate(model: ScenarioPrograms) -> Formulation:
    space, joined = model.space, model.joined()
    forced = _forced(model, joined)
    depends = np.zeros((len(model.names), len(model.revealers)), dtype=bool)  # whether a variable can differ with each
    for variable, parameter in np.ndindex(depends.shape):
        depends[variable, parameter] = any(np.isnan(forced[q][variable]) for q in _earlier(model, parameter, variable))
    size = sum(len(space.neighbours(k)[0]) * int(count) for k, count in enumerate(depends.sum(axis=0)))
    if size > MAX_CONDITIONS:
        raise InputError(
            f"The problem needs about {size:,} conditional constraints; the limit is {MAX_CONDITIONS:,}. "
            "Use fewer levels or paths, or list in the stages only the variables that carry over to later ones."
        )
    shared = _shared_columns(model, depends)
    program = _merged(joined, shared)
    columns = shared[model.staged]
    parts = [csr_array((0, len(program.cost)))]
    for variable, parameter in np.argwhere(depends).tolist():
        earlier = _earlier(model, parameter, variable)
        # One that forces a later one to 1 adds nothing to the sum but weakness.
        needed = [q for q in earlier if not any(forced[q][r] == 1 and model.stage[r] > model.stage[q] for r in earlier)]
        first, second = space.neighbours(parameter)
        ties = np.column_stack([columns[first, variable], columns[second, variable], columns[first][:, needed]])
        parts += _rows(np.unique(ties, axis=0), program, model.names[variable])
    return Formulation(program, csr_array(vstack(parts)), shared)


def _earlier(model: ScenarioPrograms, parameter: int, variable: int) -> list[int]:
    """The binaries that can reveal a parameter in time for a variable."""
    return [int(q) for q in model.revealers[parameter] if model.stage[q] < model.stage[variable]]


def _forced(model: ScenarioPrograms, joined: Program) -> dict[int, Floats]:
    """For each revealing binary, the value that it forces on each staged variable in all scenarios, or else NaN."""
    revealers, forced = np.unique(np.concatenate(model.revealers)), {}
    for revealer, bounds in zip(revealers.tolist(), implied_bounds(joined, model.staged[:, revealers].T), strict=True):
        lower, upper = (bound[model.staged] for bound in bounds)
        forced[revealer] = np.where(lower.min(axis=0) == upper.max(axis=0), lower.min(axis=0), np.nan)
    return forced


def _shared_columns(model: ScenarioPrograms, depends: Bools) -> Ints:
    space, nodes, owner = model.space, model.nodes, np.arange(model.starts[-1])
    for variable, stage in enumerate(model.stage.tolist()):
        levels = np.ravel_multi_index(tuple((space.cells[:, 1:] * depends[variable]).T), space.shape[1:])
        _, first, kind = np.unique(nodes[stage] * space.count + levels, return_index=True, return_inverse=True)
        owner[model.staged[:, variable]] = model.staged[first[kind], variable]
    return np.unique(owner, return_inverse=True)[1].astype(np.int64)


def _merged(joined: Program, shared: Ints) -> Program:
    width = int(shared.max()) + 1
    merge = csr_array((np.ones(len(shared)), (np.arange(len(shared)), shared)), shape=(len(shared), width))
    lower, upper = np.full(width, -np.inf), np.full(width, np.inf)
    np.maximum.at(lower, shared, joined.lower)
    np.minimum.at(upper, shared, joined.upper)
    hessian = None if joined.hessian is None else csr_array(merge.T @ joined.hessian @ merge)
    rows = (csr_array(joined.matrix @ merge), joined.row_lower, joined.row_upper)
    return Program(
        np.asarray(joined.cost @ merge), lower, upper, *rows, joined.integer @ merge > 0, hessian, joined.offset
    )


def _rows(ties: Ints, program: Program, name: str) -> list[csr_array]:
    """Both directions of the condition, for rows of two columns to tie and then the binaries that release them."""
    parts, (count, length) = [], ties.shape
    for high, low in ((0, 1), (1, 0)):
        reach = np.maximum(program.upper[ties[:, high]] - program.lower[ties[:, low]], 0.0)
        if not np.isfinite(reach).all():
            raise InputError(
                f"The variable {name} has no finite bounds. It may differ between scenarios only once something is "
                "revealed, and that condition needs a lower and an upper bound: give it both, as tight as you can."
            )
        values = np.tile(-reach[:, None], length)
        values[:, high], values[:, low] = 1.0, -1.0
        places = (np.repeat(np.arange(count), length), ties.ravel())
        parts.append(csr_array((values.ravel(), places), shape=(count, len(program.cost))))
    return parts


def implied_bounds(program: Program, probes: Ints) -> Iterator[tuple[Floats, Floats]]:
    """For each row of ``probes``, bounds that hold in every feasible point in which those columns are 1.

    They are read off the rows, by propagating bounds on integer columns.
    """
    # Every finite side of a row becomes a row  a x <= side.
    sides = np.append(program.row_upper, -program.row_lower)
    entries, sides = tiled([[program.matrix], [-program.matrix]])[np.isfinite(sides)].tocoo(), sides[np.isfinite(sides)]
    entries.eliminate_zeros()
    rows, columns, values, integer = entries.row, entries.col, entries.data, program.integer[entries.col]
    for ones in probes:
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[ones] = 1.0
        for _ in range(ROUNDS):
            least = np.where(values > 0, lower[columns], upper[columns])
            slack = (sides - np.bincount(rows, values * least, minlength=len(sides)))[rows]
            usable = integer & np.isfinite(slack)
            limit = least[usable] + (np.maximum(slack[usable], 0) + MARGIN) / values[usable]
            rising, moved = values[usable] > 0, columns[usable]
            before = np.concatenate([lower, upper])
            np.minimum.at(upper, moved[rising], np.floor(limit[rising] + MARGIN))
            np.maximum.at(lower, moved[~rising], np.ceil(limit[~rising] - MARGIN))
            if np.array_equal(before, np.concatenate([lower, upper])):
                break
        yield lower, upper


class ConditionalSearch(PolicySearch):
    """With all the conditional rows at once, or with those found to be needed. Rank 0 does the solving.

    The lazy method separates rows at the linear relaxation, solves the integer program, adds the rows that its
    solution breaks, and repeats. Each of these programs is a relaxation, so its bound is proven. Where some staged
    variables are continuous, only their rows wait.
    """

    def __init__(self, model: ScenarioPrograms, form: Formulation, context: Context, lazy: bool) -> None:
        super().__init__(model, context)
        self._form, self.name = form, "lazy" if lazy else "extensive"
        self._used: Bools = np.full(form.conditions.shape[0], not lazy)
        if form.continuous.any():  # with the integers' rows in place, every integer solution leads to a policy
            self._used |= ~form.continuous
        self._best, self._objective, self._bound = np.zeros(0), math.inf, -math.inf

    def steps(self) -> Iterator[Progress]:
        if len(self._best):
            yield Progress(self._objective, self._bound, note="resumed")
        while True:
            done = on_first_rank(self._context.comm, lambda: (self._round(), self._used, self._best))
            progress, self._used, self._best = done
            self._objective, self._bound = progress.objective, progress.bound
            yield progress

    def _round(self) -> Progress:
        if not self._used.all():
            self._separate()
        solver = self._solver(self._program(self._used))
        if len(self._best):
            solver.suggest(self._best)
        outcome = solver.solve(self._context.remaining())
        if outcome is Outcome.INFEASIBLE:
            return NO_POLICY
        if outcome is Outcome.UNBOUNDED and self._used.all():
            return Progress(status=Status.UNBOUNDED, note="The objective can be improved without limit.")
        used = int(self._used.sum())
        if outcome is Outcome.UNBOUNDED:
            self._used[:] = True
        self._bound = max(self._bound, solver.bound())
        if math.isfinite(solver.objective()):
            self._consider(solver.values())
        if outcome is Outcome.OPTIMAL and used == self._used.sum():
            note = "The solver's tolerances allow no better proof. Tighter bounds on the staged variables may help."
            return Progress(self._objective, self._bound, Status.LIMIT, note)
        return Progress(self._objective, self._bound, note=f"{used:,} conditional rows")

    def _separate(self) -> None:
        """Take up the rows that the linear relaxation needs, which are cheap to find."""
        solver = self._solver(self._program(self._used).relaxed())
        while solver.solve(self._context.remaining()) is Outcome.OPTIMAL:
            self._bound = max(self._bound, solver.bound())
            if not len(broken := self._add_broken(solver.values())):
                return
            solver.add_rows(self._form.conditions[broken], np.full(len(broken), -np.inf), np.zeros(len(broken)))

    def _add_broken(self, values: Floats) -> Ints:
        broken = np.flatnonzero(~self._used & (self._form.conditions @ values > self._tolerances.feasibility))
        self._used[broken] = True
        return broken

    def _consider(self, values: Floats) -> None:
        """Keep the integers, and solve for the rest under all the rows. If some were broken, add those that bind too.

        This is needed even if none was, since a large bound times a nearly whole binary lets columns stray.
        """
        broken, program = self._add_broken(values), self._program(np.ones(len(self._used), dtype=bool))
        solver = solver_for(program.fixed(program.integer, values).relaxed())
        if solver.solve() is not Outcome.OPTIMAL:
            return
        if len(broken):
            self._used |= np.abs(solver.row_duals()[-len(self._used) :]) > 1e-9
        if solver.objective() < self._objective:
            self._best, self._objective = np.where(program.integer, values, solver.values()), solver.objective()

    def _program(self, used: Bools) -> Program:
        return self._form.program.with_rows(self._form.conditions[np.flatnonzero(used)], -np.inf, 0.0)

    def _solver(self, program: Program) -> Solver:
        return solver_for(
            program, lambda: "the decision-dependent program", gap=self.gap * 0.99, interrupt=self._context.expired
        )

    def incumbent(self) -> list[Floats]:
        self._details["conditional_rows"] = {"all": len(self._used), "used": int(self._used.sum())}
        return np.split(self._best[self._form.shared], self._model.starts[1:-1]) if len(self._best) else []

    def save(self) -> State:
        return {"used": self._used, "best": self._best, "bounds": np.array([self._objective, self._bound])}

    def restore(self, state: State) -> None:
        self._used, self._best = self._used | state["used"], state["best"]
        self._objective, self._bound = state["bounds"].tolist()
