"""Joint chance constraints, P(lhs >= xi) >= p: the problems, and the methods for discrete distributions."""

from .discrete.dpr import DPR
from .discrete.enumeration import Enumeration
from .network.reading import network_design
from .network.spec import read_spec
from .reading import chance_constrained
from .sampled import Sampled

__all__ = ["DPR", "Enumeration", "Sampled", "chance_constrained", "network_design", "read_spec"]
