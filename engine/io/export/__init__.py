"""Scenario problems as SMPS, and their extensive forms as MPS. docs/inspect.md describes the files."""

import gzip
import os
import zlib
from contextlib import suppress
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, as_path
from ...model import Problem, ScenarioProblem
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
        folder = as_path(folder, "The target", "a folder")
        paths = [folder / f"{folder.resolve().name or 'problem'}.{extension}" for extension in ("cor", "tim", "sto")]
        return _write(problem, paths, ranks)


def write_mps(problem: Problem, path: str | PathLike[str], *, comm: Any = None) -> Path:
    """Write the extensive form to ``path``, which ends in ``.mps`` or ``.mps.gz``, and return the path.

    Under MPI every rank calls this, and rank 0 writes. Only a file that Hedgerow wrote is replaced.
    """
    ranks = communicator(comm)
    with ranks.guard():
        if not is_mps(path := as_path(path, "The target", "a file")):
            raise InputError(f"{path} is to hold an extensive form, so its name must end in .mps or .mps.gz.")
        return _write(problem, [path], ranks)[0]


def is_mps(path: Path) -> bool:
    return path.name.lower().endswith((".mps", ".mps.gz"))


def _write(problem: object, paths: list[Path], comm: Communicator) -> list[Path]:
    """Collectively write the three files of SMPS, or the extensive form if there is one path."""
    if not isinstance(problem, ScenarioProblem):
        raise InputError(
            f"{getattr(problem, 'name', 'This')} is not an expected cost over a scenario tree, which is all that SMPS "
            "can state. Export a problem without risk measures, chance constraints or decision-dependent uncertainty."
        )
    foreign = [path for path in paths if os.path.lexists(path) and not _is_ours(path)] if comm.rank == 0 else []
    for path in comm.announce(foreign):
        raise InputError(f"{path} exists, and Hedgerow did not write it. Move it, or export under another name.")
    if isinstance(problem, SmpsProblem) and len(paths) > 1:
        form = problem.core  # keeps its independent factors, however many scenarios they make
    else:
        share = problem.load(comm)
        share = share.redistribute(np.zeros(share.tree.scenario_count, dtype=np.int64), comm)
        if comm.rank == 0:
            form = smps_form(share) if len(paths) > 1 else extensive_form(share, problem.name)
    if comm.rank == 0:
        writer = Writer(problem.name, form)
        texts = zip(paths, (writer.core_text(), writer.time_text(), writer.stoch_text()), strict=False)
        write_texts({path: chain([SIGNATURE, "\n"], text) for path, text in texts}, make_folders=True)
    return comm.announce(paths)


def _is_ours(path: Path) -> bool:
    with suppress(OSError, EOFError, zlib.error):
        if path.is_file():
            with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
                return bool(file.read(len(SIGNATURE)) == SIGNATURE.encode())
    return False
