"""Scenario problems that come from Pyomo models, and ``from_pyomo``, for a function that builds each scenario's."""

import gc
import math
import zlib
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...model import Block, Floats, Ints, ScenarioProblem, Share, rounded
from ...model.probabilities import for_scenarios
from ...model.problem import MAX_SCENARIOS, UNLIKE_RANKS
from ...parallel.communicator import Communicator
from ...run.observer import tracked
from ..user_code import blamed, collector_paused
from .compiler import Compiler, Reading
from .families import Batch
from .names import Names, as_names
from .outline import Outline, Stages
from .shapes import Shape, validated
from .staging import Staging

#: Something for each scenario: in their order, by their names, or as a function of the scenario.
PerScenario = Iterable[Any] | Mapping[Any, Any] | Callable[[Any], Any]
#: Whole vectors of numbers are kept for this many scenarios of a shape, and then reduced to those that differ.
CHUNK = 128
_REPEATABLE = (
    "Make the model depend on its scenario alone: draw random data beforehand, or from a generator seeded by the "
    "scenario."
)
_DIFFERENT = (
    f"its model came out differently from the one that was solved. {_REPEATABLE} If its data has changed, solve again."
)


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


class StagedProblem(ScenarioProblem):
    """A problem that gives a whole model for each scenario, to be cut into the nodes of its tree."""

    _outline: Outline
    _staging: Staging | None = None

    @abstractmethod
    def batches(self, scenarios: Ints) -> list[Batch]:
        """The compiled models of some scenarios."""

    def stage(self, batches: list[Batch], comm: Communicator) -> Staging:
        """Collectively agree on the tree's nodes, given each rank's batches."""
        return Staging(batches, self._outline.tree, comm)

    def build(self, scenarios: Ints, comm: Communicator) -> Share:
        batches = self.batches(scenarios)
        self._staging = self.stage(batches, comm)
        return self._staging.share(batches, scenarios)

    def rebuild(self, scenarios: Ints) -> Share:
        if self._staging is None:  # what a shared node holds depends on all its scenarios
            return self.build(np.arange(self.listable_count()), Communicator()).take(scenarios)
        return self._staging.share(self.batches(np.sort(scenarios)), scenarios)


class BuiltProblem(StagedProblem):
    """A problem whose models the user's code builds one at a time. Each is compiled and then dropped."""

    volatile = True

    def __init__(self, name: str, count: int, track: Names = ()) -> None:
        self.name, self._track = name, track
        #: The ``_digests`` of each scenario's model; zero until it is built.
        self._digests = np.zeros((count, 2))

    @property
    def scenario_count(self) -> int:
        return len(self._digests)

    def scenario_name(self, scenario: int) -> str:
        return self._outline.tree.scenario_name(scenario)

    @abstractmethod
    def model(self, scenario: int) -> Any:
        """Call the user's code."""

    @abstractmethod
    def shared(self, scenario: int, model: Any, reading: Reading) -> tuple[Names, ...]:
        """The columns of each stage but the last."""

    def place(self, scenario: int) -> str:
        return f"Scenario {self.scenario_name(scenario)!r}"

    def build(self, scenarios: Ints, comm: Communicator) -> Share:
        if self.volatile:  # a snapshot's models must come out as they did
            self._digests = np.zeros_like(self._digests)
        share = super().build(scenarios, comm)
        self._digests = comm.max(self._digests)
        # Each rank builds a scenario of an earlier rank too, to see that they have the same data. Not the one just
        # before its own: from a random stream with the same seed on all ranks, that one might get the same draw.
        for scenario in np.maximum(scenarios[:1] - 2, 0).tolist() if comm.rank else ():
            with blamed(self.place(scenario)):
                total = self._total(self.model(scenario))
                if math.isclose(total, self._digests[scenario, 1], rel_tol=1e-12):
                    continue
                repeats = math.isclose(total, self._total(self.model(scenario)), rel_tol=1e-12)
            if repeats:
                raise InputError(f"{self.place(scenario)} differs between ranks: {UNLIKE_RANKS}")
            message = f"{self.place(scenario)} comes out differently each time, so the answer depends on the ranks."
            warn(f"{message} {_REPEATABLE}")
        return share

    def prepare(self, model: Any, scenario: str) -> None:
        if not math.isclose(self._total(model), self._digests[self._outline.tree.find(scenario), 1], rel_tol=1e-12):
            raise InputError(_DIFFERENT)

    def _total(self, model: Any) -> float:
        """To compare models by. Not the hash, since one that loops over a set may number its rows anew each time."""
        reading = Compiler(self._track).read(model)
        return _digests(reading.shape, reading.numbers())[1]

    def batches(self, scenarios: Ints) -> list[Batch]:
        compiler, batches = Compiler(self._track), []
        waiting: dict[tuple[Shape, tuple[Names, ...], bool], dict[int, Floats]] = {}
        with collector_paused():
            for scenario in tracked(scenarios.tolist(), "building scenarios"):
                with blamed(self.place(scenario)):
                    model = self.model(scenario)
                    reading = compiler.read(model)
                    key = reading.shape, self.shared(scenario, model, reading), reading.maximize
                    waiting.setdefault(key, {})[scenario] = numbers = reading.numbers()
                    digests = _digests(reading.shape, numbers)
                    if not self._digests[scenario, 0]:
                        self._digests[scenario] = digests
                    elif self._digests[scenario, 0] != digests[0]:
                        raise InputError(_DIFFERENT)
                if len(waiting[key]) == CHUNK:
                    batches.append(self._batch(waiting.pop(key), *key))
                del model, reading
                gc.collect(0)  # frees the model, which is cyclic, without looking at anything older
        batches += [self._batch(numbers, *key) for key, numbers in waiting.items()]
        return sorted(batches, key=lambda batch: int(batch.block.nodes[0]))

    def _batch(self, numbers: dict[int, Floats], shape: Shape, shared: tuple[Names, ...], maximize: bool) -> Batch:
        table = np.array(list(numbers.values()))
        block = Block.of(replace(shape.template, numbers=table[0]), np.array(list(numbers)), table)
        return Batch(validated(block, maximize, lambda scenario: f"{self.place(scenario)}: "), shared, maximize)


@dataclass(eq=False, repr=False)
class PyomoProblem(BuiltProblem):
    _build: Callable[[Any], Any]
    _items: Sequence[Any]
    _outline: Outline
    _stages: Stages
    _track: Names
    name: str

    def __post_init__(self) -> None:
        super().__init__(self.name, len(self._items), self._track)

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
        return replace(self, _items=[self._items[scenario] for scenario in drawn.tolist()], _outline=outline)


def _digests(shape: Shape, numbers: Floats) -> tuple[float, float]:
    """A hash of a model, and a total of its numbers that does not depend on their order. Both are above 0."""
    sizes = np.arcsinh(numbers[np.isfinite(numbers)])
    return 1 + zlib.crc32(rounded(numbers).tobytes(), _names_hash(shape)), float(1 + (np.abs(sizes) + sizes / 2).sum())


@lru_cache(maxsize=1)
def _names_hash(shape: Shape) -> int:
    template = shape.template
    return zlib.crc32(repr((template.columns, template.rows)).encode() + template.entry_columns.tobytes())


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
