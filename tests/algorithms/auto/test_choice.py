import corpus
import pytest
from capacities import capacity_problem
from hydro import cascade
from random_problems import assert_agrees, random_problem

import hedgerow
from hedgerow.algorithms import auto
from hedgerow.engine.parallel.communicator import Communicator


def chosen(problem):
    return auto.choose(problem.load(Communicator()), Communicator()).method


@pytest.fixture
def nothing_is_small(monkeypatch):
    for name in ("SMALL_INTEGER", "SMALL", "FEW_SCENARIOS"):
        monkeypatch.setattr(auto, name, 0)


def test_it_is_the_default_and_gives_its_reason_in_one_line(capsys):
    result = hedgerow.solve(cascade(0), log=True)
    assert result.method == "extensive"
    assert "Method extensive: the problem is small, with 1,437 coefficients in all.\n" in capsys.readouterr().err


@pytest.mark.usefixtures("nothing_is_small")
@pytest.mark.parametrize(
    ("shape", "moderate", "large"),
    [
        ({}, "lshaped", "lshaped"),
        ({"quadratic": (0,)}, "lshaped", "lshaped"),
        ({"quadratic": (1,)}, "extensive", "lshaped"),
        ({"stages": 3}, "nested", "nested"),
        ({"stages": 3, "quadratic": (0,)}, "extensive", "nested"),
        ({"integer": (0,)}, "lshaped", "lshaped"),
        ({"binary": (0,), "integer": (1,)}, "lshaped", "lshaped"),
        ({"integer": (0, 1)}, "dual", "dual"),
        ({"integer": (0, 1), "quadratic": (1,)}, "extensive", "ph"),
        ({"stages": 3, "binary": (0,)}, "extensive", "ph"),
        ({"branches": 1}, "extensive", "extensive"),
    ],
)
def test_the_choice_follows_structure_and_size_and_takes_the_problem(shape, moderate, large, monkeypatch):
    problem = random_problem(4, **{"branches": 3} | shape)
    assert assert_agrees(problem, "auto").method == moderate
    monkeypatch.setattr(auto, "LARGE", 0)
    assert hedgerow.solve(problem, max_iterations=1).method == large


@pytest.mark.usefixtures("nothing_is_small")
def test_many_first_stage_integers_go_to_the_solver_if_the_recourse_has_integers_too(monkeypatch):
    monkeypatch.setattr(auto, "MANY_INTEGERS", 1)
    assert chosen(random_problem(4, binary=(0,))) == "lshaped"
    assert chosen(random_problem(4, binary=(0, 1))) == "extensive"


@pytest.mark.usefixtures("nothing_is_small")
def test_integer_recourse_goes_to_dual_decomposition_if_it_can_be_listed_or_has_many_scenarios(monkeypatch):
    assert chosen(capacity_problem(0)[0]) == "dual"
    assert chosen(random_problem(1, integer=(0, 1))) == "extensive"
    monkeypatch.setattr(auto, "DUAL_SCENARIOS", 1)
    assert chosen(random_problem(1, integer=(0, 1))) == "dual"


@corpus.needs_corpus
@pytest.mark.filterwarnings("ignore:.*probabilit")
def test_choices_for_public_instances():
    expected = {"lands": "extensive", "lands_lsw": "lshaped", "sslp_10_50_50": "lshaped", "pltexpA5_6": "nested"}
    expected |= {"dcap233_200": "dual", "sizes5": "extensive"}
    assert {name: chosen(corpus.load(name)) for name in expected} == expected
