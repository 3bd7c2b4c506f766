"""Every search survives SIGKILL, also in the middle of a write, and resumes on another number of ranks."""

import os

import killing
import pytest
from killing import CASES
from ranks import answer_of, launch

import hedgerow
from hedgerow.algorithms.methods import METHODS


def optimum(case, unbroken):
    if not case.startswith(("lshaped", "nested", "ph", "dual")):
        return unbroken
    return hedgerow.solve(killing.problem_of(case), "extensive", gap=1e-8).objective


def check(case, run, unbroken):
    best = optimum(case, unbroken)
    assert run["status"] == "optimal", (case, run["message"])
    assert run["objective"] == pytest.approx(best, rel=2 * CASES[case][2], abs=2 * CASES[case][2]), case
    sign, room = -1 if run["maximize"] else 1, 1e-7 * max(1, abs(best))
    (objective, bound), (saved_objective, saved_bound) = run["lines"][0], run["saved"]
    assert saved_bound is None or sign * (bound - saved_bound) >= -room, case
    if saved_objective is not None:
        assert objective is not None and sign * (objective - saved_objective) <= room, case
    assert set(run["files"]) <= {"checkpoint.npz", "previous.npz"}, case


def test_every_iterative_method_has_a_case():
    named = {case.partition(",")[0] for case in CASES}
    assert set(METHODS) - named == {"auto", "extensive"}


@pytest.mark.slow
def test_killed_on_one_rank_and_resumed_on_three(tmp_path):
    kill = """
        import glob, killing
        answer = {}
        for number, case in enumerate(killing.CASES):
            whole = killing.solved(case)
            answer[case] = whole.objective
            for seed in (2 * number, 2 * number + 1):
                assert killing.killed_in_a_child(case, f"{case} {seed % 2}", whole.iterations, seed) == -9, case
        # A search that goes by the clock may end before the write that was aimed at.
        assert len(glob.glob("* 1/.*.partial")) >= len(killing.CASES) - 3
    """
    resume = """
        import killing
        answer = {case: [killing.resumed(case, f"{case} {kind}") for kind in (0, 1)] for case in killing.CASES}
    """
    unbroken = answer_of(1, kill, cwd=tmp_path)
    for case, runs in answer_of(3, resume, cwd=tmp_path).items():
        for run in runs:
            check(case, run, unbroken[case])


@pytest.mark.slow
@pytest.mark.parametrize("case", ["lshaped", "lshaped, integer", "nested", "ph", "dpr", "hybrid"])
def test_one_of_two_ranks_is_killed_and_one_resumes(tmp_path, case):
    whole, seed = killing.solved(case), 100 + list(CASES).index(case)
    script = f"import killing; killing.killed({case!r}, '.', {whole.iterations}, {seed})"
    done = launch(2, "-c", script, cwd=tmp_path, timeout=90)
    assert done.returncode != 0 and "Traceback" not in done.stderr and os.listdir(tmp_path), done.stderr
    check(case, killing.resumed(case, tmp_path), whole.objective)
