"""The text of a core, a time and a stoch file. Fields are separated by blanks, and numbers read back exactly."""

import re
from collections.abc import Iterable, Iterator
from operator import mul

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError
from ...model.distribution import Continuous, Factor, Independent
from ..smps.mps import Kind, Numbers, Smps, unkey

#: The most numbers that an exported file lists. It then has some gigabytes.
MAX_NUMBERS = 50_000_000
_LINES_AT_ONCE = 2**16

#: Words that mean something else at the start of a line or in a name's place.
_RESERVED = {
    *("OBJ", "RHS", "RNG", "BND", "ROOT", "MARKER", "SC", "BL", "MAX", "MIN"),
    *("LO", "UP", "FX", "FR", "MI", "PL", "BV", "LI", "UI"),
    *("NAME", "ENDATA", "STOCH", "TIME", "ROWS", "COLUMNS", "RANGES", "BOUNDS", "PERIODS", "INDEP", "BLOCKS"),
    *("SCENARIOS", "OBJSENSE", "OBJSENS", "OBJNAME", "QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION"),
    *("SOS", "SETS", "INDICATORS"),
}
_UNFIT = re.compile(r"""[^!-$&-~]|^[*$'"]""")
_UNFIT_OR_FIRST = re.compile(f"^.|{_UNFIT.pattern}")


def check_numbers(count: int, what: str) -> None:
    if count > MAX_NUMBERS:
        raise InputError(
            f"{what} has {count:,} numbers; at most {MAX_NUMBERS:,} are written. "
            "Export a sample: --sample 1000, or problem.sample(1000) in Python."
        )


class Writer:
    def __init__(self, title: str, core: Smps) -> None:
        self.core, self.title, self.columns = core, _fields([title])[0], _fields(core.column_names)
        # A stoch file tells a quadratic cost from a coefficient by whether its second name is a column's.
        self.rows = _fields(core.row_names, self.columns * core.quadratic)
        self._padded = [f"{name:<8}  " for name in (*self.columns, *self.rows, "OBJ", "RHS", "RNG", "BND")]

    def core_text(self) -> Iterator[str]:
        core, numbers = self.core, self.core.numbers
        kinds, rows, columns = unkey(numbers.keys)
        yield f"NAME          {self.title}\n" + "OBJSENSE\n    MAX\n" * bool(core.maximize) + "ROWS\n N  OBJ\n"
        yield "".join(f" {'LEG'[sense + 1]}  {row}\n" for sense, row in zip(core.senses, self.rows, strict=True))
        yield "COLUMNS\n"
        # A column that is in no row is declared by its cost, even if that is zero.
        priced = (kinds == Kind.COST) & ((numbers.values != 0) | ~np.isin(columns, columns[kinds == Kind.MATRIX]))
        listed = np.flatnonzero(priced | (kinds == Kind.MATRIX))
        listed = listed[np.argsort(columns[listed], kind="stable")]
        for run in np.split(listed, np.flatnonzero(np.diff(core.integer[columns[listed]])) + 1):
            integer = bool(core.integer[columns[run]].any())
            yield "    MARKER    'MARKER'                 'INTORG'\n" * integer
            yield from self._section("", numbers[run])
            yield "    MARKER    'MARKER'                 'INTEND'\n" * integer
        yield "RHS\n"
        yield from self._section("", numbers[np.isin(kinds, (Kind.RHS, Kind.OBJECTIVE_RHS)) & (numbers.values != 0)])
        ranges, hessian = numbers.part(Kind.RANGE), np.flatnonzero(kinds == Kind.HESSIAN)
        yield from self._section("RANGES\n", ranges[ranges.values != np.where(core.senses == 0, 0.0, np.inf)])
        yield "BOUNDS\n" + "".join(self._bounds())
        yield from self._section("QUADOBJ\n", numbers[hessian[np.lexsort((rows[hessian], columns[hessian]))]])
        yield "ENDATA\n"

    def _openings(self, numbers: Numbers) -> list[str]:
        """What comes before each number's value on its line, in a core or a stoch file."""
        (kinds, first, column), names = unkey(numbers.keys), self._padded
        row, (objective, rhs, ranges, bounds) = len(self.columns) + first, range(len(names) - 4, len(names))
        codes = np.choose(kinds, ["    ", " LO ", " UP ", *["    "] * 5]).tolist()
        left = np.choose(kinds, [column, bounds, bounds, rhs, ranges, column, column, rhs]).tolist()
        right = np.choose(kinds, [objective, column, column, row, row, row, first, objective]).tolist()
        return [code + names[one] + names[other] for code, one, other in zip(codes, left, right, strict=True)]

    def _section(self, header: str, numbers: Numbers) -> Iterator[str]:
        """Nothing, if there are no numbers."""
        for start in range(0, len(numbers.keys), _LINES_AT_ONCE):
            part = numbers[start : start + _LINES_AT_ONCE]
            yield header * (start == 0) + _lines(self._openings(part), part.values)

    def _bounds(self) -> Iterator[str]:
        """Readers differ on a negative upper bound and on integers without bounds, so neither is left to them."""
        lowers, uppers = (self.core.numbers.part(side).values.tolist() for side in (Kind.LOWER, Kind.UPPER))
        for name, lower, upper, integer in zip(self.columns, lowers, uppers, self.core.integer.tolist(), strict=True):
            if lower == upper:
                yield _line("FX", "BND", name, lower)
                continue
            if lower == -np.inf:
                yield _line("FR" if upper == np.inf else "MI", "BND", name)
            elif lower != 0 or upper < 0:
                yield _line("LO", "BND", name, lower)
            if upper < np.inf:
                yield _line("UP", "BND", name, upper)
            elif integer and lower > -np.inf:
                yield _line("PL", "BND", name)

    def time_text(self) -> Iterator[str]:
        """The implicit form, which all readers know, unless rows or columns are out of order or a stage lacks some."""
        stages, rows, columns = range(len(self.core.periods)), self.core.row_stage, self.core.column_stage
        yield f"TIME          {self.title}\n"
        ordered = (np.diff(rows) >= 0).all() and (np.diff(columns) >= 0).all()
        if ordered and np.isin(stages, columns).all() and np.isin(stages[1:], rows).all():
            yield "PERIODS       IMPLICIT\n"
            for stage in stages:
                row = self.rows[rows.searchsorted(stage)] if stage or 0 in rows[:1] else "OBJ"
                yield _line("", self.columns[columns.searchsorted(stage)], row, " " * 15 + _period(stage))
        else:
            yield "PERIODS       EXPLICIT\n" + "".join(_line("", _period(stage), "") for stage in stages)
            for section, names, found in (("ROWS", self.rows, rows), ("COLUMNS", self.columns, columns)):
                pairs = zip(names, found.tolist(), strict=True)
                yield f"{section}\n" + "".join(_line("", name, _period(stage)) for name, stage in pairs)
        yield "ENDATA\n"

    def stoch_text(self) -> Iterator[str]:
        core, random = self.core, np.flatnonzero(self.core.numbers.entries >= 0)
        random = random[np.argsort(core.stages[random], kind="stable")]
        yield f"STOCH         {self.title}\n"
        if isinstance(core.distribution, Independent):
            openings = zip(core.numbers.entries[random].tolist(), self._openings(core.numbers[random]), strict=True)
            yield from _factors(core.distribution.factors, dict(openings))
        else:
            starts = np.searchsorted(core.stages[random], np.arange(len(core.periods)))
            yield from self._scenarios(core.numbers[random], starts)
        yield "ENDATA\n"

    def _scenarios(self, random: Numbers, starts: Ints) -> Iterator[str]:
        """Each scenario branches from the first that shares most of its path, and lists all its data from there on."""
        distribution, entries, openings = self.core.distribution, random.entries, self._openings(random)
        sizes = distribution.level_sizes or []
        check_numbers(sum(map(mul, sizes, (1 + np.diff(starts, append=len(entries))).tolist())), "The stoch file")
        tree = distribution.tree
        scenarios, first = np.arange(tree.scenario_count), tree.first_scenario
        names, paths = _fields(map(tree.scenario_name, range(len(scenarios)))), tree.paths(scenarios)
        branches = np.maximum((first[paths] < scenarios[:, None]).sum(axis=1), min(1, len(sizes) - 1))
        parents, probabilities = first[paths[scenarios, branches - 1]], _finite(tree.probability[tree.leaves])
        yield "SCENARIOS     DISCRETE\n"
        for part in np.array_split(scenarios, 1 + len(scenarios) * len(entries) // 2**20):
            for scenario, values in zip(part.tolist(), distribution.values(part, entries), strict=True):
                branch = int(branches[scenario])
                parent, start = names[parents[scenario]] if branch > 1 else "ROOT", starts[branch]
                yield _line("SC", names[scenario], parent, f"{probabilities[scenario]!r:<14} {_period(branch)}")
                yield _lines(openings[start:], values[start:])


def _factors(factors: list[Factor], openings: dict[int, str]) -> Iterator[str]:
    written = ""
    for position, factor in enumerate(factors):
        period, mine = _period(factor.stage), [openings[entry] for entry in factor.entries.tolist()]
        if isinstance(factor, Continuous):
            header = f"INDEP         {'NORMAL' if factor.normal else 'UNIFORM'}\n"
            shift, scale = float(factor.shift[0]), float(factor.scale[0])
            first, last = (shift, scale**2) if factor.normal else sorted((shift, shift + scale))
            # Only a bound FX gives a continuous factor two entries.
            text = f"{mine[0] if len(mine) == 1 else ' FX' + mine[0][3:]}{first!r:<14} {period:<8}  {last!r}\n"
        elif len(mine) == 1:
            header = "INDEP         DISCRETE\n"
            outcomes = zip(_finite(factor.table[:, 0]), _finite(factor.probabilities), strict=True)
            text = "".join(f"{mine[0]}{value!r:<14} {period:<8}  {chance!r}\n" for value, chance in outcomes)
        else:
            header = "BLOCKS        DISCRETE\n"
            text = "".join(
                _line("BL", f"BLOCK{position + 1}", period, chance) + _lines(mine, values)
                for values, chance in zip(factor.table, _finite(factor.probabilities), strict=True)
            )
        yield text if header == written else header + text
        written = header
    yield "" if written else "INDEP         DISCRETE\n"


def _period(stage: int) -> str:
    return f"STAGE{stage + 1}"


def _finite(values: Floats) -> list[float]:
    """Numbers to write, with MPS's stand-in for infinity."""
    numbers: list[float] = (np.clip(values, -1e30, 1e30) + 0.0).tolist()
    return numbers


def _line(code: str, first: str, second: str, rest: object = "") -> str:
    return f" {code:<2} {first:<8}  {second:<8}  {rest}".rstrip() + "\n"


def _lines(openings: list[str], values: Floats) -> str:
    return "".join([f"{opening}{value!r}\n" for opening, value in zip(openings, _finite(values), strict=True)])


def _fields(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """A field for each name, unlike each other and those ``taken``. A name's second use ends in ``~2``, and so on.

    What a field cannot hold is written as in a URL, ``%20`` for a blank, and so is a reserved word's first letter.
    """
    fields, uses = [], dict.fromkeys(taken, 1)
    for name in names:
        unfit = _UNFIT_OR_FIRST if name.upper() in _RESERVED else _UNFIT
        field = stem = unfit.sub(_escaped, name or "_")
        while field in uses:
            uses[stem] += 1
            field = f"{stem}~{uses[stem]}"
        uses[field] = 1
        fields.append(field)
    return fields


def _escaped(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in match[0].encode("utf-8", "replace"))
