"""The cuts on what follows a node, which all nodes with the same future share."""

import numpy as np

from ...engine.arrays import Bools, Floats, Ints, group_of
from ...engine.decomposition.cuts import FEASIBILITY, CutPool, Cuts
from ...engine.decomposition.tolerances import Tolerances

#: The most cuts of an iteration at one point, each for a run of children.
GROUPS = 8
#: The most cuts that a group gains in one pass, from all the points at which its nodes were solved.
MOST_CUTS = 20
MOST_FEASIBILITY_CUTS = 50


class CostToGo(CutPool):
    """Cuts are over the state that a node hands on."""

    def __init__(self, children: int, width: int) -> None:
        super().__init__(min(children, GROUPS), width)

    def broken(self, points: Floats, recourse: Floats, tolerance: float) -> Bools:
        """Which of these solutions a cut now excludes. A feasibility cut is met if the next stage would excuse it."""
        allowed = np.where(self.cuts.groups == FEASIBILITY, Tolerances.excused / 2, tolerance / self.groups / 2)
        return np.asarray((self.excess(points, recourse) > allowed).any(axis=1))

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

    def exclude(self, cuts: Cuts, points: Floats) -> int:
        """Take some of these feasibility cuts, each of which excludes its row of ``points``, and count them."""
        self.add(cuts := self.unheeded(cuts, points).strongest(points[0], MOST_FEASIBILITY_CUTS))
        return cuts.size
