"""Every method against enumeration, on small seeded integer problems."""

import os
import sys
from dataclasses import replace

import numpy as np
import pytest
from brute_force import METHODS, check
from integer_problems import GENERATORS, SHAPES, Draft, FixedCharge, facility, unstructured
from ranks import answer_of

#: Between them, they have every twist that is not particular to fixed charges.
TOGETHER = [
    ["general integers", "mixed first stage", "incomplete recourse"],
    ["general integers", "mixed first stage", "integer recourse"],
    ["integer recourse", "incomplete recourse", "zero probability", "maximising"],
    ["random costs", "random recourse matrix", "random technology matrix", "unequal probabilities"],
    ["negated rows", "rescaled rows", "incomplete recourse", "maximising"],
]


def test_the_brute_force_finds_an_optimum_that_is_known():
    """A site at 10 ships whole units at 1 each. Demands of 1.5 and 6 are equally likely, and a shortfall costs 5."""
    draft = Draft("known", 0, [])
    draft.scenarios = 2
    opened, shipped = draft.column(10, 0, 1, integer=True, first=True), draft.column(1, integer=True)
    draft.row([(shipped, 1), (opened, -5)], upper=0)
    draft.row([(shipped, 1), (draft.column(5), 1)], lower=np.array([1.5, 6]))
    assert draft.dense().optimum == pytest.approx(10 + (2 + 10) / 2)


def test_the_check_notices_an_optimum_that_was_cut_off():
    dense = facility(0, [])
    with pytest.raises(AssertionError):
        check(replace(dense, cost=1.001 * dense.cost), ["extensive"], dense.optimum)


@pytest.mark.parametrize(("seed", "twists"), list(enumerate(TOGETHER)), ids=str)
def test_unstructured_problems(seed, twists):
    assert check(unstructured(seed, twists))["auto"].status == "optimal"


@pytest.mark.parametrize(("seed", "twist"), list(enumerate(FixedCharge.TWISTS[len(Draft.TWISTS) :], start=152)))
def test_each_twist_of_a_fixed_charge_problem(seed, twist):
    assert check(SHAPES[seed % len(SHAPES)](seed, [twist]))["lshaped"].status == "optimal"


@pytest.mark.parametrize(
    ("ranks", "problems"),
    [
        (2, [(facility, TOGETHER[0])]),
        (3, [(unstructured, TOGETHER[2])]),
        pytest.param(3, list(zip(GENERATORS, TOGETHER * 2, strict=False)), marks=pytest.mark.slow),
    ],
)
def test_on_several_ranks(ranks, problems):
    cases = [(generator.__name__, twists, generator(ranks, twists).optimum) for generator, twists in problems]
    script = f"""
        from math import inf
        import brute_force as b, integer_problems as p
        results = [b.check(getattr(p, name)({ranks}, twists), optimum=optimum) for name, twists, optimum in {cases}]
        answer = {{method: result.ranks for found in results for method, result in found.items()}}
    """
    same_imports = {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert answer_of(ranks, script, timeout=120, env=same_imports) == dict.fromkeys(METHODS, ranks)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("generator", GENERATORS)
def test_random_twists(generator, seed):
    assert check(generator(seed)).keys() >= {"extensive", "auto"}
