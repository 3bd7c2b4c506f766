"""The trunk's own program, with what the subproblems have shown of each bundle's recourse.

Every solve of a continuous bundle leaves duals, and so a cut below its recourse. The least cost of the trunk under
those cuts is the Lagrangian bound of the best mixture of all the multipliers met so far. The same program, with a
price on the distance from the bundles' average, repairs that average into a decision that obeys the trunk's rows and
every feasibility cut.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from ...engine.arrays import Bools, Floats
from ...engine.model.program import Program, tiled
from ...engine.run.method import Context, State
from ...engine.solvers import Outcome, Solver, solver_for
from .bundle import Expired
from .layout import Layout
from .team import Replies

#: With more bundles than this, neighbours' cuts are added up.
_GROUPS = 128
#: A cut goes when it has been slack in this many solves running.
_IDLE = 30
#: An integer master only supports the iteration, so it gives what it has after this many nodes.
_NODES = 2000


class Master:
    """Lives on rank 0; every call is collective.

    Its columns are the trunk's, an estimate for each group of bundles, and the distances above and below a centre.
    """

    def __init__(self, trunk: Program, layout: Layout, context: Context) -> None:
        self._trunk, self._layout, self._context = trunk, layout, context
        self._here = context.comm.rank == 0
        groups, width, count = min(_GROUPS, layout.count), len(trunk.cost), len(layout.coupled)
        self._group = np.arange(layout.count) * groups // layout.count
        self._weights = np.bincount(self._group, layout.weights)
        self._estimates, self._distances = width + np.arange(groups), width + groups + np.arange(2 * count)
        self._centre_rows = len(trunk.row_lower) + np.arange(count)
        self._informed = np.zeros(groups, dtype=bool)
        self._cuts, self._sides = csr_array((0, width + groups + 2 * count)), np.zeros(0)
        self._idle = np.zeros(0, dtype=np.int64)
        self._solver: Solver | None = None
        self._integer = np.zeros(width, dtype=bool)
        self._gap = 1e-6

    def require_integers(self, integer: Bools, gap: float) -> None:
        """From now on, keep these columns of the trunk whole, and solve to this gap at best."""
        self._integer, self._gap, self._solver = integer, gap, None

    def learn(self, replies: Replies) -> None:
        """Take the cuts among these replies."""
        layout, refused = self._layout, replies.costs == math.inf
        known = np.isfinite(replies.intercepts)
        complete = np.bincount(self._group, refused | ~known) == 0
        self._informed |= complete
        if not self._here:
            return
        with self._context.comm.clock.phase("master"):
            slopes = csr_array(
                (-replies.slopes, layout.coupled[layout.original], layout.starts),
                shape=(layout.count, self._cuts.shape[1]),
            )
            groups, walls = np.flatnonzero(complete), np.flatnonzero(refused & known)
            members = np.flatnonzero(complete[self._group])
            rows = np.append(np.searchsorted(groups, self._group[members]), len(groups) + np.arange(len(walls)))
            # Feasibility cuts are scaled up, so that the solver's tolerance on them is within that of the bundles.
            shares = np.append(layout.weights[members] / self._weights[self._group[members]], np.full(len(walls), 10))
            mix = csr_array((shares, (rows, np.append(members, walls))), shape=(len(groups) + len(walls), layout.count))
            estimates = (np.ones(len(groups)), (np.arange(len(groups)), self._estimates[groups]))
            cuts = mix @ slopes + csr_array(estimates, shape=(mix.shape[0], slopes.shape[1]))
            self._add(csr_array(cuts), mix @ np.where(known, replies.intercepts, 0.0))

    def exclude(self, values: Floats) -> None:
        """Cut off these values of a trunk whose columns are all binary or fixed, and no others."""
        if self._here:
            row = np.zeros((1, self._cuts.shape[1]))
            row[0, : len(values)] = np.where(values > self._trunk.lower + 0.5, -1.0, 1.0)
            self._add(csr_array(row), 1 + row[:, : len(values)] @ values)

    def _add(self, cuts: csr_array, sides: Floats) -> None:
        self._cuts, self._sides = csr_array(vstack([self._cuts, cuts], format="csr")), np.append(self._sides, sides)
        self._idle = np.append(self._idle, np.zeros(len(sides), dtype=np.int64))
        if self._solver is not None and len(sides):
            self._solver.add_rows(cuts, sides, np.full(len(sides), np.inf))

    def lowest(self, gap: float = 0.0) -> tuple[float, Floats | None]:
        """A bound on the problem, ``inf`` if it is infeasible, and the values of the trunk that attain it."""
        zeros = np.zeros(len(self._layout.coupled))
        bound, values = self._solve(None, zeros, zeros + np.inf, True, gap)
        return (bound if self._informed.all() or bound == math.inf else -math.inf), values

    def near(self, centre: Floats, prices: Floats | None, reach: Floats | None = None) -> Floats | None:
        """The trunk's cheapest values, paying ``prices`` for each unit away from ``centre``, and within ``reach``.

        Without prices, or if the cuts leave no cheapest, the nearest values. None if there are none within reach.
        """
        reach = np.full(len(centre), np.inf) if reach is None else reach
        if prices is not None:
            bound, values = self._solve(centre, prices, reach, True)
            if bound > -math.inf:
                return values
        return self._solve(centre, np.ones(len(centre)), reach, False)[1]

    def _solve(
        self, centre: Floats | None, prices: Floats, reach: Floats, costed: bool, gap: float = 1e-2
    ) -> tuple[float, Floats | None]:
        comm, answer = self._context.comm, np.zeros(3 + len(self._trunk.cost))
        if self._here:
            with comm.clock.phase("master"):
                solver = self._prepared(centre, prices, reach, costed)
                solver.configure(gap=max(gap, self._gap))
                stopped = solver.solve(self._context.remaining()) is Outcome.LIMIT and self._context.expired()
                answer[:3] = stopped, math.isfinite(solver.objective()), solver.bound()
                if answer[1]:
                    values = solver.values()
                    own = np.clip(values[: len(self._trunk.cost)], self._trunk.lower, self._trunk.upper)
                    answer[3:] = np.where(self._integer, own.round() + 0.0, own)
                    self._age(solver, values)
        answer = comm.broadcast(answer)
        if answer[0]:
            raise Expired
        return float(answer[2]), answer[3:] if answer[1] else None

    def _prepared(self, centre: Floats | None, prices: Floats, reach: Floats, costed: bool) -> Solver:
        if self._solver is None:
            self._solver = self._new_solver()
        solver = self._solver if costed or self._trunk.hessian is None else self._new_solver(linear=True)
        costs = np.concatenate((self._trunk.cost * costed, self._weights * self._informed * costed, prices, prices))
        solver.set_costs(np.arange(len(costs)), costs.astype(np.float64))
        if centre is None:
            solver.set_row_bounds(self._centre_rows, -reach, reach)
            reach = prices
        else:
            solver.set_row_bounds(self._centre_rows, centre, centre)
        solver.set_bounds(self._distances, np.zeros(len(self._distances)), np.tile(reach, 2))
        return solver

    def _new_solver(self, linear: bool = False) -> Solver:
        trunk, count, groups = self._trunk, len(self._layout.coupled), len(self._weights)
        extra, zeros = groups + 2 * count, np.zeros(count)
        chosen, unit = eye_array(len(trunk.cost), format="csr")[self._layout.coupled], eye_array(count)
        rows = tiled([[trunk.matrix, None, None, None], [chosen, csr_array((count, groups)), -unit, unit]])
        program = Program(
            np.concatenate((trunk.cost, self._weights, zeros, zeros)),
            np.concatenate((trunk.lower, np.full(groups, -np.inf), zeros, zeros)),
            np.append(trunk.upper, np.full(extra, np.inf)),
            csr_array(vstack([rows, self._cuts], format="csr")),
            np.concatenate((trunk.row_lower, zeros, self._sides)),
            np.concatenate((trunk.row_upper, zeros, np.full(len(self._sides), np.inf))),
            np.append(self._integer, np.zeros(extra, dtype=bool)),
            offset=trunk.offset,
        )
        if trunk.hessian is not None and not linear:
            hessian = tiled([[trunk.hessian, None], [None, csr_array((extra, extra))]])
            program = replace(program, hessian=hessian)
        solver = solver_for(program, lambda: "the decisions that scenarios share", gap=self._gap)
        if self._integer.any():
            solver.configure(light=True, nodes=_NODES, interrupt=self._context.expired)
        else:
            solver.configure(optimality=1e-9)
        return solver

    def _age(self, solver: Solver, values: Floats) -> None:
        """Feasibility cuts are kept longer, since each took a rejected candidate to find."""
        slack = self._cuts @ values - self._sides > 1e-6 * (1 + np.abs(self._sides))
        self._idle = np.where(slack, self._idle + 1, 0)
        if solver is self._solver and not self._integer.any() and (self._idle > 1.5 * _IDLE).sum() > 50:
            walls = np.diff(self._cuts[:, self._estimates].indptr) == 0
            gone = self._idle > np.where(walls, 10 * _IDLE, _IDLE)
            solver.delete_rows(len(self._trunk.row_lower) + len(self._centre_rows) + np.flatnonzero(gone))
            self._cuts, self._sides, self._idle = self._cuts[~gone], self._sides[~gone], self._idle[~gone]

    def save(self) -> State:
        cuts = self._cuts
        entries: State = {"cut_values": cuts.data, "cut_columns": cuts.indices, "cut_starts": cuts.indptr}
        return {**entries, "cut_sides": self._sides, "informed": self._informed}

    def restore(self, state: State) -> None:
        self._informed = np.array(state["informed"], dtype=bool)
        if self._here:
            entries = state["cut_values"], state["cut_columns"], state["cut_starts"]
            self._add(csr_array(entries, shape=(len(state["cut_sides"]), self._cuts.shape[1])), state["cut_sides"])
