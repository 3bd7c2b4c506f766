"""Integer models with default options, against HiGHS on the extensive form. A run that ends at its limit is a miss."""

import math
from dataclasses import replace
from functools import partial

from .extensive_form import highs
from .harness import Bench, BenchmarkError, Line, Row, Run, agree, memory, speedup
from .instances import TINY, instance
from .planners import GAP, solve_with_history, waiting

#: A decision is good if it costs at most this share more than the final one.
GOOD = 0.03


def _ours(bench: Bench, path: str, limit: float = 900) -> Run:
    """It counts as stopped unless it closed the gap."""
    limit = min(limit, 20) if bench.quick else limit
    run = bench.call(solve_with_history, path, limit, GOOD, limit=limit + 120)
    if (status := run.answer.get("status", "limit")) not in ("optimal", "limit"):
        raise BenchmarkError(f"hedgerow ended {status}: {run.answer['message']}")
    return replace(run, stopped=status == "limit")


def _peer(bench: Bench, path: str, ours: Run, limit: float) -> Run:
    peer, _ = highs(bench, path, limit, gap=GAP, order=["simplex"])
    if math.isfinite(gap := _gap(ours)):
        agree(ours, peer, GAP + max(gap, GAP))
    return peer


def _gap(run: Run) -> float:
    objective, bound = run.answer.get("objective"), run.answer.get("bound")
    return math.inf if objective is None or bound is None else abs(objective - bound) / max(1.0, abs(objective))


def _note(ours: Run, peer: Run | None = None) -> str:
    notes = [f"ours by {ours.answer['method']}" if ours.answer else "ours overran its limit and was killed"]
    for whose, run in (("our", ours), ("HiGHS's", peer)):
        if run is not None and run.stopped:
            notes.append(f"{whose} gap is {_gap(run):.3%}" if math.isfinite(_gap(run)) else f"{whose} gap is unknown")
    return "; ".join(notes)


def _race(bench: Bench, name: str, path: str, target: float) -> Line:
    ours = _ours(bench, path)
    peer = _peer(bench, path, ours, bench.limit(ours, target))
    return replace(speedup(f"{name}, against HiGHS", ours, peer, target, _note(ours, peer)), unfinished=ours.stopped)


def _along_the_way(family: str, ours: Run) -> list[Line]:
    ours = replace(ours, stopped=not ours.answer)  # a run that ended by itself has reached its peak
    return [
        memory(f"{family}, peak memory", ours, 2000),
        waiting(f"{family}, part of the run before a decision within {GOOD:.0%} of the final one", ours),
    ]


def fixed_charge(family: str, target: float, bench: Bench) -> list[Line]:
    with instance(bench, family, TINY[family] if bench.quick else {}) as path:
        line = _race(bench, family, path, target)
    return [line, *_along_the_way(family, line.ours)]


def gap_after_two_minutes(family: str, target: float, bench: Bench) -> list[Line]:
    """``target`` is in percent of HiGHS's gap. A gap that is closed counts as none."""
    with instance(bench, family, TINY[family] if bench.quick else {}) as path:
        ours = _ours(bench, path, 120)
        peer = _peer(bench, path, ours, 20 if bench.quick else 120)
    gap = _gap(ours) if ours.stopped else 0.0
    share = 100 * gap / max(_gap(peer), GAP) if math.isfinite(gap) else math.inf
    line = Line(f"{family}, gap at 120 s over HiGHS's", ours, peer, share, target, "%", True, _note(ours, peer))
    return [line, *_along_the_way(family, ours)]


def public_instance(name: str, target: float, bench: Bench) -> list[Line]:
    """A target below 1 is shown as the time that we may take, in multiples of HiGHS's."""
    line = _race(bench, name, bench.smps("farmer" if bench.quick else name), target)
    if target < 1:
        line = replace(line, name=f"{name}, time over HiGHS's", value=1 / line.value, target=1 / target, at_most=True)
    return [line]


def closing(family: str, scenarios: int, bench: Bench) -> list[Line]:
    with instance(bench, family, TINY[family] if bench.quick else {"scenarios": scenarios}) as path:
        ours = _ours(bench, path, 120)
    name = f"{family}, {scenarios:,} scenarios, time to close the gap"
    return [Line(name, ours, None, ours.seconds, 120, " s", True, _note(ours), unfinished=ours.stopped)]


ROWS: dict[str, Row] = {
    "facility": partial(fixed_charge, "facility", 20),
    "arcs": partial(fixed_charge, "arcs", 3),
    "brewery": partial(gap_after_two_minutes, "brewery", 100),
    "commitment": partial(gap_after_two_minutes, "commitment", 33.3),
    "dcap233_200": partial(public_instance, "dcap233_200", 3),
    "sizes5": partial(public_instance, "sizes5", 1 / 1.5),
    "capacity": partial(closing, "capacity", 500),
    "servers": partial(closing, "servers", 2000),
}
