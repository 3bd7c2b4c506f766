"""The kinds of model that planners bring, with synthetic data, written as SMPS.

Seeds 0 and 1 are for tuning. Every family here has led to some change, so a fair test needs a new one.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from .arcs import arcs
from .brewery import brewery
from .capacity import capacity
from .commitment import commitment
from .energy import energy
from .facility import facility
from .gas import gas
from .model import Model
from .servers import servers
from .staffing import staffing
from .stock import stock

#: Each takes a random generator, and its sizes as keywords.
FAMILIES: dict[str, Callable[..., Model]] = {
    family.__name__: family
    for family in (energy, stock, gas, staffing, facility, arcs, commitment, brewery, capacity, servers)
}


def generate(family: str, folder: str | Path, seed: int = 0, **sizes: int) -> None:
    FAMILIES[family](np.random.default_rng(seed), **sizes).write(Path(folder).resolve())
