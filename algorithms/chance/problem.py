"""A linear or mixed-integer model with one joint chance constraint."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from numbers import Integral
from typing import Any, Self

import numpy as np

from ...engine.errors import InputError, did_you_mean, whole_number
from ...engine.model import Bools, Floats, Problem, counted, digest
from ...engine.parallel.communicator import Communicator
from ...engine.parallel.launch import communicator
from ...engine.run.method import Method
from ..methods import Chosen
from .grid import MAX_POINTS, Discrete, efficient_choices
from .linear import Linear
from .randomness import Randomness, Reliability, checked_level, covers, numbers_of

METHODS = ("dpr", "enumeration", "sampled", "hybrid", "bisection")


class ChanceProblem(Problem):
    """Optimise ``linear`` such that its left-hand sides cover ``xi`` with probability at least ``level``."""

    #: Whether covering xi is the requirement itself, and not just enough for it.
    literal = True

    def __init__(self, linear: Linear, xi: Randomness, level: float, name: str) -> None:
        self.linear, self.xi, self.level, self.name = linear, xi, checked_level(level), name

    def at_level(self, level: float) -> Self:
        """The same problem at another level."""
        other = copy(self)
        other.level = checked_level(level)
        return other

    def reliability(
        self, decision: Mapping[str, float], *, paths: int | None = None, seed: int = 0, comm: Any = None
    ) -> Reliability:
        """The true reliability of any decision, given by name as in ``Result.first_stage``.

        It is exact where that is cheap, and otherwise simulated with a 95% interval; ``paths`` asks for a simulation.
        """
        ranks = communicator(comm)
        with ranks.guard():
            values, seed = self._values(decision), whole_number(seed, "The seed", bools=False)
            if paths is None:
                return self.assess(values, ranks, seed)
            return Reliability.counted(self.simulate(values, paths, (seed, 0), ranks), paths)

    def efficient_points(
        self, *, sums: Iterable[Iterable[Any]] = (), limit: int = MAX_POINTS, comm: Any = None
    ) -> Floats:
        """All p-efficient points of a discrete xi, one in each row, in lexicographic order.

        With ``sums``, sets of components, they are those of xi followed by these sums: the network p-efficient points.
        """
        ranks = communicator(comm)
        with ranks.guard():
            xi = self.discrete("efficient_points")
            members = [[self._component(member) for member in group] for group in sums]
            grid = (xi.with_sums(members) if members else xi).grid(self.level)
            return grid.point(efficient_choices(grid, whole_number(limit, "The limit", 1, bools=False), ranks))

    def sample(self, size: int, seed: int = 0) -> Problem:
        raise InputError(
            f"{self.name} has a chance constraint, which a plain sample would meet too cheaply. "
            "Use the method 'sampled' (in Python, Sampled(size=...)), which checks its answer on a fresh sample."
        )

    def adapt(self, method: Method) -> Method:
        if method.name == "auto":
            return Chosen(*self.xi.method_for(len(self.linear.constant)))
        if method.name not in METHODS:
            raise InputError(
                f"The method {method.name!r} takes scenario problems, and {self.name} has a chance constraint. "
                f"Use 'auto', or one of {', '.join(METHODS)}."
            )
        return method

    def fingerprint(self, comm: Communicator) -> str:
        """Processors differ in the last bits of the logarithms, quantiles and roots that describe xi."""
        return digest("chance", self.level, self.linear.identity(), digest(self.xi.identity(), bits=32))

    def has_fingerprint(self, saved: str, comm: Communicator) -> bool:
        version_1 = (digest("chance", self.level, self.linear.identity(), each) for each in self.xi.identities())
        return saved == self.fingerprint(comm) or saved in version_1

    def discrete(self, user: str) -> Discrete:
        if not isinstance(self.xi, Discrete):
            better = self.xi.method_for(len(self.linear.constant))[0]
            raise InputError(f"{user} needs a discrete distribution, which {self.name} has not. Use {better!r}.")
        return self.xi

    def assess(self, values: Floats, comm: Communicator, seed: int, solved: bool = False) -> Reliability:
        """Collectively, the true reliability. ``solved`` says that ``values`` has all columns, not just the named."""
        return self.xi.reliability(self.linear.sides(values), comm, seed)

    def exact_reliability(self, values: Floats) -> float | None:
        """The true reliability, where that is cheap."""
        return self.assess(values, Communicator(), 0).value if isinstance(self.xi, Discrete) else None

    def highest_reliability(self, comm: Communicator, seed: int) -> Reliability | None:
        """Collectively, the reliability of the most reliable decision, where it is plain which that is."""
        return None

    def simulate(self, values: Floats, paths: int, seed: Sequence[int], comm: Communicator) -> int:
        """Collectively, on how many of ``paths`` fresh outcomes a decision is enough."""
        return self.xi.simulate(self.linear.sides(values), paths, seed, comm)

    def requirement(self) -> "Requirement":
        return Requirement(self.linear)

    def summary(self) -> str:
        """A line for the log."""
        return (
            f"{self.name}: {counted(self.linear.width, 'variable')}, {counted(self.linear.height, 'constraint')}, and "
            f"a chance constraint of {counted(len(self.linear.constant), 'row')} at level {self.level:.10g}."
        )

    def details(self, values: Floats | None) -> dict[str, Any]:
        """What a result reports of this kind of problem, given its decision."""
        return {"level": self.level}

    def _needed(self) -> Bools:
        """The columns that reliability depends on."""
        return np.asarray(abs(self.linear.lhs).sum(axis=0) > 0)

    def _values(self, decision: Mapping[str, float]) -> Floats:
        columns, program = self.linear.columns, self.linear.program
        values = np.where(program.lower == program.upper, program.lower, 0.0)
        if not isinstance(decision, Mapping):
            raise InputError("Give the decision as a mapping from names to values, such as result.first_stage.")
        for name, value in decision.items():
            if name not in columns:
                raise InputError(f"{self.name} has no variable {name!r}.{did_you_mean(name, columns)}")
            values[columns[name]] = numbers_of([value], f"The value of {name}", 1)[0]
        needed = self._needed() & (program.lower < program.upper)
        if missing := [name for name, column in columns.items() if needed[column] and name not in decision]:
            raise InputError(f"The decision has no value for {missing[0]}, on which its reliability depends.")
        return values

    def _component(self, member: Any) -> int:
        size = len(self.linear.constant)
        if not (isinstance(member, Integral) and 0 <= int(member) < size):
            raise InputError(f"A sum lists components by position, from 0 to {size - 1}, and {member!r} is not one.")
        return int(member)


class Requirement:
    """What must hold in an outcome: ``linear``'s left-hand sides cover ``sides(outcome)``.

    Here that is all of it. A network has too many rows to list, and adds them as they are found to matter.
    """

    def __init__(self, linear: Linear) -> None:
        self.linear = linear
        #: The rows added so far, which come last.
        self.added: Bools = np.zeros((0, len(linear.constant)), dtype=bool)

    def sides(self, outcomes: Floats) -> Floats:
        return outcomes

    def served(self, values: Floats, outcomes: Floats) -> Bools:
        """In which outcomes a decision is enough."""
        return covers(self.linear.sides(values), outcomes)

    def missing(self, values: Floats, outcomes: Floats) -> Bools:
        """Rows not yet added that a decision breaks in some of these outcomes."""
        return self.added[:0]

    def use(self, added: Bools) -> None:
        """Replace the added rows."""
