"""result.json, with enough of the costs and the tree to draw them, and the ``Result`` that it stands for."""

import json
import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from types import NoneType
from typing import Any

import numpy as np

from ...errors import InputError, as_path
from ...model import Floats, Iteration, Result, Status, Tree
from ...model.result import VERSION
from ...version import __version__
from ..plain import plain
from ..text import read_json
from .decisions import read_decisions

NAME, FORMAT = "result.json", "hedgerow-result"
MAX_BYTES = 1 << 30
BINS, WORST = 40, 5
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
#: The tree's outline stops above the first stage that would give it more tips than this.
MAX_TIPS = 48

_NUMBER = (int, float, NoneType)
#: The keys that are fields of ``Result`` as they stand, and the types that JSON may give them.
_FIELDS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("objective", "bound", "gap", "reliability", "relaxation"), _NUMBER),
    **dict.fromkeys(("problem", "message", "method"), (str,)),
    **dict.fromkeys(("iterations", "ranks", "bytes_sent"), (int,)),
    **dict.fromkeys(("first_stage", "timings", "details"), (dict,)),
    **dict.fromkeys(("maximize", "estimate"), (bool,)),
    "scenarios": (int, NoneType),
    "seconds": (int, float),
}


def encoded(result: Result, extras: Mapping[str, Any]) -> bytes:
    """The file's contents: what ``--json`` prints, the log, and ``extras``."""
    head = {"format": FORMAT, "version": VERSION, "hedgerow": __version__}
    history = [iteration._asdict() for iteration in result.history]
    return (json.dumps(plain({**head, **result.to_dict(), **extras, "history": history}), indent=1) + "\n").encode()


def cost_summary(tree: Tree, costs: Floats, maximize: bool) -> dict[str, Any] | None:
    """The distribution of the scenarios' costs, which are in the user's sense. Impossible scenarios do not count."""
    probability = tree.probability[tree.leaves]
    order = np.flatnonzero(probability > 0)
    if not len(order):
        return None
    order = order[np.argsort(costs[order], kind="stable")]
    values, weights = costs[order], probability[order] / probability.sum()
    mean = float(weights @ values)
    half = max((values[-1] - values[0]) / 2, 1e-6 * max(1.0, abs(mean)))
    edges = (values[0] + values[-1]) / 2 + half * np.linspace(-1, 1, BINS + 1)
    shares = np.bincount(np.searchsorted(edges[1:-1], values, side="right"), weights, minlength=BINS)
    quantiles = values[np.searchsorted(np.cumsum(weights), np.array(LEVELS) - 1e-9)]
    worst = (order if maximize else order[::-1])[:WORST].tolist()
    return {
        "mean": mean,
        "deviation": float(np.sqrt(weights @ (values - mean) ** 2)),
        "min": values[0],
        "max": values[-1],
        "quantiles": dict(zip(map(str, LEVELS), quantiles, strict=True)),
        "histogram": {"edges": edges, "probabilities": shares},
        "worst": [{"scenario": tree.scenario_name(s), "probability": probability[s], "cost": costs[s]} for s in worst],
    }


def tree_summary(tree: Tree, costs: Floats) -> dict[str, Any]:
    """The nodes in each stage, and the top of the tree with the expected cost of the scenarios through each node."""
    sizes, paths = np.bincount(tree.stage), tree.paths(np.arange(len(costs)))
    ended = np.bincount(tree.stage[tree.leaves], minlength=len(sizes))
    depth = int((sizes + np.cumsum(ended) - ended <= MAX_TIPS).sum())
    outline: dict[int, dict[str, Any]] = {}
    for node in np.flatnonzero(tree.stage < depth).tolist():
        through = np.flatnonzero(paths[:, tree.stage[node]] == node)
        weights = tree.probability[tree.leaves[through]]
        cost = np.average(costs[through], weights=weights) if weights.any() else None
        outline[node] = {"probability": weights.sum(), "scenarios": len(through), "cost": cost, "children": []}
        if node:
            outline[int(tree.parent[node])]["children"].append(outline[node])
        if tree.leaves[through[0]] == node:
            outline[node]["scenario"] = tree.scenario_name(int(through[0]))
    return {"nodes": sizes, "root": outline[0]}


def read_result(folder: str | os.PathLike[str]) -> Result:
    """The result that ``write_result`` or ``--output`` left in ``folder``."""
    path = document_path(as_path(folder, "What read_result takes"))
    return result_of(read_document(path), path)


def document_path(folder: Path) -> Path:
    """The result.json of a folder; the file itself will do too."""
    path = folder if os.path.isfile(folder) else folder / NAME
    if not os.path.isfile(path):
        raise InputError(f"There is no {path}. Write one with: hedgerow solve SOURCE --output {folder}")
    return path


def read_document(path: Path) -> dict[str, Any]:
    remedy = "Write one with: hedgerow solve SOURCE --output DIR"
    return read_json(path, FORMAT, VERSION, "a Hedgerow result", remedy, MAX_BYTES)


def result_of(document: Mapping[str, Any], path: Path) -> Result:
    """The ``Result`` in a document that was read from ``path``."""
    try:
        for key, kinds in _FIELDS.items():
            _require(key, [document[key]], kinds)
        history = tuple(Iteration(*(line[field] for field in Iteration._fields)) for line in document["history"])
        interval, layout = document["interval"], document["decisions"]
        for key in ("first_stage", "timings"):
            _require(key, document[key].values(), (int, float))
        _require("history", (value for line in history for value in line[:-1]), _NUMBER)
        if interval is not None:
            low, high = interval
            interval = -np.inf if low is None else float(low), np.inf if high is None else float(high)
        return Result(
            **{key: document[key] for key in _FIELDS},
            status=Status(document["status"]),
            interval=interval,
            history=history,
            _lookup=partial(read_decisions, path.absolute().with_name("decisions.csv"), layout) if layout else None,
        )
    except (LookupError, TypeError, ValueError) as error:
        raise damaged(path, error) from None


def damaged(path: Path, error: Exception) -> InputError:
    cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
    return InputError(f"{path} is damaged: {cause}. Write the result again with --output.")


def _require(key: str, values: Iterable[object], kinds: tuple[type, ...]) -> None:
    for value in values:
        if not isinstance(value, kinds):
            raise TypeError(f"{key!r} holds {str(value)[:40]!r}")
