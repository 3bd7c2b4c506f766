import json
import re
import textwrap

import halving
import pytest
from installations import both_libraries, mpich
from ranks import answer_of
from running import finished

OPENING = """
import os, signal, sys, time
import numpy as np
import hedgerow
from hedgerow.engine.parallel.launch import communicator
comm = communicator()
"""
#: Longer than any test waits, so that a rank which is not ended shows as a time-out.
BUSY = "time.sleep(1000)"


def on(mpi, ranks, script):
    return finished([*mpi.launcher, "-n", ranks], "-c", OPENING + textwrap.dedent(script), env=mpi.env)


@both_libraries
def test_collectives_and_shared_errors(library):
    script = """
        import json
        from mpi4py import MPI
        from hedgerow.cli.doctor import wrong_collectives
        from random_problems import random_problem

        mine = np.arange(6.0).reshape(2, 3).T + comm.rank
        answer = {"wrong": wrong_collectives(comm), "sum": comm.sum(mine).tolist(), "mine": mine[0, 0]}
        answer["joined"] = comm.concatenate(mine[: comm.rank]).tolist()
        answer["portions"] = comm.collect([comm.portion(count).tolist() for count in (1, 7)])
        sent = comm.bytes_sent
        comm.sum(np.ones(100))
        answer["bytes"] = comm.bytes_sent - sent

        class Unpicklable(Exception):
            def __init__(self, a, b):
                super().__init__(lambda: 0, "odd")

        caught = []
        for failing, error in (([1], hedgerow.InputError("bad")), ([1, 2], Unpicklable(1, 2)), ([2], SystemExit(3))):
            try:
                with comm.guard(), comm.guard():
                    if comm.rank in failing:
                        raise error
                    comm.concatenate(np.ones(3))
            except BaseException as shared:
                caught.append([type(shared).__name__, str(shared)])
        answer["caught"] = comm.collect(caught)

        # Libraries allow only a few thousand communicators, so neither a solve nor a tree node may take one.
        pair = MPI.COMM_WORLD.Split(comm.rank // 2)
        answer["wrapped"] = len({id(communicator(pair)) for _ in range(5000)}) if comm.rank < 2 else None
        answer["pair"] = hedgerow.solve(random_problem(comm.rank // 2), "extensive", comm=pair).ranks
        answer["vendor"] = MPI.get_vendor()[0]
        if comm.rank == 0:
            print(json.dumps(answer))
    """
    mpi = library()
    done = on(mpi, 3, script)
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout)
    first, second, _ = answer.pop("caught")
    assert answer == {
        "wrong": [],
        "sum": [[3, 12], [6, 15], [9, 18]],
        "mine": 0,
        "joined": [[1, 4], [2, 5], [3, 6]],
        "portions": [[[0], [0, 1, 2]], [[], [3, 4]], [[], [5, 6]]],
        "bytes": 800,
        "wrapped": 1,
        "pair": 2,
        "vendor": mpi.vendor,
    }
    assert first[0] == second[0] == ["InputError", "bad"]
    assert (first[1][0], second[1][0]) == ("HedgerowError", "Unpicklable")
    assert re.match(r"Rank 1 failed:.*odd", first[1][1], re.DOTALL) and "SystemExit" in first[2][1]


MODEL = """
import time
import pyomo.environ as pyo
import hedgerow

def problem(*, others: float = 0.0):
    def build(name):
        if name == "drought":
            raise ZeroDivisionError("no rain")
        time.sleep(others * (name == "fair"))
        model = pyo.ConcreteModel()
        model.x = pyo.Var(bounds=(0, 1))
        model.y = pyo.Var(bounds=(0, 1))
        model.cost = pyo.Objective(expr=model.x + model.y)
        return model

    return hedgerow.from_pyomo(build, ["wet", "fair", "dry", "drought"], first_stage=["x"])
"""


@pytest.mark.parametrize("others", [0, pytest.param(1000, marks=pytest.mark.slow)])
def test_an_exception_on_one_rank_ends_all_and_names_the_scenario_once(tmp_path, others):
    (tmp_path / "model.py").write_text(MODEL)
    command = ("-m", "hedgerow", "solve", tmp_path / "model.py", "--set", f"others={others}", "--method", "extensive")
    done = finished([*mpich().launcher, "-n", 2], *command)
    assert done.returncode in (1, 2)
    assert done.stderr.count("'drought'") == 1 and "no rain" in done.stderr, done.stderr


@pytest.mark.slow
@both_libraries
@pytest.mark.parametrize(
    ("failing", "others", "message"),
    [
        ("with comm.guard(): raise hedgerow.InputError('bad')", BUSY, "Error: bad\nThe other ranks are busy"),
        ("1 / 0", BUSY, "ZeroDivisionError"),
        ("with comm.guard(), comm.burst(): 1 / 0", "with comm.burst(): comm.sum(np.ones(1))", "ZeroDivisionError"),
        ("sys.exit(0)", "comm.sum(np.ones(1))", "Rank 1 has left the program"),
        ("os.kill(os.getpid(), signal.SIGKILL)", "comm.sum(np.ones(1))", ""),
    ],
)
def test_a_rank_that_fails_leaves_or_is_killed_ends_the_job(library, failing, others, message):
    done = on(library(), 2, f"if comm.rank == 1:\n    {failing}\n{others}")
    assert done.returncode != 0 and message in done.stderr


@pytest.mark.slow
def test_one_rank_may_work_on_after_the_others_have_ended():
    script = """
        from hedgerow.engine.parallel import mpi
        mpi.GRACE_SECONDS, mpi.WATCH_SECONDS = 0.1, 0.05
        if comm.rank == 0:
            time.sleep(1)
            print("done")
    """
    done = on(mpich(), 2, script)
    assert (done.returncode, done.stdout) == (0, "done\n")


@pytest.mark.slow
@both_libraries
def test_the_ranks_option_finds_the_matching_launcher(library):
    done = finished([], "-m", "hedgerow", "solve", *halving.SOURCE, "--ranks", 2, "--json", env=library().env)
    assert (done.returncode, json.loads(done.stdout)["ranks"]) == (0, 2), done.stderr


@pytest.mark.slow
def test_sixteen_ranks_on_a_few_cores_give_the_same_optimum():
    script = """
        import hedgerow
        from random_problems import random_problem
        problems = random_problem(5, branches=40), random_problem(2, branches=4)
        answer = [hedgerow.solve(problem, "lshaped").to_dict() for problem in problems]
    """
    for many, one in zip(answer_of(16, script), answer_of(1, script), strict=True):
        assert (many["status"], many["ranks"]) == ("optimal", 16)
        assert many["objective"] == pytest.approx(one["objective"], rel=2e-6)
