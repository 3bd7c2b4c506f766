"""The peer: HiGHS on the extensive form. Only its solve is timed, not reading or assembling."""

import math
import time
from typing import Any

from .harness import Bench, Line, Run, agree, speedup


def solve_extensive(path: str, sample: int | None, algorithm: str, gap: float, limit: float) -> dict[str, Any]:
    import hedgerow
    from hedgerow.engine.model.assembly import assemble
    from hedgerow.engine.parallel.communicator import Communicator
    from hedgerow.engine.solvers import Outcome
    from hedgerow.engine.solvers.highs import HighsSolver
    from hedgerow.engine.solvers.interface import Settings

    problem = hedgerow.read_smps(path)
    program = assemble((problem.sample(sample) if sample else problem).load(Communicator())).program
    solver = HighsSolver(program, Settings(gap=gap, algorithm="interior" if algorithm == "ipm" else "dual"))
    began = time.perf_counter()
    outcome = solver.solve(limit)
    timed = time.perf_counter() - began
    known = {"objective": solver.objective(), "bound": solver.bound()}
    answer = {name: value if math.isfinite(value) else None for name, value in known.items()}
    return answer | {"timed": timed, "stopped": outcome is Outcome.LIMIT}


def highs(bench: Bench, name: str, limit: float, sample: int | None = None, gap: float = 1e-6) -> tuple[Run, str]:
    """HiGHS on one thread, and a note on how. An LP, asked for at 1e-6, gets the faster of its two algorithms."""
    runs = {}
    for algorithm in ("simplex", "ipm") if gap <= 1e-6 else ("simplex",):
        runs[algorithm] = run = bench.call(
            solve_extensive, bench.smps(name), sample, algorithm, gap, limit, limit=limit + 120
        )
        limit = min(limit, run.seconds)
    best = min(runs, key=lambda algorithm: (runs[algorithm].stopped, runs[algorithm].seconds))
    return runs[best], "" if len(runs) == 1 or runs[best].stopped else f"by {best}"


def against_highs(bench: Bench, name: str, method: str, target: float, gap: float = 1e-6) -> Line:
    """Our whole process against the solve of the extensive form."""
    ours = bench.hedgerow(bench.smps(name), "--method", method, "--gap", gap)
    peer, note = highs(bench, name, bench.limit(ours, target), gap=gap)
    agree(ours, peer, 2 * gap)
    return speedup(f"{name}, {method}, against HiGHS", ours, peer, target, note)
