"""result.json, and the ``Result`` that it stands for."""

import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from types import NoneType
from typing import Any

from ...errors import InputError
from ...model.result import VERSION, Iteration, Result, Status
from ...version import __version__
from ..plain import plain
from ..text import read_json
from .decisions import read_decisions

NAME, FORMAT = "result.json", "hedgerow-result"
MAX_BYTES = 1 << 30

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


def read_result(folder: str | os.PathLike[str]) -> Result:
    """The result that ``write_result`` or ``--output`` left in ``folder``."""
    path = document_path(folder)
    return result_of(read_document(path), path)


def document_path(folder: str | os.PathLike[str]) -> Path:
    """The result.json of a folder; the file itself will do too."""
    path = Path(folder) if os.path.isfile(folder) else Path(folder) / NAME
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
            _require(key, document[key], kinds)
        history = tuple(Iteration(*(line[field] for field in Iteration._fields)) for line in document["history"])
        interval, layout = document["interval"], document["decisions"]
        for key in ("first_stage", "timings"):
            for value in document[key].values():
                _require(key, value, (int, float))
        for value in (value for line in history for value in line[:-1]):
            _require("history", value, _NUMBER)
        return Result(
            **{key: document[key] for key in _FIELDS},
            status=Status(document["status"]),
            interval=None if interval is None else (_end(interval[0], "-inf"), _end(interval[1], "inf")),
            history=history,
            _lookup=partial(read_decisions, path.absolute().with_name("decisions.csv"), layout) if layout else None,
        )
    except (LookupError, TypeError, ValueError) as error:
        raise damaged(path, error) from None


def damaged(path: Path, error: Exception) -> InputError:
    cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
    return InputError(f"{path} is damaged: {cause}. Write the result again with --output.")


def _require(key: str, value: object, kinds: tuple[type, ...]) -> None:
    if not isinstance(value, kinds):
        raise TypeError(f"{key!r} holds {str(value)[:40]!r}")


def _end(value: float | None, unknown: str) -> float:
    return float(unknown if value is None else value)
