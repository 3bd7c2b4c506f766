"""Reliabilities that the user computes: in closed form, or by saying which simulated paths succeed."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ....engine.arrays import Floats, Ints
from ....engine.errors import InputError, whole_number
from ....engine.io.user_code import blamed
from ....engine.parallel.communicator import Communicator
from ..randomness import Reliability, count_successes
from .oracle import Continuous, Oracle, Points

POINTS = 65_536
#: A share of points shows a level only if the level lets this many of them fail.
LEAST_FAILURES = 10


class Function(Continuous):
    """``reliability`` maps an array of left-hand sides, one set in each row, to their probabilities."""

    automatic = "hybrid", "the reliability is a function, which is taken to be log-concave"

    def __init__(self, reliability: Callable[[Floats], Any]) -> None:
        self._reliability = reliability

    def oracle(self, comm: Communicator, seed: int, points: int | None = None) -> Oracle:
        return _Differences(self._reliability, comm)

    def identity(self) -> object:
        return identity_of(self._reliability)


class _Differences(Oracle):
    """Gradients are central differences, whose points the ranks share out."""

    def __init__(self, reliability: Callable[[Floats], Any], comm: Communicator) -> None:
        self._reliability, self._comm = reliability, comm

    def value(self, sides: Floats) -> float:
        return float(self._at(sides[None])[0])

    def gradient(self, sides: Floats) -> tuple[float, Floats]:
        value = self.value(sides)
        slopes, kinks = self._slopes(sides, value)
        if np.count_nonzero(kinks) > 1:  # differences across a ridge do not add up to a tangent; those beside it do
            beside = sides + 1e3 * kinks * np.random.default_rng(0).uniform(1, 10, len(sides))
            slopes = self._slopes(beside, self.value(beside))[0]
        return value, value * slopes

    def _slopes(self, sides: Floats, value: float) -> tuple[Floats, Floats]:
        """The gradient of log P; and the last step of each component in which P has a kink here, 0 for the others."""
        slopes, kinks, rows = np.zeros(len(sides)), np.zeros(len(sides)), np.arange(len(sides))
        steps = 3e-6 * np.maximum(np.abs(sides), max(0.01 * np.abs(sides).max(), 1.0))
        for _ in range(12 if value else 0):  # a step shrinks until log P is nearly linear across it
            moves = np.diag(steps)[rows]
            ends = self._at(np.vstack((sides + moves, sides - moves)))
            after, before = np.log(np.maximum(ends, 1e-300) / value).reshape(2, -1)
            slopes[rows] = (after - before) / (2 * steps[rows])
            change, bend = np.abs(after - before), np.abs(after + before)
            rough = (change > 1e-3) | (bend > 1e-3 * change + 1e-11)
            kinks[rows] = steps[rows] * (bend > 0.1 * change + 1e-14)
            rows = rows[rough & (steps[rows] > 1e-11 * np.abs(sides[rows]))]
            if not len(rows):
                break
            steps[rows] /= 10
        return slopes, kinks

    def _at(self, rows: Floats) -> Floats:
        # Calls are the same however many ranks there are, since a function's last digits may depend on its batch.
        batches = np.array_split(rows, min(-(-len(rows) // 4), 16))
        mine = [self._call(batches[position]) for position in self._comm.portion(len(batches))]
        return self._comm.concatenate(np.concatenate([np.zeros(0), *mine]))

    def _call(self, rows: Floats) -> Floats:
        with blamed("The reliability function"):
            values = np.asarray(self._reliability(rows.copy()), dtype=np.float64).ravel()
        if len(values) != len(rows):
            raise InputError(
                f"The reliability function returned {len(values)} numbers for an array of shape {rows.shape}. "
                "It must return one probability for each row."
            )
        if len(bad := np.flatnonzero(~((values >= -1e-9) & (values <= 1 + 1e-9)))):
            raise InputError(
                f"The reliability function returned {values[bad[0]]} at {rows[bad[0]].tolist()}. "
                "It must return probabilities, also just outside the bounds of the model."
            )
        return values.clip(0.0, 1.0)


class Simulation(Continuous):
    """A reliability that is the share of paths on which ``succeeds(values, normals)`` is true.

    ``values`` has the left-hand sides, and ``normals`` a row of ``dimension`` independent standard normals for each
    path. With ``cases``, each case must reach the level by itself: ``succeeds(values, normals, some)`` then gets an
    array of some of them, and returns a row of paths for each.
    """

    automatic = "hybrid", "the reliability is simulated, and taken to be log-concave"

    def __init__(self, succeeds: Callable[..., Any], dimension: int, *, cases: Any = None) -> None:
        if not callable(succeeds):
            raise InputError(f"Simulation takes a function of (values, normals), not a {type(succeeds).__name__}.")
        self._succeeds = succeeds
        self.dimension = whole_number(dimension, "The dimension of a simulation", 1, bools=False)
        self._cases = None if cases is None else np.asarray(cases)
        if self._cases is not None and not (self._cases.ndim and len(self._cases)):
            raise InputError("cases must be a list with at least one case, or be left out.")
        self.every = np.arange(1 if self._cases is None else len(self._cases))

    def counts(self, values: Floats, cases: Ints, block: Floats) -> Floats:
        """How many paths of a block, which has one in each column, succeed in each of these cases."""
        normals = block.T.view()
        normals.flags.writeable = False
        with blamed("The simulation"):
            extra = () if self._cases is None else (self._cases[cases],)
            outcome = np.asarray(self._succeeds(values.copy(), normals, *extra))
        shape = (len(cases), len(normals))[self._cases is None :]
        if outcome.shape != shape or outcome.dtype != bool:
            raise InputError(
                f"The simulation returned {outcome.dtype} in the shape {outcome.shape}. "
                f"It must return True or False for each path, here in the shape {shape}."
            )
        return np.atleast_1d(np.count_nonzero(outcome, axis=-1)).astype(np.float64)

    def oracle(self, comm: Communicator, seed: int, points: int | None = None) -> Oracle:
        return _Counting(self, Points(self.dimension, points or POINTS, (seed, 3), comm, normal=True))

    def simulate(self, values: Floats, paths: int, seed: Sequence[int], comm: Communicator) -> int:
        def count(generator: np.random.Generator, size: int) -> Ints:
            return self.counts(values, self.every, generator.standard_normal((self.dimension, size))).astype(np.int64)

        return count_successes(count, paths, self.dimension, seed, comm)

    def identity(self) -> object:
        return identity_of(self._succeeds), self.dimension, self._cases


class _Counting(Oracle):
    """The least share of successes over the cases that have been found to matter.

    A share is a step function. So each central difference is widened or narrowed until it changes the number of
    failures by a good part: enough paths to count, and not so many that the slope changes.
    """

    exact = smooth = False

    def __init__(self, simulation: Simulation, points: Points) -> None:
        self._simulation, self._points = simulation, points
        self._cases = simulation.every[:1]
        self._chosen = False
        self._steps = np.zeros(0)
        self._known: dict[bytes, Floats] = {}

    def value(self, sides: Floats) -> float:
        return float(self._shares(sides, self._cases).min())

    def gradient(self, sides: Floats) -> tuple[float, Floats]:
        shares = self._shares(sides, self._cases)
        worst, value = self._cases[shares.argmin(), None], float(shares.min())
        wanted = 0.4 * max(min(value, 1 - value), 50 / self._points.count)
        widest = 0.25 * np.maximum(np.abs(sides), 0.1 * (np.abs(sides).max() or 1.0))
        self._steps = np.minimum(self._steps if len(self._steps) else widest / 20, widest)
        slopes = np.zeros(len(sides))
        for row, direction in enumerate(np.eye(len(sides))):
            for _ in range(6):
                step = self._steps[row]
                after, before = (self._shares(sides + sign * step * direction, worst)[0] for sign in (1, -1))
                slopes[row] = (after - before) / (2 * step)
                factor = np.clip(wanted / max(abs(after - before), 1e-300), 0.1, 4.0)
                self._steps[row] = min(step * factor, widest[row])
                if 0.6 <= self._steps[row] / step <= 2:
                    break
        return value, slopes

    def check_level(self, level: float) -> None:
        if level == 1:
            raise InputError("No simulation can show the level 1. Ask for a level below 1.")
        if self._points.count * (1 - level) < LEAST_FAILURES:
            raise InputError(
                f"{self._points.count:,} simulated points cannot show the level {level:.10g}. Ask for a lower level, "
                f"or give Hybrid or Bisection at least points={LEAST_FAILURES / (1 - level):.0f}."
            )

    def fresh(self, sides: Floats, check: int) -> Reliability:
        every = self._simulation.every
        return self._points.fresh(partial(self._simulation.counts, sides, every), len(every), check)

    def widen(self, sides: Floats, level: float) -> bool:
        every = self._simulation.every
        if len(self._cases) == len(every):
            return False
        shares = self._shares(sides, every)
        if shares.min() >= min(level, shares[self._cases].min()):
            return False
        # The first case was only a guess, so it goes; it comes back if it matters.
        self._cases = np.append(self._cases[: len(self._cases) * self._chosen], shares.argmin())
        self._chosen = True
        return True

    def save(self) -> Floats:
        return np.concatenate(([len(self._cases), self._chosen], self._cases, self._steps))

    def restore(self, state: Floats) -> None:
        count, self._chosen = int(state[0]), bool(state[1])
        self._cases, self._steps = state[2 : count + 2].astype(np.int64), state[count + 2 :].copy()

    def _shares(self, sides: Floats, cases: Ints) -> Floats:
        key = sides.tobytes() + cases.tobytes()
        if key not in self._known:
            recent = dict(list(self._known.items())[-20:])
            self._known = {**recent, key: self._points.mean(partial(self._simulation.counts, sides, cases), len(cases))}
        return self._known[key]


def identity_of(function: Callable[..., Any]) -> str:
    """A function's name. What it computes is checked when a run resumes, at a point that the checkpoint holds."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__qualname__", type(function).__qualname__))
