"""Planners' continuous models with default options, against HiGHS on the extensive form, and how they scale."""

import math
import time
from functools import partial
from typing import Any

from .extensive_form import INTERIOR_FIRST, highs
from .harness import Bench, BenchmarkError, Line, Row, Run, agree, memory, speedup
from .instances import TINY, instance

GAP = 1e-4


def solve_with_history(path: str, limit: float = math.inf, within: float = math.inf) -> dict[str, Any]:
    """What ``--json`` prints, and the seconds for which the solve had a decision ``within`` a share of its final cost.

    Start-up and reading count towards the ``limit``.
    """
    deadline = time.monotonic() + limit
    import hedgerow

    problem = hedgerow.read_smps(path)
    result = hedgerow.solve(problem, gap=GAP, time_limit=max(deadline - time.monotonic(), 1e-3))
    final = result.objective or 0.0
    costs = ((line.seconds, line.objective) for line in result.history if line.objective is not None)
    first = next((at for at, cost in costs if abs(cost - final) <= within * max(1.0, abs(final))), result.seconds)
    return result.to_dict() | {"with_decision": result.seconds - first}


def waiting(name: str, ours: Run) -> Line:
    """The part of a run of ``solve_with_history`` before its decision, start-up and reading included."""
    waited = 100 * (1 - ours.answer.get("with_decision", 0) / ours.seconds)
    return Line(name, ours, None, waited, 20, "%", at_most=True)


def _solved(bench: Bench, path: str, limit: float = 900) -> Run:
    run = bench.call(solve_with_history, path, limit=limit)
    if run.answer.get("status") != "optimal":
        raise BenchmarkError(f"hedgerow ended {run.answer.get('status', 'unfinished')} after {run.seconds:.0f} s")
    return run


def race(family: str, target: float, bench: Bench, **settings: int) -> list[Line]:
    name = " ".join([family, *(f"{setting}={value}" for setting, value in settings.items())])
    with instance(bench, family, (TINY[family] if bench.quick else {}) | settings) as path:
        ours = _solved(bench, path)
        peer, note = highs(bench, path, bench.limit(ours, target), gap=GAP, order=INTERIOR_FIRST)
    agree(ours, peer, 2 * GAP)
    note = "; ".join(filter(None, [f"ours by {ours.answer['method']}", note and f"HiGHS: {note}"]))
    return [
        speedup(f"{name}, against HiGHS", ours, peer, target, note),
        memory(f"{name}, peak memory", ours, 2000),
        waiting(f"{name}, part of the run before a feasible decision", ours),
    ]


def growth(bench: Bench) -> list[Line]:
    sizes = TINY["energy"] if bench.quick else {"scenarios": 24}
    with instance(bench, "energy", sizes) as path:
        small = _solved(bench, path)
    with instance(bench, "energy", sizes | {"scenarios": 10 * sizes["scenarios"]}) as path:
        large = _solved(bench, path, limit=max(900, 24 * small.seconds))
    name = "for 240 scenarios over 24"
    return [
        Line(f"energy, time {name}", large, small, large.seconds / small.seconds, 12, at_most=True),
        Line(f"energy, memory {name}", large, small, large.megabytes / small.megabytes, 10, at_most=True),
    ]


ROWS: dict[str, Row] = {
    "energy": partial(race, "energy", 10),
    "firm": partial(race, "energy", 10, firm=1),
    "stock": partial(race, "stock", 5),
    "gas": partial(race, "gas", 1),
    "staffing": partial(race, "staffing", 1),
    "growth": growth,
}
