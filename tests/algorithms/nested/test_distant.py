"""Decisions far larger than the first box, badly scaled rows, and directions that only seem to go on for ever."""

from dataclasses import replace

import numpy as np
import pytest
from random_problems import assert_encloses, random_problem
from rescaling import rescaled
from two_stage import stage, two_stage

import hedgerow
from hedgerow.algorithms.nested import Nested, inner, search
from hedgerow.engine.model.block import Block
from hedgerow.engine.model.listed import ArrayProblem
from hedgerow.engine.model.share import Share
from hedgerow.engine.model.tree import Tree

NO_ROWS = np.zeros((0, 1))
APART = Nested(merge=False)


@pytest.fixture(params=[0, 1], ids=["idle first stage", "idle second stage"])
def solve(request):
    """Solves a two-stage problem after giving it a third stage, in which nothing is decided."""

    def solved(problem):
        (first, last), idle = problem.whole.blocks, request.param
        count = len(last.nodes)
        parents = np.append([-1, 0], np.ones(count, dtype=np.int64))
        tree = Tree(parents, np.append(1, problem.whole.tree.probability), last.nodes + 1)
        nothing = Block.of(stage("z", [], np.zeros((0, idle * first.template.width))), np.array([idle]))
        above = [nothing, replace(first, nodes=np.array([1 - idle]))][:: 1 - 2 * idle]
        share = Share(tree, (*above, replace(last, nodes=last.nodes + 1)), np.arange(count))
        return hedgerow.solve(ArrayProblem(share), APART)

    return solved


def assert_optimum(result, optimum):
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-6))
    assert_encloses(result, optimum)


@pytest.mark.parametrize("unit", [1e-6, 1e-8])
def test_a_limit_in_other_units_still_bounds_the_problem(solve, unit):
    second = stage("y", [0], [[-1, 1]], upper=1e3, row_lower=0, row_upper=0)
    assert_optimum(solve(two_stage(stage("x", [-1], NO_ROWS), second, matrix=[[0, 1], [-unit, 1]])), -1e3 / unit)


def test_a_large_unused_cost_does_not_hide_unboundedness(solve):
    first, second = stage("x", [1, 1e7], np.zeros((0, 2))), stage("y", [-1.01], [[-1, 0, 1]])
    assert solve(two_stage(first, second, row_upper=np.arange(5)[:, None])).status == "unbounded"


def test_billions_from_a_start_at_zero(solve):
    first, second = stage("x", [-1], NO_ROWS), stage("y", [3], [[1, -1]])
    assert_optimum(solve(two_stage(first, second, row_upper=1e9 * np.arange(1, 5)[:, None])), -1.25e9)


def test_equations_that_meet_in_the_billions(solve):
    rng = np.random.default_rng(0)
    rows, point = rng.uniform(0.5, 2, (12, 4)), rng.uniform(1e9, 9e9, 4)
    first, second = stage("x", [1] * 4, np.zeros((0, 4))), stage("y", [1], [[1] * 5], upper=0)
    sides, entries = (rows @ point)[:, None], np.column_stack((rows, np.ones(12)))
    assert_optimum(solve(two_stage(first, second, matrix=entries, row_lower=sides, row_upper=sides)), point.sum())


def test_a_row_of_tiny_coefficients_is_enforced(solve):
    first, second = stage("x", [1], NO_ROWS), stage("y", [1], [[1e-8, -1e-8]])
    assert_optimum(solve(two_stage(first, second, row_lower=[[1e-8], [1.8e-8]])), 1.8)


def test_a_carried_state_that_a_later_row_magnifies():
    problem = random_problem(14, 3, branches=3, quadratic=(0, 1), wild=True)
    result = hedgerow.solve(rescaled(problem, columns=[1] * 3, rows=[1] * 3, spread=2.5), APART, max_iterations=60)
    assert_optimum(result, hedgerow.solve(problem, "extensive").objective)


def test_infeasible_passes_that_find_no_feasibility_cut_come_to_an_end(solve, monkeypatch):
    monkeypatch.setattr(search, "STALL", 3)
    monkeypatch.setattr(inner.CostToGo, "exclude", lambda *_: 0)
    monkeypatch.setattr(inner.CostToGo, "learn", lambda *_: 1)
    result = solve(two_stage(stage("x", [1], NO_ROWS), stage("y", [1], [[1, -1]]), row_lower=[[1], [2]]))
    assert (result.status, result.objective) == ("limit", None)
    assert "No feasible decision was found" in result.message
