"""A scenario problem that is another one with changed numbers or columns, on the same tree."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from ..engine.arrays import Ints
from ..engine.model import ScenarioProblem, Share
from ..engine.parallel.communicator import Communicator


class Derived(ScenarioProblem):
    """``change`` applied to each share of ``source``, which is built only once however many are derived from it."""

    def __init__(self, source: ScenarioProblem, change: Callable[[Share], Share]) -> None:
        self._change, self.name, self.sampled = change, source.name, source.sampled
        self.volatile = source.volatile
        #: Result files give each scenario the cost that it has in this problem.
        self.priced = source

    @property
    def scenario_count(self) -> int | None:
        return self.priced.scenario_count

    def load(self, comm: Communicator) -> Share:
        self.priced.load(comm)  # a sample knows its count only once it is loaded
        return super().load(comm)

    def build(self, scenarios: Ints, comm: Communicator) -> Share:
        share = self.priced.load(comm)
        if comm.any(not np.array_equal(share.scenarios, scenarios)):
            share = self.priced.build(scenarios, comm)
        return self._change(share)

    def rebuild(self, scenarios: Ints) -> Share:
        return self._change(self.priced.fetch(scenarios))

    def drawn(self, size: int, seed: int) -> ScenarioProblem:
        sample = copy(self)
        sample.priced = self.priced.sample(size, seed)
        return sample

    def prepare(self, model: Any, scenario: str) -> None:
        self.priced.prepare(model, scenario)
