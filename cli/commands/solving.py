"""The commands that run a method: ``solve``, ``evaluate``, ``analyze`` and ``sweep``."""

import math
import re
import shlex
from contextlib import suppress
from dataclasses import replace
from inspect import signature
from pathlib import Path
from time import monotonic
from typing import Annotated, Any

import hedgerow

from ... import problems
from ...engine.errors import InputError
from ...engine.run.signals import listening, urgently
from ..options import Solving, Source
from ..parameters import Argument, Option, assignments
from ..streams import say, show

TimeLimit = Annotated[float | None, Option("Stop then, with the best decision and bound so far.", "SECONDS")]
Quiet = Annotated[bool, Option("Show no progress.", flags=("--quiet", "-q"))]

QUANTILES = (0.0, 0.05, 0.5, 0.95, 1.0)
TABLE = "sweep.csv"


def solve(
    source: Source,
    solving: Solving,
    time_limit: TimeLimit = None,
    max_iterations: Annotated[int | None, Option("Stop after N iterations.", "N")] = None,
    checkpoint: Annotated[Path | None, Option("Save there; resume from it if it holds this problem.", "DIR")] = None,
    checkpoint_every: Annotated[float | None, Option("How often to save.", "SECONDS")] = None,
    output: Annotated[Path | None, Option("Write the result files there.", "DIR")] = None,
    quiet: Quiet = False,
) -> str:
    """Solve a problem to a proven gap.

    Exit codes: 0 optimal, 1 failed, 2 bad input, 3 infeasible or unbounded,
    4 limit reached, 75 interrupted.
    """
    from ...engine.parallel.launch import communicator
    from ..progress import progress

    began = monotonic()
    if output is not None:
        from ...engine.io.results.folder import check_folder

        check_folder(output, communicator())
    # Once there is an answer to lose, only a second Ctrl-C stops the command.
    with solving.chosen() as method, listening():
        with progress(quiet) as observer:
            with urgently():
                problem = source.load()
            if time_limit is not None and time_limit > 0:
                time_limit = max(time_limit - (monotonic() - began), 0.0)
            result = hedgerow.solve(
                problem,
                method,
                gap=solving.gap,
                time_limit=time_limit,
                max_iterations=max_iterations,
                seed=source.seed,
                checkpoint=checkpoint,
                checkpoint_every=checkpoint_every,
                log=observer,
            )
        try:
            show(repr(result), result.to_dict())
        finally:
            if output is not None:
                with progress(quiet):
                    earlier = hedgerow.write_result(result, output)
                if earlier is not None:
                    say(f"The earlier result is now in {earlier}.")
                if not quiet:
                    say(f"Wrote {output}. For a page to show: hedgerow report {shlex.quote(str(output))}")
    return result.status


def evaluate(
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


def analyze(
    source: Source,
    solving: Solving,
    replications: Annotated[int, Option("Further samples to solve; 0 for none.", "N")] = 10,
    fresh: Annotated[int | None, Option("Scenarios on which first stages are evaluated.", "N")] = None,
    reseed: Annotated[
        str | None, Option("Replicate by giving this setting other seeds, not by sampling.", "SETTING")
    ] = None,
    quiet: Quiet = False,
) -> str:
    """Give the wait-and-see value, EVPI, VSS and stability.

    With --sample, a two-stage problem also gets a confidence interval on the true gap.
    """
    name, whole = source.source.replace("_", "-"), replace(source, sample=None)
    if reseed is None and name in problems.names() and "seed" in signature(problems.factory(name)).parameters:
        reseed = "seed"
    with solving.chosen() as method:
        found = hedgerow.analyze(
            whole.load(),
            method,
            sample=source.sample,
            replications=replications,
            fresh=fresh,
            remake=(lambda seed: whole.load(f"{reseed}={seed}")) if reseed else None,
            gap=solving.gap,
            seed=source.seed,
            log=not quiet,
        )
    show(repr(found), found.to_dict())
    return found.result.status


def sweep(
    source: Source,
    setting: Annotated[str, Argument("The setting to vary, as --set names it.", "SETTING")],
    values: Annotated[str, Argument("As 0,1,5 or FROM:TO:COUNT; lists as '2,2;4,4'.", "VALUES")],
    solving: Solving,
    x: Annotated[str | None, Option("The trade-off's horizontal axis.", "COLUMN")] = None,
    y: Annotated[str | None, Option("The trade-off's vertical axis.", "COLUMN")] = None,
    time_limit: TimeLimit = None,
    output: Annotated[Path | None, Option("Write the table and the trade-off there.", "DIR")] = None,
    quiet: Quiet = False,
) -> str:
    """Solve for each value of one setting, and give the trade-off.

    The ranks divide the values between them.
    """
    from ...engine.io.results.folder import check_folder
    from ...engine.parallel.launch import communicator

    began, comm = monotonic(), communicator()
    if output is not None:
        check_folder(output, comm)
        if (output / TABLE).exists() and not (output / "result.json").exists():
            raise InputError(f"{output / TABLE} would be overwritten. Move it, or give another folder.")
    words = filter(None, map(str.strip, re.split(";" if ";" in values else r"[\s,]", values)))
    with solving.chosen() as method:
        found = hedgerow.sweep(
            lambda value: source.load(f"{setting}={value}"),
            [value for word in words for value in _expanded(word)],
            method,
            setting=setting,
            gap=solving.gap,
            time_limit=time_limit,
            seed=source.seed,
            log=not quiet,
        )
    try:
        curve = found.tradeoff(x, y)
    except InputError as error:  # the solves are too costly to lose
        say(f"Warning: {error} The usual axes are used.")
        curve = found.tradeoff()
    first = found.results[0]
    summary = hedgerow.Result(
        status=found.status,
        objective=None,
        bound=None,
        gap=None,
        first_stage={},
        method=", ".join(dict.fromkeys(result.method for result in found.results)),
        iterations=sum(result.iterations for result in found.results),
        scenarios=first.scenarios,
        ranks=comm.size,
        seconds=comm.announce(monotonic() - began),
        problem=first.problem,
        maximize=first.maximize,
        message=f"A sweep of {setting} over {len(found.values)} values.",
        estimate=any(result.estimate for result in found.results),
        details={"tradeoff": curve, "sweep": {"setting": setting, "rows": found.rows()}},
    )
    show(repr(found), summary.to_dict())
    if output is not None:
        aside = hedgerow.write_result(summary, output)
        if comm.rank == 0:
            if aside is not None and (output / TABLE).exists():
                (output / TABLE).rename(aside / TABLE)
            _write_table(output / TABLE, found.heading, found.rows())
        say(f"The sweep is written to {output}; 'hedgerow report {output}' draws it.")
    return found.status


def _expanded(word: str) -> list[Any]:
    """The values that a word stands for. Numbers become numbers, and all else stays text."""
    from ...algorithms.analysis.sweep import MAX_VALUES

    if match := re.fullmatch(r"([-+.\deE]+):([-+.\deE]+):(\d{1,18})", word):
        start, stop, count = _typed(match[1]), _typed(match[2]), int(match[3])
        if isinstance(start, str) or isinstance(stop, str) or not 2 <= count <= MAX_VALUES:
            raise InputError(f"In FROM:TO:COUNT, give two numbers and a count from 2 to {MAX_VALUES:,}, not {word}.")
        return [_typed(f"{start + (stop - start) * step / (count - 1):.12g}") for step in range(count)]
    return [_typed(word)]


def _typed(word: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError, OverflowError):
            if math.isfinite(kind(word)) and not re.match(r"0\d", word):
                return kind(word)
    return word


def _write_table(path: Path, setting: str, rows: list[dict[str, Any]]) -> None:
    from ...engine.io.results import sheets

    header = [setting, *list(rows[0])[1:]]
    cells = [
        [sheets.text(cell) if isinstance(cell, str) else sheets.number(cell) for cell in row.values()] for row in rows
    ]
    path.write_bytes(sheets.mark(header) + sheets.lines([list(map(sheets.text, header)), *cells]))
