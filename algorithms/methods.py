"""The methods by name. Each is imported only when asked for."""

from importlib import import_module

from ..engine.errors import InputError, did_you_mean
from ..engine.run.method import Method

METHODS = {
    "auto": "auto:Auto",
    "extensive": "extensive:Extensive",
    "lshaped": "lshaped:LShaped",
    "nested": "nested:Nested",
    "ph": "hedging:ProgressiveHedging",
    "branching": "endogenous:Branching",
    "lazy": "endogenous:Lazy",
    "dpr": "chance:DPR",
    "enumeration": "chance:Enumeration",
    "sampled": "chance:Sampled",
    "hybrid": "chance.continuous:Hybrid",
    "bisection": "chance.periods:Bisection",
}


def method_named(name: str) -> Method:
    """The method of this name, with its default options."""
    if name not in METHODS:
        close = did_you_mean(name, METHODS)
        raise InputError(f"There is no method {name!r}.{close} The methods are {', '.join(METHODS)}.")
    module, _, kind = METHODS[name].partition(":")
    method: Method = getattr(import_module(f".{module}", __package__), kind)()
    return method
