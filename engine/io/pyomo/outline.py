"""The user's account of the tree: the scenarios, the nodes that they share, and the variables of each stage."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...model import Floats, Ints, Tree, rounded
from ...model.listed import draw
from ...parallel.communicator import Communicator
from .names import Finder, Names, as_names, suggestion

Path = tuple[Hashable, ...]


@dataclass(frozen=True, eq=False)
class Outline:
    """A scenario's path labels its nodes between the root and its leaf. A label counts only below its parent."""

    probabilities: Floats
    names: Sequence[str] | None = None
    paths: Sequence[Path] | None = None

    def __len__(self) -> int:
        return len(self.probabilities)

    def sample(self, size: int, seed: int) -> tuple[Ints, "Outline"]:
        """The scenarios that are drawn, and their outline, in which they keep their names."""
        drawn, weights = draw(self.probabilities, size, seed)
        paths = None if self.paths is None else [self.paths[scenario] for scenario in drawn.tolist()]
        return drawn, Outline(weights, [self.tree.scenario_name(scenario) for scenario in drawn.tolist()], paths)

    def inputs(self) -> object:
        return rounded(self.probabilities), self.names, self.tree.parent

    @cached_property
    def tree(self) -> Tree:
        """Leaves are numbered last, in the order of their scenarios."""
        if self.paths is None:
            return Tree.fan(self.probabilities, self.names)
        parent, weight, above = [-1], [1.0], [0] * len(self)
        children: dict[tuple[int, Hashable], int] = {}
        for depth in range(max(map(len, self.paths))):
            for scenario, (path, probability) in enumerate(zip(self.paths, self.probabilities.tolist(), strict=True)):
                if depth < len(path):
                    node = children.setdefault((above[scenario], path[depth]), len(parent))
                    if node == len(parent):
                        parent.append(above[scenario])
                        weight.append(0.0)
                    weight[node] += probability
                    above[scenario] = node
        leaves = len(parent) + np.arange(len(self))
        return Tree(np.array(parent + above), np.append(weight, self.probabilities), leaves, self.names)


class Stages:
    """The names given for each stage but the last. Remembers, to report later, those that a model lacks."""

    def __init__(self, first_stage: Any, later_stages: Any) -> None:
        if isinstance(later_stages, str) or not isinstance(later_stages, Iterable):
            raise InputError(f"later_stages must be a list with a list of names for each stage, not {later_stages!r}.")
        self.names = (as_names(first_stage, "first_stage"), *(as_names(s, "later_stages") for s in later_stages))
        self._known: dict[tuple[Names, int], tuple[Names, ...]] = {}
        self._found: set[str] = set()
        self._missing: dict[str, str] = {}

    def columns(self, columns: Names, model: Any, depth: int, place: str) -> tuple[Names, ...]:
        """The columns of the first ``depth`` stages in a model."""
        if (columns, depth) not in self._known:
            finder, stage_of = Finder(columns, model), dict[str, int]()
            for stage, names in enumerate(self.names):
                for name in names:
                    if found := finder.find(name):
                        self._found.add(name)
                    elif stage < depth:
                        self._missing.setdefault(name, place)
                    for column in found:
                        if stage_of.setdefault(column, stage) != stage:
                            raise InputError(
                                f"{column} is listed for stage {stage_of[column] + 1} and for stage {stage + 1}. "
                                "List each variable once, for the stage at which it is decided."
                            )
            self._known[columns, depth] = tuple(
                tuple(column for column, own in stage_of.items() if own == stage) for stage in range(depth)
            )
        return self._known[columns, depth]

    def check(self, comm: Communicator) -> None:
        """Collectively refuse a name that no model has, and warn of one that only some have."""
        reports = comm.collect((self._found, self._missing))
        example = comm.announce(next((columns for columns, _ in self._known), ()))
        for stage, names in enumerate(self.names):
            argument = "later_stages" if stage else "first_stage"
            for name in names:
                if not any(name in found for found, _ in reports):
                    raise InputError(f"{argument}: the model has no variable {name!r}. {suggestion(name, example)}")
                lacking = [missing[name] for _, missing in reports if name in missing]
                if lacking and comm.rank == 0:
                    warn(f"{lacking[0]} has no variable {name!r} of {argument}, so only the others decide it.")

    def inner_paths(self, paths: Sequence[Any] | None) -> list[Path] | None:
        """Each scenario's labels of the nodes between the root and its leaf. The user may label the leaves too."""
        later = len(self.names) - 1
        if paths is None:
            if later:
                raise InputError(
                    "later_stages needs paths, to say which scenarios share each stage's decisions. Give each "
                    "scenario a label for each stage after the first, such as ('wet', 'dry')."
                )
            return None
        inner = [tuple(p) if isinstance(p, Iterable) and not isinstance(p, str) else (p,) for p in paths]
        try:
            distinct = set(inner)
        except TypeError:
            raise InputError("paths: each label must be a number, a string or a tuple of them.") from None
        if (longest := max(map(len, inner))) < later:
            raise InputError(
                f"later_stages lists {later} stage(s), but no path has more than {longest} label(s). "
                "Give each scenario a label for each of those stages."
            )
        above = {path[:length] for path in distinct for length in range(len(path))}
        if len(distinct) == len(inner) and not distinct & above:
            inner = [path[:-1] for path in inner]
        for path in inner:
            if len(path) > later:
                raise InputError(
                    f"paths: {path!r} leads to a shared node of stage {len(path) + 1}, but variables are listed for "
                    f"{later + 1} stage(s). Add that stage's to later_stages, or end the paths before it."
                )
        return inner
