"""The kinds of model that planners bring, with synthetic data, written as SMPS.

``gas`` and ``staffing`` are held out: report on them, but tune nothing on them.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from .energy import energy
from .gas import gas
from .model import Model
from .staffing import staffing
from .stock import stock

#: Each takes a random generator, and its sizes as keywords.
FAMILIES: dict[str, Callable[..., Model]] = {"energy": energy, "stock": stock, "gas": gas, "staffing": staffing}


def generate(family: str, folder: str | Path, seed: int = 0, **sizes: int) -> None:
    FAMILIES[family](np.random.default_rng(seed), **sizes).write(Path(folder).resolve())
