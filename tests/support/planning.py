"""Seeded problems in the shapes that planners bring, small enough for the extensive form to check."""

from contextlib import contextmanager

import numpy as np
import pytest
from scipy.linalg import block_diag
from two_stage import stage, two_stage


def planning_problem(seed, blocks=1, shared=False, firm=False, scenarios=8):
    """Capacities, then ``blocks`` small networks that use them: each its own, or all the same if ``shared``.

    Availability, demand and, for odd seeds, prices are random. With ``firm`` no demand may go unmet.
    """
    rng, plants, places = np.random.default_rng(seed), 4, 3
    width = plants * (1 if shared else blocks)
    budget = np.vstack((rng.uniform(1, 2, width), np.eye(width)[0] - np.eye(width)[-1]))
    first = stage("x", rng.uniform(1, 3, width), budget, row_lower=[-np.inf, 0], row_upper=[60 * width, 0])
    networks = []
    for _ in range(blocks):
        serves = rng.uniform(0.5, 1, (places, plants)) * (rng.random((places, plants)) < 0.6)
        serves[np.arange(places), np.arange(places)] = 1.0
        networks.append(np.block([[np.eye(plants), np.zeros((plants, places))], [serves, np.eye(places)]]))
    use = -np.eye(plants + places, plants)
    link = np.vstack([use] * blocks) if shared else block_diag(*[use] * blocks)
    is_plant = np.tile(np.arange(plants + places) < plants, blocks)
    cost = np.where(is_plant, rng.uniform(0, 2, len(is_plant)), 9.0)
    upper = np.where(is_plant | (not firm), np.inf, 0.0)
    matrix = np.hstack((link, block_diag(*networks)))
    second = stage("y", cost, matrix, upper=upper, row_upper=np.where(is_plant, 0.0, np.inf))
    entries, linking = second.numbers[second.layout.matrix], second.entry_columns < width
    return two_stage(
        first,
        second,
        rng.dirichlet(np.full(scenarios, 3.0)),
        row_lower=np.where(is_plant, -np.inf, rng.uniform(2, 20, (scenarios, len(cost)))),
        matrix=entries * np.where(linking, rng.uniform(0.5, 1, (scenarios, len(entries))), 1.0),
        cost=cost * rng.uniform(1 - 0.3 * (seed % 2), 1, (scenarios, len(cost))),
    )


@contextmanager
def as_if_large():
    """Small problems get presolve, batches of scenarios and sparse linear algebra."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hedgerow.engine.solvers.LEAST_REMOVED", 0)
        patch.setattr("hedgerow.engine.solvers.LEAST_PART", 0)
        patch.setattr("hedgerow.engine.decomposition.on_demand.BATCH_NUMBERS", 0)
        patch.setattr("hedgerow.engine.decomposition.on_demand.SOLVING_WORK", np.inf)
        patch.setattr("hedgerow.engine.decomposition.newton.NARROW", 0)
        patch.setattr("hedgerow.engine.decomposition.newton.DENSE_SPEED", 0)
        patch.setattr("hedgerow.algorithms.lshaped.start.SIMPLEX_NUMBERS", 0)
        patch.setattr("hedgerow.algorithms.lshaped.search.TINY", 0)
        yield
