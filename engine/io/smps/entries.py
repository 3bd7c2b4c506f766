"""The numbers of the core that a stoch file can name."""

from string import digits
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from .core import BOUNDS, IGNORED, INTEGER_BOUNDS, OBJECTIVE, Core, bound_fields
from .lines import INFINITY, File, Names, is_number, shown
from .mps import Kind, key, unkey, unmeetable

#: The most numbers that a table of scenarios or outcomes may hold on one rank: 2 GB.
MAX_CELLS = 250_000_000

_DESCRIPTIONS = {
    Kind.COST: "the cost of {column}",
    Kind.LOWER: "the lower bound of {column}",
    Kind.UPPER: "the upper bound of {column}",
    Kind.RHS: "the right-hand side of {row}",
    Kind.RANGE: "the range of {row}",
    Kind.MATRIX: "the coefficient of {column} in {row}",
    Kind.HESSIAN: "the quadratic cost of {column} and {row}",
    Kind.OBJECTIVE_RHS: "the objective's constant",
}


class Record(NamedTuple):
    """A scenario with its parent, an outcome of the block ``name``, or a line of INDEP."""

    name: str
    parent: str
    period: str | None
    probability: float
    entries: Ints
    values: Floats
    line: int
    rule: str
    #: For a continuous distribution, which has ``values`` for its shift.
    scale: Floats | None = None
    normal: bool = False


class Entries:
    """The entries that a stoch file has named so far, numbered from 0, with the key, stage and core value of each."""

    def __init__(self, file: File, core: Core) -> None:
        self.file, self.core = file, core
        self.keys: list[int] = []
        self.stages: list[int] = []
        self.defaults: list[float] = []
        self._by_key: dict[int, int] = {}
        self._known: dict[tuple[str, str], int] = {}
        self._folded_vectors = {section: {name.casefold() for name in names} for section, names in core.vectors.items()}
        self._rhs_name: str | None = None
        self._last: tuple[list[str], list[str], Ints] = ([], [], np.zeros(0, dtype=np.int64))
        self._periods = Names({name: stage for stage, name in enumerate(core.periods)}, "period")
        endings = {_ending(name): stage for stage, name in enumerate(core.periods)}
        self._endings = endings if len(endings) == len(core.periods) and "" not in endings else {}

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
            return [(self._entry(place), value) for place, value in settings]
        expected = "expected a column or RHS, a row and a number, and perhaps another row and number"
        file.expect(len(fields) in (3, 5), fields, expected)
        found = []
        for at in range(1, len(fields), 2):
            if (entry := self._known.get((fields[0], fields[at]))) is None:
                if (entry := self._named(fields[0], fields[at])) is None:
                    continue
                self._known[fields[0], fields[at]] = entry
            kind, row, _ = unkey(self.keys[entry])
            value = file.number(fields[at + 1], infinite=kind in (Kind.RHS, Kind.RANGE))
            if abs(value) > INFINITY and kind == Kind.RHS and unmeetable(self.core.senses[row], np.array(value)):
                raise file.error(f"{self.describe(entry)} is infinite and can never be met. Check its sign.")
            found.append((entry, value))
        return found

    def _named(self, first: str, second: str) -> int | None:
        """The entry that two names stand for; None in a row that is dropped."""
        core, file = self.core, self.file
        vectors = [section for section, names in core.vectors.items() if first in names]
        if (column := core.columns.positions.get(first)) is None and not vectors:
            vectors = [section for section, names in self._folded_vectors.items() if first.casefold() in names]
            column = core.columns.get(first)
        if len(vectors) + (column is not None) > 1:
            raise file.error(f"{shown(first)} names two of a column, the RHS and the RANGES. Rename one in the core.")
        row = core.rows.positions.get(second) if second in core.columns.positions else core.rows.get(second)
        if row is None and (other := core.columns.get(second)) is not None:
            if column is None or not core.quadratic:
                raise file.error(f"{shown(second)} is a column, not a row. For a bound, start with UP, LO or FX.")
            return self._entry(key(Kind.HESSIAN, max(column, other), min(column, other)))
        if (row := core.rows.find(second, file)) == IGNORED:
            return None
        if column is not None:
            return self._entry(key(Kind.COST, 0, column) if row == OBJECTIVE else key(Kind.MATRIX, row, column))
        if vectors == ["RANGES"] or (not vectors and first.upper().startswith(("RANGE", "RNG"))):
            return None if row == OBJECTIVE else self._entry(key(Kind.RANGE, row, 0))
        # A stoch file may have its own name for the right-hand side, but a mistyped column must not pass for it.
        if not (vectors or first.upper().startswith(("RHS", "RIGHT")) or first == self._rhs_name):
            if self._rhs_name is not None or core.columns.nearest(first, 0.5) is not None:
                core.columns.find(first, file)
            file.note(f"{shown(first)} is not in the core file, and is read as the right-hand side. Write RHS.")
        self._rhs_name = first
        return self._entry(key(Kind.OBJECTIVE_RHS, 0, 0) if row == OBJECTIVE else key(Kind.RHS, row, 0))

    def _entry(self, place: int) -> int:
        """The entry with this key, which is added if it is new."""
        if place not in self._by_key:
            self._by_key[place] = len(self.keys)
            self.keys.append(place)
            core, (kind, row, column) = self.core, unkey(place)
            at = core.numbers.keys.searchsorted(place)
            self.defaults.append(float(core.numbers.values[at]) if core.numbers.keys[at] == place else 0.0)
            stage = core.row_stage[row] if kind == Kind.MATRIX else core.stages[at]
            self.stages.append(int(core.column_stage[[row, column]].max() if kind == Kind.HESSIAN else stage))
            if kind == Kind.MATRIX and core.column_stage[column] > stage:
                message = "puts a column in a row of an earlier period. Check the time file."
                raise self.file.error(f"{self.describe(self._by_key[place])} {message}")
        return self._by_key[place]

    def describe(self, entry: int) -> str:
        kind, row, column = unkey(self.keys[entry])
        rows = self.core.column_names if kind == Kind.HESSIAN else self.core.row_names or [""]
        return _DESCRIPTIONS[kind].format(column=shown(self.core.column_names[column]), row=shown(rows[row]))

    def table(self, rows: int, entries: Ints) -> Floats:
        """The core's values of these entries, once for each of so many outcomes."""
        if rows * len(entries) > MAX_CELLS:
            raise self.file.error(
                f"{rows:,} outcomes of {len(entries):,} random numbers exceed the limit of {MAX_CELLS:,} numbers. "
                "Write fewer, or split them into independent blocks.",
                0,
            )
        return np.tile([self.defaults[entry] for entry in entries.tolist()], (rows, 1))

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
        names = self.core.periods
        if period is not None and (stage := self._periods.get(period)) is not None:
            return stage
        needed = min((self.stages[entry] for entry in entries.tolist()), default=len(names) - 1)
        if period is None or len(names) <= 2:
            return needed
        stage = min(self._endings.get(_ending(period), needed), needed)
        message = f"the period {shown(period)} is not in the time file; it is read as {shown(names[stage])}."
        self.file.note(message, line)
        return stage


def _ending(name: str) -> str:
    """The number that ends a name, by which TIME2 is matched with PERIOD_02."""
    number = name[len(name.rstrip(digits)) :]
    return number.lstrip("0") or number[:1]
