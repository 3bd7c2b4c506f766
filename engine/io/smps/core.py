"""The core file: one deterministic problem in MPS."""

import math
from array import array
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints
from .lines import File, Names, Section, is_number, read_file, shown
from .mps import Mps, Sparse, unkey, unmeetable

#: The positions, among the rows' names, of the objective and of the other N rows, which are dropped.
OBJECTIVE, IGNORED = -1, -2

_SECTIONS = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "OBJSENSE", "OBJSENS", "OBJNAME")
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_SENSES = {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True, "MIN": False, "MINIMIZE": False, "MINIMISE": False}

#: What each type of bound sets, as (lower, upper): NaN stands for the line's value, None for no change.
BOUNDS: dict[str, tuple[float | None, float | None]] = {
    **dict.fromkeys(("LO", "LI"), (math.nan, None)),
    **dict.fromkeys(("UP", "UI"), (None, math.nan)),
    "FX": (math.nan, math.nan),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}
INTEGER_BOUNDS = ("LI", "UI", "BV")


@dataclass(frozen=True, eq=False)
class Core(Mps):
    """What was read, with the means to look up the names that the other two files use."""

    rows: Names
    columns: Names
    #: The names of the vectors in RHS and RANGES.
    vectors: dict[str, set[str]]


class _Setting(NamedTuple):
    """A number of RHS, RANGES or BOUNDS, under the name of its set. ``side`` is 1 for an upper bound, else 0."""

    name: str
    side: int
    item: int
    value: float
    line: int
    integer: bool = False


def read_core(path: Path) -> Core:
    return read_file(path, lambda file: _Reader(file).read())


class _Reader:
    def __init__(self, file: File) -> None:
        self.file = file
        self.sections = file.sections(("NAME",), (*_SECTIONS, *_QUADRATIC))
        self.vectors: dict[str, set[str]] = {"RHS": set(), "RANGES": set()}

    def read(self) -> Core:
        maximize = self._sense()
        self.rows, kinds = self._rows()
        self.row_names = [self.file.name(name) for name, row in self.rows.positions.items() if row >= 0]
        cost, integer, matrix = self._columns()
        rhs = self._vector("RHS", np.zeros(len(kinds) + 1))
        ranges = self._vector("RANGES", np.append(np.where(kinds == 0, 0.0, np.inf), 0.0))
        lower, upper = self._bounds(integer)
        for row in np.flatnonzero(unmeetable(kinds, rhs[:-1]))[:1]:
            name = shown(self.row_names[row])
            raise self.file.error(f"the row {name} can never meet its infinite right-hand side. Check its type.", 0)
        numbers = (kinds, rhs[:-1], ranges[:-1], cost, lower, upper, integer, matrix, self._hessian())
        lookups = (self.rows, self.columns, self.vectors)
        return Core(self.row_names, self.column_names, *numbers, float(rhs[OBJECTIVE]), maximize, *lookups)

    def _word(self, *names: str) -> str | None:
        """The one word of a section such as OBJSENSE, from its header or its next line."""
        words = []
        for section in self.sections:
            if section.name in names:
                words += section.words + [word for line in self.file.rows(section.text, section.line) for word in line]
                self.file.line = section.line
                if len(words) != 1:
                    raise self.file.error(f"{section.name} takes one word, once. Found {len(words)}.")
        return words[0] if words else None

    def _sense(self) -> bool | None:
        word = self._word("OBJSENSE", "OBJSENS")
        if word is not None and word.upper() not in _SENSES:
            raise self.file.error(f"the sense {shown(word)} is unknown. Write MAX or MIN.")
        return None if word is None else _SENSES[word.upper()]

    def _rows(self) -> tuple[Names, Ints]:
        file, wanted, found = self.file, self._word("OBJNAME"), False
        positions: dict[str, int] = {}
        kinds: list[int] = []
        for fields in file.lines(self.sections, "ROWS"):
            if len(fields) != 2 or (kind := fields[0].upper()) not in ("N", "L", "G", "E"):
                raise file.misshapen(fields, "a line of ROWS is a type (N, L, G or E) and a name")
            if (name := fields[1]) in positions:
                raise file.error(f"the row {shown(name)} is declared twice. Rename one of them.")
            if kind != "N":
                positions[name] = len(kinds)
                kinds.append("LEG".index(kind) - 1)
            elif not found and wanted in (None, name):
                positions[name], found = OBJECTIVE, True
            else:
                positions[name] = IGNORED
        if not found:
            named = "" if wanted is None else f" named {shown(wanted)}"
            raise file.error(f"there is no objective. Declare a row of type N{named} in ROWS.", 0)
        return Names(positions, "row"), np.array(kinds, dtype=np.int64)

    def _columns(self) -> tuple[Floats, Bools, Sparse]:
        file, rows, number = self.file, self.rows.positions, self.file.number
        positions: dict[str, int] = {}
        keys, values, lines = array("q"), array("d"), array("q")
        integers, marked = [], False
        for fields in file.lines(self.sections, "COLUMNS"):
            if len(fields) > 1 and fields[-2] not in rows and fields[-2].strip("'\"").upper() == "MARKER":
                if (mark := fields[-1].strip("'\"").upper()) not in ("INTORG", "INTEND"):
                    raise file.error(f"the marker {shown(mark)} is not supported; only INTORG and INTEND are.")
                if marked == (mark == "INTORG"):
                    raise file.error(f"this {mark} is out of turn. Each INTORG needs one INTEND after it.")
                marked = not marked
                continue
            if len(fields) not in (3, 5):
                raise file.misshapen(
                    fields, "a line of COLUMNS is a column, a row and a number, and perhaps another row and number"
                )
            column = positions.setdefault(fields[0], len(positions))
            if marked:
                integers.append(column)
            for at in range(1, len(fields), 2):
                if (row := rows.get(fields[at])) is None:
                    row = self.rows.find(fields[at], file)
                if row != IGNORED:
                    keys.append(row << 32 | column)
                    values.append(number(fields[at + 1]))
                    lines.append(file.line)
        if marked:
            file.note("the last INTORG has no INTEND, so all columns after it are integer.", 0)
        if not positions:
            raise file.error("there are no columns. List them in a section COLUMNS.", 0)
        self.columns, self.column_names = Names(positions, "column"), list(map(file.name, positions))
        entries = self._sparse(np.array(keys), np.array(values), np.array(lines), [*self.row_names, "the objective"])
        cost, integer = np.zeros(len(positions)), np.zeros(len(positions), dtype=bool)
        costs = int(np.searchsorted(entries.keys, 0))
        cost[unkey(entries.keys[:costs])[1]], integer[integers] = entries.values[:costs], True
        return cost, integer, Sparse(entries.keys[costs:], entries.values[costs:])

    def _sparse(self, keys: Ints, values: Floats, lines: Ints, row_names: list[str]) -> Sparse:
        order = np.argsort(keys, kind="stable")
        keys, values = keys[order], values[order]
        for twice in np.flatnonzero(np.diff(keys) == 0)[:1]:
            row, column = divmod(int(keys[twice]), 2**32)
            raise self.file.error(
                f"the coefficient of {shown(self.column_names[column])} in {shown(row_names[row])} was already given "
                f"on line {lines[order[twice]]}. Give it once.",
                int(lines[order[twice + 1]]),
            )
        return Sparse(keys, values)

    def _in_force(self, section: str, settings: list[_Setting]) -> list[_Setting]:
        """In MPS, sets are alternatives and the first counts. But some files give each part of one set a name."""
        named = [(each.name.casefold(), each) for each in settings if each.name]
        if (second := next((each for name, each in named if name != named[0][0]), None)) is None:
            return settings
        owners: dict[tuple[int, int], str] = {}
        rivals = any(owners.setdefault((each.side, each.item), name) != name for name, each in named)
        outcome = "only the first is used" if rivals else "no two give the same number, so all are used"
        self.file.note(f"{shown(second.name)} is a second set of {section}; {outcome}. Keep one name.", second.line)
        return [each for each in settings if not rivals or each.name.casefold() in ("", named[0][0])]

    def _vector(self, section: str, values: Floats) -> Floats:
        """RHS or RANGES, with the objective's last."""
        file, settings = self.file, []
        for fields in file.lines(self.sections, section):
            if not 2 <= len(fields) <= 5:
                raise file.misshapen(
                    fields, f"a line of {section} is a name, a row and a number, and perhaps another row and number"
                )
            self.vectors[section].add(vector := fields[0] if len(fields) % 2 else "")
            for at in range(len(fields) % 2, len(fields), 2):
                row, value = self.rows.find(fields[at], file), file.number(fields[at + 1], infinite=True)
                if row == OBJECTIVE and math.isinf(value):
                    raise file.error("the objective's constant is infinite. Give a finite one, or none.")
                if row != IGNORED:
                    settings.append(_Setting(vector, 0, row, value, file.line))
        given: dict[int, float] = {}
        for _, _, row, value, line, _ in self._in_force(section, settings):
            if given.setdefault(row, value) != value:
                name = "the objective" if row == OBJECTIVE else f"the row {shown(self.row_names[row])}"
                raise file.error(f"{name} has two values in {section}. Give one.", line)
            values[row] = value
        return values

    def _bounds(self, integer: Bools) -> tuple[Floats, Floats]:
        file, settings = self.file, []
        for fields in file.lines(self.sections, "BOUNDS"):
            kind, name, column, sides = bound_fields(fields, self.columns, file)
            for side, value in enumerate(sides):
                if value is not None:
                    settings.append(_Setting(name, side, column, value, file.line, kind in INTEGER_BOUNDS))
        lower, upper = bounds = np.full(len(integer), np.nan), np.full(len(integer), np.inf)
        for each in self._in_force("BOUNDS", settings):
            bounds[each.side][each.item] = each.value
            integer[each.item] |= each.integer
        for column in np.flatnonzero(np.isnan(lower) & (upper < 0)).tolist():
            lower[column] = -np.inf
            name = shown(self.column_names[column])
            file.note(f"{name} has a negative upper bound and no lower one, so it is unbounded below. Add MI or LO.", 0)
        return np.where(np.isnan(lower), 0.0, lower), upper

    def _hessian(self) -> Sparse:
        """QUADOBJ lists one triangle, QMATRIX both, and QSECTION either; a pair that is listed twice must agree."""
        file = self.file
        listed: dict[tuple[int, int], tuple[float, int, Section]] = {}
        for section in self.sections:
            if section.name not in _QUADRATIC:
                continue
            if section.name == "QSECTION" and section.words and self.rows.get(section.words[0]) != OBJECTIVE:
                raise file.error("QSECTION is supported for the objective only; rows must be linear.", section.line)
            for fields in file.rows(section.text, section.line):
                if len(fields) not in (3, 5):
                    raise file.misshapen(fields, f"a line of {section.name} is two columns and a number")
                for at in range(1, len(fields), 2):
                    pair = self.columns.find(fields[0], file), self.columns.find(fields[at], file)
                    if pair in listed:
                        raise file.error(f"this pair of columns was already given on line {listed[pair][1]}.")
                    listed[pair] = file.number(fields[at + 1]), file.line, section
        triangle = {}
        for (first, second), (value, line, section) in listed.items():
            mirrored = listed.get((second, first), (0.0 if section.name == "QMATRIX" else value,))[0]
            if mirrored != value:
                raise file.error(
                    "the quadratic cost is not symmetric here. List both halves in QMATRIX, or one in QUADOBJ.", line
                )
            triangle[max(first, second) << 32 | min(first, second)] = value
        keys = sorted(triangle)
        return Sparse(np.array(keys, dtype=np.int64), np.array([triangle[each] for each in keys], dtype=np.float64))


def bound_fields(fields: list[str], columns: Names, file: File) -> tuple[str, str, int, list[float | None]]:
    """A line's type, its set's name if it gives one, its column, and the lower and upper bound that it sets."""
    if (kind := fields[0].upper()) not in BOUNDS:
        raise file.error(f"the type of bound {shown(fields[0])} is not supported. The types are {', '.join(BOUNDS)}.")
    valued = any(setting is not None and math.isnan(setting) for setting in BOUNDS[kind])
    if not valued and len(fields) > 2 and is_number(fields[-1]) and (len(fields) > 3 or columns.get(fields[2]) is None):
        fields = fields[:-1]  # some writers give FR, MI, PL and BV a number too
    names = fields[1:-1] if valued else fields[1:]
    if not 1 <= len(names) <= 2:
        raise file.misshapen(fields, f"a bound {kind} is followed by a name, a column{' and a number' * valued}")
    value = file.number(fields[-1], infinite=True) if valued else math.nan
    settings = [value if setting is not None and math.isnan(setting) else setting for setting in BOUNDS[kind]]
    if settings[0] == math.inf or settings[1] == -math.inf:
        raise file.error("no number meets this infinite bound. Check its sign and its type.")
    return kind, "".join(names[:-1]), columns.find(names[-1], file), settings
