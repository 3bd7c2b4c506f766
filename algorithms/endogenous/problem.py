"""A problem from one scenario's model and a statement of what reveals what, and the choice among its methods."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...engine.decomposition.programs import CheckedPrograms
from ...engine.errors import InputError
from ...engine.io.user_code import blamed
from ...engine.model import Decisions, Floats, Problem, Program, Result, digest
from ...engine.model.problem import UNLIKE_RANKS
from ...engine.parallel.communicator import CALL, Communicator
from ...engine.run.method import Context, Method, Search
from ..scenarios import ScenarioTree
from .branching import BranchingSearch, obstacle
from .conditional import ConditionalSearch, formulate
from .policy import PolicySearch
from .scenarios import Compiled, Revealed, ScenarioPrograms, Space, stacked

#: Branching takes the variables in a fixed order and has no cuts, so the automatic choice keeps it for small models.
BRANCHING_UP_TO = 40
#: The automatic choice is lazy from this many rows on continuous variables. Rows on binaries gain nothing by waiting.
LAZY_FROM = 10_000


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


class DecisionDependent(Problem):
    volatile = True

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
        return Compiled(made.program, made.columns, made.rows, made.maximize, found[:count], found[count:])

    def stack(self, comm: Communicator) -> ScenarioPrograms:
        """Collectively compile the scenarios, each on one rank, once in each of the user's calls. All ranks get all."""
        if not comm.any(self._programs is None or self.stale()) and self._programs is not None:
            return self._programs
        space, mine = self.space, comm.portion(self.space.count)

        def compiled(scenario: int) -> Compiled:
            return self.compiled(space.values(scenario), f"Scenario {space.name(scenario)!r}")

        with comm.clock.phase("build"):
            if comm.size > 1 and len(set(comm.collect(digest(space.inputs(), self._stages, self._revealers)))) > 1:
                raise InputError(f"{self.name}: {UNLIKE_RANKS}")
            models = [model for part in comm.collect(list(map(compiled, mine))) for model in part]
            # What ``build`` reads elsewhere shows only in a scenario that two ranks build.
            if comm.any(comm.rank > 0 and not compiled(0).same(models[0])):
                raise InputError(f"{self.name}: {UNLIKE_RANKS}")
            self._programs, self._call = stacked(models, space), CALL.get()
        return self._programs

    def restacked(self, programs: ScenarioPrograms) -> "DecisionDependent":
        """The same problem with other programs for its scenarios."""
        changed = copy(self)
        changed._programs, changed.volatile = programs, False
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


class _PolicyMethod(Method):
    def start(self, problem: Problem, context: Context) -> Search:
        if not isinstance(problem, DecisionDependent):
            raise InputError(
                f"The method {self.name!r} is for decision-dependent uncertainty, which {problem.name} does not have. "
                "Use 'auto'."
            )
        model = problem.stack(context.comm)
        count, parameters = model.space.count, len(model.space.names)
        context.say(f"{problem.name}: {count:,} scenarios, of {parameters} parameters that decisions reveal.")

        def search(scaled: list[Program] | None) -> PolicySearch:
            return self._search(model if scaled is None else replace(model, programs=scaled), problem.name, context)

        return CheckedPrograms(model.share, model.scaling(), search)

    def _search(self, model: ScenarioPrograms, name: str, context: Context) -> PolicySearch:
        if self.name == "branching":
            if reason := obstacle(model):
                raise InputError(f"The method 'branching' cannot take {name}: {reason}. Use 'lazy' or 'auto'.")
            return BranchingSearch(model, context)
        if self.name == "auto" and len(model.names) <= BRANCHING_UP_TO and not obstacle(model):
            context.say(f"Method branching: the stages have only {len(model.names)} variables, all binary.")
            return BranchingSearch(model, context)
        with context.comm.clock.phase("build"):
            form = formulate(model)
        rows, pairs = form.conditions.shape[0], model.space.pair_counts()
        tied = f"{pairs['kept']:,} of the {pairs['all']:,} pairs of scenarios are tied"
        context.say(f"{tied}, by {rows:,} conditional rows.")
        lazy = self.name == "lazy"
        if self.name == "auto":
            lazy = bool(form.continuous.sum() >= LAZY_FROM)
            context.say(f"Method {'lazy: many' if lazy else 'extensive: few'} of them tie continuous variables.")
        return ConditionalSearch(model, form, context, lazy)


@dataclass(frozen=True)
class Branching(_PolicyMethod):
    """For decision-dependent uncertainty with binary decisions: branch and bound over the policy tree itself."""

    name = "branching"


@dataclass(frozen=True)
class Lazy(_PolicyMethod):
    """For decision-dependent uncertainty: add a conditional constraint only once a solution has broken it."""

    name = "lazy"


class _Extensive(_PolicyMethod):
    name = "extensive"


class _Auto(_PolicyMethod):
    name = "auto"


#: What each name stands for in such a problem.
METHODS = {kind.name: kind for kind in (_Auto, Branching, Lazy, _Extensive)}
