"""The SMPS format: a core file in MPS, a time file that cuts it into stages, and a stoch file of random data.

Gassmann and Kristjansson (2008), The SMPS format explained. docs/smps.md lists what is read.
"""

import os
from dataclasses import replace
from os import PathLike
from pathlib import Path

from ...errors import InputError, as_path
from ...model import ScenarioProblem
from .core import CoreReader
from .lines import opened
from .periods import read_periods
from .problem import SmpsProblem
from .stoch import read_stoch

__all__ = ["read_smps"]

_EXTENSIONS = {"core": (".cor", ".core", ".mps"), "time": (".tim", ".time"), "stoch": (".sto", ".stoch", ".stoc")}
_KINDS = {extension: kind for kind, extensions in _EXTENSIONS.items() for extension in extensions}


def read_smps(path: str | PathLike[str], *, maximize: bool = False, normalize: bool = False) -> ScenarioProblem:
    """The problem in a folder of SMPS files, or in any one of the three and its two companions.

    An ``.mps`` file without companions is a problem of one stage. ``maximize`` is for files that do not state their
    sense. ``normalize`` rescales probabilities to a sum of 1.
    """
    name, (core_path, *companions) = _locate(as_path(path, "What read_smps takes"))
    with opened(core_path) as file:
        core = file.parsed(lambda _: CoreReader(file).read())
    if maximize and core.maximize is False:
        raise InputError(f"{core_path} says in OBJSENSE that it minimises. Change that, or leave out --maximize.")
    if companions:
        with opened(companions[0]) as file:
            core = file.parsed(read_periods, core)
        with opened(companions[1]) as file:
            core = read_stoch(file, core, normalize)
    return SmpsProblem(name, replace(core, maximize=bool(maximize or core.maximize)))


def _locate(path: Path) -> tuple[str, list[Path]]:
    """The problem's name, and its core, time and stoch file; or a lone MPS file."""
    if not os.path.exists(path):
        raise InputError(f"Cannot find {path}. Give a folder of SMPS files, or one of the three files.")
    if os.path.isdir(path):
        return path.resolve().name, [_only(paths, kind, path) for kind, paths in _listing(path).items()]
    stem, extension = _parts(path)
    if (given := _KINDS.get(extension)) is None:
        known = ", ".join(_KINDS)
        raise InputError(f"{path} is not named like an SMPS file. The extensions are {known}, each also with .gz.")
    found = _listing(path.parent)
    # The namesakes of the file, or else those that no other problem claims. Stoch files may share a core.
    claimed = {_parts(other)[0].casefold() for other in found[given] if given != "stoch"}
    several = extension == ".mps" and len(found["core"]) > 1
    for kind, paths in found.items():
        stems = {other: _parts(other)[0].casefold() for other in paths}
        unclaimed = [other for other in paths if stems[other] not in claimed and not several]
        found[kind] = [other for other in paths if stems[other] == stem.casefold()] or unclaimed
    found[given] = [path]
    if extension == ".mps" and not found["time"] and not found["stoch"]:
        return stem, [path]
    return stem, [_only(paths, kind, path) for kind, paths in found.items()]


def _parts(path: Path) -> tuple[str, str]:
    """A file's stem, and its extension in lower case, before any ``.gz``."""
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    return plain.stem, plain.suffix.lower()


def _listing(folder: Path) -> dict[str, list[Path]]:
    try:
        # Names that start with a dot are editors' and macOS's own.
        paths = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}. Put the files in a readable folder.") from None
    paths = [path for path in paths if _parts(path)[1] in _KINDS and os.path.isfile(path)]
    return {kind: [path for path in paths if _KINDS.get(_parts(path)[1]) == kind] for kind in _EXTENSIONS}


def _only(paths: list[Path], kind: str, source: Path) -> Path:
    # Leave out the compressed copy of a file, and an .mps beside a .cor, which is often its extensive form.
    paths = [path for path in paths if path.suffix.lower() != ".gz" or path.with_suffix("") not in paths]
    paths = [path for path in paths if _parts(path)[1] != ".mps"] or paths
    if not paths:
        raise InputError(
            f"{source} has no {kind} file ({', '.join(_EXTENSIONS[kind])}) to go with it. An SMPS problem is a core, "
            "a time and a stoch file in one folder; an .mps file alone is given by its own name."
        )
    if len(paths) > 1:
        names = ", ".join(path.name for path in paths[:5]) + ", ..." * (len(paths) > 5)
        raise InputError(
            f"{source} could go with several {kind} files: {names}. Name the stoch file that you mean, and give its "
            "core and time files the same name before the extension."
        )
    return paths[0]
