import json
from importlib.util import find_spec

import pytest
from ranks import launch

DOCTOR = ("-m", "hedgerow", "doctor")


def test_it_shows_the_library_the_ranks_and_the_solvers():
    done = launch(2, *DOCTOR, "--json")
    found = json.loads(done.stdout)
    assert (done.returncode, found["faults"], found["ranks"], found["collectives"]["work"]) == (0, [], 2, True)
    assert [(host["ranks"], host["threads"]) for host in found["hosts"]] == [(2, 1)]
    assert found["mpi"]["vendor"] and found["mpi"]["mpiexec"] and found["solvers"]["HiGHS"]
    assert found["extras"] == {"hipo": find_spec("highspy_extras") is not None}
    assert found["solves"] == dict.fromkeys(("LP", "MILP", "QP", "MIQP"), True)


def test_it_runs_without_mpi():
    done = launch(1, *DOCTOR, env={"MPI4PY_LIBMPI": "/no/such/libmpi.so"})
    assert done.returncode == 0 and "none, so runs are serial" in done.stdout


@pytest.mark.slow
def test_it_finds_a_wrong_collective_and_a_broken_solver():
    script = """
import sys
from hedgerow.__main__ import main
from hedgerow.engine.parallel.mpi import MpiCommunicator
MpiCommunicator.min = MpiCommunicator.max
sys.modules["highspy"] = None
main()"""
    done = launch(2, "-c", script, "doctor")
    assert done.returncode == 1
    assert "The collective 'min' gave a wrong answer" in done.stdout and "A small LP was not solved" in done.stdout
