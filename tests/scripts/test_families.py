import sys
from pathlib import Path

import pytest
from random_problems import assert_encloses

import hedgerow
from hedgerow.engine.parallel.communicator import Communicator

SCRIPTS = Path(__file__).parents[2] / "scripts"


#: The integer columns of each family's tiny instance, in the first stage and in a scenario.
INTEGERS = dict.fromkeys(("energy", "stock", "gas", "staffing"), (0, 0)) | {
    "facility": (5, 0),
    "arcs": (8, 0),
    "commitment": (12, 0),
    "brewery": (9, 0),
    "capacity": (4, 12),
    "servers": (3, 18),
}


@pytest.mark.parametrize(("family", "settings"), [("energy", {"firm": 1}), *((family, {}) for family in INTEGERS)])
def test_a_tiny_instance_is_read_and_a_decomposition_agrees_with_extensive(family, settings, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(SCRIPTS), *sys.path])
    from benchmarks.families import generate
    from benchmarks.instances import TINY

    generate(family, tmp_path / family, **TINY[family], **settings)
    problem = hedgerow.read_smps(tmp_path / family)
    assert tuple(block.template.integer.sum() for block in problem.load(Communicator()).blocks) == INTEGERS[family]
    whole = hedgerow.solve(problem, "extensive", gap=1e-6)
    assert (whole.status, whole.scenarios) == ("optimal", TINY[family]["scenarios"])
    if family == "capacity":  # its integer recourse depends on continuous columns, which lshaped refuses
        assert_encloses(hedgerow.solve(problem, "ph", max_iterations=3), whole.objective, 2e-6)
    else:
        decomposed = hedgerow.solve(problem, "lshaped", gap=1e-6)
        assert (decomposed.status, decomposed.objective) == ("optimal", pytest.approx(whole.objective, rel=2e-6))
