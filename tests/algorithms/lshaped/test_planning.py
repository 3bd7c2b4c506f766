"""What is meant for large scenarios and wide first stages changes no optimum, and no bound ever passes one."""

import numpy as np
import pytest
from planning import as_if_large, planning_problem
from random_problems import assert_agrees, random_problem
from ranks import answer_of

import hedgerow
from hedgerow.engine.decomposition import timing
from hedgerow.engine.decomposition.on_demand import OnDemand

SHAPES = {
    "one block": {"scenarios": 14},
    "two scenarios": {"scenarios": 2},
    "blocks that share the first stage": {"blocks": 3, "shared": True},
    "blocks with their own columns": {"blocks": 12},
}


@pytest.fixture(autouse=True)
def large():
    with as_if_large():
        yield


@pytest.mark.parametrize("firm", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_optimum_is_that_of_the_extensive_form(shape, firm):
    for seed in range(2):
        assert assert_agrees(planning_problem(seed, firm=firm, **SHAPES[shape]), "lshaped").status == "optimal"


@pytest.mark.parametrize(("method", "stages"), [("lshaped", 2), ("nested", 3), ("ph", 2)])
def test_presolve_changes_no_answer(method, stages):
    for seed in range(5 if method == "ph" else 16):
        assert_agrees(random_problem(seed, stages, 4, wild=method != "ph"), method, gap=1e-5)


def test_a_point_that_is_given_up_has_no_cost(monkeypatch):
    monkeypatch.setattr("hedgerow.algorithms.lshaped.iteration._trusted", lambda *_: False)
    found, evaluate = [], OnDemand.evaluate
    monkeypatch.setattr(OnDemand, "evaluate", lambda *given: found.append(evaluate(*given)) or found[-1])
    assert_agrees(planning_problem(3, blocks=4, scenarios=16), "lshaped")
    partial = [each for each in found if each.estimate is not None]
    assert partial and all(each.value == np.inf and each.cuts.size for each in partial)


@pytest.mark.parametrize("seed", range(4))
def test_a_feasible_decision_comes_early(seed):
    result = hedgerow.solve(planning_problem(seed, blocks=20, shared=seed < 2, firm=True), "lshaped", max_iterations=12)
    assert result.objective is not None


@pytest.mark.parametrize("firm", [False, True])
def test_overdue_solves_and_interior_first_solves_change_no_answer(firm, monkeypatch):
    for name in ("TIMED_ENTRIES", "LEAST_PATIENCE", "PATIENCE", "INTERIOR_SECONDS", "LEAST_SECONDS", "LONG_SOLVE"):
        monkeypatch.setattr(timing, name, 0)
    calls, interior, begin = [], timing.Timing.interior, timing.Timing.__init__
    monkeypatch.setattr(
        timing.Timing, "interior", lambda self, seconds: calls.append(seconds) or interior(self, seconds)
    )
    monkeypatch.setattr(
        timing.Timing, "__init__", lambda self, *given: begin(self, *given) or setattr(self, "_patience", 1e-12)
    )
    assert_agrees(planning_problem(1, firm=firm), "lshaped")
    assert min(calls) < np.inf == max(calls)


@pytest.mark.parametrize("blocks", [3, 12])
def test_a_checkpoint_keeps_the_cuts_of_each_block(blocks, tmp_path):
    problem = planning_problem(0, blocks)
    whole = hedgerow.solve(problem, "lshaped")
    early = hedgerow.solve(problem, "lshaped", max_iterations=whole.iterations - 2, checkpoint=tmp_path)
    resumed = assert_agrees(problem, "lshaped", checkpoint=tmp_path)
    assert early.status == "limit" and resumed.iterations < early.iterations + whole.iterations / 2


@pytest.mark.slow
def test_three_ranks_agree():
    script = f"""
        from planning import as_if_large, planning_problem
        from random_problems import assert_agrees

        with as_if_large():
            problems = [planning_problem(1, firm=True, **shape) for shape in {list(SHAPES.values())}]
            answer = [str(assert_agrees(problem, "lshaped").status) for problem in problems]
    """
    assert answer_of(3, script) == ["optimal"] * len(SHAPES)
