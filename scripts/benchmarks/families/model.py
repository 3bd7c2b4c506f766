"""A two-stage linear or mixed-integer program, built by name and written as SMPS."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
#: An array has one value for each scenario.
Number = float | Floats
Term = tuple[str, Number]
Sense = Literal["L", "G", "E"]


@dataclass
class _Column:
    cost: Number
    upper: float
    integer: bool
    entries: dict[str, Number] = field(default_factory=dict)


class Model:
    """Add the first stage, call ``begin_recourse``, and add the second. Columns are at least 0, and costs minimised."""

    def __init__(self, scenarios: int) -> None:
        self._scenarios = scenarios
        self._columns: dict[str, _Column] = {}
        self._rows: dict[str, tuple[Sense, Number]] = {}
        self._starts = [(0, 0)]

    def column(self, name: str, cost: Number = 0.0, upper: float = math.inf, integer: bool = False) -> str:
        self._columns[name] = _Column(cost, upper, integer)
        return name

    def binary(self, name: str, cost: Number = 0.0) -> str:
        return self.column(name, cost, 1, integer=True)

    def row(self, name: str, terms: Iterable[Term], sense: Sense, side: Number = 0.0) -> None:
        self._rows[name] = sense, side
        for column, value in terms:
            self._columns[column].entries[name] = value

    def begin_recourse(self) -> None:
        self._starts.append((len(self._columns), len(self._rows)))

    def write(self, folder: Path) -> None:
        """The three files take the folder's name. The scenarios are equally likely, and the core holds their mean."""
        folder.mkdir(parents=True, exist_ok=True)
        parts = (("cor", "NAME", self._core()), ("tim", "TIME", self._time()), ("sto", "STOCH", self._stoch()))
        for suffix, title, lines in parts:
            with (folder / f"{folder.name}.{suffix}").open("w") as file:
                file.write(f"{title} {folder.name}\n")
                file.writelines(f"{line}\n" for line in lines)
                file.write("ENDATA\n")

    def _entries(self, *names: str) -> Iterator[tuple[str, str, Number]]:
        for name in names:
            yield name, "COST", self._columns[name].cost
            yield from ((name, row, value) for row, value in self._columns[name].entries.items())

    def _sides(self) -> Iterator[tuple[str, str, Number]]:
        return (("RHS", name, side) for name, (_, side) in self._rows.items() if np.any(side))

    def _core(self) -> Iterator[str]:
        yield from ("ROWS", " N  COST")
        yield from (f" {sense}  {name}" for name, (sense, _) in self._rows.items())
        yield "COLUMNS"
        for name, column in self._columns.items():
            lines = _means(self._entries(name))
            yield from ("    M  'MARKER'  'INTORG'", *lines, "    M  'MARKER'  'INTEND'") if column.integer else lines
        yield "RHS"
        yield from _means(self._sides())
        yield "BOUNDS"
        yield from (f" UP BND  {name}  {c.upper:.6g}" for name, c in self._columns.items() if c.upper < math.inf)

    def _time(self) -> Iterator[str]:
        columns, rows = list(self._columns), list(self._rows)
        yield "PERIODS"
        yield from (f"    {columns[column]}  {rows[row]}  T{t}" for t, (column, row) in enumerate(self._starts))

    def _stoch(self) -> Iterator[str]:
        entries = (*self._entries(*self._columns), *self._sides())
        random = [(column, row, value) for column, row, value in entries if isinstance(value, np.ndarray)]
        yield "BLOCKS DISCRETE"
        for s in range(self._scenarios):
            yield f" BL B1  T1  {1 / self._scenarios:.15g}"
            yield from (f"    {column}  {row}  {values[s]:.6g}" for column, row, values in random)


def _means(entries: Iterable[tuple[str, str, Number]]) -> Iterator[str]:
    for column, row, value in entries:
        yield f"    {column}  {row}  {value.mean() if isinstance(value, np.ndarray) else value:.6g}"
