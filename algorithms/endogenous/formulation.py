"""Conditional nonanticipativity (Goel and Grossmann, 2006), for the reduced pairs of Gupta and Grossmann (2011).

For scenarios s and r that differ in parameter k alone, by one level, and each variable x of stage j:

    |x_s - x_r| <= (upper - lower) * (sum of the binaries of earlier stages that reveal k, in s)

Any two scenarios that cannot be told apart are joined by a chain of such pairs, so no other pair is needed. Where an
equality holds whatever is decided, the scenarios share one column instead. That is so for the first stage, along the
exogenous tree, for a parameter that nothing has yet been able to reveal, and for a binary that reveals a parameter
and that the model fixes once an earlier one has: when to look cannot depend on what will be seen.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from ...engine.arrays import Bools, Floats, Ints
from ...engine.errors import InputError
from ...engine.model.program import Program
from .probing import implied_bounds
from .programs import ScenarioPrograms

#: Pairs times variables. Each is two rows of the integer program.
MAX_CONDITIONS = 5_000_000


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
    depends = _dependence(model, forced)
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
    for variable, parameter in np.argwhere(depends):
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


def _dependence(model: ScenarioPrograms, forced: dict[int, Floats]) -> Bools:
    """Whether each staged variable (rows) can differ with each parameter (columns)."""
    depends = np.zeros((len(model.names), len(model.revealers)), dtype=bool)
    for variable, parameter in np.ndindex(depends.shape):
        depends[variable, parameter] = any(np.isnan(forced[q][variable]) for q in _earlier(model, parameter, variable))
    return depends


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
