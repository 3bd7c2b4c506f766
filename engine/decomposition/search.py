"""What a method for scenario problems is given, and what it must provide."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model import NodeValues, ScenarioProblem, Share, Status, Structure
from ..model.recession import recession
from ..run.method import Context, Progress, Search
from .subproblem import Subproblems
from .tolerances import Tolerances

UNBOUNDED = Progress(status=Status.UNBOUNDED, note="The objective can be improved without limit.")
INFEASIBLE = Progress(status=Status.INFEASIBLE, note="No decision is feasible in every scenario.")
#: A short direction may pass for feasible by the solvers' tolerances alone, so those that are tried are this long.
LENGTHS = (3e5, 1e7)


@dataclass(frozen=True, eq=False)
class Instance:
    """A problem as its method sees it: ``share`` is scaled, and costs are judged by ``tolerances``."""

    problem: ScenarioProblem
    share: Share
    structure: Structure
    context: Context
    tolerances: Tolerances
    #: Sets the method's search up.
    start: Callable[["Instance"], "ScenarioSearch"]

    def recedes(self) -> bool:
        """Collectively, whether some direction descends without end: a problem on the same tree, with finite bounds.

        Its cost must fall in proportion to the length allowed, which a gain from tolerances or rounding does not.
        """
        comm, rates = self.context.comm, []
        # The largest cost would be no measure of a descent: it may be a penalty that the direction does not use.
        costs = [
            np.append(b.numbers(0)[b.template.layout.cost], b.varying(b.template.layout.cost)[1])
            for b in self.share.blocks
        ]
        sizes = np.abs(np.concatenate(costs))
        enough = -1e-7 * float(comm.min(np.array([sizes.min(where=sizes > 0, initial=1.0)]))[0])
        for length in LENGTHS:
            rate = math.inf
            for progress in self._steps(recession(self.share, length), 1e-9):
                rate, bound = progress.objective / length, progress.bound / length
                if bound >= enough or comm.any(self.context.expired()):
                    return False
                if rate < enough and rate <= 0.999 * bound:
                    break
            if rate >= enough:
                return False
            rates.append(rate)
        return math.isclose(*rates, rel_tol=0.01)

    def unbounded_if_feasible(self, unbounded: Progress = UNBOUNDED) -> Iterator[Progress]:
        """The end of a search that has found a direction of descent, but no feasible decision."""
        for progress in self._steps(replace(self.share, blocks=tuple(b.costless() for b in self.share.blocks)), 1.0):
            yield unbounded if progress.objective < math.inf else Progress(status=progress.status, note=progress.note)

    def _steps(self, share: Share, gap: float) -> Iterator[Progress]:
        context, structure = replace(self.context, say=lambda line: None), Structure.of(share, self.context.comm)
        return self.start(Instance(self.problem, share, structure, context, Tolerances(gap), self.start)).steps()


class ScenarioSearch(Search):
    """Its progress and decisions are in the instance's units. It ends with ``STALLED`` where rounding stops it."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.context, self.tolerances = instance, instance.context, instance.tolerances
        self.comm = instance.context.comm

    def workings(self) -> tuple[Sequence[Subproblems], Sequence[NodeValues]]:
        """What has solved the leaves, and the incumbent's values at those of this rank that the solution leaves out."""
        return (), ()
