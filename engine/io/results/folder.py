"""The result folder. Files appear in it whole, an earlier result is moved aside, and no other file is touched."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

from ...errors import HedgerowError, InputError
from ...parallel.communicator import Communicator
from . import document

#: The files with rows for each scenario.
TABLES = ("scenarios.csv", "decisions.csv")
#: All that a result may consist of. result.json comes last, because it vouches for the others.
FILES = (*TABLES, "iterations.csv", "first_stage.csv", "first_stage.npy", "xhat.csv", document.NAME)
REPORT = "report.html"
#: Stands near the start of every report, and tells it from a user's own page.
REPORT_MARK = '<meta name="generator" content="Hedgerow">'


def check_folder(folder: Path, comm: Communicator) -> None:
    """Collectively raise ``InputError`` unless a result can be written to ``folder``. Leaves nothing behind."""
    missing = [path for path in (folder, *folder.parents) if not os.path.lexists(path)] if comm.rank == 0 else []
    try:
        with workspace(folder, comm, InputError):
            pass
    finally:
        for path in missing:
            if os.path.isdir(path) and not os.listdir(path):
                path.rmdir()


@contextmanager
def workspace(folder: Path, comm: Communicator, kind: type[HedgerowError] = HedgerowError) -> Iterator[Path]:
    """Collectively, a hidden folder inside ``folder`` where all ranks can prepare files. Failures raise ``kind``."""
    with ExitStack() as cleanup, comm.guard():
        try:
            name = ""
            if comm.rank == 0:
                if os.path.exists(folder) and not folder.is_dir():
                    raise InputError(f"{folder} is a file, and results need a folder. Give another name.")
                folder.mkdir(parents=True, exist_ok=True)
                _earlier_files(folder)
                name = tempfile.mkdtemp(prefix=".writing-", dir=folder)
                cleanup.callback(shutil.rmtree, name, ignore_errors=True)
            work = Path(comm.announce(name))
            if not work.is_dir():
                raise InputError(f"Rank {comm.rank} cannot see {folder}. Give a folder that all machines share.")
            (work / f"probe-{comm.rank}").write_bytes(b"\n")
            yield work
        except OSError as error:
            remedy = "Give a writable folder with room for them."
            raise kind(f"Cannot write results to {folder}: {error.strerror or error}. {remedy}") from error


def move_aside(folder: Path) -> Path | None:
    """Move an earlier result into a new folder inside ``folder``, and return that."""
    if not (names := _earlier_files(folder)):
        return None
    aside = next(path for path in (folder / f"earlier-{n}" for n in count(1)) if not os.path.lexists(path))
    aside.mkdir()
    for name in names:
        (folder / name).rename(aside / name)
    return aside


def is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return REPORT_MARK.encode() in file.read(1000)


def _earlier_files(folder: Path) -> list[str]:
    """The files of an earlier result. Raises if a file of another origin has a name that a result needs."""
    present = [name for name in FILES if os.path.lexists(folder / name)]
    try:
        listed = document.read_document(folder / document.NAME).get("files") if document.NAME in present else None
    except InputError:
        listed = None
    for name in present:
        if not (isinstance(listed, list) and name in listed):
            raise InputError(
                f"{folder / name} is not part of an earlier result, and would be overwritten. "
                "Move it, or give another folder."
            )
    return [REPORT] * is_report(folder / REPORT) + present if present else []
