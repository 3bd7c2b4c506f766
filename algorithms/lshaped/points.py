"""The exact cost of a binary first stage when the recourse has integers, found a few scenarios at a time."""

import math
from collections import deque
from dataclasses import dataclass, field
from time import monotonic

import numpy as np

from ...engine.arrays import Floats, Ints
from ...engine.decomposition.recourse import Recourse
from ...engine.decomposition.subproblem import Subproblem
from ...engine.errors import SolverError
from ...engine.model.decisions import NodeValues
from ...engine.run.method import Context
from ...engine.solvers import Outcome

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
        self._subproblems: dict[tuple[int, bool], Subproblem] = {}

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
        share, weight = self._recourse.share, self._recourse.share.tree.probability
        for coupling, positions, costs, decisions in self._recourse.each(point.x):
            nodes = coupling.block.nodes[positions]
            whole = decisions[:, share.blocks[share.block_of[nodes[0]]].template.integer]
            off = np.abs(whole - whole.round()).max(axis=1, initial=0.0)
            # Times a big M, even a tiny fraction switches something on.
            settled = np.isfinite(costs) & (off * max(coupling.largest_entry, 100.0) <= 1e-7)
            costs = np.where((weight[nodes] == 0) & (costs < math.inf), 0.0, costs)
            point.lower.update(zip(nodes.tolist(), costs.tolist(), strict=True))
            point.upper.update(zip(nodes[settled].tolist(), costs[settled].tolist(), strict=True))
            point.decisions.update(zip(nodes[settled].tolist(), decisions[settled], strict=True))
        return deque((node, FIRST_SECONDS) for node in point.lower if node not in point.upper)

    def _solve(self, point: Point, node: int, accuracy: float, seconds: float) -> bool:
        """Narrow the bounds on one scenario's cost, and say whether that is finished."""
        share = self._recourse.share
        subproblem = self._subproblem(int(share.block_of[node]), hard=seconds > FIRST_SECONDS)
        coupling, x = subproblem.coupling, point.x[self._recourse.state]
        position = np.searchsorted(coupling.block.nodes, [node])
        lower, upper = coupling.sides(position, x)
        subproblem.solver.configure(gap=0.0, absolute_gap=accuracy)
        limit, start = min(seconds, self._context.remaining()), point.decisions.get(node)
        outcome, solver, _ = subproblem.solve_node(int(position[0]), lower[0], upper[0], x, limit, start)
        counts = share.tree.probability[node] > 0
        if outcome is Outcome.INFEASIBLE:
            point.lower[node] = point.upper[node] = math.inf
        elif outcome is Outcome.UNBOUNDED:
            if counts:
                raise SolverError(f"{solver.label()} is unbounded, though its relaxation is not.")
            point.upper[node] = 0.0
        else:
            offset = float(np.sum(coupling.offsets(position)))
            point.lower[node] = max(point.lower[node], solver.bound() + offset) if counts else 0.0
            if solver.objective() + offset < point.upper.get(node, math.inf):
                point.upper[node], point.decisions[node] = solver.objective() + offset, solver.values()
        return outcome is not Outcome.LIMIT or (not counts and node in point.upper)

    def _subproblem(self, kind: int, hard: bool) -> Subproblem:
        """A program that outlasts its first turn gets all of the solver's devices."""
        if (kind, hard) not in self._subproblems:
            share, interrupt = self._recourse.share, self._context.expired if hard else None
            self._subproblems[kind, hard] = Subproblem(
                share.blocks[kind], self._recourse.state, share.tree.describe, light=not hard, interrupt=interrupt
            )
        return self._subproblems[kind, hard]

    def leaves(self, point: Point) -> list[NodeValues]:
        """This rank's solutions at a point."""
        share, groups = self._recourse.share, []
        solved: Ints = np.array(sorted(point.decisions), dtype=np.int64)
        for kind in np.unique(share.block_of[solved]).tolist():
            nodes, template = solved[share.block_of[solved] == kind], share.blocks[kind].template
            values = np.array([point.decisions[node] for node in nodes.tolist()])
            groups.append(NodeValues.of(template, nodes, values))
        return groups


def _expectation(costs: dict[int, float], weight: Floats) -> float:
    values = np.fromiter(costs.values(), np.float64, len(costs))
    return math.inf if (values == math.inf).any() else float(weight[list(costs)] @ values)
