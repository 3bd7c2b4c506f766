"""Nested decomposition and the automatic choice against the extensive form, and the former on two ranks."""

import math
from dataclasses import replace
from functools import partial

from .cases import Case, cases
from .extensive_form import against_highs
from .harness import Bench, BenchmarkError, Line, Row, Run, agree, speedup


def public_instance(name: str, bench: Bench) -> list[Line]:
    return [against_highs(bench, "pltexpA3_6" if bench.quick else name, "nested", 10)]


def two_ranks(bench: Bench) -> list[Line]:
    name = "pltexpA3_6" if bench.quick else "pltexpA4_16"
    one, two = (bench.hedgerow(bench.smps(name), "--method", "nested", ranks=ranks) for ranks in (1, 2))
    agree(two, one, 2e-6)
    alone, together = (replace(run, seconds=run.answer["seconds"]) for run in (one, two))
    return [
        speedup(f"{name}, two ranks against one", two, one, 1.6),
        speedup(f"{name}, two ranks against one, the solve alone", together, alone, 1.6, "without start-up"),
    ]


def flexible_network(bench: Bench) -> list[Line]:
    """Its costs are quadratic, so the peer is our own ``extensive``. Both sides are whole processes."""
    source = ("flexible-network", *["--set", "tree=small"] * bench.quick)
    ours, peer = (bench.hedgerow(*source, "--method", method) for method in ("nested", "extensive"))
    agree(ours, peer, 2e-6)
    return [speedup("flexible-network, nested, against the extensive form", ours, peer, 1)]


def automatic(bench: Bench) -> list[Line]:
    """``auto`` must solve every case. The line is for the one on which it does worst."""
    races = {case.name: _race(bench, case) for case in cases(bench)}
    name = max(races, key=lambda name: _excess(*races[name]))
    ours, peer = races[name]
    note = f"worst of {len(races)}: {name}, by {ours.answer['method']}"
    if missed := [name for name in races if _excess(*races[name]) > 1]:
        note += f"; missed on {', '.join(missed)}"
    if peer.stopped:
        note += "; an upper bound, since extensive was stopped"
    title = "auto, time over 1.5 times the extensive form's plus a second"
    return [Line(title, ours, peer, _excess(ours, peer), 1, at_most=True, note=note)]


def _excess(ours: Run, peer: Run) -> float:
    return ours.seconds / (1.5 * peer.seconds + 1)


def _race(bench: Bench, case: Case) -> tuple[Run, Run]:
    """The runs of ``auto`` and of ``extensive``. A stopped ``extensive`` shows that the target is met."""
    ours = bench.hedgerow(*case.source)
    if case.optimum is not None:
        agree(ours, Run(math.nan, math.nan, {"objective": case.optimum}), case.gap + case.tolerance)
    # As long as auto took, so that a stopped run leaves a bound well below the target.
    peer = bench.hedgerow(*case.source, "--method", "extensive", limit=ours.seconds, status=None)
    if not peer.stopped and peer.answer.get("status") != "optimal":
        raise BenchmarkError(f"extensive ended {peer.answer.get('status')} on {case.name}")
    agree(ours, peer, 2 * case.gap)
    return ours, peer


ROWS: dict[str, Row] = {
    "pltexpA4_16": partial(public_instance, "pltexpA4_16"),
    "pltexpA5_6": partial(public_instance, "pltexpA5_6"),
    "ranks": two_ranks,
    "flexible-network": flexible_network,
    "auto": automatic,
}
