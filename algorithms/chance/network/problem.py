"""Network design: the cheapest capacities with which a feasible flow exists with probability at least p.

A design that serves one p-efficient demand serves all that are below it, so it is reliable; that is the model of
Unuvar (2012), chapter 2, which ``linear`` holds. It also serves many others, which only the true requirement counts.
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from ....engine.arrays import Bools, Floats
from ....engine.errors import InputError, did_you_mean
from ....engine.model.display import counted
from ....engine.parallel.communicator import Communicator, on_first_rank
from ..discrete.marginals import Marginals
from ..discrete.scenarios import Scenarios
from ..grid import Discrete
from ..problem import ChanceProblem, Requirement
from ..randomness import Reliability, row_tolerance
from .inequalities import Inequalities, eliminate, probability_within
from .model import Network

Formulation = Literal["auto", "inequalities", "flow"]

#: The automatic formulation lists the inequalities up to this many nodes.
LISTED_NODES = 8
#: Exact reliability is tried for independent demands up to this many nodes, and for scenarios up to this many numbers.
EXACT_NODES, EXACT_NUMBERS = 14, 2_000_000
#: Outcomes are searched for short sets this many at a time, until there are enough.
SEPARATED = 250


class NetworkProblem(ChanceProblem):
    literal = False
    xi: Discrete

    def __init__(self, network: Network, demand: Discrete, level: float, name: str, formulation: Formulation) -> None:
        self.network, self.xi = network, demand
        self.nodes = tuple(element.name for element in network.elements[: network.graph.size])
        #: A set may be short by this much, for the solver's tolerance.
        self.tolerance = float(
            2 * row_tolerance(np.maximum(np.abs(demand.least), np.abs(demand.greatest)).sum(keepdims=True))[0]
        )
        self._listed: Inequalities | None = None
        if formulation == "inequalities" or (formulation == "auto" and len(self.nodes) <= LISTED_NODES):
            sets, self._listed = self._eliminate()
            linear = network.by_inequalities(sets, demand.least, demand.greatest)
        else:
            linear = network.by_flows()
        super().__init__(linear, demand, level, name)

    def inequalities(self) -> Inequalities:
        """The Gale-Hoffman inequalities that are needed within the bounds, and how many each elimination removed."""
        return self._listed or self._eliminate()[1]

    def _eliminate(self) -> tuple[Bools, Inequalities]:
        size, lower, upper = len(self.nodes), self.network.lower, self.network.upper
        deficit = self.xi.least - upper[:size], self.xi.greatest - lower[:size]
        sets, counts = eliminate(self.network.graph, deficit, (lower[size:], upper[size:]))
        named = tuple(tuple(self.nodes[node] for node in np.flatnonzero(members)) for members in sets)
        return sets, Inequalities(named, 2**size - 1, counts)

    def assess(self, values: Floats, comm: Communicator, seed: int, solved: bool = False) -> Reliability:
        exact = on_first_rank(comm, partial(self.exact_reliability, values), "subproblems")
        if exact is not None:
            return Reliability(exact)
        rows = self.requirement()
        # A solution comes with one flow, and any demand below what that delivers needs no other.
        supply = self.linear.sides(values) + self.tolerance / len(self.nodes) if solved else -np.inf

        def served(demands: Floats) -> Bools:
            fine = np.asarray((demands <= supply).all(axis=1))
            fine[~fine] = rows.served(values, demands[~fine])
            return fine

        paths = int(np.clip(1_000_000 // len(self.nodes), 1_000, 100_000))
        return Reliability.counted(self.xi.successes(served, paths, (seed, 0), comm), paths)

    def exact_reliability(self, values: Floats) -> float | None:
        graph, xi = self.network.graph, self.xi
        if isinstance(xi, Scenarios) and xi.outcomes.size <= EXACT_NUMBERS:
            rows, parts = self.requirement(), np.array_split(xi.outcomes, 1 + len(xi.outcomes) // 4096)
            return xi.share(xi.weights[~np.concatenate([rows.served(values, part) for part in parts])].sum())
        if isinstance(xi, Marginals) and graph.size <= EXACT_NODES:
            sets, (nodes, arcs) = graph.connected_sets, self.network.capacities(values)
            return probability_within(xi, sets, sets @ nodes + graph.crossing(sets) @ arcs, self.tolerance)
        return None

    def simulate(self, values: Floats, paths: int, seed: Sequence[int], comm: Communicator) -> int:
        return self.xi.successes(partial(self.requirement().served, values), paths, seed, comm)

    def highest_reliability(self, comm: Communicator, seed: int) -> Reliability | None:
        if self.network.constraints:
            return None
        ample = np.maximum(self.xi.greatest, 0.0).sum() + 1.0
        return self.assess(np.minimum(self.network.upper, ample)[self.network.decided], comm, seed)

    def requirement(self) -> Requirement:
        return _Cuts(self.network, self.tolerance)

    def summary(self) -> str:
        size = f"{counted(len(self.nodes), 'node')}, {counted(len(self.network.graph.ends), 'arc')}"
        line = f"{self.name}: {size}, level {self.level:.10g}"
        if self._listed is None:
            return f"{line}."
        steps = ", ".join(f"{count} by {step.replace('_', ' ')}" for step, count in self._listed.eliminated.items())
        return f"{line}; {len(self._listed.sets)} of {self._listed.total} inequalities remain ({steps})."

    def details(self, values: Floats | None) -> dict[str, Any]:
        details = super().details(values)
        if self._listed is not None:
            listed = self._listed
            details["inequalities"] = {"total": listed.total, "kept": len(listed.sets), "eliminated": listed.eliminated}
        if values is not None:
            nodes, arcs = (part.tolist() for part in self.network.capacities(values))
            ends = ([self.nodes[end] for end in pair] for pair in self.network.graph.ends)
            details["network"] = {
                "nodes": [{"name": name, "capacity": size} for name, size in zip(self.nodes, nodes, strict=True)],
                "arcs": [{"ends": pair, "capacity": size} for pair, size in zip(ends, arcs, strict=True)],
            }
        return details

    def _needed(self) -> Bools:
        return np.ones(self.linear.width, dtype=bool)

    def _component(self, member: Any) -> int:
        if str(member) not in self.nodes:
            raise InputError(f"{self.name} has no node {member!r}.{did_you_mean(member, self.nodes)}")
        return self.nodes.index(str(member))


class _Cuts(Requirement):
    """The inequalities of the whole network and of the sets that have been found short."""

    def __init__(self, network: Network, tolerance: float) -> None:
        self._network, self._tolerance = network, tolerance
        self.use(np.zeros((0, network.graph.size), dtype=bool))

    def use(self, added: Bools) -> None:
        self.added = added
        self._sets = np.vstack((np.ones((1, self.added.shape[1]), dtype=bool), self.added))
        self.linear = self._network.by_sets(self._sets)

    def sides(self, outcomes: Floats) -> Floats:
        unit = 2.0 ** np.floor(np.log2(self._tolerance / 1024))  # sums that differ by rounding become one value
        return np.asarray((outcomes @ self._sets.T / unit).round() * unit)

    def served(self, values: Floats, outcomes: Floats) -> Bools:
        return np.asarray(~self._short(values, outcomes).any(axis=1))

    def missing(self, values: Floats, outcomes: Floats) -> Bools:
        known, wanted = {members.tobytes() for members in self._sets}, 2 * self.added.shape[1]
        found: Counter[bytes] = Counter()
        for start in range(0, len(outcomes), SEPARATED):
            short = self._short(values, outcomes[start : start + SEPARATED])
            parts = (members.tobytes() for members in self._network.graph.parts(short[short.any(axis=1)]))
            found.update(part for part in parts if part not in known)
            if len(found) >= wanted:
                break
        packed = b"".join(part for part, _ in found.most_common(wanted))
        return np.frombuffer(packed, dtype=bool).reshape(-1, self.added.shape[1])

    def _short(self, values: Floats, outcomes: Floats) -> Bools:
        nodes, arcs = self._network.capacities(values)
        return self._network.graph.short_sets(outcomes - nodes, arcs, self._tolerance)
