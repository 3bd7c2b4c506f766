"""Scaling and the final check for methods that take whole programs, and tie their columns in ways of their own.

Columns keep the user's units, and every change is proven to keep the optimum, so one run is enough.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..model import Block, Decisions, Floats, NodeValues, Program, Share, Status, Template, Tree, merged
from ..parallel.communicator import Communicator
from ..run.method import Progress, Search, Solution, State
from .check import check
from .evaluation import Workings
from .method import REMEDY
from .scaling import Scaling
from .tolerances import Tolerances

Names = Sequence[str]


def share_of(tree: Tree, programs: Sequence[Program], columns: Sequence[Names], rows: Sequence[Names]) -> Share:
    """A program at each leaf of the tree. Every rank holds all of them."""
    blocks = map(Block.of, map(Template.of, programs, columns, rows), tree.leaves[:, None])
    return Share(tree, merged(list(blocks), tree), np.arange(len(programs)))


def deterministic(program: Program, columns: Names = (), rows: Names = ()) -> Share:
    """One program as the share of a tree with one node."""
    columns = columns or [f"column {column}" for column in range(len(program.cost))]
    rows = rows or [f"row {row}" for row in range(len(program.row_lower))]
    return share_of(Tree(np.array([-1]), np.ones(1), np.array([0])), [program], [columns], [rows])


class ProgramSearch(Search):
    @abstractmethod
    def incumbent(self) -> Sequence[Floats]:
        """Collectively, the values of each program's columns in the decision whose cost was last yielded."""


class CheckedPrograms(Search):
    """``start`` gets the scaled programs, or None for the user's. Progress is provisional until it is checked."""

    def __init__(
        self, share: Share, scaling: Scaling | None, start: Callable[[list[Program] | None], ProgramSearch]
    ) -> None:
        self._share, self._start, self._fault = share, start, ""
        self._begin(scaling)

    def _begin(self, scaling: Scaling | None) -> None:
        self._scaled, self._unit, programs = self._share, 1.0, None
        if scaling is not None:
            self._scaled, self._unit = scaling.apply(self._share), scaling.unit
            nodes = map(self._scaled.node, self._share.tree.leaves)
            offset = scaling.constant / self._share.tree.probability[self._share.tree.leaves].sum()
            programs = [replace(template.split(numbers)[0], offset=offset) for template, numbers in nodes]
        search = self._search = self._start(programs)
        self.gap, self.maximize, self.name = search.gap, search.maximize, search.name

    def steps(self) -> Iterator[Progress]:
        progress = Progress()
        for found in self._search.steps():
            progress = replace(found, objective=self._unit * found.objective, bound=self._unit * found.bound)
            ended = progress.status is not None or self._met(progress)
            yield self.conclude(progress) if ended else replace(progress, provisional=True)
        yield self.conclude(replace(progress, status=Status.LIMIT, note="The method can get no closer."))

    def _met(self, progress: Progress) -> bool:
        """In the method's units, since a gap relative to 1 would let any decision pass where all costs are tiny."""
        return Tolerances(self.gap).met(progress.objective / self._unit, progress.bound / self._unit)

    def conclude(self, progress: Progress) -> Progress:
        if not math.isfinite(progress.objective):
            return progress
        values, share = self._search.incumbent(), self._share
        found = [NodeValues(np.array([0]), (), np.zeros((1, 0)))]  # a root without a program decides nothing
        for block in share.blocks:
            table = np.array([values[leaf] for leaf in np.searchsorted(share.tree.leaves, block.nodes)])
            found.append(NodeValues.of(block.template, block.nodes, table))
        verdict = check(
            share, Decisions(share.tree, tuple(found)), Workings(self._scaled), Communicator(), lambda: False
        )
        self._fault = verdict.fault.replace(" in the first stage", "")  # a single program has no stages
        if self._fault:
            return Progress(status=Status.FAILED, note=f"{self._fault} {REMEDY}")
        # Closer than a solver can tell, the claim stands, or no gap of 0 could be met.
        same = math.isclose(verdict.cost, progress.objective, rel_tol=Tolerances.master, abs_tol=1e-12 * self._unit)
        checked = progress if same else replace(progress, objective=verdict.cost)
        if checked.status is None and self._met(progress) and not self._met(checked):
            note = f"The decision that was found costs {verdict.cost - progress.objective:.3g} more than it seemed to."
            checked = replace(checked, status=Status.LIMIT, note=f"{note} {REMEDY}")
        return replace(checked, provisional=not self._met(checked))

    def solution(self) -> Solution:
        found = Solution() if self._fault else self._search.solution()
        self.scenarios = self._search.scenarios
        return replace(found, relaxation=found.relaxation and self._unit * found.relaxation)

    def save(self) -> State:
        return {**self._search.save(), "cost_unit": np.array([self._unit])}

    def restore(self, state: State) -> None:
        """A state without a unit is of the programs as they were written."""
        if "cost_unit" not in state and self._scaled is not self._share:
            self._begin(None)
        self._search.restore(state)
