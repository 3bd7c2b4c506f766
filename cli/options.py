"""Options that several commands share, as annotations. Their defaults stand beside them in comments."""

from typing import TYPE_CHECKING, Annotated

from ..engine.errors import InputError
from .parameters import Option
from .settings import assignments, converted

if TYPE_CHECKING:
    from ..engine.run.method import Method

#: ``as_json: Json = False``
Json = Annotated[bool, Option("--json", help="Print one JSON object on stdout, and all else on stderr.")]
#: ``ranks: Ranks = 1``
Ranks = Annotated[int, Option("--ranks", min=1, max=1024, metavar="N", help="Start N ranks on this machine.")]
#: ``method: MethodName = "auto"``
MethodName = Annotated[
    str, Option("--method", metavar="NAME", help="auto, extensive, lshaped, nested, ph, dpr, sampled, ...")
]
#: ``options: MethodOptions = None``
MethodOptions = Annotated[
    list[str] | None, Option("--option", metavar="NAME=VALUE", help="An option of the method; repeatable.")
]
#: ``solver: SolverName = "highs"``
SolverName = Annotated[
    str, Option("--solver", metavar="NAME", help="The LP and MILP solver: highs, gurobi, cplex or xpress.")
]
#: ``gap: Gap = None``
Gap = Annotated[
    float | None,
    Option("--gap", metavar="GAP", help="Relative gap to prove. Default 1e-6; 1e-4 for ph and with integers."),
]
#: ``time_limit: TimeLimit = None``
TimeLimit = Annotated[
    float | None, Option("--time-limit", metavar="SECONDS", help="Stop then, with the best decision and bound so far.")
]
#: ``quiet: Quiet = False``
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress.")]


def chosen_method(name: str, options: list[str] | None = None) -> "Method":
    """The method that ``--method`` and ``--option`` describe."""
    from dataclasses import fields, replace
    from inspect import signature

    from ..algorithms.methods import method_named

    method = method_named(name)
    if not options:
        return method
    if name == "auto" and not fields(method):
        raise InputError("--option sets an option of one method. Name that method with --method.")
    parameters = signature(type(method)).parameters
    return replace(method, **converted(assignments(options, "--option"), parameters, f"The method {name!r}", "option"))
