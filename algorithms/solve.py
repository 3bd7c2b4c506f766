"""The one way to run a method on a problem."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from os import PathLike
from time import monotonic
from typing import Any

import numpy as np

from ..engine.decomposition.evaluation import scenario_decisions
from ..engine.errors import InputError, as_path, real_number, whole_number
from ..engine.model import Iteration, Problem, Result, ScenarioProblem, Status, reported
from ..engine.parallel.clock import OutOfTime, until
from ..engine.parallel.launch import communicator
from ..engine.parallel.threads import single_threaded
from ..engine.run import signals
from ..engine.run.allocation import stopping_time
from ..engine.run.checkpointer import Checkpointer
from ..engine.run.loop import Callback, Ending, drive, stopped
from ..engine.run.method import Context, Method, Progress, Search, Solution
from ..engine.run.observer import Observer, PlainLog, observing
from ..engine.solvers.backends import using
from .diagnostics.summary import summary
from .estimate import with_interval
from .methods import METHODS, method_named


def solve(
    problem: Problem,
    method: Method | str = "auto",
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_every: float | None = None,
    comm: Any = None,
    log: bool | Observer = False,
    solver: str | None = None,
    callback: Callback | None = None,
) -> Result:
    """Solve ``problem`` to a proven ``gap``. Under MPI every rank calls this, and gets the same result.

    ``method`` is a name or a method's options, such as ``LShaped()``. ``gap`` is relative, and defaults to 1e-6, or
    to 1e-4 for progressive hedging and for scenario problems with integers. ``time_limit`` is in seconds, building
    included. ``seed`` decides whatever a method draws at random. ``comm`` is an mpi4py communicator, by default all
    the ranks launched. ``log=True`` prints progress to standard error.

    ``solver`` is the LP and MILP back end: ``"highs"`` (the default), ``"gurobi"``, ``"cplex"`` or ``"xpress"``.
    ``callback`` is called after each iteration with its line of ``Result.history``. If it returns true, on any rank,
    the run ends with the status ``interrupted``.

    With ``checkpoint``, a folder, the run resumes from what is there, and saves there every ``checkpoint_every``
    seconds (by default 60) and at its end. Ctrl-C, SIGTERM, SIGUSR1 and the approaching end of a SLURM job make it
    return what it has, with the status ``interrupted``.
    """
    began, ranks, observer = monotonic(), communicator(comm), Observer()
    before = dict(ranks.clock.seconds), ranks.bytes_sent
    if log and ranks.rank == 0:
        observer = log if isinstance(log, Observer) else PlainLog()
    with signals.listening(), single_threaded(), ranks.guard(), using(solver):
        _check(problem, method, gap, time_limit, max_iterations, seed)
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function of one argument, not {callback!r}.")
        if checkpoint_every not in (None, math.inf):
            real_number(checkpoint_every, "The checkpoint interval, in seconds,")
        if checkpoint is None and checkpoint_every is not None:
            raise InputError("A checkpoint interval needs a folder: add --checkpoint DIR (checkpoint= in Python).")
        folder = None if checkpoint is None else as_path(checkpoint, "checkpoint", "a folder")
        requested = method_named(method) if isinstance(method, str) else method
        job_ends = monotonic() + ranks.announce(stopping_time() - monotonic() if ranks.rank == 0 else 0.0)
        deadline = min(job_ends, math.inf if time_limit is None else began + time_limit)
        context = Context(ranks, gap, seed, deadline, observer.say, began, job_ends)
        checkpointer = None if folder is None else Checkpointer(folder, checkpoint_every, requested, context)
        with closing(observer), observing(observer):
            try:
                with ranks.guard(), signals.urgently(), until(context.expired):
                    search, name = _start(problem, requested, context, checkpointer, logged=bool(log))
            except (signals.Interruption, OutOfTime) as stop:
                ending: Ending = Status.INTERRUPTED, "The run was interrupted before its first iteration.", ()
                if isinstance(stop, OutOfTime) and (cause := stopped(context)):
                    ending = cause[0], f"{cause[1]} The scenarios were still being built.", ()
                return _result(problem.snapshot(), _Unstarted(), requested.name, ending, context, *before)
            ending = drive(search, context, observer, max_iterations, checkpointer, callback)
            problem = problem.snapshot()
            result = problem.finish(_result(problem, search, name, ending, context, *before), ranks)
            if result.status is Status.INFEASIBLE:
                from .diagnostics.conflict import explained

                result = explained(result, problem, context)
            result = with_interval(result, context)
        if checkpointer is None:
            return result
        remark, entry = checkpointer.report(unfinished=result.status in (Status.INTERRUPTED, Status.LIMIT))
        message = " ".join(filter(None, (result.message, remark)))
        return replace(result, message=message, details={**result.details, "checkpoint": entry})


def _start(
    problem: Problem, requested: Method, context: Context, checkpointer: Checkpointer | None, logged: bool
) -> tuple[Search, str]:
    """A search that is ready for its next step, and the name of the method that started it."""
    chosen = problem.adapt(requested)
    if context.comm.any(logged):
        for line in summary(problem, context.comm):
            context.say(line)
    search = chosen.start(problem, context)
    if checkpointer is None:
        return search, chosen.name
    saved = checkpointer.earlier
    # The automatic choice may depend on the number of ranks or on the release, but only one method knows the state.
    differs = saved is not None and saved.method in METHODS and saved.method != (search.name or chosen.name)
    if saved and differs and requested.name == "auto" and problem.has_fingerprint(saved.fingerprint, context.comm):
        context.say(f"The checkpoint was saved by the method {saved.method!r}, so that one goes on.")
        chosen = problem.adapt(method_named(saved.method))
        search = chosen.start(problem, context)
    checkpointer.attach(problem, search, chosen.name)
    return search, chosen.name


class _Unstarted(Search):
    def steps(self) -> Iterator[Progress]:
        return iter(())

    def solution(self) -> Solution:
        return Solution()


def _result(
    problem: Problem, search: Search, method: str, ending: Ending, context: Context, before: dict[str, float], sent: int
) -> Result:
    """The communicator may have served other solves, which left its clock at ``before`` and its bytes at ``sent``."""
    (status, message, history), solution, comm = ending, search.solution(), context.comm
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        solution = Solution(message=solution.message, details=solution.details)
    last = history[-1] if history else Iteration(0, 0.0, None, None, None)
    spent = comm.collect({name: total - before.get(name, 0.0) for name, total in comm.clock.seconds.items()})
    lookup = None
    if solution.nodes is not None and isinstance(problem, ScenarioProblem):
        lookup = partial(scenario_decisions, problem, solution.nodes)
    return Result(
        status=status,
        objective=last.objective,
        bound=last.bound,
        gap=last.gap,
        first_stage=solution.first_stage or ({} if solution.nodes is None else solution.nodes.named(0)),
        method=search.name or method,
        iterations=last.number,
        scenarios=search.scenarios,
        ranks=comm.size,
        problem=problem.name,
        maximize=search.maximize,
        message=" ".join(filter(None, (message, solution.message))),
        reliability=solution.reliability,
        relaxation=None if solution.relaxation is None else reported(solution.relaxation, search.maximize),
        estimate=solution.estimate or problem.sampled is not None,
        interval=solution.interval,
        details=solution.details,
        history=history,
        timings={name: sum(s.get(name, 0.0) for s in spent) / len(spent) for name in sorted(set().union(*spent))},
        bytes_sent=int(comm.max(np.array([comm.bytes_sent - sent]))[0]),
        seconds=comm.announce(monotonic() - context.began),
        _nodes=solution.nodes,
        _lookup=lookup,
        _problem=problem,
    )


def _check(problem: object, method: object, gap: Any, time_limit: Any, max_iterations: Any, seed: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"solve takes a Hedgerow problem, not a {type(problem).__name__}. "
            "Make one with from_pyomo, from_table, from_mpisppy or read_smps."
        )
    if not isinstance(method, Method | str):
        raise InputError(f"method must be a name such as 'lshaped' or options such as LShaped(), not {method!r}.")
    if gap is not None:
        real_number(gap, "The gap")
    if time_limit not in (None, math.inf):
        real_number(time_limit, "The time limit, in seconds,")
    if max_iterations is not None:
        whole_number(max_iterations, "The iteration limit", 1)
    whole_number(seed, "The seed")
