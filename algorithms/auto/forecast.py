"""How long the extensive form would take, from the times of the extensive forms of growing samples.

    seconds(size) = seconds(largest sample) * (size / its size) ** exponent

The exponent starts at a typical value, and falls if the samples grow more slowly. Small samples cannot show that a
pivot costs more in a large program, so the growth is never taken to be less than that alone explains.
"""

import math
from contextlib import suppress
from dataclasses import replace
from time import monotonic, process_time

import numpy as np

from ...engine.arrays import Ints
from ...engine.decomposition.search import Instance
from ...engine.errors import InputError
from ...engine.model import Share, Status
from ...engine.model.listed import renumbered, subtree
from ...engine.parallel.communicator import Communicator
from ...engine.run.method import Context
from ...engine.solvers import forgiving
from ..extensive import Extensive

#: The first sample has about this many coefficients. The time of a smaller one is mostly that of setting it up.
FIRST_SIZE = 10_000
#: Each sample has this many times the scenarios of the one before, so that noise hardly shows in their ratio.
GROWTH = 3
#: Typical exponents. Those of fourteen families of LPs lie between 1.0 and 1.7, but steep growth ends where an
#: interior-point method takes over. With integers each node of a search takes that much longer, and with integer
#: recourse the tree grows too.
CONTINUOUS, INTEGER_FIRST_STAGE, INTEGER_RECOURSE = 1.25, 1.75, 3.0
#: A pivot typically costs twice as much at this size as in a small program, and so on in proportion, until at about
#: this factor an interior-point method takes over.
DOUBLING_SIZE, MOST_SLOWING = 300_000, 16
#: Added to the exponent for a sample that was stopped, whose whole time is longer by an unknown factor.
UNFINISHED = 0.15
#: A sample runs until it shows this many times the time in question, so that it is seldom started again.
MARGIN = 3
#: One that takes more than this part of the whole's time is not stopped at all: starting again would cost too much.
LARGE_PART = 0.08
#: A sample is never stopped sooner: that would time only its setting up.
LEAST_SECONDS = 0.1


class Forecast:
    """From this rank's scenarios alone. Sizes leave out the root, which every sample has whole."""

    def __init__(self, instance: Instance) -> None:
        self._instance, tree = instance, instance.share.tree
        self._random = np.random.default_rng(instance.context.seed)
        first, *later = instance.structure.integers
        self._typical = INTEGER_RECOURSE if any(later) else INTEGER_FIRST_STAGE if first else CONTINUOUS
        self._whole = self._size(tree.stage)
        #: The size and the seconds of each sample that was solved.
        self._timed: list[tuple[int, float]] = []
        #: A sample of more than half of the scenarios would take nearly as long as all.
        self._most = min(len(instance.share.scenarios), tree.scenario_count // 2)
        one_path = self._size(np.arange(tree.stage_count))
        self._next = self._sample(max(min(FIRST_SIZE // one_path, self._most // GROWTH), 1))
        #: The prediction, and the seconds that have gone into it.
        self.seconds = self.spent = 0.0
        #: False before the first sample, and after one that was stopped.
        self.measured = False

    @property
    def next_seconds(self) -> float:
        """What the next sample is expected to take; infinite if none is left."""
        if self._next is None:
            return math.inf
        if self.measured:
            return self.seconds / self._factor(self._next)
        return MARGIN * self.seconds / self._factor(self._next, UNFINISHED)

    def refine(self, target: float) -> None:
        """Time the next sample, or stop it once it shows that the whole takes well over ``target`` seconds."""
        if (sample := self._next) is None:
            return
        factor, began = self._factor(sample, UNFINISHED), process_time()
        limit = max(MARGIN * target / factor, LEAST_SECONDS) if factor * LARGE_PART > 1 else math.inf
        self.measured = self._solved(sample, limit)
        seconds = max(process_time() - began, 1e-3)
        self.spent += seconds
        if self.measured:
            self._timed.append((self._size(sample.tree.stage), seconds))
            self.seconds = seconds * self._factor(sample)
            self._next = self._sample(GROWTH * sample.tree.scenario_count)
        else:
            self.seconds = limit * factor

    def _solved(self, sample: Share, limit: float) -> bool:
        """Whether it ends within ``limit`` seconds.

        A sample that fails, or that is past a licence's size limit, counts as one that takes too long.
        """
        outer = self._instance.context
        deadline = min(monotonic() + limit, outer.deadline)
        instance = replace(self._instance, share=sample, context=Context(Communicator(), deadline=deadline))
        with forgiving(), suppress(InputError):
            found = next(Extensive().search(instance).steps())
            return found.status is not Status.LIMIT or (found.objective < math.inf and monotonic() < deadline)
        return False

    @property
    def _exponent(self) -> float:
        """The typical one weighs as much as samples whose sizes differ by the factor e."""
        sizes, seconds = np.log(np.divide(self._timed[-1], self._timed[-3:][0])) if self._timed else (0.0, 0.0)
        return float(np.clip((seconds + self._typical) / (sizes + 1), 1.0, self._typical))

    def _factor(self, sample: Share, steeper: float = 0.0) -> float:
        """How many times as long as this sample the whole takes."""
        size = self._size(sample.tree.stage)
        ratio, slowing = self._whole / size, min((DOUBLING_SIZE + self._whole) / (DOUBLING_SIZE + size), MOST_SLOWING)
        return float(max(ratio**self._exponent, ratio * slowing) * ratio**steeper)

    def _size(self, stages: Ints) -> int:
        structure = self._instance.structure
        return max(structure.size(np.bincount(stages[1:], minlength=structure.stages)), 1)

    def _sample(self, count: int) -> Share | None:
        if count > self._most:
            return None
        share = self._instance.share
        scenarios = np.sort(self._random.choice(share.scenarios, count, replace=False))
        tree, nodes = subtree(share.tree, scenarios, np.full(count, 1 / count))
        return renumbered(share.take(scenarios), tree, nodes, np.arange(count))
