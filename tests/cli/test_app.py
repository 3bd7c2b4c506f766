"""What every command promises: exit codes, one message, one JSON object, and a quick start."""

import json
import re

import pytest
from corpus import ROOT, needs_corpus
from random_problems import random_problem
from ranks import launch

import hedgerow

KEYS = {"status", "objective", "bound", "gap", "first_stage", "method", "iterations", "scenarios", "ranks", "seconds"}
SOLVE = ("solve", "model.py", "--method", "extensive")


def imported(*arguments):
    done = launch(1, "-X", "importtime", "-m", "hedgerow", *arguments)
    assert done.returncode == 0, done.stderr
    return set(re.findall(r"\| +(\w+)", done.stderr))


def test_help_imports_nothing_heavy():
    modules = imported("--help")
    assert "argparse" in modules
    assert not modules & {"pyomo", "mpi4py", "mpisppy", "matplotlib", "numpy", "scipy", "highspy", "rich", "jinja2"}


@needs_corpus
def test_solving_smps_imports_only_what_it_uses():
    modules = imported("solve", ROOT / "lands")
    assert "highspy" in modules
    assert not modules & {"pyomo", "mpi4py", "mpisppy", "matplotlib", "rich", "jinja2", "pandas", "pydantic"}


def test_the_parts_of_numpy_that_are_put_off_load_when_they_are_used():
    code = (
        "import sys; from hedgerow.cli.app import load_libraries; load_libraries()\n"
        "assert 'scipy.sparse' in sys.modules and 'numpy.f2py.f2py2e' not in sys.modules\n"
        "import numpy as np; from numpy.testing import assert_allclose\n"
        "from numpy.polynomial.legendre import leggauss\n"
        "assert_allclose(np.fft.fft(leggauss(2)[1]), [2, 0], atol=1e-12)"
    )
    done = launch(1, "-c", code)
    assert done.returncode == 0, done.stderr


def test_help_and_version(cli):
    assert cli("--version") == (0, f"hedgerow {hedgerow.__version__}\n", "")
    listed = re.findall(r"^  ([a-z]+)  ", cli().out, re.MULTILINE)
    assert {"solve", "problems", "report"} <= set(listed)
    for command in listed:
        done = cli(command, "--help")
        assert done.code == 0 and f"hedgerow {command}" in done.out


def test_the_answer_is_on_stdout_and_the_log_on_stderr(cli):
    expected = hedgerow.solve(random_problem(1), "extensive")
    done = cli(*SOLVE)
    assert done.code == 0
    assert done.out.startswith("random1: optimal\n") and f"{expected.objective:.10g}" in done.out
    assert "iter" in done.err and "\x1b" not in done.err and "\r" not in done.err
    assert cli(*SOLVE, "--quiet").err == ""
    answer = cli(*SOLVE, "--json").json
    assert answer.keys() >= KEYS
    assert (answer["objective"], answer["first_stage"]) == (expected.objective, expected.first_stage)


def test_exit_codes_follow_the_status(cli):
    codes = {}
    for seed in range(40):
        done = cli(*SOLVE, "--set", f"seed={seed}", "--set", "wild=true", "--json")
        codes[done.json["status"]] = done.code
    stopped = cli("solve", "model.py", "--method", "lshaped", "--time-limit", 0, "--json")
    codes[stopped.json["status"]] = stopped.code
    assert codes == {"optimal": 0, "infeasible": 3, "unbounded": 3, "limit": 4}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("solve",), "required: SOURCE"),
        (("slove", "model.py"), "solve"),
        ((*SOLVE, "--gap", "tiny"), "--gap must be a number, not 'tiny'"),
        ((*SOLVE, "--gap"), "--gap"),
        ((*SOLVE, "--maximise"), "Did you mean --maximize?"),
        ((*SOLVE, "--set", "seed=1", "stages=3"), "'stages=3' is one word too many"),
        ((*SOLVE, "--output", ""), "--output must be a path"),
        ((*SOLVE, "--gap", "-1"), "at least 0"),
        ((*SOLVE, "--ranks", "0"), "--ranks"),
        ((*SOLVE, "--sample", "0"), "sample's size"),
        ((*SOLVE, "--option", "speed=9"), "no option 'speed'"),
        (("solve", "model.py", "--method", "lshape"), "Did you mean 'lshaped'"),
    ],
)
def test_bad_arguments_get_one_line_and_a_json_object(cli, arguments, message):
    assert message in cli.refusal(*arguments)
    done = cli(*arguments, "--json")
    assert done.code == 2 and done.json.keys() >= KEYS
    assert (done.json["status"], done.json["objective"]) == ("bad_input", None)
    assert message in done.json["message"]


def test_a_fault_of_ours_keeps_its_traceback(cli, monkeypatch):
    monkeypatch.setattr("hedgerow.algorithms.extensive.assemble", lambda share: 1 / 0)
    done = cli(*SOLVE, "--json")
    assert (done.code, done.json["status"]) == (1, "failed")
    assert "Traceback" in done.err and "ZeroDivisionError" in done.json["message"]


def test_options_reach_the_method(cli):
    from hedgerow.cli.options import Solving

    with Solving("lshaped", ["groups=2", "warm-up=no"]).chosen() as method:
        assert method == hedgerow.LShaped(groups=2, warm_up=False)
    slow, fast = (cli("solve", "farmer", "--method", "lshaped", "--option", f"groups={n}", "--json") for n in (1, 3))
    assert slow.json["iterations"] > fast.json["iterations"]
    assert "at least 1" in cli.refusal("solve", "model.py", "--method", "lshaped", "--option", "groups=0")


def test_the_time_limit_counts_reading_the_source(cli):
    cli.write("slow.py", "import time\nfrom model import problem\ntime.sleep(1.1)")
    assert cli("solve", "slow.py", "--time-limit", 1, "--json").json["status"] == "limit"
    assert cli("solve", "model.py", "--time-limit", 600, "--json").json["status"] == "optimal"
    assert "at least 0, not -1" in cli.refusal("solve", "model.py", "--time-limit", -1)


def test_a_sample_is_called_an_estimate_and_follows_the_seed(cli):
    sample = (*SOLVE, "--set", "seed=4", "--sample", 4)
    assert "an estimate from a sample" in cli(*sample).out
    answer = cli(*sample, "--seed", 7, "--json").json
    assert answer["estimate"] and answer["interval"][0] < answer["objective"] < answer["interval"][1]
    assert answer["objective"] == hedgerow.solve(random_problem(4).sample(4, 7), "extensive").objective
    assert answer["objective"] != cli(*sample, "--json").json["objective"]


def test_a_noisy_model_leaves_the_json_alone_and_runs_on_one_thread(cli):
    cli.write(
        "noisy.py",
        """
        import atexit, ctypes, os, sys
        from threadpoolctl import threadpool_info
        from model import problem
        print("by print")
        print("by the original stream", file=sys.__stdout__)
        os.system("echo by a child")
        ctypes.CDLL(None).puts(b"by C")
        atexit.register(print, "by an exit handler")
        print("threads", {pool["num_threads"] for pool in threadpool_info()})
        """,
    )
    done = launch(1, "-m", "hedgerow", "solve", "noisy.py", "--json", env={"OPENBLAS_NUM_THREADS": "2"})
    assert json.loads(done.stdout)["status"] == "optimal"
    assert done.stderr.count("by ") >= 5 and "threads {1}" in done.stderr
