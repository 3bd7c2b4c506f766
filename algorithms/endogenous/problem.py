"""``decision_dependent``: a problem from one scenario's model and a statement of what reveals what."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...engine.arrays import Floats, Ints
from ...engine.errors import InputError
from ...engine.io.user_code import blamed
from ...engine.model.decisions import Decisions
from ...engine.model.fingerprint import digest
from ...engine.model.problem import Problem
from ...engine.model.program import Program
from ...engine.model.result import Result
from ...engine.parallel.communicator import Communicator
from ...engine.run.method import Method
from ..scenarios import ScenarioTree
from .method import METHODS
from .programs import Endogenous, ScenarioPrograms, is_binary
from .space import Revealed, Space


def decision_dependent(
    build: Callable[[dict[str, Any]], Any],
    parameters: Mapping[str, Revealed],
    stages: Iterable[Iterable[Any]],
    *,
    exogenous: ScenarioTree | None = None,
    name: str = "problem",
) -> Problem:
    """The problem whose scenarios have the Pyomo models ``build(values)``, with a number for each parameter.

    ``stages`` names the variables decided at each stage, as in ``from_pyomo``. They may depend only on what the
    decisions of earlier stages have revealed, and from the second stage on they need finite bounds. Variables that
    are not named are decided last, knowing everything.

    With an ``exogenous`` tree, ``values`` also has the path of each of its variables. The first value of a path is
    seen after the first stage, the second after the second, and so on, whatever is decided.
    """
    if not callable(build) or hasattr(build, "component_objects"):
        raise InputError(f"build must be a function from values to a model, not a {type(build).__name__}.")
    return DecisionDependent(build, parameters, stages, exogenous, name)


class Compiled(NamedTuple):
    """One model, with the names of each stage's variables and of each parameter's revealing binaries."""

    program: Program
    columns: tuple[str, ...]
    maximize: bool
    stages: tuple[tuple[str, ...], ...]
    revealers: tuple[tuple[str, ...], ...]


class DecisionDependent(Endogenous):
    def __init__(
        self,
        build: Callable[[dict[str, Any]], Any],
        parameters: Mapping[str, Revealed],
        stages: Iterable[Iterable[Any]],
        exogenous: ScenarioTree | None,
        name: str,
    ) -> None:
        from ...engine.io.pyomo.names import as_names

        self.name, self.space, self._build = name, Space(parameters, exogenous), build
        if isinstance(stages, str) or not isinstance(stages, Iterable) or not (stages := list(stages)):
            raise InputError(f"stages must be a list with a list of names for each stage, not {stages!r}.")
        self._stages = [as_names(stage, "stages") for stage in stages]
        self._revealers = [as_names(parameter.by, "by") for parameter in parameters.values()]
        self._found: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
        self._programs: ScenarioPrograms | None = None

    def compiled(self, values: dict[str, Any], place: str) -> Compiled:
        """The model for any values. ``place`` opens a message."""
        from ...engine.io.pyomo import compile_model

        with blamed(place):
            model = self._build(values)
            made = compile_model(model)
            if made.columns not in self._found:
                self._found[made.columns] = _found(model, made.columns, self._stages + self._revealers)
        found, count = self._found[made.columns], len(self._stages)
        return Compiled(made.program, made.columns, made.maximize, tuple(found[:count]), tuple(found[count:]))

    def stack(self, comm: Communicator) -> ScenarioPrograms:
        if comm.any(self._programs is None) or self._programs is None:
            space = self.space
            with comm.clock.phase("build"):
                mine = [
                    self.compiled(space.values(s), f"Scenario {space.name(s)!r}") for s in comm.portion(space.count)
                ]
                self._programs = _stacked([each for part in comm.collect(mine) for each in part], space)
        return self._programs

    def restacked(self, programs: ScenarioPrograms) -> "DecisionDependent":
        """The same problem with other programs for its scenarios."""
        changed = copy(self)
        changed._programs = programs
        return changed

    def sample(self, size: int, seed: int = 0) -> Problem:
        raise InputError(
            f"{self.name} has decision-dependent uncertainty, and a sample would let one parameter give away another. "
            "Solve it without a sample; to make it smaller, use fewer levels or reduce its tree."
        )

    def adapt(self, method: Method) -> Method:
        if method.name not in METHODS:
            raise InputError(
                f"The method {method.name!r} needs a fixed scenario tree, but in {self.name} the decisions shape the "
                "tree. Use the method 'auto', 'branching', 'lazy' or 'extensive'."
            )
        return METHODS[method.name]()

    def finish(self, result: Result, comm: Communicator) -> Result:
        return result if result._nodes is None else replace(result, _lookup=partial(_decisions, result._nodes))

    def scenario_costs(self, nodes: Decisions) -> Floats:
        """Each scenario's objective under a solution of this problem, in the user's sense."""
        assert self._programs is not None
        costs = np.array([program.value(nodes.values(s + 1)) for s, program in enumerate(self._programs.programs)])
        return -costs if self._programs.maximize else costs

    def fingerprint(self, comm: Communicator) -> str:
        programs, space = self.stack(comm), self.space
        nodes = [space.nodes(stage) for stage in range(len(self._stages))]
        numbers = vars(programs.joined())
        return digest(
            numbers, programs.columns, programs.places, programs.stage, programs.revealers, space.shape, nodes
        )


def _decisions(nodes: Decisions, scenario: int | str) -> dict[str, float]:
    return nodes.named(0) | nodes.named(nodes.tree.find(scenario) + 1)


def _found(model: Any, columns: tuple[str, ...], lists: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """The columns that each list of names stands for."""
    from ...engine.io.pyomo.names import Finder, suggestion

    finder = Finder(columns, model)
    matches = {name: finder.find(name) for names in lists for name in names}
    for name in (name for name, found in matches.items() if not found):
        raise InputError(f"the model has no variable {name!r}. {suggestion(name, columns)}")
    return [tuple(dict.fromkeys(column for name in names for column in matches[name])) for names in lists]


def _stacked(models: list[Compiled], space: Space) -> ScenarioPrograms:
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
        tuple(names),
        np.repeat(np.arange(len(first.stages)), [len(stage) for stage in first.stages]),
        places,
        tuple(np.array([position[name] for name in revealers], dtype=np.int64) for revealers in first.revealers),
        first.maximize,
    )
