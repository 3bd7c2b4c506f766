"""Branch and price: a node limits the points to a window, and splits it where its optimal points disagree."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....engine.arrays import Ints
from ....engine.decomposition.tree import BranchAndBound, Evaluation
from ....engine.run.method import Context, State
from ....engine.solvers import Basis, Outcome
from ..linear import Linear
from .grid import Grid, Window
from .master import EXACT, Master, Prices


class Node(NamedTuple):
    """``choices`` are the columns that it inherits beyond the root's."""

    bound: float
    window: Window
    choices: Ints


class BranchAndPrice(BranchAndBound[Node]):
    """Solves each node in a new master, from the root's basis, so that no answer depends on the rank or the order."""

    def __init__(self, linear: Linear, grid: Grid, choices: Ints, context: Context) -> None:
        super().__init__(self._priced, self._split, EXACT)
        self._linear, self._grid, self._choices, self._context = linear, grid, choices, context

    @cached_property
    def _basis(self) -> Basis | None:
        root = Master(self._linear, self._grid, self._choices, self._context).solver
        return root.basis() if root.solve(self._context.remaining()) is Outcome.OPTIMAL else None

    def _priced(self, node: Node) -> Evaluation:
        master = Master(self._linear, self._grid, self._choices, self._context, self._basis)
        master.add(node.choices)
        for _ in master.generate(self._grid.price, node.window, self.cutoff):
            if self._context.expired():
                break
        if master.outcome is Outcome.INFEASIBLE:
            return Evaluation(math.inf)
        if master.outcome is not Outcome.OPTIMAL:
            return Evaluation(node.bound, master)
        return Evaluation(master.prices.bound) if self.settled(master.prices.bound) else rounded(master, tries=1)

    def _split(self, node: Node, found: Evaluation) -> list[Node] | None:
        """On the component on which the points are most evenly divided, weighed by what a step costs there."""
        grid, master = self._grid, found.relaxation
        if master.outcome is not Outcome.OPTIMAL:  # out of time, so the node stays open
            return [node]
        if (window := narrowed(grid, node.window, master.prices, min(self.cost, found.cost))) is None:
            return []
        covered, weights, used = master.covered(), master.prices.weights, master.mixed()
        above = master.shares[used] @ (master.choices[used] > covered)
        step = grid.point(np.minimum(covered + 1, grid.top)) - grid.point(np.maximum(covered, 0))
        score = np.minimum(above, 1 - above) * (weights + 1e-3 * weights.mean() + 1e-12) * step
        score[(covered < node.window.low) | (covered >= node.window.high)] = -1.0
        if score.max() < 0:  # the solver's tolerance hides what is covered
            return None
        at_row, own = grid.rows == score.argmax(), master.choices[len(self._choices) :]
        halves = (
            Window(window.low, np.where(at_row, np.minimum(window.high, covered), window.high)),
            Window(np.where(at_row, np.maximum(window.low, covered + 1), window.low), window.high),
        )
        return [Node(found.bound, half, own[half.contains(own)]) for half in halves if (half.low <= half.high).all()]


def rounded(master: Master, tries: int) -> Evaluation:
    """A solved master, with its own design or else the best at its ``tries`` largest shares."""
    if (design := master.design()).exists:
        return Evaluation(master.prices.bound, None, design, design.cost)
    design = min(map(master.design_at, master.mixed()[:tries]), key=lambda found: found.cost)
    return Evaluation(master.prices.bound, master, design, design.cost)


def narrowed(grid: Grid, window: Window, prices: Prices, cost: float) -> Window | None:
    """Reduced-cost fixing: without the values that no design of at most this cost covers. Ties stay."""
    return grid.narrowed(prices.weights, cost + EXACT.allowed(cost) - prices.base, window)


def packed(nodes: list[Node], size: int) -> State:
    return {
        "node_bounds": np.array([node.bound for node in nodes]),
        "node_windows": np.array([node.window for node in nodes], dtype=np.int64).reshape(-1, 2, size),
        "node_counts": np.array([len(node.choices) for node in nodes], dtype=np.int64),
        "node_choices": np.vstack([np.zeros((0, size), dtype=np.int64), *(node.choices for node in nodes)]),
    }


def unpacked(state: State) -> list[Node]:
    choices = np.split(state["node_choices"], state["node_counts"].cumsum())
    parts = zip(state["node_bounds"].tolist(), state["node_windows"], choices, strict=False)
    return [Node(bound, Window(*window), own) for bound, window, own in parts]
