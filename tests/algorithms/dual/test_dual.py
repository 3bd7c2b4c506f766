"""Dual decomposition against the extensive form, brute force and answers worked out on paper."""

import corpus
import numpy as np
import pytest
from capacities import capacity_problem, one_period_optimum, with_integer_recourse
from disguises import tally
from random_problems import assert_agrees, assert_encloses, cost_of_decisions, random_problem
from ranks import answer_of
from two_stage import stage, two_stage

import hedgerow
from hedgerow import DualDecomposition, InputError
from hedgerow.algorithms.dual import listing, search
from hedgerow.algorithms.dual.links import Links
from hedgerow.engine.decomposition.bundles import Bundles
from hedgerow.engine.decomposition.layout import Layout
from hedgerow.engine.model import Structure
from hedgerow.engine.parallel.communicator import Communicator
from hedgerow.engine.run.method import Context

INF = np.inf
SOLVER = DualDecomposition(bundle_size=1)
BOTH = pytest.mark.parametrize("method", [DualDecomposition(), SOLVER], ids=["listed", "solver"])
KINDS = {
    "mixed": {"integer": (0, 1)},
    "continuous first stage": {"integer": (1,)},
    "continuous recourse": {"integer": (0,)},
    "binary": {"binary": (0,), "integer": (1,)},
    "no integers": {},
    "wild": {"integer": (0, 1), "wild": True},
}


def listed(problem):
    return listing.Listing.of(problem.whole, Structure.of(problem.whole, Communicator()), Communicator())


@pytest.mark.parametrize("kind", KINDS)
def test_random_problems(kind):
    for seed in (3, 4, 5):
        assert_agrees(random_problem(seed, **KINDS[kind]), "dual")


@pytest.mark.parametrize("seed", [50, 51, 52])
def test_three_stages(seed):
    assert_agrees(random_problem(seed, stages=3, branches=2, integer=(0, 2)), "dual")


@pytest.mark.parametrize("kinds", [{}, {"integer": (0,)}, {"integer": (0,), "wild": True}], ids=str)
def test_random_problems_whose_solutions_are_listed(kinds):
    problems = [with_integer_recourse(random_problem(seed, **kinds)) for seed in range(14)]
    results = [assert_agrees(problem, "dual") for problem in problems if listed(problem) is not None]
    assert len(results) > 7 and {"optimal", "infeasible"} <= {result.status for result in results}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_more_random_problems(kind):
    for seed in range(50, 56):
        assert_agrees(random_problem(seed, **KINDS[kind]), "dual")


@BOTH
@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_on_a_discontinuity_is_that_of_brute_force(method, seed):
    problem, sizes, cost = capacity_problem(seed, tasks=3, periods=1, scenarios=5)
    result, optimum = hedgerow.solve(problem, method, gap=1e-7), one_period_optimum(problem, sizes, cost)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-6)
    assert cost_of_decisions(problem, result) == pytest.approx(optimum, rel=1e-6)
    assert_encloses(result, optimum)


def test_each_period_is_a_block_with_its_own_list():
    found = listed(capacity_problem(0, resources=2, tasks=3, periods=3, scenarios=4)[0])
    assert np.isfinite(found.costs).sum(axis=1).tolist() == [3**3] * 12 and found.links.shape == (12, 2)


def test_a_recourse_with_too_many_solutions_goes_to_the_solver(monkeypatch):
    monkeypatch.setattr(listing, "MOST_SOLUTIONS", 8)
    assert assert_agrees(capacity_problem(1)[0], "dual").details["subproblems"] == 4


def test_many_columns_behind_one_row_are_linked_by_their_tender():
    first = stage("x", [1, 2, 3, 1], [[1, 0, 0, -2]], upper=[3, 2, 3, 1], row_upper=0, integer=[0, 0, 0, True])
    second = stage("y", [4, 9], [[1, 2, 2, 0, 3, 1]], upper=[2, INF], integer=[True, False])
    problem, comm = two_stage(first, second, row_lower=[[2.5], [7], [11.5]]), Communicator()
    layout = Layout.of(problem.whole, np.arange(3), comm, couple_all=True)
    assert Links.of(Bundles(problem.whole, layout, Context(comm))).tenders.toarray() == pytest.approx(
        np.array([[1 / 2, 1, 1, 0], [1 / 3, 2 / 3, 1, 1 / 3]])
    )
    assert_agrees(problem, "dual")


def parities(most, penalty=None, cost=0):
    """x = 2 y in one scenario and 2 y + 1 in the other, or else pay for the difference."""
    first = stage("x", [cost], np.zeros((0, 1)), upper=most, integer=True)
    room = 0 if penalty is None else 1
    second = stage("y", [0, *[penalty or 0] * 2], [[1, -2, 1, -1]], upper=[most, room, room], integer=True)
    return two_stage(first, second, row_lower=[[0], [1]], row_upper=[[0], [1]])


@BOTH
def test_branching_closes_a_duality_gap(method):
    """The Lagrangian dual is 0, but every x is 1 from either the even or the odd numbers."""
    result = hedgerow.solve(parities(3, penalty=1), method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.5)) and result.details["nodes"] > 1


@BOTH
def test_scenarios_that_are_feasible_only_apart(method):
    assert hedgerow.solve(parities(5), method).status == "infeasible"


def test_an_integer_without_a_bound_ends_with_an_answer_or_a_message(monkeypatch):
    assert hedgerow.solve(parities(INF, penalty=4, cost=1), "dual").objective == pytest.approx(2)
    assert hedgerow.solve(parities(INF, penalty=4, cost=-1), "dual").status == "unbounded"
    monkeypatch.setattr(search, "OPEN_ENDED", 10)
    result = hedgerow.solve(parities(INF, cost=1), "dual")
    assert (result.status, result.objective) == ("limit", None) and "Give it bounds" in result.message


@BOTH
def test_a_scenario_of_probability_zero_must_be_feasible(method):
    first, second = stage("x", [1], np.zeros((0, 1))), stage("y", [5], [[1, 1]], upper=1, integer=True)
    problem = two_stage(first, second, [0.9, 0.1, 0.0], row_lower=[[2], [3], [10.5]])
    assert hedgerow.solve(problem, method).first_stage["x0"] == pytest.approx(9.5)


def test_an_earlier_solution_does_not_lend_its_cost_to_a_later_solve():
    """HiGHS 1.16, started from its last solution, reported a cost below the optimum for one of these bundles."""
    problem = random_problem(1, branches=30, integer=(0, 1))
    assert_encloses(hedgerow.solve(problem, "dual", max_iterations=3), hedgerow.solve(problem, "extensive").objective)


@BOTH
def test_the_first_iteration_has_a_decision_and_a_bound(method):
    result = hedgerow.solve(capacity_problem(0, scenarios=8)[0], method, max_iterations=1)
    assert result.status == "limit" and result.bound < result.objective
    assert hedgerow.solve(capacity_problem(0)[0], method, time_limit=0).status == "limit"


@BOTH
def test_resume_after_every_other_iteration_and_then_for_a_smaller_gap(method, tmp_path):
    problem, results = capacity_problem(2)[0], []
    optimum = hedgerow.solve(problem, "extensive", gap=1e-9).objective
    for gap in (0.03, 1e-6):
        for _ in range(100):
            results.append(hedgerow.solve(problem, method, gap=gap, checkpoint=tmp_path, max_iterations=2))
            assert_encloses(results[-1], optimum)
            if results[-1].status == "optimal":
                break
    assert results[-1].status == "optimal" and len(results) > 3
    assert cost_of_decisions(problem, results[-1]) == pytest.approx(optimum, rel=2e-6)


RANKS = """
import hedgerow
from capacities import capacity_problem
from random_problems import cost_of_decisions, random_problem

problems = [capacity_problem(2, scenarios=8)[0], random_problem(1, integer=(0, 1))]
problems += [random_problem(seed, branches=branches, integer=(0, 1), wild=True) for seed, branches in {wild}]
answer = []
for number, problem in enumerate(problems):
    result = hedgerow.solve(problem, "dual", checkpoint=f"{folder}/{{number}}", max_iterations={iterations})
    if result.objective is not None:
        assert abs(cost_of_decisions(problem, result) - result.objective) < 1e-4
    exact = hedgerow.solve(problem, "extensive")
    answer.append([result.status, result.objective, exact.status, exact.objective, result.details["checkpoint"]])
"""


@pytest.mark.parametrize(
    ("runs", "wild"),
    [
        (((1, 3), (2, None)), []),
        pytest.param(((2, 1), (1, 2), (3, None)), [(seed, 1 + seed % 3) for seed in range(5)], marks=pytest.mark.slow),
    ],
)
def test_ranks_take_up_each_others_checkpoints(runs, wild, tmp_path):
    *_, last = (answer_of(n, RANKS.format(folder=tmp_path, iterations=most, wild=wild)) for n, most in runs)
    assert last[0][4]["resumed"] and last[1][4]["resumed"]
    for status, objective, expected, optimum, _ in last:
        assert (status, objective) == (expected, optimum and pytest.approx(optimum, rel=2e-4, abs=2e-4))


@pytest.mark.parametrize("seeds", [range(22, 32), pytest.param(range(10, 22), marks=pytest.mark.slow)], ids=str)
def test_disguised_problems(seeds, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    counts = tally(seeds, ["dual"])
    assert counts["right"] == counts.total() > len(seeds) / 2


def test_refusals():
    with pytest.raises(InputError, match="bundle_size"):
        DualDecomposition(bundle_size=0)
    with pytest.raises(InputError, match="'extensive' or 'ph'"):
        hedgerow.solve(random_problem(0, quadratic=(1,)), "dual")


@pytest.mark.slow
@corpus.needs_corpus
def test_the_published_optimum_of_dcap():
    result = hedgerow.solve(corpus.load("dcap233_200"), "dual")
    assert result.status == "optimal" and result.objective == corpus.optimum("dcap233_200", 1e-4)
