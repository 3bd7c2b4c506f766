"""Keeping Ctrl-C for Python while a library solves.

Gurobi and CPLEX swallow the signal for the length of each solve, and Xpress lets it kill the process. Either way a run
could not stop with what it has.
"""

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any


class CtrlC:
    """Surrounds one solve, whose library calls ``poll`` as it goes.

    The signal is blocked until the first such call, which takes the handler back from the library. For
    those first microseconds it can still reach the library through another thread of the process.
    """

    def __init__(self, interrupt: Callable[[], bool] | None) -> None:
        self._interrupt = interrupt
        self._handler: Any = signal.getsignal(signal.SIGINT)
        self._blocked = self._taken = False
        self._raised: BaseException | None = None
        #: Whether ``poll`` has told the library to stop.
        self.asked = False

    def __enter__(self) -> None:
        if callable(self._handler) and hasattr(signal, "pthread_sigmask") and _in_main_thread():
            self._blocked = signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])

    def __exit__(self, *_: object) -> None:
        if self._taken:
            signal.signal(signal.SIGINT, self._handler)
        if self._blocked:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        if self._raised is not None:
            raise self._raised

    def poll(self) -> bool:
        """Whether the solve should end."""
        if self._blocked and _in_main_thread():
            self._blocked, self._taken = False, True
            signal.signal(signal.SIGINT, self._hear)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        self.asked = self.asked or self._raised is not None or (self._interrupt is not None and self._interrupt())
        return self.asked

    def _hear(self, number: int, frame: FrameType | None) -> None:
        """An exception would be lost on its way through the library, so it waits for the end of the solve."""
        try:
            self._handler(number, frame)
        except BaseException as error:
            self._raised = error


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
