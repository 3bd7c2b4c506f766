"""Reliability over time: k-out-of-n rules, bounds on unions of events, and bisection for the least capacity."""

from .bisection import Bisection
from .bounds import union_bounds
from .periods import Periods

__all__ = ["Bisection", "Periods", "union_bounds"]
