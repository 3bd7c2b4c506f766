"""The LP and MILP back ends, for tests that all of them must pass. One that is absent skips, but not in CI."""

from importlib.util import find_spec

import numpy as np
import pytest
from installations import absent
from scipy.sparse import csr_array

from hedgerow.engine.model.program import Program
from hedgerow.engine.solvers.backends import named

PACKAGES = {"highs": "highspy", "gurobi": "gurobipy", "cplex": "cplex", "xpress": "xpress"}
COMMERCIAL = ("gurobi", "cplex", "xpress")


def installed(name):
    """The back end's class."""
    if find_spec(PACKAGES[name]) is None:
        absent(f"The package {PACKAGES[name]}")
    return named(name)


def market_split():
    """Any choice of 50 binaries is feasible, and no solver proves the best in minutes: the bound stays at 0."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    sides, whole = np.floor(weights.sum(axis=1) / 2), np.arange(62) < 50
    rows = csr_array(np.hstack((weights, np.eye(6), -np.eye(6))))
    return Program(1.0 - whole, np.zeros(62), np.where(whole, 1, np.inf), rows, sides, sides, whole)


every_backend = pytest.mark.parametrize("name", PACKAGES)
commercial = pytest.mark.parametrize("name", COMMERCIAL)
