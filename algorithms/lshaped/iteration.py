"""The stabilised cutting-plane iteration over a continuous first stage, for all scenarios or a sample of them."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from ...engine.decomposition.cuts import Cuts
from ...engine.decomposition.master import Master, Proposal
from ...engine.decomposition.on_demand import OnDemand
from ...engine.decomposition.proximal import Bundle
from ...engine.decomposition.recourse import Evaluation, Recourse
from ...engine.decomposition.stabilisation import TrustRegion
from ...engine.decomposition.tolerances import Tolerances
from ...engine.model import Floats, NodeValues, Program, Status
from ...engine.parallel.communicator import on_first_rank
from ...engine.run.method import STALLED, Context, Progress, State
from ...engine.solvers import Outcome

#: The simplex master drops a cut that has been slack for this many solves.
PATIENCE = 60
#: Passes in which neither bound moves, after which the bundle is given up, and at last the run.
BUNDLE_STALL, STALL = 25, 500
#: What a pass that was given up counts as among those.
PARTIAL_PASS = 1 / 6
#: Ever freer steps by which the bundle may look for a step or a proof.
BUNDLE_ATTEMPTS = 14
#: A step must promise this part of the gap asked for. Where none does, the bound can close the gap.
WORTHWHILE = 0.8
MAX_RADIUS = 1e9
#: Reading the leaves' values adds a few percent to a pass. After this many, the check can solve them again.
KEPT_PASSES = 20
#: A sample is solved until a step promises less than this part of what has been gained on it.
SAMPLE_ACCURACY = 0.05
#: A point is evaluated once this part of its promise survives the known duals and a probe of a few scenarios.
SURVIVING, SCREENINGS = 0.3, 20
#: A minimum takes a cut more than there are linking columns. A pass that gives this many times that makes a rich model.
RICH = 5
#: Until a point is feasible, each meets the feasibility cuts with twice the margin of the last, as a part of its size.
FIRST_MARGIN, LAST_MARGIN = 0.04, 100.0


class Candidate(NamedTuple):
    """A point, and by how much the model had it cost less than the centre when it was proposed, and has now."""

    x: Floats
    promised: float = math.inf
    expected: float = math.inf


class CuttingPlanes:
    """Steps come from a ``Bundle`` with a model for each of the recourse's groups, if ``detailed``, and otherwise
    from the ``Master``, whose fewer ``groups`` are unions of those. The bound is always the unboxed master's."""

    def __init__(
        self, program: Program, recourse: Recourse, region: TrustRegion, groups: int, detailed: bool, context: Context
    ) -> None:
        self.program, self.recourse, self.region, self._context = program, recourse, region, context
        self.master = Master(program.relaxed(), recourse.state, groups, context)
        #: Whether steps keep inside the cuts (Goffin and Vial, 2002), and are tried on a few scenarios first.
        #: Otherwise they go to the model's minimum, and known duals screen them.
        self._central = detailed and not _trusted(recourse, context)
        self.bundle, self._oracle = None, None
        if detailed:
            self.bundle = Bundle(program, recourse.supports, recourse.models, self._central, context.comm)
            self._oracle = OnDemand(recourse, self.bundle, context.comm) if self._central else None
        if self._central and not program.integer.any():
            recourse.forget_duals()
        self.bound, self._margin = -math.inf, FIRST_MARGIN
        #: This rank's values of the leaves at the centre, if they were kept.
        self.leaves: Sequence[NodeValues] = ()
        self._rng = np.random.default_rng((context.seed, context.comm.rank))

    def run(self, tolerances: Tolerances, prove: bool) -> Iterator[Progress]:
        """Ends, with a status, once the gap is closed; without ``prove``, once little is left to gain."""
        region, recourse = self.region, self.recourse
        candidate: Candidate | None = Candidate(region.centre)
        if math.isfinite(region.value):
            candidate = self._next(tolerances.allowed(region.value), prove)
        highest, stalled, rejecting = -math.inf, 0.0, 0
        for iteration in count(1):
            if candidate is None or stalled >= STALL:
                break
            x, before = candidate.x, (region.value, self.bound)
            keep = prove and iteration <= KEPT_PASSES and not self.program.integer.any()
            while math.isnan((evaluation := self._evaluate(x, keep)).value):
                yield Progress(region.value, self.bound)
            if evaluation.value == -math.inf:
                where = recourse.share.tree.describe(evaluation.failed)
                yield Progress(status=Status.UNBOUNDED, note=f"In {where} the objective can be improved without limit.")
                return
            rejecting = evaluation.failed or rejecting
            if self.bundle is not None:
                self.bundle.add(evaluation.cuts, x)
            self.master.add(evaluation.infeasible, recourse.coarsened(evaluation.cuts, self.master.groups))
            estimate = evaluation.value if evaluation.estimate is None else evaluation.estimate
            region.adjust(x, self.program.value(x) + estimate, candidate.expected, self._central)
            region.offer(x, self.program.value(x) + evaluation.value)
            self.leaves = evaluation.leaves if region.value < before[0] else self.leaves
            owner = recourse.balance() if prove and iteration > 1 and iteration.bit_count() == 1 else None
            if owner is not None and self.bundle is not None:
                self.bundle.move(np.resize(owner, recourse.models))
            tolerance = tolerances.allowed(region.value)
            if not prove and math.isfinite(region.value):
                highest = max(highest, region.value)
                tolerance = max(tolerance, SAMPLE_ACCURACY * (highest - region.value))
            if stalled >= BUNDLE_STALL and self.bundle is not None:
                self._give_up_bundle()
            candidate = self._next(tolerance, prove, whole_pass=math.isfinite(evaluation.value))
            # A feasibility cut is progress too, unless the master cannot tell the point from those it allows.
            repeated = candidate is not None and np.array_equal(candidate.x, x)
            idle = before == (region.value, self.bound) and (repeated or math.isfinite(estimate))
            passes = 1 if evaluation.estimate is None else PARTIAL_PASS
            stalled = stalled + (BUNDLE_STALL if repeated else passes) if idle else 0
            if not stalled:
                self.master.drop_idle(PATIENCE)
            if candidate is not None:
                yield Progress(region.value, self.bound, note="feasibility cuts" if evaluation.infeasible.size else "")
        if math.isfinite(region.value) or candidate is not None:
            yield Progress(region.value, self.bound, Status.LIMIT, STALLED)
        else:
            last = recourse.share.tree.describe(rejecting)
            note = f"No first stage is feasible in every scenario; the last to reject one was {last}."
            yield Progress(status=Status.INFEASIBLE, note=note)

    def _evaluate(self, x: Floats, keep: bool) -> Evaluation:
        if self._oracle is None or self.bundle is None:
            return self.recourse.evaluate(x, self._context.expired, keep)
        stake = self.region.value - self.bundle.value(x) if math.isfinite(self.region.value) else math.inf
        return self._oracle.evaluate(x, stake, self._context.expired, keep)

    def _give_up_bundle(self) -> None:
        self.bundle, self.region.weight, self.region.radius = None, 0.0, min(self.region.radius, 0.01)
        self.region.length = 1.0

    def _next(self, tolerance: float, prove: bool, whole_pass: bool = True) -> Candidate | None:
        with self._context.comm.clock.phase("master"):
            return (
                self._towards_feasible()
                if math.isinf(self.region.value)
                else self._downhill(tolerance, prove, whole_pass)
            )

    def _unboxed(self) -> Proposal:
        self.master.size = abs(self.region.value) if math.isfinite(self.region.value) else 0.0
        proposal = self.master.solve()
        if proposal.outcome is Outcome.OPTIMAL:
            self.bound = max(self.bound, proposal.value)
        return proposal

    def _towards_feasible(self) -> Candidate | None:
        """A point near the last that meets the feasibility cuts, or None if there is none anywhere."""
        if (free := self._unboxed()).outcome is Outcome.INFEASIBLE:
            return None
        if self._margin < LAST_MARGIN:
            # Points on the cuts themselves would near the feasible set from outside, and take long to reach it.
            inside = partial(self.region.inside, self.program, self.recourse.state, self.master.pool.cuts.feasibility)
            if (x := on_first_rank(self._context.comm, partial(inside, self._margin))) is not None:
                self._margin *= 2
                return Candidate(x)
            self._margin = LAST_MARGIN
        while (boxed := self.master.solve(self.region.step(self.program))).outcome is not Outcome.OPTIMAL:
            self.region.radius *= 4
            if self.region.radius > 1e15:
                return Candidate(free.x)
        return Candidate(boxed.x)

    def _downhill(self, tolerance: float, prove: bool, whole_pass: bool) -> Candidate | None:
        """The next point, or None if none promises enough. Until one does, the trust region is loosened.

        Unless a ``whole_pass`` has just been made, the bound is sought only if it could close the gap.
        """
        region = self.region
        if region.radius > MAX_RADIUS / 100 and np.abs(region.centre).max(initial=0.0) < 1e15:
            # The decisions have outgrown the scale that the start suggested.
            region.scale, region.radius, region.weight = np.maximum(region.scale, np.abs(region.centre)), 1.0, 0.0
        radius, weight = region.radius, region.weight
        for attempt in takewhile(lambda _: region.radius <= MAX_RADIUS, count()):
            step = None if self.bundle is None else self._screened(self.bundle, tolerance, attempt > 0)
            if step is None or (prove and (whole_pass or step.promised <= tolerance)):
                free = self._unboxed()
                if free.outcome is Outcome.INFEASIBLE or region.value - self.bound <= tolerance:
                    break
            if step is None:
                inside = free.outcome is Outcome.OPTIMAL and region.distance(free.x) <= 1
                boxed = free if inside else self.master.solve(region.step(self.program))
                promised = region.value - boxed.value if boxed.outcome is Outcome.OPTIMAL else 0.0
                step = Candidate(boxed.x, promised, promised)
            if step.promised > max(WORTHWHILE * tolerance, 1e-13 * abs(region.value)):
                return step
            if self._context.comm.any(self._context.expired()):
                return step
            if not prove:
                break
            negligible = region.weight * region.radius**2 < 0.01 * tolerance
            if self.bundle is None or (negligible and region.distance(step.x) > 0.9) or attempt >= BUNDLE_ATTEMPTS - 4:
                region.radius *= 3
            region.weight /= 30
            if self.bundle is not None and attempt >= BUNDLE_ATTEMPTS:
                region.radius = radius
                self._give_up_bundle()
        region.radius, region.weight = radius, 0.0 if self.bundle is None else weight
        return None

    def _screened(self, bundle: Bundle, tolerance: float, exact: bool) -> Candidate | None:
        """The bundle's step. Before it costs a round of solves, cheaper evidence may show that it is not worth one."""
        region, recourse = self.region, self.recourse
        for _ in range(SCREENINGS):
            feasibility, weight = self.master.pool.cuts.feasibility, region.weight * region.radius**2
            x, aggregates, converged = bundle.step(
                region.centre, region.reach, weight, feasibility, tolerance / 10, exact
            )
            promised = expected = region.value - bundle.value(x)
            if promised <= WORTHWHILE * tolerance:
                if converged or promised > -tolerance:
                    break
                region.radius /= 4  # fewer cuts matter in a smaller box, which makes its program easier
                continue
            if not region.weight:
                region.calibrate(x, promised)
            if self._central or self._context.comm.any(self._context.expired()):
                break
            for probing in (False, True):
                if probing:
                    recourse.probe(region.towards(x), self._rng)
                cuts = recourse.estimate(x)
                bundle.add(cuts, x, promised / self._context.comm.size)
                expected = region.value - bundle.value(x)
                if expected <= SURVIVING * promised:
                    break
            else:
                break
            self.master.add(recourse.coarsened(cuts, self.master.groups))
            region.weight *= 1.5
        self.master.add(recourse.coarsened(aggregates, self.master.groups))
        if self._context.comm.any(not self.program.violation(x) <= 1e-7):
            return None
        return Candidate(region.towards(x), promised, region.length * max(expected, SURVIVING * promised))

    def save(self) -> State:
        state = {"bound": np.array([self.bound]), "cuts": self.master.pool.cuts.packed()}
        if self.bundle is not None:
            state["bundle"] = self.bundle.cuts.gathered(self._context.comm).packed()
        return state

    def restore(self, state: State) -> None:
        """Take up the bound and the bundle; the master has its cuts already."""
        self.bound = float(state["bound"][0])
        if self.bundle is None or "bundle" not in state:
            self.bundle = None
        else:
            cuts = Cuts.unpacked(state["bundle"])
            self.bundle.add(cuts.take(np.isin(cuts.groups, self.recourse.held_models)))


def _trusted(recourse: Recourse, context: Context) -> bool:
    """Collectively, whether the model's minimum is a fair guide: if a pass gives many cuts, or if the scenarios
    outnumber their random numbers and so have many duals in common. Parts have no pool of duals to screen a step."""
    blocks = [each.coupling.block for each in recourse.subproblems if each.pool is not None]
    alike = context.comm.any(any(len(block.slots) <= recourse.groups for block in blocks))
    return recourse.parts is None and (alike or recourse.groups >= RICH * len(recourse.state))
