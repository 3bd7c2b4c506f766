"""The cuts on what follows a node, which all nodes with the same future share."""

import numpy as np

from ...engine.arrays import Bools, Floats, Ints
from ...engine.solvers import Basis
from ..lshaped.cuts import FEASIBILITY, Cuts
from ..lshaped.feasibility import strongest
from ..lshaped.samples import group_of

#: The most cuts of an iteration at one point, each for a run of children.
GROUPS = 8
#: The most cuts that a group gains in one pass, from all the points at which its nodes were solved.
MOST_CUTS = 20
MOST_WALLS = 50
#: A feasibility cut counts as met up to this violation, well within what the next stage excuses.
WALL_ROOM = 2e-7


class Future:
    """Cuts are over the state that a node hands on. ``basis`` is that of the last solve with the first ``known``."""

    def __init__(self, children: int, width: int) -> None:
        self.groups = min(children, GROUPS)
        self.cuts = Cuts.none(width)
        self.has_cut = np.zeros(self.groups, dtype=bool)
        self.idle = np.zeros(0, dtype=np.int64)
        self.basis: Basis | None = None
        self.known = 0

    def add(self, cuts: Cuts) -> None:
        self.cuts = Cuts.joined([self.cuts, cuts])
        self.idle = np.append(self.idle, np.zeros(cuts.size, dtype=np.int64))
        self.has_cut[cuts.groups[cuts.groups != FEASIBILITY]] = True

    def keep(self, which: Bools) -> None:
        self.cuts, self.idle = self.cuts.take(which), self.idle[which]

    def broken(self, points: Floats, recourse: Floats, tolerance: float) -> Bools:
        """Which of these solutions a cut now excludes. Cuts that none of them touches grow older."""
        cuts, walls = self.cuts, self.cuts.groups == FEASIBILITY
        found, touched = np.zeros(len(points), dtype=bool), walls.copy()
        for start in range(0, len(points), 1024):
            part = slice(start, start + 1024)
            heights = points[part] @ cuts.slopes.T + cuts.constants
            excess = heights - np.where(walls, 0.0, recourse[part][:, cuts.groups])
            found[part] = (excess > np.where(walls, WALL_ROOM, tolerance / self.groups / 2)).any(axis=1)
            touched |= (excess > -1e-8 * (1 + np.abs(heights))).any(axis=0)
        self.idle = np.where(touched, 0, self.idle + 1)
        return found

    def learn(self, points: Floats, recourse: Floats, constants: Floats, slopes: Floats, tolerance: float) -> int:
        """Take the cuts that matter, and count them. ``constants[i, c]`` and ``slopes[i, c]`` are the weighted cut of
        child ``c`` at ``points[i]``; the constant is NaN if the child has none."""
        member = group_of(np.arange(constants.shape[1]), constants.shape[1], self.groups)
        starts = np.searchsorted(member, np.arange(self.groups))
        constants, slopes = np.add.reduceat(constants, starts, axis=1), np.add.reduceat(slopes, starts, axis=1)
        heights = constants + np.einsum("igk,ik->ig", slopes, points)
        enough, model = tolerance / self.groups + 1e-12 * np.abs(heights), recourse.copy()
        chosen: list[tuple[Ints, Ints]] = []
        # Points of one future are often alike, so a cut is taken only if those before it leave it something to add.
        for _ in range(min(MOST_CUTS, len(points))):
            lift = np.where(heights - model > enough, heights - model, 0.0)
            if not len(groups := np.flatnonzero(lift.any(axis=0))):
                break
            best = lift[:, groups].argmax(axis=0)
            chosen.append((best, groups))
            model[:, groups] = np.maximum(model[:, groups], constants[best, groups] + points @ slopes[best, groups].T)
            model[best, groups] = np.inf
        if not chosen:
            return 0
        best, groups = np.concatenate(chosen, axis=1)
        self.add(Cuts(groups, constants[best, groups], slopes[best, groups]))
        return len(groups)

    def exclude(self, walls: Cuts, points: Floats) -> int:
        """Take some of these feasibility cuts, each of which excludes its row of ``points``, and count them."""
        self.add(walls := strongest(unheeded(walls, points, self.cuts), points[0], MOST_WALLS))
        return walls.size


def unheeded(walls: Cuts, points: Floats, known: Cuts) -> Cuts:
    """Those feasibility cuts that say more about their points than the known ones do.

    A solver that meets a cut only roughly would otherwise be sent the same one for ever.
    """
    known = known.take(known.groups == FEASIBILITY)
    before = (points @ known.slopes.T + known.constants).max(axis=-1, initial=0.0)
    return walls.take(walls.constants + (walls.slopes * points).sum(axis=1) > 2 * before)
