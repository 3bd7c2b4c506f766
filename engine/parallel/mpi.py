"""The communicator over MPI.

Every collective opens with a roll call, a one-number reduction. A rank that has failed answers it from its guard, so
the others learn of the failure instead of waiting for ever; one that leaves the program answers it on its way out.
The roll call also separates waiting from communication. Only the reductions in a ``burst`` go without their own.
"""

import atexit
import os
import pickle
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn, cast

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from ..errors import HedgerowError, InputError
from .clock import OutOfTime
from .communicator import Array, Communicator, T
from .processes import LocalRanks, address

#: How long a failed rank waits for the others to reach a collective before it aborts the job.
GRACE_SECONDS = 5.0
#: A waiting rank polls for this long before it sleeps between polls, since waking a virtual core can take milliseconds.
SPIN_SECONDS = 0.1
#: How often a waiting rank looks whether the other ranks on its machine are alive.
WATCH_SECONDS = 1.0

_OK, _FLAGGED, _FAILED, _EXITED = 0, 1, 2, 3
#: Lets any other process that wants this core have it, which keeps oversubscribed ranks usable.
_yield_core = getattr(os, "sched_yield", lambda: None)
_PACKAGE = __name__.partition(".")[0] + "."
OPEN: list["MpiCommunicator"] = []


class MpiCommunicator(Communicator):
    """Works on a duplicate of ``comm``, so that it never meets the user's own messages."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        super().__init__()
        self.original, self._comm = comm, comm.Dup()
        self._objects = pkl5.Intracomm(self._comm)  # pkl5 lifts MPI's limit of 2 GB a message
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self._shared: BaseException | None = None
        self._local_ranks = LocalRanks(self._comm.allgather(address()), self.rank)
        #: Reductions in a burst have a communicator of their own, so that a failed rank's roll call cannot meet one.
        self._unchecked, self._in_burst = comm.Dup(), False
        #: Once a rank has left, no collective can ever end.
        self._exit_error: HedgerowError | None = None
        OPEN.append(self)

    def any(self, flag: bool) -> bool:
        return self._roll_call(_FLAGGED if flag else _OK) == _FLAGGED

    def broadcast(self, values: Array, root: int = 0) -> Array:
        buffer = np.array(values, order="C")
        with self._collective(buffer.nbytes if self.rank == root else 0):
            self._wait(self._comm.Ibcast(buffer, root))
        return cast(Array, buffer)

    def concatenate(self, values: Array) -> Array:
        mine = np.ascontiguousarray(values)
        with self._collective(mine.nbytes):
            lengths = np.empty(self.size, dtype=np.int64)
            self._wait(self._comm.Iallgather(np.array([len(mine)], dtype=np.int64), lengths))
            joined = np.empty((int(lengths.sum()), *mine.shape[1:]), dtype=mine.dtype)
            self._wait(self._comm.Iallgatherv(mine, [joined, (lengths * int(np.prod(mine.shape[1:]))).tolist()]))
        return cast(Array, joined)

    def announce(self, item: T, root: int = 0) -> T:
        packed = pickle.dumps(item, pickle.HIGHEST_PROTOCOL) if self.rank == root else b""
        with self._collective(len(packed)):
            packed = self._objects.bcast(packed, root)
        return item if self.rank == root else cast(T, pickle.loads(packed))

    def collect(self, item: T) -> list[T]:
        packed = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        with self._collective(len(packed)):
            return [pickle.loads(part) for part in self._objects.allgather(packed)]

    def exchange(self, items: Sequence[T]) -> list[T]:
        packed = [
            b"" if rank == self.rank else pickle.dumps(item, pickle.HIGHEST_PROTOCOL) for rank, item in enumerate(items)
        ]
        with self._collective(sum(map(len, packed))):
            return [pickle.loads(part) if part else items[self.rank] for part in self._objects.alltoall(packed)]

    @contextmanager
    def burst(self) -> Iterator[None]:
        self._roll_call(_OK)
        self._in_burst = True
        try:
            yield
        finally:
            self._in_burst = False

    @contextmanager
    def guard(self) -> Iterator[None]:
        try:
            with super().guard():
                yield
            self._roll_call(_OK)
        except BaseException as error:
            if error is self._shared or self._exit_error is not None or isinstance(error, GeneratorExit):
                raise
            # Later ranks wait a little longer, so that the first to abort is the only one to print.
            timeout = GRACE_SECONDS + 2 * self.rank / self.size
            # The time is up for the others too, so they will come.
            if self._answer(_FAILED, np.inf if isinstance(error, OutOfTime) else timeout) is None:
                busy = "The other ranks are busy; ending them."
                if isinstance(error, KeyboardInterrupt):
                    self._abort(f"Interrupted. {busy}", 75)
                self._abort(f"Error: {self._portable(error)}\n{busy}", 2 if isinstance(error, InputError) else 1)
            shared = self._share(error)
            if shared is error:
                raise
            raise shared from None

    def _reduce(self, values: Array, name: str) -> Array:
        buffer, operation = np.array(values, order="C"), getattr(MPI, name)
        if self._in_burst:
            self.bytes_sent += buffer.nbytes
            with self.clock.phase("waiting"):
                self._wait(self._unchecked.Iallreduce(MPI.IN_PLACE, buffer, operation))
        else:
            with self._collective(buffer.nbytes):
                self._wait(self._comm.Iallreduce(MPI.IN_PLACE, buffer, operation))
        return cast(Array, buffer)

    @contextmanager
    def _collective(self, size: int) -> Iterator[None]:
        self._roll_call(_OK)
        self.bytes_sent += size
        with self.clock.phase("communication"):
            yield

    def _roll_call(self, word: int) -> int | None:
        worst = self._answer(word)
        if worst == _FAILED:
            raise self._share(None)
        return worst

    def _answer(self, word: int, timeout: float = np.inf) -> int | None:
        if self._exit_error is None:
            buffer = np.array([word], dtype=np.int32)
            with self.clock.phase("waiting"):
                if not self._wait(self._comm.Iallreduce(MPI.IN_PLACE, buffer, MPI.MAX), timeout):
                    return None
            if buffer[0] < _EXITED:
                return int(buffer[0])
            self._exit_error = HedgerowError(
                f"Rank {buffer[0] - _EXITED} has left the program while others still need it. "
                "If it printed no error, see that every rank makes the same calls to Hedgerow."
            )
        raise self._exit_error

    def _wait(self, request: MPI.Request, timeout: float = np.inf) -> bool:
        start, look = time.perf_counter(), WATCH_SECONDS
        while not request.Test():
            waited = time.perf_counter() - start
            if waited > timeout:
                return False
            if waited > look:
                look = waited + WATCH_SECONDS
                if (dead := self._local_ranks.dead()) is not None:
                    self._abort(f"Error: rank {dead} was killed, perhaps for want of memory; ending the others.", 1)
            if waited > SPIN_SECONDS:
                time.sleep(2e-3)
            elif waited > 20e-6:
                _yield_core()
        return True

    def _share(self, error: BaseException | None) -> BaseException:
        """The error that all ranks now raise: that of the first rank to have one."""
        reports = self._comm.allgather(None if error is None else self._portable(error))
        first = next(rank for rank, report in enumerate(reports) if report is not None)
        shared: BaseException = error if error is not None and first == self.rank else reports[first]
        self._shared = shared
        return shared

    def _portable(self, error: BaseException) -> BaseException:
        """An exception that is sure to survive pickling."""
        if isinstance(error, KeyboardInterrupt):
            return type(error)() if type(error).__module__.startswith(_PACKAGE) else KeyboardInterrupt()
        if isinstance(error, HedgerowError):
            kind = next(kind for kind in type(error).__mro__ if kind.__module__ == HedgerowError.__module__)
            return cast(BaseException, kind(str(error)))
        return HedgerowError(f"Rank {self.rank} failed:\n" + "".join(traceback.format_exception(error)).rstrip())

    def _abort(self, message: str, code: int) -> NoReturn:
        print(message, file=sys.stderr, flush=True)
        time.sleep(0.1)  # the launcher drops output that it has not forwarded yet
        self._comm.Abort(code)


@atexit.register
def _at_exit() -> None:
    """Answer one last roll call, so that a rank which ends early, by an error or not, leaves nobody waiting."""
    if MPI.Is_finalized():
        return
    words = [(each, np.array([_EXITED + each.rank], dtype=np.int32)) for each in OPEN if each._exit_error is None]
    requests = [(each, each._comm.Iallreduce(MPI.IN_PLACE, word, MPI.MAX)) for each, word in words]
    crashed = hasattr(sys, "last_value") and not hasattr(sys, "ps1")  # set by an exception that nothing caught
    for each, request in requests:
        if not each._wait(request, GRACE_SECONDS if crashed else np.inf):
            each._abort(f"Rank {each.rank} has ended with an error and the others are busy; ending them.", 1)
