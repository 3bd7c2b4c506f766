"""Drive a search until its bounds meet or a limit is reached. Only here does a run become ``optimal``."""

import math
import signal
from collections.abc import Callable
from time import monotonic

import numpy as np

from ..model import Iteration, Status, relative_gap, reported
from . import signals
from .checkpointer import Checkpointer
from .method import Context, Progress, Search
from .observer import Observer

#: Bounds that cross by less than this, relatively, do so by the solvers' tolerances.
CROSSING = 1e-6
#: An optimal run is saved too: its answer may yet be lost, or a smaller gap be wanted.
_RESUMABLE = (Status.OPTIMAL, Status.LIMIT, Status.INTERRUPTED)

#: Hears each line of the log, and returns true to stop the run.
Callback = Callable[[Iteration], object]
#: The status to end with, and why; None to go on.
Verdict = tuple[Status, str] | None
#: The verdict, and the log, whose last line holds the final bounds.
Ending = tuple[Status, str, tuple[Iteration, ...]]


def drive(
    search: Search,
    context: Context,
    observer: Observer,
    max_iterations: int | None,
    checkpointer: Checkpointer | None,
    callback: Callback | None,
) -> Ending:
    """Collectively run ``search``, and have ``checkpointer`` save it now and then and at the end."""
    history: list[Iteration] = []
    proven = -math.inf if checkpointer is None else checkpointer.proven()
    observer.begin(search.gap)
    calling = context.comm.any(callback is not None)

    def line(progress: Progress, verdict: Verdict) -> Iteration:
        known = (progress.objective, min(max(proven, progress.bound), progress.objective))
        if verdict is not None and verdict[0] in (Status.INFEASIBLE, Status.UNBOUNDED):
            known = (math.inf, -math.inf)
        elif verdict is not None and verdict[0] is Status.FAILED:
            known = (progress.objective, -math.inf)
        costs = (reported(cost, search.maximize) for cost in known)
        gap, note = reported(relative_gap(*known), maximize=False), "" if progress.status else progress.note
        return Iteration(len(history) + 1, monotonic() - context.began, next(costs), next(costs), gap, note)

    for progress in search.steps():
        verdict, due = _verdict(progress, proven, search.gap), False
        if verdict is None or verdict[0] is Status.LIMIT:  # a search may have given up because it was told to stop
            # Mostly there is no cause to stop or to save, and one number says so.
            due = context.comm.any(context.expired() or (checkpointer is not None and checkpointer.due()))
            verdict = (stopped(context) if due else None) or verdict
        if verdict is None and max_iterations is not None and len(history) + 1 >= max_iterations:
            verdict = Status.LIMIT, "The iteration limit was reached."
        history.append(line(progress, verdict))
        if calling and context.comm.any(callback is not None and bool(callback(history[-1]))):
            verdict = verdict or (Status.INTERRUPTED, "The callback stopped the run.")
        if verdict is not None and progress.provisional and progress.status is None:
            progress = search.conclude(progress)
            history.pop()
            if progress.status is Status.FAILED:
                verdict = verdict[0], f"{verdict[1]} {progress.note}"
            elif _verdict(progress, proven, search.gap) == (Status.OPTIMAL, ""):
                verdict = Status.OPTIMAL, ""
            history.append(line(progress, verdict))
        proven = proven if progress.provisional else max(proven, progress.bound)
        observer.iteration(history[-1])
        if checkpointer is not None and (due if verdict is None else verdict[0] in _RESUMABLE):
            checkpointer.save(search, history[-1])
        if verdict is not None:
            return *verdict, tuple(history)
    if checkpointer is not None and history:  # the search has ended without saying why
        checkpointer.save(search, history[-1])
    return *(stopped(context) or (Status.LIMIT, "The method can get no closer.")), tuple(history)


def _verdict(progress: Progress, proven: float, target: float) -> Verdict:
    if progress.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.FAILED):
        return progress.status, progress.note
    bound = max(proven, progress.bound)
    gap = math.inf if progress.provisional else relative_gap(progress.objective, bound)
    if bound > progress.objective and max(target, CROSSING) < gap < math.inf:
        return Status.FAILED, (
            f"The bound passed the cost of a feasible decision by {gap:.1e}, so it cannot be trusted. "
            "The usual cause is coefficients of very different sizes: try other units, or another method."
        )
    if gap <= target or (bound >= progress.objective and gap < math.inf):
        return Status.OPTIMAL, ""
    return None if progress.status is None else (Status.LIMIT, progress.note)


def stopped(context: Context) -> Verdict:
    """Collectively, whether a signal or the clock stops the run. The job's end is no limit that the user has set."""
    mine = [signals.received(), monotonic() >= context.job_ends, context.expired()]
    number, ending, expired = context.comm.max(np.array(mine, dtype=np.int64)).tolist()
    if number:
        cause = "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name
        return Status.INTERRUPTED, f"The run was interrupted by {cause}."
    if ending:
        return Status.INTERRUPTED, "The run was stopped because the job's time is nearly up."
    return (Status.LIMIT, "The time limit was reached.") if expired else None
