"""Where one rank's time goes, and stopping work that has no iterations when the time is up."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter
from typing import Literal

Phase = Literal["build", "subproblems", "master", "check", "communication", "waiting", "checkpoint"]

_expired: ContextVar[Callable[[], bool]] = ContextVar("expired", default=lambda: False)


class OutOfTime(KeyboardInterrupt):
    """Raised by ``check_time``. Like Ctrl-C it is no ``Exception``, so that nothing takes it for a fault."""


@contextmanager
def until(expired: Callable[[], bool]) -> Iterator[None]:
    """Within this block, ``check_time`` raises once ``expired()`` is true."""
    token = _expired.set(expired)
    try:
        yield
    finally:
        _expired.reset(token)


def check_time() -> None:
    """Call between the steps of long work that leaves nothing to save, such as building scenarios."""
    if _expired.get()():
        raise OutOfTime


class Clock:
    """Seconds by phase. Phases nest, and each second counts for the innermost only."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)

    @contextmanager
    def phase(self, name: Phase) -> Iterator[None]:
        before = self._uncounted()
        try:
            yield
        finally:
            self.seconds[name] += self._uncounted() - before

    def _uncounted(self) -> float:
        return perf_counter() - sum(self.seconds.values())
