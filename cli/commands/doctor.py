"""``hedgerow doctor``."""

from collections.abc import Iterator
from typing import Any

from ..options import Ranks
from ..streams import show


def command(ranks: Ranks = 1) -> str:
    """Check the MPI library, the ranks and the solvers.

    Start it as you would a solve, such as under srun, to check that launch. Exit code 1 means that a check failed.
    """
    from ...engine.parallel.launch import communicator
    from ..checkup import checkup

    found = checkup(comm := communicator())
    if comm.rank == 0:
        show("\n".join(f"{label:<13}{text}" for label, text in _lines(found)), found)
    return str(found["status"])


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
