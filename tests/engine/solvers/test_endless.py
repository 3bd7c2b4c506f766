import numpy as np
import pytest
from scipy.sparse import csr_array

from hedgerow.engine.model import Program
from hedgerow.engine.solvers import Endless, Outcome, endless, solver_for


@pytest.fixture(autouse=True)
def few_nodes(monkeypatch):
    monkeypatch.setattr(endless, "NODES", 1)


def test_a_search_that_cannot_end_says_so():
    """The two rows have the same parity, and their sides have not."""
    matrix, free = csr_array([[3.0, -5, 2, 1, 0], [7, 1, -8, 0, 1]]), np.arange(5) < 3
    bounds, sides = (np.where(free, -np.inf, 0), np.where(free, np.inf, 0.3)), np.array([[1.1, 2.1], [1.2, 2.2]])
    with pytest.raises(Endless, match="finite bounds"):
        solver_for(Program(1.0 * ~free, *bounds, matrix, *sides, free)).solve()


@pytest.mark.parametrize("covering", [False, True])
def test_one_that_only_needs_many_nodes_is_finished(covering):
    rng, sign = np.random.default_rng(0), 1 if covering else -1
    matrix, sides = sign * rng.uniform(10, 50, (6, 20)), sign * rng.uniform(300, 400, 6)
    columns = matrix.sum(axis=0) + rng.random(20), np.zeros(20), np.full(20, np.inf)
    program = Program(*columns, csr_array(matrix), sides, np.full(6, np.inf), np.ones(20, dtype=bool))
    assert solver_for(program, nodes=1).solve() is Outcome.LIMIT
    limited, plain = solver_for(program), solver_for(program, nodes=10**7)
    assert limited.solve() is plain.solve() is Outcome.OPTIMAL
    assert limited.objective() == pytest.approx(plain.objective())
