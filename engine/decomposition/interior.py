"""A stabilised master with a cut model for each of thousands of groups, spread over the ranks.

    minimise    gradient d + d hessian d / 2 + sum over groups g of t_g
    subject to  t_g >= errors_k + slopes_k d[state]   for each cut k of g;   t_g >= 0
                the first stage's rows and equations, which bound d

Mehrotra's predictor-corrector method solves it. Eliminating the t_g leaves a system of the size of the first
stage, to which each rank adds its own groups' part, so a step costs a few matrix products however many groups there
are. No general solver does that: the simplex method needs a pivot for nearly every group. The answer is only a
proposal. Its multipliers combine the cuts into fewer, which are valid whatever the accuracy, and the proof is the
simplex master's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..parallel.communicator import Communicator
from .cuts import Cuts, summing
from .newton import Matrix, factorised, fitted, scaled
from .parts import Supports

MAX_STEPS = 50
#: How far a step goes towards the boundary.
DAMPING = 0.95
#: Among thousands of groups some always block a step. This part of them is not waited for, but set straight after it.
STRAGGLERS = 0.05


@dataclass(frozen=True)
class FirstStage:
    """Minimise ``gradient d + d hessian d / 2`` over ``rows d <= room`` and ``equations d = residual``."""

    gradient: Floats
    hessian: Matrix
    rows: Matrix
    room: Floats
    equations: Matrix
    residual: Floats


class Step(NamedTuple):
    """``multipliers`` has one for each of this rank's cuts; those of a group add up to less than 1."""

    d: Floats
    multipliers: Floats
    converged: bool


class _Move(NamedTuple):
    d: Floats
    t: Floats
    slack: Floats
    dual: Floats
    free: Floats


def interior_step(
    first: FirstStage, cuts: Cuts, supports: Supports, centring: float, enough: float, comm: Communicator
) -> Step:
    """Collectively solve to 3% of the decrease or to within ``enough``, or go along the central path until only the
    part ``centring`` of the decrease is left to gain.

    The cuts are in order of their groups, and their constants are the errors, which are at most 0.
    """
    path = _Path(first, cuts, supports, comm)
    converged = False
    for _ in range(MAX_STEPS):
        gap, error, decrease = path.linearise()
        # On the central path each direction loses about the mean complementarity.
        allowed, central = max(enough, 0.03 * decrease), centring * max(decrease, enough) * path.pairs / len(path.d)
        converged = gap + error <= allowed or (gap <= central and error <= 0.3 * decrease)
        if comm.any(converged or not np.isfinite(gap)):
            break
        path.factorise()
        predictor = path.direction(-path.dual)
        aim = max((path.gap_after(predictor) / gap) ** 3 * gap, 0.1 * allowed, min(0.7 * central, gap)) / path.pairs
        path.advance(path.direction((aim - predictor.slack * predictor.dual) / path.slack - path.dual))
    return Step(comm.broadcast(path.d), path.dual[path.on_cuts], comm.any(converged))


class _Path:
    """The iterate. Slacks and their duals come in three runs: the cuts, each group's t >= 0, and the first stage's
    rows. The first two are this rank's own. ``free`` are the duals of the equations."""

    def __init__(self, first: FirstStage, model: Cuts, supports: Supports, comm: Communicator) -> None:
        self._first, self._model, self._supports, self._comm = first, model, supports, comm
        groups, errors, slopes = model
        self._slopes, self._state = supports.matrix(groups, slopes)
        opens = np.diff(groups, prepend=-1) != 0
        self._starts, self._member = np.flatnonzero(opens), np.cumsum(opens) - 1
        count, cuts, width = len(self._starts), len(groups), len(first.gradient)
        self.on_cuts, self._on_groups, self._on_rows = slice(cuts), slice(cuts, cuts + count), slice(cuts + count, None)
        self._counted = slice(None if comm.rank == 0 else cuts + count)
        self._adder = summing(self._member, count, np.ones(cuts))
        total, pairs = comm.sum(np.array([np.abs(slopes).sum(), cuts + count]))
        unit = max((total + np.abs(first.gradient).sum()) / (pairs + width), 1e-300)
        self.pairs = pairs + len(first.room)

        self.d, self._free, self._t = np.zeros(width), np.zeros(len(first.residual)), np.full(count, 0.3 * unit)
        self.slack = np.concatenate((self._t[self._member] - errors, self._t, np.maximum(first.room, 0.3)))
        self.dual = 1 / self.slack
        self.dual /= self._spread(self._by_group(self.dual), 10 / unit / max(1.0, self.pairs / width) ** 0.5)

    def _by_group(self, values: Floats) -> Floats:
        total: Floats = np.bincount(self._member, values[self.on_cuts], len(self._t)) + values[self._on_groups]
        return total

    def _group_maxima(self, values: Floats) -> Floats:
        highest: Floats = np.maximum(np.maximum.reduceat(values[self.on_cuts], self._starts), values[self._on_groups])
        return highest

    def _spread(self, by_group: Floats, on_rows: Floats | float) -> Floats:
        return np.concatenate((by_group[self._member], by_group, np.broadcast_to(on_rows, len(self._first.room))))

    def linearise(self) -> tuple[float, float, float]:
        """The complementarity, the residuals' size, and the objective's decrease."""
        first, state = self._first, self._state
        scalars = (
            self.slack[self._counted] @ self.dual[self._counted],
            (self._t + self._group_maxima(-self.slack)).sum(),
        )
        pull, (gap, height) = np.split(self._comm.sum(np.append(self.dual[self.on_cuts] @ self._slopes, scalars)), [-2])
        self._stationary = first.gradient + first.hessian @ self.d + self._free @ first.equations
        self._stationary += self.dual[self._on_rows] @ first.rows
        self._stationary[state] += pull
        self._short = first.room - first.rows @ self.d - self.slack[self._on_rows]
        self._off = first.residual - first.equations @ self.d
        feasible = np.abs(np.append(self._short, self._off)).max(initial=0.0) <= 1e-9
        value = first.gradient @ self.d + self.d @ first.hessian @ self.d / 2 + height
        return gap, np.abs(self._stationary).sum() if feasible else np.inf, -value

    def factorise(self) -> None:
        """Eliminating a group's t leaves the scatter of its slopes about their mean, of which this forms a root."""
        first, model, supports = self._first, self._model, self._supports
        self._ratio = ratio = self.dual / self.slack
        self._mass = mass = self._by_group(ratio)
        self._adder.data = ratio[self.on_cuts] / (mass + np.sqrt(mass * ratio[self._on_groups]))[self._member]
        root = model.slopes - (self._adder @ model.slopes)[self._member]
        root *= np.sqrt(ratio[self.on_cuts, None])
        rows, hessian = scaled(first.rows, np.sqrt(ratio[self._on_rows, None])), first.hessian
        if supports.table is not None:
            hessian, root = hessian + fitted(supports.gram(model.groups, root, self._comm)), np.zeros((0, 0))
        self._inverse = factorised(hessian, rows, first.equations, root, supports.state[: root.shape[1]], self._comm)

    def direction(self, target: Floats) -> _Move:
        """Newton's move, in which each dual changes by ``target`` less what its slack's change takes."""
        first, ratio, cuts, rows = self._first, self._ratio, self.on_cuts, self._on_rows
        lift = self._by_group(target) / self._mass
        right = -self._stationary - (target[rows] - ratio[rows] * self._short) @ first.rows
        right[self._state] -= self._comm.sum((target[cuts] - ratio[cuts] * lift[self._member]) @ self._slopes)
        d, free = np.split(self._inverse(np.append(right, self._off)), [len(self.d)])
        rise = self._slopes @ d[self._state]
        t = lift + np.bincount(self._member, ratio[cuts] * rise, len(lift)) / self._mass
        slack = self._spread(t, self._short - first.rows @ d)
        slack[cuts] -= rise
        return _Move(d, t, slack, target - ratio * slack, free)

    def _lengths(self, move: _Move) -> tuple[float, float, Floats]:
        """The primal and the dual step that this rank allows, and how fast each group's duals fall."""
        steepest = np.zeros(2)
        for side, falls in enumerate((-move.slack / self.slack, -move.dual / self.dual)):
            worst, place = self._group_maxima(falls), int((1 - STRAGGLERS) * len(self._t))
            usual = np.partition(worst, place)[place] if len(worst) else 0.0
            steepest[side] = falls[self._on_rows].max(initial=usual)
        primal, dual = 1 / np.maximum(np.nan_to_num(steepest) / DAMPING, 1.0)
        return primal, dual, worst

    def gap_after(self, move: _Move) -> float:
        """Roughly, since each rank goes its own length."""
        primal, dual, _ = self._lengths(move)
        products = np.abs((self.slack + primal * move.slack) * (self.dual + dual * move.dual))
        return float(self._comm.sum(np.array([products[self._counted].sum()]))[0])

    def advance(self, move: _Move) -> None:
        """A group that the step would take out of bounds has its t raised, and its duals go a shorter way."""
        primal, dual, falls = self._lengths(move)
        primal, dual = self._comm.min(np.array([primal, dual]))
        slack = self.slack + primal * move.slack
        raised = 1.5 * np.maximum(self._group_maxima((1 - DAMPING) * self.slack - slack), 0)
        self.d = self.d + primal * move.d
        self._t = self._t + primal * move.t + raised
        self.slack = slack + self._spread(raised, 0.0)
        self.dual = self.dual + self._spread(np.minimum(dual, DAMPING / np.maximum(falls, 1e-9)), dual) * move.dual
        self._free = self._free + dual * move.free
