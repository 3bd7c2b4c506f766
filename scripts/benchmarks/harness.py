"""Run contenders as whole processes, one at a time, and state what was measured."""

import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SCRIPTS = Path(__file__).resolve().parent.parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class BenchmarkError(Exception):
    """A contender failed, or two disagree."""


@dataclass(frozen=True)
class Run:
    """One process. ``answer`` is the JSON object that it printed last; ``megabytes`` is its largest rank's peak."""

    seconds: float
    megabytes: float
    answer: dict[str, Any]
    #: It was stopped unfinished, so it needs at least ``seconds``.
    stopped: bool = False


@dataclass(frozen=True)
class Line:
    """One line of the table: ``value`` should be at least ``target``, or at most that if ``at_most``."""

    name: str
    ours: Run
    peer: Run | None
    value: float
    target: float
    unit: str = "x"
    at_most: bool = False
    note: str = ""
    #: Our run ended at a limit, so the target is missed whatever the value.
    unfinished: bool = False

    @property
    def met(self) -> bool:
        return not self.unfinished and (self.value <= self.target if self.at_most else self.value >= self.target)


def speedup(name: str, ours: Run, peer: Run, target: float, note: str = "") -> Line:
    """How many times sooner we finish than the peer."""
    return Line(name, ours, peer, peer.seconds / ours.seconds, target, note=note)


def memory(name: str, ours: Run, megabytes: float) -> Line:
    return Line(name, ours, None, ours.megabytes, megabytes, " MB", at_most=True)


def agree(ours: Run, peer: Run, tolerance: float) -> None:
    """The two objectives match; or, if the peer was stopped, ours lies within whatever bounds it had."""
    mine, objective, bound = ours.answer["objective"], peer.answer.get("objective"), peer.answer.get("bound")
    room = tolerance * max(1.0, abs(mine))
    if peer.stopped:
        fine = (
            objective is None or bound is None or min(objective, bound) - room <= mine <= max(objective, bound) + room
        )
    else:
        fine = objective is not None and abs(mine - objective) <= room
    if not fine:
        raise BenchmarkError(f"the answers disagree: {mine} against {objective} (bound {bound})")


@dataclass(frozen=True)
class Bench:
    """With ``quick``, rows shrink their problems, only to show that they work."""

    corpus: Path | None = None
    quick: bool = False
    #: A peer is stopped once it has run this many times as long as the target needs.
    patience: float = math.inf

    def smps(self, name: str) -> str:
        if self.corpus is None:
            raise BenchmarkError("set HEDGEROW_SMPS_CORPUS to the folder of SMPS instances")
        return str(self.corpus / name)

    def limit(self, ours: Run, target: float) -> float:
        """The seconds to allow a peer that we aim to beat ``target`` times."""
        return min(20.0 if self.quick else 900.0, self.patience * target * ours.seconds)

    def hedgerow(self, *arguments: object, ranks: int = 1, limit: float = 900, status: str | None = "optimal") -> Run:
        """``hedgerow solve`` with these arguments, which must end with ``status`` unless that is None."""
        run = self.process(["-m", "hedgerow", "solve", *map(str, arguments), "--json"], ranks, limit)
        if status is not None and run.answer.get("status") != status:
            raise BenchmarkError(f"hedgerow solve {arguments} ended {run.answer.get('status', 'unfinished')}")
        return run

    def call(self, function: Callable[..., dict[str, Any]], *arguments: Any, ranks: int = 1, limit: float = 900) -> Run:
        """A module-level function of this package in a fresh process. Its arguments and its answer are JSON values.

        An answer with ``timed`` replaces the process's seconds by those, and one with ``stopped`` marks it so.
        """
        code = (
            f"import json, os, sys; from {function.__module__} import {function.__name__} as f\n"
            "answer = f(*json.loads(sys.argv[1]))\n"
            "if os.environ.get('PMI_RANK', os.environ.get('OMPI_COMM_WORLD_RANK', '0')) == '0':\n"
            "    print('\\n' + json.dumps(answer))"
        )
        run = self.process(["-c", code, json.dumps(arguments)], ranks, limit)
        stopped = run.stopped or bool(run.answer.get("stopped"))
        return Run(run.answer.get("timed", run.seconds), run.megabytes, run.answer, stopped)

    def process(self, arguments: list[str], ranks: int = 1, limit: float = 900) -> Run:
        """Python with these arguments, in an empty folder, killed after ``limit`` seconds."""
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        inherited = [os.path.abspath(entry) for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep) if entry]
        environment = (
            os.environ | ONE_THREAD | {"PATH": path, "PYTHONPATH": os.pathsep.join([str(SCRIPTS), *inherited])}
        )
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode, so a checkout may too
        command = [*(["mpiexec", "-n", str(ranks)] if ranks > 1 else []), sys.executable, *arguments]
        with tempfile.TemporaryDirectory() as cwd, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            began = time.perf_counter()
            child = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=out, stderr=err, cwd=cwd, env=environment, process_group=0
            )
            timer = threading.Timer(limit, os.killpg, (child.pid, signal.SIGKILL))
            timer.start()
            try:
                _, code, usage = os.wait4(child.pid, 0)
            except KeyboardInterrupt:
                os.killpg(child.pid, signal.SIGKILL)
                raise
            finally:
                timer.cancel()
            seconds, child.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(code)
            megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
            if seconds >= limit:
                return Run(seconds, megabytes, {}, stopped=True)
            out.seek(0)
            err.seek(0)
            text = out.read().decode(errors="replace")
            try:
                answer, _ = json.JSONDecoder().raw_decode(text, ("\n" + text).rindex("\n{"))
            except ValueError:
                raise BenchmarkError(f"{arguments} gave no answer:\n{err.read().decode()[-2000:]}") from None
            return Run(seconds, megabytes, answer)


#: Measures something, and returns its lines.
Row = Callable[[Bench], list[Line]]
