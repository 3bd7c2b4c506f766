"""``hedgerow analyze``."""

from dataclasses import replace
from inspect import signature
from typing import TYPE_CHECKING, Annotated

from ... import problems
from ..options import Gap, Json, MethodName, MethodOptions, Quiet, Ranks, SolverName, chosen_method
from ..parameters import Option
from ..source import Source
from ..streams import show
from ..wrapper import EXIT_CODES

if TYPE_CHECKING:
    from ...engine.model.problem import Problem


def command(
    source: Source,
    replications: Annotated[int, Option(metavar="N", help="Further samples to solve; 0 for none.")] = 10,
    fresh: Annotated[int | None, Option(metavar="N", help="Scenarios on which first stages are evaluated.")] = None,
    reseed: Annotated[
        str | None, Option(metavar="SETTING", help="Replicate by giving this setting other seeds, not by sampling.")
    ] = None,
    method: MethodName = "auto",
    options: MethodOptions = None,
    solver: SolverName = "highs",
    gap: Gap = None,
    ranks: Ranks = 1,
    as_json: Json = False,
    quiet: Quiet = False,
) -> int:
    """Give the wait-and-see value, EVPI, VSS and stability.

    With --sample, a two-stage problem also gets a confidence interval on the true gap.
    """
    from ...algorithms.analysis import analyze
    from ...engine.solvers.backends import using

    name = source.source.replace("_", "-")
    if reseed is None and name in problems.names() and "seed" in signature(problems.factory(name)).parameters:
        reseed = "seed"

    def remake(seed: int) -> "Problem":
        return replace(source, settings=[*(source.settings or ()), f"{reseed}={seed}"]).whole()

    with using(solver):
        found = analyze(
            source.whole(),
            chosen_method(method, options),
            sample=source.sample,
            replications=replications,
            fresh=fresh,
            remake=remake if reseed else None,
            gap=gap,
            seed=source.seed,
            log=not quiet,
        )
    show(repr(found), found.to_dict())
    return EXIT_CODES[found.result.status]
