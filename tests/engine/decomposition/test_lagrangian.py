from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog, milp
from two_stage import server_location

from hedgerow.engine.decomposition.lagrangian import LagrangianCuts
from hedgerow.engine.decomposition.recourse import Recourse
from hedgerow.engine.parallel.communicator import Communicator
from hedgerow.engine.run.method import Context

POINTS = np.array(list(product([0.0, 1.0], repeat=3)))


def cost(share, node, x):
    template, numbers = share.node(node)
    own, link = template.split(numbers)
    rows = own.matrix, own.row_lower - link @ x, own.row_upper - link @ x
    return milp(own.cost, integrality=own.integer, bounds=(own.lower, own.upper), constraints=rows).fun


@pytest.mark.parametrize("seed", range(3))
def test_cuts_hold_at_every_whole_point_and_rise_to_the_convex_envelope(seed):
    share, x = server_location(seed, servers=3, clients=12, scenarios=2).whole, np.array([0.5, 0.3, 0.4])
    truth = np.array([[cost(share, node, point) / 2 for point in POINTS] for node in share.tree.leaves])
    envelope = sum(linprog(row, A_eq=np.vstack((POINTS.T, np.ones(8))), b_eq=[*x, 1]).fun for row in truth)
    recourse = Recourse(share, Communicator(), 2)
    lagrangian, heights = LagrangianCuts(recourse, Context(Communicator())), [recourse.evaluate(x).value]
    for _ in range(15):
        cuts = lagrangian.cuts(x, 1e-6)
        assert (cuts.constants[:, None] + cuts.slopes @ POINTS.T <= truth + 1e-5).all()
        heights.append(cuts.at(x).sum())
    assert (np.diff(heights) >= -1e-6).all()
    assert heights[0] < envelope - 0.1 and envelope - heights[-1] <= 0.1 * (envelope - heights[0])
