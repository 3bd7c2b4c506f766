"""Finding the three files of a problem from a folder or from one of them."""

import os
from os import PathLike
from pathlib import Path

from ...checks import as_path
from ...errors import InputError

_EXTENSIONS = {"core": (".cor", ".core", ".mps"), "time": (".tim", ".time"), "stoch": (".sto", ".stoch", ".stoc")}


def locate(source: str | PathLike[str]) -> tuple[str, list[Path]]:
    """The problem's name, and its core, time and stoch file; or a lone MPS file."""
    path = as_path(source, "What read_smps takes")
    if not os.path.exists(path):
        raise InputError(f"Cannot find {path}. Give a folder of SMPS files, or one of the three files.")
    if os.path.isdir(path):
        return path.resolve().name, [_only(paths, kind, path) for kind, paths in _listing(path).items()]
    if (given := _kind(path)) is None:
        known = ", ".join(extension for extensions in _EXTENSIONS.values() for extension in extensions)
        raise InputError(f"{path} is not named like an SMPS file. The extensions are {known}, each also with .gz.")
    found = _listing(path.parent)
    companions = {kind: [path] if kind == given else _companions(path, kind, found) for kind in _EXTENSIONS}
    if _extension(path) == ".mps" and not companions["time"] and not companions["stoch"]:
        return _plain(path).stem, [path]
    return _plain(path).stem, [_only(paths, kind, path) for kind, paths in companions.items()]


def _kind(path: Path) -> str | None:
    """``"core"``, ``"time"`` or ``"stoch"``, by a file's extension."""
    return next((kind for kind, extensions in _EXTENSIONS.items() if _extension(path) in extensions), None)


def _plain(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _extension(path: Path) -> str:
    return _plain(path).suffix.lower()


def _stem(path: Path) -> str:
    return _plain(path).stem.casefold()


def _listing(folder: Path) -> dict[str, list[Path]]:
    try:
        # Names that start with a dot are editors' and macOS's own.
        paths = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".") and _kind(path)]
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}. Put the files in a readable folder.") from None
    return {kind: [path for path in paths if _kind(path) == kind and os.path.isfile(path)] for kind in _EXTENSIONS}


def _companions(path: Path, kind: str, found: dict[str, list[Path]]) -> list[Path]:
    """The namesakes of ``path``, or else the files that no other problem claims. Stoch files may share a core."""
    namesakes = [other for other in found[kind] if _stem(other) == _stem(path)]
    if namesakes or _kind(path) == "stoch":
        return namesakes or found[kind]
    claimed = {_stem(other) for other in found[_kind(path) or kind]}
    if _extension(path) == ".mps" and len(found["core"]) > 1:
        return []
    return [other for other in found[kind] if _stem(other) not in claimed]


def _only(paths: list[Path], kind: str, source: Path) -> Path:
    # Leave out the compressed copy of a file, and an .mps beside a .cor, which is often its extensive form.
    paths = [path for path in paths if _plain(path) == path or _plain(path) not in paths]
    paths = [path for path in paths if _extension(path) != ".mps"] or paths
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
