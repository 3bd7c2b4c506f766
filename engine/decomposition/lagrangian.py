"""Cuts that know of the recourse's integers (Zou, Ahmed and Sun, 2019; Chen and Luedtke, 2022).

    Q_s(x) >= slope x + min { cost_s(y) - slope z : z is a whole first stage, and y is feasible for it in scenario s }

holds for any slope. With the slope of the scenario's relaxation this is the strengthened Benders cut. The best slope
for a point gives the Lagrangian cut, which touches the convex envelope of Q_s there. It is approached one integer
program at a time: the next slope is the best for the solutions (z, y) seen so far, within a box around the best yet.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from ..arrays import group_of
from ..model import Floats, Program, assemble
from ..run.method import Context
from ..solvers import Outcome, solver_for
from .cuts import Cuts, summing
from .recourse import Recourse

#: An integer program gets this long. Its bound gives a cut even if it is not finished.
SECONDS = 2.0
#: The box's first half-width, as a part of the slopes' mean size, or of a small part of the cost if they are flat.
FIRST_RADIUS = 0.5
#: What that is multiplied by after a slope that is better, and after one that is not.
GROWING, SHRINKING = 1.5, 0.9


@dataclass
class _Known:
    """Of one scenario: its cuts, and its solutions as rows of their cost and their ``z``."""

    cuts: Cuts
    solutions: list[Floats] = field(default_factory=list)
    radius: float = FIRST_RADIUS


class LagrangianCuts:
    """``recourse.share`` has the integers that ``recourse`` relaxes."""

    def __init__(self, recourse: Recourse, context: Context) -> None:
        self._recourse, self._context = recourse, context
        self._known: dict[int, _Known] = {}

    def cuts(self, x: Floats, accuracy: float) -> Cuts:
        """On this rank alone, a cut at ``x`` for each of its runs, from at most one integer program a scenario.

        Each is solved to the absolute gap ``accuracy``. There are no cuts if time runs out.
        """
        recourse, context, state = self._recourse, self._context, x[self._recourse.state]
        tree, mine = recourse.share.tree, recourse.share.scenarios
        best: dict[int, Cuts] = {}
        with context.comm.clock.phase("subproblems"):
            for node, benders in recourse.each_cut(x):
                if context.expired() or not np.isfinite(benders.constants[0]):
                    return Cuts.none(len(state))
                best[node] = self._improved(node, benders, state, accuracy) if tree.probability[node] > 0 else benders
        nodes = tree.leaves[mine]
        found = Cuts.joined([Cuts.none(len(state)), *(best[node] for node in nodes.tolist())])
        runs = np.searchsorted(recourse.held, group_of(mine, tree.scenario_count, recourse.groups))
        adder = summing(runs, len(recourse.held), tree.probability[nodes])
        return Cuts(recourse.held, adder @ found.constants, adder @ found.slopes)

    def _improved(self, node: int, benders: Cuts, x: Floats, accuracy: float) -> Cuts:
        """The highest cut at ``x``, after one more slope has been tried."""
        known = self._known.setdefault(node, _Known(benders.take(np.zeros(0, dtype=np.int64))))
        cuts = Cuts.joined([known.cuts, benders])
        best = cuts.take(np.argmax(cuts.at(x), keepdims=True))
        height, slope = float(best.at(x)[0]), best.slopes[0]
        if known.solutions and np.argmax(cuts.at(x)) < known.cuts.size:
            reach = known.radius * max(np.abs(slope).sum(), 0.1 * abs(height)) / max(len(x), 1)
            promised, slope = _best_slope(np.array(known.solutions) - np.append(0.0, x), slope, reach)
            if promised <= height + accuracy:
                return best
        constant, solution = self._priced(node, slope, accuracy)
        known.solutions += [] if solution is None else [solution]
        if not math.isfinite(constant):
            return best
        cut = Cuts(benders.groups, np.array([constant]), slope[None])
        known.cuts = Cuts.joined([known.cuts, cut])
        rose = cut.at(x)[0] > height
        known.radius = min(known.radius * (GROWING if rose else SHRINKING), 4 * FIRST_RADIUS)
        return cut if rose else best

    def _priced(self, node: int, slope: Floats, accuracy: float) -> tuple[float, Floats | None]:
        """A bound on the least ``cost(y) - slope z``, and the best solution that was found."""
        share, state, context = self._recourse.share, self._recourse.state, self._context
        program = assemble(share, np.array([0, node]), np.array([0.0, 1.0])).program
        if program.hessian is not None:  # the first stage's entries, which have no weight here
            program.hessian.eliminate_zeros()
        cost = program.cost.copy()
        cost[state] = -slope
        settings = {"light": True, "gap": 0.0, "absolute_gap": accuracy}
        solver = solver_for(replace(program, cost=cost), lambda: share.tree.describe(node), **settings)
        solver.solve(min(SECONDS, context.remaining()))
        values = solver.values()
        return solver.bound(), np.append(program.value(values), values[state]) if math.isfinite(
            solver.objective()
        ) else None


def _best_slope(solutions: Floats, centre: Floats, reach: float) -> tuple[float, Floats]:
    """The most that a cut could reach at a point, below ``solutions`` that are measured from it, and its slope."""
    rows = csr_array(np.column_stack((np.ones(len(solutions)), solutions[:, 1:])))
    lower, upper = np.append(-np.inf, centre - reach), np.append(np.inf, centre + reach)
    program = Program(
        np.append(-1.0, 0 * centre), lower, upper, rows, np.full(len(solutions), -np.inf), solutions[:, 0]
    )
    solver = solver_for(program, lambda: "the slope of a Lagrangian cut")
    return (-solver.objective(), solver.values()[1:]) if solver.solve() is Outcome.OPTIMAL else (-math.inf, centre)
