import numpy as np
import pytest
from chance_cases import (
    assert_resumes,
    brute_efficient,
    design_cost,
    joint,
    one_milp,
    random_general,
    random_network,
)
from random_problems import assert_encloses

import hedgerow
from hedgerow.algorithms.chance import DPR
from hedgerow.algorithms.chance.discrete import dpr, marginals

METHODS = (DPR(), DPR(nodes=0), DPR(nodes=10_000), "enumeration")


def test_networks_equal_full_enumeration():
    differing = infeasible = branched = 0
    for seed in range(40):
        problem, nodes, arcs, tables = random_network(seed, formulation=("flow", "inequalities")[seed % 2])
        points = brute_efficient(*joint(tables), problem.level)
        hull, best = design_cost(nodes, arcs, points), min(design_cost(nodes, arcs, point[None]) for point in points)
        differing, infeasible = differing + (hull < best - 1e-3 < np.inf), infeasible + (best == np.inf)
        for method in METHODS if hull < best else METHODS[::3]:
            result = hedgerow.solve(problem, method, gap=1e-7)
            if best == np.inf:
                assert result.status == "infeasible"
                continue
            assert result.status == "optimal"
            assert (result.relaxation, result.objective) == pytest.approx((hull, best), rel=1e-6)
            assert result.reliability >= problem.level - 1e-9
            assert_encloses(result, best)
            branched += result.details.get("nodes", 0) > 0
    assert differing >= 3 and infeasible >= 1 and branched >= 3


@pytest.mark.parametrize("dependent", [False, True])
@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("seeds", [range(8), pytest.param(range(8, 36), marks=pytest.mark.slow)])
def test_general_models_equal_the_one_milp(seeds, integer, dependent):
    for seed in seeds:
        problem, outcomes, weights = random_general(seed, integer, dependent)
        best = one_milp(problem, outcomes, weights)
        for method in METHODS[:1] + METHODS[2 + integer :]:
            result = hedgerow.solve(problem, method)
            if best is None:
                assert result.status == "infeasible", seed
                continue
            assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-5)), seed
            sides = problem.linear.sides(np.array(list(result.first_stage.values())))
            served = weights @ (outcomes <= sides + 1e-6).all(axis=1)
            assert served >= problem.level - 1e-9 and result.reliability == pytest.approx(served)
            assert result.relaxation <= result.objective + 1e-6


@pytest.mark.parametrize("dependent", [False, True])
def test_the_highest_level_that_is_reported_is_the_highest(dependent):
    tried = 0
    for seed in range(30):
        problem = random_general(seed, dependent=dependent)[0].at_level(1)
        result = hedgerow.solve(problem, "dpr")
        if result.status == "infeasible" and (highest := result.details["highest_level"]) > 0:
            stated = float(result.message.split("can be reached is ")[1].rstrip("."))
            assert hedgerow.solve(problem.at_level(stated), "dpr").status == "optimal"
            assert hedgerow.solve(problem.at_level(highest + 1e-7), "dpr").status == "infeasible"
            tried += 1
    assert tried >= 2


def test_a_larger_tree_equals_branch_and_cut(tmp_path):
    problem = random_network(0, size=14)[0]
    tree, cut = (hedgerow.solve(problem, DPR(nodes=nodes)) for nodes in (10_000, 0))
    assert tree.details["nodes"] > 4 and tree.objective == pytest.approx(cut.objective, rel=2e-6)
    assert tree.relaxation < tree.objective - 1e-3
    for stop in (2, tree.iterations - 1):
        whole, resumed = assert_resumes(problem, DPR(nodes=10_000), tmp_path / str(stop), stop)
        assert resumed.relaxation == pytest.approx(whole.relaxation)


def test_a_tree_saved_at_a_wide_gap_serves_for_a_narrow_one(tmp_path):
    problem, method = random_network(0, size=14)[0], DPR(nodes=10_000)
    whole = hedgerow.solve(problem, method)
    gap = [line.gap for line in whole.history if line.note.startswith("nodes") and line.gap > 1e-5][-1]
    assert hedgerow.solve(problem, method, gap=1.01 * gap, checkpoint=tmp_path).gap > 1e-5
    resumed = hedgerow.solve(problem, method, checkpoint=tmp_path)
    assert resumed.status == "optimal" and resumed.objective == pytest.approx(whole.objective, rel=2e-6)


def test_enumeration_resumes(tmp_path):
    assert_resumes(random_network(0, size=14)[0], "enumeration", tmp_path)


def test_a_checkpoint_knows_the_level(tmp_path):
    problem = random_network(0)[0]
    hedgerow.solve(problem, "dpr", checkpoint=tmp_path)
    with pytest.raises(hedgerow.InputError, match="problem"):
        hedgerow.solve(problem.at_level(0.123), "dpr", checkpoint=tmp_path)


def test_a_checkpoint_resumes_where_logarithms_are_rounded_otherwise(tmp_path, monkeypatch):
    hedgerow.solve(random_network(0)[0], "dpr", checkpoint=tmp_path)
    here = marginals._risk
    monkeypatch.setattr(marginals, "_risk", lambda tails: here(tails) * (1 + 3e-16))
    assert hedgerow.solve(random_network(0)[0], "dpr", checkpoint=tmp_path).details["checkpoint"]["resumed"]
    monkeypatch.setattr(marginals, "_risk", lambda tails: here(tails) * (1 + 1e-8))
    with pytest.raises(hedgerow.InputError, match="other data"):
        hedgerow.solve(random_network(0)[0], "dpr", checkpoint=tmp_path)


@pytest.mark.parametrize("method", ["dpr", "enumeration", "sampled"])
def test_no_time_is_a_limit(method):
    assert hedgerow.solve(random_network(0, size=14)[0], method, time_limit=0).status == "limit"


def test_a_brief_branch_and_cut_that_runs_out_of_nodes_is_followed_by_a_full_one(monkeypatch):
    problem = random_network(0, size=14)[0]
    expected = hedgerow.solve(problem, DPR(nodes=10_000)).objective
    monkeypatch.setitem(dpr.BRIEF, "nodes", 1)
    monkeypatch.setitem(dpr.BRIEF, "presolve", False)
    result = hedgerow.solve(problem, DPR(nodes=0))
    assert [line.note for line in result.history].count("branch and cut") == 2
    assert result.status == "optimal" and result.objective == pytest.approx(expected, rel=2e-6)
