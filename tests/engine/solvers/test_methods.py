"""Every method on every back end, against answers from the literature, from paper or from brute force."""

import math
from functools import cache

import numpy as np
import pytest
from backends import PACKAGES, every_backend, installed
from chance_cases import covering_model, one_milp, random_general
from hidden_yields import Case
from random_problems import random_problem
from ranks import answer_of
from two_stage import server_location

import hedgerow
from hedgerow.engine.solvers.linear import LinearSolver

#: Birge and Louveaux's farmer: the optimum, and that of the bad year alone.
FARMER, BAD_YEAR = -108_390, -59_950


def farmer():
    return hedgerow.builtin("farmer"), FARMER


def worst_year():
    return hedgerow.risk_averse(hedgerow.builtin("farmer"), hedgerow.CVaR(level=0.7)), BAD_YEAR


def with_extensive_optimum(problem):
    return problem, hedgerow.solve(problem, "extensive", gap=1e-8, solver="highs").objective


def discrete():
    problem, outcomes, weights = random_general(2)
    return problem, one_milp(problem, outcomes, weights)


def covering(count, xi, level):
    model = covering_model([1.0] * count)
    return hedgerow.chance_constrained(model, list(model.x.values()), xi, level=level)


def exponential(values):
    """At the logarithm of 10 in each of n components, this is 0.9 to the power of n."""
    return (1 - np.exp(-np.maximum(values, 0))).prod(axis=1)


def periods():
    return covering(1, hedgerow.Periods(lambda x: np.exp(-x) * np.ones(3), at_most=0), 0.9**3), math.log(10)


def hidden_yields():
    case = Case(2, exogenous=False)
    return case.problem(), case.optimum()


CASES = {
    "extensive": farmer,
    "lshaped": farmer,
    "lshaped-integer": lambda: with_extensive_optimum(server_location(0, servers=3, clients=4, scenarios=3)),
    "lshaped-risk": worst_year,
    "nested": lambda: with_extensive_optimum(random_problem(1, stages=3, branches=3)),
    "ph": farmer,
    "dpr": discrete,
    "enumeration": discrete,
    "sampled": lambda: (covering(2, [{1: 0.5, 2: 0.49, 9: 0.01}] * 2, 0.8), 4),
    "hybrid": lambda: (covering(2, exponential, 0.9**2), 2 * math.log(10)),
    "bisection": periods,
    "branching": hidden_yields,
    "lazy": hidden_yields,
}


@cache
def made(case):
    return CASES[case]()


@every_backend
@pytest.mark.parametrize("case", CASES)
def test_the_known_optimum_is_found_by_that_back_end_alone(name, case, monkeypatch, capfd):
    kind, used, solve = installed(name), set(), LinearSolver.solve
    problem, optimum = made(case)
    monkeypatch.setattr(LinearSolver, "solve", lambda self, *limit: used.add(type(self)) or solve(self, *limit))
    result = hedgerow.solve(problem, case.partition("-")[0], gap=1e-6, solver=name)
    assert result.objective == pytest.approx(optimum, rel=3e-6)
    assert result.status == "optimal" or (case == "sampled" and result.estimate)
    assert used == {kind} and capfd.readouterr() == ("", "")


def test_on_two_ranks():
    for name in PACKAGES:
        installed(name)
    script = f"""
        import hedgerow
        results = [hedgerow.solve(hedgerow.builtin("farmer"), "lshaped", solver=name) for name in {list(PACKAGES)}]
        answer = [(result.status, result.ranks, result.objective) for result in results]
    """
    assert answer_of(2, script) == [["optimal", 2, pytest.approx(FARMER)]] * len(PACKAGES)
