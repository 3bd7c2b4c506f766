"""What a method claims does not become ``optimal`` unless the user's own numbers bear it out."""

from dataclasses import dataclass

import numpy as np
import pytest
from disguises import Dense

import hedgerow
from hedgerow.engine.decomposition.method import ScenarioMethod
from hedgerow.engine.decomposition.search import ScenarioSearch
from hedgerow.engine.model.decisions import Decisions
from hedgerow.engine.model.tree import Tree
from hedgerow.engine.run.method import Progress, Solution


def workshop(big_m=100):
    """Open for 100 and make at most 80 at 1 each; deliver demands of 20 or 60 at 1. The optimum is 200."""
    model = Dense.empty(Tree.fan(np.full(2, 0.5)))
    switch, make, use = model.column(0, 100, 0, 1, True), model.column(0, 1, 0, 80), model.column(1, 1)
    model.row({make: 1, switch: -big_m}, upper=0)
    model.row({use: 1, make: -1}, upper=0)
    model.row({use: 1}, np.array([0, 20, 60]))
    return model.problem()


@dataclass(frozen=True)
class Claiming(ScenarioMethod):
    """Says the same however the problem is scaled, but for its ``honest`` try, which is the extensive form's."""

    name = "claiming"
    x: tuple
    cost: float
    bound: float
    honest: bool = False

    def search(self, instance):
        if self.honest and instance.share.blocks[0].template.scaled:
            return hedgerow.Extensive().search(instance)
        search, units = Claims(instance), instance.share.blocks[0].template.units.columns
        search.x, search.costs = self.x / units, map(instance.tolerances.inside, (self.cost, self.bound))
        return search


class Claims(ScenarioSearch):
    def steps(self):
        yield Progress(*self.costs)

    def solution(self):
        return Solution(Decisions.at_root(self.instance.share, self.x))


def test_a_true_claim_passes():
    result = hedgerow.solve(workshop(), Claiming((1 - 1e-9, 60), 200, 200))
    assert (result.status, result.objective, result.first_stage["x0"]) == ("optimal", 200, 1)


@pytest.mark.parametrize(
    ("x", "fault"),
    [
        ((1e-7, 60), "breaks the constraint r0 in the first stage by 60"),
        ((1, 90), "breaks the bounds of x1 in the first stage by 10"),
        ((1, 59.99), "leaves scenario 'scenario1' infeasible"),
    ],
)
def test_an_infeasible_decision_is_named_and_withheld(x, fault):
    result = hedgerow.solve(workshop(1e9), Claiming(x, 100, 100))
    assert (result.status, result.objective, result.first_stage) == ("failed", None, {})
    assert fault in result.message and "choose units" in result.message


def test_the_cost_is_computed_again():
    result = hedgerow.solve(workshop(), Claiming((1, 70), 200, 200))
    assert (result.status, result.objective, result.bound) == ("limit", 210, 200)


def test_a_bound_above_a_feasible_cost_is_dropped():
    result = hedgerow.solve(workshop(), Claiming((1, 60), 250, 250))
    assert (result.status, result.objective, result.bound) == ("failed", 200, None)


def test_what_fails_is_solved_again_with_scaling():
    result = hedgerow.solve(workshop(), Claiming((0, 60), 100, 100, honest=True))
    assert (result.status, result.objective) == ("optimal", pytest.approx(200))


def test_a_run_that_is_stopped_is_checked_too():
    result = hedgerow.solve(workshop(), Claiming((0, 60), 100, 0), max_iterations=1)
    assert (result.status, result.objective) == ("limit", None) and "constraint r0" in result.message
