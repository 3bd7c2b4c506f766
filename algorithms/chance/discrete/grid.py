"""A discrete random vector at a level p: the values that each component of a point z with F(z) >= p can take.

A *choice* is such a point, as a position in each row of the grid. A *window* limits the choice to ``low..high``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ....engine.arrays import Bools, Floats, Ints, offsets, ranges
from ....engine.run.method import Context
from ..randomness import row_tolerance


class Window(NamedTuple):
    low: Ints
    high: Ints

    def contains(self, choices: Ints) -> Bools:
        return np.asarray(((choices >= self.low) & (choices <= self.high)).all(axis=-1))

    def steps(self) -> tuple[Ints, Ints]:
        """The row of each step up within the window, and the position that it leads to."""
        sizes = self.high - self.low
        return np.repeat(np.arange(len(sizes)), sizes), ranges(self.low + 1, sizes)

    def step(self, rows: Ints, positions: Ints) -> Ints:
        """Where these steps are among ``steps()``."""
        return offsets(self.high - self.low)[rows] + positions - self.low[rows] - 1


class Priced(NamedTuple):
    """The cheapest choice found, if any, and a proven bound on the cost of all: infinite if there are none."""

    choice: Ints | None
    bound: float


class Cover(NamedTuple):
    """F(z) >= p in linear terms: ``links v >= 0`` and ``gain v >= needed``.

    ``v`` is a 0-1 variable for each step of a window, followed by any others from 0 to 1. ``gain v`` increases with F.
    """

    links: csr_array
    gain: Floats
    needed: float


#: Partial points: their choices so far, and whatever else is kept for each.
Frontier = tuple[NDArray[Any], ...]


class Listing(NamedTuple):
    """How to list p-efficient points by fixing the components in ``order``, for all partial points at once."""

    order: Ints
    start: Frontier
    #: Fixes the component at a depth, and drops the partial points that cannot become efficient.
    extend: Callable[[Frontier, int], Frontier]
    #: How many numbers that goes through at each depth, for one partial point.
    efforts: Ints


class Grid(ABC):
    """``values`` has a row for each component, increasing up to position ``top`` and constant after it."""

    #: Whether pricing is cheap enough to do at every node of a tree.
    prices_quickly = True

    def __init__(self, values: Sequence[Floats]) -> None:
        self.rows = np.arange(len(values))
        self.top = np.array([len(row) - 1 for row in values])
        self.values = self.padded(values)
        self.window = Window(np.zeros_like(self.top), self.top)

    def padded(self, rows: Sequence[Floats]) -> Floats:
        positions = np.minimum(np.arange(self.top.max() + 1), self.top[:, None])
        return np.asarray(np.concatenate(rows)[offsets(self.top + 1)[:-1, None] + positions])

    def point(self, choice: Ints) -> Floats:
        """The values at a choice, or at each row of choices."""
        return self.values[self.rows, choice]

    def floor(self, values: Floats) -> Ints:
        """The highest position that each of ``values`` covers, or -1."""
        covered = self.values <= (values + row_tolerance(np.abs(self.values).max(axis=1), values))[:, None]
        return np.asarray(np.minimum(covered.sum(axis=1) - 1, self.top))

    @abstractmethod
    def probability(self, choice: Ints) -> float:
        """F at a choice."""

    @abstractmethod
    def holds(self, choice: Ints) -> bool:
        """Whether F reaches the level at a choice, equality within rounding included."""

    @abstractmethod
    def price(self, weights: Floats, window: Window, tolerance: float, context: Context) -> Priced:
        """Minimise ``weights z`` over the choices that hold, for weights of at least 0."""

    @abstractmethod
    def cover(self, window: Window) -> Cover: ...

    @abstractmethod
    def listing(self) -> Listing: ...

    def narrowed(self, weights: Floats, ceiling: float, window: Window) -> Window | None:
        """A window with every choice that holds and costs at most ``ceiling``; None if there is none."""
        return window
