"""The scenarios' programs side by side, before anything ties them together."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import block_diag, csr_array

from ...engine.arrays import Bools, Ints, offsets
from ...engine.model.problem import Problem
from ...engine.model.program import Program
from ...engine.parallel.communicator import Communicator
from .space import Space


@dataclass(frozen=True, eq=False)
class ScenarioPrograms:
    """Each scenario's program, to be minimised, and the names of its columns.

    The *staged* variables are ``names``; variable ``v`` belongs to ``stage[v]`` and is column ``places[s, v]`` of
    scenario ``s``. ``revealers`` lists for each parameter the staged variables that reveal it.
    """

    space: Space
    programs: Sequence[Program]
    columns: Sequence[tuple[str, ...]]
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

    def joined(self) -> Program:
        """One program with the expected cost."""
        weights = self.space.probabilities
        programs, scale = self.programs, np.repeat(weights, np.diff(self.starts))
        cost, lower, upper, row_lower, row_upper, integer = (
            np.concatenate([getattr(program, field) for program in programs])
            for field in ("cost", "lower", "upper", "row_lower", "row_upper", "integer")
        )
        hessian = None
        if any(program.hessian is not None for program in programs):
            parts = [csr_array((len(each.cost),) * 2) if each.hessian is None else each.hessian for each in programs]
            hessian = csr_array(block_diag([part * weight for part, weight in zip(parts, weights, strict=True)]))
        matrix = csr_array(block_diag([program.matrix for program in programs]))
        offset = float(weights @ [program.offset for program in programs])
        return Program(cost * scale, lower, upper, matrix, row_lower, row_upper, integer, hessian, offset)


class Endogenous(Problem, ABC):
    """What the methods need of a problem."""

    @abstractmethod
    def stack(self, comm: Communicator) -> ScenarioPrograms:
        """Collectively compile the scenarios, each on one rank. All ranks get all of them."""


def is_binary(program: Program, columns: Ints) -> Bools:
    """Which of these columns can only be 0 or 1."""
    lower, upper = program.lower[columns], program.upper[columns]
    whole = program.integer[columns] | ((lower == upper) & (lower == lower.round()))
    binary: Bools = whole & (lower >= 0) & (upper <= 1)
    return binary
