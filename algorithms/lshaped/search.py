"""One run of the L-shaped method: a start, growing samples, then all scenarios."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from time import monotonic

import numpy as np

from ...engine.decomposition.cuts import Cuts
from ...engine.decomposition.recourse import Recourse, Sample
from ...engine.decomposition.search import UNBOUNDED, Instance, ScenarioSearch
from ...engine.decomposition.stabilisation import TrustRegion
from ...engine.decomposition.subproblem import Subproblems
from ...engine.model.decisions import Decisions, NodeValues
from ...engine.model.result import Status
from ...engine.run.method import Progress, Solution, State
from .iteration import CuttingPlanes
from .samples import growing_samples
from .start import starting_point

#: The most groups with a cut model of their own, in the bundle and in the simplex master.
BUNDLE_GROUPS, MASTER_GROUPS = 2048, 100
#: Beside a bundle, the simplex master only proves the bound, for which a few groups do.
PROOF_GROUPS = 8
#: The bundle's linear algebra is dense, so it is for first stages up to this size.
BUNDLE_COLUMNS, BUNDLE_ROWS = 400, 3000
#: With fewer scenarios the simplex master can have a group for each.
BUNDLE_SCENARIOS = 65
SAMPLE_GAP, SAMPLE_ITERATIONS = 1e-5, 100
#: A warm-up that takes longer than this reports in between, so that it can be saved.
QUIET_SECONDS = 5.0


class ContinuousSearch(ScenarioSearch):
    """Relaxes integrality, if there is any."""

    def __init__(self, instance: Instance, groups: int | None, warm_up: bool, proof_groups: int = PROOF_GROUPS) -> None:
        super().__init__(instance)
        share, count, ranks = instance.share, instance.share.tree.scenario_count, self.comm.size
        self.first = share.first_stage()
        small = len(self.first.cost) <= BUNDLE_COLUMNS and len(self.first.row_lower) <= BUNDLE_ROWS
        self._detailed = groups is None and small and count >= BUNDLE_SCENARIOS
        self._master_groups = min(count, groups or (proof_groups if self._detailed else MASTER_GROUPS))
        # A multiple of the number of ranks, so that each group lies on one rank as the scenarios are first dealt out.
        fine = BUNDLE_GROUPS if self._detailed else 2 * self._master_groups
        self.recourse = Recourse(share, self.comm, min(count, ranks * max(fine // ranks, 8)))
        probabilities = share.tree.probability[share.tree.leaves]
        self._samples = growing_samples(probabilities, self.context.seed) if warm_up else []
        self.planes: CuttingPlanes | None = None
        self._region: TrustRegion | None = None
        self._feasibility = Cuts.none(len(self.recourse.state))

    def steps(self) -> Iterator[Progress]:
        context = self.context
        if self._region is None:
            if (x := starting_point(self.recourse.share, self.first, context)) is None:
                yield Progress(status=Status.INFEASIBLE, note="The first stage's own constraints cannot be met.")
                return
            self._region = TrustRegion.around(x)
        while self._samples:
            yield from self._warm_up(self._samples[0])
            del self._samples[0]
        if self.planes is None:
            self.planes = self._begin(None)
        else:
            yield Progress(self.planes.region.value, self.planes.bound, note="resumed")
        checked = False
        for progress in self.planes.run(self.tolerances, prove=True):
            if not checked and self._running_away(progress):
                checked = True
                if self.instance.recedes():
                    yield UNBOUNDED
                    return
            yield progress

    def _begin(self, sample: Sample | None) -> CuttingPlanes:
        assert self._region is not None
        self.recourse.restrict(sample)
        planes = CuttingPlanes(
            self.first, self.recourse, self._region, self._master_groups, self._detailed, self.context
        )
        planes.master.add(self._feasibility)
        return planes

    def _warm_up(self, sample: Sample) -> Iterator[Progress]:
        """Move the centre near a sample's optimum. Only its feasibility cuts, bases and duals hold for the whole."""
        context, planes, reported = self.context, self._begin(sample), monotonic()
        note, start = f"sample of {len(sample.scenarios):,}", replace(planes.region)
        rough = replace(self.tolerances, gap=max(self.tolerances.gap, SAMPLE_GAP))
        for progress in islice(planes.run(rough, prove=False), SAMPLE_ITERATIONS):
            self._feasibility = planes.master.pool.cuts.feasibility
            if progress.status is Status.UNBOUNDED or planes.region.radius > 1e6:
                self._region = start  # a sample may be unbounded where the whole is not
                return
            if context.comm.any(context.expired() or monotonic() > reported + QUIET_SECONDS):
                yield Progress(note=note)
                reported = monotonic()
        self._region = planes.region.renewed()
        context.say(f"Warmed up on a {note} scenarios.")

    def _running_away(self, progress: Progress) -> bool:
        assert self._region is not None
        far = self._region.radius > 100 or progress.status is Status.LIMIT
        return far and math.isfinite(progress.objective) and progress.bound == -math.inf

    def solution(self) -> Solution:
        if self.planes is None or math.isinf(self.planes.region.value):
            return Solution()
        return Solution(Decisions.at_root(self.recourse.share, self.planes.region.centre))

    def workings(self) -> tuple[Sequence[Subproblems], Sequence[NodeValues]]:
        return self.recourse.subproblems, () if self.planes is None else self.planes.leaves

    def save(self) -> State:
        if self._region is None:
            return {}
        state = self._region.save()
        state["sizes"] = np.array([self.recourse.groups, self._master_groups, self._detailed, len(self._samples)])
        if self.planes is None:
            return state | {"cuts": self._feasibility.packed()}
        return state | self.planes.save()

    def restore(self, state: State) -> None:
        if "sizes" not in state:
            return
        groups, self._master_groups, detailed, samples = state["sizes"].tolist()
        self._detailed, self._samples = bool(detailed), self._samples[max(len(self._samples) - samples, 0) :]
        if groups != self.recourse.groups:
            self.recourse = Recourse(self.recourse.share, self.comm, groups)
        self._region = TrustRegion.restored(state)
        if "bound" not in state:
            self._feasibility, self._region = Cuts.unpacked(state["cuts"]), self._region.renewed()
            return
        self.planes = self._begin(None)
        self.planes.restore(state)
