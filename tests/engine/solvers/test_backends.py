"""Choosing a back end: packages, licences, signals, and what a run leaves behind."""

import json
import os
import signal
import sys

import numpy as np
import pytest
from backends import PACKAGES, commercial, every_backend, installed, market_split
from command_line import CommandLine
from ranks import answer_of, launch
from scipy.sparse import csr_array

import hedgerow
from hedgerow.engine.model.program import Program
from hedgerow.engine.solvers import Outcome, backends, forgiving
from hedgerow.engine.solvers.interface import Settings
from hedgerow.engine.solvers.linear import LinearSolver

LIMITS = {"gurobi": "2,000 rows", "cplex": "1,000 rows", "xpress": "5,000 rows"}


@pytest.fixture
def cli(tmp_path, capfd, monkeypatch):
    return CommandLine(tmp_path, capfd, monkeypatch)


def test_an_unknown_name(cli):
    assert "Did you mean 'gurobi'?" in cli.refusal("solve", "farmer", "--solver", "Gurobbi")


@commercial
def test_a_missing_package_names_its_extra_and_is_no_fault(name, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, PACKAGES[name], None)
    monkeypatch.delitem(sys.modules, f"hedgerow.engine.solvers.{name}", raising=False)
    backends.named.cache_clear()
    assert f"pip install 'hedgerow[{name}]'" in cli.refusal("solve", "farmer", "--solver", name)
    done = cli("doctor", "--json")
    assert (done.code, done.json["backends"][name]["state"]) == (0, "absent")


def test_the_doctor_lists_the_back_ends(cli):
    versions = {name: installed(name).version() for name in PACKAGES}
    found = cli("doctor", "--json").json["backends"]
    assert {name: each["version"] for name, each in found.items()} == versions
    assert [each["state"] for each in found.values()] == ["ready"] + ["size-limited"] * 3
    assert f"cplex {versions['cplex']}, size-limited" in cli("doctor").out


@pytest.mark.parametrize(("name", "variable"), [("gurobi", "GRB_LICENSE_FILE"), ("xpress", "XPAUTH_PATH")])
def test_a_bad_licence_is_reported_before_the_model_is_read(name, variable, tmp_path):
    installed(name)
    (licence := tmp_path / "empty.lic").write_text("# nothing\n")
    done = launch(1, "-m", "hedgerow", "solve", "absent.py", "--solver", name, "--json", env={variable: str(licence)})
    message = json.loads(done.stdout)["message"]
    assert done.returncode == 2 and "has no licence" in message and variable in message and "--solver highs" in message


@commercial
@pytest.mark.parametrize("grown", [False, True])
def test_a_program_past_the_size_limit_is_not_retried(name, grown):
    ones = np.ones(5001)
    small = Program(ones[:1], -ones[:1], ones[:1], csr_array((0, 1)), ones[:0], ones[:0])
    rows = csr_array(ones[:, None]), -ones, ones * np.inf
    with pytest.raises(hedgerow.InputError, match=f"{LIMITS[name]}.* the master has 5,001 rows.*--solver highs"):
        solver = installed(name)(small if grown else small.with_rows(*rows), label=lambda: "the master")
        if grown:
            assert solver.solve() is Outcome.OPTIMAL
            solver.add_rows(*rows)
        with forgiving():
            solver.solve()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("gurobi", ["solve", "farmer"]),
        ("cplex", ["analyze", "farmer"]),
        ("xpress", ["sweep", "farmer", "scenarios", "3,4"]),
        ("gurobi", ["evaluate", "farmer", "--result", "earlier"]),
    ],
)
def test_the_commands_take_a_solver(name, words, cli, monkeypatch):
    kind, used, solve = installed(name), set(), LinearSolver.solve
    cli("solve", "farmer", "--output", "earlier")
    monkeypatch.setattr(LinearSolver, "solve", lambda self, *limit: used.add(type(self)) or solve(self, *limit))
    done = cli(*words, "--solver", name, "--json")
    assert done.code == 0 and done.json and used == {kind}


@every_backend
@pytest.mark.parametrize("raising", [False, True])
def test_ctrl_c_during_a_solve_reaches_python(name, raising, capfd):
    """It is sent from inside the solve, by when a library would have put in its own handler."""
    sent, heard = [], []

    def handler(*_):
        heard.append(True)
        if raising:
            raise KeyboardInterrupt

    def interrupt():
        sent.append(True)
        if len(sent) == 20:
            os.kill(os.getpid(), signal.SIGINT)
        return bool(heard)

    solver = installed(name)(market_split(), Settings(interrupt=interrupt))
    before = signal.signal(signal.SIGINT, handler)
    try:
        if raising:
            with pytest.raises(KeyboardInterrupt):
                solver.solve(60)
        else:
            assert solver.solve(60) is Outcome.LIMIT
    finally:
        signal.signal(signal.SIGINT, before)
    assert heard == [True] and capfd.readouterr() == ("", "")
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_a_run_on_highs_imports_no_other_and_leaves_the_user_two_threads():
    script = f"""
        import sys, hedgerow, highspy
        hedgerow.solve(hedgerow.builtin("farmer"), "lshaped")
        own = highspy.Highs()
        own.silent()
        own.setOptionValue("threads", 2)
        own.minimize(own.addVariable(lb=3))
        loaded = sorted(sys.modules.keys() & {set(PACKAGES.values())})
        answer = own.getModelStatus().name, own.getObjectiveValue(), loaded
    """
    assert answer_of(1, script) == ["kOptimal", 3, ["highspy"]]
