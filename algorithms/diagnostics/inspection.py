"""What can be told of a problem without solving it, as JSON values: stages, sizes, randomness, ranges and warnings."""

import math
from typing import Any

import numpy as np

from ...engine.model.display import counted
from ...engine.model.problem import MAX_SCENARIOS, Problem, ScenarioProblem
from ...engine.model.share import Share
from ...engine.model.structure import Structure
from ...engine.parallel.communicator import Communicator
from ...engine.run.method import Context
from ..auto import Auto, choose
from .summary import magnitudes, scenario_problem
from .variation import crossed_bounds, stage_surveys, whereabouts

#: The size of the sample that stands in for a problem too large to list.
SAMPLE = 1000
#: Solvers hold rows to about 1e-7 with 16 digits, which numbers this large, or this far apart, use up.
LARGE, SPREAD = 1e9, 1e8
#: HiGHS takes matrix entries up to this size as zero.
NEGLIGIBLE = 1e-9


def inspection(problem: Problem, comm: Communicator, seed: int = 0) -> dict[str, Any]:
    """Collectively describe a problem; docs/inspect.md lists the keys."""
    report: dict[str, Any] = {"problem": problem.name, "maximize": None, "scenarios": None, "log10_scenarios": None}
    report |= {"sample": None, "stages": [], "ranges": {}, "warnings": []}
    if (source := scenario_problem(problem)) is not None:
        count = source.scenario_count
        if count is None or count > MAX_SCENARIOS:
            problem = problem.sample(SAMPLE, seed)
            source = scenario_problem(problem) or source
        report |= _of_share(source.load(comm), comm) | {"sample": source.sampled and source.sampled[0]}
        if count is not None and count <= MAX_SCENARIOS:
            count = source.scenario_count  # a sample knows its count only once it is loaded
        if count is not None:
            report |= {"scenarios": count if count < 2**53 else None, "log10_scenarios": math.log10(count)}
    return report | _choice(problem, comm, seed)


def _choice(problem: Problem, comm: Communicator, seed: int) -> dict[str, Any]:
    if isinstance(problem, ScenarioProblem):
        choice = choose(problem.load(comm), comm)
        return {"method": choice.method, "reason": choice.reason}
    # Other kinds of problem choose as their search starts, and describe themselves in its log.
    lines: list[str] = []
    method = problem.adapt(Auto())
    search = method.start(problem, Context(comm, seed=seed, say=lines.append))
    return {"method": search.name or method.name, "reason": "\n".join(lines), "maximize": search.maximize}


def _of_share(share: Share, comm: Communicator) -> dict[str, Any]:
    structure, ranges = Structure.of(share, comm), magnitudes(share, comm)
    sizes = {"nodes": np.bincount(share.tree.stage).tolist()}
    sizes |= {name: getattr(structure, name) for name in ("columns", "integers", "rows", "entries", "quadratic")}
    stages = [
        {name: values[stage] for name, values in sizes.items()} | survey
        for stage, survey in enumerate(stage_surveys(share, comm))
    ]
    warnings = [*_numerical(share, comm, ranges), *_logical(share, comm)]
    return {"maximize": share.maximize, "stages": stages, "ranges": ranges, "warnings": warnings}


def _numerical(share: Share, comm: Communicator, ranges: dict[str, tuple[float, float]]) -> list[str]:
    warnings = []
    for kind, (least, most) in ranges.items():
        negligible = kind == "matrix" and least <= NEGLIGIBLE
        if not (negligible or most >= LARGE or most / least >= SPREAD):
            continue
        smallest, largest = (f"{size:.3g} ({whereabouts(share, comm, kind, size)})" for size in (least, most))
        subject = "matrix entries" if kind == "matrix" else kind
        if negligible:
            warnings.append(f"The matrix entry {smallest} is so small that HiGHS takes it as 0. Change the units.")
        if most >= LARGE:
            remedy = "Change the units" + ", or leave out a limit that stands for none" * ("costs" not in kind)
            warnings.append(f"The {subject} reach {largest}, which costs accuracy. {remedy}.")
        elif not negligible:
            warnings.append(f"The {subject} run from {smallest} to {largest}. Choose units that bring them closer.")
    return warnings


def _logical(share: Share, comm: Communicator) -> list[str]:
    warnings, tree = [], share.tree
    if crossed := crossed_bounds(share, comm):
        warnings.append(f"A lower bound exceeds its upper bound ({crossed}), so the problem is infeasible.")
    if len(unlikely := np.flatnonzero(tree.probability[tree.leaves] == 0)):
        warnings.append(
            f"The probability is 0 for {counted(len(unlikely), 'scenario')} ({tree.scenario_name(int(unlikely[0]))!r}"
            f"{', ...' * (len(unlikely) > 1)}). Such a scenario costs nothing, but must still be feasible."
        )
    return warnings
