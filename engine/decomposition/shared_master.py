"""The shared nodes' own program, with what the subproblems have shown of each bundle's recourse.

Every solve of a continuous bundle leaves duals, and so a cut below its recourse. The least cost under those cuts is
the Lagrangian bound of the best mixture of all the multipliers met so far. The same program, with a price on the
distance from the bundles' average, repairs that average into a decision that obeys the shared nodes' rows and every
feasibility cut.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, group_of
from ..model import Program
from ..run.method import Context, State
from ..solvers import Outcome
from .bundles import Replies
from .cuts import FEASIBILITY, Cuts, summing
from .layout import Layout
from .master import Master, Step
from .stabilisation import Distance

#: With more bundles than this, neighbours' cuts are added up.
GROUPS = 128
#: A cut goes when it has been slack in this many solves running.
PATIENCE = 40
#: An integer master only supports the iteration, so it gives what it has after this many nodes.
NODES = 2000


class SharedMaster:
    """Every call is collective."""

    def __init__(self, shared: Program, layout: Layout, context: Context) -> None:
        self._layout, self._context, self._gap = layout, context, 0.0
        self._group = group_of(np.arange(layout.count), layout.count, min(GROUPS, layout.count))
        self._load(shared)

    def _load(self, shared: Program, **settings: Any) -> None:
        self._shared, self._distance, groups = shared, Distance(shared, self._layout.coupled), self._group[-1] + 1
        label = "the decisions that scenarios share"
        self._master = Master(
            self._distance.program, self._layout.coupled, groups, self._context, lambda: label, **settings
        )

    def require_integers(self, shared: Program, gap: float) -> None:
        """From now on, keep the integers of this program whole, and solve to this gap at best."""
        cuts, self._gap = self._master.pool.cuts, gap
        self._load(shared, light=True, nodes=NODES, interrupt=self._context.expired)
        self._master.add(cuts)

    def add_cuts(self, replies: Replies) -> None:
        """Take the cuts among these replies."""
        layout, rejected, known = self._layout, replies.costs == math.inf, np.isfinite(replies.intercepts)
        groups, constants = np.arange(self._master.groups), np.where(known, replies.intercepts, 0.0)
        slopes: Any = csr_array(
            (replies.slopes, layout.original, layout.starts), shape=(layout.count, len(layout.coupled))
        )
        adder, rows = summing(self._group, len(groups), layout.weights), np.flatnonzero(rejected & known)
        optimality = Cuts(groups, adder @ constants, (adder @ slopes).toarray())
        # Feasibility cuts are scaled up, so that an integer solver's tolerance on them is within that of the bundles.
        feasibility = Cuts(np.full(len(rows), FEASIBILITY), 10 * constants[rows], 10 * slopes[rows].toarray())
        self._master.add(optimality.take(np.bincount(self._group, rejected | ~known) == 0), feasibility)

    def exclude(self, values: Floats) -> None:
        """Cut off these values of shared nodes whose columns are all binary or fixed, and no others."""
        self._master.add(Cuts.excluding(values, self._shared.lower))

    def lowest(self, gap: float = 0.0) -> tuple[float, Floats | None]:
        """A bound on the problem, ``inf`` if it is infeasible, and the values that attain it."""
        if not self._shared.integer.any():
            self._master.drop_idle(PATIENCE)
        return self._solve(None, gap)

    def near(self, centre: Floats, prices: Floats | None = None, reach: Floats | None = None) -> Floats | None:
        """The cheapest values, paying ``prices`` for each unit away from ``centre``, and within ``reach``.

        Without prices, or if the cuts leave no cheapest, the nearest values. None if there are none within reach.
        """
        reach = np.full(len(centre), np.inf) if reach is None else reach
        if prices is not None:
            bound, values = self._solve(self._distance.step(centre, prices, reach, model=True))
            if values is not None or bound == math.inf:
                return values
        return self._solve(self._distance.step(centre, np.ones(len(centre)), reach, model=False))[1]

    def _solve(self, step: Step | None, gap: float = 1e-2) -> tuple[float, Floats | None]:
        proposal = self._master.solve(step, max(gap, self._gap))
        return proposal.value, proposal.x[: len(self._shared.cost)] if proposal.outcome is Outcome.OPTIMAL else None

    def save(self) -> State:
        return {"cuts": self._master.pool.cuts.packed()}

    def restore(self, state: State) -> None:
        self._master.add(Cuts.unpacked(state["cuts"]) if "cuts" in state else self._from_version_1(state))

    def _from_version_1(self, state: State) -> Cuts:
        """Its cuts were rows over the shared columns and each group's mean recourse, and then some that are 0."""
        width, groups, coupled = len(self._shared.cost), self._master.groups, self._layout.coupled
        shape = len(state["cut_sides"]), width + groups + 2 * len(coupled)
        rows = csr_array((state["cut_values"], state["cut_columns"], state["cut_starts"]), shape=shape)
        named = (rows[:, width : width + groups] @ np.arange(1.0, groups + 1)).round().astype(np.int64) - 1
        weights = np.append(np.bincount(self._group, self._layout.weights), 1.0)[named]
        return Cuts(named, weights * state["cut_sides"], -weights[:, None] * rows[:, coupled].toarray())
