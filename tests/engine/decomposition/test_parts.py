import numpy as np
import pytest
from planning import planning_problem

from hedgerow.engine.decomposition.parts import Parts
from hedgerow.engine.decomposition.recourse import Recourse, linking_columns
from hedgerow.engine.parallel.communicator import Communicator


def parts_of(problem, most=100, slopes=1000):
    comm = Communicator()
    return Parts.found(problem.whole, linking_columns(problem.whole, comm), most, slopes, comm)


def test_blocks_are_found_and_joined_if_too_many():
    assert parts_of(planning_problem(4)) is None
    sparse = parts_of(planning_problem(4, blocks=20))
    assert sparse.count >= 15 and sparse.table.shape[1] < 8
    assert parts_of(planning_problem(4, blocks=20), most=3, slopes=10).count == 3
    assert parts_of(planning_problem(4, blocks=5, shared=True)).table is None


@pytest.mark.parametrize("shape", [{"blocks": 20}, {"blocks": 4, "shared": True}])
@pytest.mark.parametrize("seed", range(2))
def test_each_part_has_valid_cuts_which_add_up_to_the_whole_one(seed, shape):
    problem, rng = planning_problem(seed, **shape), np.random.default_rng(seed)
    whole, apart = (Recourse(problem.whole, Communicator(), 3, parts) for parts in (None, parts_of(problem)))
    points = rng.uniform(0, 20, (4, len(whole.state)))
    cuts = [apart.evaluate(x).cuts for x in points]
    for x, own in zip(points, cuts, strict=True):
        summed = whole.coarsened(whole.evaluate(x).cuts, 1).packed()
        assert apart.coarsened(own, 1).packed() == pytest.approx(summed, abs=1e-7)
        assert all((apart.supports.at(other, x) <= apart.supports.at(own, x) + 1e-9).all() for other in cuts)
