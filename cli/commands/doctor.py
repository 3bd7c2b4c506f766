"""``hedgerow doctor``."""

import math
import platform
import sys
from collections.abc import Iterator
from importlib import metadata
from typing import Any

from ... import __version__
from ...engine.errors import InputError
from ..options import Json, Ranks
from ..streams import show

_SOLVERS = {"highspy": "HiGHS", "piqp": "PIQP", "clarabel": "Clarabel"}
_PACKAGES = ("numpy", "scipy", "pyomo", "mpi4py", "mpi-sppy")
#: For each kind of program: whether it has integers, whether it is quadratic, and the optimum.
_TRIALS = {"LP": (False, False, 1.5), "MILP": (True, False, 2.0), "QP": (False, True, 3.25), "MIQP": (True, True, 5.0)}
#: More columns than the licence in any solver's wheel allows.
_PAST_SIZE_LIMITS = 5001


def command(ranks: Ranks = 1, as_json: Json = False) -> int:
    """Check the MPI library, the ranks and the solvers.

    Start it as you would a solve, such as under srun, to check that launch. Exit code 1 means that a check failed.
    """
    from ...engine.parallel import checkup
    from ...engine.parallel.launch import communicator
    from ...engine.run.allocation import seconds_left
    from ...engine.solvers.backends import BACKENDS

    comm = communicator()
    left = seconds_left() if comm.rank == 0 else math.inf
    versions = comm.collect({package: _version(package) for package in (*_SOLVERS, *_PACKAGES)})
    trials = comm.collect({kind: _trial(*case) for kind, case in _TRIALS.items()})
    # If the ranks differ, one that cannot use a back end is the one to show.
    backends = {name: min(comm.collect(_backend(name)), key=lambda each: each["state"] == "ready") for name in BACKENDS}
    wrong = checkup.wrong_collectives(comm)
    faults = [f"The collective {name!r} gave a wrong answer. Try another MPI library." for name in wrong]
    for kind, fault in dict.fromkeys(item for each in trials for item in each.items() if item[1]):
        faults.append(f"A small {kind} was not solved ({fault}). Reinstall the solvers.")
    if any(theirs != versions[0] for theirs in versions):
        faults.append("The ranks have different versions. Use one environment, on a shared file system.")
    found = {
        "status": "failed" if faults else "ok",
        "hedgerow": __version__,
        "python": {"version": platform.python_version(), "path": sys.executable},
        "mpi": checkup.library(comm) if comm.rank == 0 else {},
        "ranks": comm.size,
        "hosts": checkup.hosts(comm),
        "collectives": {"work": not wrong, "seconds": checkup.latency(comm)} if comm.size > 1 else None,
        "packages": {package: versions[0][package] for package in _PACKAGES},
        "solvers": {name: versions[0][package] for package, name in _SOLVERS.items()},
        "backends": backends,
        "solves": {kind: not any(each[kind] for each in trials) for kind in _TRIALS},
        "job_seconds_left": None if math.isinf(left) else left,
        "faults": faults,
    }
    if comm.rank == 0:
        show("\n".join(f"{label:<13}{text}" for label, text in _lines(found)), found)
    return 1 if faults else 0


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _backend(name: str) -> dict[str, str | None]:
    """Its version, and its state: the first thing that stands in the way of solving a large program, if any."""
    import numpy as np
    from scipy.sparse import csr_array

    from ...engine.model.program import Program
    from ...engine.solvers.backends import named

    ones, none = np.ones(_PAST_SIZE_LIMITS), np.zeros(0)
    version, state = None, "absent"
    try:
        kind = named(name)
        version, state = kind.version(), "unlicensed"
        kind.acquire()
        state = "size-limited"
        kind(Program(ones, -ones, ones, csr_array((0, len(ones))), none, none), label=lambda: "a trial").solve(60)
    except InputError as error:
        return {"version": version, "state": state, "message": str(error)}
    except Exception as error:  # a broken installation can raise anything
        return {"version": version, "state": "broken", "message": f"{type(error).__name__}: {error}"}
    return {"version": version, "state": "ready", "message": ""}


def _trial(integer: bool, quadratic: bool, optimum: float) -> str:
    """What goes wrong, if anything, in minimising x + 2y, plus x^2 + y^2 if quadratic, subject to 2x + 2y >= 3."""
    import numpy as np
    from scipy.sparse import csr_array

    from ...engine.model.program import Program
    from ...engine.solvers import solver_for

    columns = np.array([1.0, 2.0]), np.zeros(2), np.full(2, 9.0)
    row = csr_array([[2.0, 2.0]]), np.array([3.0]), np.array([np.inf])
    try:
        solver = solver_for(Program(*columns, *row, np.full(2, integer), csr_array(2.0 * quadratic * np.eye(2))))
        solver.solve(60)
    except Exception as error:  # a broken installation can raise anything, and this is the place to report it
        return f"{type(error).__name__}: {error}"
    return "" if abs(solver.objective() - optimum) < 1e-5 else f"it found {solver.objective()}, not {optimum}"


def _lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Hedgerow", found["hedgerow"]
    yield "Python", "{version}, {path}".format(**found["python"])
    if "absent" in (mpi := found["mpi"]):
        yield "MPI", f"none, so runs are serial. {mpi['absent']}"
    else:
        yield "MPI", f"{mpi['vendor']} {mpi['version']}, {mpi['path']}".rstrip(", ")
        yield "Launch with", " or ".join(filter(None, (mpi["mpiexec"], mpi["srun"])))
    yield "Ranks", str(found["ranks"])
    for host in found["hosts"]:
        crowded = "; more ranks than cores will be slow" * (host["ranks"] > host["cores"])
        yield "Host", "{name}: ranks {ranks}, cores {cores}, threads a rank {threads}".format(**host) + crowded
    if (collectives := found["collectives"]) is None:
        yield "Collectives", "not tried on one rank; add --ranks 2, or start this under your launcher"
    else:
        verdict = "work" if collectives["work"] else "FAIL"
        yield "Collectives", f"{verdict}; a sum takes {collectives['seconds'] * 1e6:,.0f} microseconds"
    for label in ("Packages", "Solvers"):
        yield label, ", ".join(f"{name} {version or '(absent)'}" for name, version in found[label.lower()].items())
    for name, each in found["backends"].items():
        cause = f". {each['message']}" if each["state"] in ("unlicensed", "broken") else ""
        yield "Back end", " ".join(filter(None, (name, each["version"]))) + f", {each['state']}{cause}"
    yield "Trial solves", ", ".join(f"{kind} {'works' if fine else 'FAILS'}" for kind, fine in found["solves"].items())
    if found["job_seconds_left"] is not None:
        yield "SLURM job", f"ends in {found['job_seconds_left']:,.0f} seconds; a solve stops shortly before"
    for fault in found["faults"]:
        yield "Fault", fault
