"""Units, idle bounds, big Ms and penalties made harmless on the way in, and undone on the way out.

Rows, columns and costs are rescaled by powers of two, which is exact, and big Ms shrink to what can matter. Limits
that seem idle are dropped and huge penalties capped. Those two only relax the problem, so its bound stays valid, and
the final check tells whether they mattered. Then the next ``Effort`` keeps them. docs/numerics.md has the reasons.

``envelope`` stands for the whole problem, ``magnitudes`` and ``propagation`` study it, ``choice`` decides what to
change, and ``transformation`` does so.
"""

from .choice import HUGE, Effort, choose_scaling, is_plain, proven_scaling, size_ranges
from .transformation import Scaling

__all__ = ["HUGE", "Effort", "Scaling", "choose_scaling", "is_plain", "proven_scaling", "size_ranges"]
