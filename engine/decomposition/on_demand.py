"""An oracle with on-demand accuracy (de Oliveira and Sagastizabal, 2014): exact only at points that may be better.

Scenarios are solved in batches that double. Once those solved show that the point is no better than the centre, the
rest keep the cuts that they have. Every cut is exact, and only a point whose scenarios were all solved has a cost.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..arrays import Floats
from ..parallel.communicator import Communicator
from .cuts import Cuts
from .proximal import Bundle
from .recourse import Evaluation, Recourse

#: A batch is at least this part of the scenarios, so that a point that fails still lifts the model by that part.
LEAST_BATCH = 1 / 12
#: A batch has a fixed cost, which is small beside that of solving programs with this many numbers.
BATCH_NUMBERS = 50_000
#: It also takes no less time than a step, which does about this many multiplications while a number is solved for.
SOLVING_WORK = 1500


class OnDemand:
    """Collective. Runs of scenarios take turns: first those that were infeasible, or else those solved longest ago."""

    def __init__(self, recourse: Recourse, bundle: Bundle, comm: Communicator) -> None:
        self._recourse, self._bundle, self._comm, self._turn = recourse, bundle, comm, 0

    def evaluate(self, x: Floats, stake: float, expired: Callable[[], bool], keep: bool) -> Evaluation:
        """As ``Recourse.evaluate``, but it ends early if the recourse seems to exceed the model by ``stake``."""
        recourse, runs = self._recourse, len(self._recourse.held)
        model, place, found = self._bundle.by_run(x, recourse.held), (np.arange(runs) - self._turn) % max(runs, 1), []
        for start, end in pairwise(self._batches()):
            done = place < round(end * runs)
            found.append(recourse.evaluate(x, expired, keep, only=done & (place >= round(start * runs))))
            cuts, leaves = Cuts.joined([each.cuts for each in found]), [leaf for each in found for leaf in each.leaves]
            total = replace(found[-1], value=sum(each.value for each in found), cuts=cuts, leaves=leaves)
            if end == 1 or not math.isfinite(total.value):
                break
            sums = model[done].sum(), model.sum(), recourse.weights[done].sum(), recourse.weights.sum()
            before, whole, solved, weight = self._comm.sum(np.array(sums))
            if solved > 0 and (lift := (total.value - before) * weight / solved) > stake:
                self._turn += round(end * runs)
                return Evaluation(math.inf, cuts, total.infeasible, estimate=whole + lift)
        if total.value == math.inf:
            self._turn += round(start * runs)
        # An unbounded scenario counts only if none is infeasible.
        return recourse.evaluate(x, expired) if total.value == -math.inf and end < 1 else total

    def _batches(self) -> Floats:
        """The parts of each rank's runs at which the batches begin and end."""
        bundle, recourse = self._bundle, self._recourse
        work = bundle.cuts.size * bundle.cuts.slopes.shape[1] ** 2
        work, numbers, runs = self._comm.max(np.array([work, recourse.numbers, len(recourse.held)], dtype=float))
        first = max((BATCH_NUMBERS + work / SOLVING_WORK) / numbers, LEAST_BATCH, 1 / runs)
        ends = first * 2.0 ** np.arange(4)
        return np.concatenate(([0.0], ends[ends < 0.7], [1.0]))
