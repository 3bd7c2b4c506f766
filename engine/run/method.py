"""What a method is to the loop that drives it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, ClassVar

from numpy.typing import NDArray

from ..model import Decisions, Problem, Status
from ..parallel.communicator import Communicator
from . import signals

#: A search's saved state: numeric arrays under names, meaningful on any number of ranks.
State = Mapping[str, NDArray[Any]]

STALLED = "The gap cannot be closed further within the solvers' tolerances."


def prefixed(prefix: str, state: State) -> dict[str, NDArray[Any]]:
    """A state as a part of another."""
    return {f"{prefix}_{name}": array for name, array in state.items()}


def unprefixed(prefix: str, state: State) -> dict[str, NDArray[Any]]:
    return {name[len(prefix) + 1 :]: array for name, array in state.items() if name.startswith(f"{prefix}_")}


@dataclass(frozen=True)
class Progress:
    """Where a search stands after an iteration, the same on all ranks, as a minimisation.

    ``objective`` is the evaluated cost of the incumbent and ``bound`` is proven. The loop alone decides that they
    meet. A search ends itself with ``status``: infeasible or unbounded once proven, or limit if it can do no more,
    with the reason in ``note``. Otherwise ``note`` is a few words for the log.
    """

    objective: float = math.inf
    bound: float = -math.inf
    status: Status | None = None
    note: str = ""
    #: True while the answer awaits its final check, or falls short in it. It is then not called optimal.
    provisional: bool = False


@dataclass(frozen=True)
class Solution:
    """A search's incumbent, the same on all ranks; empty if it has none. Fields are those of ``Result``.

    With ``nodes``, the first stage is the root's. ``relaxation`` is a minimisation's, like all costs here.
    """

    nodes: Decisions | None = None
    first_stage: Mapping[str, float] = field(default_factory=dict)
    reliability: float | None = None
    relaxation: float | None = None
    estimate: bool = False
    interval: tuple[float, float] | None = None
    message: str = ""
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class Context:
    """What a search may know of its run."""

    comm: Communicator
    #: The gap that the user asked for; None leaves it to the search.
    gap: float | None = None
    seed: int = 0
    #: The ``time.monotonic`` at which the run must stop.
    deadline: float = math.inf
    #: Puts one line into the log. Call it on all ranks; it shows once.
    say: Callable[[str], None] = lambda line: None
    #: When the run began, and when the end of the SLURM job stops it, which is no sooner than the deadline.
    began: float = field(default_factory=monotonic)
    job_ends: float = math.inf
    #: A further cause for this rank to stop the search, beside signals and the deadline.
    halt: Callable[[], bool] = lambda: False

    def remaining(self) -> float:
        """Seconds left, to give a solver as its time limit."""
        return max(self.deadline - monotonic(), 0.0)

    def expired(self) -> bool:
        """Whether this rank wants to stop. Long loops ask, agree through ``comm.any``, and yield what they have."""
        return bool(signals.received()) or monotonic() >= self.deadline or self.halt()


class Search(ABC):
    """One run of a method on one problem. Every call is collective."""

    #: The gap at which to stop: the context's, or else this search's default.
    gap: float = 1e-6
    maximize: bool = False
    scenarios: int | None = None
    #: The name to report, if it is not that of the method which started this search.
    name: str | None = None

    @abstractmethod
    def steps(self) -> Iterator[Progress]:
        """Iterate. The loop may stop asking at any yield, and calls ``save`` or ``solution`` there or at the end."""

    @abstractmethod
    def solution(self) -> Solution:
        """The decision whose cost was last yielded as ``objective``."""

    def conclude(self, progress: Progress) -> Progress:
        """What stands of provisional progress after its check, when the run is stopped there."""
        return progress

    def save(self) -> State:
        """What ``restore`` needs to go on from here, bounds and incumbent included. Rank 0's copy is written."""
        return {}

    def restore(self, state: State) -> None:  # noqa: B027  (a search that saves nothing starts afresh)
        """Before the first step, take up a state that ``save`` gave, possibly on another number of ranks."""


@dataclass(frozen=True)
class Method(ABC):
    """A method's options. Subclasses are frozen dataclasses that validate themselves."""

    name: ClassVar[str]

    @abstractmethod
    def start(self, problem: Problem, context: Context) -> Search:
        """Collectively set up a search, or raise ``InputError`` naming a method that takes this problem."""
