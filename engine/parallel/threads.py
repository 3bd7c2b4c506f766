"""One BLAS thread a rank. By default every rank would start a thread for every core."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_held = threading.Lock()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread, also in libraries that are first loaded inside the block."""
    if not _held.acquire(blocking=False):  # an outer solve has done it; the search for libraries takes milliseconds
        yield
        return
    before, threads = {name: os.environ[name] for name in VARIABLES if name in os.environ}, {}
    try:
        os.environ.update(dict.fromkeys(VARIABLES, "1"))
        for pool in ThreadpoolController().lib_controllers:
            threads[pool.filepath] = pool.num_threads
            pool.set_num_threads(1)
        yield
    finally:
        for name in VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(before)
        usual = max(threads.values(), default=1)
        for pool in ThreadpoolController().lib_controllers if usual > 1 else ():
            pool.set_num_threads(threads.get(pool.filepath, usual))
        _held.release()
