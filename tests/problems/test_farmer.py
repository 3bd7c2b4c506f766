import pytest

import hedgerow
from hedgerow.problems import farmer


@pytest.mark.parametrize("method", ["extensive", "lshaped"])
def test_the_books_solution(method):
    result = hedgerow.solve(farmer.problem(), method, gap=1e-9)
    assert result.objective == pytest.approx(-108_390)
    assert result.first_stage == pytest.approx({"acres[wheat]": 170, "acres[corn]": 80, "acres[beets]": 250}, abs=1e-3)
    assert result.decisions("below")["bought[corn]"] == pytest.approx(48, abs=1e-2)


def test_copies_of_the_crops_multiply_the_cost():
    assert hedgerow.solve(farmer.problem(crops=12), "extensive").objective == pytest.approx(-4 * 108_390)


@pytest.mark.parametrize("crops", [1, 7])
def test_drawn_scenarios_repeat(crops):
    whole, split = (hedgerow.solve(farmer.problem(scenarios=50, crops=crops), m) for m in ("extensive", "lshaped"))
    assert (split.scenarios, len(split.first_stage)) == (50, crops)
    assert split.objective == pytest.approx(whole.objective, rel=2e-6)


@pytest.mark.parametrize("settings", [{"scenarios": 0}, {"crops": 0}, {"scenarios": 10**9}, {"scenarios": 2.5}])
def test_impossible_settings(settings):
    with pytest.raises(hedgerow.InputError, match=r"farmer: .* must be a whole number from 1 to"):
        farmer.problem(**settings)
