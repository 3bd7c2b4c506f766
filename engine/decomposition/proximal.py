"""A proximal bundle (Kiwiel, 1990) with a model for each of many groups, whose cuts never leave their rank."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from ..model import Floats, Ints, Program
from ..parallel.communicator import Communicator
from .cuts import CutPool, Cuts
from .interior import FirstStage, interior_step
from .newton import factorised, fitted, scaled, stacked
from .parts import Supports

#: A cut is dropped once this many steps in a row have not leant on it.
PATIENCE = 8
#: Slack cuts shape a central step too. This many stay for each column, while a Newton system takes only so much work.
REMEMBERED, CHEAP_WORK = 16, 50_000_000
#: Sparse ones stay while all have no more slopes than this.
SLOPES = 200_000
#: A central step falls short of the model's minimum by about this part of its decrease.
CENTRING = 0.5
#: Of the cuts against a bad point, the strongest few are kept, and more up to this many times what is at stake.
FEWEST, OUTWEIGH = 32, 30


class Suggestion(NamedTuple):
    """A point, and for each of this rank's groups the mix of its cuts that holds the model up there."""

    x: Floats
    aggregates: Cuts
    converged: bool


class Bundle:
    """Cuts are kept in order of their groups. The model of a group is the highest of its cuts."""

    def __init__(self, program: Program, supports: Supports, groups: int, central: bool, comm: Communicator) -> None:
        self._program, self._supports, self._central, self._comm = program, supports, central, comm
        self._pool, width = CutPool(groups, supports.size), len(program.cost)
        self._matrix, self._unit = fitted(program.matrix), fitted(csr_array(eye_array(width, format="csr")))
        room = (
            min(REMEMBERED * width, CHEAP_WORK // (width**2 + 1)) if supports.table is None else SLOPES // supports.size
        )
        self._room = room // comm.size if central else 0
        self._hessian = fitted(csr_array((width, width)) if program.hessian is None else program.hessian)

    @property
    def cuts(self) -> Cuts:
        return self._pool.cuts

    def heights(self, x: Floats) -> tuple[Ints, Floats]:
        """The groups that have cuts, and their models at ``x``."""
        starts = np.flatnonzero(np.diff(self.cuts.groups, prepend=-1))
        return self.cuts.groups[starts], np.maximum.reduceat(self._supports.at(self.cuts, x), starts)

    def by_run(self, x: Floats, runs: Ints) -> Floats:
        """The models of these runs of scenarios, each summed over its parts."""
        groups, heights = self.heights(x)
        return np.bincount(groups % self._supports.runs, heights, self._supports.runs)[runs].astype(np.float64)

    def value(self, x: Floats) -> float:
        """Collectively, the first stage's cost plus the models of all groups."""
        return self._program.value(x) + float(self._comm.sum(np.array([self.heights(x)[1].sum()]))[0])

    def add(self, cuts: Cuts, x: Floats | None = None, stake: float = math.inf) -> None:
        """Keep these cuts; given ``x``, only those that lift their group's model there.

        ``stake`` is what this rank's cuts must lift to refute ``x``. Those that hardly count beside it are left out,
        and so are those that are not needed to outweigh it many times.
        """
        if x is not None and cuts.size and self.cuts.size:
            groups, heights = self.heights(x)
            place = np.minimum(np.searchsorted(groups, cuts.groups), len(groups) - 1)
            lift = np.where(groups[place] == cuts.groups, self._supports.at(cuts, x) - heights[place], np.inf)
            wanted = lift > 1e-13 * np.abs(heights[place])
            if math.isfinite(stake):
                order = np.argsort(-lift)[FEWEST:]
                wanted[order[np.cumsum(lift[order]) > OUTWEIGH * stake]] = False
                wanted &= lift > 0.01 * stake / len(groups)
            cuts = cuts.take(wanted)
        self._pool.add(cuts)
        self._pool.keep(np.argsort(self.cuts.groups, kind="stable"))

    def move(self, owner: Ints) -> None:
        """Collectively send the cuts of every group ``g`` to rank ``owner[g]``."""
        parts = self._comm.exchange([self.cuts.take(owner[self.cuts.groups] == r) for r in range(self._comm.size)])
        self._pool.keep(owner[:0])
        self.add(Cuts.joined(parts))

    def step(
        self, centre: Floats, reach: Floats, weight: float, feasibility: Cuts, enough: float, exact: bool
    ) -> Suggestion:
        """Collectively minimise the model plus ``weight |(x - centre) / reach|^2 / 2`` within ``reach`` of the centre.

        ``feasibility`` holds the feasibility cuts, and ``enough`` is an accuracy that suffices. Unless the step is
        to be ``exact``, a central bundle stops on the way to the minimum, well inside its cuts.
        """
        cuts, supports = self.cuts, self._supports
        # Each group is measured from its highest cut at the centre, which then drops out of the problem.
        heights = supports.at(cuts, centre)
        opens = np.diff(cuts.groups, prepend=-1) != 0
        member, starts = np.cumsum(opens) - 1, np.flatnonzero(opens)
        top = np.lexsort((-heights, member))[starts]
        slopes = (cuts.slopes - cuts.slopes[top][member]) * supports.take(cuts.groups, reach)
        model = Cuts(cuts.groups, heights - heights[top][member], slopes)
        live = np.flatnonzero(model.constants + np.abs(slopes).sum(axis=1) > 0)

        gradient = self._program.cost + self._hessian @ centre
        highest, columns = supports.matrix(cuts.groups[top], cuts.slopes[top])
        gradient[columns] += self._comm.sum(highest.sum(axis=0))
        first = self._first_stage(centre, reach, weight, feasibility, gradient)
        centring = CENTRING if self._central and not exact else 0.0
        with np.errstate(all="ignore"), self._comm.burst():
            step = interior_step(first, model.take(live), supports, centring, enough, self._comm)

        weights = np.zeros(cuts.size)
        weights[live] = np.nan_to_num(step.multipliers).clip(0, 1)
        total = np.bincount(member, weights, len(starts))
        weights /= np.maximum(total, 1)[member]
        weights[top] = np.maximum(1 - total, 0)
        mixed = np.add.reduceat(cuts.packed()[:, 1:] * weights[:, None], starts)
        pool = self._pool
        pool.idle = np.where(weights > 0.02, 0, pool.idle + 1)
        pool.idle[top] = 0
        patience = np.sort(pool.idle)[self._room] if cuts.size > self._room else math.inf
        pool.keep(~pool.stale(max(patience, PATIENCE)))
        d = np.nan_to_num(step.d)
        x, tidy = (
            self._within_bounds(centre + move * reach, reach)
            for move in (d, self._comm.broadcast(self._onto_face(d, first)))
        )
        at_centre, at_x = self.value(centre), self.value(x)
        if not self._comm.any(self.value(tidy) - at_x > max(0.05 * (at_centre - at_x), enough / 10)):
            x = tidy
        return Suggestion(x, Cuts(cuts.groups[starts], mixed[:, 0], mixed[:, 1:]), step.converged)

    def _within_bounds(self, x: Floats, reach: Floats) -> Floats:
        lower, upper = self._program.lower, self._program.upper
        return np.where(x <= lower + 1e-12 * reach, lower, np.where(x >= upper - 1e-12 * reach, upper, x))

    def _first_stage(
        self, centre: Floats, reach: Floats, weight: float, feasibility: Cuts, gradient: Floats
    ) -> FirstStage:
        """The first stage in steps of ``reach`` from the centre, less the rows that such a step cannot meet."""
        program, width = self._program, len(centre)
        cut_rows = np.zeros((feasibility.size, width))
        cut_rows[:, self._supports.state] = feasibility.slopes
        rows = stacked(self._matrix, cut_rows)
        lower = np.append(program.row_lower, np.full(feasibility.size, -math.inf)) - rows @ centre
        upper = np.append(program.row_upper, -feasibility.constants) - rows @ centre
        rows = scaled(rows, reach)
        length = (np.abs(rows) if isinstance(rows, np.ndarray) else abs(rows)).sum(axis=1)
        used = length > 0
        rows = stacked(scaled(rows[used], 1 / length[used, None]), self._unit)
        lower = np.append(lower[used] / length[used], np.maximum((program.lower - centre) / reach, -0.999))
        upper = np.append(upper[used] / length[used], np.minimum((program.upper - centre) / reach, 0.999))
        equal = upper - lower <= 1e-12
        above, below = ~equal & (upper < 1), ~equal & (lower > -1)
        return FirstStage(
            gradient * reach,
            scaled(scaled(self._hessian, reach), reach[:, None]) + weight * self._unit,
            stacked(rows[above], -rows[below]),
            np.maximum(np.append(upper[above], -lower[below]), 0.0),
            rows[equal],
            upper[equal],
        )

    def _onto_face(self, d: Floats, first: FirstStage) -> Floats:
        """An interior-point step stops just short of the bounds that hold it, and users should read 0, not 3e-9."""
        near, nothing = first.room - first.rows @ d <= 1e-3, self._supports.state[:0]
        rows, sides = stacked(first.rows[near], first.equations), np.append(first.room[near], first.residual)
        if not 0 < len(sides) <= 2 * len(d):  # so degenerate a face would take longer than the step
            return d
        inverse = factorised(self._unit, rows[:0], rows, np.zeros((0, 0)), nothing, Communicator())
        moved = d
        for _ in range(2):
            moved = moved + inverse(np.append(0 * d, sides - rows @ moved))[: len(d)]
        broken = np.append(first.rows @ moved - first.room, np.abs(first.equations @ moved - first.residual))
        return moved if broken.max(initial=0.0) <= 1e-11 else d
