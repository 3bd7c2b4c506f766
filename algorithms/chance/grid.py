"""A discrete random vector at a level p: the values that each component of a point z with F(z) >= p can take.

A *choice* is such a point, as a position in each row of the grid. A *window* limits the choice to ``low..high``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ...engine.arrays import Bools, Floats, Ints, offsets, ranges
from ...engine.errors import InputError
from ...engine.parallel.communicator import Communicator
from ...engine.run.method import Context
from .randomness import Randomness, row_tolerance

#: By default, no more p-efficient points than this are listed.
MAX_POINTS = 200_000
#: How many numbers an enumeration may go through. A pilot of a few partial points shows at once if it is more.
MAX_WORK, PILOT = 400_000_000, 500


class Window(NamedTuple):
    low: Ints
    high: Ints

    def contains(self, choices: Ints) -> Bools:
        return np.asarray(((choices >= self.low) & (choices <= self.high)).all(axis=-1))

    def steps(self) -> tuple[Ints, Ints]:
        """The row of each step up within the window, and the position that it leads to."""
        sizes = self.high - self.low
        return np.repeat(np.arange(len(sizes)), sizes), ranges(self.low + 1, sizes)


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


class Discrete(Randomness):
    """A random vector with finitely many values, which makes a reliability cheap and exact."""

    size: int
    #: The least and the greatest value of each component.
    least: Floats
    greatest: Floats

    @abstractmethod
    def grid(self, level: float) -> Grid:
        """At level 0 the grid has every value."""

    @abstractmethod
    def with_sums(self, sums: list[list[int]]) -> "Discrete":
        """This vector followed by the sums over these sets of its components.

        Its p-efficient points are the network p-efficient points (Unuvar 2012, section 2.2.1). Appending the sums to
        this vector's points gives only some of them, so they are enumerated from the joint distribution.
        """


def efficient_choices(grid: Grid, limit: int, comm: Communicator) -> Ints:
    """Collectively, every p-efficient point as a row of positions, in lexicographic order.

    Those are the z with F(z) >= p below which there is no other. Components are fixed one at a time, as by Prekopa,
    Vizvari and Badics (1998), but for all partial points at once. The ranks divide the partial points between them.
    """
    if not grid.holds(grid.top):
        return np.zeros((0, len(grid.rows)), dtype=np.int64)
    order, frontier, extend, efforts = listing = grid.listing()
    allowed = MAX_WORK * max(1.0, limit / MAX_POINTS)
    refusal = _too_many(f"Listing the p-efficient points takes more work than is allowed for {limit:,} of them")
    if _estimated_work(listing, 1.5 * allowed) > 1.5 * allowed:
        raise refusal
    divided, work = False, 0
    for depth, each in enumerate(efforts.tolist()):
        if not divided and len(frontier[0]) >= 4 * comm.size:
            frontier, divided = tuple(part[comm.rank :: comm.size] for part in frontier), True
        work += each * (int(comm.sum(np.array([len(frontier[0])]))[0]) if divided else len(frontier[0]))
        if work > allowed:
            raise refusal
        frontier = extend(frontier, depth)
    found = comm.concatenate(frontier[0]) if divided else frontier[0]
    if len(found) > limit:
        raise _too_many(f"There are {len(found):,} p-efficient points, and the limit is {limit:,}")
    choices = np.zeros((len(found), len(grid.rows)), dtype=np.int64)
    choices[:, order] = found
    return choices[np.lexsort(choices.T[::-1])]


def _estimated_work(listing: Listing, enough: float) -> float:
    """From a few partial points drawn at each depth, each of which stands for many (Knuth 1975)."""
    _, frontier, extend, efforts = listing
    generator, stands_for, work = np.random.default_rng(0), 1.0, 0.0
    for depth, each in enumerate(efforts.tolist()):
        count = len(frontier[0])
        if (work := work + stands_for * count * each) > enough:
            break
        if count > PILOT:
            drawn = generator.choice(count, PILOT, replace=False)
            frontier, stands_for = tuple(part[drawn] for part in frontier), stands_for * count / PILOT
        frontier = extend(frontier, depth)
    return work


def _too_many(cause: str) -> InputError:
    return InputError(f"{cause}. The method 'dpr' needs no list; or raise the limit, as in Enumeration(limit=...).")
