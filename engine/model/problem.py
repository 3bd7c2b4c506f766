"""What ``solve`` takes. A problem is a recipe: nothing large is built until the ranks are known."""

import math
from abc import ABC, abstractmethod
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, SupportsIndex

import numpy as np

from ..arrays import Ints
from ..errors import InputError, whole_number
from ..parallel.communicator import CALL, Communicator
from .fingerprint import digest, share_fingerprint
from .share import Share

if TYPE_CHECKING:
    from ..run.method import Method
    from .result import Result

#: Every rank holds the tree's shape, at about 50 bytes a scenario.
MAX_SCENARIOS = 20_000_000
UNLIKE_RANKS = (
    "the ranks were given different scenarios or data. Give every rank the same, in the same order: seed whatever is "
    "drawn at random, and sort what comes from a set or a folder."
)


class Problem:
    """Anything that some method can solve."""

    name: str = "problem"

    #: For a problem that ``sample`` returned, its size and seed. Its optimum only estimates the true one.
    sampled: tuple[int, int] | None = None
    #: Whether building runs the user's code, whose data may change from one of the user's calls to the next.
    volatile = False
    #: The ``CALL`` in which it was last built.
    _call: object = None
    _is_snapshot = False

    def sample(self, size: int, seed: int = 0) -> "Problem":
        """The problem over ``size`` equally likely scenarios, drawn with replacement. Only the seed decides them."""
        raise InputError(f"{self.name} has no scenarios to sample. Solve it without a sample.")

    def adapt(self, method: "Method") -> "Method":
        """The method to run when the user asks for ``method``, or for the automatic choice.

        Problems that are not a plain expectation over a tree pick or wrap the method here.
        """
        return method

    def finish(self, result: "Result", comm: Communicator) -> "Result":
        """Collectively add whatever this kind of problem reports beyond the method's result."""
        return result

    def fingerprint(self, comm: Communicator) -> str:
        """Collectively, a digest of the data that is the same on any number of ranks. Checkpoints carry it."""
        raise InputError(f"A run of {self.name} cannot be checkpointed. Solve it without a checkpoint.")

    def has_fingerprint(self, saved: str, comm: Communicator) -> bool:
        """Collectively, whether a checkpoint of any version has this digest for the same data."""
        return saved == self.fingerprint(comm)

    def stale(self) -> bool:
        """Whether what is built must be built again, since the user may have changed its data after the last call."""
        return self.volatile and CALL.get() not in (None, self._call)

    def snapshot(self) -> Self:
        """A copy for a result to keep. It holds on to what is built now, whatever this problem builds later."""
        twin = copy(self)
        parts = {name: part.snapshot() for name, part in vars(self).items() if isinstance(part, Problem)}
        vars(twin).update(parts, volatile=False, _is_snapshot=True)
        return twin

    def __copy__(self) -> Self:
        """Not by way of pickling, which leaves most of a snapshot behind."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


class ScenarioProblem(Problem, ABC):
    """Minimise the probability-weighted cost of the nodes of a scenario tree."""

    #: For a sample, the problem that it was drawn from.
    population: "ScenarioProblem | None" = None
    _loaded: tuple[tuple[int, int], Share] | None = None

    @property
    @abstractmethod
    def scenario_count(self) -> int | None:
        """How many scenarios there are, however many; None if a distribution is continuous."""

    @abstractmethod
    def build(self, scenarios: Ints, comm: Communicator) -> Share:
        """Collectively build each rank's ``scenarios``, which together are all of them."""

    def rebuild(self, scenarios: Ints) -> Share:
        """Build any scenarios on this rank alone, exactly as an earlier ``load`` did on some rank."""
        return self.build(scenarios, Communicator())

    def sample(self, size: int, seed: int = 0) -> "ScenarioProblem":
        size, seed = whole_number(size, "A sample's size", 1, MAX_SCENARIOS), whole_number(seed, "The seed")
        sample = self.drawn(size, seed)
        sample.sampled, sample.population, sample._loaded = (size, seed), self, None
        return sample

    @abstractmethod
    def drawn(self, size: int, seed: int) -> "ScenarioProblem":
        """A new problem for ``sample``, which has checked the arguments."""

    def inputs(self) -> object:
        """What all ranks must have been given alike, as ``digest`` takes it."""
        return None

    def prepare(self, model: Any, scenario: str) -> None:
        """Make the user's own model fit to take a scenario's decisions, or raise ``InputError`` if it is another."""

    def load(self, comm: Communicator) -> Share:
        """Collectively build each rank's run of consecutive scenarios.

        The share is kept; that of a ``volatile`` problem is built anew once in each of the user's calls.
        """
        place = comm.rank, comm.size
        kept = self._loaded[1] if self._loaded and self._loaded[0] == place else None
        if not comm.any(kept is None or self.stale()) and kept is not None:
            return kept
        with comm.clock.phase("build"):
            count = self.listable_count()
            if comm.size > 1 and len(set(comm.collect(digest(count, self.sampled, self.inputs())))) > 1:
                raise InputError(f"{self.name}: {UNLIKE_RANKS}")
            share = self.build(comm.portion(count), comm)
            if not comm.any(kept is None) and kept is not None:
                # A result knows its scenarios by their tree, so other data gets a tree of its own.
                same = share_fingerprint(share, comm) == share_fingerprint(kept, comm)
                share = kept if same else replace(share, tree=copy(share.tree))
        self._loaded, self._call = (place, share), CALL.get()
        return share

    def fetch(self, scenarios: Ints) -> Share:
        """Any scenarios of a loaded problem, without the other ranks: from this rank's share if it has them."""
        share = self.holding(scenarios)
        return self.rebuild(scenarios) if share is None else share.take(scenarios)

    def holding(self, scenarios: Ints) -> Share | None:
        """This rank's share, if it is loaded and has all of these scenarios."""
        if self._loaded is None or not len(held := self._loaded[1].scenarios):
            return None
        found = held.take(np.searchsorted(held, scenarios), mode="clip")
        return self._loaded[1] if (found == scenarios).all() else None

    def listable_count(self) -> int:
        """The number of scenarios, if there are few enough to list."""
        count = self.scenario_count
        if count is not None and count <= MAX_SCENARIOS:
            return count
        size = "a continuous distribution" if count is None else f"about 10^{int(math.log10(count))} scenarios"
        if count is not None and count < 10**12:
            size = f"{count:,} scenarios"
        raise InputError(
            f"{self.name} has {size}; at most {MAX_SCENARIOS:,} scenarios can be listed. "
            "Solve a sample: --sample 1000, or problem.sample(1000) in Python."
        )

    def fingerprint(self, comm: Communicator) -> str:
        return share_fingerprint(self.load(comm), comm)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """A snapshot is pickled as its arrays, which need none of the user's code."""
        if not self._is_snapshot:
            return super().__reduce_ex__(protocol)
        if self._loaded is None:
            return type(None), ()
        return _Unpickled, (), {"name": self.name, "sampled": self.sampled, "_loaded": self._loaded}


class _Unpickled(ScenarioProblem):
    """The scenarios that one rank held of a result's problem."""

    _loaded: tuple[tuple[int, int], Share]

    @property
    def scenario_count(self) -> int:
        return self._loaded[1].tree.scenario_count

    def build(self, scenarios: Ints, comm: Communicator) -> Share:
        if not np.isin(scenarios, self._loaded[1].scenarios).all():
            raise InputError(
                "This copy of a result has only the scenarios of the rank that pickled it. To keep all, use "
                "write_result and read_result."
            )
        return self._loaded[1].take(scenarios)

    def drawn(self, size: int, seed: int) -> ScenarioProblem:
        raise InputError(f"A copy of a result of {self.name} cannot be sampled. Sample the problem itself.")
