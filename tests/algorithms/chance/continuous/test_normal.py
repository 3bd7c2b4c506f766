import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

from hedgerow import InputError, MultivariateNormal
from hedgerow.engine.parallel.communicator import Communicator


def oracle(mean, covariance):
    return MultivariateNormal(mean, covariance).oracle(Communicator(), 0)


def test_equal_correlations_equal_a_single_integral():
    limits, rho = np.linspace(1.5, 3, 12), 0.6
    expected = integrate.quad(
        lambda z: stats.norm.pdf(z) * ndtr((limits - rho**0.5 * z) / (1 - rho) ** 0.5).prod(), -9, 9
    )[0]
    normal = oracle(np.ones(12), 4 * (rho + (1 - rho) * np.eye(12)))
    assert normal.value(1 + 2 * limits) == pytest.approx(expected, abs=3e-4)
    low, high = normal.fresh(1 + 2 * limits, 1).interval
    assert low < expected < high < low + 1e-3


@pytest.mark.parametrize("rank", [1, 2, 3, 6])
def test_values_equal_simulation_and_gradients_equal_differences(rank):
    rng = np.random.default_rng(rank)
    root = rng.normal(size=(5, rank))
    root[0] *= rank != 2
    sides, normal = rng.uniform(1, 2, 5) * np.linalg.norm(root, axis=1), oracle(np.zeros(5), root @ root.T)
    value, slopes = normal.gradient(sides)
    assert value == pytest.approx((rng.normal(size=(200_000, rank)) @ root.T <= sides).all(axis=1).mean(), abs=4e-3)
    differences = [(normal.value(sides + step) - value) / 1e-7 for step in 1e-7 * np.eye(5)]
    assert slopes == pytest.approx(differences, abs=1e-5)


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ([[1, 2], [2, 1]], "not positive semidefinite: its least eigenvalue is -1"),
        ([[-1e-12, 0], [0, 1]], "not positive semidefinite"),
        ([[1, 0.2], [0.3, 1]], r"not symmetric: entry \(1, 2\)"),
        (np.eye(3), "must be 2 by 2"),
        ([[1, np.nan], [np.nan, 1]], "finite"),
    ],
)
def test_a_bad_covariance(covariance, message):
    with pytest.raises(InputError, match=message):
        MultivariateNormal([0, 0], covariance)
