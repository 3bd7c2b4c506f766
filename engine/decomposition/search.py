"""What a method for scenario problems is given, with its test for unboundedness, and what it must provide."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model import Block, Floats, Ints, NodeValues, ScenarioProblem, Share, Status, Structure
from ..model.program import cone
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

    @property
    def size(self) -> int:
        """The coefficients of the extensive form."""
        return self.structure.size(np.bincount(self.share.tree.stage))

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


def recession(share: Share, length: float) -> Share:
    """The LP over the directions, up to this length, along which one can go on for ever at a linear cost.

    A feasible problem is unbounded exactly when this one's optimum is negative.
    """
    return replace(share, blocks=tuple(_receding(block, length) for block in share.blocks), maximize=False)


def _receding(block: Block, length: float) -> Block:
    def from_afar(numbers: Floats, slots: Ints) -> Floats:
        bounds = np.where(slots < at.upper.stop, cone(numbers).clip(-length, length), cone(numbers))
        limit = (slots >= at.lower.start) & (slots < at.row_upper.stop)
        return np.where(limit, bounds, np.where(slots == at.offset.start, 0.0, numbers))

    old, at = block.template, block.template.layout
    block = block.mapped(from_afar, integer=np.zeros(old.width, dtype=bool))
    if not old.quadratic:
        return block
    # The Hessian's rows become constraints, H d = 0. Its entries follow the matrix's, so they need not move.
    linear = replace(
        block.template,
        entry_rows=np.append(old.entry_rows, old.height + old.hessian_rows),
        entry_columns=np.append(old.entry_columns, old.inherited + old.hessian_columns),
        hessian_rows=old.hessian_rows[:0],
        hessian_columns=old.hessian_rows[:0],
    )
    flat = np.zeros((1, old.width))
    return replace(block, template=linear).grown(
        replace(linear, rows=old.rows + old.columns), row_lower=flat, row_upper=flat
    )
