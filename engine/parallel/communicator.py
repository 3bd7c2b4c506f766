"""The communicator interface, which is also its serial implementation."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints
from .clock import Clock, Phase

T = TypeVar("T")
Array = TypeVar("Array", bound=NDArray[Any])

#: Stands for the user's call that is under way: it is new for each outermost guard, and None outside of any.
CALL: ContextVar[object] = ContextVar("call", default=None)


class Communicator:
    """The ranks that solve one problem; this class is a single rank and needs no MPI.

    Every method but ``portion`` is collective, and never changes its argument. Those on arrays send buffers and
    belong in loops. Those on objects pickle them, and are for setting up and for winding down.
    """

    rank = 0
    size = 1

    def __init__(self) -> None:
        self.clock = Clock()
        self.bytes_sent = 0

    def portion(self, count: int) -> Ints:
        """This rank's consecutive part of ``range(count)``. Rank 0 has the first item; later ranks may have none."""
        return np.arange(-(-count * self.rank // self.size), -(-count * (self.rank + 1) // self.size))

    def sum(self, values: Array) -> Array:
        return self._reduce(values, "SUM")

    def min(self, values: Array) -> Array:
        return self._reduce(values, "MIN")

    def max(self, values: Array) -> Array:
        return self._reduce(values, "MAX")

    def _reduce(self, values: Array, name: str) -> Array:
        return values

    def any(self, flag: bool) -> bool:
        return flag

    def broadcast(self, values: Array, root: int = 0) -> Array:
        """The root's array. The others give one of the same shape and type."""
        return values

    def concatenate(self, values: Array) -> Array:
        """All ranks' arrays, joined along the first axis in rank order."""
        return values

    def announce(self, item: T, root: int = 0) -> T:
        """The root's object."""
        return item

    def collect(self, item: T) -> list[T]:
        """All ranks' objects, in rank order."""
        return [item]

    def exchange(self, items: Sequence[T]) -> list[T]:
        """Send ``items[r]`` to rank ``r``; return what each rank sent here."""
        return list(items)

    @contextmanager
    def burst(self) -> Iterator[None]:
        """For arithmetic with many small reductions, which then take one message in place of two.

        A rank that fails inside cannot tell the others, so it ends the job.
        """
        yield

    @contextmanager
    def guard(self) -> Iterator[None]:
        """An exception that leaves this block on one rank is raised on all, at their next collective.

        Every public entry point that communicates runs under a guard. Guards may nest.
        """
        token = CALL.set(CALL.get() or object())
        try:
            yield
        finally:
            CALL.reset(token)


def on_first_rank(comm: Communicator, work: Callable[[], T], phase: Phase = "master") -> T:
    """Collectively, the result of ``work``, which only rank 0 calls."""
    with comm.clock.phase(phase):
        done = work() if comm.rank == 0 else None
    return cast(T, comm.announce(done))
