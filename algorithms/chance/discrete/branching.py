"""Branch and price: a node limits the points to a window, and splits it where its optimal points disagree."""

import math
from typing import NamedTuple

import numpy as np

from ....engine.arrays import Ints
from ....engine.run.method import Context, State
from ....engine.solvers import Outcome
from ..linear import Design, Linear
from .grid import Grid, Window
from .master import TOLERANCE, Master


class Node(NamedTuple):
    """``choices`` are the columns that it inherits beyond the root's."""

    bound: float
    window: Window
    choices: Ints


class Explored(NamedTuple):
    """The nodes that take a node's place, and the best design met. No other part of it costs less than ``floor``."""

    children: list[Node]
    design: Design
    floor: float = math.inf


class Explorer:
    """Solves each node in a new master, from the root's basis, so that no answer depends on the rank or the order."""

    def __init__(self, linear: Linear, grid: Grid, choices: Ints, context: Context) -> None:
        self._setup = linear, grid, choices, context
        root = Master(*self._setup)
        self._basis = root.solver.basis() if root.solver.solve(context.remaining()) is Outcome.OPTIMAL else None

    def explore(self, node: Node, incumbent: float) -> Explored:
        _, grid, _, context = self._setup
        master = Master(*self._setup, self._basis)
        if len(node.choices):
            master.add(node.choices)
        cutoff = incumbent - TOLERANCE * max(1.0, abs(incumbent)) if incumbent < math.inf else incumbent
        for _ in master.generate(grid.price, node.window, cutoff):
            if context.expired():
                break
        if master.outcome is Outcome.INFEASIBLE:
            return Explored([], Design())
        if master.outcome is not Outcome.OPTIMAL:
            return Explored([node], Design())
        if master.prices.bound >= cutoff:
            return Explored([], Design(), master.prices.bound)
        return split(master, grid, node, incumbent, len(self._setup[2]))


def split(master: Master, grid: Grid, node: Node, incumbent: float, inherited: int, tries: int = 1) -> Explored:
    """Round a solved master to a design by its ``tries`` largest shares, and divide its window in two."""
    bound, design = max(node.bound, master.prices.bound), master.design()
    if design.exists:
        return Explored([], design, bound)
    covered, shares = master.covered(), master.shares
    used = np.flatnonzero(shares > 1e-9)
    largest = used[np.argsort(-shares[used], kind="stable")[:tries]]
    design = min((master.design_at(int(position)) for position in largest), key=lambda found: found.cost)
    weights, base, _ = master.prices
    window = grid.narrowed(weights, ceiling(min(incumbent, design.cost)) - base, node.window)
    if window is None:
        return Explored([], design)

    # Split the component on which the points are most evenly divided, weighed by what a step costs there.
    above = shares[used] @ (master.choices[used] > covered)
    step = grid.point(np.minimum(covered + 1, grid.top)) - grid.point(np.maximum(covered, 0))
    score = np.minimum(above, 1 - above) * (weights + 1e-3 * weights.mean() + 1e-12) * step
    score[(covered < node.window.low) | (covered >= node.window.high)] = -1.0
    row = int(score.argmax())
    if score[row] < 0:  # the solver's tolerance hides what is covered
        return Explored([], design, bound)
    at_row = grid.rows == row
    halves = (
        Window(window.low, np.where(at_row, np.minimum(window.high, covered), window.high)),
        Window(np.where(at_row, np.maximum(window.low, covered + 1), window.low), window.high),
    )
    own = master.choices[inherited:]
    children = [Node(bound, half, own[half.contains(own)]) for half in halves if (half.low <= half.high).all()]
    return Explored(children, design)


def ceiling(cost: float) -> float:
    """Just above a cost, so that rounding keeps what ties with it."""
    return cost + TOLERANCE * max(1.0, abs(cost))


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
