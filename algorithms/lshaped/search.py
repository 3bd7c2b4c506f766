"""One run of the L-shaped method: a start, growing samples, then all scenarios."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from time import monotonic

import numpy as np

from ...engine.decomposition.cuts import Cuts
from ...engine.decomposition.recourse import Recourse, Sample
from ...engine.decomposition.search import UNBOUNDED, Instance, ScenarioSearch
from ...engine.decomposition.stabilisation import TrustRegion
from ...engine.decomposition.subproblem import Subproblems
from ...engine.model import Decisions, Floats, NodeValues, Program, Share, Status, assemble
from ...engine.run.method import Context, Progress, Solution, State
from ...engine.solvers import Outcome, solver_for
from .iteration import CuttingPlanes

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
#: The scenarios solved together for a start have about this many coefficients in all.
ENTRIES = 10_000
#: Each sample is this many times the size of the one before.
GROWTH = 4
SMALLEST = 12


class ContinuousSearch(ScenarioSearch):
    """Relaxes integrality, if there is any."""

    def __init__(self, instance: Instance, groups: int | None, warm_up: bool, proof_groups: int = PROOF_GROUPS) -> None:
        super().__init__(instance)
        share, count, ranks = instance.share, instance.share.tree.scenario_count, self.comm.size
        self.first = share.first_stage()
        small = len(self.first.cost) <= BUNDLE_COLUMNS and len(self.first.row_lower) <= BUNDLE_ROWS
        self._detailed = groups is None and small and count >= BUNDLE_SCENARIOS
        self._groups = min(count, groups or (proof_groups if self._detailed else MASTER_GROUPS))
        # A multiple of the number of ranks, so that each group lies on one rank as the scenarios are first dealt out.
        fine = BUNDLE_GROUPS if self._detailed else 2 * self._groups
        self.recourse = Recourse(share, self.comm, min(count, ranks * max(fine // ranks, 8)))
        probabilities = share.tree.probability[share.tree.leaves]
        self._samples = growing_samples(probabilities, self.context.seed) if warm_up else []
        #: For the first of the samples that are left, or else for all scenarios; None before the start.
        self.planes: CuttingPlanes | None = None

    def steps(self) -> Iterator[Progress]:
        if (planes := self.planes) is None:
            if (x := starting_point(self.recourse.share, self.first, self.context)) is None:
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
        self.planes = CuttingPlanes(self.first, self.recourse, region, self._groups, self._detailed, self.context)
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
        sizes = np.array([self.recourse.groups, self._groups, self._detailed, len(self._samples)])
        learnt = {"cuts": planes.master.pool.cuts.feasibility.packed()} if self._samples else planes.save()
        return {**planes.region.save(), "sizes": sizes, **learnt}

    def restore(self, state: State) -> None:
        if "sizes" not in state:
            return
        groups, self._groups, detailed, samples = state["sizes"].tolist()
        self._detailed, self._samples = bool(detailed), self._samples[max(len(self._samples) - samples, 0) :]
        if groups != self.recourse.groups:
            self.recourse = Recourse(self.recourse.share, self.comm, groups)
        region, cuts = TrustRegion.restored(state), Cuts.unpacked(state["cuts"])
        if "bound" in state:
            self._begin(region, cuts).restore(state)
        else:
            self._begin(region.renewed(), cuts)


def starting_point(share: Share, first: Program, context: Context) -> Floats | None:
    """Collectively, the best first stage for a few of rank 0's scenarios, integrality relaxed. Failing that, any
    point that meets the first stage's own constraints; None if there is none."""
    x = np.full(len(first.cost), np.nan)
    if context.comm.rank == 0:
        with context.comm.clock.phase("master"):
            for program in (*_few_scenarios(share), first.costless()):
                solver = solver_for(program.relaxed(), lambda: "the first stage")
                solver.set_bounds(np.arange(len(x)), first.lower, first.upper)
                if solver.solve() is Outcome.OPTIMAL:
                    x = solver.values()[: len(x)].clip(first.lower, first.upper)
                    break
    x = context.comm.broadcast(x)
    return None if np.isnan(x).any() else x


def _few_scenarios(share: Share) -> list[Program]:
    tree = share.tree
    likely = share.scenarios[tree.probability[tree.leaves[share.scenarios]] > 0]
    if tree.scenario_count < 2 or not len(likely):
        return []
    size = max(len(block.template.numbers) for block in share.blocks)
    count = int(np.clip(min(ENTRIES // size, tree.scenario_count // 4), 1, 8))
    leaves = np.unique(tree.leaves[np.random.default_rng(0).choice(likely, count)])
    weights = tree.probability[leaves] / tree.probability[leaves].sum()
    return [assemble(share, np.append(0, leaves), np.append(1.0, weights)).program]


def growing_samples(probabilities: Floats, seed: int) -> list[Sample]:
    """Stratified samples, smallest first, each within the next so that its bases are used again."""
    rng, total = np.random.default_rng(seed), np.cumsum(probabilities)
    size = len(probabilities) // GROWTH
    points = (np.arange(size) + rng.random(size)) / max(size, 1)
    samples = []
    while len(points) >= SMALLEST:
        drawn = np.minimum(np.searchsorted(total, points * total[-1], side="right"), len(total) - 1)
        scenarios, counts = np.unique(drawn, return_counts=True)
        samples.append(Sample(scenarios, counts * (total[-1] / len(points))))
        size = len(points) // GROWTH
        points = points[((np.arange(size) + rng.random(size)) * (len(points) / size)).astype(np.int64)]
    return samples[::-1]
