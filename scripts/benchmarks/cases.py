"""The problems over which the automatic choice of a method is judged."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .harness import Bench
from .instances import MEDIUM, SMALL, TINY, instance
from .lshaped import FARMER

#: The built-in problems that have an extensive form, with their settings, and their default gaps.
BUILT_IN = {
    "farmer": 1e-6,
    "desalination": 1e-6,
    "desalination model=2": 1e-6,
    "desalination model=3": 1e-6,
    "flexible-network": 1e-6,
    "water-options": 1e-4,
}


class Case(NamedTuple):
    name: str
    #: The arguments of ``hedgerow solve``.
    source: tuple[str, ...]
    #: The gap that they lead to.
    gap: float = 1e-6
    optimum: float | None = None
    #: The relative error of ``optimum``.
    tolerance: float = 1e-9


def cases(bench: Bench) -> Iterator[Case]:
    """A case's files last until the next case is asked for."""
    yield from _corpus(bench)
    yield from _families(bench)
    for name in ("farmer",) if bench.quick else BUILT_IN:
        yield Case(name, _with_settings(*name.split()), BUILT_IN[name])
    scenarios, crops, optimum = (3, 1, -108_390.0) if bench.quick else (30, 200, -26_440_085.38)
    source = _with_settings(FARMER, f"num_scens={scenarios}", f"crops_multiplier={crops}")
    yield Case("mpi-sppy's wide farmer", source, optimum=optimum)


def _corpus(bench: Bench) -> Iterator[Case]:
    expected = json.loads(Path(bench.smps("expected.json")).read_text())
    for name in ("lands", "pltexpA3_6") if bench.quick else expected:
        if (entry := expected[name])["optimum"] is not None:
            source = (bench.smps(name), *["--maximize"] * entry["maximize"])
            yield Case(name, source, 1e-4 if entry["integer"] else 1e-6, entry["optimum"], entry["tolerance"])


def _families(bench: Bench) -> Iterator[Case]:
    for size, table in ({"tiny": TINY} if bench.quick else {"small": SMALL, "medium": MEDIUM}).items():
        variants = [(family, family, sizes) for family, sizes in table.items()]
        for name, family, sizes in (*variants, ("energy firm=1", "energy", table["energy"] | {"firm": 1})):
            with instance(bench, family, sizes) as path:
                yield Case(f"{size} {name}", (path, "--gap", "1e-4"), 1e-4)


def _with_settings(source: str, *settings: str) -> tuple[str, ...]:
    return source, *(word for setting in settings for word in ("--set", setting))
