"""Hedgerow solves large scenario-based optimisation problems by decomposition, with a proven gap.

The names in ``__all__`` are the public interface. Each is imported when first used, so that the command line starts
without Pyomo, MPI or a solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .engine.version import __version__ as __version__

__all__ = [
    "DPR",
    "Auto",
    "Bisection",
    "Branching",
    "CVaR",
    "DualDecomposition",
    "Enumeration",
    "Extensive",
    "HedgerowError",
    "HedgerowWarning",
    "Hybrid",
    "InputError",
    "LShaped",
    "Lazy",
    "MeanDeviation",
    "MeanExcess",
    "MultivariateNormal",
    "Nested",
    "Periods",
    "Problem",
    "ProgressiveHedging",
    "Result",
    "Revealed",
    "Sampled",
    "ScenarioTree",
    "Simulation",
    "SolverError",
    "Status",
    "analyze",
    "builtin",
    "chance_constrained",
    "decision_dependent",
    "evaluate",
    "from_mpisppy",
    "from_pyomo",
    "from_table",
    "load_solution",
    "network_design",
    "read_result",
    "read_smps",
    "read_spec",
    "risk_averse",
    "solve",
    "sweep",
    "to_mpisppy",
    "union_bounds",
    "write_mps",
    "write_result",
    "write_smps",
]

_MODULES = {
    "algorithms.analysis": ("analyze", "evaluate", "sweep"),
    "algorithms.auto": ("Auto",),
    "algorithms.chance": ("DPR", "Enumeration", "Sampled", "chance_constrained", "network_design", "read_spec"),
    "algorithms.chance.continuous": ("Hybrid", "MultivariateNormal", "Simulation"),
    "algorithms.dual": ("DualDecomposition",),
    "algorithms.endogenous": ("Branching", "Lazy", "Revealed", "decision_dependent"),
    "algorithms.extensive": ("Extensive",),
    "algorithms.hedging": ("ProgressiveHedging",),
    "algorithms.lshaped": ("LShaped",),
    "algorithms.nested": ("Nested",),
    "algorithms.chance.periods": ("Bisection", "Periods", "union_bounds"),
    "algorithms.risk": ("CVaR", "MeanDeviation", "MeanExcess", "risk_averse"),
    "algorithms.scenarios": ("ScenarioTree",),
    "algorithms.solve": ("solve",),
    "algorithms.writing": ("write_result",),
    "engine.errors": ("HedgerowError", "HedgerowWarning", "InputError", "SolverError"),
    "engine.io.export": ("write_mps", "write_smps"),
    "engine.io.mpisppy": ("from_mpisppy", "to_mpisppy"),
    "engine.io.pyomo": ("from_pyomo", "load_solution"),
    "engine.io.results.document": ("read_result",),
    "engine.io.smps": ("read_smps",),
    "engine.io.table_model": ("from_table",),
    "engine.model.problem": ("Problem",),
    "engine.model.result": ("Result", "Status"),
    "problems": ("builtin",),
}

if TYPE_CHECKING:
    from .algorithms.analysis import analyze, evaluate, sweep
    from .algorithms.auto import Auto
    from .algorithms.chance import DPR, Enumeration, Sampled, chance_constrained, network_design, read_spec
    from .algorithms.chance.continuous import Hybrid, MultivariateNormal, Simulation
    from .algorithms.chance.periods import Bisection, Periods, union_bounds
    from .algorithms.dual import DualDecomposition
    from .algorithms.endogenous import Branching, Lazy, Revealed, decision_dependent
    from .algorithms.extensive import Extensive
    from .algorithms.hedging import ProgressiveHedging
    from .algorithms.lshaped import LShaped
    from .algorithms.nested import Nested
    from .algorithms.risk import CVaR, MeanDeviation, MeanExcess, risk_averse
    from .algorithms.scenarios import ScenarioTree
    from .algorithms.solve import solve
    from .algorithms.writing import write_result
    from .engine.errors import HedgerowError, HedgerowWarning, InputError, SolverError
    from .engine.io.export import write_mps, write_smps
    from .engine.io.mpisppy import from_mpisppy, to_mpisppy
    from .engine.io.pyomo import from_pyomo, load_solution
    from .engine.io.results.document import read_result
    from .engine.io.smps import read_smps
    from .engine.io.table_model import from_table
    from .engine.model.problem import Problem
    from .engine.model.result import Result, Status
    from .problems import builtin
else:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                from .engine.io.pyomo_startup import before_pyomo, before_scipy

                (before_pyomo if module.endswith(("pyomo", "mpisppy", "table_model")) else before_scipy)()
                return getattr(import_module(f".{module}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
