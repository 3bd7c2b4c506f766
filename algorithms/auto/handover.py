"""A decomposition that gives way to the extensive form if it falls behind or fails, and leaves it what it has found."""

from collections.abc import Iterator
from dataclasses import replace

from ...engine.decomposition.method import CheckedSearch
from ...engine.decomposition.search import Instance, ScenarioSearch
from ...engine.decomposition.tolerances import Tolerances
from ...engine.errors import InputError, SolverError
from ...engine.model import Status, relative_gap
from ...engine.run.method import Progress
from ..extensive import Extensive
from ..methods import Chosen
from .review import Review


class HandOver(CheckedSearch):
    """Rank 0 holds the review. The method hears its verdict as it would a time limit, so all ranks stop together."""

    def __init__(self, given: Instance, name: str) -> None:
        self.name, self._first = name, (name, given.start)
        self._review: Review | None = None
        super().__init__(replace(given, start=self._reviewed))

    def _reviewed(self, instance: Instance) -> ScenarioSearch:
        return self._first[1](replace(instance, context=replace(instance.context, halt=self._behind)))

    def _behind(self) -> bool:
        return self._comm.rank == 0 and self._review is not None and self._review.behind()

    def steps(self) -> Iterator[Progress]:
        review = self._review = Review(self._attempt.search.instance)
        behind = False
        try:
            for progress in super().steps():
                ended = progress.status is not None or not progress.provisional
                review.record(relative_gap(progress.objective, progress.bound))
                behind = self._comm.any(review.decided if ended else self._behind())
                if ended or behind:
                    break
                yield progress
            progress = progress if ended else self.conclude(progress)
        except SolverError as error:
            progress = Progress(self._cost, status=Status.FAILED, note=str(error))
        self._review = None
        if self._settled(progress, behind) or self._comm.any(self._context.expired()):
            yield progress
            return
        reason = f"{self.name} could not close the gap"
        if behind:
            reason = f"it should take about {review.predicted:,.1f} s, and {self.name} is not on course to end sooner"
        yield from self._hand_over(progress, reason)

    def _settled(self, progress: Progress, behind: bool) -> bool:
        """A method that stops by itself within the solvers' tolerances has done what any can."""
        if progress.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return True
        if self.name == "ph" and progress.status is Status.LIMIT and not behind:  # it may well leave a gap
            return True
        enough = self.gap if behind else max(self.gap, Tolerances.crossing)
        return not progress.provisional and relative_gap(progress.objective, progress.bound) <= enough

    def _hand_over(self, progress: Progress, reason: str) -> Iterator[Progress]:
        # A checkpoint that is saved here is still the decomposition's, with its cuts.
        yield Progress(progress.objective, progress.bound, note="handing over", provisional=True)
        self._context.say(Chosen(Extensive.name, reason).line)
        self.name = Extensive.name
        self.continue_with(Extensive().search, progress.bound)
        try:
            *_, last = super().steps()
        except (InputError, SolverError) as error:  # a solver's licence may allow the parts and not the whole
            last = Progress(status=Status.FAILED, note=str(error))
        if last.status is not Status.FAILED:
            yield last
            return
        self.name, start = self._first
        self._context.say(f"{last.note} The method {self.name} starts again.")
        self.continue_with(start, progress.bound)
        yield from super().steps()
