import numpy as np
import pytest
from scipy.sparse.csgraph import minimum_spanning_tree

from hedgerow import InputError, union_bounds


def test_bounds_come_in_order_on_random_event_systems():
    improved = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        occurs = rng.random((40, rng.integers(1, 9))) < rng.uniform(0, rng.uniform(0.1, 1), (40, 1))
        masses = rng.dirichlet(np.full(40, 0.5)) * rng.choice([1, 0.3, 1e-7])
        singles, pairs = masses @ occurs, np.einsum("s,si,sj->ij", masses, occurs, occurs)
        triples, exact = np.einsum("s,si,sj,sk->ijk", masses, occurs, occurs, occurs), masses @ occurs.any(axis=1)
        two, three, unit = union_bounds(singles, pairs), union_bounds(singles, pairs, triples), masses.sum()
        assert np.diff([two.moment_lower, three.moment_lower, exact, three.cherry, three.hunter]).min() >= -1e-8 * unit
        assert np.diff([exact, three.moment_upper, two.moment_upper]).min() >= -1e-8 * unit
        assert three.three_moment_lower == pytest.approx(three.moment_lower, abs=1e-8 * unit)
        heaviest = -minimum_spanning_tree(-np.triu(pairs, 1) / unit * 1e6).sum() * unit / 1e6
        assert two.hunter == three.hunter == pytest.approx(min(singles.sum() - heaviest, 1), abs=1e-9 * unit)
        improved += three.cherry < three.hunter - 1e-4 * unit
    assert improved > 50


@pytest.mark.parametrize(
    ("singles", "pairs", "message"),
    [
        ([0.1, 0.1], [[0, 0.2], [0, 0]], "more likely together"),
        ([0.9, 0.9], np.zeros((2, 2)), "No 2 events have"),
        ([0.1, 1.2], np.zeros((2, 2)), "from 0 to 1"),
        ([0.1, 0.1], np.zeros((3, 3)), r"shape \(2, 2\)"),
    ],
)
def test_impossible_probabilities(singles, pairs, message):
    with pytest.raises(InputError, match=message):
        union_bounds(singles, pairs)
