"""SIGUSR1, SIGTERM and Ctrl-C ask a run to stop at its next chance, with what it has.

Signals belong to the process, so the request is kept here, where every search sees it, nested ones included.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from types import FrameType

SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name))
#: A terminal and a launcher may both pass on one Ctrl-C. After this many seconds, a second ends the run at once.
_REPEAT_SECONDS = 1.0
_COMMUNICATOR = f"{__name__.rsplit('.', 2)[0]}.parallel."


class Interruption(KeyboardInterrupt):
    """A signal came while there was nothing to save."""


class _Request:
    number = 0
    since = 0.0
    listeners: tuple[Callable[[], None], ...] = ()
    urgent = False


_request = _Request()


def received() -> int:
    """The number of the signal that has asked this process to stop, or 0."""
    return _request.number


@contextmanager
def listening(listener: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Note signals instead of dying of them, and tell ``listener``. Blocks may nest; the outermost forgets the signal.

    Python handles signals in the main thread only, so in another this does nothing.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    outer, urgent = _request.listeners, _request.urgent
    _request.listeners, _request.urgent = (*outer, listener), False
    # Inner blocks set the handlers too: starting MPI, in between, may have taken SIGUSR1.
    before = {number: signal.signal(number, _note) for number in SIGNALS}
    try:
        if _request.number:
            listener()
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _request.listeners, _request.urgent = outer, urgent
        if not outer:
            _request.number = 0


@contextmanager
def urgently() -> Iterator[None]:
    """Within ``listening``, for work such as reading and building that leaves nothing to save: a signal raises."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before, _request.urgent = _request.urgent, True
    try:
        if _request.number:
            raise Interruption
        yield
    finally:
        _request.urgent = before


def _note(number: int, frame: FrameType | None) -> None:
    first = not _request.number
    if first:
        _request.number, _request.since = number, monotonic()
    for listener in _request.listeners:
        listener()
    if number == signal.SIGINT and monotonic() - _request.since > _REPEAT_SECONDS:
        raise KeyboardInterrupt
    if first and _request.urgent and not _communicating(frame):
        raise Interruption


def _communicating(frame: FrameType | None) -> bool:
    """An exception in the middle of a collective would leave the ranks out of step."""
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith(_COMMUNICATOR):
            return True
        frame = frame.f_back
    return False
