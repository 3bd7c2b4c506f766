"""The subproblems of one block of nodes: fix a state, solve, and return the cost and, apart from it, a proven cut."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ..model import Block, Floats, Ints
from ..solvers import WARM, Basis, Outcome, Solver, cost_scale, presolved
from ..solvers.duality import DUALITY_GAP, DualCheck
from . import bunching
from .coupling import Coupling
from .cuts import Cuts
from .duals import DualPool
from .elastic import Elastic
from .timing import Timing
from .tolerances import Tolerances

#: Memory for the nodes' own bases.
BASIS_BYTES = 250_000_000
#: Memory for the leaves' values in a pass, which spare the final check a pass of its own.
VALUE_BYTES = 250_000_000
#: A call gives up after this many infeasible nodes: their cuts are enough to move on.
ENOUGH_INFEASIBLE = 20
#: Duals are checked, and join the pool, this many at a time.
BATCH = 256


class Solved(NamedTuple):
    """For each node its cost, the bound that its duals prove, and the duals of ``Coupling.rows``.

    The cost is infinite if the node is infeasible, minus infinity if it is unbounded, and NaN if the call gave up
    before it. ``infeasible`` has up to ``most_cuts`` for each infeasible node, in order, unless there are integers.
    """

    values: Floats
    bounds: Floats
    duals: Floats
    infeasible: Cuts
    #: The nodes' own columns, if they were asked for.
    decisions: Floats | None = None


class Answer(NamedTuple):
    """How one node's solve ended, the solver that holds its solution, and a feasibility cut if it is infeasible."""

    outcome: Outcome
    solver: Solver
    cut: Cuts | None = None


class Subproblem:
    """One solver that is changed into any node of a block. Positions and ``x`` are as in ``Coupling``.

    The caller may change the bounds of the columns ``kept``, and add rows over them.
    """

    def __init__(
        self, block: Block, state: Ints, describe: Callable[[int], str], *, kept: Ints | None = None, **settings: Any
    ) -> None:
        self.coupling, self._position = Coupling(block, state), 0
        program, perturbs = self.coupling.program, "perturb" not in settings
        self.integer = bool(program.integer.any())
        scale = cost_scale(np.append(program.cost, block.varying(block.template.layout.cost)[1][:100]))
        settings = {"scale": scale, **({} if self.integer else WARM), **settings}
        columns, rows = self.coupling.varying
        columns = columns if kept is None else np.append(columns, kept)
        self.solver = presolved(program, lambda: describe(int(block.nodes[self._position])), columns, rows, **settings)
        self._timing = Timing(self.solver, program.matrix.nnz * (program.hessian is None), perturbs)
        #: Rows that are never loosened, since all that they do is to copy a value.
        self.rigid = self.coupling.rows[:0]
        #: The most feasibility cuts from one node. A caller that adds rows leaves this at 1.
        self.most_cuts = 1
        self._elastic: Elastic | None = None

    def solve_node(
        self,
        position: int,
        lower: Floats,
        upper: Floats,
        x: Floats,
        seconds: float = math.inf,
        start: Floats | None = None,
        first: bool = False,
        expired: Callable[[], bool] = lambda: False,
    ) -> Answer:
        """Solve a node whose moving rows have these sides. Its cost lacks ``Coupling.offsets``.

        ``start`` is a known solution of an integer program. ``first`` says that the node has no basis of its own.
        A solve that is overdue ends with ``LIMIT`` if the run has ``expired``.
        """
        solver, self._position = self.solver, position
        self.coupling.load(solver, position)
        solver.set_row_bounds(self.coupling.rows, lower, upper)
        if start is not None:
            solver.suggest(start)
        if self.integer:
            if (outcome := solver.solve(seconds)) is Outcome.INFEASIBLE:
                # The stage before met its rows within a solver's tolerance, which this solve need not repeat.
                solver.set_row_bounds(self.coupling.rows, lower - Tolerances.negligible, upper + Tolerances.negligible)
                outcome = solver.solve(seconds)
            return Answer(outcome, solver)
        outcome = self._timing.solve(seconds, first)
        if outcome is not Outcome.INFEASIBLE and (not self._timing.overdue or expired()):
            return Answer(outcome, solver)
        if self._elastic is None or self._elastic.revision != solver.revision:
            self._elastic = Elastic(solver, self.coupling, self.rigid)
        if (cut := self._elastic.cut(position, lower, upper, x, self.most_cuts)) is not None:
            return Answer(Outcome.INFEASIBLE, solver, cut)
        outcome = self._timing.interior(seconds) if self._timing.overdue else outcome
        return Answer(*self._elastic.loosened()) if outcome is Outcome.INFEASIBLE else Answer(outcome, solver)


class Subproblems(Subproblem):
    """Many nodes at a time, each from its own last basis. With fixed recourse they share bases and duals too."""

    def __init__(self, block: Block, state: Ints, describe: Callable[[int], str]) -> None:
        super().__init__(block, state, describe)
        coupling, template = self.coupling, block.template
        self.bases: dict[int, Basis] = {}
        self.room = max(BASIS_BYTES // (template.width + template.height + 300), 1)
        self.pool = self._bunching = None
        if coupling.fixed_recourse and len(coupling.rows) and template.width and not self.integer:
            self.pool, self.check = DualPool(len(coupling.rows)), DualCheck(coupling.program)
            self.solver.configure(check_duals=False)
            if template.height <= bunching.MAX_ROWS and self.solver.can.bases:
                self._bunching = bunching.Bunching(coupling.program, coupling.rows)
        #: Seconds spent in the solver on each node, and the number of solves in all.
        self.seconds, self.solves = np.zeros(len(block.nodes)), 0

    def can_keep(self, nodes: int) -> bool:
        """Whether there is room for the values of so many nodes."""
        return 8 * nodes * self.coupling.block.template.width <= VALUE_BYTES

    @property
    def wants_probe(self) -> bool:
        """Whether a few nodes' duals tell of the rest, and those would take a solve each."""
        return self.pool is not None and not (self._bunching and self._bunching.thriving)

    def solve(
        self, positions: Ints, x: Floats, expired: Callable[[], bool] = lambda: False, *, decisions: bool = False
    ) -> Solved:
        """Solve these nodes, a few thousand at a time at most. Gives up when ``expired``."""
        work = _Work(self, positions, x, decisions)
        left = np.arange(len(positions))
        if self._bunching is not None:
            left = self._bunching.settle(work.lower, work.upper, work.values, work.duals, work.own, work.for_bunch)
        if 2 * len(left) > len(positions):  # bunching reads the sides by row, and a solver by node
            work.lower, work.upper = np.ascontiguousarray(work.lower), np.ascontiguousarray(work.upper)
        for part in np.split(left, range(BATCH, len(left), BATCH)):
            starts = [self.bases.get(position) for position in positions[part].tolist()]
            if self.room and self.pool is not None and self.pool.size and any(start is None for start in starts):
                known = self.pool.bases(self.pool.best(work.lower[part], work.upper[part]))
                starts = [other if own is None else own for own, other in zip(starts, known, strict=True)]
            for i, start in zip(part.tolist(), starts, strict=True):
                if len(work.cuts) > ENOUGH_INFEASIBLE or expired():
                    break
                work.solve(i, start, expired)
            work.verify()
            work.remember()
        offsets = self.coupling.offsets(positions)
        bounds = np.fmin(work.bounds, work.values) + offsets
        return Solved(work.values + offsets, bounds, work.duals, Cuts.joined(work.cuts), work.own)

    def solve_all(self, positions: Ints, x: Floats, *, decisions: bool = False) -> tuple[Floats, Floats | None]:
        """The costs of all these nodes, however many are infeasible, and their own columns if asked for."""
        values, _, _, _, own = self.solve(positions, x, decisions=decisions)
        while len(left := np.flatnonzero(np.isnan(values))):
            values[left], _, _, _, more = self.solve(
                positions[left], x if x.ndim == 1 else x[left], decisions=decisions
            )
            if own is not None:
                own[left] = more
        return values, own

    def estimate(self, positions: Ints, x: Floats) -> Solved | None:
        """Lower bounds on the nodes' costs and the duals that prove them, from the pool alone, if there is one."""
        if self.pool is None or not self.pool.size:
            return None
        lower, upper = self.coupling.sides(positions, x)
        bounds, duals = self.pool.bounds(self.pool.best(lower, upper), lower, upper)
        if not np.isfinite(bounds).all():
            return None
        bounds = bounds + self.coupling.offsets(positions)
        return Solved(bounds, bounds, duals, Cuts.none(len(self.coupling.state)))

    def forget_bases(self) -> None:
        """Start each node from the one before. Where ``x`` jumps, that is nearer than the node's own last basis."""
        self.bases, self.room = {}, 0

    def adopt(self, other: "Subproblems") -> None:
        """Take over what another has learnt of the same nodes, or of the same program."""
        mine, theirs = self.coupling.block, other.coupling.block
        if mine.template.same_shape(theirs.template):
            _, here, there = np.intersect1d(mine.nodes, theirs.nodes, assume_unique=True, return_indices=True)
            known = np.isin(there, list(other.bases))
            self.bases |= {
                new: other.bases[old] for new, old in zip(here[known].tolist(), there[known].tolist(), strict=True)
            }
        if mine.template is theirs.template and np.array_equal(mine.slots, theirs.slots):
            self.pool, self._bunching = other.pool, other._bunching


class _Work:
    """The arrays of one call of ``Subproblems.solve``. Nodes are given by their places in them."""

    def __init__(self, owner: Subproblems, positions: Ints, x: Floats, decisions: bool) -> None:
        self._owner, self._positions, self._x = owner, positions, x
        self.lower, self.upper = owner.coupling.sides(positions, x)
        (self.values, self.bounds), self.duals = np.full((2, len(positions)), np.nan), np.zeros(self.lower.shape)
        self.own = np.zeros((len(positions), owner.coupling.block.template.width)) if decisions else None
        self.cuts = [Cuts.none(len(owner.coupling.state))]
        #: All the duals of the nodes that are still to be checked, and the bases of those that are to join the pool.
        self._unchecked: dict[int, Floats] = {}
        self._fresh: dict[int, Basis | None] = {}

    def solve(self, i: int, start: Basis | None = None, expired: Callable[[], bool] = lambda: False) -> bool:
        """Solve one node, and say whether the solver now holds an optimal basis of it."""
        owner, position, began = self._owner, int(self._positions[i]), perf_counter()
        if start is not None:
            owner.solver.set_basis(start)
        x, first = self._x if self._x.ndim == 1 else self._x[i], position not in owner.bases
        outcome, solver, cut = owner.solve_node(position, self.lower[i], self.upper[i], x, first=first, expired=expired)
        if outcome is Outcome.LIMIT and expired():
            return False
        self.values[i], optimal = solver.objective(), outcome is Outcome.OPTIMAL
        if cut is not None:
            self.cuts.append(cut)
        if optimal and self.own is not None:
            self.own[i] = solver.values()
        if optimal and not owner.integer:
            duals = solver.row_duals()
            self.duals[i] = duals[owner.coupling.rows]
            if solver.settings.check_duals:
                self.bounds[i] = solver.bound()
            else:
                self._unchecked[i] = duals
        owner.solves += 1
        owner.seconds[position] += perf_counter() - began
        if not optimal or solver is not owner.solver or owner.integer:
            return False
        self._fresh[i] = basis = solver.basis()
        if len(owner.bases) < owner.room or position in owner.bases:
            owner.bases[position] = basis
        return True

    def for_bunch(self, i: int) -> Solver | None:
        """A basis settles other nodes only once its duals have been checked."""
        solved = self.solve(i, self._owner.bases.get(int(self._positions[i])))
        return self._owner.solver if solved and self.verify() else None

    def verify(self) -> bool:
        """Check the new duals together. Nodes whose duals prove too little go to the solver's own check and retries."""
        if not self._unchecked:
            return True
        owner, done, duals = self._owner, np.array(list(self._unchecked)), np.array(list(self._unchecked.values()))
        program, settings, self._unchecked = owner.coupling.program, owner.solver.settings, {}
        lower, upper = (np.repeat(sides[None], len(done), axis=0) for sides in (program.row_lower, program.row_upper))
        lower[:, owner.coupling.rows], upper[:, owner.coupling.rows] = self.lower[done], self.upper[done]
        unit = 1 / (settings.scale or 1.0)
        enough = self.values[done] - DUALITY_GAP * np.maximum(np.abs(self.values[done]), unit)
        self.bounds[done] = owner.check.bound(duals, 2 * settings.optimality * unit, (lower, upper), enough)
        weak = done[self.bounds[done] < enough]
        for i in weak.tolist():
            owner.solver.configure(check_duals=True)
            self.solve(i)
            owner.solver.configure(check_duals=False)
        return not len(weak)

    def remember(self) -> None:
        pool, fresh, self._fresh = self._owner.pool, self._fresh, {}
        if pool is not None and (done := [i for i in fresh if self.bounds[i] > -math.inf]):
            duals, lower, upper = self.duals[done], self.lower[done], self.upper[done]
            # A dual within the solver's tolerance of zero may have the sign of a side that does not exist.
            signed = np.where(np.isinf(np.where(duals > 0, lower, upper)), 0.0, duals)
            pool.add(self.bounds[done], signed, lower, upper, [fresh[i] for i in done])
