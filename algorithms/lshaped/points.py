"""The exact cost of a binary first stage when the recourse has integers, found a few scenarios at a time."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from time import monotonic

import numpy as np

from ...engine.decomposition.recourse import Recourse
from ...engine.decomposition.subproblem import Subproblem
from ...engine.errors import SolverError
from ...engine.model import Block, Floats, NodeValues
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

    The rest is this rank's own, by node: the bounds on each scenario's cost, and the solutions found.
    """

    x: Floats
    bound: float
    value: float = math.inf
    #: Whether every scenario has had a turn, and whether all are solved.
    swept: bool = False
    solved: bool = False
    lower: Floats = field(init=False)
    upper: Floats = field(init=False)
    decisions: dict[int, Floats] = field(default_factory=dict)
    #: The unsolved nodes, each with the seconds for its next turn; None before the first.
    waiting: deque[tuple[int, float]] | None = None
    #: The blocks that this rank had when it began on the point.
    blocks: tuple[Block, ...] = ()

    def leaves(self) -> Iterator[NodeValues]:
        for block in self.blocks:
            if len(nodes := np.intersect1d(block.nodes, np.fromiter(self.decisions, np.int64))):
                yield NodeValues.of(block.template, nodes, np.array([self.decisions[node] for node in nodes.tolist()]))


class IntegerRecourse:
    """Starts every scenario from its relaxation, and solves an integer program only where that is fractional."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._subproblems: dict[tuple[Block, bool], Subproblem] = {}

    def advance(self, recourse: Recourse, point: Point, first_cost: float, cutoff: float, accuracy: float) -> None:
        """Collectively work on a point for a while, but no longer than until its bound reaches ``cutoff``.

        Each scenario is solved to the absolute gap ``accuracy``.
        """
        comm, weight = self._context.comm, recourse.share.tree.probability
        with comm.clock.phase("subproblems"):
            waiting = point.waiting = _relaxed(recourse, point) if point.waiting is None else point.waiting
            stop, wanted = monotonic() + SLICE_SECONDS, cutoff - point.bound
            while waiting:
                node, seconds = waiting.popleft()
                before = float(point.lower[node])
                if not self._solve(recourse, point, node, accuracy, seconds):
                    waiting.append((node, 10 * seconds))
                if point.lower[node] == math.inf:
                    break
                wanted -= weight[node] * (float(point.lower[node]) - before)
                if not wanted > 0 or monotonic() > stop or self._context.expired():
                    break
        totals = [math.inf if (costs == math.inf).any() else weight @ costs for costs in (point.lower, point.upper)]
        fresh = bool(waiting) and waiting[0][1] == FIRST_SECONDS
        lower, upper, unsolved, untried = comm.sum(np.array([*totals, len(waiting), fresh])).tolist()
        point.bound, point.value = max(point.bound, first_cost + lower), first_cost + upper
        point.swept, point.solved = not untried, not unsolved

    def _solve(self, recourse: Recourse, point: Point, node: int, accuracy: float, seconds: float) -> bool:
        """Narrow the bounds on one scenario's cost, and say whether that is finished."""
        share = recourse.share
        block, hard = share.blocks[share.block_of[node]], seconds > FIRST_SECONDS
        if (subproblem := self._subproblems.get((block, hard))) is None:
            # A program that outlasts its first turn gets all of the solver's devices.
            interrupt = self._context.expired if hard else None
            subproblem = Subproblem(block, recourse.state, share.tree.describe, light=not hard, interrupt=interrupt)
            self._subproblems[block, hard] = subproblem
        coupling, x = subproblem.coupling, point.x[recourse.state]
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
            if solver.objective() + offset < point.upper[node]:
                point.upper[node], point.decisions[node] = solver.objective() + offset, solver.values()
        return outcome is not Outcome.LIMIT or (not counts and point.upper[node] < math.inf)


def _relaxed(recourse: Recourse, point: Point) -> deque[tuple[int, float]]:
    """Give a point what the scenarios' relaxations say, and return those that this leaves unsolved."""
    share, weight = recourse.share, recourse.share.tree.probability
    (point.lower, point.upper), point.blocks = np.zeros((2, len(weight))), share.blocks
    for coupling, positions, costs, decisions in recourse.each(point.x):
        nodes = coupling.block.nodes[positions]
        whole = decisions[:, share.blocks[share.block_of[nodes[0]]].template.integer]
        off = np.abs(whole - whole.round()).max(axis=1, initial=0.0)
        # Times a big M, even a tiny fraction switches something on.
        settled = np.isfinite(costs) & (off * max(coupling.largest_entry, 100.0) <= 1e-7)
        point.lower[nodes] = np.where((weight[nodes] == 0) & (costs < math.inf), 0.0, costs)
        point.upper[nodes] = np.where(settled, point.lower[nodes], math.inf)
        point.decisions.update(zip(nodes[settled].tolist(), decisions[settled], strict=True))
    return deque((node, FIRST_SECONDS) for node in np.flatnonzero(point.upper == math.inf).tolist())
