"""What the two ways of bounding a node have in common."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from ...engine.arrays import Floats
from ...engine.decomposition.search import Instance
from ...engine.decomposition.tolerances import Tolerances
from ...engine.decomposition.tree import BranchAndBound, Evaluation
from ...engine.model import Program
from ...engine.model.program import beside
from ...engine.run.method import State
from ...engine.solvers import WARM, Outcome, Solver, cost_scale, solver_for


class Recedes(Exception):
    """The problem is unbounded if it is feasible."""


@dataclass(frozen=True, eq=False)
class Node:
    """A box on the master's columns."""

    bound: float
    lower: Floats
    upper: Floats
    #: How many of the branchings that made it left it a part of a range that has no end.
    open_ended: int = 0
    #: What it takes over from its parent to save work; None if it starts afresh.
    inherited: Any = None

    def split(self, column: int, below: float, above: float) -> list["Node"]:
        """The parts in which a column is at most ``below``, and at least ``above``."""
        lower, upper = self.lower.copy(), self.upper.copy()
        upper[column], lower[column] = below, above
        return [
            replace(self, upper=upper, open_ended=self.open_ended + math.isinf(self.lower[column])),
            replace(self, lower=lower, open_ended=self.open_ended + math.isinf(self.upper[column])),
        ]


class Relaxation(ABC):
    """Bounds the nodes of ``tree``, whose incumbent is a ``Decisions``.

    The ``master`` is the first stage, with a further column for each tender: equal to it if ``exact``, and otherwise
    a level that it reaches. An evaluation's ``relaxation`` is the list of nodes that take a node's place.
    """

    def __init__(self, instance: Instance, first: Program, tenders: csr_array, exact: bool) -> None:
        self.instance, self.context, self.tolerances = instance, instance.context, instance.tolerances
        self.first, self.width, count = first, len(first.cost), tenders.shape[0]
        lower = np.where(first.integer, np.ceil(first.lower - Tolerances.master), first.lower)
        upper = np.where(first.integer, np.floor(first.upper + Tolerances.master), first.upper)
        master = replace(first, lower=lower, upper=upper).with_columns(np.zeros(count), -np.inf, np.inf)
        self.master = master.with_rows(beside(tenders, csr_array(-eye_array(count))), 0.0, 0.0 if exact else np.inf)
        self.tree = BranchAndBound[Node](self.evaluate, lambda _, found: found.relaxation, self.tolerances)
        scale = cost_scale(np.append(first.cost, 1.0))
        self._solver = solver_for(
            self.master.relaxed(), lambda: "the first stage", feasibility=Tolerances.master, scale=scale, **WARM
        )

    def cheapest(self, cost: Floats, lower: Floats, upper: Floats) -> tuple[Outcome, Solver]:
        """Solve the master's linear relaxation with these costs and bounds."""
        solver, columns = self._solver, np.arange(len(cost))
        solver.set_costs(columns, cost)
        solver.set_bounds(columns, lower, upper)
        return solver.solve(), solver

    def fractions(self, values: Floats) -> Floats:
        """How far each integer column of the first stage is from whole; all 0 if rounding them breaks no row."""
        first, x = self.first, values[: self.width]
        off = np.abs(x - (rounded := self.rounded(x)))
        whole = off.max(initial=0.0) <= Tolerances.master and first.violation(rounded) <= Tolerances.negligible
        return off * (not whole)

    def rounded(self, values: Floats) -> Floats:
        x = values[: self.width]
        return np.where(self.first.integer, x.round() + 0.0, x.clip(self.first.lower, self.first.upper))

    def root(self) -> Node:
        return Node(-math.inf, self.master.lower, self.master.upper)

    @property
    @abstractmethod
    def subproblems(self) -> int: ...

    @abstractmethod
    def evaluate(self, node: Node) -> Evaluation: ...

    @abstractmethod
    def advance(self) -> None:
        """Collectively, work on the best nodes for a moment. If that raises ``OutOfTime``, no node is lost."""

    def save(self) -> State:
        """What is worth keeping beside the tree's boxes and incumbent."""
        return {}

    def restore(self, state: State, nodes: list[Node]) -> list[Node]:
        """The saved nodes, in the order in which the tree gave them, with what they had inherited."""
        return nodes
