"""Chance constraints with continuous distributions: their probabilities, and the hybrid method."""

from .functions import Simulation
from .hybrid import Hybrid
from .normal import MultivariateNormal

__all__ = ["Hybrid", "MultivariateNormal", "Simulation"]
