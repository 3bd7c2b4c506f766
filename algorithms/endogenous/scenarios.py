"""The scenarios, and their programs side by side before anything ties them together.

A scenario is a path of the exogenous tree with a combination of the levels of the hidden parameters.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from ...engine.arrays import Bools, Floats, Ints, offsets
from ...engine.decomposition.programs import share_of
from ...engine.decomposition.scaling import Scaling, proven_scaling
from ...engine.decomposition.scaling.envelope import by_family
from ...engine.errors import InputError
from ...engine.model import Program, Share, Template, Tree, assemble, rounded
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


class Compiled(NamedTuple):
    """One model, with the names of each stage's variables and of each parameter's revealing binaries."""

    program: Program
    columns: tuple[str, ...]
    rows: tuple[str, ...]
    maximize: bool
    stages: list[tuple[str, ...]]
    revealers: list[tuple[str, ...]]

    def same(self, other: "Compiled") -> bool:
        """But for the last digits, which may differ between processes."""
        mine, theirs = (
            rounded(Template.of(model.program, model.columns, model.rows).numbers) for model in (self, other)
        )
        return np.array_equal(mine, theirs)


@dataclass(frozen=True, eq=False)
class ScenarioPrograms:
    """Each scenario's program, to be minimised, and the names of its columns and rows.

    The *staged* variables are ``names``; variable ``v`` belongs to ``stage[v]`` and is column ``places[s, v]`` of
    scenario ``s``. ``revealers`` lists for each parameter the staged variables that reveal it.
    """

    space: Space
    programs: Sequence[Program]
    columns: Sequence[tuple[str, ...]]
    rows: Sequence[tuple[str, ...]]
    names: tuple[str, ...]
    stage: Ints
    places: Ints
    revealers: tuple[Ints, ...]
    maximize: bool

    @cached_property
    def starts(self) -> Ints:
        return offsets(np.array([len(program.cost) for program in self.programs]))

    @cached_property
    def nodes(self) -> list[Ints]:
        """For each stage, each scenario's node of the exogenous tree."""
        return [self.space.nodes(stage) for stage in range(self.stage.max() + 1)]

    @cached_property
    def staged(self) -> Ints:
        """``places``, as columns of the programs side by side."""
        return self.starts[:-1, None] + self.places

    @cached_property
    def share(self) -> Share:
        tree = Tree.fan(self.space.probabilities, [self.space.name(scenario) for scenario in range(self.space.count)])
        return share_of(tree, self.programs, self.columns, self.rows)

    def joined(self) -> Program:
        """One program with the expected cost. Checkpoints know the constant to its last digit, so it has one sum."""
        offset = float(self.space.probabilities @ [program.offset for program in self.programs])
        return replace(assemble(self.share).program, offset=offset)

    def scaling(self) -> Scaling | None:
        """A bound that is the same in all scenarios keeps equal values equal, but one on a revealer hides something."""
        alike = len({family for family, _ in by_family(self.share, by_size=True)}) == 1
        return proven_scaling(
            self.share, [self.names[q] for q in np.concatenate(self.revealers)] if alike else self.names
        )


def stacked(models: list[Compiled], space: Space) -> ScenarioPrograms:
    first = models[0]
    names = [name for stage in first.stages for name in stage]
    position = {name: variable for variable, name in enumerate(names)}
    for name in (name for variable, name in enumerate(names) if position[name] != variable):
        raise InputError(f"{name} is listed for two stages. List it once, for the stage at which it is decided.")
    if not names:
        raise InputError("stages names no variable. List the decisions of each stage.")
    known: dict[tuple[str, ...], Ints] = {}
    for scenario, model in enumerate(models):
        if model.columns not in known:
            index = {name: column for column, name in enumerate(model.columns)}
            known[model.columns] = np.array([index.get(name, -1) for name in names])
        if (model.maximize, model.stages, model.revealers) != (first.maximize, first.stages, first.revealers):
            raise InputError(
                f"Scenarios {space.name(0)!r} and {space.name(scenario)!r} differ in their sense or in the variables "
                "of their stages. Give every scenario the same ones."
            )
    places = np.array([known[model.columns] for model in models])
    for parameter, revealers in zip(space.names, first.revealers, strict=True):
        for name in revealers:
            if name not in position:
                raise InputError(f"{name} reveals {parameter!r}, but is in none of the stages. List it in its stage.")
            if not all(map(is_binary, (model.program for model in models), places[:, position[name]])):
                raise InputError(f"{name} reveals {parameter!r}, but is not binary. Declare it within=Binary.")
    return ScenarioPrograms(
        space,
        [model.program for model in models],
        [model.columns for model in models],
        [model.rows for model in models],
        tuple(names),
        np.repeat(np.arange(len(first.stages)), [len(stage) for stage in first.stages]),
        places,
        tuple(np.array([position[name] for name in revealers], dtype=np.int64) for revealers in first.revealers),
        first.maximize,
    )


def is_binary(program: Program, columns: Ints) -> Bools:
    """Which of these columns can only be 0 or 1."""
    lower, upper = program.lower[columns], program.upper[columns]
    whole = program.integer[columns] | ((lower == upper) & (lower == lower.round()))
    binary: Bools = whole & (lower >= 0) & (upper <= 1)
    return binary
