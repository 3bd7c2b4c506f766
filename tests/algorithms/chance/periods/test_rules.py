from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

from hedgerow import InputError, Periods
from hedgerow.algorithms.chance.periods.rules import AtMost, NoRun, maximal_patterns


def words(periods):
    return ["".join(word) for word in product("01", repeat=periods)]


def rows(texts):
    return np.array([[letter == "1" for letter in text] for text in texts])


def test_recursions_equal_enumeration_and_lie_within_their_bounds():
    for seed in range(80):
        rng = np.random.default_rng(seed)
        periods = int(rng.integers(1, 10))
        count, chances = int(rng.integers(1, periods + 1)), rng.uniform(-0.1, 1.1, periods).clip(0, 1)
        every = words(periods)
        masses = np.where(rows(every), chances, 1 - chances).prod(axis=1)
        for rule, fine in (
            (AtMost(count - seed % 2), [word.count("1") <= count - seed % 2 for word in every]),
            (NoRun(count), ["1" * count not in word for word in every]),
        ):
            assert rule.holds(rows(every)).tolist() == fine
            assert rule.probability(chances) == pytest.approx(masses @ fine, abs=1e-14)
            bounds = rule.bounds(chances)
            order = bounds["lower"], bounds.get("cherry_lower", bounds["lower"]), masses @ fine, bounds["upper"]
            assert np.diff(order).min() >= -1e-8, seed


def test_maximal_patterns_equal_brute_force():
    for periods, run in product(range(1, 11), range(1, 7)):
        if run <= periods:
            allowed = [word for word in words(periods) if "1" * run not in word]
            grown = {
                word: [word[:i] + "1" + word[i + 1 :] for i in range(periods) if word[i] == "0"] for word in allowed
            }
            expected = [word for word in allowed if all("1" * run in other for other in grown[word])]
            np.testing.assert_array_equal(maximal_patterns(periods, run), rows(expected))
    assert (len(maximal_patterns(24, 8)), len(maximal_patterns(22, 8))) == (456, 254)


def test_correlated_periods_equal_an_integral_over_their_common_factor():
    chances, rho = np.linspace(0.2, 0.6, 10), 0.5

    def given(z):
        return stats.norm.pdf(z) * NoRun(3).probability(ndtr((ndtri(chances) - rho**0.5 * z) / (1 - rho) ** 0.5))

    expected = integrate.quad(given, -9, 9)[0]

    def failed(normals):
        return rho**0.5 * normals[:, :1] + (1 - rho) ** 0.5 * normals[:, 1:] < ndtri(chances)

    for periods in (
        Periods(chances, run=3, correlation=rho + (1 - rho) * np.eye(10)),
        Periods(failed, run=3, dimension=11),
    ):
        low, high = periods.probability().interval
        assert low < expected < high < low + 0.005


def test_a_simulation_holds_one_chunk_of_paths_at_a_time():
    sizes = []

    def failed(normals):
        sizes.append(len(normals))
        return normals < -1

    assert Periods(failed, at_most=1, dimension=3).probability(paths=100_001).paths == 100_001 == sum(sizes)
    assert max(sizes) <= 8192


@pytest.mark.parametrize(
    ("failure", "options", "message"),
    [
        ([0.1] * 5, {"run": 6}, "run is 6, but there are only 5 periods"),
        ([0.1] * 5, {"at_most": 6}, "at_most is 6, but there are only 5 periods"),
        (lambda: [0.1] * 5, {"at_most": 6}, "only 5 periods"),
        ([0.1] * 5, {"run": 0}, "at least 1"),
        ([0.1] * 5, {}, "either at_most"),
        ([0.1, 1.5], {"run": 1}, "Period 2 fails with probability 1.5"),
        ([0.1] * 2, {"run": 1, "correlation": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        ([0.1] * 2, {"run": 1, "correlation": 2 * np.eye(2)}, "ones on its diagonal"),
        ([0.1] * 2, {"run": 1, "correlation": np.eye(3)}, "correlation is for 3"),
        (lambda normals: normals, {"run": 1, "dimension": 2}, "True or False"),
    ],
)
def test_bad_input(failure, options, message):
    with pytest.raises(InputError, match=message):
        Periods(failure, **options).probability()
