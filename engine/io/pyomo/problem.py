"""Scenario problems that come from Pyomo models."""

import gc
import math
import zlib
from abc import abstractmethod
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...checks import warn
from ...errors import InputError
from ...model.block import Block
from ...model.fingerprint import rounded
from ...model.problem import UNLIKE_RANKS, ScenarioProblem
from ...model.share import Share
from ...parallel.communicator import Communicator
from ...run.observer import tracked
from ..user_code import blamed, collector_paused
from .checks import validated
from .compiler import Compiler, Reading, Shape
from .families import Batch
from .names import Names
from .outline import Outline
from .staging import Staging

#: Whole vectors of numbers are kept for this many scenarios of a shape, and then reduced to those that differ.
CHUNK = 128
_REPEATABLE = (
    "Make the model depend on its scenario alone: draw random data beforehand, or from a generator seeded by the "
    "scenario."
)
_DIFFERENT = (
    f"its model came out differently from the one that was solved. {_REPEATABLE} If its data has changed, solve again."
)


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
            if not self._adds_up(scenario, total := self._probe(scenario)):
                if math.isclose(self._probe(scenario), total, rel_tol=1e-12):
                    raise InputError(f"{self.place(scenario)} differs between ranks: {UNLIKE_RANKS}")
                message = f"{self.place(scenario)} comes out differently each time, so the answer depends on the ranks."
                warn(f"{message} {_REPEATABLE}")
        return share

    def prepare(self, model: Any, scenario: str) -> None:
        if not self._adds_up(self._outline.tree.find(scenario), self._total(model)):
            raise InputError(_DIFFERENT)

    def _probe(self, scenario: int) -> float:
        with blamed(self.place(scenario)):
            return self._total(self.model(scenario))

    def _total(self, model: Any) -> float:
        reading = Compiler(self._track).read(model)
        return _digests(reading.shape, reading.numbers())[1]

    def _adds_up(self, scenario: int, total: float) -> bool:
        """Not by the hash, since a model that loops over a set may number its rows differently each time."""
        return math.isclose(total, self._digests[scenario, 1], rel_tol=1e-12)

    def batches(self, scenarios: Ints) -> list[Batch]:
        compiler, piles = Compiler(self._track), dict[tuple[Shape, tuple[Names, ...], bool], _Pile]()
        with collector_paused():
            for scenario in tracked(scenarios.tolist(), "building scenarios"):
                with blamed(self.place(scenario)):
                    model = self.model(scenario)
                    reading = compiler.read(model)
                    key = reading.shape, self.shared(scenario, model, reading), reading.maximize
                    if (pile := piles.get(key)) is None:
                        pile = piles[key] = _Pile(reading.shape)
                    pile.add(scenario, numbers := reading.numbers())
                    self._check_repeats(scenario, _digests(reading.shape, numbers))
                del model, reading
                gc.collect(0)  # frees the model, which is cyclic, without looking at anything older
        return [
            Batch(validated(pile.block(), maximize, lambda scenario: f"{self.place(scenario)}: "), shared, maximize)
            for (_, shared, maximize), pile in piles.items()
        ]

    def _check_repeats(self, scenario: int, digests: tuple[float, float]) -> None:
        if not self._digests[scenario, 0]:
            self._digests[scenario] = digests
        elif self._digests[scenario, 0] != digests[0]:
            raise InputError(_DIFFERENT)


def _digests(shape: Shape, numbers: Floats) -> tuple[float, float]:
    """A hash of a model, and a total of its numbers that does not depend on their order. Both are above 0."""
    sizes = np.arcsinh(np.nan_to_num(numbers, posinf=0.0, neginf=0.0))
    return 1 + zlib.crc32(rounded(numbers).tobytes(), _names_hash(shape)), float(1 + (np.abs(sizes) + sizes / 2).sum())


@lru_cache(maxsize=1)
def _names_hash(shape: Shape) -> int:
    template = shape.template
    return zlib.crc32(repr((template.columns, template.rows)).encode() + template.entry_columns.tobytes())


class _Pile:
    """The numbers of scenarios of one shape."""

    def __init__(self, shape: Shape) -> None:
        self._template = shape.template
        self._blocks: list[Block] = []
        self._open: dict[int, Any] = {}

    def add(self, scenario: int, numbers: Floats) -> None:
        if len(self._open) == CHUNK:
            self._close()
        self._open[scenario] = numbers

    def block(self) -> Block:
        self._close()
        return self._blocks[0] if len(self._blocks) == 1 else Block.join(self._blocks)

    def _close(self) -> None:
        numbers = np.array(list(self._open.values()))
        template = replace(self._template, numbers=numbers[0].copy())
        self._blocks.append(Block.of(template, np.array(list(self._open)), numbers))
        self._open = {}
