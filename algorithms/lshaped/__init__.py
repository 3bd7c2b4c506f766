"""The L-shaped method (Van Slyke and Wets, 1969) for two-stage problems.

    minimise  cost(x) + sum over scenarios s of  p_s Q_s(x)
    Q_s(x)  = min { cost_s(y) : row_lower_s <= T_s x + W_s y <= row_upper_s }

Each Q_s is convex. The duals of its program at one x give a cut that lies below it everywhere, and a scenario that
is infeasible gives a cut that excludes x. A master over the cuts proves the bound and proposes the next x.
"""

from dataclasses import dataclass

from ...engine.decomposition.method import ScenarioMethod
from ...engine.decomposition.recourse import non_binary_link
from ...engine.decomposition.search import Instance, ScenarioSearch
from ...engine.errors import InputError, whole_number
from .integer import IntegerSearch
from .search import ContinuousSearch

__all__ = ["LShaped"]


@dataclass(frozen=True, kw_only=True)
class LShaped(ScenarioMethod):
    """Benders decomposition for two stages. It needs no tuning; the options are for experiments.

    ``groups`` is the number of cuts in an iteration, each for a run of scenarios: 1 is the classic single-cut method.
    ``warm_up`` solves growing samples first.
    """

    name = "lshaped"

    groups: int | None = None
    warm_up: bool = True

    def __post_init__(self) -> None:
        if self.groups is not None:
            whole_number(self.groups, "LShaped's groups", 1)

    def search(self, instance: Instance) -> ScenarioSearch:
        problem, structure = instance.problem, instance.structure
        if structure.stages > 2:
            raise InputError(
                f"The L-shaped method takes two stages, and {problem.name} has {structure.stages}. "
                f"Use the method {'ph' if any(structure.integers) else 'nested'!r}."
            )
        if not any(structure.integers):
            return ContinuousSearch(instance, self.groups, self.warm_up)
        if (
            any(structure.integers[1:])
            and (column := non_binary_link(instance.share, instance.context.comm)) is not None
        ):
            raise InputError(
                f"The recourse of {problem.name} has integers, so the L-shaped method is exact only if the first-stage "
                f"variables that it depends on are binary, and {column!r} is not. Use the method 'dual' or "
                "'extensive', which are exact, or 'ph', which proves a gap."
            )
        return IntegerSearch(instance, self.groups, self.warm_up)
