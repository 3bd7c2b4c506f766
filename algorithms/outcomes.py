"""The decisions and the cost of every scenario under a result, a few scenarios at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..engine.arrays import Floats, Ints
from ..engine.decomposition.evaluation import Completion, chunks
from ..engine.errors import SolverError
from ..engine.io.results.decisions import MAX_COLUMNS, Patch
from ..engine.model.block import Block
from ..engine.model.decisions import Decisions
from ..engine.model.problem import ScenarioProblem
from ..engine.model.result import Result
from ..engine.model.tree import Tree
from ..engine.parallel.communicator import Communicator
from ..engine.run.observer import tracked

#: At most so many values and scenarios are in hand at once, however many scenarios there are.
CHUNK_VALUES, CHUNK_SCENARIOS = 250_000, 8192


class Chunk(NamedTuple):
    """``costs`` are those of each scenario's whole path, in the user's sense; NaN if the problem does not tell."""

    scenarios: Ints
    costs: Floats
    patches: list[Patch]


class Outcomes(ABC):
    tree: Tree
    #: The name of every decision, by stage, in an order that does not depend on the number of ranks.
    variables: list[str]

    @abstractmethod
    def chunks(self, task: str) -> Iterator[Chunk]:
        """This rank's run of the scenarios, in order. ``task`` is what the progress bar calls this."""


def outcomes_of(result: Result, comm: Communicator) -> Outcomes | None:
    """Collectively prepare the outcomes of a result; None if it has no decisions by scenario."""
    if result._nodes is None or result._lookup is None:
        return None
    if isinstance(result._problem, ScenarioProblem):
        return _OnTree(result._problem, result._nodes, comm)
    return _Listed(result, result._nodes, comm)


class _OnTree(Outcomes):
    """Leaves that the method did not keep are solved again.

    A problem whose last helper columns have a cost that is not the user's names, as ``priced``, the one without them.
    """

    def __init__(self, problem: ScenarioProblem, decisions: Decisions, comm: Communicator) -> None:
        self._share, self._priced = problem.load(comm), getattr(problem, "priced", problem).load(comm)
        self._completion, self.tree = Completion(self._share, decisions), self._share.tree

        scenarios, first = self._share.scenarios, np.full(self.tree.node_count + 1, self.tree.scenario_count)
        np.minimum.at(first, self.tree.paths(scenarios), scenarios[:, None])
        mine = [(self._stage(b), first[b.nodes].min(), b.template.visible) for b in self._share.blocks]
        shapes = sorted(shape for theirs in comm.collect(mine) for shape in theirs)
        self.variables = list(dict.fromkeys(name for *_, names in shapes for name in names))

    def chunks(self, task: str) -> Iterator[Chunk]:
        share = self._share
        size = min(CHUNK_SCENARIOS, 1 + CHUNK_VALUES // max(1, min(len(self.variables), MAX_COLUMNS)))
        for scenarios in tracked(list(chunks(share.scenarios, size)), task):
            costs, parts = self._completion.along(scenarios, self._priced)
            patches = []
            for rows, places, nodes in parts:
                if (nodes.failures > 0).any():
                    where = self.tree.describe(nodes.block.nodes[nodes.failures.argmax()])
                    raise SolverError(f"Given the earlier decisions, {where} is infeasible.")
                names = nodes.block.template.visible
                patches.append(Patch(rows, names, places, nodes.values[:, : len(names)]))
            costs[np.isinf(costs)] = np.nan
            yield Chunk(scenarios, -costs if share.maximize else costs, patches)

    def _stage(self, block: Block) -> int:
        return int(self.tree.stage[block.nodes[0]])


class _Listed(Outcomes):
    """For other kinds of problem, whose results hold all decisions. They may offer ``scenario_costs(nodes)``."""

    def __init__(self, result: Result, decisions: Decisions, comm: Communicator) -> None:
        self.tree, self._result = decisions.tree, result
        self._scenarios = comm.portion(self.tree.scenario_count)
        self.variables = list(dict.fromkeys(name for group in decisions.groups for name in group.columns))
        price = getattr(result._problem, "scenario_costs", None)
        self._costs = np.full(self.tree.scenario_count, np.nan) if price is None else price(decisions)

    def chunks(self, task: str) -> Iterator[Chunk]:
        first = np.zeros(1, dtype=np.int64)
        for scenario in tracked(self._scenarios.tolist(), task):
            named = self._result.decisions(scenario)
            patch = Patch(first, tuple(named), first, np.array([list(named.values())]))
            yield Chunk(np.array([scenario]), self._costs[[scenario]], [patch])
