"""The ``hedgerow`` command."""

import gc
import os
import signal
import sys

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main() -> None:
    # Ranks are the only parallelism. BLAS reads these when NumPy is first imported, so they come before any import.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    # Importing libraries and building models make many objects and little garbage.
    gc.set_threshold(50_000)
    if hasattr(signal, "SIGUSR1"):  # a batch system's warning must not kill a command that is starting or ending
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)

    from .cli.app import run
    from .cli.streams import divert_stdout, wants_json

    arguments = sys.argv[1:]
    code = run(arguments)
    if wants_json(arguments):
        divert_stdout()  # exit handlers and C libraries' buffers are still to come
    gc.freeze()  # spares the exit its collections
    sys.exit(code)


if __name__ == "__main__":
    main()
