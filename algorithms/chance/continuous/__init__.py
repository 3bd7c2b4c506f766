"""Chance constraints with continuous distributions: their probabilities, and the hybrid method."""

from .distributions import MultivariateNormal
from .functions import Simulation
from .hybrid import Hybrid

__all__ = ["Hybrid", "MultivariateNormal", "Simulation"]
