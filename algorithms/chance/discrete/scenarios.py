"""Dependent components, as weighted scenarios. F(z) is the weight of those that z covers; pricing is a MILP."""

import math

import numpy as np
from scipy.sparse import csr_array, eye_array

from ....engine.arrays import Floats, Ints, offsets
from ....engine.errors import InputError
from ....engine.model import Program
from ....engine.model.probabilities import checked
from ....engine.parallel.communicator import Communicator
from ....engine.run.method import Context
from ..grid import Cover, Discrete, Frontier, Grid, Listing, Priced, Window
from ..linear import Linear
from ..randomness import Reliability, numbers_of, row_tolerance
from .formulation import ExtendedFormulation


class Scenarios(Discrete):
    """A row of ``outcomes`` for each scenario."""

    automatic = "dpr", "the distribution is a list of scenarios, so a MILP prices the p-efficient points"

    def __init__(self, outcomes: Floats, weights: Floats) -> None:
        self.outcomes, self.weights = outcomes[weights > 0], weights[weights > 0]
        self.size = outcomes.shape[1]
        self.least, self.greatest = self.outcomes.min(axis=0), self.outcomes.max(axis=0)
        total = float(weights.sum())
        self.total = 1.0 if abs(total - 1) <= 1e-9 else total

    @classmethod
    def of(cls, outcomes: object, probabilities: object, place: str, normalize: bool = False) -> "Scenarios":
        table = numbers_of(outcomes, f"{place}: the scenarios", 2)
        if probabilities is None:
            return cls(table, np.full(len(table), 1 / len(table)))
        weights = numbers_of(probabilities, f"{place}: the probabilities", 1)
        if len(weights) != len(table):
            raise InputError(f"{place} has {len(table)} scenarios and {len(weights)} probabilities; give one for each.")
        return cls(table, checked(weights, place, normalize))

    def grid(self, level: float) -> "ScenarioGrid":
        return ScenarioGrid(self, level)

    def with_sums(self, sums: list[list[int]]) -> Discrete:
        # Sums that are equal but for rounding must be one value.
        digits = 12 - int(np.log10(max(np.abs(self.outcomes).sum(axis=1).max(), 1e-100)))
        totals = [self.outcomes[:, members].sum(axis=1).round(digits) for members in sums]
        return Scenarios(np.column_stack((self.outcomes, *totals)), self.weights)

    def reliability(self, values: Floats, comm: Communicator, seed: int) -> Reliability:
        covered = (self.outcomes <= values + row_tolerance(np.abs(self.outcomes).max(axis=0), values)).all(axis=1)
        return Reliability(self.share(self.weights[~covered].sum()))

    def share(self, lost: float) -> float:
        """The probability of the scenarios that are left without some of weight ``lost``."""
        return min(max(float(self.total - lost), 0.0), 1.0)

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        return self.outcomes[generator.choice(len(self.weights), count, p=self.weights / self.weights.sum())]

    def identity(self) -> object:
        return self.outcomes, self.weights


class ScenarioGrid(Grid):
    """Scenario ``s`` needs the choice ``needs[s]``. Equal ones are merged, and those always covered left out."""

    prices_quickly = False

    def __init__(self, scenarios: Scenarios, level: float) -> None:
        self._share = scenarios.share
        #: The weight that may be left uncovered.
        self.spare = scenarios.total - level + 1e-12 * (level < 1)
        values, needs = [], np.empty(scenarios.outcomes.shape, dtype=np.int64)
        for row, column in enumerate(scenarios.outcomes.T):
            support, position = np.unique(column, return_inverse=True)
            above = np.bincount(position, scenarios.weights)[:0:-1].cumsum()
            first = np.count_nonzero(above > self.spare)
            values.append(support[first:])
            needs[:, row] = np.maximum(position - first, 0)
        super().__init__(values)
        risky = needs.any(axis=1)
        self.needs, kind = np.unique(needs[risky], axis=0, return_inverse=True)
        self.weights = np.bincount(kind.ravel(), scenarios.weights[risky]).astype(np.float64)

    def probability(self, choice: Ints) -> float:
        return self._share(self._lost(choice))

    def holds(self, choice: Ints) -> bool:
        return bool(choice.min() >= 0 and self._lost(choice) <= self.spare)

    def price(self, weights: Floats, window: Window, tolerance: float, context: Context) -> Priced:
        if not self.holds(window.high):
            return Priced(None, math.inf)
        # A component without a weight costs nothing at its top, and then needs no variables.
        free = Window(np.where(weights > 0, window.low, window.high), window.high)
        gap = tolerance / max(1.0, abs(float(weights @ self.point(window.high))))
        none, infinite = np.zeros(0), np.full(len(weights), np.inf)
        program = Program(weights, -infinite, infinite, csr_array((0, len(weights))), none, none)
        linear = Linear(program, csr_array(eye_array(len(weights))), np.zeros(len(weights)))
        found = ExtendedFormulation(linear, self, free).solve(gap, context)
        return Priced(None if found.choice is None else self._lowered(found.choice, window.low), found.bound)

    def cover(self, window: Window) -> Cover:
        possible = (self.needs <= window.high).all(axis=1)
        undecided = possible & (self.needs > window.low).any(axis=1)
        needs, weights = self.needs[undecided], self.weights[undecided]
        scenarios, rows = np.nonzero(needs > window.low)
        sizes = window.high - window.low
        steps, links = int(sizes.sum()), np.arange(len(rows))
        columns = np.append((offsets(sizes)[:-1] - window.low - 1)[rows] + needs[scenarios, rows], steps + scenarios)
        entries = np.repeat([1.0, -1.0], len(links)), (np.tile(links, 2), columns)
        needed = float(weights.sum() + self.weights[~possible].sum() - self.spare)
        return Cover(
            csr_array(entries, shape=(len(links), steps + len(needs))), np.append(np.zeros(steps), weights), needed
        )

    def listing(self) -> Listing:
        """A partial point keeps the scenarios that it covers."""
        order = np.flatnonzero(self.top > 0)
        needs, weights = self.needs[:, order], self.weights

        def extend(frontier: Frontier, depth: int) -> Frontier:
            choices, covered = frontier
            covered = covered[:, None] & (needs[:, depth] <= np.arange(self.top[order[depth]] + 1)[:, None])
            lost = np.einsum("ijk,k->ij", ~covered, weights)
            kept = parents, positions = np.nonzero(lost <= self.spare)
            choices = np.column_stack((choices[parents], positions.astype(np.int32)))
            covered, lost = covered[kept], lost[kept]
            for row in range(depth, -1, -1):
                # A value must be needed by a covered scenario; in the end, by more of them than can be spared.
                needing = np.einsum("ik,k->i", covered & (needs[:, row] == choices[:, row, None]), weights)
                needed = lost + needing > self.spare if depth == len(order) - 1 else needing > 0
                keep = needed | (choices[:, row] == 0)
                choices, covered, lost = choices[keep], covered[keep], lost[keep]
            return choices, covered

        start = np.zeros((1, 0), dtype=np.int32), np.ones((1, len(weights)), dtype=bool)
        efforts = (self.top[order] + 1) * (8 + len(weights)) * (1 + np.arange(len(order)) // 4)
        return Listing(order, start, extend, efforts)

    def _lost(self, choice: Ints) -> float:
        return float(self.weights[(self.needs > choice).any(axis=1)].sum())

    def _lowered(self, choice: Ints, low: Ints) -> Ints:
        covered = (self.needs <= choice).all(axis=1)
        for row in self.rows:
            masses = np.bincount(self.needs[covered, row], self.weights[covered], minlength=choice[row] + 1)
            lost = self.weights[~covered].sum() + masses[:0:-1].cumsum()
            choice[row] = max(np.count_nonzero(lost > self.spare), low[row])
            covered &= self.needs[:, row] <= choice[row]
        return choice
