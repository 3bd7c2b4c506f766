"""Who is told how a run goes. Only rank 0's observer is."""

import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import TextIO, TypeVar

from ..model import Iteration
from ..parallel.clock import check_time

T = TypeVar("T")


class Observer:
    """Hears everything and shows nothing."""

    def say(self, line: str) -> None:
        """A remark, such as the problem's size or the reason for a choice."""

    def count(self, task: str, done: int, total: int) -> None:
        """This rank has done so many steps of a long task, such as building its scenarios."""

    def begin(self, gap: float) -> None:
        """The iterations begin, and will stop at this gap."""

    def iteration(self, iteration: Iteration) -> None:
        """An iteration has ended."""

    def close(self) -> None:
        """The run has ended."""


_observer: ContextVar[Observer] = ContextVar("observer")


@contextmanager
def observing(observer: Observer) -> Iterator[None]:
    """Within this block, ``tracked`` reports to ``observer``."""
    token = _observer.set(observer)
    try:
        yield
    finally:
        _observer.reset(token)


def tracked(items: Collection[T], task: str) -> Iterator[T]:
    """Go through ``items`` while there is time, and let the observer show how far ``task`` has got."""
    observer, total = _observer.get(Observer()), len(items)
    for done, item in enumerate(items):
        check_time()
        observer.count(task, done, total)
        yield item
    observer.count(task, total, total)


class PlainLog(Observer):
    """A fixed-width table in flushed lines. After the first lines, fast iterations show about once a second."""

    ALWAYS = 20
    COUNT_SECONDS = 10.0

    def __init__(self, stream: TextIO | None = None) -> None:
        self._stream = stream
        self._shown: Iteration | None = None
        self._held: Iteration | None = None
        self._counted = monotonic()

    def say(self, line: str) -> None:
        self._show_held()
        self._print(line)

    def count(self, task: str, done: int, total: int) -> None:
        if done == 0:
            self._counted = monotonic()
        elif monotonic() >= self._counted + self.COUNT_SECONDS:
            self._counted = monotonic()
            self.say(f"{task}: {done / total:.0%}")

    def iteration(self, iteration: Iteration) -> None:
        self._held = iteration
        if self._shown is None or iteration.number <= self.ALWAYS or iteration.seconds >= self._shown.seconds + 1:
            self._show_held()

    def close(self) -> None:
        self._show_held()
        self._shown = None

    def _print(self, line: str) -> None:
        try:
            print(line, file=self._stream or sys.stderr, flush=True)
        except OSError:  # a closed pipe or a full disk costs the log, not the run
            return

    def _show_held(self) -> None:
        if self._held is None:
            return
        if self._shown is None:
            self._print(f"{'iter':>6} {'seconds':>8} {'objective':>17} {'bound':>17} {'gap':>9}")
        number, seconds, objective, bound, gap, note = self._shown = self._held
        self._held = None
        cells = (_cell(objective, 17, ".10g"), _cell(bound, 17, ".10g"), _cell(gap, 9, ".2e"))
        self._print(f"{number:>6} {seconds:>8.2f} {' '.join(cells)}  {note}".rstrip())


def _cell(value: float | None, width: int, style: str) -> str:
    return ("-" if value is None else format(value, style)).rjust(width)
