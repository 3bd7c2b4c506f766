"""``hedgerow export``."""

from pathlib import Path
from typing import Annotated

from ..options import Source
from ..parameters import Argument
from ..streams import show


def command(
    source: Source,
    target: Annotated[Path, Argument("A folder for SMPS, or a file .mps or .mps.gz for the extensive form.", "TARGET")],
) -> None:
    """Write a problem as SMPS, or its extensive form as MPS.

    Both can be solved again with hedgerow solve TARGET. Only files that Hedgerow wrote are replaced.
    """
    from ...engine.io.export import is_mps, write_mps, write_smps

    problem = source.load()
    paths = [write_mps(problem, target)] if is_mps(target) else write_smps(problem, target)
    files = list(map(str, paths))
    show("\n".join(f"Wrote {file}" for file in files), {"format": "mps" if is_mps(target) else "smps", "files": files})
