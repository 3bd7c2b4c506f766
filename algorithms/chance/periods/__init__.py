"""Reliability over time: k-out-of-n rules, bounds on unions of events, and bisection for the least capacity."""

from .bisection import Bisection
from .periods import Periods
from .rules import union_bounds

__all__ = ["Bisection", "Periods", "union_bounds"]
