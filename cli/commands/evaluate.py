"""``hedgerow evaluate``."""

from pathlib import Path
from typing import Annotated, Any

from ...engine.errors import InputError
from ..options import Gap, Json, MethodName, Ranks, SolverName
from ..parameters import Option
from ..settings import assignments
from ..source import Source
from ..streams import show
from ..wrapper import EXIT_CODES

QUANTILES = (0.0, 0.05, 0.5, 0.95, 1.0)


def command(
    source: Source,
    result: Annotated[Path | None, Option(metavar="DIR", help="Take the first stage from this result folder.")] = None,
    fix: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="A first-stage value; repeatable.")] = None,
    failure: Annotated[str | None, Option(metavar="NAME", help="A variable that is above 0 in a failure.")] = None,
    demand: Annotated[str | None, Option(metavar="NAME", help="The variable that a failure is relative to.")] = None,
    tolerance: Annotated[float, Option(metavar="SIZE", help="The largest failure that does not count.")] = 1e-6,
    method: MethodName = "auto",
    solver: SolverName = "highs",
    gap: Gap = None,
    ranks: Ranks = 1,
    as_json: Json = False,
) -> int:
    """Give the cost distribution and reliability of a fixed first stage."""
    from ...algorithms.analysis import evaluate
    from ...engine.io.results.document import read_result
    from ...engine.solvers.backends import using

    if result is None and not fix:
        raise InputError("Give the first stage to evaluate, with --result DIR or --fix NAME=VALUE.")
    if demand and not failure:
        raise InputError("--demand scales a failure. Name that with --failure.")
    plan = {} if result is None else dict(read_result(result).first_stage)
    for word in fix or ():
        assignments([word], "--fix")
        name, _, text = word.rpartition("=")
        try:
            plan[name.strip()] = float(text)
        except ValueError:
            raise InputError(f"--fix {word}: the value must be a number.") from None
    with using(solver):
        found = evaluate(source.load(), plan, track=filter(None, (failure, demand)), method=method, gap=gap)

    figures: dict[str, Any] = {"objective": found.objective, "infeasible_probability": found.infeasible}
    if found.objective is not None:
        figures |= {"deviation": found.std(), "cvar_95": found.cvar(0.95)}
        figures |= {f"quantile_{100 * level:g}": found.quantile(level) for level in QUANTILES}
    if failure:
        performance = found.performance(failure, demand or 1.0, tolerance=tolerance)._asdict()
        figures |= performance if demand else {name: performance[name] for name in ("reliability", "magnitude")}
    status = "feasible" if found.objective is not None else "unbounded" if found.infeasible == 0 else "infeasible"
    lines = [f"  {name.replace('_', ' '):<24}{value:,.8g}" for name, value in figures.items() if value is not None]
    head = {"status": status, "message": found.message, "scenarios": len(found.costs), "first_stage": plan}
    show("\n".join([found.message or f"Feasible in all {len(found.costs):,} scenarios.", *lines]), head | figures)
    return EXIT_CODES.get(status, 0)
