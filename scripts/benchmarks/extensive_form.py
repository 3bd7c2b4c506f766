"""The peer: HiGHS on the extensive form. Only its solve is timed, not reading or assembling."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .harness import Bench, BenchmarkError, Line, Run, agree, speedup

#: HiGHS's algorithms for an LP, by their values of its option ``solver``.
TITLES = {"simplex": "dual simplex", "ipx": "IPX", "hipo": "HiPO"}
SIMPLEX_FIRST, INTERIOR_FIRST = ("simplex", "hipo", "ipx"), ("hipo", "ipx", "simplex")


def solve_extensive(path: str, sample: int | None, algorithm: str, gap: float, limit: float) -> dict[str, Any]:
    """One algorithm's run. An integer program has only one, whatever ``algorithm`` is."""
    import hedgerow
    from hedgerow.engine.model.assembly import assemble
    from hedgerow.engine.parallel.communicator import Communicator
    from hedgerow.engine.solvers.highs_model import ERROR, loaded

    problem = hedgerow.read_smps(path)
    program = assemble((problem.sample(sample) if sample else problem).load(Communicator())).program
    integer = bool(program.integer.any())
    for options in _attempts(algorithm, gap, integer):
        solver = loaded(program)
        for name, value in (options | {"time_limit": float(limit)}).items():
            if solver.setOptionValue(name, value) == ERROR:
                return {"failure": "is not installed" if value == "hipo" else f"refused the option {name}"}
        answer = _timed(solver, gap, integer)
        if "failure" not in answer:
            break
    return answer | {"integer": integer}


def _attempts(algorithm: str, gap: float, integer: bool) -> list[dict[str, Any]]:
    """Options to try until one gives an answer. Only the last attempt is timed."""
    if integer:
        return [{"mip_rel_gap": gap}]
    if algorithm == "simplex":
        return [{"solver": algorithm, "simplex_strategy": 1}]
    # A feasible point within the gap is all that is asked of us, so the peer needs no vertex either.
    loose = {"run_crossover": "off", "ipm_optimality_tolerance": gap, "optimality_tolerance": gap}
    return [{"solver": algorithm} | loose, {"solver": algorithm}]


def _timed(solver: Any, gap: float, integer: bool) -> dict[str, Any]:
    from highspy import HighsModelStatus, kSolutionStatusFeasible

    began = time.perf_counter()
    solver.run()
    timed = time.perf_counter() - began
    status, info = solver.getModelStatus(), solver.getInfo()
    feasible, stopped = info.primal_solution_status == kSolutionStatusFeasible, status == HighsModelStatus.kTimeLimit
    # Without crossover, HiGHS may call a point unknown although it is feasible and within the gap.
    close = status == HighsModelStatus.kUnknown and feasible and info.primal_dual_objective_error <= gap
    if not (status == HighsModelStatus.kOptimal or close or stopped):
        return {"failure": f"ended with '{solver.modelStatusToString(status)}'"}
    known = {"bound": info.mip_dual_bound} if integer else {}
    if not stopped or (integer and feasible):
        known["objective"] = info.objective_function_value
    return {name: value for name, value in known.items() if math.isfinite(value)} | {"timed": timed, "stopped": stopped}


def highs(
    bench: Bench,
    path: str,
    limit: float,
    sample: int | None = None,
    gap: float = 1e-6,
    order: Sequence[str] = SIMPLEX_FIRST,
) -> tuple[Run, str]:
    """HiGHS on one thread, and a note on how. An LP gets the fastest algorithm; each in ``order`` caps the next."""
    runs, notes = {}, []
    for algorithm in order:
        run = bench.call(solve_extensive, path, sample, algorithm, gap, limit, limit=limit + 120)
        if "failure" in run.answer:
            notes.append(f"{TITLES[algorithm]} {run.answer['failure']}")
        elif run.answer.get("integer"):
            return run, ""
        else:
            # HiGHS can overrun its limit, but that shows only that it needs more than the limit.
            runs[algorithm] = replace(run, seconds=limit) if run.stopped else run
            limit = min(limit, run.seconds)
    if not runs:
        raise BenchmarkError(f"HiGHS did not solve {path}: {'; '.join(notes)}")
    best = min(runs, key=lambda algorithm: (runs[algorithm].seconds, runs[algorithm].stopped))
    return runs[best], "; ".join(notes if runs[best].stopped else [f"by {TITLES[best]}", *notes])


def against_highs(bench: Bench, name: str, method: str, target: float, gap: float = 1e-6) -> Line:
    """Our whole process against the solve of the extensive form."""
    ours = bench.hedgerow(bench.smps(name), "--method", method, "--gap", gap)
    peer, note = highs(bench, bench.smps(name), bench.limit(ours, target), gap=gap)
    agree(ours, peer, 2 * gap)
    return speedup(f"{name}, {method}, against HiGHS", ours, peer, target, note)
