"""One run of the L-shaped method: a start, growing samples, then all scenarios."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from time import monotonic

import numpy as np

from ...engine.decomposition.cuts import Cuts
from ...engine.decomposition.parts import Parts
from ...engine.decomposition.recourse import Recourse, linking_columns
from ...engine.decomposition.search import UNBOUNDED, Instance, ScenarioSearch
from ...engine.decomposition.stabilisation import TrustRegion
from ...engine.decomposition.subproblem import Subproblems
from ...engine.model import Decisions, Floats, NodeValues, Status
from ...engine.run.method import Progress, Solution, State, prefixed, unprefixed
from .iteration import CuttingPlanes
from .start import growing_samples, starting_point

#: The most groups with a cut model of their own, in the bundle and in the simplex master.
BUNDLE_GROUPS, MASTER_GROUPS = 2048, 100
#: Beside a bundle, the simplex master only proves the bound, for which a few groups do. Its rows are dense and
#: slow it down, so a step adds no more slopes than this, or else one row.
PROOF_GROUPS, PROOF_SLOPES = 8, 500
#: Sparse cuts cost little, so there may be more of them, with up to this many slopes in a pass.
SPARSE_SLOPES = 65_536
#: A step's arithmetic on dense cuts is held to this much for each number in the scenarios, or else to the least.
WORK_PER_NUMBER, LEAST_WORK = 300, 3e8
#: With this many scenarios for each linking column, their own cuts make a rich model, and blocks are not looked for.
AMPLE = 10
#: A problem with up to this many coefficients is solved in the time of a few of the bundle's steps. The simplex master
#: makes its steps, and ends on a vertex.
TINY = 1000
SAMPLE_GAP, SAMPLE_ITERATIONS = 1e-5, 100
#: A warm-up that takes longer than this reports in between, so that it can be saved.
QUIET_SECONDS = 5.0
#: A rank has at least this many runs of scenarios, so that some can move or be left unsolved.
FEWEST_RUNS = 8


class ContinuousSearch(ScenarioSearch):
    """Relaxes integrality, if there is any."""

    def __init__(self, instance: Instance, groups: int | None, warm_up: bool, proof_groups: int | None = None) -> None:
        super().__init__(instance)
        share, count = instance.share, instance.share.tree.scenario_count
        self.first = share.first_stage()
        self._detailed = groups is None and count > 1 and instance.size > TINY
        proof_groups = proof_groups or int(np.clip(PROOF_SLOPES // max(len(self.first.cost), 1), 1, PROOF_GROUPS))
        #: The simplex master's.
        self.groups = min(count, groups or (proof_groups if self._detailed else MASTER_GROUPS))
        self.recourse = self._grouped()
        probabilities = share.tree.probability[share.tree.leaves]
        self._samples = growing_samples(probabilities, self.context.seed) if warm_up else []
        self._samples = [each for each in self._samples if AMPLE * len(each.scenarios) >= len(self.recourse.state)]
        #: For the first of the samples that are left, or else for all scenarios; None before the start.
        self.planes: CuttingPlanes | None = None

    def _grouped(self) -> Recourse:
        """With as many cuts in a pass as the master can take without outlasting the subproblems."""
        share, structure, ranks = self.instance.share, self.instance.structure, self.comm.size
        count, state, parts = share.tree.scenario_count, linking_columns(share, self.comm), None
        work, width = max(WORK_PER_NUMBER * self.instance.size, LEAST_WORK), max(len(state), 1)
        most = int(min(max(work / width**2, math.sqrt(work / width / 4)), BUNDLE_GROUPS))
        if self._detailed and count < AMPLE * len(state) and not any(structure.integers):
            parts = Parts.found(share, state, max(most // FEWEST_RUNS, 1), SPARSE_SLOPES // FEWEST_RUNS, self.comm)
        if parts is not None:
            most = most // parts.count if parts.table is None else SPARSE_SLOPES // parts.table.size
        # A multiple of the number of ranks, so that each run lies on one rank as the scenarios are first dealt out.
        each = max((most if self._detailed else 2 * self.groups) // ranks, FEWEST_RUNS)
        return Recourse(share, self.comm, min(count, ranks * each), parts)

    @cached_property
    def start(self) -> Floats | None:
        """Collectively, the first point; None if the first stage's own constraints cannot be met."""
        return starting_point(self.recourse.share, self.first, self.context)

    def steps(self) -> Iterator[Progress]:
        if (planes := self.planes) is None:
            if (x := self.start) is None:
                yield Progress(status=Status.INFEASIBLE, note="The first stage's own constraints cannot be met.")
                return
            planes = self._begin(TrustRegion.around(x))
        elif not self._samples:
            yield Progress(planes.region.value, planes.bound, note="resumed")
        while self._samples:
            region = yield from self._warm_up(planes)
            del self._samples[0]
            planes = self._begin(region, planes.master.pool.cuts.feasibility)
        checked = False
        for progress in planes.run(self.tolerances, prove=True):
            far = planes.region.radius > 100 or progress.status is Status.LIMIT
            if far and not checked and math.isfinite(progress.objective) and progress.bound == -math.inf:
                checked = True
                if self.instance.recedes():
                    yield UNBOUNDED
                    return
            yield progress

    def _begin(self, region: TrustRegion, *cuts: Cuts) -> CuttingPlanes:
        self.recourse.restrict(self._samples[0] if self._samples else None)
        self.planes = CuttingPlanes(self.first, self.recourse, region, self.groups, self._detailed, self.context)
        self.planes.master.add(*cuts)
        return self.planes

    def _warm_up(self, planes: CuttingPlanes) -> Generator[Progress, None, TrustRegion]:
        """A region near a sample's optimum. Only its feasibility cuts, bases and duals hold for the whole."""
        note, start, reported = f"sample of {len(self._samples[0].scenarios):,}", replace(planes.region), monotonic()
        rough = replace(self.tolerances, gap=max(self.tolerances.gap, SAMPLE_GAP))
        for progress in islice(planes.run(rough, prove=False), SAMPLE_ITERATIONS):
            if progress.status is Status.UNBOUNDED or planes.region.radius > 1e6:
                return start  # a sample may be unbounded where the whole is not
            if self.comm.any(self.context.expired() or monotonic() > reported + QUIET_SECONDS):
                yield Progress(note=note)
                reported = monotonic()
        self.context.say(f"Warmed up on a {note} scenarios.")
        return planes.region.renewed()

    def solution(self) -> Solution:
        if self.planes is None or self._samples or math.isinf(self.planes.region.value):
            return Solution()
        return Solution(Decisions.at_root(self.recourse.share, self.planes.region.centre))

    def workings(self) -> tuple[Sequence[Subproblems], Sequence[NodeValues]]:
        return self.recourse.subproblems, () if self.planes is None else self.planes.leaves

    def save(self) -> State:
        if (planes := self.planes) is None:
            return {}
        sizes = np.array([self.recourse.groups, self.groups, self._detailed, len(self._samples)])
        learnt = {"cuts": planes.master.pool.cuts.feasibility.packed()} if self._samples else planes.save()
        parts = prefixed("parts", self.recourse.parts.save()) if self.recourse.parts else {}
        return {**planes.region.save(), "sizes": sizes, **parts, **learnt}

    def restore(self, state: State) -> None:
        if "sizes" not in state:
            return
        groups, self.groups, detailed, samples = state["sizes"].tolist()
        self._detailed, self._samples = bool(detailed), self._samples[max(len(self._samples) - samples, 0) :]
        parts = Parts.restored(saved) if (saved := unprefixed("parts", state)) else None
        if groups != self.recourse.groups or parts or self.recourse.parts:
            self.recourse = Recourse(self.recourse.share, self.comm, groups, parts)
        region, cuts = TrustRegion.restored(state), Cuts.unpacked(state["cuts"])
        if "bound" in state:
            self._begin(region, cuts).restore(state)
        else:
            self._begin(region.renewed(), cuts)
