"""Finding the ranks that this process was started with."""

import os
import sys
from functools import cache
from typing import Any

from ..errors import InputError
from .communicator import Communicator
from .processes import remove_leftovers

#: SLURM_NTASKS is left out on purpose: a serial command in a batch script sees it too.
_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
#: A launcher that speaks to MPI sets one of these. Plain srun sets none.
_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")


def communicator(comm: Any = None) -> Communicator:
    """The communicator for ``comm``: one of ours, one of mpi4py's, or None for all the ranks launched."""
    if isinstance(comm, Communicator):
        return comm
    if comm is None:
        launched = launched_size() > 1 or "PMIX_RANK" in os.environ or "mpi4py.MPI" in sys.modules
        return _world() if launched else Communicator()
    if not hasattr(comm, "Get_size"):
        raise InputError(f"comm must be an mpi4py communicator, not {type(comm).__name__}.")
    return _wrap(comm)


def launched_size() -> int:
    """How many ranks a launcher says that it started."""
    sizes = (os.environ.get(name, "") for name in _SIZE_VARIABLES)
    return max((int(size) for size in sizes if size.isdecimal()), default=1)


@cache
def _world() -> Communicator:
    if "SLURM_STEP_NUM_TASKS" in os.environ and "mpi4py.MPI" not in sys.modules:
        remove_leftovers(os.environ.get("PMI_JOBID", ""))
        # Open MPI does not start alone under plain srun, but aborts with advice to rebuild it.
        if launched_size() > 1 and os.environ.keys().isdisjoint(_RANK_VARIABLES):
            from .mpiexec import installed_library

            if installed_library().open_mpi:
                raise _mismatch()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # RuntimeError: mpi4py is there, an MPI library is not
        sys.modules.pop("mpi4py", None)  # Pyomo would find it there, try again, and not expect a RuntimeError
        if launched_size() == 1:
            return Communicator()
        raise InputError(
            f"{launched_size()} ranks were started, but MPI cannot be loaded ({str(error).splitlines()[0]}). "
            "Install the extra 'mpi' to use this machine's MPI, or 'mpich' to bring one along."
        ) from None
    if MPI.COMM_WORLD.Get_size() == 1 and launched_size() > 1:
        raise _mismatch()
    return _wrap(MPI.COMM_WORLD)


def _mismatch() -> InputError:
    return InputError(
        f"{launched_size()} ranks were started, but each is alone: the launcher does not match the MPI library. "
        "Use the mpiexec that came with the library, or srun --mpi=pmi2 (MPICH) or srun --mpi=pmix (Open MPI)."
    )


def _wrap(comm: Any) -> Communicator:
    if comm.Get_size() == 1:
        return Communicator()
    from .mpi import OPEN, MpiCommunicator

    # Each is wrapped once, since a library allows only a few thousand duplicates.
    return next((known for known in OPEN if known.original is comm), None) or MpiCommunicator(comm)
