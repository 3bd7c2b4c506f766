"""``hedgerow analyze``."""

from dataclasses import replace
from inspect import signature
from typing import Annotated

import hedgerow

from ... import problems
from ..options import Quiet, Solving, Source
from ..parameters import Option
from ..streams import show


def command(
    source: Source,
    solving: Solving,
    replications: Annotated[int, Option("Further samples to solve; 0 for none.", "N")] = 10,
    fresh: Annotated[int | None, Option("Scenarios on which first stages are evaluated.", "N")] = None,
    reseed: Annotated[
        str | None, Option("Replicate by giving this setting other seeds, not by sampling.", "SETTING")
    ] = None,
    quiet: Quiet = False,
) -> str:
    """Give the wait-and-see value, EVPI, VSS and stability.

    With --sample, a two-stage problem also gets a confidence interval on the true gap.
    """
    name, whole = source.source.replace("_", "-"), replace(source, sample=None)
    if reseed is None and name in problems.names() and "seed" in signature(problems.factory(name)).parameters:
        reseed = "seed"
    with solving.chosen() as method:
        found = hedgerow.analyze(
            whole.load(),
            method,
            sample=source.sample,
            replications=replications,
            fresh=fresh,
            remake=(lambda seed: whole.load(f"{reseed}={seed}")) if reseed else None,
            gap=solving.gap,
            seed=source.seed,
            log=not quiet,
        )
    show(repr(found), found.to_dict())
    return found.result.status
