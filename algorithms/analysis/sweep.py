"""One problem solved for each of several values of a setting, and the trade-off between two of its figures."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from ...engine.errors import HedgerowError, InputError, did_you_mean
from ...engine.model import Problem, Result, Status
from ...engine.parallel.communicator import Communicator
from ...engine.parallel.launch import communicator
from ...engine.run.method import Method
from ...engine.run.observer import Observer, PlainLog
from ..solve import solve

MAX_VALUES = 10_000
#: A sweep has the first of these that any of its points has. An infeasible point is an answer, unless all are.
_SEVERITY = (Status.INTERRUPTED, Status.FAILED, Status.LIMIT, Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """A result for each of the ``values``, without its later decisions. An interrupted sweep has fewer values."""

    setting: str
    values: tuple[Any, ...]
    results: tuple[Result, ...]

    @property
    def status(self) -> Status:
        return min((result.status for result in self.results), key=_SEVERITY.index)

    @property
    def heading(self) -> str:
        """The name of the column of values: the setting's, unless a figure has that name too."""
        return f"{self.setting} (set)" if self.setting in list(self.rows()[0])[1:] else self.setting

    def rows(self) -> list[dict[str, Any]]:
        """A row for each value, all with the same columns: the figures that some point has, then the first stage."""
        rows = []
        for value, result in zip(self.values, self.results, strict=True):
            risk = result.details.get("risk", {})
            row = {"value": value, "status": result.status.value, "objective": result.objective, "bound": result.bound}
            extras = {"reliability": result.reliability, "expected": risk.get("expected"), "risk": risk.get("risk")}
            row |= {name: figure for name, figure in extras.items() if figure is not None}
            rows.append(
                row | {f"first_stage.{k}" if k in row | extras else k: v for k, v in result.first_stage.items()}
            )
        columns = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
        return [columns | row for row in rows]

    def tradeoff(self, x: str | None = None, y: str | None = None) -> dict[str, Any]:
        """The curve between two columns of ``rows``, as the report draws it.

        By default, the expected cost against the risk; or else the objective against the reliability or the value.
        """
        rows = self.rows()
        x = x or next(name for name in ("risk", "reliability", "value") if name in rows[0])
        y = y or ("expected" if x == "risk" else "objective")
        x, y = ("value" if name == self.setting and name not in rows[0] else name for name in (x, y))
        for name in {x, y} - (rows[0].keys() - {"status"}):
            close = did_you_mean(name, rows[0])
            raise InputError(f"A sweep has no figure {name!r}.{close} It has {', '.join(list(rows[0])[:12])}.")
        points = []
        for position, row in enumerate(rows, start=1):
            if row[x] is not None and row[y] is not None and row["objective"] is not None:
                across, up = (float(row[name] if isinstance(row[name], Real) else position) for name in (x, y))
                points.append({"x": across, "y": up, "label": f"{self.setting} = {row['value']}"})
        measure = next((result.details["risk"]["measure"] for result in self.results if "risk" in result.details), "")
        labels = {"value": self.heading, "risk": measure, "expected": "expected objective"}
        return {"x_label": labels.get(x, x), "y_label": labels.get(y, y), "points": points}

    def __repr__(self) -> str:
        rows = self.rows()
        columns = list(rows[0])[:10]
        cells = [[self.heading, *columns[1:]], *([_cell(row[name]) for name in columns] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        more = f"\n... and {len(rows[0]) - len(columns):,} more columns" * (len(rows[0]) > len(columns))
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells) + more


def _cell(value: Any) -> str:
    return "-" if value is None else f"{value:.8g}" if isinstance(value, float) else str(value)


def sweep(
    make: Callable[[Any], Problem],
    values: Iterable[Any],
    method: Method | str = "auto",
    *,
    setting: str = "value",
    gap: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    comm: Any = None,
    log: bool = False,
) -> Sweep:
    """Solve ``make(value)`` for each value; ``setting`` names it in the output. The time limit is for each solve.

    Under MPI every rank calls this. The ranks divide the values between them, or solve each together if there are
    fewer values than ranks.
    """
    ranks, listed = communicator(comm), list(values)
    with ranks.guard():
        if not 1 <= len(listed) <= MAX_VALUES:
            raise InputError(f"A sweep takes 1 to {MAX_VALUES:,} values, not {len(listed):,}.")
        apart = len(listed) >= ranks.size
        # Every rank makes every problem, since that may be collective, and so a bad value is found before any solve.
        waiting = {}
        for position, value in enumerate(listed):
            problem = make(value)
            if not apart or position % ranks.size == ranks.rank:
                waiting[position] = problem
        say = (PlainLog() if log and (apart or ranks.rank == 0) else Observer()).say
        found: dict[int, Result] = {}
        failure = None
        for position in list(waiting):
            place, group = f"{setting} = {listed[position]}", Communicator() if apart else ranks
            try:
                result = solve(waiting.pop(position), method, gap=gap, time_limit=time_limit, seed=seed, comm=group)
            except HedgerowError as error:  # raised later, so that no rank has to be ended in the middle of a solve
                failure = (InputError if isinstance(error, InputError) else HedgerowError)(f"With {place}: {error}")
                break
            found[position] = replace(result, _nodes=None, _lookup=None, _problem=None)
            say(f"{place}: {result.status}, objective {_cell(result.objective)}")
            if result.status is Status.INTERRUPTED:
                break
        for theirs, fault in ranks.collect((found, failure)):
            if fault is not None:
                raise fault
            found = found | theirs
        return Sweep(setting, tuple(listed[at] for at in sorted(found)), tuple(found[at] for at in sorted(found)))
