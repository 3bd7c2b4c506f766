"""Other processes: a command that is asked something, a rank that was killed, and what an earlier run left behind."""

import os
import time
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL, CompletedProcess, TimeoutExpired, run

SHARED_MEMORY = Path("/dev/shm")


def run_command(*command: str, timeout: float = 120, env: dict[str, str] | None = None) -> CompletedProcess[str]:
    """One that cannot start, or takes too long, counts as failed and has printed nothing."""
    try:
        return run(command, stdin=DEVNULL, capture_output=True, text=True, timeout=timeout, env=env)
    except (OSError, TimeoutExpired) as error:
        return CompletedProcess(command, 1, "", f"{type(error).__name__}: {error}")


def address() -> tuple[str, int]:
    """This process's id, after a name for the space in which it is valid: one kernel and one container."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text() + os.readlink("/proc/self/ns/pid"), os.getpid()
    except OSError:
        return "", 0


class LocalRanks:
    """The ranks whose processes this one can see, by their ``address``. Plain srun would let it wait for ever."""

    def __init__(self, addresses: list[tuple[str, int]], rank: int) -> None:
        here = addresses[rank][0]
        self._ids = {other: pid for other, (space, pid) in enumerate(addresses) if space == here and _alive(pid)}
        self._missed: int | None = None

    def dead(self) -> int | None:
        """A rank that was gone at the last look too. One that has just gone may have answered and ended normally."""
        before = self._missed
        self._missed = next((rank for rank, pid in self._ids.items() if not _alive(pid)), None)
        return before


def _alive(pid: int) -> bool:
    try:
        return _status(pid)[0] not in (b"Z", b"X")
    except OSError as error:
        return not isinstance(error, FileNotFoundError | ProcessLookupError)


def _status(pid: int | str) -> list[bytes]:
    return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2].split(b" ")


def remove_leftovers(step: str) -> None:
    """Before MPI starts, remove this SLURM step's segments if they are older than this process, and no others.

    MPICH 5 names its segments by the FNV-1a hash of "JOB.STEP", and a job that is requeued has the same numbers again.
    On a node that still holds the old segment, MPI_Init then hangs, or fails with "Message truncated".
    """
    name = 0x811C9DC5
    for byte in step.encode():
        name = (name ^ byte) * 0x01000193 % 2**32
    for path in (path for kind in ("shm", "vci") for path in SHARED_MEMORY.glob(f"mpich_{kind}_{name:x}_*")):
        with suppress(OSError):  # another rank was quicker
            age = time.clock_gettime(time.CLOCK_BOOTTIME) - int(_status("self")[19]) / os.sysconf("SC_CLK_TCK")
            if path.stat().st_uid == os.getuid() and path.stat().st_mtime < time.time() - age - 2:
                path.unlink()
