"""The commands that solve nothing: ``inspect``, ``export``, ``report``, ``problems`` and ``doctor``."""

import os
from inspect import getdoc, getmodule, signature
from pathlib import Path
from textwrap import fill, indent
from typing import Annotated, Any

from ...engine.errors import InputError
from ...problems import factory, names
from ..options import Ranks, Source
from ..parameters import Argument, Option, as_typed, in_words, kind_of
from ..streams import Channel, show

_COLUMNS = ("nodes", "columns", "integers", "rows", "entries")
#: With more stages than this, examples of the random numbers are left to --json.
_DETAILED = 4


def inspect(source: Source, ranks: Ranks = 1) -> None:
    """Describe a problem without solving it.

    Shows its stages, sizes, random data, coefficient ranges, warnings, and the method that auto would pick.
    """
    from ...algorithms.diagnostics.inspection import inspection
    from ...algorithms.diagnostics.summary import span
    from ...engine.model.display import printable
    from ...engine.parallel.launch import communicator

    report = inspection(source.load(), communicator(), source.seed)
    ranges = [
        "Sizes of the nonzero numbers:",
        *(f"  {kind:<18}{span(*ends)}" for kind, ends in report["ranges"].items()),
    ]
    parts = [_heading(report), _sizes(report["stages"]), _random(report["stages"]), ranges] if report["stages"] else []
    parts.append([f"Warning: {warning}" for warning in report["warnings"]])
    reasons = [f"  {line}" for line in report["reason"].splitlines()]
    parts.append([f"The method that auto picks: {report['method']}", *reasons])
    show("\n\n".join("\n".join(map(printable, lines)) for lines in parts if lines), report)


def _heading(report: dict[str, Any]) -> list[str]:
    from ...engine.model.display import counted

    if report["scenarios"] is not None:
        scenarios = counted(report["scenarios"], "scenario")
    elif (digits := report["log10_scenarios"]) is not None:
        scenarios = f"about {10 ** (digits % 1):.1f}e{int(digits)} scenarios"
    else:
        scenarios = "a continuous distribution"
    sense = "maximise" if report["maximize"] else "minimise"
    lines = [f"{report['problem']}: {sense} over {counted(len(report['stages']), 'stage')} and {scenarios}"]
    if report["sample"] is not None:
        advice = " Solve it with --sample." * (report["scenarios"] != report["stages"][-1]["nodes"])
        lines.append(f"The figures below are those of a sample of {report['sample']:,}.{advice}")
    return lines


def _sizes(stages: list[dict[str, Any]]) -> list[str]:
    table = [["stage", *_COLUMNS, ""]]
    for position, stage in enumerate(stages, 1):
        remarks = ["quadratic costs"] * stage["quadratic"]
        remarks += [f"the largest of {stage['structures']:,} structures"] * (stage["structures"] > 1)
        table.append([str(position), *(f"{stage[name]:,}" for name in _COLUMNS), "; ".join(remarks)])
    totals = [sum(stage["nodes"] * (1 if name == "nodes" else stage[name]) for stage in stages) for name in _COLUMNS]
    most = "at most: " * any(stage["structures"] > 1 for stage in stages)
    table.append(["all", *(f"{total:,}" for total in totals), f"{most}the extensive form"])
    widths = [max(len(row[column]) for row in table) for column in range(len(_COLUMNS) + 1)]
    return ["  ".join([*map(str.rjust, row, widths), row[-1]]).rstrip() for row in table]


def _random(stages: list[dict[str, Any]]) -> list[str]:
    lines = []
    for position, stage in enumerate(stages, 1):
        if len(stages) > _DETAILED:
            counts = ", ".join(f"{kind}: {found['count']:,}" for kind, found in stage["random"].items())
            lines += [f"  stage {position}, {counts}"] * bool(counts)
            continue
        for kind, found in stage["random"].items():
            lines.append(f"  stage {position}, {kind}: {found['count']:,}")
            lines += [f"    {each['name']}: {each['low']:.6g} to {each['high']:.6g}" for each in found["examples"]]
            lines += ["    ..."] * (found["count"] > len(found["examples"]))
    return ["Random:", *lines] if lines else ["No number differs between nodes of the same stage and structure."]


def export(
    source: Source,
    target: Annotated[Path, Argument("A folder for SMPS, or a file .mps or .mps.gz for the extensive form.", "TARGET")],
) -> None:
    """Write a problem as SMPS, or its extensive form as MPS.

    Both can be solved again with hedgerow solve TARGET. Only files that Hedgerow wrote are replaced.
    """
    from ...engine.io.export import is_mps, write_mps, write_smps

    problem = source.load()
    paths = [write_mps(problem, target)] if is_mps(target) else write_smps(problem, target)
    files = list(map(str, paths))
    show("\n".join(f"Wrote {file}" for file in files), {"format": "mps" if is_mps(target) else "smps", "files": files})


def report(
    folder: Annotated[Path, Argument("A folder that solve --output wrote.", "DIR")],
    output: Annotated[Path | None, Option("Where the page goes. Default: report.html in DIR.", "FILE")] = None,
) -> None:
    """Make one self-contained HTML page from a result."""
    if not Channel.prints:
        return
    from ...engine.io.results.document import document_path
    from ...engine.io.results.folder import REPORT, is_report
    from ..report.page import page

    source = document_path(folder)
    target = output or source.parent
    target = target / REPORT if os.path.isdir(target) else target
    try:
        if os.path.lexists(target) and not is_report(target):
            raise InputError(f"{target} is not a report, and would be overwritten. Give another name with --output.")
        contents = page(source).encode("utf-8", "backslashreplace")
        remark = " in place of the earlier report" if target.exists() else ""
        target.write_bytes(contents)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Give another place with --output.") from None
    show(f"Wrote {target}{remark}.", {"report": str(target)})


def problems(name: Annotated[str | None, Argument("Describe this problem in full.", "NAME")] = None) -> None:
    """List the built-in problems and their settings."""
    entries, lines = [_entry(each) for each in ([name] if name else names())], []
    for entry in entries:
        settings = {f"{key}={as_typed(each['default'])}": each["takes"] for key, each in entry["settings"].items()}
        if name:
            width = max(map(len, settings), default=0)
            lines += [f"{name}: {entry['description']}", "", "Settings:"]
            lines += [f"  {default:<{width}}  {takes}" for default, takes in settings.items()] or ["  none"]
        else:
            texts = filter(None, (entry["summary"], "  ".join(settings)))
            lines += [entry["name"], *(indent(fill(text, 96, break_on_hyphens=False), "    ") for text in texts), ""]
    if not name:
        lines.append("Solve one: hedgerow solve NAME --set SETTING=VALUE. More on one: hedgerow problems NAME.")
    show("\n".join(lines), {"problems": entries})


def _entry(name: str) -> dict[str, Any]:
    make = factory(name)
    description = "\n\n".join(filter(None, (getdoc(getmodule(make)), getdoc(make))))
    settings = {
        setting: {"default": parameter.default, "takes": in_words(kind_of(parameter))}
        for setting, parameter in signature(make).parameters.items()
    }
    return {"name": name, "summary": description.partition("\n")[0], "description": description, "settings": settings}


def doctor(ranks: Ranks = 1) -> str:
    """Check the MPI library, the ranks and the solvers.

    Start it as you would a solve, such as under srun, to check that launch. Exit code 1 means that a check failed.
    """
    from ...engine.parallel.launch import communicator
    from ..doctor import labelled_lines, run_checks

    found = run_checks(comm := communicator())
    if comm.rank == 0:
        show("\n".join(f"{label:<13}{text}" for label, text in labelled_lines(found)), found)
    return str(found["status"])
