"""``hedgerow solve``."""

import shlex
from pathlib import Path
from time import monotonic
from typing import Annotated

import hedgerow

from ...engine.run.signals import listening, urgently
from ..options import Quiet, Solving, Source, TimeLimit
from ..parameters import Option
from ..streams import say, show


def command(
    source: Source,
    solving: Solving,
    time_limit: TimeLimit = None,
    max_iterations: Annotated[int | None, Option("Stop after N iterations.", "N")] = None,
    checkpoint: Annotated[Path | None, Option("Save there; resume from it if it holds this problem.", "DIR")] = None,
    checkpoint_every: Annotated[float | None, Option("How often to save.", "SECONDS")] = None,
    output: Annotated[Path | None, Option("Write the result files there.", "DIR")] = None,
    quiet: Quiet = False,
) -> str:
    """Solve a problem to a proven gap.

    Exit codes: 0 optimal, 1 failed, 2 bad input, 3 infeasible or unbounded,
    4 limit reached, 75 interrupted.
    """
    from ...engine.parallel.launch import communicator
    from ..progress import progress

    began = monotonic()
    if output is not None:
        from ...engine.io.results.folder import check_folder

        check_folder(output, communicator())
    # Once there is an answer to lose, only a second Ctrl-C stops the command.
    with solving.chosen() as method, listening():
        with progress(quiet) as observer:
            with urgently():
                problem = source.load()
            if time_limit is not None and time_limit > 0:
                time_limit = max(time_limit - (monotonic() - began), 0.0)
            result = hedgerow.solve(
                problem,
                method,
                gap=solving.gap,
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
                with progress(quiet):
                    earlier = hedgerow.write_result(result, output)
                if earlier is not None:
                    say(f"The earlier result is now in {earlier}.")
                if not quiet:
                    say(f"Wrote {output}. For a page to show: hedgerow report {shlex.quote(str(output))}")
    return result.status
