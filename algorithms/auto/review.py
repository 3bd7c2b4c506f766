"""Whether a decomposition should give way to the extensive form.

It may use a part of the time that the extensive form is predicted to take, which bounds what a poor choice can lose.
Beyond that it goes on only while its falling gap promises an end well before the extensive form's. Times are the
processor's, so that other work on the machine does not change the decision.
"""

import math
from bisect import bisect_left
from time import process_time

import numpy as np

from ...engine.decomposition.search import Instance
from .forecast import Forecast

#: A decomposition gets these seconds, and this part of the predicted time. With a prediction that is twice too long,
#: and the time for measuring, the run still takes about 1.5 times as long as the extensive form.
GRACE_SECONDS, PATIENCE = 0.4, 0.2
#: It goes on beyond that while it promises to end within this part of the prediction. Such promises are often broken.
ON_COURSE = 0.5
#: The time limit must leave this many times the prediction, since an unfinished extensive form gives little.
SAFETY = 2
#: The gap's rate of fall is taken over this last part of the run, so that a stall soon shows.
RECENT = 1 / 3
#: Samples may take this part of the decomposition's time while it is far ahead, and up to this when its patience ends.
MEASURING, MEASURING_AT_LAST = 0.01, 0.1
#: They may take this part to confirm a hand-over, which cannot be undone.
CONFIRMING = 0.4
#: The seconds between reviews, which keeps them out of a method's inner loops.
INTERVAL = 0.05


class Review:
    """Made when the decomposition begins. It needs no other rank, so it can be held in the middle of an iteration."""

    def __init__(self, instance: Instance) -> None:
        self._instance, self._began = instance, process_time()
        self._forecast: Forecast | None = None
        self._due = self._began + GRACE_SECONDS
        #: Whether a review has found the decomposition behind.
        self.decided = False
        #: The decomposition's seconds and its gap, at each iteration that had one.
        self._gaps: list[tuple[float, float]] = []

    @property
    def predicted(self) -> float:
        """The extensive form's seconds; 0 until they are measured."""
        return 0.0 if self._forecast is None else self._forecast.seconds

    @property
    def seconds(self) -> float:
        """The decomposition's own."""
        return process_time() - self._began - (0.0 if self._forecast is None else self._forecast.spent)

    def record(self, gap: float) -> None:
        if 0 < gap < math.inf:
            self._gaps.append((self.seconds, gap))

    def behind(self) -> bool:
        """Whether to hand over. Once true, it stays so."""
        if not self.decided and process_time() >= self._due:
            self._due = math.inf  # a sample's solve may come back here, by way of ``check_time``
            self.decided = self._compare(self.seconds)
            self._due = process_time() + INTERVAL
        return self.decided

    def _compare(self, seconds: float) -> bool:
        context = self._instance.context
        forecast = self._forecast = self._forecast or Forecast(self._instance)
        # The extensive form takes over if it needs less than this.
        target = min(
            (seconds - GRACE_SECONDS) / PATIENCE, self._left(seconds) / ON_COURSE, context.remaining() / SAFETY
        )
        while forecast.seconds < target and not context.expired():
            if forecast.measured and forecast.spent + forecast.next_seconds > CONFIRMING * seconds:
                return True
            forecast.refine(target)
        share = np.interp(target, (0.0, forecast.seconds), (MEASURING, MEASURING_AT_LAST))
        if forecast.spent + forecast.next_seconds < share * seconds:
            forecast.refine(forecast.seconds)
        return False

    def _left(self, seconds: float) -> float:
        """The seconds until the gap is closed, if it goes on falling by the same factor in each."""
        if not self._gaps:
            return math.inf
        then, before = self._gaps[max(bisect_left(self._gaps, ((1 - RECENT) * seconds, 0.0)) - 1, 0)]
        if (gap := self._gaps[-1][1]) >= before:
            return math.inf
        return (seconds - then) * max(math.log(gap / self._instance.tolerances.gap), 1.0) / math.log(before / gap)
