"""A search tree that was saved in version 1 of the checkpoint format, as a state of today's."""

import math

import numpy as np

from ...engine.decomposition.cuts import FEASIBILITY, Cuts
from ...engine.run.method import State

#: Its default numbers of groups in the master and of runs of scenarios. Otherwise it had two runs for each group.
GROUPS, RUNS = 24, 2048


def migrated(state: State, scenarios: int, default_groups: bool) -> State:
    """It does not say how many runs there were, which depended on the ranks: at least eight, and 8/9 of the most.

    Unless each scenario must have been a run, the groups' members are not known. Their cuts are then summed.
    """
    cost, floor, nodes, groups = state["tree"].tolist()
    runs = RUNS if default_groups and groups == GROUPS else 2 * groups
    known = {**state, "known": np.array([cost, -math.inf])}
    if scenarios <= max(8 * runs // 9, 8):
        return known | {"order": np.arange(scenarios)}
    sums = {name: _summed(Cuts.unpacked(state[name]), int(groups)).packed() for name in ("tree_cuts", "root_cuts")}
    return known | sums | {"tree": np.array([cost, floor, nodes, 1])}


def _summed(cuts: Cuts, groups: int) -> Cuts:
    """One cut of each group makes a cut on the whole. Those of like age go together, and every cut is used."""
    members = [np.flatnonzero(cuts.groups == group)[::-1] for group in range(groups)]
    count = max(map(len, members)) * all(map(len, members))
    chosen = np.array([np.resize(each, count) for each in members], dtype=np.int64)
    sums = Cuts(np.zeros(count, dtype=np.int64), cuts.constants[chosen].sum(axis=0), cuts.slopes[chosen].sum(axis=0))
    return Cuts.joined([cuts.take(cuts.groups == FEASIBILITY), sums])
