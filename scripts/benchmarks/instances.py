"""Instances of the planners' families, written for the length of a row."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .harness import Bench

#: Seeds 0 and 1 are for tuning.
SEED = 2
#: Sizes below the families' defaults. The tiny ones are those of ``--quick``.
TINY = {
    "energy": {"buses": 2, "hours": 12, "scenarios": 3},
    "stock": {"depots": 4, "products": 3, "scenarios": 6},
    "gas": {"zones": 3, "days": 12, "scenarios": 3},
    "staffing": {"hospitals": 1, "wards": 2, "months": 2, "scenarios": 4},
    "facility": {"sites": 5, "customers": 6, "scenarios": 4},
    "arcs": {"nodes": 4, "links": 8, "goods": 3, "scenarios": 4},
    "commitment": {"units": 3, "hours": 4, "scenarios": 3},
    "brewery": {"beers": 1, "weeks": 3, "scenarios": 3},
    "capacity": {"resources": 2, "tasks": 2, "periods": 2, "scenarios": 4},
    "servers": {"sites": 3, "clients": 6, "scenarios": 4},
}
SMALL = {
    "energy": {"buses": 4, "hours": 24, "scenarios": 6},
    "stock": {"depots": 8, "products": 10, "scenarios": 30},
    "gas": {"zones": 6, "days": 30, "scenarios": 6},
    "staffing": {"hospitals": 2, "wards": 3, "months": 3, "scenarios": 15},
    "facility": {"sites": 12, "customers": 15, "scenarios": 20},
    "arcs": {"nodes": 6, "links": 20, "goods": 5, "scenarios": 12},
    "commitment": {"units": 5, "hours": 12, "scenarios": 10},
    "brewery": {"beers": 2, "weeks": 3, "scenarios": 6},
    "capacity": {"resources": 2, "tasks": 3, "periods": 3, "scenarios": 50},
    "servers": {"sites": 4, "clients": 12, "scenarios": 20},
}
MEDIUM = {
    "energy": {"buses": 6, "hours": 72, "scenarios": 12},
    "stock": {"depots": 12, "products": 20, "scenarios": 80},
    "gas": {"zones": 8, "days": 60, "scenarios": 12},
    "staffing": {"hospitals": 3, "wards": 4, "months": 4, "scenarios": 30},
    "facility": {"sites": 18, "customers": 20, "scenarios": 40},
    "arcs": {"nodes": 8, "links": 30, "goods": 6, "scenarios": 24},
    "commitment": {"units": 8, "hours": 24, "scenarios": 12},
    "brewery": {"beers": 2, "weeks": 4, "scenarios": 15},
    "capacity": {"resources": 2, "tasks": 3, "periods": 3, "scenarios": 100},
    "servers": {"sites": 5, "clients": 20, "scenarios": 15},
}


def write(family: str, folder: str, sizes: dict[str, int]) -> dict[str, Any]:
    from .families import generate

    generate(family, folder, SEED, **sizes)
    return {}


@contextmanager
def instance(bench: Bench, family: str, sizes: dict[str, int]) -> Iterator[str]:
    """The folder of an instance. Another process writes it, since a contender's peak memory starts from this one's."""
    with tempfile.TemporaryDirectory() as parent:
        folder = str(Path(parent, family))
        bench.call(write, family, folder, sizes)
        yield folder
