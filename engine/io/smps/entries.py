"""The numbers of the core that a stoch file can name."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from .core import BOUNDS, IGNORED, INTEGER_BOUNDS, OBJECTIVE, Core, bound_fields
from .lines import INFINITY, File, is_number, shown
from .mps import unmeetable
from .periods import Periods


class Kind(IntEnum):
    COST = 0
    LOWER = 1
    UPPER = 2
    RHS = 3
    RANGE = 4
    MATRIX = 5
    HESSIAN = 6
    OBJECTIVE_RHS = 7


class Entry(NamedTuple):
    """Unused positions are 0. In the Hessian, ``row`` is the later of two columns."""

    kind: Kind
    row: int
    column: int


class Entries:
    """The entries that a stoch file has named so far, numbered from 0, with the stage and core value of each."""

    def __init__(self, file: File, core: Core, periods: Periods) -> None:
        self.file, self.core, self.periods = file, core, periods
        self.numbers: dict[Entry, int] = {}
        self.listed: list[Entry] = []
        self.stages: list[int] = []
        self.defaults: list[float] = []
        self._known: dict[tuple[str, str], int] = {}
        self._folded_vectors = {section: {name.casefold() for name in names} for section, names in core.vectors.items()}
        self._rhs_name: str | None = None
        self._last: tuple[list[str], list[str], Ints] = ([], [], np.zeros(0, dtype=np.int64))

    def record(self, text: str, line: int) -> tuple[Ints, Floats]:
        """The entries and values on the lines of one scenario or outcome, which follow the end of line ``line``."""
        if (plain := self._plain_record(text)) is not None:
            return plain
        found: dict[int, float] = {}
        for fields in self.file.rows(text, line):
            for entry, value in self.assignments(fields):
                if found.setdefault(entry, value) != value:
                    raise self.file.error(f"{self.describe(entry)} is given two values at once. Keep one.")
        return np.array(list(found), dtype=np.int64), np.array(list(found.values()), dtype=np.float64)

    def _plain_record(self, text: str) -> tuple[Ints, Floats] | None:
        """The fast way, for lines of two names that have been seen before and an ordinary number."""
        fields = text.split()
        if len(fields) != 3 * text.rstrip().count("\n"):
            return None
        firsts, seconds, numbers = fields[0::3], fields[1::3], fields[2::3]
        try:
            if firsts != self._last[0] or seconds != self._last[1]:
                entries = list(map(self._known.__getitem__, zip(firsts, seconds, strict=True)))
                if len(set(entries)) < len(entries):
                    return None
                self._last = firsts, seconds, np.array(entries, dtype=np.int64)
            values = np.fromiter(map(float, numbers), np.float64, len(numbers))
        except (KeyError, ValueError):
            return None
        ordinary = np.abs(values).max(initial=0.0) < INFINITY and "_" not in "".join(numbers)
        return (self._last[2], values) if ordinary else None

    def is_bound(self, fields: list[str]) -> bool:
        """Whether a line starts with a type of bound, rather than with a column that is named like one."""
        if fields[0].upper() not in BOUNDS or len(fields) < 2:
            return False
        return self.core.columns.get(fields[0]) is None or (len(fields) > 2 and not is_number(fields[2]))

    def assignments(self, fields: list[str]) -> list[tuple[int, float]]:
        """What one line sets."""
        file = self.file
        if self.is_bound(fields):
            code, _, column, settings = bound_fields(fields, self.core.columns, file)
            if code in INTEGER_BOUNDS and not self.core.integer[column]:
                raise file.error(f"a bound {code} would make a column integer at random. Mark it in the core file.")
            return [
                (self._number(Entry(side, 0, column)), setting)
                for side, setting in zip((Kind.LOWER, Kind.UPPER), settings, strict=True)
                if setting is not None
            ]
        if len(fields) not in (3, 5):
            raise file.misshapen(
                fields, "expected a column or RHS, a row and a number, and perhaps another row and number"
            )
        found = []
        for at in range(1, len(fields), 2):
            if (entry := self._known.get((fields[0], fields[at]))) is None:
                if (named := self._named(fields[0], fields[at])) is None:
                    continue
                entry = self._known[fields[0], fields[at]] = self._number(named)
            kind, row, _ = self.listed[entry]
            value = file.number(fields[at + 1], infinite=kind in (Kind.RHS, Kind.RANGE))
            if abs(value) > INFINITY and kind == Kind.RHS and unmeetable(self.core.kinds[row], np.array(value)):
                raise file.error(f"{self.describe(entry)} is infinite and can never be met. Check its sign.")
            found.append((entry, value))
        return found

    def _named(self, first: str, second: str) -> Entry | None:
        """The entry that two names stand for; None in a row that is dropped."""
        core, file = self.core, self.file
        vectors = [section for section, names in core.vectors.items() if first in names]
        if (column := core.columns.positions.get(first)) is None and not vectors:
            vectors = [section for section, names in self._folded_vectors.items() if first.casefold() in names]
            column = core.columns.get(first)
        if len(vectors) + (column is not None) > 1:
            raise file.error(f"{shown(first)} names two of a column, the RHS and the RANGES. Rename one in the core.")
        is_row = second in core.rows.positions or (
            second not in core.columns.positions and core.rows.get(second) is not None
        )
        if not is_row and (other := core.columns.get(second)) is not None:
            if column is None or not len(core.hessian.keys):
                raise file.error(f"{shown(second)} is a column, not a row. For a bound, start with UP, LO or FX.")
            return Entry(Kind.HESSIAN, max(column, other), min(column, other))
        if (row := core.rows.find(second, file)) == IGNORED:
            return None
        if column is not None:
            return Entry(Kind.COST, 0, column) if row == OBJECTIVE else Entry(Kind.MATRIX, row, column)
        if vectors == ["RANGES"] or (not vectors and first.upper().startswith(("RANGE", "RNG"))):
            return None if row == OBJECTIVE else Entry(Kind.RANGE, row, 0)
        self._check_rhs_name(first, bool(vectors))
        return Entry(Kind.OBJECTIVE_RHS, 0, 0) if row == OBJECTIVE else Entry(Kind.RHS, row, 0)

    def _check_rhs_name(self, name: str, in_core: bool) -> None:
        """A stoch file may have its own name for the right-hand side, but a mistyped column must not pass for it."""
        if not (in_core or name.upper().startswith(("RHS", "RIGHT")) or name == self._rhs_name):
            if self._rhs_name is not None or self.core.columns.nearest(name, 0.5) is not None:
                self.core.columns.find(name, self.file)
            self.file.note(f"{shown(name)} is not in the core file, and is read as the right-hand side. Write RHS.")
        self._rhs_name = name

    def _number(self, entry: Entry) -> int:
        if entry not in self.numbers:
            stage, default = self._in_core(entry)
            self.numbers[entry] = len(self.listed)
            self.listed.append(entry)
            self.stages.append(int(stage))
            self.defaults.append(float(default))
            if entry.kind == Kind.MATRIX and self.periods.column_stage[entry.column] > stage:
                raise self.file.error(
                    f"{self.describe(self.numbers[entry])} puts a column in a row of an earlier period. "
                    "Check the time file."
                )
        return self.numbers[entry]

    def _in_core(self, entry: Entry) -> tuple[int, float]:
        (kind, row, column), core = entry, self.core
        row_stage, column_stage = self.periods.row_stage, self.periods.column_stage
        if kind <= Kind.UPPER:
            return column_stage[column], (core.cost, core.lower, core.upper)[kind][column]
        if kind <= Kind.RANGE:
            return row_stage[row], (core.rhs if kind == Kind.RHS else core.ranges)[row]
        if kind == Kind.MATRIX:
            return row_stage[row], core.matrix.get(row, column)
        if kind == Kind.HESSIAN:
            return max(column_stage[row], column_stage[column]), core.hessian.get(row, column)
        return len(self.periods.names) - 1, core.objective_rhs

    def describe(self, entry: int) -> str:
        kind, row, column = self.listed[entry]
        rows, name = self.core.row_names, shown(self.core.column_names[column])
        if kind <= Kind.UPPER:
            return f"the {('cost', 'lower bound', 'upper bound')[kind]} of {name}"
        if kind <= Kind.RANGE:
            return f"the {'right-hand side' if kind == Kind.RHS else 'range'} of {shown(rows[row])}"
        if kind == Kind.MATRIX:
            return f"the coefficient of {name} in {shown(rows[row])}"
        if kind == Kind.HESSIAN:
            return f"the quadratic cost of {name} and {shown(self.core.column_names[row])}"
        return "the objective's constant"

    def combined(self, entries: Ints, values: Floats, rule: str) -> Floats:
        """The values that result when ``rule`` applies ``values`` to the core's."""
        if rule == "REPLACE":
            return values
        defaults: Floats = np.array([self.defaults[entry] for entry in entries.tolist()])
        with np.errstate(invalid="ignore"):
            values = defaults + values if rule == "ADD" else defaults * values
        for undefined in np.flatnonzero(~(np.abs(values) < INFINITY))[:1]:
            raise self.file.error(f"{self.describe(entries[undefined])} is infinite, so {rule} fails. Use REPLACE.")
        return values

    def stage_of(self, period: str | None, entries: Ints, line: int) -> int:
        """The stage at which these entries become known. Without a period, it is when the first is needed."""
        names = self.periods.names
        if period is not None and (stage := self.periods.stages.get(period)) is not None:
            return stage
        needed = min((self.stages[entry] for entry in entries.tolist()), default=len(names) - 1)
        if period is None or len(names) <= 2:
            return needed
        stage = self.periods.by_number(period)
        stage = needed if stage is None else min(stage, needed)
        self.file.note(
            f"the period {shown(period)} is not in the time file; it is read as {shown(names[stage])}.", line
        )
        return stage
