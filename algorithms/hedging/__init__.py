"""Progressive hedging, with a proven bound and an evaluated incumbent.

    minimise    sum over bundles b of  P_b f_b(x_b)
    subject to  x_b = z  on the nodes that b shares with other bundles

The equations are priced by multipliers whose weighted sum is zero, so each bundle is solved alone, and the weighted
sum of their optima is a bound (Rockafellar and Wets, 1991; Gade et al., 2016).

The kernel's ``layout`` divides the tree, and its ``bundles`` solve the parts. ``convex`` and ``integer`` are the two
forms of the ``iteration``, and ``shared_master`` turns their duals into bounds and candidates.
"""

from .method import ProgressiveHedging

__all__ = ["ProgressiveHedging"]
