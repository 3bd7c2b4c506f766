"""Nested Benders decomposition (Birge, 1985) for continuous problems on any tree.

    V_n(x) = min { cost_n(y) + sum over children c of  (p_c / p_n) V_c(x, y) : lower_n <= A_n (x, y) <= upper_n }

where x holds the decisions of the ancestors of node n. Each V_c is convex, so node n replaces the sum by cuts, as the
L-shaped master does. A pass goes down the tree, which gives a decision for every node and its cost, and then up again
with cuts, which gives the bound (the "fast forward, fast back" order of Wittrock, 1985).

The first stages are the master (``top``), above the ``subtrees`` that each rank holds. ``equivalence`` finds the nodes
that are alike, and ``merging`` joins late stages. A pass solves only the distinct problems (``visits``): those of
leaves as the kernel's subproblems, and those of ``inner`` nodes with their cuts.
"""

from dataclasses import dataclass

from ...engine.decomposition.method import ScenarioMethod
from ...engine.decomposition.search import Instance, ScenarioSearch
from ...engine.errors import InputError
from .search import NestedSearch

__all__ = ["Nested"]


@dataclass(frozen=True, kw_only=True)
class Nested(ScenarioMethod):
    """Benders decomposition for any number of stages. It needs no tuning; the option is for experiments.

    ``merge`` solves the last stages of a subtree as one program where they are small.
    """

    name = "nested"

    merge: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.merge, bool):
            raise InputError(f"Nested's merge must be True or False, not {self.merge!r}.")

    def search(self, instance: Instance) -> ScenarioSearch:
        problem, structure = instance.problem, instance.structure
        if any(structure.integers):
            stage = next(stage for stage, count in enumerate(structure.integers, 1) if count)
            raise InputError(
                f"Nested decomposition takes continuous decisions only, and {problem.name} has integers in stage "
                f"{stage}. Use the method 'extensive' or 'ph', or let 'auto' choose."
            )
        return NestedSearch(instance, self.merge)
