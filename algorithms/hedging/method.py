"""The options of progressive hedging, and its search as the run loop sees it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import ClassVar

import numpy as np

from ...engine.arrays import Ints
from ...engine.decomposition.method import ScenarioMethod
from ...engine.decomposition.search import UNBOUNDED, Instance, ScenarioSearch
from ...engine.errors import InputError
from ...engine.model.decisions import Decisions
from ...engine.model.result import Status
from ...engine.model.structure import Structure
from ...engine.parallel.clock import OutOfTime
from ...engine.run.method import Progress, Solution, State
from .bounds import Infeasible, Recedes, infeasible_scenario
from .bundles import Bundles, owners
from .convex import ConvexHedging
from .integer import IntegerHedging
from .layout import Layout
from .partition import automatic_size, bundles_of
from .penalty import given_penalties


@dataclass(frozen=True, kw_only=True)
class ProgressiveHedging(ScenarioMethod):
    """Solve scenarios apart and price their disagreement. Takes any scenario problem.

    ``penalty`` is one number, or numbers by variable name: ``{"acres": 2.0, "acres[wheat]": 5.0}``. Penalties that
    are given stay as they are; the others are chosen from the data and adapted. ``bundle_size`` is about how many
    scenarios to solve together, by default chosen from their size; 1 switches bundling off. At least eight
    subproblems always remain, or one for each scenario.
    """

    name: ClassVar[str] = "ph"

    penalty: float | Mapping[str, float] | None = None
    bundle_size: int | None = None

    def __post_init__(self) -> None:
        penalty, size = self.penalty, self.bundle_size
        if penalty is not None:
            for name, value in (penalty if isinstance(penalty, Mapping) else {"": penalty}).items():
                if not isinstance(name, str):
                    raise InputError(f"penalty takes the names of variables, such as 'acres[wheat]', not {name!r}.")
                if not (isinstance(value, Real) and 0 < float(value) < math.inf):
                    whose = f" of {name}" if name else ""
                    raise InputError(f"The penalty{whose} must be a positive number, not {value!r}.")
        if size is not None and (isinstance(size, bool) or not isinstance(size, Integral) or int(size) < 1):
            raise InputError(f"bundle_size must be a whole number of at least 1, or None, not {size!r}.")

    def default_gap(self, structure: Structure) -> float:
        return 1e-4

    def search(self, instance: Instance) -> ScenarioSearch:
        return _HedgingSearch(self, instance)


class _HedgingSearch(ScenarioSearch):
    def __init__(self, options: ProgressiveHedging, instance: Instance) -> None:
        super().__init__(instance)
        self._options, context, structure, tree = options, instance.context, instance.structure, instance.share.tree
        self._integer = any(structure.integers)
        self._suggested: Mapping[str, float] = {}
        if (penalties := getattr(instance.problem, "penalties", None)) is not None:
            self._suggested = context.comm.announce(penalties() if context.comm.rank == 0 else {})
        size = options.bundle_size or automatic_size(tree, structure, context.comm.size)
        self._hedging = self._set_up(bundles_of(tree, size))
        self._resumed = False

    def _set_up(self, bundle_of: Ints) -> ConvexHedging | IntegerHedging:
        comm = self.comm
        with comm.clock.phase("build"):
            share = self.instance.share.redistribute(owners(bundle_of, comm.size)[bundle_of], comm)
            layout = Layout.of(share, bundle_of, comm, couple_all=self._integer)
        given = given_penalties(layout, self._options.penalty, self._suggested, self.tolerances.unit)
        kind = IntegerHedging if self._integer else ConvexHedging
        return kind(Bundles(share, layout, self.context), given, self.tolerances, self.instance.recedes)

    def steps(self) -> Iterator[Progress]:
        hedging, bounds, layout = self._hedging, self._hedging.bounds, self._hedging.layout
        self.context.say(
            f"Hedging {layout.count:,} subproblems on {len(layout.coupled):,} shared variables"
            + (", by Frank-Wolfe steps." if self._integer else ".")
        )
        if self._resumed:
            yield Progress(bounds.objective, bounds.bound, note="resumed")
        try:
            yield from self._iterate(hedging)
        except Recedes:
            yield from self.instance.unbounded_if_feasible() if bounds.shared is None else [UNBOUNDED]
        except Infeasible as proof:
            yield Progress(status=Status.INFEASIBLE, note=str(proof))
        except OutOfTime:
            yield Progress(bounds.objective, bounds.bound, Status.LIMIT, "The time limit was reached.")

    def _iterate(self, hedging: ConvexHedging | IntegerHedging) -> Iterator[Progress]:
        bounds = hedging.bounds
        while not hedging.exhausted:
            hedging.step()
            status = Status.LIMIT if hedging.exhausted else None
            note = hedging.exhausted or hedging.note
            if status and bounds.shared is None and self._integer:
                note = "Progressive hedging found no feasible decision. Try the method 'extensive'."
            yield Progress(bounds.objective, bounds.bound, status, note)
            if hedging.count >= 2 and hedging.count.bit_count() == 1 and hedging.bundles.rebalance():
                bounds.gather(self.comm)

    def solution(self) -> Solution:
        bundles, bounds, layout = self._hedging.bundles, self._hedging.bounds, self._hedging.layout
        details = {"subproblems": layout.count}
        if (shared := bounds.shared) is not None:
            groups = layout.shared.by_node(shared) if self.comm.rank == 0 else []
            for number, bundle in bundles.own.items():
                groups += bundle.assembly.by_node(np.append(shared[bundle.path], bounds.parts[number]))
            return Solution(Decisions.collected(layout.tree, groups, self.comm), details=details)
        if not bounds.rejections:
            return Solution(details=details)
        number = max(bounds.rejections, key=lambda number: bounds.rejections[number][0])
        name = infeasible_scenario(bundles, number, bounds.rejections[number][1])
        return Solution(message=f"The candidates were most often rejected by {name}.", details=details)

    def save(self) -> State:
        return {"bundle_of": self._hedging.layout.bundle_of, **self._hedging.save()}

    def restore(self, state: State) -> None:
        """The saved bundles are kept, whatever the ranks now are: the multipliers belong to them."""
        if not np.array_equal(state["bundle_of"], self._hedging.layout.bundle_of):
            self._hedging = self._set_up(np.array(state["bundle_of"], dtype=np.int64))
        self._hedging.restore(state)
        self._resumed = True
