"""Decision-dependent uncertainty: parameters that become known only if, and when, a decision reveals them."""

from .problem import Branching, DecisionDependent, Lazy, decision_dependent
from .scenarios import Revealed

__all__ = ["Branching", "DecisionDependent", "Lazy", "Revealed", "decision_dependent"]
