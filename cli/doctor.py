"""What ``hedgerow doctor`` finds: the launch as it looks from inside, and trials of the collectives and the solvers."""

import math
import os
import platform
import socket
import sys
from collections.abc import Callable, Iterator
from importlib import metadata
from itertools import groupby
from timeit import repeat
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from threadpoolctl import threadpool_info

from .. import __version__
from ..engine.errors import InputError
from ..engine.model import Program
from ..engine.parallel.communicator import Communicator
from ..engine.parallel.mpiexec import find_mpiexec, installed_library, loaded_library
from ..engine.run.allocation import seconds_left
from ..engine.solvers import solver_for
from ..engine.solvers.backends import BACKENDS, named

_SOLVERS = {"highspy": "HiGHS", "piqp": "PIQP", "clarabel": "Clarabel"}
_PACKAGES = ("numpy", "scipy", "pyomo", "mpi4py", "mpi-sppy")
#: For each kind of program: whether it has integers, whether it is quadratic, and the optimum.
_TRIALS = {"LP": (False, False, 1.5), "MILP": (True, False, 2.0), "QP": (False, True, 3.25), "MIQP": (True, True, 5.0)}
#: More columns than the licence in any solver's wheel allows.
_PAST_SIZE_LIMITS = 5001


def run_checks(comm: Communicator) -> dict[str, Any]:
    """Collectively, the object that ``--json`` prints."""
    left = seconds_left() if comm.rank == 0 else math.inf
    installed = {name: next(iter(metadata.distributions(name=name)), None) for name in (*_SOLVERS, *_PACKAGES)}
    versions = comm.collect({name: package and package.version for name, package in installed.items()})
    trials = comm.collect({kind: _trial(*case) for kind, case in _TRIALS.items()})
    # If the ranks differ, one that cannot use a back end is the one to show.
    backends = {name: min(comm.collect(_backend(name)), key=lambda each: each["state"] == "ready") for name in BACKENDS}
    wrong = wrong_collectives(comm)
    faults = [f"The collective {name!r} gave a wrong answer. Try another MPI library." for name in wrong]
    for kind, fault in dict.fromkeys(item for each in trials for item in each.items() if item[1]):
        faults.append(f"A small {kind} was not solved ({fault}). Reinstall the solvers.")
    if any(theirs != versions[0] for theirs in versions):
        faults.append("The ranks have different versions. Use one environment, on a shared file system.")
    latency = float(np.median(repeat(lambda: comm.sum(np.ones(1)), number=1, repeat=21)))
    return {
        "status": "failed" if faults else "ok",
        "hedgerow": __version__,
        "python": {"version": platform.python_version(), "path": sys.executable},
        "mpi": _library(comm) if comm.rank == 0 else {},
        "ranks": comm.size,
        "hosts": _hosts(comm),
        "collectives": {"work": not wrong, "seconds": latency} if comm.size > 1 else None,
        "packages": {package: versions[0][package] for package in _PACKAGES},
        "solvers": {name: versions[0][package] for package, name in _SOLVERS.items()},
        "backends": backends,
        "extras": {name: all(comm.collect(there)) for name, there in _extras(backends).items()},
        "solves": {kind: not any(each[kind] for each in trials) for kind in _TRIALS},
        "job_seconds_left": None if math.isinf(left) else left,
        "faults": faults,
    }


def _library(comm: Communicator) -> dict[str, Any]:
    """The MPI library and its launcher; or, under "absent", why there is none."""
    try:
        found = loaded_library() if comm.size > 1 else installed_library()
    except InputError as error:
        return {"absent": str(error)}
    return {**found._asdict(), "mpiexec": find_mpiexec(found), "srun": found.srun}


def _hosts(comm: Communicator) -> list[dict[str, Any]]:
    """Collectively, each host with its ranks, the cores that they may use between them, and their BLAS threads."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    threads = max((pool["num_threads"] for pool in threadpool_info()), default=1)
    hosts = []
    for name, ranks in groupby(sorted(comm.collect((socket.gethostname(), threads, cores))), lambda rank: rank[0]):
        _, counts, sets = zip(*ranks, strict=True)
        hosts.append({"name": name, "ranks": len(counts), "cores": len(set().union(*sets)), "threads": max(counts)})
    return hosts


def wrong_collectives(comm: Communicator) -> list[str]:
    """Collectively, the names of those that give some rank a wrong answer. Sums are large enough to be split."""
    rank, size, last = comm.rank, comm.size, comm.size - 1
    ramp = np.arange(100_000.0)
    trials: dict[str, tuple[Callable[[], Any], Any]] = {
        "sum": (lambda: comm.sum(ramp * (rank + 1)), ramp * (size * (size + 1) // 2)),
        "min": (lambda: comm.min(np.array([-rank])), [-last]),
        "max": (lambda: comm.max(np.array([rank])), [last]),
        "any": (lambda: [comm.any(rank == last), comm.any(False)], [True, False]),
        "broadcast": (lambda: comm.broadcast(ramp + rank, last), ramp + last),
        "concatenate": (lambda: comm.concatenate(np.full(rank % 3, rank)), np.arange(size).repeat(np.arange(size) % 3)),
        "announce": (lambda: comm.announce(rank, last), last),
        "collect": (lambda: comm.collect(rank), np.arange(size)),
        "exchange": (lambda: comm.exchange([rank * size + to for to in range(size)]), np.arange(size) * size + rank),
    }
    wrong = [name for name, (trial, expected) in trials.items() if not np.array_equal(trial(), expected)]
    return sorted(set().union(*comm.collect(wrong)))


def _backend(name: str) -> dict[str, str | None]:
    """Its version, and its state: the first thing that stands in the way of solving a large program, if any."""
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


def _extras(backends: dict[str, dict[str, str | None]]) -> dict[str, bool]:
    """Whether each addition to a back end that is ready is installed."""
    ready = (named(name) for name, each in backends.items() if each["state"] == "ready")
    return {extra: there for kind in ready for extra, there in kind.extras().items()}


def _trial(integer: bool, quadratic: bool, optimum: float) -> str:
    """What goes wrong, if anything, in minimising x + 2y, plus x^2 + y^2 if quadratic, subject to 2x + 2y >= 3."""
    columns = np.array([1.0, 2.0]), np.zeros(2), np.full(2, 9.0)
    row = csr_array([[2.0, 2.0]]), np.array([3.0]), np.array([np.inf])
    try:
        solver = solver_for(Program(*columns, *row, np.full(2, integer), csr_array(2.0 * quadratic * np.eye(2))))
        solver.solve(60)
    except Exception as error:  # a broken installation can raise anything, and this is the place to report it
        return f"{type(error).__name__}: {error}"
    return "" if abs(solver.objective() - optimum) < 1e-5 else f"it found {solver.objective()}, not {optimum}"


def labelled_lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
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
    for name, there in found["extras"].items():
        yield "Extra", f"{name}, " + ("installed" if there else f"absent. For speed: pip install 'hedgerow[{name}]'")
    yield "Trial solves", ", ".join(f"{kind} {'works' if fine else 'FAILS'}" for kind, fine in found["solves"].items())
    if found["job_seconds_left"] is not None:
        yield "SLURM job", f"ends in {found['job_seconds_left']:,.0f} seconds; a solve stops shortly before"
    for fault in found["faults"]:
        yield "Fault", fault
