"""mpi-sppy's modules in and ours out, against mpi-sppy itself. The cases are in support/mpisppy_cases.py."""

import json
from importlib.util import find_spec

import pytest
from ranks import answer_of, launch

pytestmark = pytest.mark.skipif(find_spec("mpisppy") is None, reason="mpi-sppy is not installed")


@pytest.mark.parametrize("prefix", ["case_", pytest.param("slow_", marks=pytest.mark.slow)])
def test_cases(prefix, tmp_path):
    report = answer_of(1, f"import mpisppy_cases; answer = mpisppy_cases.report({prefix!r})", cwd=tmp_path)
    assert report and not any(report.values()), "\n".join(report.values())


@pytest.mark.slow
def test_farmer_from_the_command_line_on_two_ranks():
    arguments = ("solve", "mpisppy.tests.examples.farmer", "--set", "num_scens=3", "--method", "lshaped", "--json")
    done = launch(2, "-m", "hedgerow", *arguments)
    assert json.loads(done.stdout)["objective"] == pytest.approx(-108_390), done.stderr
    assert done.stderr.count("FirstStageCost for scenario scen0") == 1


@pytest.mark.slow
def test_mpisppys_command_line_runs_an_export(tmp_path):
    (tmp_path / "exported.py").write_text(
        "import hedgerow\n"
        "from hedgerow.problems import farmer\n"
        "model = hedgerow.to_mpisppy(farmer.problem())\n"
        "inparser_adder = model.inparser_adder\n"
        "def get_mpisppy_helper_object(cfg): return model\n"
    )
    arguments = ("--module-name", "exported", "--EF", "--EF-solver-name", "appsi_highs")
    done = launch(1, "-m", "mpisppy.generic_cylinders", *arguments, cwd=tmp_path)
    assert "-108390" in done.stdout or "-108389.99" in done.stdout, done.stdout + done.stderr


def test_scenario_names_on_the_command_line():
    settings = ("--set", "num_scens=3", "--set", "scenario_names=scen0..2")
    done = launch(1, "-m", "hedgerow", "solve", "mpisppy.tests.examples.farmer", *settings, "--json")
    assert json.loads(done.stdout)["objective"] == pytest.approx(-108_390), done.stderr
