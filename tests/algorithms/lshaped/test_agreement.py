"""Seeded random problems against the extensive form, with the bounds checked at every iteration."""

from collections import Counter

import pytest
from random_problems import assert_agrees, random_problem
from ranks import answer_of

import hedgerow

KINDS = {
    "few scenarios": ({}, 40),
    "many scenarios": ({"branches": 200}, 10),
    "quadratic": ({"quadratic": (0, 1)}, 12),
    "quadratic first stage, many scenarios": ({"quadratic": (0,), "branches": 200}, 4),
    "integer first stage": ({"integer": (0,)}, 20),
    "integer first stage, quadratic recourse": ({"integer": (0,), "quadratic": (1,)}, 5),
    "integer recourse": ({"binary": (0,), "integer": (1,)}, 20),
}


@pytest.mark.parametrize("kind", KINDS)
def test_problems_with_an_optimum(kind):
    options, count = KINDS[kind]
    for seed in range(count):
        assert assert_agrees(random_problem(seed, **options), "lshaped").status == "optimal"


@pytest.mark.parametrize("kind", ["few scenarios", "integer first stage", "integer recourse"])
def test_problems_that_may_be_infeasible_or_unbounded(kind):
    problems = (random_problem(seed, wild=True, **KINDS[kind][0]) for seed in range(40))
    statuses = Counter(assert_agrees(problem, "lshaped").status for problem in problems)
    assert set(statuses) == {"optimal", "infeasible", "unbounded"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_more_wild_problems(kind):
    options, count = KINDS[kind]
    for seed in range(100, 100 + count):
        assert_agrees(random_problem(seed, wild=True, **options), "lshaped")


@pytest.mark.parametrize("method", [hedgerow.LShaped(groups=1), hedgerow.LShaped(groups=7, warm_up=False)])
def test_options_change_the_path_but_not_the_answer(method):
    for seed in range(4):
        assert_agrees(random_problem(seed, branches=100), method)


def test_a_single_stage():
    assert_agrees(random_problem(1, stages=1), "lshaped")


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_even_when_they_outnumber_the_scenarios(ranks):
    script = """
        from random_problems import assert_agrees, random_problem
        kinds = [{"branches": 2}, {"branches": 200}, {"integer": (0,)}, {"binary": (0,), "integer": (1,)}]
        problems = [random_problem(seed, wild=seed > 1, **kind) for kind in kinds for seed in (0, 1, 4, 5)]
        answer = [assert_agrees(problem, "lshaped").ranks for problem in problems]
    """
    assert answer_of(ranks, script) == [ranks] * 16


def test_a_master_on_which_the_simplex_method_cycles():
    problem = random_problem(101, wild=True, integer=(0,), quadratic=(1,))
    assert assert_agrees(problem, "lshaped").status == "unbounded"
