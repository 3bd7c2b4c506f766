import pytest
from two_stage import newsvendors

import hedgerow
from hedgerow.algorithms import extensive


def test_too_large_a_problem_is_refused_from_one_scenario(monkeypatch):
    monkeypatch.setattr(extensive, "MANY_SCENARIOS", 10)
    monkeypatch.setattr(extensive, "MAX_ENTRIES", 100)
    monkeypatch.setattr(extensive.Extensive, "search", lambda *_: pytest.fail("the whole problem was looked at"))
    with pytest.raises(hedgerow.InputError, match=r"coefficients; the limit is 100\. .*--sample"):
        hedgerow.solve(newsvendors(50)[0], "extensive")


def test_a_solver_that_could_not_be_stopped_in_time_is_not_started(monkeypatch):
    clock = iter([0.0, 100.0])
    monkeypatch.setattr(extensive, "monotonic", lambda: next(clock))
    result = hedgerow.solve(newsvendors(5)[0], "extensive", time_limit=200)
    assert (result.status, result.objective) == ("limit", None) and "time limit" in result.message
