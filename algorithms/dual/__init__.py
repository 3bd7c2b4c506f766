"""Dual decomposition with branching on the first stage (Caroe and Schultz, 1999).

    minimise    c z + sum over scenarios s of  p_s Q_s(x_s)
    subject to  x_s = z

With multipliers w_s on the equations the scenarios come apart, and each keeps its integers:

    L(w) = min (c - sum_s w_s) z + sum_s min (p_s Q_s(x_s) + w_s x_s)

is a bound for any w. A bundle method raises it, and branching on z closes the duality gap that remains.

``search`` runs the tree. ``lagrangian`` bounds a node with a solver for the subproblems, by the ``boxstep`` method on
their ``planes``. ``levels`` does so from a ``listing`` of all their solutions, where these are few.
"""

from dataclasses import dataclass

from ...engine.decomposition.method import ScenarioMethod
from ...engine.decomposition.search import Instance, ScenarioSearch
from ...engine.errors import InputError, whole_number
from .search import DualSearch

__all__ = ["DualDecomposition"]


@dataclass(frozen=True, kw_only=True)
class DualDecomposition(ScenarioMethod):
    """Lagrangian decomposition by scenario, with branching. Exact for linear costs and integers in any stage.

    ``bundle_size`` is about how many scenarios the solver gets together, by default chosen from their size; 1 switches
    bundling off. If it is given, the recourse's solutions are never listed.
    """

    name = "dual"

    bundle_size: int | None = None

    def __post_init__(self) -> None:
        if self.bundle_size is not None:
            whole_number(self.bundle_size, "bundle_size", 1, bools=False)

    def search(self, instance: Instance) -> ScenarioSearch:
        if any(instance.structure.quadratic):
            raise InputError(
                f"Dual decomposition takes linear costs, and {instance.problem.name} has quadratic ones. "
                "Use the method 'extensive' or 'ph', or let 'auto' choose."
            )
        return DualSearch(instance, self.bundle_size)
