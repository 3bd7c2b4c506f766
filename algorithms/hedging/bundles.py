"""The bundles of all ranks, asked together. A pass over them takes one collective."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from ...engine.arrays import Floats, Ints
from ...engine.model.program import Program
from ...engine.model.share import Share
from ...engine.parallel.balance import rebalance
from ...engine.parallel.clock import OutOfTime
from ...engine.run.method import Context
from .bundle import Bases, Bundle, Change, Reply
from .layout import Layout


@dataclass(frozen=True)
class Replies:
    """Every bundle's ``Reply``, the same on all ranks. ``points`` and ``slopes`` run over the copies."""

    costs: Floats
    bounds: Floats
    intercepts: Floats
    points: Floats
    slopes: Floats


def owners(bundle_of: Ints, ranks: int) -> Ints:
    """Each bundle's first rank: consecutive runs with about as many scenarios."""
    sizes = np.bincount(bundle_of)
    return ((np.cumsum(sizes) - sizes / 2) * ranks / len(bundle_of)).astype(np.int64)


class Bundles:
    """``share`` holds whole bundles. ``shared`` is the shared nodes' program after ``change``."""

    def __init__(
        self, share: Share, layout: Layout, context: Context, change: Change = lambda _, program: program
    ) -> None:
        self.share, self.layout, self.context, self._change = share, layout, context, change
        self.shared = change(-1, layout.shared.program)
        self.own: dict[int, Bundle] = {}
        self._seconds = np.zeros(layout.count)
        self._bases: Bases = {}
        self._build()

    def _build(self) -> None:
        with self.context.comm.clock.phase("build"):
            self.own = {
                number: self.own.get(number)
                or Bundle(number, self.share, self.layout, self.context, self._change, self._bases)
                for number in np.unique(self.layout.bundle_of[self.share.scenarios]).tolist()
            }

    def changed(self, change: Change, layout: Layout | None = None) -> "Bundles":
        """The same bundles on the same ranks, with a further change to their programs."""

        def both(number: int, program: Program) -> Program:
            return change(number, self._change(number, program))

        return Bundles(self.share, layout or self.layout, self.context, both)

    def ask(self, question: Callable[[Bundle], Reply]) -> Replies:
        """Collectively. Raises ``OutOfTime`` on every rank if the run is told to stop on one."""
        comm, count, copies = self.context.comm, self.layout.count, len(self.layout.original)
        buffer = np.zeros(3 * count + 2 * copies + 1)
        costs, bounds, intercepts = buffer[: 3 * count].reshape(3, count)
        points, slopes = buffer[3 * count : -1].reshape(2, copies)
        try:
            with comm.clock.phase("subproblems"):
                for number, bundle in self.own.items():
                    if self.context.expired():
                        raise OutOfTime
                    began = perf_counter()
                    reply = question(bundle)
                    self._seconds[number] += perf_counter() - began
                    costs[number], bounds[number], intercepts[number] = reply.cost, reply.bound, reply.intercept
                    if reply.point is not None:
                        points[bundle.span] = reply.point
                    if reply.slope is not None:
                        slopes[bundle.span] = reply.slope
        except OutOfTime:
            buffer[-1] = 1
        buffer = comm.sum(buffer)
        if buffer[-1]:
            raise OutOfTime
        return Replies(*buffer[: 3 * count].reshape(3, count), *buffer[3 * count : -1].reshape(2, copies))

    def rebalance(self) -> bool:
        """Collectively move bundles from slow ranks to fast ones, if that pays. Says whether any moved."""
        comm, mine = self.context.comm, np.array(list(self.own), dtype=np.int64)
        owner = rebalance(mine, self._seconds[mine], comm, least_seconds=0.25)
        self._seconds[:] = 0
        if owner is not None:
            self.share = self.share.redistribute(owner[self.layout.bundle_of], comm)
            self._build()
        return owner is not None
