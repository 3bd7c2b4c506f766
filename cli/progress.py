"""Progress for the command line: the plain log everywhere, and on a terminal a bar beneath it."""

import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from time import monotonic
from typing import Any

from ..engine.model import Iteration
from ..engine.run.observer import Observer, PlainLog, observing
from . import streams

#: A run that is over within these seconds gets no bar, and never imports Rich.
DELAY = 0.5


@contextmanager
def progress(quiet: bool = False) -> Iterator[Observer]:
    """The observer to give ``solve`` as ``log``. Show the answer after the block, when the bar is gone."""
    if quiet or not streams.Channel.prints:
        yield Observer()
        return
    columns = streams.terminal_columns()
    with nullcontext(PlainLog()) if columns is None else TerminalLog(columns) as log, observing(log), closing(log):
        yield log


def closed_fraction(first: float, gap: float, target: float) -> float:
    """How far the gap has come from its first value to the target, counted in digits."""
    first, gap, target = (math.log(max(value, 1e-12)) for value in (first, gap, target))
    return 1.0 if first <= target else min(max((first - gap) / (first - target), 0.0), 1.0)


class TerminalLog(PlainLog):
    """The log and, within a ``with`` block, a bar that a thread draws."""

    def __init__(self, columns: int) -> None:
        super().__init__()
        self._columns, self._began = columns, monotonic()
        self._lock, self._timer = threading.Lock(), threading.Timer(DELAY, self._start)
        self._live: Any = None
        self._target, self._first_gap = 1e-6, math.nan
        #: What the bar shows: a task, the fraction done if that is known, and a remark.
        self._state: tuple[str, float | None, str] = ("loading", None, "")
        self._between_tasks: tuple[str, float | None, str] = self._state

    def __enter__(self) -> PlainLog:
        self._timer.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._timer.cancel()
        self._timer.join()
        if self._live is not None:
            self._live.stop()

    def count(self, task: str, done: int, total: int) -> None:
        self._state = (task, done / total, f"{done / total:.0%}") if done < total else self._between_tasks

    def begin(self, gap: float) -> None:
        self._target, self._first_gap = gap, math.nan
        self._state = self._between_tasks = ("solving", None, "")

    def iteration(self, iteration: Iteration) -> None:
        super().iteration(iteration)
        fraction, remark = None, f"iteration {iteration.number:,}"
        if iteration.gap is not None:
            if math.isnan(self._first_gap):
                self._first_gap = iteration.gap
            fraction = closed_fraction(self._first_gap, iteration.gap, self._target)
            remark = f"gap {iteration.gap:.1e}, target {self._target:.1e}"
        self._state = self._between_tasks = ("solving", fraction, remark)

    def _print(self, line: str) -> None:
        with self._lock:
            if self._live is None:
                super()._print(line)
            else:
                self._live.console.out(line, highlight=False)

    def _start(self) -> None:
        from rich.console import Console
        from rich.live import Live

        # Under --ranks the terminal is behind a pipe, so Rich cannot ask it.
        console = Console(file=sys.stderr, force_terminal=True, width=None if os.isatty(2) else self._columns)
        live = Live(console=console, get_renderable=self._render, refresh_per_second=5, transient=True)
        with self._lock:
            self._live = live
            live.start(refresh=True)
            console.show_cursor()  # a run that is killed must not leave it hidden

    def _render(self) -> Any:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        task, fraction, remark = self._state
        minutes, seconds = divmod(int(monotonic() - self._began), 60)
        bar = ProgressBar(total=1, completed=fraction or 0, width=min(30, self._columns // 4), pulse=fraction is None)
        row = Table.grid(padding=(0, 2))
        row.add_row(Text(task, "bold"), bar, Text(f"{minutes}:{seconds:02}"), Text(remark, no_wrap=True))
        return row
