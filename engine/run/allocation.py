"""When to stop so as to be saved before the SLURM job ends. A launcher may lose the warning signal; this cannot be."""

import math
import os
import re
import time
from functools import cache

from ..parallel.processes import run_command

#: The run stops a tenth of the job's remaining time early, but within these limits, in seconds.
LEAST_MARGIN, MOST_MARGIN = 5.0, 120.0
#: A job that is still running this long after its stated end has been given more time.
_STALE_SECONDS = 60.0


@cache
def stopping_time() -> float:
    """The ``time.monotonic`` at which to stop; infinite outside a job. SLURM is asked once in a process at most."""
    left = seconds_left()
    return time.monotonic() + left - min(max(left / 10, LEAST_MARGIN), MOST_MARGIN)


def seconds_left() -> float:
    """Until the job is killed. SLURM sets SLURM_JOB_END_TIME from 23.02 on; before that, squeue knows."""
    end, job = os.environ.get("SLURM_JOB_END_TIME", ""), os.environ.get("SLURM_JOB_ID", "")
    if end.isdecimal() and (left := int(end) - time.time()) > -_STALE_SECONDS:
        return left
    if not job.isdecimal():
        return math.inf
    # The user's own SQUEUE_* settings would filter the job out.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    command = ["squeue", "--noheader", "--states=RUNNING", f"--jobs={job}", "--format=%A %L"]
    done = run_command(*command, timeout=20, env=environment)
    # An array's first number stands for all of its tasks, and so may bring several lines.
    found = re.search(rf"^{job} (?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)\s*$", done.stdout, re.MULTILINE)
    if found is None:
        return math.inf
    return float(sum(int(part or 0) * unit for part, unit in zip(found.groups(), (86400, 3600, 60, 1), strict=True)))
