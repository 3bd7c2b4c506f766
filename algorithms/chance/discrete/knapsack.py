"""The multiple-choice knapsack problem: one item from each class, at least cost, within a capacity.

    minimise  sum_i cost[i, j_i]   subject to   sum_i weight[i, j_i] <= capacity

Dominated items go first. A dual method then solves the linear relaxation, with a lower and an upper bound at every
step (Unuvar 2012, section 2.5.3). The exact search is dynamic programming outward from the relaxation's solution,
over the classes in the order of their distance from its price (Pisinger, EJOR 83, 1995). Nothing needs convexity.
"""

import math
from typing import NamedTuple

import numpy as np

from ....engine.arrays import Bools, Floats, Ints

#: The search keeps at most this many partial selections; past it, the bound may stay below the cost.
MAX_STATES = 20_000


class Selection(NamedTuple):
    """An item of each class and their cost. No selection that fits costs less than ``bound``."""

    items: Ints
    cost: float
    bound: float


class Relaxation(NamedTuple):
    """The linear optimum ``bound`` lies between the ``light`` items, which fit, and the ``heavy`` ones."""

    price: float
    bound: float
    light: Ints
    heavy: Ints


class Knapsack:
    """A row of ``cost`` and ``weight`` for each class. An infinite cost marks an item that is not there."""

    def __init__(self, cost: Floats, weight: Floats, capacity: float) -> None:
        self._given = cost, weight
        self._capacity = capacity
        self._classes = np.arange(len(cost))
        weight = np.where(np.isfinite(cost), weight, np.inf)
        self._order = np.lexsort((cost, weight))
        cost, weight = np.take_along_axis(cost, self._order, 1), np.take_along_axis(weight, self._order, 1)
        spare = capacity - weight[:, 0].sum()
        self.feasible = bool(spare >= 0)
        useful = weight <= weight[:, :1] + max(spare, 0.0)
        useful[:, 1:] &= cost[:, 1:] < np.minimum.accumulate(cost, axis=1)[:, :-1]
        self._cost, self._weight = np.where(useful, cost, np.inf), np.where(useful, weight, 0.0)

    def relax(self) -> Relaxation:
        """Solve the linear relaxation of a feasible knapsack. Items are numbered by weight here."""
        light, heavy = np.zeros_like(self._classes), self._cost.argmin(axis=1)
        (light_cost, light_weight), (heavy_cost, heavy_weight) = self._totals(light), self._totals(heavy)
        if heavy_weight <= self._capacity:
            return Relaxation(0.0, heavy_cost, heavy, heavy)
        while True:
            price = (light_cost - heavy_cost) / (heavy_weight - light_weight)
            items = (self._cost + price * self._weight).argmin(axis=1)
            cost, weight = self._totals(items)
            bound = cost + price * (weight - self._capacity)
            mixture = light_cost + price * (light_weight - self._capacity)
            if bound >= mixture - 1e-14 * (abs(light_cost) + abs(heavy_cost)):
                return Relaxation(price, bound, light, heavy)
            if not light_weight < weight < heavy_weight:  # only rounding is left
                return Relaxation(price, bound, light, heavy)
            if weight <= self._capacity:
                light, light_cost, light_weight = items, cost, weight
            else:
                heavy, heavy_cost, heavy_weight = items, cost, weight

    def possible(self, ceiling: float) -> Bools:
        """False for items, dominated or not, that are in no selection which fits and costs at most ``ceiling``."""
        cost, weight = self._given
        if not self.feasible:
            return np.zeros(cost.shape, dtype=bool)
        relaxation = self.relax()
        priced = cost + relaxation.price * weight
        least = (self._cost + relaxation.price * self._weight).min(axis=1, keepdims=True)
        return np.asarray(np.isfinite(cost) & (priced - least <= ceiling - relaxation.bound))

    def solve(self, tolerance: float = 0.0) -> Selection | None:
        """A selection within ``tolerance`` of the least cost, or None if none fits."""
        if not self.feasible:
            return None
        price, bound, light, heavy = self.relax()
        room = self._capacity - self._totals(light)[1]
        extra = self._weight[self._classes, heavy] - self._weight[self._classes, light]
        items = np.where(np.maximum(extra, 0.0).cumsum() <= room, heavy, light)
        cost, weight = self._totals(items)
        if cost - bound > tolerance and price > 0:
            here = self._classes, items, None
            changes = self._cost - self._cost[here], self._weight - self._weight[here]
            bound = max(bound, cost + _improve(items, *changes, max(self._capacity - weight, 0.0), price, tolerance))
            cost = self._totals(items)[0]
        return Selection(self._order[self._classes, items], cost, min(bound, cost))

    def _totals(self, items: Ints) -> tuple[float, float]:
        return float(self._cost[self._classes, items].sum()), float(self._weight[self._classes, items].sum())


def _improve(items: Ints, costs: Floats, weights: Floats, room: float, price: float, tolerance: float) -> float:
    """Change ``items``, which are optimal at ``price``, to the best selection, and bound the change in cost.

    ``costs`` and ``weights`` are changes from those items.
    """
    noise = 1e-14 * float(np.abs(costs[np.isfinite(costs)]).max())
    tolerance, reduced = max(tolerance, noise), costs + price * weights
    reduced[weights == 0] = np.inf
    floor = np.minimum(reduced.min(axis=1), 0.0).sum() - price * room
    open_items = floor + reduced < -tolerance
    core = np.flatnonzero(open_items.any(axis=1))
    order, gain, loss, cheapest = _ordered(costs[core], weights[core], price, open_items[core], reduced[core])
    core = core[order]

    cost, weight = np.zeros(1), np.zeros(1)
    best, found, dropped = 0.0, (-1, 0, 0), math.inf
    stages: list[tuple[Ints, Ints]] = []
    for stage, member in enumerate(core):
        options = np.append(items[member], np.flatnonzero(floor + reduced[member] < best - tolerance))
        before = len(cost)
        cost = (costs[member, options, None] + cost).ravel()
        weight = (weights[member, options, None] + weight).ravel()
        over = weight - room
        fitting = np.where(over <= 0, cost, np.inf)
        if fitting[winner := int(fitting.argmin())] < best:
            best, found = float(fitting[winner]), (stage, winner % before, options[winner // before])
        # Each state has been tried as it stands, so it is worth keeping only if another change can pay.
        rate = np.where(over > 0, loss[stage + 1], gain[stage + 1])
        bounds = cost + np.maximum(rate * over, price * over + cheapest[stage + 1])
        kept = np.flatnonzero(bounds < best - tolerance)
        kept = kept[weight[kept].argsort(kind="stable")]
        kept = kept[cost[kept] < np.append(np.inf, np.minimum.accumulate(cost[kept]) - noise)[:-1]]  # undominated
        if len(kept) > MAX_STATES:
            kept = kept[bounds[kept].argsort()]
            kept, dropped = kept[:MAX_STATES], min(dropped, float(bounds[kept[MAX_STATES]]))
        if not len(kept):
            break
        cost, weight = cost[kept], weight[kept]
        stages.append(((kept % before).astype(np.int32), options[kept // before].astype(np.int32)))

    stage, state, item = found
    while stage >= 0:
        items[core[stage]], stage = item, stage - 1
        if stage >= 0:
            state, item = stages[stage][0][state], stages[stage][1][state]
    return min(best - tolerance, dropped)


def _ordered(
    cost: Floats, weight: Floats, price: float, usable: Bools, reduced: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    """The classes, nearest to the price first, and what those from each position on can do at best.

    That is: save on a unit of weight added, pay for a unit shed, and add to the reduced cost.
    """
    slope = np.divide(-cost, weight, out=np.zeros_like(weight), where=usable)
    gain = np.where(usable & (weight > 0), slope, 0.0).max(axis=1)
    loss = np.where(usable & (weight < 0), slope, 1e30 * price).min(axis=1)
    order = np.argsort(-np.maximum(gain / price, price / loss), kind="stable")

    def onward(pick: np.ufunc, numbers: Floats, last: float) -> Floats:
        return np.asarray(pick.accumulate(np.append(numbers[order], last)[::-1])[::-1])

    cheapest = onward(np.minimum, reduced.min(axis=1), np.inf)
    return order, onward(np.maximum, gain, 0.0), onward(np.minimum, loss, 1e30 * price), cheapest
