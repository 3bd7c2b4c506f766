"""``--ranks N``: run the same command on local ranks, and stand between them and the user.

Launchers lose signals, kill on them, and write remarks of their own to standard output. So each rank leaves its
process id in a private folder and is signalled directly, and rank 0 leaves the JSON object there.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ..engine.errors import HedgerowError, InputError
from ..engine.parallel.launch import launched_size
from ..engine.parallel.mpiexec import mpiexec_command
from ..engine.run.signals import listening, received
from . import streams

_PR_SET_PDEATHSIG = 1


def relaunch(count: int, arguments: Sequence[str]) -> int | None:
    """The exit code of the command on ``count`` ranks, or None if this process already is one of them."""
    if streams.SUPERVISOR in os.environ or launched_size() > 1:
        if launched_size() != count:
            raise InputError(
                f"--ranks {count} starts ranks itself, but a launcher has already started {launched_size()}. "
                "Leave out --ranks under mpirun and srun."
            )
        return None
    command = [*mpiexec_command(count), sys.executable, "-P", "-m", "hedgerow", *arguments]
    with tempfile.TemporaryDirectory(prefix="hedgerow-") as name:
        folder = Path(name)
        code, signalled = _supervise(command, folder)
        if (folder / streams.ANSWER).exists():
            streams.show(None, json.loads((folder / streams.ANSWER).read_text(encoding="utf-8")))
        if (folder / streams.EXIT_CODE).exists():
            return int((folder / streams.EXIT_CODE).read_text())
    if signalled:
        raise KeyboardInterrupt
    if code == 2:  # a rank met bad input while the others were busy, and aborted them
        raise InputError("A rank refused its input; its message is above.")
    raise HedgerowError(
        f"The ranks ended without finishing (the launcher's exit code is {code}). "
        "If no message above says why, memory may have run out: try fewer ranks."
    )


def _supervise(command: list[str], folder: Path) -> tuple[int, bool]:
    """The launcher's exit code, and whether a signal came."""
    environment = os.environ | {streams.SUPERVISOR: str(folder), streams.COLUMNS: str(streams.terminal_columns() or "")}
    launcher: subprocess.Popen[bytes] | None = None

    def forward() -> None:
        ranks = [int(path.stem) for path in folder.glob("*.pid")]
        for process in ranks:
            with suppress(ProcessLookupError):
                os.kill(process, received())
        if not ranks and launcher is not None:
            launcher.terminate()

    with listening(forward):
        # A session of its own keeps the terminal's Ctrl-C from the launcher.
        launcher = subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, start_new_session=True, preexec_fn=_end_with_parent
        )
        if received():
            forward()
        while launcher.returncode is None:
            with suppress(KeyboardInterrupt):  # a second Ctrl-C has been passed on too, and is for the ranks to act on
                launcher.wait()
        return launcher.returncode, bool(received())


def _end_with_parent() -> None:
    """Have Linux stop the launcher if this process is killed outright."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
