from itertools import product

import numpy as np
import pytest
from integer_problems import GENERATORS
from two_stage import stage, two_stage

from hedgerow.engine.decomposition.cuts import Cuts
from hedgerow.engine.decomposition.floors import mean_floors
from hedgerow.engine.decomposition.master import Master, Step
from hedgerow.engine.decomposition.recourse import Recourse
from hedgerow.engine.parallel.communicator import Communicator
from hedgerow.engine.run.method import Context


def floors_and_costs(problem, points):
    """Whether two floors under two groups are proven, and at each point what they give and what it costs."""
    share, comm = problem.whole, Communicator()
    first, recourse = share.first_stage(), Recourse(share, comm)
    floors = mean_floors(share, first, np.arange(share.tree.scenario_count) % 2, np.arange(2), comm)
    master = Master(first.relaxed(), recourse.state, 2, Context(comm), floors=floors)
    master.add(Cuts(np.arange(2), np.full(2, -1e4), np.zeros((2, len(recourse.state)))))
    points = [x for x in points if not first.violation(x)]
    pairs = [(master.solve(Step(x, x)).value, first.value(x) + recourse.evaluate(x).value) for x in points]
    return floors.proven, *np.array(pairs).reshape(-1, 2).T


@pytest.mark.parametrize("generator", GENERATORS[1:])
@pytest.mark.parametrize("twist", ["unequal probabilities", "random technology matrix", "incomplete recourse"])
def test_a_floor_lies_under_the_cost_of_every_whole_point(generator, twist):
    problem = generator(2, [twist]).problem()
    first = problem.whole.first_stage()
    points = np.array(list(product([1.0, 0.0], repeat=int(first.integer.sum()))))[::3][:8]
    proven, floors, costs = floors_and_costs(problem, np.pad(points, [(0, 0), (0, int((~first.integer).sum()))]))
    assert proven and len(floors) and (floors <= costs + 1e-6).all() and (floors > -1e3).all()


@pytest.mark.parametrize(
    "varying",
    [{"cost": [[1, 9], [1, 9], [9, 1], [9, 1]]}, {"matrix": [[1, 1, 9], [1, 1, 9], [1, 9, 1], [1, 9, 1]]}],
)
def test_the_mean_of_random_costs_or_yields_is_too_dear_and_is_not_called_proven(varying):
    first = stage("x", [1], np.zeros((0, 1)), upper=1, integer=True)
    problem = two_stage(first, stage("y", [1, 1], [[1, 1, 1]], row_lower=5), **varying)
    proven, floors, costs = floors_and_costs(problem, [np.zeros(1)])
    assert not proven and floors > 1.5 * costs
