"""The methods by name. Each is imported only when asked for."""

from dataclasses import dataclass
from importlib import import_module

from ..engine.errors import InputError, did_you_mean
from ..engine.model import Problem
from ..engine.run.method import Context, Method, Search

METHODS = {
    "auto": "auto:Auto",
    "extensive": "extensive:Extensive",
    "lshaped": "lshaped:LShaped",
    "nested": "nested:Nested",
    "ph": "hedging:ProgressiveHedging",
    "dual": "dual:DualDecomposition",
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


@dataclass(frozen=True)
class Chosen(Method):
    """An automatic choice: a method's name, and why it was chosen, as a clause."""

    name = "auto"
    method: str
    reason: str

    @property
    def line(self) -> str:
        """For the log."""
        return f"Method {self.method}: {self.reason}."

    def start(self, problem: Problem, context: Context) -> Search:
        context.say(self.line)
        search = method_named(self.method).start(problem, context)
        search.name = self.method
        return search
