"""What ``analyze`` returns, as fields, as JSON values and as text."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from ...engine.model import Result

CONFIDENCE = 0.95


class Spread(NamedTuple):
    """A figure from each replication, None where there is none; the statistics are of the others."""

    values: tuple[float | None, ...]
    mean: float | None
    deviation: float | None
    #: The deviation over the size of the mean.
    variation: float | None

    @classmethod
    def of(cls, values: Sequence[float | None]) -> Self:
        known = [value for value in values if value is not None]
        mean = float(np.mean(known)) if known else None
        deviation = float(np.std(known, ddof=1)) if known[1:] else None
        return cls(tuple(values), mean, deviation, deviation / abs(mean) if deviation is not None and mean else None)


class Interval(NamedTuple):
    """An estimate, and the ends of its 95% confidence interval."""

    estimate: float
    low: float
    high: float

    @classmethod
    def of_mean(cls, mean: float, deviation: float, count: int, level: float = (1 + CONFIDENCE) / 2) -> Self:
        """By Student's t, for the mean of ``count`` draws with this sample deviation."""
        from scipy.special import stdtrit

        reach = float(stdtrit(count - 1, level)) * deviation / math.sqrt(count)
        return cls(mean, mean - reach, mean + reach)

    @classmethod
    def of_gaps(cls, gaps: Sequence[float]) -> Self:
        """One-sided, since a gap is at least 0."""
        sizes = np.maximum(gaps, 0.0)
        return cls.of_mean(float(sizes.mean()), float(sizes.std(ddof=1)), len(sizes), CONFIDENCE)._replace(low=0.0)


@dataclass(kw_only=True, eq=False, repr=False)
class Analysis:
    """Costs are in the user's sense, and EVPI, VSS and gaps are amounts of at least 0 in either sense.

    What does not apply or does not exist is None, and ``notes`` say why.
    """

    #: The solution of the problem, or of its sample, that all else is compared with.
    result: Result
    wait_and_see: float | None = None
    evpi: float | None = None
    #: The optimum of the mean-value problem, and its first stage.
    mean_value: float | None = None
    mean_value_first_stage: Mapping[str, float] = field(default_factory=dict)
    #: Whether that first stage is feasible in every scenario, and its expected cost if so.
    mean_value_feasible: bool | None = None
    mean_value_cost: float | None = None
    vss: float | None = None
    #: The replications' optima, and what their first stages cost on other scenarios.
    in_sample: Spread | None = None
    out_of_sample: Spread | None = None
    #: For a sample of a two-stage problem: the replications' bound on the true optimum, the true cost of the first
    #: stage in ``result``, and how far that cost is from the true optimum.
    true_bound: Interval | None = None
    true_cost: Interval | None = None
    true_gap: Interval | None = None
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The object that ``--json`` prints: that of the result, and the other fields."""
        own = {
            name: each._asdict() if isinstance(each, Spread | Interval) else each for name, each in vars(self).items()
        }
        return self.result.to_dict() | {name: value for name, value in own.items() if name != "result"}

    def __repr__(self) -> str:
        result, infeasible = self.result, self.mean_value_feasible is False
        kind = "profit" if result.maximize else "cost"
        lines = {
            f"stochastic {'optimum' if result.status == 'optimal' else 'objective'}": _number(result.objective),
            "wait-and-see value": _number(self.wait_and_see),
            "EVPI": _amount(self.evpi, result.objective),
            "mean-value optimum": _number(self.mean_value),
            f"its first stage's {kind}": "infeasible" if infeasible else _number(self.mean_value_cost),
            "VSS": "infinite" if infeasible else _amount(self.vss, result.objective),
            "in-sample stability": _spread(self.in_sample),
            "out-of-sample stability": _spread(self.out_of_sample),
            "bound on the true optimum": _interval(self.true_bound),
            f"true {kind} of the plan": _interval(self.true_cost),
            "true gap of the plan": _interval(self.true_gap),
        }
        head = (
            f"{result.problem}: {result.status}, {result.scenarios or 0:,} scenarios{' (a sample)' * result.estimate}"
        )
        return "\n".join([head, *(f"  {name:<27}{text}" for name, text in lines.items() if text), *self.notes])


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:,.10g}"


def _amount(value: float | None, whole: float | None) -> str:
    return "" if value is None else f"{value:,.7g}" + (f" ({value / abs(whole):.2%})" if whole else "")


def _spread(spread: Spread | None) -> str:
    if spread is None or spread.mean is None:
        return ""
    deviation = _amount(spread.deviation, spread.mean)
    count = sum(value is not None for value in spread.values)
    return f"mean {spread.mean:,.8g} of {count}" + (f", deviation {deviation}" if deviation else "")


def _interval(interval: Interval | None) -> str:
    return "" if interval is None else "{:,.9g} (95%: {:,.9g} to {:,.9g})".format(*interval)
