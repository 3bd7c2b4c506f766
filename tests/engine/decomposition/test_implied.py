"""Implied rows leave the cost of every whole first stage as it is, and raise that of fractional ones."""

from dataclasses import replace

import numpy as np
import pytest
from integer_problems import GENERATORS, FixedCharge, commitment, echelons, facility, lots, network
from scipy.optimize import milp
from two_stage import stage, two_stage

from hedgerow.engine.decomposition.implied import with_implied_rows
from hedgerow.engine.model import assemble

NO_ROWS = np.zeros((0, 2))


def optimum(program):
    rows = program.matrix, program.row_lower, program.row_upper
    found = milp(program.cost, bounds=(program.lower, program.upper), constraints=rows, options={"presolve": False})
    assert found.status in (0, 2), found.message
    return np.inf if found.status else found.fun


def programs(problem):
    return [assemble(share).program for share in (problem.whole, with_implied_rows(problem.whole))]


def assert_same_costs(dense):
    """With the recourse's integers relaxed. Those are held as they are by every argument for a row."""
    plain, tight = programs(
        replace(dense, integer=dense.integer & (np.arange(len(dense.integer)) < dense.width)).problem()
    )
    rng, whole = np.random.default_rng(0), plain.integer
    for share in (0.4, 0.7, 0.9):
        x = np.zeros(len(whole))
        x[whole] = plain.lower[whole] + rng.binomial((plain.upper - plain.lower)[whole].astype(int), share)
        assert optimum(tight.fixed(whole, x)) == pytest.approx(optimum(plain.fixed(whole, x)), abs=1e-6), dense.name


@pytest.mark.parametrize("twist", FixedCharge.TWISTS)
def test_no_twist_makes_a_row_cut_off_an_optimum(twist):
    for shape in GENERATORS[1:]:
        assert_same_costs(shape(1, [twist]))


@pytest.mark.slow
@pytest.mark.parametrize("generator", GENERATORS)
def test_nor_do_several(generator):
    for seed in range(40):
        assert_same_costs(generator(seed))


@pytest.mark.parametrize("shape", [facility, echelons, network, commitment, lots])
def test_the_relaxation_rises(shape):
    pairs = np.array([[optimum(program) for program in programs(shape(seed, []).problem())] for seed in range(4)])
    assert (pairs[:, 1] >= pairs[:, 0] - 1e-7).all() and (pairs[:, 1] > 1.01 * pairs[:, 0]).any()


def added_rows(first, second, **varying):
    block = with_implied_rows(two_stage(first, second, **varying).whole).blocks[1]
    split = [block.template.split(block.numbers(k)) for k in range(len(block.nodes))]
    return [np.hstack((link.toarray(), own.matrix.toarray()))[second.height :].tolist() for own, link in split]


@pytest.mark.parametrize(("cost", "rows"), [(1, [[[-3, 0, 1, 0]], [[-5, 0, 1, 0]]]), (-1, [[], []])])
def test_a_flow_is_held_to_each_scenarios_demand_unless_more_of_it_pays(cost, rows):
    first = stage("x", [1, 1], NO_ROWS, upper=1, integer=True)
    second = stage("y", [cost, 9], [[-100, 0, 1, 0], [0, 0, 1, 1]], row_upper=[0, np.inf])
    assert added_rows(first, second, row_lower=[[-np.inf, 3], [-np.inf, 5]]) == rows


def test_a_size_that_is_chosen_in_the_first_stage_passes_its_switch_on():
    first = stage("x", [1, 1], [[-100, 1]], upper=[1, np.inf], row_upper=0, integer=[True, False])
    second = stage("y", [1, 9], [[0, -1, 1, 0], [0, 0, 1, 1]], row_upper=[0, np.inf])
    assert added_rows(first, second, row_lower=[[-np.inf, 3], [-np.inf, 5]]) == [[[-3, 0, 1, 0]], [[-5, 0, 1, 0]]]


def test_a_ramp_limits_a_unit_that_has_just_started():
    first = stage("x", [1, 1], NO_ROWS, upper=1, integer=True)
    second = stage("y", [-1, -1], [[-10, 0, 1, 0], [0, -10, 0, 1], [0, 0, -1, 1]])
    assert added_rows(first, second, row_upper=[[0, 0, 4]] * 2)[0] == [[-6, -4, 0, 1]]
