"""The options of progressive hedging, and its search as the run loop sees it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np

from ...engine.decomposition.bundles import Bundles
from ...engine.decomposition.layout import Layout, automatic_size, bundles_of
from ...engine.decomposition.method import ScenarioMethod
from ...engine.decomposition.search import INFEASIBLE, UNBOUNDED, Instance, ScenarioSearch
from ...engine.errors import InputError, did_you_mean, whole_number
from ...engine.model import Decisions, Floats, Ints, Status, Structure
from ...engine.parallel.clock import OutOfTime
from ...engine.run.method import Progress, Solution, State
from .convex import ConvexHedging
from .integer import IntegerHedging
from .iteration import Hedging, Infeasible, Recedes


@dataclass(frozen=True, kw_only=True)
class ProgressiveHedging(ScenarioMethod):
    """Solve scenarios apart and price their disagreement. Takes any scenario problem.

    ``penalty`` is one number, or numbers by variable name: ``{"acres": 2.0, "acres[wheat]": 5.0}``. Penalties that
    are given stay as they are; the others are chosen from the data and adapted. ``bundle_size`` is about how many
    scenarios to solve together, by default chosen from their size; 1 switches bundling off. At least eight
    subproblems always remain, or one for each scenario.
    """

    name = "ph"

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
        if size is not None:
            whole_number(size, "bundle_size", 1, bools=False)

    def default_gap(self, structure: Structure) -> float:
        return 1e-4

    def search(self, instance: Instance) -> ScenarioSearch:
        return _HedgingSearch(self, instance)


class _HedgingSearch(ScenarioSearch):
    def __init__(self, options: ProgressiveHedging, instance: Instance) -> None:
        super().__init__(instance)
        self._options, self._integer, tree = options, any(instance.structure.integers), instance.share.tree
        size = options.bundle_size or automatic_size(tree, instance.structure, self.comm.size)
        self._hedging = self._set_up(bundles_of(tree, size))
        self._resumed = False

    def _set_up(self, bundle_of: Ints) -> Hedging:
        with self.comm.clock.phase("build"):
            layout = Layout.of(self.instance.share, bundle_of, self.comm, couple_all=self._integer)
        given, bundles = self._given_penalties(layout), Bundles(self.instance.share, layout, self.context)
        kind = IntegerHedging if self._integer else ConvexHedging
        return kind(bundles, given, self.tolerances, self.instance.recedes)

    def _given_penalties(self, layout: Layout) -> Floats:
        """For each coupled column, what the user has chosen, or else what the model suggests, or else NaN."""
        chosen, suggest = self._options.penalty or {}, getattr(self.instance.problem, "penalties", dict)
        suggested: Mapping[str, float] = self.comm.announce(suggest() if self.comm.rank == 0 else {})
        if not chosen and not suggested:
            return np.full(len(layout.coupled), np.nan)
        names, units = np.empty(len(layout.shared.program.cost), dtype=object), np.ones(len(layout.shared.program.cost))
        for block in layout.shared.blocks:
            columns, template = layout.shared.columns(block), block.template
            names[columns], units[columns] = template.columns, template.units.columns[template.inherited :]
        scale: Floats = units[layout.coupled] ** 2 / self.tolerances.unit
        if not isinstance(chosen, Mapping):
            return chosen * scale
        known = {*names, *(name.partition("[")[0] for name in names)}
        for name in chosen:
            if name not in known:
                close = did_you_mean(name, sorted(known))
                raise InputError(
                    f"There is a penalty for {name!r}, which is not a variable that the subproblems share.{close} "
                    "Variables of later stages are shared only between bundles: see bundle_size."
                )
        found = []
        for name in names[layout.coupled]:
            value = chosen.get(name, chosen.get(name.partition("[")[0], suggested.get(name)))
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"The model's _rho_setter gives {name} the penalty {value}; it must be positive.")
            found.append(value or math.nan)  # a setter that follows the costs gives 0 where there is no cost
        return scale * found

    def steps(self) -> Iterator[Progress]:
        hedging, layout = self._hedging, self._hedging.layout
        self.context.say(
            f"Hedging {layout.count:,} subproblems on {len(layout.coupled):,} shared variables"
            + (", by Frank-Wolfe steps." if self._integer else ".")
        )
        if self._resumed:
            yield hedging.progress("resumed")
        try:
            while (progress := hedging.step()).status is None:
                yield progress
                if hedging.count >= 2 and hedging.count.bit_count() == 1 and hedging.bundles.rebalance():
                    hedging.gather()
            yield progress
        except Recedes:
            yield from self.instance.unbounded_if_feasible() if hedging.shared is None else [UNBOUNDED]
        except Infeasible:
            yield INFEASIBLE
        except OutOfTime:
            yield hedging.progress("The time limit was reached.", Status.LIMIT)

    def solution(self) -> Solution:
        hedging, layout, rejections = self._hedging, self._hedging.layout, self._hedging.rejections
        details = {"subproblems": layout.count}
        if (shared := hedging.shared) is not None:
            groups = layout.shared.by_node(shared) if self.comm.rank == 0 else []
            for number, bundle in hedging.bundles.own.items():
                groups += bundle.assembly.by_node(np.append(shared[bundle.path], hedging.parts[number]))
            return Solution(Decisions.collected(self.instance.share.tree, groups, self.comm), details=details)
        if not rejections:
            return Solution(details=details)
        number = max(rejections, key=lambda number: rejections[number][0])
        name = hedging.bundles.infeasible_scenario(number, rejections[number][1])
        return Solution(message=f"The candidates were most often rejected by {name}.", details=details)

    def save(self) -> State:
        return {"bundle_of": self._hedging.layout.bundle_of, **self._hedging.save()}

    def restore(self, state: State) -> None:
        """The saved bundles are kept, whatever the ranks now are: the multipliers belong to them."""
        if not np.array_equal(state["bundle_of"], self._hedging.layout.bundle_of):
            self._hedging = self._set_up(np.array(state["bundle_of"], dtype=np.int64))
        self._hedging.restore(state)
        self._resumed = True
