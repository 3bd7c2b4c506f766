"""Progressive hedging over the convex hulls of the solutions that each bundle has shown so far.

minimise    sum_b P_b (sum_k l_bk f_bk + w_b d_b + sum_j rho_j d_bj^2 / 2)
subject to  sum_k l_bk v_bk = z + d_b,   sum_k l_bk = 1,   l >= 0

No integer program is solved here, so the inner iteration of Frank-Wolfe progressive hedging is taken to its limit in
one small quadratic program. A direction in which a bundle is unbounded is a ``v`` that does not count towards the 1.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from ...engine.decomposition.bundles import Replies
from ...engine.decomposition.layout import Layout
from ...engine.model import Floats, Program, tiled
from ...engine.parallel.clock import OutOfTime
from ...engine.run.method import Context, State
from ...engine.solvers import Outcome, solver_for

#: A solution is dropped when it has had no weight in this many solves running.
_IDLE = 25


class Hull:
    """The same on all ranks."""

    def __init__(self, layout: Layout, context: Context) -> None:
        self._layout, self._context = layout, context
        #: For each solution a row over the copies; and its cost, bundle, 0 if it is a direction, and time idle.
        self._points, self._facts = csr_array((0, len(layout.original))), np.zeros((0, 4))

    def add(self, replies: Replies, directions: bool = False) -> None:
        """Take the point of each reply that has a finite cost."""
        layout, points, bundles = self._layout, replies.points, np.flatnonzero(np.isfinite(replies.costs))
        rows = csr_array((points, np.arange(len(points)), layout.starts), shape=(layout.count, len(points)))[bundles]
        rows.eliminate_zeros()
        facts = np.column_stack(np.broadcast_arrays(replies.costs[bundles], bundles, not directions, 0))
        self._points, self._facts = tiled([[self._points], [rows]]), np.vstack([self._facts, facts])

    def value(self, multipliers: Floats) -> float:
        """What the Lagrangian bound would be if the bundles had no other solutions; it can be no higher."""
        return self._layout.total(self._least(self._facts[:, 0] + self._points @ multipliers))

    def _least(self, costs: Floats) -> Floats:
        """For each bundle, the least of these costs of its solutions, directions apart."""
        least = np.full(self._layout.count, np.inf)
        np.minimum.at(least, self._facts[:, 1].astype(np.int64), np.where(self._facts[:, 2], costs, np.inf))
        return least

    def hedge(self, multipliers: Floats, penalty: Floats) -> tuple[Floats, Floats]:
        """Collectively, the average that the hulls settle on, and the next multipliers."""
        layout, comm, count = self._layout, self._context.comm, len(self._facts)
        answer = np.zeros(1 + count + len(multipliers) + len(penalty))
        if comm.rank == 0:
            with comm.clock.phase("master"):
                program = self._program(multipliers, penalty)
                solver = solver_for(program, lambda: "the hull of the scenarios' solutions", rough=True)
                if solver.solve(self._context.remaining()) is Outcome.OPTIMAL:
                    answer[0], answer[1:] = 1, solver.values()
        answer = comm.broadcast(answer)
        if not answer[0]:
            raise OutOfTime
        shares, deviations, average = np.split(answer[1:], [count, count + len(multipliers)])
        self._facts[:, 3] = np.where((shares > 1e-5) | (self._facts[:, 2] == 0), 0, self._facts[:, 3] + 1)
        kept = self._facts[:, 3] < _IDLE
        self._points, self._facts = self._points[kept], self._facts[kept]
        return average, layout.centred(multipliers + penalty[layout.original] * deviations)

    def _program(self, multipliers: Floats, penalty: Floats) -> Program:
        layout, count, copies = self._layout, len(self._facts), len(multipliers)
        costs, whole, bundles = self._facts[:, 0], self._facts[:, 2], self._facts[:, 1].astype(np.int64)
        costs = layout.weights[bundles] * (costs - whole * self._least(costs)[bundles])
        spread = csr_array((np.ones(copies), (np.arange(copies), layout.original)), shape=(copies, len(penalty)))
        convexity = csr_array((whole, (bundles, np.arange(count))), shape=(layout.count, count))
        sides, zeros = np.append(np.zeros(copies), np.ones(layout.count)), np.zeros(len(penalty))
        curvature = np.concatenate((np.zeros(count), layout.copy_weights * penalty[layout.original], zeros))
        return Program(
            np.concatenate((costs, layout.copy_weights * multipliers, zeros)),
            np.append(np.zeros(count), np.full(copies + len(penalty), -np.inf)),
            np.full(len(curvature), np.inf),
            tiled([[self._points.T, -eye_array(copies), -spread], [convexity, None, None]]),
            sides,
            sides,
            hessian=csr_array(diags_array(curvature)),
        )

    def save(self) -> State:
        points = self._points
        entries: State = {"hull_values": points.data, "hull_copies": points.indices, "hull_starts": points.indptr}
        return {**entries, "hull_facts": self._facts}

    def restore(self, state: State) -> None:
        self._facts = np.array(state["hull_facts"])
        entries = state["hull_values"], state["hull_copies"], state["hull_starts"]
        self._points = csr_array(entries, shape=(len(self._facts), len(self._layout.original)))
