import numpy as np
import pytest

import hedgerow
from hedgerow.algorithms.chance.periods.rules import maximal_patterns
from hedgerow.problems.reservoirs import DEMAND, INFLOW, River, problem, series


@pytest.mark.slow
def test_the_maximal_patterns():
    result = hedgerow.solve(problem())
    assert result.status == "optimal" and result.objective == pytest.approx(28.36, abs=0.05)
    assert list(result.first_stage.values()) == pytest.approx([15.0, 5.85], abs=0.25)
    assert result.estimate and result.reliability == pytest.approx(0.9, abs=0.002)


@pytest.mark.slow
def test_the_other_reading():
    result = hedgerow.solve(problem(reading="runs"), hedgerow.Hybrid(points=16_384))
    assert result.status == "optimal" and result.objective == pytest.approx(10.9, abs=0.1)


def follows_the_rule(capacities, inflow, demand):
    water = [0.0] * len(capacities)
    for day in range(24):
        spill = 0.0
        for site, capacity in enumerate(capacities):
            arrived = water[site] + inflow[site, day] + spill
            water[site], spill = min(arrived, capacity), max(arrived - capacity, 0)
        for site in range(len(water)):
            wanted = demand[site, day]
            for source in range(site, -1, -1):
                taken = min(wanted, water[source])
                water[source], wanted = water[source] - taken, wanted - taken
            if wanted > 0:
                return False
    return True


@pytest.mark.parametrize("count", [1, 12])
def test_three_reservoirs_equal_the_rule_path_by_path(count):
    laws = [series(means[site % 2], 0.5, None, site) for means in (INFLOW, DEMAND) for site in range(3)]
    normals, capacities = np.random.default_rng(0).normal(size=(40, 144)), np.array([14.0, 7.0, 10.0])
    weather = np.stack([law.transform(normals[:, 24 * k : 24 * k + 24]) for k, law in enumerate(laws)], axis=1)
    patterns = maximal_patterns(24, 8)[::38][:count]
    expected = [[follows_the_rule(capacities, path[:3], path[3:] * days) for path in weather] for days in patterns]
    assert River(laws[:3], laws[3:]).meets(capacities, normals, patterns).tolist() == expected
    assert 0.1 < np.mean(expected) < 0.9


def test_covariances_come_from_arrays_or_files(tmp_path):
    wide, design = [np.diag((np.array(means) / 5) ** 2) for means in DEMAND], {"capacity[1]": 15, "capacity[2]": 6}
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, matrix in zip(paths, wide, strict=True):
        np.savetxt(path, matrix, delimiter=",")
    usual, given, read = (
        problem(demand_covariance=matrices).reliability(design, paths=500).value for matrices in (None, wide, paths)
    )
    assert given == read < usual - 0.2
    np.savetxt(paths[1], 2 - np.eye(24), delimiter=",")
    with pytest.raises(hedgerow.InputError, match=r"b\.csv: The covariance is not positive semidefinite"):
        problem(inflow_covariance=paths)


@pytest.mark.parametrize(
    ("settings", "message"), [({"run": 25}, "there are 24 days"), ({"costs": [1]}, "each of the 2")]
)
def test_bad_settings(settings, message):
    with pytest.raises(hedgerow.InputError, match=message):
        problem(**settings)
