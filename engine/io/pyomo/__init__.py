"""Pyomo models in, and solutions back out.

Each scenario's model is compiled whole (``compiler``), scenarios with the same names are grouped (``families``), and
the ranks agree on the tree node that each row and cost belongs to (``staging``).
"""

from .compiler import CompiledModel, compile_model
from .problem import from_pyomo
from .solution import load_solution

__all__ = ["CompiledModel", "compile_model", "from_pyomo", "load_solution"]
