"""What a plan costs, what information and the stochastic solution are worth, how stable it is, and trade-offs."""

from .analysis import analyze
from .evaluation import evaluate
from .sweep import sweep

__all__ = ["analyze", "evaluate", "sweep"]
