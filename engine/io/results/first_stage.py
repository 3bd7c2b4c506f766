"""The first stage in mpi-sppy's three formats."""

import io
import re
from collections.abc import Mapping

import numpy as np

from ...checks import warn
from . import sheets

#: mpi-sppy's reader knows no quotes, so a spreadsheet cuts a name at each comma. A negative index does no harm.
_UNQUOTABLE = re.compile(r'[\r\n]|(^|[,;\t])[\s"]*([=@]|[+-](?![\d.]+\]?(,|$)))')


def first_stage_files(values: Mapping[str, float], nonants: int | None = None) -> dict[str, bytes]:
    """Each file's contents by its name. The array holds the first ``nonants`` values, by default all."""
    array = io.BytesIO()
    np.save(array, np.array(list(values.values())[:nonants], dtype=np.float64))
    cells = {name: repr(float(value)) for name, value in values.items()}
    files = {
        "first_stage.csv": sheets.mark(cells) + sheets.lines((sheets.text(name), cells[name]) for name in cells),
        "first_stage.npy": array.getvalue(),
    }
    if unsafe := next(filter(_UNQUOTABLE.search, values), None):
        warn(f"xhat.csv is left out: its format has no quotes, so the name {unsafe!r} would not stay text.")
    else:
        rows = (("ROOT", f" {name}", f" {cell}") for name, cell in cells.items())
        files["xhat.csv"] = sheets.lines([("# node_name", " variable_name", " value"), *rows])
    return files
