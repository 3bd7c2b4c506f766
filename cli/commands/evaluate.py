"""``hedgerow evaluate``."""

from pathlib import Path
from typing import Annotated, Any

import hedgerow

from ...engine.errors import InputError
from ..options import Solving, Source
from ..parameters import Option, assignments
from ..streams import show

QUANTILES = (0.0, 0.05, 0.5, 0.95, 1.0)


def command(
    source: Source,
    solving: Solving,
    result: Annotated[Path | None, Option("Take the first stage from this result folder.", "DIR")] = None,
    fix: Annotated[list[str] | None, Option("A first-stage value; repeatable.", "NAME=VALUE")] = None,
    failure: Annotated[str | None, Option("A variable that is above 0 in a failure.", "NAME")] = None,
    demand: Annotated[str | None, Option("The variable that a failure is relative to.", "NAME")] = None,
    tolerance: Annotated[float, Option("The largest failure that does not count.", "SIZE")] = 1e-6,
) -> str:
    """Give the cost distribution and reliability of a fixed first stage."""
    if result is None and not fix:
        raise InputError("Give the first stage to evaluate, with --result DIR or --fix NAME=VALUE.")
    if demand and not failure:
        raise InputError("--demand scales a failure. Name that with --failure.")
    plan = {} if result is None else dict(hedgerow.read_result(result).first_stage)
    for word in fix or ():
        assignments([word], "--fix")
        name, _, text = word.rpartition("=")
        try:
            plan[name.strip()] = float(text)
        except ValueError:
            raise InputError(f"--fix {word}: the value must be a number.") from None
    with solving.chosen() as method:
        tracked = filter(None, (failure, demand))
        found = hedgerow.evaluate(source.load(), plan, track=tracked, method=method, gap=solving.gap)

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
    return status
