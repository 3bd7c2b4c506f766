import numpy as np
import pytest
from scipy.sparse import csr_array

from hedgerow.engine.decomposition.newton import factorised
from hedgerow.engine.parallel.communicator import Communicator


@pytest.mark.parametrize(("width", "cuts", "form"), [(20, 30, np.asarray), (200, 150, csr_array), (200, 9, csr_array)])
def test_every_factorisation_solves_the_system(width, cuts, form):
    rng = np.random.default_rng(0)
    hessian, state = np.diag(rng.uniform(0.01, 1, width)), np.arange(3, width)
    rows, equations = (rng.normal(size=(count, width)) * (rng.random((count, width)) < 3 / width) for count in (15, 4))
    rows[0], equations = 100 * rng.normal(size=width), equations + np.eye(4, width)
    slopes = rng.normal(size=(cuts, len(state)))
    inverse = factorised(form(hessian), form(rows), form(equations), slopes, state, Communicator())
    hessian = hessian + rows.T @ rows
    hessian[3:, 3:] += slopes.T @ slopes
    system, right = np.block([[hessian, equations.T], [equations, np.zeros((4, 4))]]), rng.normal(size=width + 4)
    assert system @ inverse(right) == pytest.approx(right, abs=1e-6)
