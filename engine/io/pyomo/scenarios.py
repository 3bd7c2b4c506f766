"""``from_pyomo``: a problem from a function that builds each scenario's model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ...errors import InputError
from ...model.fingerprint import rounded
from ...model.probabilities import for_scenarios
from ...model.problem import MAX_SCENARIOS, ScenarioProblem
from ...parallel.communicator import Communicator
from ..user_code import blamed
from .compiler import Reading
from .families import Batch
from .names import Names, as_names
from .outline import Outline
from .problem import BuiltProblem
from .stages import Stages
from .staging import Staging

#: Something for each scenario: in their order, by their names, or as a function of the scenario.
PerScenario = Iterable[Any] | Mapping[Any, Any] | Callable[[Any], Any]


def from_pyomo(
    build: Callable[[Any], Any],
    scenarios: Iterable[Any] | Mapping[Any, Any],
    first_stage: Iterable[Any],
    probabilities: PerScenario | None = None,
    *,
    later_stages: Iterable[Iterable[Any]] = (),
    paths: PerScenario | None = None,
    track: Iterable[Any] = (),
    normalize: bool = False,
    name: str = "problem",
) -> ScenarioProblem:
    """The problem whose scenarios have the Pyomo models ``build(scenario)``. Each rank builds only its own.

    ``scenarios`` lists whatever ``build`` takes, or maps names to that. ``first_stage`` names the variables that are
    decided before anything is known, such as ``"acres"``, ``"acres[wheat]"`` or ``"store[1,*]"``. The probabilities
    are equal by default; ``normalize`` rescales them to a sum of 1.

    For more than two stages, ``later_stages`` names the variables of stage 2, stage 3 and so on, and ``paths`` gives
    each scenario a label for each of those stages: scenarios whose labels agree up to a stage share its decisions.
    Variables that are not named belong to the last stage. ``probabilities`` and ``paths`` are each a list, a mapping
    from the scenarios' names, or a function of the scenario.

    ``track`` names linear Expressions of the model, which become last-stage variables of the same names.
    """
    if not callable(build) or hasattr(build, "component_objects"):
        raise InputError(
            f"build must be a function from a scenario to its model, not a {type(build).__name__}. "
            "For one model whose Params vary, use from_table."
        )
    keys, items = _listed(scenarios)
    names = None
    if isinstance(scenarios, Mapping) or all(isinstance(key, str) for key in keys):
        names = [str(key) for key in keys] if len(set(map(str, keys))) == len(keys) else None
    given = None if probabilities is None else _each(probabilities, keys, items, "probabilities")
    weights = for_scenarios(given, len(items), "probabilities", normalize)
    stages = Stages(first_stage, later_stages)
    inner = stages.inner_paths(None if paths is None else _each(paths, keys, items, "paths"))
    return PyomoProblem(build, items, Outline(weights, names, inner), stages, as_names(track, "track"), name)


class PyomoProblem(BuiltProblem):
    def __init__(
        self,
        build: Callable[[Any], Any],
        items: Sequence[Any],
        outline: Outline,
        stages: Stages,
        track: Names,
        name: str,
    ) -> None:
        super().__init__(name, len(items), track)
        self._build, self._items, self._outline, self._stages = build, items, outline, stages

    def model(self, scenario: int) -> Any:
        return self._build(self._items[scenario])

    def shared(self, scenario: int, model: Any, reading: Reading) -> tuple[Names, ...]:
        depth = 1 if self._outline.paths is None else 1 + len(self._outline.paths[scenario])
        return self._stages.columns(reading.shape.template.columns, model, depth, self.place(scenario))

    def stage(self, batches: list[Batch], comm: Communicator) -> Staging:
        self._stages.check(comm)
        return super().stage(batches, comm)

    def inputs(self) -> object:
        try:
            return self._outline.inputs(), rounded(self._items)
        except Exception:  # what is not numbers may raise anything, and shows what it holds only when built
            return self._outline.inputs()

    def drawn(self, size: int, seed: int) -> ScenarioProblem:
        drawn, outline = self._outline.sample(size, seed)
        items = [self._items[scenario] for scenario in drawn.tolist()]
        return PyomoProblem(self._build, items, outline, self._stages, self._track, self.name)


def _listed(scenarios: Any) -> tuple[Sequence[Any], Sequence[Any]]:
    """The keys by which the user knows the scenarios, and what ``build`` takes for each."""
    if isinstance(scenarios, str | bytes) or hasattr(scenarios, "columns") or not isinstance(scenarios, Iterable):
        raise InputError(
            f"scenarios must be a list, a range or a dict, not a {type(scenarios).__name__}. "
            "For a number of scenarios give range(n); for a table of them, use from_table."
        )
    if isinstance(scenarios, set | frozenset):  # its order differs between ranks
        scenarios = sorted(scenarios, key=repr)
    if isinstance(scenarios, Mapping):
        keys, items = list(scenarios), list(scenarios.values())
    elif isinstance(scenarios, range) and scenarios[MAX_SCENARIOS:]:
        raise InputError(f"At most {MAX_SCENARIOS:,} scenarios can be listed. Give a sample of them.")
    else:
        keys = items = list(scenarios)
    if not items:
        raise InputError("scenarios is empty. Give at least one.")
    return keys, items


def _each(given: Any, keys: Sequence[Any], items: Sequence[Any], argument: str) -> list[Any]:
    if callable(given):
        with blamed(argument):
            return [given(item) for item in items]
    if isinstance(given, Mapping):
        try:
            return [given[key] for key in keys]
        except KeyError as error:
            raise InputError(f"{argument} has no entry for scenario {error}. Give one for each.") from None
        except TypeError:
            raise InputError(f"{argument} is a dict, but the scenarios have no names. Give a list.") from None
    found = list(given) if isinstance(given, Iterable) else [given]
    if len(found) != len(items):
        raise InputError(f"{argument} has {len(found)} entries for {len(items)} scenarios. Give one for each.")
    return found
