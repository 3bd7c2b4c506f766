import json

import pytest
from random_problems import random_problem
from ranks import answer_of
from smps_files import CORE, SCENARIOS, edited, read, stoch

import hedgerow
from hedgerow.algorithms.diagnostics.inspection import inspection
from hedgerow.algorithms.diagnostics.summary import summary
from hedgerow.engine.parallel.communicator import Communicator


def inspected(problem):
    return inspection(problem, Communicator())


def test_the_summary_for_the_log(tmp_path):
    assert summary(read(tmp_path / "shop", edited(CORE, "UP", "UI")), Communicator()) == [
        "shop: 3 scenarios, 2 stages; rows x columns 1 x 1, 2 x 2 (1 integer)",
        "Coefficients: matrix 1, costs 0.5 to 3, bounds 8, right-hand sides 2 to 10",
    ]


def test_sizes_and_what_is_random(tmp_path):
    problem = read(tmp_path, stoch=edited(SCENARIOS, "4.0", "4.0 STOCK 1\n BUY STOCK -2\n SELL COST -3"))
    report = inspected(problem)
    first, second = report["stages"]
    assert (report["scenarios"], report["sample"], report["warnings"], first["random"]) == (3, None, [], {})
    assert [second[name] for name in ("nodes", "columns", "rows", "entries", "structures")] == [3, 2, 2, 4, 1]
    assert {kind: found["count"] for kind, found in second["random"].items()} == {"matrix": 1, "right-hand sides": 2}
    assert second["random"]["matrix"]["examples"] == [{"name": "BUY in STOCK", "low": -2, "high": -1}]
    assert report["method"] == hedgerow.solve(problem).method


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        ("BUY STOCK 1e-10", "1e-10 (BUY in STOCK, scenario 'MID') is tiny. It is kept"),
        ("UP B DUMP 1e12", "The bounds reach 1e+12 (DUMP, scenario 'MID')"),
        ("DUMP COST 1e-8", "The costs run from 1e-08 (DUMP, scenario 'MID') to 3 (SELL, scenario 'LOW')"),
        ("LO B DUMP 9", "A lower bound exceeds its upper bound (DUMP, scenario 'MID')"),
        ("SC NEVER ROOT 0 SECOND", "The probability is 0 for 1 scenario ('NEVER')"),
    ],
)
def test_warnings_name_the_place(tmp_path, lines, warning):
    (found,) = inspected(read(tmp_path, stoch=edited(SCENARIOS, "4.0", f"4.0\n {lines}")))["warnings"]
    assert warning in found


def test_what_cannot_be_listed_is_sampled(tmp_path):
    report = inspected(read(tmp_path, stoch=stoch("INDEP UNIFORM\n RHS DEMAND 1 2")))
    assert (report["scenarios"], report["sample"], report["stages"][1]["nodes"]) == (None, 1000, 1000)


@pytest.mark.slow
def test_the_same_on_several_ranks():
    script = """
        from hedgerow.algorithms.diagnostics.inspection import inspection
        from hedgerow.engine.parallel.launch import communicator
        from random_problems import random_problem
        answer = [inspection(random_problem(seed, 3, quadratic=(2,)), communicator()) for seed in range(6)]
    """
    serial = [inspected(random_problem(seed, 3, quadratic=(2,))) for seed in range(6)]
    for report, expected in zip(answer_of(3, script), json.loads(json.dumps(serial)), strict=True):
        assert report | {"method": "", "reason": ""} == expected | {"method": "", "reason": ""}
