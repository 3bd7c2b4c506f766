"""The continuous subproblems of one block of nodes, solved in one warm solver."""

import math
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Floats, Ints
from ...engine.model.block import Block
from ...engine.model.tree import Tree
from ...engine.solvers import Basis, Outcome, Solver, cost_scale, solver_for
from . import bunching, feasibility
from .cuts import Cuts
from .leaves import Leaves
from .pool import DualPool

_OPTIONS = {"presolve": False, "warm": True, "optimality": 1e-8}
#: Memory for the nodes' own bases.
BASIS_BYTES = 250_000_000
#: A call gives up after this many infeasible nodes: their cuts are enough to move on.
ENOUGH_INFEASIBLE = 20


class Solved(NamedTuple):
    """For each node its cost, and the duals of ``Leaves.rows``.

    The cost is infinite if the node is infeasible (``infeasible`` has a cut for each such, in order), minus
    infinity if it is unbounded, and NaN if the call gave up before it.
    """

    values: Floats
    duals: Floats
    infeasible: Cuts
    #: The nodes' own columns, if they were asked for.
    decisions: Floats | None = None


class Subproblems:
    """Integrality is relaxed. Positions and ``x`` are as in ``Leaves``."""

    def __init__(self, block: Block, state: Ints, tree: Tree) -> None:
        self.leaves, self._tree = Leaves(block, state), tree
        program, rows, template = self.leaves.relaxed(), self.leaves.rows, block.template
        self._rows = rows
        self._position = 0
        self._solver: Solver
        if template.quadratic:
            self._solver = solver_for(program)
        else:
            costs = np.append(program.cost, block.varying(template.layout.cost)[1][:100])
            self._solver = solver_for(program, **_OPTIONS, perturb=False, check_duals=False, scale=cost_scale(costs))
        self._solver.label = self._label
        self._elastic: Solver | None = None
        self._bases: dict[int, Basis] = {}
        self._room = max(BASIS_BYTES // (template.width + template.height + 300), 1)
        shared = self.leaves.fixed_recourse and len(rows) > 0 and template.width > 0
        self._bunching = bunching.Bunching(program, rows) if shared and template.height <= bunching.MAX_ROWS else None
        self.pool = DualPool(len(rows)) if shared else None
        #: Seconds spent in the solver on each node, and the number of solves in all.
        self.seconds, self.solves = np.zeros(len(block.nodes)), 0

    @property
    def wants_solver(self) -> bool:
        """Whether most nodes take a solve each, bunching being of little use."""
        return self._bunching is None or not self._bunching.thriving

    def _label(self) -> str:
        return self._tree.describe(int(self.leaves.block.nodes[self._position]))

    def solve(
        self, positions: Ints, x: Floats, expired: Callable[[], bool] = lambda: False, *, decisions: bool = False
    ) -> Solved:
        """Solve these nodes, a few thousand at a time at most. Gives up when ``expired``."""
        lower, upper = self.leaves.sides(positions, x)
        values, duals = np.full(len(positions), np.nan), np.zeros(lower.shape)
        own = np.zeros((len(positions), self.leaves.block.template.width)) if decisions else None
        listed, solver = positions.tolist(), self._solver
        cuts = [Cuts.none(len(self.leaves.state))]
        fresh: dict[int, Basis] = {}

        def solve_one(i: int, start: Basis | None = None) -> Solver | None:
            began, self._position = perf_counter(), listed[i]
            self.leaves.load(solver, listed[i])
            solver.set_row_bounds(self._rows, lower[i], upper[i])
            if solver.can.bases and (start := self._bases.get(listed[i], start)) is not None:
                solver.set_basis(start)
            outcome = solver.solve()
            exact = outcome is Outcome.OPTIMAL
            if outcome is Outcome.INFEASIBLE:
                outcome = self._excuse(lower[i], upper[i], x if x.ndim == 1 else x[i], cuts)
            if outcome is Outcome.OPTIMAL:
                values[i], duals[i] = solver.objective(), solver.row_duals()[self._rows]
                if own is not None:
                    own[i] = solver.values()
            else:
                values[i] = math.inf if outcome is Outcome.INFEASIBLE else -math.inf
            self.solves += 1
            self.seconds[listed[i]] += perf_counter() - began
            if not (exact and solver.can.bases):
                return None
            fresh[i] = solver.basis()
            if len(self._bases) < self._room or listed[i] in self._bases:
                self._bases[listed[i]] = fresh[i]
            return solver

        def remember() -> None:
            if self.pool is not None and fresh and not decisions:
                done = np.array(list(fresh))
                # A dual within the solver's tolerance of zero may have the sign of a side that does not exist.
                signed = np.where(np.isinf(np.where(duals[done] > 0, lower[done], upper[done])), 0.0, duals[done])
                self.pool.add(values[done], signed, lower[done], upper[done], list(fresh.values()))
            fresh.clear()

        left = np.arange(len(positions))
        if self._bunching is not None:
            left = self._bunching.settle(lower, upper, values, duals, own, solve_one)
        for part in np.split(left, range(256, len(left), 256)):
            starts: list[Basis] | list[None] = [None] * len(part)
            if (
                self._room
                and self.pool is not None
                and self.pool.size
                and any(listed[i] not in self._bases for i in part.tolist())
            ):
                starts = self.pool.bases(self.pool.best(lower[part], upper[part]))
            for i, start in zip(part.tolist(), starts, strict=True):
                if len(cuts) > ENOUGH_INFEASIBLE or expired():
                    break
                solve_one(i, start)
            remember()
        return Solved(values + self.leaves.offsets(positions), duals, Cuts.joined(cuts), own)

    def estimate(self, positions: Ints, x: Floats) -> Solved | None:
        """Lower bounds on the nodes' costs and the duals that prove them, from the pool alone, if there is one."""
        if self.pool is None or not self.pool.size:
            return None
        lower, upper = self.leaves.sides(positions, x)
        values, duals = self.pool.bounds(self.pool.best(lower, upper), lower, upper)
        if not np.isfinite(values).all():
            return None
        return Solved(values + self.leaves.offsets(positions), duals, Cuts.none(len(self.leaves.state)))

    def _excuse(self, lower: Floats, upper: Floats, x: Floats, cuts: list[Cuts]) -> Outcome:
        """Add a cut for the node that was just found infeasible; or, if it is so by a hair, solve it with that room."""
        if self._elastic is None:
            self._elastic = solver_for(feasibility.elastic(self.leaves.program, self.leaves.rows), **_OPTIONS)
            self._elastic.label = self._label
        self.leaves.load(self._elastic, self._position, costs=False)
        slopes = partial(self.leaves.slopes, np.array([self._position]))
        outcome, cut = feasibility.excuse(self._solver, self._elastic, self._rows, (lower, upper), x, slopes)
        if cut is not None:
            # Large cuts that meet in one point would, by their rounding errors alone, leave the master none.
            rounding = 1e-14 * (np.abs(cut.slopes) @ np.abs(x) + np.abs(cut.constants))
            cuts.append(cut._replace(constants=cut.constants - np.where(rounding > 1e-9, rounding, 0.0)))
        return outcome

    def forget_bases(self) -> None:
        """Start each node from the one before. Where ``x`` jumps, that is nearer than the node's own last basis."""
        self._bases, self._room = {}, 0

    def adopt(self, other: "Subproblems") -> None:
        """Take over the bases of the nodes that both have, after scenarios have moved between ranks."""
        mine, theirs = self.leaves.block, other.leaves.block
        if mine.template.same_shape(theirs.template):
            _, here, there = np.intersect1d(mine.nodes, theirs.nodes, return_indices=True)
            pairs = zip(here.tolist(), there.tolist(), strict=True)
            self._bases |= {new: other._bases[old] for new, old in pairs if old in other._bases}
