"""``hedgerow sweep``."""

import math
import re
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Annotated, Any

import hedgerow

from ...engine.errors import InputError
from ..options import Quiet, Solving, Source, TimeLimit
from ..parameters import Argument, Option
from ..streams import say, show

TABLE = "sweep.csv"


def command(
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
