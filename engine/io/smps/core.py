"""The core file: one deterministic problem in MPS."""

import math
from array import array
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Ints
from ...model.distribution import Independent
from .lines import File, Names, is_number, shown
from .mps import Kind, Numbers, Smps, key, unkey, unmeetable

#: The positions, among the rows' names, of the objective and of the other N rows, which are dropped.
OBJECTIVE, IGNORED = -1, -2

_CONSTANT = key(Kind.OBJECTIVE_RHS, 0, 0)
_SECTIONS = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "OBJSENSE", "OBJSENS", "OBJNAME")
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_SENSES = {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True, "MIN": False, "MINIMIZE": False, "MINIMISE": False}

#: The sides that each type of bound sets. NaN stands for the line's value.
BOUNDS: dict[str, dict[Kind, float]] = {
    **{code: {Kind.LOWER: math.nan} for code in ("LO", "LI")},
    **{code: {Kind.UPPER: math.nan} for code in ("UP", "UI")},
    "FX": {Kind.LOWER: math.nan, Kind.UPPER: math.nan},
    "FR": {Kind.LOWER: -math.inf, Kind.UPPER: math.inf},
    "MI": {Kind.LOWER: -math.inf},
    "PL": {Kind.UPPER: math.inf},
    "BV": {Kind.LOWER: 0.0, Kind.UPPER: 1.0},
}
INTEGER_BOUNDS = ("LI", "UI", "BV")


@dataclass(frozen=True, eq=False)
class Core(Smps):
    """What was read, with the means to look up the names that the other two files use."""

    rows: Names
    columns: Names
    #: The names of the vectors in RHS and RANGES.
    vectors: dict[str, set[str]]


class _Setting(NamedTuple):
    """A number of RHS, RANGES or BOUNDS, under the name of its set."""

    name: str
    key: int
    value: float
    line: int
    integer: bool = False


class CoreReader:
    def __init__(self, file: File) -> None:
        self.file = file
        self.sections = file.sections(("NAME",), (*_SECTIONS, *_QUADRATIC))
        self.vectors: dict[str, set[str]] = {"RHS": set(), "RANGES": set()}

    def read(self) -> Core:
        """The core as a problem of one period, with nothing random."""
        sense = self._word("OBJSENSE", "OBJSENS")
        if sense is not None and sense.upper() not in _SENSES:
            raise self.file.error(f"the sense {shown(sense)} is unknown. Write MAX or MIN.")
        self.rows, senses = self._rows()
        self.row_names = [self.file.name(name) for name, row in self.rows.positions.items() if row >= 0]
        coefficients, integer = self._columns()
        rows, columns = np.arange(len(senses)), np.arange(len(integer))
        given = coefficients, self._vector("RHS"), self._vector("RANGES"), self._bounds(integer), self._hessian()
        numbers = Numbers.joined(
            *given,
            *(Numbers.of(key(kind, 0, columns), 0.0) for kind in (Kind.COST, Kind.LOWER)),
            Numbers.of(key(Kind.UPPER, 0, columns), np.inf),
            Numbers.of(key(Kind.RHS, rows, 0), 0.0),
            Numbers.of(key(Kind.RANGE, rows, 0), np.where(senses == 0, 0.0, np.inf)),
            Numbers.of(_CONSTANT, 0.0),
        )
        for row in np.flatnonzero(unmeetable(senses, numbers.part(Kind.RHS).values))[:1]:
            name = shown(self.row_names[row])
            raise self.file.error(f"the row {name} can never meet its infinite right-hand side. Check its type.", 0)
        problem = (self.row_names, self.column_names, senses, integer, numbers, _SENSES.get((sense or "").upper()))
        return Core(*problem, ["1"], 0 * rows, 0 * columns, Independent([], 1), self.rows, self.columns, self.vectors)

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

    def _rows(self) -> tuple[Names, Ints]:
        file, wanted, found = self.file, self._word("OBJNAME"), False
        positions: dict[str, int] = {}
        senses: list[int] = []
        for fields in file.lines(self.sections, "ROWS"):
            kind = fields[0].upper()
            fits = len(fields) == 2 and kind in ("N", "L", "G", "E")
            file.expect(fits, fields, "a line of ROWS is a type (N, L, G or E) and a name")
            if (name := fields[1]) in positions:
                raise file.error(f"the row {shown(name)} is declared twice. Rename one of them.")
            if kind != "N":
                positions[name] = len(senses)
                senses.append("LEG".index(kind) - 1)
            elif not found and wanted in (None, name):
                positions[name], found = OBJECTIVE, True
            else:
                positions[name] = IGNORED
        if not found:
            named = "" if wanted is None else f" named {shown(wanted)}"
            raise file.error(f"there is no objective. Declare a row of type N{named} in ROWS.", 0)
        return Names(positions, "row"), np.array(senses, dtype=np.int64)

    def _columns(self) -> tuple[Numbers, Bools]:
        file, rows, number = self.file, self.rows.positions, self.file.number
        positions: dict[str, int] = {}
        keys, values, lines = array("q"), array("d"), array("q")
        expected = "a line of COLUMNS is a column, a row and a number, and perhaps another row and number"
        starts = [*key(Kind.MATRIX, np.arange(len(self.row_names)), 0).tolist(), key(Kind.COST, 0, 0)]
        integers, marked = [], False
        for fields in file.lines(self.sections, "COLUMNS"):
            if len(fields) > 1 and fields[-2] not in rows and fields[-2].strip("'\"").upper() == "MARKER":
                if (mark := fields[-1].strip("'\"").upper()) not in ("INTORG", "INTEND"):
                    raise file.error(f"the marker {shown(mark)} is not supported; only INTORG and INTEND are.")
                if marked == (mark == "INTORG"):
                    raise file.error(f"this {mark} is out of turn. Each INTORG needs one INTEND after it.")
                marked = not marked
                continue
            file.expect(len(fields) in (3, 5), fields, expected)
            column = positions.setdefault(fields[0], len(positions))
            if marked:
                integers.append(column)
            for at in range(1, len(fields), 2):
                if (row := rows.get(fields[at])) is None:
                    row = self.rows.find(fields[at], file)
                if row != IGNORED:
                    keys.append(starts[row] | column)
                    values.append(number(fields[at + 1]))
                    lines.append(file.line)
        if marked:
            file.note("the last INTORG has no INTEND, so all columns after it are integer.", 0)
        if not positions:
            raise file.error("there are no columns. List them in a section COLUMNS.", 0)
        self.columns, self.column_names = Names(positions, "column"), list(map(file.name, positions))
        order = np.argsort(keys, kind="stable")
        numbers = Numbers.of(keys, values)[order]
        for twice in np.flatnonzero(np.diff(numbers.keys) == 0)[:1]:
            kind, row, column = unkey(numbers.keys[twice])
            name = "the objective" if kind == Kind.COST else self.row_names[row]
            raise file.error(
                f"the coefficient of {shown(self.column_names[column])} in {shown(name)} was already given "
                f"on line {lines[order[twice]]}. Give it once.",
                lines[order[twice + 1]],
            )
        return numbers, np.isin(np.arange(len(positions)), integers)

    def _in_force(self, section: str, settings: list[_Setting]) -> list[_Setting]:
        """In MPS, sets are alternatives and the first counts. But some files give each part of one set a name."""
        named = [(each.name.casefold(), each) for each in settings if each.name]
        if (second := next((each for name, each in named if name != named[0][0]), None)) is None:
            return settings
        owners: dict[int, str] = {}
        overlap = any(owners.setdefault(each.key, name) != name for name, each in named)
        outcome = "only the first is used" if overlap else "no two give the same number, so all are used"
        self.file.note(f"{shown(second.name)} is a second set of {section}; {outcome}. Keep one name.", second.line)
        return [each for each in settings if not overlap or each.name.casefold() in ("", named[0][0])]

    def _vector(self, section: str) -> Numbers:
        file, settings, kind = self.file, [], Kind.RHS if section == "RHS" else Kind.RANGE
        expected = f"a line of {section} is a name, a row and a number, and perhaps another row and number"
        for fields in file.lines(self.sections, section):
            file.expect(2 <= len(fields) <= 5, fields, expected)
            self.vectors[section].add(vector := fields[0] if len(fields) % 2 else "")
            for at in range(len(fields) % 2, len(fields), 2):
                row, value = self.rows.find(fields[at], file), file.number(fields[at + 1], infinite=True)
                if row == OBJECTIVE and math.isinf(value):
                    raise file.error("the objective's constant is infinite. Give a finite one, or none.")
                if row != IGNORED:
                    settings.append(_Setting(vector, key(kind, row, 0) if row >= 0 else _CONSTANT, value, file.line))
        given: dict[int, float] = {}
        for _, place, value, line, _ in self._in_force(section, settings):
            if given.setdefault(place, value) != value:
                name = "the objective" if place == _CONSTANT else f"the row {shown(self.row_names[unkey(place)[1]])}"
                raise file.error(f"{name} has two values in {section}. Give one.", line)
        if kind == Kind.RANGE:  # a range of the objective means nothing
            given.pop(_CONSTANT, None)
        return Numbers.of(list(given), list(given.values()))

    def _bounds(self, integer: Bools) -> Numbers:
        file, settings, given = self.file, [], {}
        for fields in file.lines(self.sections, "BOUNDS"):
            code, name, _, sides = bound_fields(fields, self.columns, file)
            settings += [_Setting(name, *side, file.line, code in INTEGER_BOUNDS) for side in sides]
        for each in self._in_force("BOUNDS", settings):
            given[each.key] = each.value
            integer[unkey(each.key)[2]] |= each.integer
        for _, _, column in map(unkey, sorted(place for place, value in given.items() if value < 0)):
            if (lower := key(Kind.LOWER, 0, column)) not in given:
                given[lower], name = -math.inf, shown(self.column_names[column])
                message = f"{name} has a negative upper bound and no lower one, so it is unbounded below."
                file.note(f"{message} Add MI or LO.", 0)
        return Numbers.of(list(given), list(given.values()))

    def _hessian(self) -> Numbers:
        """QUADOBJ lists one triangle, QMATRIX both, and QSECTION either; a pair that is listed twice must agree."""
        file, triangle = self.file, {}
        listed: dict[tuple[int, int], tuple[float, int, str]] = {}
        for name, words, line, text in (section for section in self.sections if section.name in _QUADRATIC):
            if name == "QSECTION" and words and self.rows.get(words[0]) != OBJECTIVE:
                raise file.error("QSECTION is supported for the objective only; rows must be linear.", line)
            for fields in file.rows(text, line):
                file.expect(len(fields) in (3, 5), fields, f"a line of {name} is two columns and a number")
                for at in range(1, len(fields), 2):
                    pair = self.columns.find(fields[0], file), self.columns.find(fields[at], file)
                    if pair in listed:
                        raise file.error(f"this pair of columns was already given on line {listed[pair][1]}.")
                    listed[pair] = file.number(fields[at + 1]), file.line, name
        for pair, (value, file.line, name) in listed.items():
            if listed.get(pair[::-1], (0.0 if name == "QMATRIX" else value,))[0] != value:
                raise file.error(
                    "the quadratic cost is not symmetric here. List both halves in QMATRIX, or one in QUADOBJ."
                )
            triangle[key(Kind.HESSIAN, max(pair), min(pair))] = value
        return Numbers.of(list(triangle), list(triangle.values()))


def bound_fields(fields: list[str], columns: Names, file: File) -> tuple[str, str, int, list[tuple[int, float]]]:
    """A line's type, its set's name if it gives one, its column, and the key and value of each bound."""
    if (kind := fields[0].upper()) not in BOUNDS:
        raise file.error(f"the type of bound {shown(fields[0])} is not supported. The types are {', '.join(BOUNDS)}.")
    valued = any(map(math.isnan, BOUNDS[kind].values()))
    if not valued and len(fields) > 2 and is_number(fields[-1]) and (len(fields) > 3 or columns.get(fields[2]) is None):
        fields = fields[:-1]  # some writers give FR, MI, PL and BV a number too
    names = fields[1:-1] if valued else fields[1:]
    file.expect(
        len(names) in (1, 2), fields, f"a bound {kind} is followed by a name, a column{' and a number' * valued}"
    )
    sides = dict.fromkeys(BOUNDS[kind], file.number(fields[-1], infinite=True)) if valued else BOUNDS[kind]
    if sides.get(Kind.LOWER) == math.inf or sides.get(Kind.UPPER) == -math.inf:
        raise file.error("no number meets this infinite bound. Check its sign and its type.")
    column = columns.find(names[-1], file)
    return kind, "".join(names[:-1]), column, [(key(side, 0, column), value) for side, value in sides.items()]
