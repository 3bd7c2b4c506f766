"""Putting the page together."""

from collections.abc import Iterator, Mapping
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined, UndefinedError
from markupsafe import Markup

from ...engine.io.results.document import damaged, read_document, result_of
from ...engine.io.results.folder import REPORT_MARK
from ...engine.model import Result, display
from . import figures

#: Longer tables are cut here; the files beside the page have everything.
MAX_ROWS = 500
_DRAWN = ("policy", "network", "tradeoff")
#: The other phases go by their own names.
_PHASES = {
    "build": "building the problem",
    "master": "master problem",
    "check": "checking the answer",
    "waiting": "waiting for other ranks",
    "checkpoint": "checkpoints",
}


def page(path: Path) -> str:
    """The report on a result.json."""
    document = read_document(path)
    result = result_of(document, path)
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(number=display.number, counted=display.counted, figure=_figure)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    try:
        with figures.styled():
            return template.render(_contents(result, document))
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError, UndefinedError) as error:
        raise damaged(path, error) from error


def _contents(result: Result, document: Mapping[str, Any]) -> dict[str, Any]:
    costs, tree, details = document["costs"], document["tree"], result.details
    noun = "objective value" if result.maximize else "cost"
    nonzero = [(name, value) for name, value in result.first_stage.items() if abs(value) > display.ZERO]
    listed = nonzero if len(result.first_stage) > display.SHOWN else result.first_stage.items()
    others = _flattened({key: value for key, value in details.items() if key not in _DRAWN})
    return {
        "mark": Markup(REPORT_MARK),
        "style": Markup(files(__package__).joinpath("page.css").read_text(encoding="utf-8")),
        "result": result,
        "document": document,
        "verdict": display.verdict(result),
        "noun": noun,
        "max_rows": MAX_ROWS,
        "width": figures.WIDTH,
        "first_stage": [(name, value * (abs(value) > display.ZERO)) for name, value in listed],
        "largest": max((abs(value) for _, value in nonzero), default=1.0),
        "bounds": figures.bounds(result.history),
        "gaps": figures.gaps(result.history),
        "costs": costs,
        "histogram": costs and figures.histogram(costs, noun),
        "timings": _timings(result),
        "tree": figures.scenario_tree(tree["root"]) if tree and len(tree["nodes"]) > 2 else None,
        "policy": details.get("policy"),
        "network": details.get("network") and figures.network(details["network"]),
        "tradeoff": details.get("tradeoff") and figures.tradeoff(details["tradeoff"]),
        "details": list(islice(others, MAX_ROWS)),
    }


def _timings(result: Result) -> list[tuple[str, float, float]]:
    """Each phase with its seconds and its share of the run, longest first."""
    labels = _PHASES | ({"master": "solving the extensive form"} if result.method == "extensive" else {})
    spent = sorted(((labels.get(name, name), time) for name, time in result.timings.items()), key=lambda p: -p[1])
    total = max(result.seconds, sum(result.timings.values()), 1e-9)
    spent.append(("other", total - sum(result.timings.values())))
    return [(name, time, time / total) for name, time in spent if time >= 0.005 * total]


def _flattened(value: Any, label: str = "") -> Iterator[tuple[str, Any]]:
    """Nested details as labelled lines of text, and labelled lists of records for tables."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(item, f"{label} / {key}" if label else key)
    elif isinstance(value, list) and value and all(_is_record(item, like=value[0]) for item in value):
        yield label, value
    elif isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        yield from _flattened({str(place): item for place, item in enumerate(value, start=1)}, label)
    elif isinstance(value, list):
        yield label, ", ".join(map(_figure, value[:50])) + ", …" * (len(value) > 50)
    else:
        yield label, _figure(value)


def _is_record(item: Any, like: Any) -> bool:
    flat = isinstance(item, dict) and len(item) <= 40 and not any(isinstance(v, dict | list) for v in item.values())
    return flat and item.keys() == like.keys()


def _figure(value: Any) -> str:
    """Any plain value, a number with the digits that a reader can take in."""
    if isinstance(value, float):
        return format(value + 0.0, ",.0f" if 1e7 <= abs(value) < 1e15 else ",.7g")
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "unknown" if value is None else str(value)
