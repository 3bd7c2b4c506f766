import sys
from pathlib import Path

import pytest

import hedgerow

SCRIPTS = Path(__file__).parents[2] / "scripts"


@pytest.mark.parametrize(
    ("family", "settings"), [("energy", {}), ("energy", {"firm": 1}), ("stock", {}), ("gas", {}), ("staffing", {})]
)
def test_a_tiny_instance_is_read_and_lshaped_agrees_with_extensive(family, settings, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(SCRIPTS), *sys.path])
    from benchmarks.families import generate
    from benchmarks.instances import TINY

    generate(family, tmp_path / family, **TINY[family], **settings)
    problem = hedgerow.read_smps(tmp_path / family)
    whole, decomposed = (hedgerow.solve(problem, method) for method in ("extensive", "lshaped"))
    assert (whole.status, decomposed.status, whole.scenarios) == ("optimal", "optimal", TINY[family]["scenarios"])
    assert decomposed.objective == pytest.approx(whole.objective, rel=2e-6)
