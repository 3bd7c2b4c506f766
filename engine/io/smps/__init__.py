"""The SMPS format: a core file in MPS, a time file that cuts it into stages, and a stoch file of random data.

Gassmann and Kristjansson (2008), The SMPS format explained. docs/smps.md lists what is read.
"""

from dataclasses import replace
from os import PathLike

from ...errors import InputError
from ...model.problem import ScenarioProblem
from .core import read_core
from .files import locate
from .periods import read_periods
from .problem import SmpsProblem
from .stoch import read_stoch

__all__ = ["read_smps"]


def read_smps(path: str | PathLike[str], *, maximize: bool = False, normalize: bool = False) -> ScenarioProblem:
    """The problem in a folder of SMPS files, or in any one of the three and its two companions.

    An ``.mps`` file without companions is a problem of one stage. ``maximize`` is for files that do not state their
    sense. ``normalize`` rescales probabilities to a sum of 1.
    """
    name, (core_path, *companions) = locate(path)
    core = read_core(core_path)
    if maximize and core.maximize is False:
        raise InputError(f"{core_path} says in OBJSENSE that it minimises. Change that, or leave out --maximize.")
    if companions:
        core = read_stoch(companions[1], read_periods(companions[0], core), normalize)
    return SmpsProblem(name, replace(core, maximize=bool(maximize or core.maximize)))
