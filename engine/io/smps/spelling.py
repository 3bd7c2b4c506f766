"""Any name as one field of a file, and back.

What a field cannot hold is written as in a URL, ``%20`` for a blank. A file's first line says when that was done.
"""

import re
from collections.abc import Iterable

SIGNATURE = "* Written by Hedgerow, format 1. In a name, %XX is a byte of UTF-8."

OBJECTIVE_NAME, RHS_NAME, RANGES_NAME, BOUNDS_NAME = "OBJ", "RHS", "RNG", "BND"

#: Words that mean something else at the start of a line or in a name's place.
_RESERVED = {
    *(OBJECTIVE_NAME, RHS_NAME, RANGES_NAME, BOUNDS_NAME, "ROOT", "MARKER", "SC", "BL", "MAX", "MIN"),
    *("LO", "UP", "FX", "FR", "MI", "PL", "BV", "LI", "UI"),
    *("NAME", "ENDATA", "STOCH", "TIME", "ROWS", "COLUMNS", "RANGES", "BOUNDS", "PERIODS", "INDEP", "BLOCKS"),
    *("SCENARIOS", "OBJSENSE", "OBJSENS", "OBJNAME", "QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION"),
    *("SOS", "SETS", "INDICATORS"),
}
_UNFIT = re.compile(r"""[^!-$&-~]|^[*$'"]""")


def fields_for(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """A field for each name, unlike each other and those ``taken``. A name's second use ends in ``~2``, and so on."""
    fields, uses = [], dict.fromkeys(taken, 1)
    for name in names:
        field = stem = _UNFIT.sub(lambda match: _escaped(match[0]), name or "_")
        if len(name) <= 10 and name.upper() in _RESERVED:
            field = stem = _escaped(name[0]) + _UNFIT.sub(lambda match: _escaped(match[0]), name[1:])
        while field in uses:
            uses[stem] += 1
            field = f"{stem}~{uses[stem]}"
        uses[field] = 1
        fields.append(field)
    return fields


def _escaped(character: str) -> str:
    return "".join(f"%{byte:02X}" for byte in character.encode("utf-8", "replace"))
