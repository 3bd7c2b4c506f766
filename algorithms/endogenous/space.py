"""The scenarios: every path of an exogenous tree, with every combination of the levels of the hidden parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ...engine.arrays import Floats, Ints
from ...engine.errors import InputError
from ...engine.model.fingerprint import rounded
from ...engine.model.probabilities import checked
from ..scenarios import ScenarioTree

#: One integer program holds them all, and far fewer already take hours.
MAX_SCENARIOS = 20_000


@dataclass(frozen=True)
class Revealed:
    """A parameter that takes one of ``values``, equally likely by default, independently of all else.

    ``by`` names binary variables. Once any of them is 1, all later stages know the parameter.
    """

    values: Sequence[float]
    _: KW_ONLY
    by: str | Sequence[str]
    probabilities: Sequence[float] | None = None


class Space:
    """Scenarios are the cells of an array: the exogenous path first, then an axis for each parameter."""

    def __init__(self, parameters: Mapping[str, Revealed], exogenous: ScenarioTree | None) -> None:
        if not (isinstance(parameters, Mapping) and parameters):
            raise InputError("Give at least one hidden parameter, as in {'yield': Revealed([5, 20], by='drill')}.")
        if not isinstance(exogenous, ScenarioTree | None):
            raise InputError(f"exogenous must be a ScenarioTree, not a {type(exogenous).__name__}.")
        self.names, self.exogenous = tuple(parameters), exogenous
        for name in set(self.names).intersection(exogenous.variables if exogenous else ()):
            raise InputError(f"{name!r} is both a hidden parameter and a variable of the tree. Rename one of them.")
        self.levels, self._weights = zip(*(_levels(name, parameters[name]) for name in self.names), strict=True)
        self.shape = (len(exogenous) if exogenous else 1, *map(len, self.levels))
        self.count = math.prod(self.shape)
        if self.count > MAX_SCENARIOS:
            raise InputError(
                f"The parameters' levels and the exogenous paths combine to {self.count:,} scenarios; the limit is "
                f"{MAX_SCENARIOS:,}. Use fewer levels, or reduce the tree."
            )

    @cached_property
    def cells(self) -> Ints:
        """Each scenario's path and levels, a row for each scenario."""
        return np.column_stack(np.unravel_index(np.arange(self.count), self.shape))

    @cached_property
    def probabilities(self) -> Floats:
        paths = [path.probability for path in self.exogenous.scenarios] if self.exogenous else [1.0]
        joint: Floats = reduce(np.multiply.outer, self._weights, np.array(paths)).ravel()
        return joint

    def values(self, scenario: int) -> dict[str, Any]:
        """What the user's model is built from: a number for each parameter, and a path for each exogenous variable."""
        path, *levels = self.cells[scenario]
        hidden = {name: float(each[level]) for name, each, level in zip(self.names, self.levels, levels, strict=True)}
        return hidden | dict(self.exogenous.scenarios[path].values if self.exogenous else {})

    def inputs(self) -> object:
        """What all ranks must have been given alike."""
        tree = self.exogenous
        return self.names, self.levels, rounded(self.probabilities), None if tree is None else rounded(tree.values)

    def means(self) -> dict[str, Any]:
        """Like ``values``, with the mean of everything."""
        means: dict[str, Any] = {
            name: float(np.average(levels, weights=weights))
            for name, levels, weights in zip(self.names, self.levels, self._weights, strict=True)
        }
        if self.exogenous:
            paths = self.exogenous.scenarios
            for name in self.exogenous.variables:
                mean = np.average([path[name] for path in paths], axis=0, weights=[path.probability for path in paths])
                means[name] = tuple(mean.tolist())
        return means

    def name(self, scenario: int) -> str:
        values = self.values(scenario)
        path = [f"path={self.cells[scenario, 0]}"] if self.exogenous else []
        return ",".join(path + [f"{name}={values[name]:.12g}" for name in self.names])

    def nodes(self, stage: int) -> Ints:
        """Each scenario's node of the exogenous tree, as the decisions of ``stage``, from 0, see it."""
        if self.exogenous is None or stage == 0:
            return np.zeros(self.count, dtype=np.int64)
        nodes: Ints = np.array([path.nodes[:stage][-1] for path in self.exogenous.scenarios])[self.cells[:, 0]]
        return nodes

    def neighbours(self, parameter: int) -> tuple[Ints, Ints]:
        """The pairs of scenarios that differ in this parameter alone, and in it by one level."""
        first = np.flatnonzero(self.cells[:, parameter + 1] < self.shape[parameter + 1] - 1)
        return first, first + math.prod(self.shape[parameter + 2 :])

    def pair_counts(self) -> dict[str, int]:
        """How many pairs of scenarios there are, and how many have to be tied: neighbours along one axis."""
        kept = sum(self.count // size * (size - 1) for size in self.shape)
        return {"all": self.count * (self.count - 1) // 2, "kept": kept}


def _levels(name: str, parameter: Revealed) -> tuple[Floats, Floats]:
    if not isinstance(parameter, Revealed):
        raise InputError(f"The parameter {name!r} must be a Revealed(values, by=...), not {parameter!r}.")
    try:
        values = np.asarray(parameter.values, dtype=np.float64)
        weights = np.ones(values.shape) / values.size
        if parameter.probabilities is not None:
            weights = np.asarray(parameter.probabilities, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"The values and probabilities of {name!r} must be lists of numbers.") from None
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"The values of {name!r} must be a list of finite numbers, not {parameter.values!r}.")
    if len(np.unique(values)) < len(values):
        raise InputError(f"{name!r} has a value twice. List it once, with the sum of the probabilities.")
    if weights.shape != values.shape:
        raise InputError(f"{name!r} has {values.size} values but {weights.size} probabilities. Give one for each.")
    return values, checked(weights, f"The parameter {name!r}")
