"""Dual solutions met so far. With fixed recourse each is feasible for every node, so one matrix product gives every
node a lower bound, a cut and a basis to start from, without a solve (Higle and Sen, 1991)."""

import numpy as np

from ..arrays import Floats, Ints
from ..solvers import Basis

#: The most duals, and the most numbers in them all.
CAPACITY, NUMBERS = 2048, 1_000_000
#: A dual's merit grows as it is chosen and fades slowly, since those that matter most mark costly points far away.
FADING = 0.95


class DualPool:
    """Dual ``k`` bounds a node's cost by ``constant[k]`` plus its positive entries times the lower sides and its
    negative entries times the upper sides. When full, the pool forgets those of least merit."""

    def __init__(self, rows: int) -> None:
        self._duals, self._constants = np.zeros((0, rows)), np.zeros(0)
        self._merit, self._capacity = np.zeros(0), min(CAPACITY, NUMBERS // rows + 1)
        self._bases: list[Basis | None] = []
        self._mixer = np.random.default_rng(0).uniform(1, 2, rows)

    @property
    def size(self) -> int:
        return len(self._constants)

    def add(self, values: Floats, duals: Floats, lower: Floats, upper: Floats, bases: list[Basis | None]) -> None:
        """Remember the optimal solutions of nodes with these sides, which must be finite where they have a dual."""
        constants = np.append(self._constants, values - _worth(duals, lower, upper))
        duals, bases = np.vstack((self._duals, duals)), self._bases + bases
        merit = np.append(self._merit, np.full(len(values), 1.0))
        order = np.argsort(-merit, kind="stable")
        _, distinct = np.unique((duals @ self._mixer).round(9)[order], return_index=True)
        kept = order[np.sort(distinct)[: self._capacity]]
        self._duals, self._constants, self._merit = duals[kept], constants[kept], merit[kept]
        self._bases = [bases[k] for k in kept.tolist()]

    def best(self, lower: Floats, upper: Floats) -> Ints:
        """For each node, the dual that gives it the highest bound. Single precision is enough to choose."""
        rising, falling = np.maximum(self._duals, 0), np.minimum(self._duals, 0)
        lower, upper = np.maximum(lower, -1e12), np.minimum(upper, 1e12)
        common = self._constants + rising @ lower[0] + falling @ upper[0]
        below, above = lower - lower[0], upper - upper[0]
        together = (below == above).all(axis=0)
        moves = [(below, self._duals, together), (below, rising, ~together), (above, falling, ~together)]
        moves = [(change, prices, rows & change.any(axis=0)) for change, prices, rows in moves]
        changes = np.hstack(
            [change[:, rows] for change, _, rows in moves] + [np.ones((len(lower), 1))], dtype=np.float32
        )
        weights = np.hstack(
            [prices[:, rows] for _, prices, rows in moves] + [(common - common.max())[:, None]], dtype=np.float32
        )
        chosen = np.concatenate(
            [(changes[at : at + 128] @ weights.T).argmax(axis=1) for at in range(0, len(lower), 128)]
        )
        self._merit = FADING * self._merit + np.sqrt(np.bincount(chosen, minlength=self.size))
        return chosen

    def bounds(self, chosen: Ints, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The bounds that these duals give these nodes, and the duals."""
        duals = self._duals[chosen]
        return self._constants[chosen] + _worth(duals, lower, upper), duals

    def bases(self, chosen: Ints) -> list[Basis | None]:
        return [self._bases[k] for k in chosen.tolist()]


def _worth(duals: Floats, lower: Floats, upper: Floats) -> Floats:
    worth: Floats = np.einsum("ij,ij->i", duals, np.where(duals > 0, lower, np.where(duals < 0, upper, 0.0)))
    return worth
