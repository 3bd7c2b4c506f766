"""What ``solve`` returns."""

import math
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from ..errors import InputError
from .decisions import Decisions
from .display import as_html, as_text
from .problem import Problem, ScenarioProblem

#: Of the JSON object and of the result files that hold it.
VERSION = 1


class Status(StrEnum):
    """How a run ended."""

    OPTIMAL = "optimal"
    LIMIT = "limit"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"


class Iteration(NamedTuple):
    """One line of a run's log, in the user's sense. What is not known yet is None."""

    number: int
    seconds: float
    objective: float | None
    bound: float | None
    gap: float | None
    note: str = ""


def relative_gap(objective: float, bound: float) -> float:
    """``abs(objective - bound) / max(1, abs(objective))``, or infinity while either is unknown."""
    if not (math.isfinite(objective) and math.isfinite(bound)):
        return math.inf
    return abs(objective - bound) / max(1.0, abs(objective))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The end of a run, the same on every rank.

    ``objective`` is the evaluated cost of the decision returned and ``bound`` is proven, both in the user's sense;
    the status ``optimal`` means that they meet within the gap asked for. ``estimate`` is true when they hold for a
    sample only; ``interval`` then is a 95% confidence interval, for the quantity that ``message`` names.
    ``details`` holds whatever else the method or the problem reports, as JSON values.
    """

    problem: str = ""
    status: Status
    message: str = ""
    objective: float | None
    bound: float | None
    gap: float | None
    maximize: bool = False
    first_stage: Mapping[str, float]
    method: str
    iterations: int
    scenarios: int | None
    ranks: int
    seconds: float
    reliability: float | None = None
    relaxation: float | None = None
    estimate: bool = False
    interval: tuple[float, float] | None = None
    #: Seconds in each phase, averaged over the ranks.
    timings: Mapping[str, float] = field(default_factory=dict)
    #: Bytes that the busiest rank put into collectives.
    bytes_sent: int = 0
    details: Mapping[str, Any] = field(default_factory=dict)
    history: tuple[Iteration, ...] = ()
    _problem: Problem | None = None
    _nodes: Decisions | None = None
    _lookup: Callable[[int | str], dict[str, float]] | None = None

    def decisions(self, scenario: int | str) -> dict[str, float]:
        """Every decision of one scenario, given by name or position, under the model's own names.

        Any rank may ask for any scenario, without the others.
        """
        if self._lookup is None:
            raise InputError(f"This result (status {self.status}) holds no decisions by scenario; see first_stage.")
        return self._lookup(scenario)

    def to_dict(self) -> dict[str, Any]:
        """The object that ``--json`` prints: the public fields in their order, but for the history."""
        public = {name: value for name, value in vars(self).items() if name != "history" and not name.startswith("_")}
        plain = {name: dict(value) if isinstance(value, Mapping) else value for name, value in public.items()}
        interval = None if self.interval is None else list(self.interval)
        return {"version": VERSION, **plain, "status": self.status.value, "interval": interval}

    def __getstate__(self) -> dict[str, Any]:
        """The user's code and models are left behind. Scenario problems go as their arrays."""
        state = vars(self) | ({} if isinstance(self._problem, ScenarioProblem) else {"_problem": None})
        try:
            pickle.dumps(self._lookup)
        except (pickle.PicklingError, AttributeError, TypeError):
            state |= {"_problem": None, "_nodes": None, "_lookup": _left_behind}
        return state

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def _left_behind(scenario: int | str) -> dict[str, float]:
    raise InputError(
        "This copy of a result has no decisions by scenario: they need code that could not be pickled. To keep them, "
        "use write_result and read_result."
    )
