import subprocess
import sys

import numpy as np
import pytest
from scipy.sparse import eye_array, random_array

from hedgerow.engine.model import Program
from hedgerow.engine.solvers import Outcome, pivot_rate, solver_for


def covering():
    matrix = (random_array((200, 300), density=0.05, rng=0) + eye_array(200, 300)).tocsr()
    return Program(np.linspace(1, 2, 300), np.zeros(300), np.full(300, 9.0), matrix, np.ones(200), np.full(200, np.inf))


@pytest.mark.parametrize(("each", "pause", "slow"), [(1e-5, 0, False), (1e-5, 50, False), (1e-3, 0, True)])
def test_slow_pivots_are_noticed_early_and_one_pause_is_passed_over(each, pause, slow, monkeypatch):
    rate = pivot_rate.PivotRate(eye_array(100_000, format="csr"))
    monkeypatch.setattr(pivot_rate, "process_time", lambda: each * pivots + pause * (pivots > 50_000))
    for pivots in range(0, 100_000, 10):
        if rate.too_slow_at(pivots):
            break
    assert rate.too_slow == slow and (not slow or each * pivots < 0.15 * rate.interior_seconds)


@pytest.fixture
def always_slow(monkeypatch):
    monkeypatch.setattr(pivot_rate, "SLOW_RATES", 0)


@pytest.mark.usefixtures("always_slow")
def test_an_interior_point_method_takes_over_and_gives_the_same_optimum():
    plain, adaptive = solver_for(covering()), solver_for(covering(), adaptive=True)
    assert plain.solve() is adaptive.solve(600) is Outcome.OPTIMAL
    assert plain._highs.getInfo().ipm_iteration_count == 0 < adaptive._highs.getInfo().ipm_iteration_count
    assert (adaptive.objective(), adaptive.bound()) == pytest.approx((plain.objective(),) * 2)


@pytest.mark.usefixtures("always_slow")
def test_it_can_be_interrupted_and_finds_infeasibility():
    solver = solver_for(covering(), adaptive=True, interrupt=lambda: solver._options["solver"] == "ipm")
    assert solver.solve() is Outcome.LIMIT
    solver = solver_for(covering(), adaptive=True)
    solver.set_bounds(np.arange(300), np.zeros(300), np.full(300, 0.1))
    assert solver.solve() is Outcome.INFEASIBLE


def test_highs_prints_no_banner():
    script = """
import hedgerow
from hedgerow.engine.solvers import pivot_rate
from hedgerow.engine.solvers.highs import HighsSolver
pivot_rate.SLOW_RATES = 0
HighsSolver.version(), HighsSolver.extras()
assert hedgerow.solve(hedgerow.builtin("farmer", scenarios=20), "extensive").status == "optimal"
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
