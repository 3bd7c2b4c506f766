"""``hedgerow report``."""

import os
from pathlib import Path
from typing import Annotated

from ...engine.errors import InputError
from ..parameters import Argument, Option
from ..streams import Channel, show


def command(
    folder: Annotated[Path, Argument("A folder that solve --output wrote.", "DIR")],
    output: Annotated[Path | None, Option("Where the page goes. Default: report.html in DIR.", "FILE")] = None,
) -> None:
    """Make one self-contained HTML page from a result."""
    if not Channel.speaks:
        return
    from ...engine.io.results.document import document_path
    from ...engine.io.results.folder import REPORT, is_report
    from ..report.page import page

    source = document_path(folder)
    target = output or source.parent
    target = target / REPORT if os.path.isdir(target) else target
    try:
        if os.path.lexists(target) and not is_report(target):
            raise InputError(f"{target} is not a report, and would be overwritten. Give another name with --output.")
        contents = page(source).encode("utf-8", "backslashreplace")
        remark = " in place of the earlier report" if target.exists() else ""
        target.write_bytes(contents)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Give another place with --output.") from None
    show(f"Wrote {target}{remark}.", {"report": str(target)})
