"""Scenario problems as SMPS, and their extensive forms as MPS. docs/inspect.md describes the files."""

import gzip
import os
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...checks import as_path
from ...errors import InputError
from ...model.problem import Problem, ScenarioProblem
from ...model.share import Share
from ...parallel.communicator import Communicator
from ...parallel.launch import communicator
from ..smps.lines import SIGNATURE
from ..smps.problem import SmpsProblem
from ..text import write_texts
from .conversion import extensive_form, smps_form
from .writer import Writer

__all__ = ["write_mps", "write_smps"]


def write_smps(problem: Problem, folder: str | PathLike[str], *, comm: Any = None) -> list[Path]:
    """Write a core, a time and a stoch file into ``folder``, named after it, and return their paths.

    Under MPI every rank calls this, and rank 0 writes. Only files that Hedgerow wrote are replaced.
    """
    ranks = communicator(comm)
    with ranks.guard():
        source, folder = _exportable(problem), as_path(folder, "The target", "a folder")
        paths = [folder / f"{folder.resolve().name or 'problem'}.{extension}" for extension in ("cor", "tim", "sto")]
        _check_targets(paths, ranks)
        # One that was read from SMPS keeps its independent factors, however many scenarios they make.
        form = source.core if isinstance(source, SmpsProblem) else _gathered(source, ranks)
        if ranks.rank == 0:
            writer = Writer(source.name, smps_form(form) if isinstance(form, Share) else form)
            _save(paths, [writer.core_text(), writer.time_text(), writer.stoch_text()])
        return ranks.announce(paths)


def write_mps(problem: Problem, path: str | PathLike[str], *, comm: Any = None) -> Path:
    """Write the extensive form to ``path``, which ends in ``.mps`` or ``.mps.gz``, and return the path.

    Under MPI every rank calls this, and rank 0 writes. Only a file that Hedgerow wrote is replaced.
    """
    ranks = communicator(comm)
    with ranks.guard():
        source, path = _exportable(problem), as_path(path, "The target", "a file")
        if not is_mps(path):
            raise InputError(f"{path} is to hold an extensive form, so its name must end in .mps or .mps.gz.")
        _check_targets([path], ranks)
        share = _gathered(source, ranks)
        if ranks.rank == 0:
            _save([path], [Writer(source.name, extensive_form(share, source.name)).core_text()])
        return ranks.announce(path)


def is_mps(path: Path) -> bool:
    return path.name.lower().endswith((".mps", ".mps.gz"))


def _exportable(problem: object) -> ScenarioProblem:
    if not isinstance(problem, ScenarioProblem):
        raise InputError(
            f"{getattr(problem, 'name', 'This')} is not an expected cost over a scenario tree, which is all that SMPS "
            "can state. Export a problem without risk measures, chance constraints or decision-dependent uncertainty."
        )
    return problem


def _check_targets(paths: Sequence[Path], comm: Communicator) -> None:
    """Collectively refuse, before any work is done, to replace what Hedgerow did not write."""
    foreign = [path for path in paths if os.path.lexists(path) and not _is_ours(path)] if comm.rank == 0 else []
    for path in comm.announce(foreign):
        raise InputError(f"{path} exists, and Hedgerow did not write it. Move it, or export under another name.")


def _is_ours(path: Path) -> bool:
    with suppress(OSError, EOFError, zlib.error):
        if path.is_file():
            with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
                return bool(file.read(len(SIGNATURE)) == SIGNATURE.encode())
    return False


def _save(paths: Sequence[Path], texts: Sequence[Iterable[str]]) -> None:
    signed = (chain([SIGNATURE, "\n"], text) for text in texts)
    write_texts(dict(zip(paths, signed, strict=True)), make_folders=True)


def _gathered(problem: ScenarioProblem, comm: Communicator) -> Share:
    share = problem.load(comm)
    return share.redistribute(np.zeros(share.tree.scenario_count, dtype=np.int64), comm)
