"""The points of a scaling series, the projection from them, and their table and figure."""

import csv
import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from hedgerow.engine.errors import InputError

VERSION = 1
PROJECTED_RANKS = 1024
#: "other" is the time within the solve that no phase claims, and "start-up" all of the process outside the solve.
PHASES = ("build", "subproblems", "master", "communication", "waiting", "other", "start-up")
#: Phases of which the ranks share one part, and repeat or await the other.
PARTLY_SHARED = ("build", "master")
ASSUMPTIONS = {
    "strong": "subproblems, and as much of the build and the master as was seen to, divide over the ranks",
    "weak": "building and subproblems take as long on each rank",
}


@dataclass(frozen=True)
class Point:
    """One run. ``phases`` are seconds averaged over the ranks; bytes and memory are those of the largest rank."""

    kind: str
    #: What all the points of a series have in common.
    arguments: list[str]
    ranks: int
    scenarios: int | None
    phases: dict[str, float]
    iterations: int | None = None
    objective: float | None = None
    bytes_sent: int | None = None
    megabytes: float | None = None
    projected: bool = False

    @property
    def seconds(self) -> float:
        return sum(self.phases.values())

    def save(self, folder: Path) -> None:
        partial = folder / f".ranks-{self.ranks}.partial"
        partial.write_text(json.dumps({"version": VERSION, **asdict(self)}, indent=1), encoding="utf-8")
        partial.replace(folder / f"ranks-{self.ranks}.json")


def phases_of(answer: dict[str, Any], seconds: float, master: float) -> dict[str, float]:
    """The ``seconds`` of a whole process by phase, from the object that ``hedgerow solve --json`` printed.

    That has averages, in which a master on one rank would seem to shrink with more. So the ``master`` seconds of
    the rank that has most count in full, and are taken from the others' waiting.
    """
    phases = {name: float(answer["timings"].get(name, 0.0)) for name in PHASES[:-2]}
    phases["subproblems"] += answer["timings"].get("check", 0.0)  # it too divides over the ranks by scenario
    awaited = min(max(master - phases["master"], 0.0), phases["waiting"])
    phases |= {"master": phases["master"] + awaited, "waiting": phases["waiting"] - awaited}
    other = max(answer["seconds"] - sum(phases.values()), 0.0)
    return phases | {"other": other, "start-up": max(seconds - answer["seconds"], 0.0)}


def load(folder: Path) -> list[Point]:
    points = []
    for path in folder.glob("ranks-*.json"):
        try:
            entries = json.loads(path.read_bytes())
            if entries.pop("version") > VERSION:
                raise ValueError("a later release wrote it")
            points.append(Point(**entries))
        except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
            raise InputError(f"{path} is not a point of a series ({error}). Move it away.") from None
    return sorted(points, key=lambda point: point.ranks)


def serial_fraction(points: list[Point]) -> float | None:
    """The part of the one-rank run that more ranks cannot share: all but subproblems and what was seen to shrink."""
    first = points[0]
    if first.ranks > 1:
        return None
    shrinking = sum(first.phases[phase] - _fixed(points, phase) for phase in PARTLY_SHARED)
    return 1 - (first.phases["subproblems"] + shrinking) / first.seconds


def _fixed(points: list[Point], phase: str) -> float:
    """The ``a`` of ``a + b / ranks`` through a strong series' first and last point; without two, the whole phase."""
    few, many = points[0], points[-1]
    if few is many or few.kind == "weak":
        return few.phases[phase]
    fixed = (many.phases[phase] * many.ranks - few.phases[phase] * few.ranks) / (many.ranks - few.ranks)
    return min(max(fixed, 0.0), few.phases[phase], many.phases[phase])


def project(points: list[Point]) -> list[Point]:
    """Go on from the largest run, by powers of two. Communication grows as the depth of a tree over the ranks."""
    last, fixed, projected = points[-1], {phase: _fixed(points, phase) for phase in PARTLY_SHARED}, []
    for ranks in (2**power for power in range(last.ranks.bit_length(), PROJECTED_RANKS.bit_length())):
        phases, scenarios = dict(last.phases), last.scenarios
        if last.kind == "strong":
            part = min(last.ranks, scenarios or math.inf) / min(ranks, scenarios or math.inf)
            phases["subproblems"] *= part
            phases |= {phase: seconds + (phases[phase] - seconds) * part for phase, seconds in fixed.items()}
        elif scenarios is not None:
            scenarios = scenarios * ranks // last.ranks
        phases["communication"] *= math.log2(ranks) / math.log2(max(last.ranks, 2))
        projected.append(Point(last.kind, last.arguments, ranks, scenarios, phases, projected=True))
    return projected


def efficiency(point: Point, base: Point) -> float:
    return base.seconds / point.seconds * (base.ranks / point.ranks if point.kind == "strong" else 1.0)


def speedup(point: Point, base: Point) -> float:
    """Over one rank; a series that starts with more takes its first run to be perfectly efficient."""
    return efficiency(point, base) * point.ranks


def _rows(points: list[Point]) -> list[dict[str, Any]]:
    return [
        {"ranks": point.ranks, "scenarios": point.scenarios, "iterations": point.iterations, "seconds": point.seconds}
        | {"speed-up": speedup(point, points[0]), "efficiency": efficiency(point, points[0])}
        | point.phases
        | {"bytes sent": point.bytes_sent, "peak MB": point.megabytes}
        | {"basis": "projection" if point.projected else "measured"}
        for point in points
    ]


def _cell(value: object) -> str:
    return "-" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)


def report(folder: Path) -> str:
    """Write scaling.csv and scaling.png into the folder of a series, and return its table."""
    measured = load(folder)
    if not measured:
        raise InputError(f"{folder} holds no runs. Measure some first, or wait for the jobs to end.")
    kind = measured[0].kind
    # One rank neither communicates nor waits, so it is no ground for a projection.
    projected = project(measured) if measured[-1].ranks > 1 else []
    rows = _rows(measured + projected)
    with (folder / "scaling.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    _draw(measured, projected, folder / "scaling.png")

    cells = [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.rjust, line, widths)) for line in cells]
    if (fraction := serial_fraction(measured)) is not None:
        lines.append(f"The part that does not parallelise is {fraction:.1%} of the one-rank run.")
    if projected:
        lines.append(
            f"The projection is not a measurement. It starts from the run on {measured[-1].ranks} ranks and assumes "
            f"that {ASSUMPTIONS[kind]}, that communication grows as log(ranks), and that the iterations and the "
            "other phases stay as they are."
        )
    return "\n".join(lines)


def _draw(measured: list[Point], projected: list[Point], path: Path) -> None:
    from matplotlib.figure import Figure

    base, every = measured[0], measured + projected
    ranks = [point.ranks for point in every]
    figure = Figure(figsize=(14, 4.4), layout="constrained")
    figure.suptitle(f"{base.kind.capitalize()} scaling: {' '.join(base.arguments)}"[:150], parse_math=False)
    left, middle, right = figure.subplots(1, 3)
    scaled = "Speed-up" if base.kind == "strong" else "Scaled speed-up"
    for axes, title, measure, ideal in (
        (left, scaled, speedup, ranks),
        (middle, "Efficiency", efficiency, [1] * len(ranks)),
    ):
        axes.plot(ranks, ideal, color="0.7", label="ideal")
        for points, style, label in ((measured, "o-", "measured"), (measured[-1:] + projected, "--", "projection")):
            if label == "measured" or projected:
                axes.plot([p.ranks for p in points], [measure(p, base) for p in points], style, label=label)
        axes.set_xscale("log", base=2)
        axes.set_xticks(ranks, [str(count) for count in ranks])
        axes.set(title=title, xlabel="ranks")
        axes.legend()
    left.set_yscale("log", base=2)
    left.yaxis.set_major_formatter("{x:g}")
    middle.set_ylim(bottom=0)

    below = [0.0] * len(every)
    for phase in PHASES:
        parts = [100 * point.phases[phase] / point.seconds for point in every]
        for bar in right.bar([str(count) for count in ranks], parts, bottom=below, label=phase)[len(measured) :]:
            bar.set_alpha(0.45)
        below = [low + part for low, part in zip(below, parts, strict=True)]
    right.set(title="Share of the time" + " (pale: projection)" * bool(projected), xlabel="ranks", ylabel="%")
    for axes in (left, middle, right):
        axes.tick_params(axis="x", labelsize=8)
    right.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=True)
    figure.savefig(path, dpi=110)
