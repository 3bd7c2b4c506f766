"""The methods for decision-dependent uncertainty, and the choice among them."""

from dataclasses import dataclass
from typing import ClassVar

from ...engine.errors import InputError
from ...engine.model.problem import Problem
from ...engine.run.method import Context, Method, Search
from .branching import BranchingSearch, obstacle
from .conditional import ConditionalSearch
from .formulation import formulate
from .programs import Endogenous, ScenarioPrograms

#: Branching takes the variables in a fixed order and has no cuts, so the automatic choice keeps it for small models.
BRANCHING_UP_TO = 40
#: The automatic choice is lazy from this many rows on continuous variables. Rows on binaries gain nothing by waiting.
LAZY_FROM = 10_000


class _PolicyMethod(Method):
    def start(self, problem: Problem, context: Context) -> Search:
        if not isinstance(problem, Endogenous):
            raise InputError(
                f"The method {self.name!r} is for decision-dependent uncertainty, which {problem.name} does not have. "
                "Use 'auto'."
            )
        model = problem.stack(context.comm)
        count, parameters = model.space.count, len(model.space.names)
        context.say(f"{problem.name}: {count:,} scenarios, of {parameters} parameters that decisions reveal.")
        if self.name == "branching":
            if reason := obstacle(model):
                raise InputError(f"The method 'branching' cannot take {problem.name}: {reason}. Use 'lazy' or 'auto'.")
            return BranchingSearch(model, context)
        if self.name == "auto" and len(model.names) <= BRANCHING_UP_TO and not obstacle(model):
            context.say(f"Method branching: the stages have only {len(model.names)} variables, all binary.")
            return BranchingSearch(model, context)
        return self._conditional(model, context)

    def _conditional(self, model: ScenarioPrograms, context: Context) -> Search:
        with context.comm.clock.phase("build"):
            form = formulate(model)
        rows, pairs = form.conditions.shape[0], model.space.pair_counts()
        tied = f"{pairs['kept']:,} of the {pairs['all']:,} pairs of scenarios are tied"
        context.say(f"{tied}, by {rows:,} conditional rows.")
        lazy = self.name == "lazy"
        if self.name == "auto":
            lazy = bool(form.continuous.sum() >= LAZY_FROM)
            context.say(f"Method {'lazy: many' if lazy else 'extensive: few'} of them tie continuous variables.")
        return ConditionalSearch(model, form, context, lazy)


@dataclass(frozen=True)
class Branching(_PolicyMethod):
    """For decision-dependent uncertainty with binary decisions: branch and bound over the policy tree itself."""

    name: ClassVar[str] = "branching"


@dataclass(frozen=True)
class Lazy(_PolicyMethod):
    """For decision-dependent uncertainty: add a conditional constraint only once a solution has broken it."""

    name: ClassVar[str] = "lazy"


class _Extensive(_PolicyMethod):
    name = "extensive"


class _Auto(_PolicyMethod):
    name = "auto"


#: What each name stands for in such a problem.
METHODS = {kind.name: kind for kind in (_Auto, Branching, Lazy, _Extensive)}
