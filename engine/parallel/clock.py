"""Where one rank's time goes."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Literal

Phase = Literal["build", "subproblems", "master", "check", "communication", "waiting", "checkpoint"]


class Clock:
    """Seconds by phase. Phases nest, and each second counts for the innermost only."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._open: list[Phase] = []
        self._since = perf_counter()

    @contextmanager
    def phase(self, name: Phase) -> Iterator[None]:
        self._charge()
        self._open.append(name)
        try:
            yield
        finally:
            self._charge()
            self._open.pop()

    def _charge(self) -> None:
        now = perf_counter()
        if self._open:
            self.seconds[self._open[-1]] += now - self._since
        self._since = now
