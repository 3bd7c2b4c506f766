"""The checkpoint file, and the folder that holds the last two. docs/cluster.md describes the format."""

import json
import math
import os
import zipfile
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from secrets import token_hex
from tempfile import TemporaryFile
from typing import IO, NamedTuple

import numpy as np

from ..errors import InputError
from .method import State

FORMAT = "hedgerow-checkpoint"
VERSION = 2
LATEST, PREVIOUS = "checkpoint.npz", "previous.npz"
_MANIFEST, _PREFIX, _SUFFIX = "manifest.json", "state/", ".npy"
_PARTIAL = ".checkpoint-{}.partial"


@dataclass(frozen=True)
class Manifest:
    """Whose state a checkpoint holds, and how far the run had come. Costs are in the user's sense."""

    problem: str
    fingerprint: str
    #: The method that saved the state, and the one that the user asked for, which may be "auto".
    method: str
    requested: str
    #: The options that the user changed from their defaults.
    options: dict[str, str]
    seed: int
    maximize: bool
    objective: float | None = None
    bound: float | None = None
    #: Totals over all the runs so far.
    iterations: int = 0
    seconds: float = 0.0
    ranks: int = 1


class Checkpoint(NamedTuple):
    manifest: Manifest
    state: State


class Damaged(Exception):
    """A file is not the whole checkpoint that was written."""


def write(file: IO[bytes], checkpoint: Checkpoint) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        manifest = {"format": FORMAT, "version": VERSION, **asdict(checkpoint.manifest), "arrays": [*checkpoint.state]}
        archive.writestr(_MANIFEST, json.dumps(manifest, indent=1, allow_nan=False))
        for name, array in checkpoint.state.items():
            with archive.open(_PREFIX + name + _SUFFIX, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asanyarray(array), allow_pickle=False)


def read(path: Path) -> Checkpoint:
    """Raises ``Damaged``, or ``InputError`` for a file that may be sound and so must not be written over."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Put that right, or use another folder.") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                _manifest(archive, path)
                raise Damaged("it is compressed")  # so that what is read is never larger than the file
            if archive.testzip() is not None:
                raise Damaged("its checksum is wrong")
            manifest, names = _manifest(archive, path)
            state = {}
            for name in names:
                with archive.open(_PREFIX + name + _SUFFIX) as member:
                    state[name] = np.lib.format.read_array(member, allow_pickle=False)
            return Checkpoint(manifest, state)
    except InputError:
        raise
    except (zipfile.BadZipFile, EOFError) as error:
        raise Damaged("it is cut short or garbled") from error
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, MemoryError) as error:
        raise Damaged(f"{type(error).__name__}: {error}") from error


def _manifest(archive: zipfile.ZipFile, path: Path) -> tuple[Manifest, list[str]]:
    entries = json.loads(archive.read(_MANIFEST)) if _MANIFEST in archive.namelist() else None
    if not isinstance(entries, dict) or entries.get("format") != FORMAT:
        raise InputError(f"{path} is not a Hedgerow checkpoint. Use another folder, so that it is not written over.")
    if entries["version"] > VERSION:
        raise InputError(
            f"{path} is in version {entries['version']} of the checkpoint format, and this Hedgerow reads up to "
            f"version {VERSION}. Upgrade Hedgerow, or use another folder to start afresh."
        )
    manifest = Manifest(**{field.name: entries[field.name] for field in fields(Manifest)})
    numbers = (manifest.objective or 0, manifest.bound or 0, manifest.iterations, manifest.seconds)
    if not all(map(math.isfinite, numbers)):
        raise ValueError("a number in the manifest is not finite")
    return manifest, entries["arrays"]


class Folder:
    """At every moment, whatever kills the process, the last checkpoint that was saved is here and whole."""

    def __init__(self, path: Path) -> None:
        self.path = path
        #: What was wrong with each file that ``load`` passed over.
        self.damaged: dict[Path, str] = {}

    def load(self) -> Checkpoint | None:
        """The newest checkpoint that is whole."""
        for path in (self.path / LATEST, self.path / PREVIOUS):
            try:
                if os.path.exists(path):
                    return read(path)
            except Damaged as reason:
                self.damaged[path] = str(reason)
        return None

    def prepare(self) -> None:
        """Make the folder and tidy it. Raises OSError now, rather than an interval later, if it takes no files."""
        self.path.mkdir(parents=True, exist_ok=True)
        for stale in self.path.glob(_PARTIAL.format("*")):
            stale.unlink(missing_ok=True)
        with TemporaryFile(dir=self.path, buffering=0) as probe:
            probe.write(b"\0")

    def save(self, checkpoint: Checkpoint) -> None:
        """Raises OSError, and then leaves the earlier checkpoints as they were."""
        self.path.mkdir(parents=True, exist_ok=True)
        partial, latest = self.path / _PARTIAL.format(token_hex(8)), self.path / LATEST
        try:
            with partial.open("xb") as file:
                write(file, checkpoint)
                file.flush()
                os.fsync(file.fileno())
            while self.damaged:  # set aside, so that it neither displaces a sound file nor is lost
                path, _ = self.damaged.popitem()
                path.replace(path.with_suffix(".damaged"))
            with suppress(FileNotFoundError):
                latest.replace(self.path / PREVIOUS)
            partial.replace(latest)
        finally:
            with suppress(OSError):
                partial.unlink()
        with suppress(OSError):  # not every file system can sync a folder
            handle = os.open(self.path, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)
