"""The exact cost of a binary first stage when the recourse has integers, found a few scenarios at a time."""

import math
from collections import deque
from dataclasses import dataclass, field
from time import monotonic

import numpy as np

from ...engine.arrays import Floats, Ints
from ...engine.errors import SolverError
from ...engine.model.decisions import NodeValues
from ...engine.run.method import Context
from ...engine.solvers import Outcome, Solver, solver_for
from .leaves import Leaves
from .recourse import Recourse

#: An integer program gets this long at first, and ten times longer at each further turn. Poor points tend to have
#: the hardest ones, and the bounds from a short solve often rule them out.
FIRST_SECONDS = 1.0
#: The ranks compare notes this often. A slice of time, not a count of scenarios, keeps them equally busy, and in a
#: shorter one all would wait for whichever met a hard program.
SLICE_SECONDS = FIRST_SECONDS


@dataclass(eq=False)
class Point:
    """A first stage whose cost is at least ``bound``. ``value`` is infinite until every scenario has a solution.

    The dictionaries are this rank's own, by node: the bounds on each scenario's cost, and the solutions found.
    """

    x: Floats
    bound: float
    value: float = math.inf
    #: Whether every scenario has had a turn, and whether all are solved.
    swept: bool = False
    solved: bool = False
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    decisions: dict[int, Floats] = field(default_factory=dict)
    #: The unsolved nodes, each with the seconds for its next turn; None before the first.
    waiting: deque[tuple[int, float]] | None = None


class IntegerRecourse:
    """Starts every scenario from its relaxation, and solves an integer program only where that is fractional."""

    def __init__(self, recourse: Recourse, context: Context) -> None:
        self._recourse, self._context = recourse, context
        self._solvers: dict[tuple[int, bool], tuple[Leaves, Solver]] = {}

    def advance(self, point: Point, first_cost: float, cutoff: float, accuracy: float) -> None:
        """Collectively work on a point for a while, but no longer than until its bound reaches ``cutoff``.

        Each scenario is solved to the absolute gap ``accuracy``.
        """
        comm, weight = self._context.comm, self._recourse.share.tree.probability
        with comm.clock.phase("subproblems"):
            waiting = point.waiting = self._relax(point) if point.waiting is None else point.waiting
            stop, wanted = monotonic() + SLICE_SECONDS, cutoff - point.bound
            while waiting:
                node, seconds = waiting.popleft()
                before = point.lower[node]
                if not self._solve(point, node, accuracy, seconds):
                    waiting.append((node, 10 * seconds))
                if point.lower[node] == math.inf:
                    break
                wanted -= weight[node] * (point.lower[node] - before)
                if not wanted > 0 or monotonic() > stop or self._context.expired():
                    break
        totals = [_expectation(costs, weight) for costs in (point.lower, point.upper)]
        counts = [len(point.lower) - len(point.upper), len(waiting), bool(waiting) and waiting[0][1] == FIRST_SECONDS]
        lower, upper, lacking, unsolved, untried = comm.sum(np.array(totals + counts)).tolist()
        point.bound = max(point.bound, first_cost + lower)
        point.value = math.inf if lacking else first_cost + upper
        point.swept, point.solved = not untried, not unsolved

    def _relax(self, point: Point) -> deque[tuple[int, float]]:
        weight = self._recourse.share.tree.probability
        for subproblems, positions, solved in self._recourse.each(point.x, decisions=True):
            assert solved.decisions is not None
            block = subproblems.leaves.block
            nodes, whole = block.nodes[positions], solved.decisions[:, block.template.integer]
            off = np.abs(whole - whole.round()).max(axis=1, initial=0.0)
            # Times a big M, even a tiny fraction switches something on.
            settled = np.isfinite(solved.values) & (off * max(subproblems.leaves.largest_entry, 100.0) <= 1e-7)
            values = np.where((weight[nodes] == 0) & (solved.values < math.inf), 0.0, solved.values)
            point.lower.update(zip(nodes.tolist(), values.tolist(), strict=True))
            point.upper.update(zip(nodes[settled].tolist(), values[settled].tolist(), strict=True))
            point.decisions.update(zip(nodes[settled].tolist(), solved.decisions[settled], strict=True))
        return deque((node, FIRST_SECONDS) for node in point.lower if node not in point.upper)

    def _solve(self, point: Point, node: int, accuracy: float, seconds: float) -> bool:
        """Narrow the bounds on one scenario's cost, and say whether that is finished."""
        share = self._recourse.share
        leaves, solver = self._solver(int(share.block_of[node]), hard=seconds > FIRST_SECONDS)
        position = np.searchsorted(leaves.block.nodes, [node])
        solver.label = lambda: share.tree.describe(node)
        leaves.load(solver, int(position[0]))
        lower, upper = leaves.sides(position, point.x[self._recourse.state])
        solver.set_row_bounds(leaves.rows, lower[0], upper[0])
        solver.configure(gap=0.0, absolute_gap=accuracy)
        if node in point.decisions:
            solver.suggest(point.decisions[node])
        outcome = solver.solve(min(seconds, self._context.remaining()))
        counts = share.tree.probability[node] > 0
        if outcome is Outcome.INFEASIBLE:
            point.lower[node] = point.upper[node] = math.inf
        elif outcome is Outcome.UNBOUNDED:
            if counts:
                raise SolverError(f"{solver.label()} is unbounded, though its relaxation is not.")
            point.upper[node] = 0.0
        else:
            offset = float(np.sum(leaves.offsets(position)))
            point.lower[node] = max(point.lower[node], solver.bound() + offset) if counts else 0.0
            if solver.objective() + offset < point.upper.get(node, math.inf):
                point.upper[node], point.decisions[node] = solver.objective() + offset, solver.values()
        return outcome is not Outcome.LIMIT or (not counts and node in point.upper)

    def _solver(self, kind: int, hard: bool) -> tuple[Leaves, Solver]:
        """A program that outlasts its first turn gets all of the solver's devices."""
        if (kind, hard) not in self._solvers:
            leaves = Leaves(self._recourse.share.blocks[kind], self._recourse.state)
            solver = solver_for(leaves.program, light=not hard, interrupt=self._context.expired if hard else None)
            self._solvers[kind, hard] = leaves, solver
        return self._solvers[kind, hard]

    def leaves(self, point: Point) -> list[NodeValues]:
        """This rank's solutions at a point."""
        share, groups = self._recourse.share, []
        solved: Ints = np.array(sorted(point.decisions), dtype=np.int64)
        for kind in np.unique(share.block_of[solved]).tolist():
            nodes, template = solved[share.block_of[solved] == kind], share.blocks[kind].template
            values = np.array([point.decisions[node] for node in nodes.tolist()])
            groups.append(NodeValues.of(template, nodes, np.where(template.integer, values.round(), values)))
        return groups


def _expectation(costs: dict[int, float], weight: Floats) -> float:
    values = np.fromiter(costs.values(), np.float64, len(costs))
    return math.inf if (values == math.inf).any() else float(weight[list(costs)] @ values)
