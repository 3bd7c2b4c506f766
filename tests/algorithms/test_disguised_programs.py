"""Chance-constrained and decision-dependent problems keep their optimum however their numbers are written."""

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats
from scipy.special import ndtr

import hedgerow
from hedgerow import Revealed, chance_constrained, decision_dependent
from hedgerow.engine.decomposition import programs


class Disguise(NamedTuple):
    big_m: float = 100.0
    idle: float = 100.0
    cost: float = 1.0
    rows: tuple[float, ...] = (1.0,) * 8

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng([seed, 1])
        powers = rng.uniform(6, 12), rng.uniform(6, 19), rng.uniform(-8, 8), rng.uniform(-8, 8, 8)
        huge = (*(10**power for power in powers[:3]), tuple(10 ** powers[3]))
        return cls(*(new if rng.random() < 0.6 else old for new, old in zip(huge, cls(), strict=True)))


def plants(seed, disguise, domain=pyo.Binary):
    """Three plants that make something only when open, and its random generator."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.open, m.make = pyo.Var(range(3), within=domain), pyo.Var(range(3), bounds=(0, disguise.idle))
    factors, m.rows = iter(disguise.rows), pyo.ConstraintList()

    def at_most(expression, side):
        factor = min(next(factors), 1e14 / disguise.big_m)
        m.rows.add(factor * expression <= factor * side)

    for i in range(3):
        at_most(m.make[i] - disguise.big_m * m.open[i], 0)
    at_most(m.make[0] - 0.5 * m.make[1], rng.uniform(2, 8))
    cost = sum(rng.uniform(3, 20) * m.open[i] + rng.uniform(1, 4) * m.make[i] for i in range(3))
    return m, rng, at_most, cost


def chance(seed, disguise):
    m, rng, at_most, cost = plants(seed, disguise)
    at_most(-m.make[2] - m.make[1], -rng.uniform(0, 3))
    m.cost = pyo.Objective(expr=disguise.cost * cost)
    lhs = [m.make[0] + rng.uniform(0.5, 2) * m.make[1], m.make[2] + rng.uniform(0.5, 1) * m.make[0]]
    mean = rng.uniform(4, 9, 2)
    xi, methods = [
        ([dict(zip(rng.uniform(1, 12, 3), (0.5, 0.3, 0.2), strict=True)) for _ in lhs], ("dpr", "enumeration")),
        (rng.uniform(1, 12, (8, 2)), ("dpr", "enumeration")),
        ([stats.norm(each, 1) for each in mean], ("hybrid",)),
        (lambda y: ndtr(y - mean).prod(axis=1), ("hybrid",)),
    ][seed % 4]
    if seed % 4 == 0:  # a big M in the chance constraint itself
        lhs[1] += disguise.big_m * m.open[2]
    return chance_constrained(m, lhs, xi, level=0.7), methods


def revealed(seed, disguise):
    def build(values):
        m, rng, at_most, cost = plants(seed, disguise)
        m.look, m.short = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, disguise.idle))
        at_most(-sum(rng.uniform(0.5, 2) * m.make[i] for i in range(3)) - m.short, -values["demand"])
        if seed % 4 == 3 and values["demand"] > 10:  # the scenarios then differ in shape
            at_most(m.make[2], 3)
        m.cost = pyo.Objective(expr=disguise.cost * (cost + rng.uniform(0, 4) * m.look + 6 * m.short))
        return m

    stages = [["look", "open[0]"], ["open[1]", "open[2]", *["make"] * (seed % 2)]]
    problem = decision_dependent(build, {"demand": Revealed([1, 6, 14], by="look")}, stages)
    return problem, ("extensive", "lazy", "branching")[: 3 - seed % 2]


def outcomes(kind, seed):
    """For each method, whether it is right, wrong or has given up."""
    plain, methods = kind(seed, Disguise())
    optimum, disguise = hedgerow.solve(plain, methods[0], gap=1e-7).objective, Disguise.drawn(seed)
    for method in methods:
        try:
            result = hedgerow.solve(kind(seed, disguise)[0], method, gap=1e-6, time_limit=20)
        except hedgerow.SolverError:
            yield "given up"
            continue
        cost = np.inf if result.objective is None else result.objective / disguise.cost
        bound = -np.inf if result.bound is None else result.bound / disguise.cost
        if not bound - 1e-4 * optimum <= optimum <= cost + 1e-4 * optimum:
            yield "wrong"
        elif result.status in ("limit", "failed"):
            yield "given up"
        else:
            yield "right" if result.status == "optimal" and cost == pytest.approx(optimum, rel=1e-4) else "wrong"


@pytest.mark.parametrize("kind", [chance, revealed])
@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 40), marks=pytest.mark.slow)])
def test_no_disguise_gives_a_wrong_answer(kind, seeds):
    found = [(seed, outcome) for seed in seeds for outcome in outcomes(kind, seed)]
    assert [seed for seed, outcome in found if outcome == "wrong"] == []
    assert np.mean([outcome == "right" for _, outcome in found]) >= 0.9


@pytest.mark.parametrize(("kind", "method"), [(chance, "dpr"), (revealed, "branching"), (revealed, "lazy")])
def test_a_decision_that_breaks_a_row_is_not_optimal(kind, method, monkeypatch):
    apply = programs.Scaling.apply

    def without_sides(scaling, share):
        def loosened(block):
            sides = np.arange(len(block.template.numbers))[block.template.layout.row_upper]
            return block.mapped(lambda numbers, slots: np.where(np.isin(slots, sides), np.inf, numbers))

        scaled = apply(scaling, share)
        return type(scaled)(scaled.tree, tuple(map(loosened, scaled.blocks)), scaled.scenarios)

    monkeypatch.setattr(programs.Scaling, "apply", without_sides)
    result = hedgerow.solve(kind(0, Disguise(big_m=1e9))[0], method)
    assert (result.status, result.objective, result.first_stage) == ("failed", None, {})
    assert "breaks the constraint rows[" in result.message and "big Ms" in result.message


@pytest.mark.parametrize(("kind", "method"), [(chance, "dpr"), (revealed, "branching"), (revealed, "lazy")])
@pytest.mark.parametrize("earlier_release", [False, True])
def test_a_checkpoint_keeps_its_units(kind, method, earlier_release, tmp_path, monkeypatch):
    optimum = hedgerow.solve(kind(0, Disguise())[0], method, gap=1e-7).objective
    problem = kind(0, Disguise(idle=1e8, cost=0.01))[0]
    with monkeypatch.context() as patch:
        if earlier_release:
            patch.setattr("hedgerow.engine.decomposition.scaling.choice.is_plain", lambda share, comm: True)
            patch.setattr(programs.CheckedPrograms, "save", lambda self: self._search.save())
        hedgerow.solve(problem, method, max_iterations=2, checkpoint=tmp_path)
    result = hedgerow.solve(problem, method, checkpoint=tmp_path)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.01 * optimum, rel=1e-4))


def test_a_cost_that_was_understated_ends_the_run(monkeypatch):
    check = programs.check
    monkeypatch.setattr(programs, "check", lambda *given: (found := check(*given))._replace(cost=found.cost + 1))
    result = hedgerow.solve(revealed(0, Disguise())[0], "branching")
    assert result.status == "limit" and "costs 1 more than it seemed to" in result.message
