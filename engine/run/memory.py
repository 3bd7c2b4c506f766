"""How much memory this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_limit() -> float:
    """In bytes: the machine's, or less under a limit on the process, its container or its job. Infinite if unknown."""
    limits = [math.inf, *_group_limits()]
    with suppress(ImportError, ValueError, OSError):
        import resource

        limits += [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    return min(limit for limit in limits if limit > 0)


def _group_limits() -> Iterator[int]:
    """Those of Linux's control groups, in either version, from this process's own up to the root."""
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            group, name = Path(path.lstrip("/")), "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # without a limit the file is absent, or says "max"
                    yield int((_GROUPS / controllers / folder / name).read_text())
