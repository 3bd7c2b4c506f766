"""``hedgerow inspect``."""

from typing import Any

from ..options import Ranks, Source
from ..streams import show

_COLUMNS = ("nodes", "columns", "integers", "rows", "entries")
#: With more stages than this, examples of the random numbers are left to --json.
_DETAILED = 4


def command(source: Source, ranks: Ranks = 1) -> None:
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
