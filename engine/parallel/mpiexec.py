"""Finding the launcher that belongs to mpi4py's library. Any other would start each rank alone."""

import json
import os
import shutil
import sys
from itertools import product
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .processes import run_command

INSTALL = "Install the extra 'mpi' to use this machine's MPI, or 'mpich' to bring one along."


class Library(NamedTuple):
    """An MPI library. ``path`` is empty where the system does not tell."""

    vendor: str
    version: str
    path: str

    @property
    def open_mpi(self) -> bool:
        return self.vendor == "Open MPI"

    @property
    def srun(self) -> str:
        return "srun --mpi=pmix" if self.open_mpi else "srun --mpi=pmi2"


def loaded_library() -> Library:
    """The library that mpi4py loads in this process. Raises ImportError or RuntimeError if there is none."""
    from mpi4py import MPI

    vendor, version = MPI.get_vendor()
    maps = Path("/proc/self/maps")
    files = (line.split(maxsplit=5)[-1] for line in maps.read_text().splitlines()) if maps.exists() else ()
    path = next((file for file in files if Path(file).name.startswith(("libmpi.", "libmpich.", "libmpi_abi."))), "")
    return Library(vendor, ".".join(map(str, version)), path)


def installed_library() -> Library:
    """The library that a rank would load. Another process looks, since MPI cannot be unloaded from this one."""
    script = (
        "import json, mpi4py; mpi4py.rc.initialize = False\n"
        f"from {__name__} import loaded_library; print(json.dumps(loaded_library()))"
    )
    done = run_command(sys.executable, "-P", "-c", script)
    if done.returncode:
        reasons = [line for line in done.stderr.splitlines() if "Error" in line] or ["it failed without a reason"]
        raise InputError(f"Several ranks need MPI, which cannot be loaded ({reasons[-1]}). {INSTALL}")
    return Library(*json.loads(done.stdout.splitlines()[-1]))


def find_mpiexec(library: Library) -> str | None:
    """The launcher of the library's own family: the one installed with it, or else the first on the PATH."""
    names = ("mpiexec", "mpiexec.openmpi") if library.open_mpi else ("mpiexec", "mpiexec.mpich", "mpiexec.hydra")
    beside = [str(folder / "bin") for folder in Path(library.path).parents[1:3]]
    for folder, name in product((*beside, str(Path(sys.executable).parent), *os.get_exec_path()), names):
        if candidate := shutil.which(name, path=folder):
            banner = run_command(candidate, "--version").stdout
            if any(vendor in banner for vendor in ("Open MPI", "OpenRTE", "PRRTE")) == library.open_mpi:
                return candidate
    return None


def mpiexec_command(ranks: int) -> list[str]:
    """The words to put before a command to run it on that many ranks of this machine, even with fewer cores."""
    library = installed_library()
    launcher = find_mpiexec(library)
    if launcher is None:
        raise InputError(
            f"mpi4py uses {library.vendor} {library.version}, but that library's mpiexec is not on the PATH. "
            "Add its folder to the PATH, or install the extra 'mpich', which brings both."
        )
    options = []
    if library.open_mpi:
        options = ["--oversubscribe", "--bind-to", "none"] + ["--allow-run-as-root"] * (os.geteuid() == 0)
    return [launcher, *options, "-n", str(ranks)]
