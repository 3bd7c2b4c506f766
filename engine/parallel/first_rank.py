"""Work that one rank does for all, such as solving a master problem."""

from collections.abc import Callable
from typing import cast

from .clock import Phase
from .communicator import Communicator, T


def on_first_rank(comm: Communicator, work: Callable[[], T], phase: Phase = "master") -> T:
    """Collectively, the result of ``work``, which only rank 0 calls."""
    with comm.clock.phase(phase):
        done = work() if comm.rank == 0 else None
    return cast(T, comm.announce(done))
