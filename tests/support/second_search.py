"""The L-shaped method with integers as it runs after a long time, whatever the clock says."""

from itertools import cycle

from hedgerow.algorithms.lshaped import heuristics, integer, separation


def eagerly(patch):
    """In-out separation takes over at once, and the second search has every other turn. ``patch`` sets attributes."""
    turns = cycle([True, False])
    patch(separation, "UNTIMED_SECONDS", 0.0)
    patch(integer, "FLOORED_SCENARIOS", 0)
    patch(heuristics, "FIRST_SIZE", 3)
    patch(integer._Budget, "due", lambda *_: next(turns))
    patch(integer.IntegerSearch, "_bundle_is_slow", lambda *_: True)
