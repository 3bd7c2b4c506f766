"""``hedgerow solve``."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ...engine.run.signals import listening, urgently
from ..options import Gap, Json, MethodName, MethodOptions, Quiet, Ranks, SolverName, TimeLimit, chosen_method
from ..parameters import Option
from ..source import Source
from ..streams import say, show
from ..wrapper import EXIT_CODES

if TYPE_CHECKING:
    from ...engine.model.result import Result


def command(
    source: Source,
    method: MethodName = "auto",
    options: MethodOptions = None,
    solver: SolverName = "highs",
    gap: Gap = None,
    time_limit: TimeLimit = None,
    max_iterations: Annotated[int | None, Option(metavar="N", help="Stop after N iterations.")] = None,
    ranks: Ranks = 1,
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Save there; resume from it if it holds this problem.")
    ] = None,
    checkpoint_every: Annotated[float | None, Option(metavar="SECONDS", help="How often to save.")] = None,
    output: Annotated[Path | None, Option(metavar="DIR", help="Write the result files there.")] = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> int:
    """Solve a problem to a proven gap.

    Exit codes: 0 optimal, 1 failed, 2 bad input, 3 infeasible or unbounded,
    4 limit reached, 75 interrupted.
    """
    from ...algorithms.solve import solve
    from ...engine.parallel.launch import communicator
    from ...engine.solvers.backends import using
    from ..progress import progress

    chosen = chosen_method(method, options)
    if output is not None:
        from ...engine.io.results.folder import check_folder

        check_folder(output, communicator())
    # Once there is an answer to lose, only a second Ctrl-C stops the command.
    with using(solver), listening():
        with progress(quiet) as observer:
            with urgently():
                problem = source.load()
            result = solve(
                problem,
                chosen,
                gap=gap,
                time_limit=time_limit,
                max_iterations=max_iterations,
                seed=source.seed,
                checkpoint=checkpoint,
                checkpoint_every=checkpoint_every,
                log=observer,
            )
        try:
            show(repr(result), result.to_dict())
        finally:
            if output is not None:
                _write(result, output, quiet)
    return EXIT_CODES[result.status]


def _write(result: "Result", folder: Path, quiet: bool) -> None:
    from ...algorithms.writing import write_result
    from ..progress import progress

    with progress(quiet):
        earlier = write_result(result, folder)
    if earlier is not None:
        say(f"The earlier result is now in {earlier}.")
    if not quiet:
        say(f"Wrote {folder}. For a page to show: hedgerow report {shlex.quote(str(folder))}")
