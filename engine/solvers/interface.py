"""What every solver offers: a program that is kept, changed in place and solved again, under common settings."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from time import monotonic
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from ..model import Floats, Ints, Program

#: A bound of this size is infinite to every solver.
INFINITE = 1e20

#: Opaque: it means something only to a solver of the same back end and shape.
Basis: TypeAlias = Any
#: Says, for an error message, what is being solved.
Label: TypeAlias = Callable[[], str]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A back end ignores what it has no counterpart for. The tolerances are absolute, as the solvers' own are."""

    feasibility: float = 1e-7
    optimality: float = 1e-7
    integrality: float = 1e-6
    #: An integer solve stops at ``gap``, relative to ``max(1, abs(objective))``, or at ``absolute_gap``.
    gap: float = 1e-7
    absolute_gap: float = 0.0
    algorithm: Literal["auto", "dual", "primal", "interior"] = "auto"
    #: For a large LP that is solved once: "auto" changes to an interior-point method if the pivots prove slow.
    adaptive: bool = False
    presolve: bool = True
    #: The solver's own equilibration, and its perturbation of the costs against cycling.
    scaling: bool = True
    perturb: bool = True
    #: For an LP that is solved again and again from restored bases, for which steepest-edge weights do not pay.
    warm: bool = False
    #: For small integer programs solved by the hundred, where heuristics and restarts cost more than they save.
    light: bool = False
    #: Whether a light solve keeps the quick heuristics that repair a rounding, which pay where rows are tight.
    repairs: bool = True
    #: An integer solve ends with what it has after this many nodes.
    nodes: int | None = None
    #: The values of a quadratic program need be right only to about 1e-5. Its bound and duals stay valid.
    rough: bool = False
    #: False if the caller checks the duals of LPs itself, many at a time.
    check_duals: bool = True
    #: What the costs are multiplied by inside; by default ``cost_scale`` of the first program's.
    scale: float | None = None
    #: Asked during a solve, which ends if it says so. That lets Python handle signals, and slows small solves.
    interrupt: Callable[[], bool] | None = None


#: What to change, from a cold start, when a solve ends without an answer that can be trusted.
RETRIES: tuple[Mapping[str, Any], ...] = (
    {"presolve": False, "optimality": 1e-9},
    {"presolve": True},
    {"presolve": False, "algorithm": "primal", "optimality": 1e-10},
    {"presolve": False, "scaling": False},
    {"presolve": True, "algorithm": "interior"},
    {"presolve": True, "feasibility": 1e-6, "optimality": 1e-7},
)


def cost_scale(cost: Floats) -> float:
    """The power of two that lifts small costs clear of the solver's tolerance, keeping large ones below 1e6 or so.

    Probability times cost can be so small that, unscaled, a basis that is not optimal passes for one.
    """
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    small, largest = np.partition(sizes, len(sizes) // 10)[len(sizes) // 10], sizes.max()
    return float(2.0 ** np.round(np.log2(max(min(1 / small, 1e6 / largest), min(1.0, 1e9 / largest)))))


class Outcome(Enum):
    """How a solve ended. A solve that fails is retried in other ways, and at last raises ``SolverError``."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    #: Feasible, with no least cost.
    UNBOUNDED = auto()
    #: Out of time, or interrupted. A mixed-integer solve may still have an incumbent and a bound.
    LIMIT = auto()


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What a solver can do beyond solving. Where it cannot, the calls for it do nothing or return None."""

    #: ``basis``, ``set_basis`` and ``basic_variables``.
    bases: bool = False
    #: ``dual_ray``.
    rays: bool = False


class Solver(ABC):
    """Duals are derivatives of the optimal cost with respect to the active bound: positive at a lower bound.

    This class keeps its own copy of the program, against which answers are checked, and notes which parts change.
    """

    can: ClassVar[Capabilities] = Capabilities()

    def __init__(self, program: Program, settings: Settings | None = None, label: Label | None = None) -> None:
        self.settings = settings or Settings()
        self.label: Label = label or (lambda: "a subproblem")
        #: Counts the changes to the program's shape.
        self.revision = 0
        self._hold(_copy(program))
        self._unsolved(Outcome.LIMIT)

    def _hold(self, program: Program) -> None:
        self._program, self.revision = program, self.revision + 1
        self._cells: Ints | None = None
        #: Which parts have been set since a subclass last cleared this.
        self._changed = {"structure"}

    def configure(self, **changes: Any) -> None:
        """Change some of the settings."""
        self.settings = replace(self.settings, **changes)

    def program(self) -> Program:
        """A copy of the program as it now stands."""
        return _copy(self._program)

    @abstractmethod
    def solve(self, time_limit: float = math.inf) -> Outcome:
        """Solve from wherever the last solve ended, in at most this many further seconds."""

    def _unsolved(self, outcome: Outcome) -> Outcome:
        """End a solve without a solution."""
        self._objective = -math.inf if outcome is Outcome.UNBOUNDED else math.inf
        self._bound = math.inf if outcome is Outcome.INFEASIBLE else -math.inf
        self._x, self._y = np.zeros(len(self._program.cost)), np.zeros(len(self._program.row_lower))
        return outcome

    def objective(self) -> float:
        """The cost of ``values``; infinite if there are none."""
        return self._objective

    def bound(self) -> float:
        """A lower bound on the optimum: what the duals prove, or for integers the solver's search."""
        return min(self._bound, self._objective)

    def values(self) -> Floats:
        return self._x.copy()

    def row_duals(self) -> Floats:
        return self._y.copy()

    def reduced_costs(self) -> Floats:
        program = self._program
        curve = 0.0 if program.hessian is None else program.hessian @ self.values()
        reduced: Floats = program.cost + curve - self.row_duals() @ program.matrix
        return reduced

    def pivots(self) -> int:
        """The simplex iterations of the last solve, or 0 if the back end does not count them."""
        return 0

    def dual_ray(self) -> Floats | None:
        """Row multipliers that prove infeasibility, signed like the duals, if the last solve left some."""
        return None

    def basis(self) -> Basis | None:
        return None

    def set_basis(self, basis: Basis) -> None:  # noqa: B027
        """Start the next solve from a basis that ``basis`` gave."""

    def reset(self) -> None:  # noqa: B027
        """Forget the basis and the solution, for a cold start."""

    def basic_variables(self) -> Ints | None:
        """The basic columns, and each basic row ``i`` as ``-1 - i``."""
        return None

    def suggest(self, values: Floats) -> None:  # noqa: B027
        """Offer the next integer solve a solution to start from, or the first columns of one."""

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._program.cost[columns] = costs
        self._changed.add("costs")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._program.lower[columns], self._program.upper[columns] = lower, upper
        self._changed.add("bounds")

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._program.row_lower[rows], self._program.row_upper[rows] = lower, upper
        self._changed.add("bounds")

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        matrix = self._program.matrix
        height, width = matrix.shape
        if self._cells is None:
            matrix.sum_duplicates()
            self._cells = np.append(np.repeat(np.arange(height) * width, np.diff(matrix.indptr)) + matrix.indices, -1)
        wanted = rows.astype(np.int64) * width + columns
        found = np.searchsorted(self._cells[:-1], wanted)
        if (self._cells[found] == wanted).all():
            matrix.data[found] = values
            self._changed.add("coefficients")
            return
        old, kept = matrix.tocoo(), ~np.isin(self._cells[:-1], wanted)
        places = np.append(old.row[kept], rows), np.append(old.col[kept], columns)
        self._hold(replace(self._program, matrix=csr_array((np.append(old.data[kept], values), places), old.shape)))

    def set_hessian(self, hessian: csr_array) -> None:
        """Replace the quadratic cost of a program that has one."""
        old, self._program = self._program.hessian, replace(self._program, hessian=hessian.copy())
        self._changed.add("hessian")
        if old is None or not all(map(np.array_equal, (old.indptr, old.indices), (hessian.indptr, hessian.indices))):
            self._changed.add("structure")

    def add_rows(self, matrix: csr_array, lower: Floats, upper: Floats) -> None:
        old, rows = self._program, self._program.matrix
        # SciPy's own stacking takes longer than the solve that follows.
        entries = np.concatenate((rows.data, matrix.data)), np.concatenate((rows.indices, matrix.indices))
        starts = np.concatenate((rows.indptr[:-1], matrix.indptr + rows.nnz))
        stacked = csr_array((*entries, starts), shape=(len(starts) - 1, len(old.cost)))
        lower, upper = np.concatenate((old.row_lower, lower)), np.concatenate((old.row_upper, upper))
        self._hold(replace(old, matrix=stacked, row_lower=lower, row_upper=upper))

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, matrix: csr_array) -> None:
        """Append continuous columns."""
        self._hold(self._program.with_columns(cost, lower, upper, matrix=matrix))

    def delete_rows(self, rows: Ints) -> None:
        """Remove these rows, given in increasing order; later rows move up."""
        old = self._program
        kept = np.delete(np.arange(len(old.row_lower)), rows)
        self._hold(replace(old, matrix=old.matrix[kept], row_lower=old.row_lower[kept], row_upper=old.row_upper[kept]))


def seconds_until(deadline: float) -> float:
    return max(deadline - monotonic(), 0.0)


def all_bounds(program: Program) -> list[Floats]:
    """Copies of the columns' and the rows' bounds. The libraries disagree on where infinity begins."""
    bounds = (program.lower, program.upper, program.row_lower, program.row_upper)
    return [np.where(np.abs(each) >= INFINITE, np.copysign(np.inf, each), each) for each in bounds]


def _copy(program: Program) -> Program:
    """The Hessian is shared, since it is never changed in place."""
    matrix = program.matrix.astype(np.float64)
    matrix.sum_duplicates()
    cost, (lower, upper, row_lower, row_upper) = program.cost.astype(np.float64), all_bounds(program)
    return Program(cost, lower, upper, matrix, row_lower, row_upper, program.integer, program.hessian, program.offset)
