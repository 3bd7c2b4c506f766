import io
import os
import pty
import re
import select
import subprocess
import sys
import time

import pytest

from hedgerow.cli.progress import closed_fraction
from hedgerow.engine.model.result import Iteration
from hedgerow.engine.run.observer import PlainLog, observing, tracked

SLOW_RUN = """
import sys
from hedgerow.cli.progress import progress
from hedgerow.engine.model.result import Iteration
from hedgerow.engine.run.observer import tracked

with progress() as observer:
    for step in tracked(range(4), "building scenarios"):
        if step == 2:
            sys.stdin.readline()
    observer.begin(1e-6)
    observer.iteration(Iteration(1, 0.1, 2.0, 1.0, 0.5, "[bold]note"))
    sys.stdin.readline()
"""


def test_a_terminal_gets_bars_beneath_the_log():
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    screen = b""
    with subprocess.Popen(
        [sys.executable, "-c", SLOW_RUN], stdin=subprocess.PIPE, stderr=theirs, env=environment
    ) as run:
        os.close(theirs)
        try:
            for awaited in (rb"building scenarios.*50%", rb"solving.*gap 5.0e-01, target 1.0e-06"):
                deadline = time.monotonic() + 60
                while not re.search(awaited, screen):
                    assert select.select([ours], [], [], max(deadline - time.monotonic(), 0))[0], screen
                    assert time.monotonic() < deadline, screen
                    screen += os.read(ours, 4096)
                run.stdin.write(b"\n")
                run.stdin.flush()
            assert run.wait(60) == 0
        finally:
            run.kill()
            os.close(ours)
    assert "━".encode() in screen and b"[bold]note" in screen


def test_the_bar_counts_digits_of_the_gap():
    fractions = [closed_fraction(1.0, gap, 1e-6) for gap in (5.0, 1.0, 1e-3, 1e-6, 0.0)]
    assert fractions == pytest.approx([0, 0, 0.5, 1, 1])
    assert closed_fraction(0.0, 0.0, 0.0) == 1


def test_a_batch_log_is_flushed_line_by_line_and_thinned():
    flushed = []

    class Stream(io.StringIO):
        def flush(self):
            flushed.append(self.getvalue())

    log = PlainLog(Stream())
    for number in range(1, 1001):
        log.iteration(Iteration(number, number / 400, None, 1.0, None))
    log.close()
    lines = flushed[-1].splitlines()
    assert len(flushed) == len(lines) < 30
    assert lines[-1].split() == ["1000", "2.50", "-", "1", "-"]


def test_only_a_long_task_shows_in_a_batch_log(monkeypatch):
    stream = io.StringIO()
    with observing(PlainLog(stream)):
        assert list(tracked("ab", "quick")) == ["a", "b"]
        monkeypatch.setattr(PlainLog, "COUNT_SECONDS", 0)
        list(tracked("ab", "slow"))
    list(tracked("ab", "unwatched"))
    assert stream.getvalue() == "slow: 50%\nslow: 100%\n"
