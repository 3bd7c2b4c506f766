"""The scenarios' programs side by side, before anything ties them together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Bools, Ints, offsets
from ...engine.decomposition.programs import proven_scaling, share_of
from ...engine.decomposition.scaling import Scaling
from ...engine.decomposition.scaling.envelope import by_family
from ...engine.errors import InputError
from ...engine.model.assembly import assemble
from ...engine.model.block import Template
from ...engine.model.fingerprint import rounded
from ...engine.model.program import Program
from ...engine.model.share import Share
from ...engine.model.tree import Tree
from .space import Space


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
        alike = len({family for family, _ in by_family(self.share)}) == 1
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
