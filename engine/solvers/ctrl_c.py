"""Keeping Ctrl-C for Python while a library solves.

Gurobi and CPLEX swallow the signal for the length of each solve, and Xpress lets it kill the process. An exception that
is raised in a callback is lost on its way through any library, so it waits for the end of the solve.
"""

import signal
from collections.abc import Callable
from functools import partial
from signal import SIGINT
from threading import current_thread, main_thread
from typing import Any


class CtrlC:
    """Surrounds a solve, whose library calls ``poll`` as it goes.

    The signal is blocked until the first such call, which takes the handler back from the library. For
    those first microseconds it can still reach the library through another thread of the process.
    """

    def __init__(self, interrupt: Callable[[], bool] | None) -> None:
        self._interrupt = interrupt

    def __enter__(self) -> None:
        #: Whether ``poll`` has told the library to stop.
        self.asked = False
        self._raised: BaseException | None = None
        self._handler: Any = signal.getsignal(SIGINT)
        able = callable(self._handler) and hasattr(signal, "pthread_sigmask") and current_thread() is main_thread()
        self._ours = self._blocked = able and SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, [SIGINT])
        if self._ours:
            signal.signal(SIGINT, partial(self._call, self._handler))

    def __exit__(self, *_: object) -> None:
        if self._ours:
            self._unblock(self._handler)
        if self._raised is not None:
            raise self._raised

    def poll(self) -> bool:
        """Whether the solve should end."""
        if self._blocked and current_thread() is main_thread():
            self._unblock(partial(self._call, self._handler))
        if not self.asked and self._interrupt is not None and self._call(self._interrupt):
            self.asked = True
        return self.asked

    def _unblock(self, handler: Callable[..., Any]) -> None:
        self._blocked = False
        signal.signal(SIGINT, handler)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [SIGINT])

    def _call(self, function: Any, *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except BaseException as error:
            self._raised, self.asked = error, True
