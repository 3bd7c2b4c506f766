"""The expected recourse of a two-stage problem at a given first stage, over all ranks."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Bools, Floats, Ints, group_of
from ..model import NodeValues, Share
from ..parallel.balance import rebalance
from ..parallel.communicator import Communicator
from .coupling import Coupling
from .cuts import MAX_FEASIBILITY_CUTS, Cuts, summing
from .parts import Parts, Supports
from .subproblem import ENOUGH_INFEASIBLE, Solved, Subproblems
from .switches import Switches

#: Scenarios are taken in chunks whose sides fit the processor's cache.
CHUNK_NUMBERS = 150_000
#: Moving scenarios must save at least this much, as they lose their bases.
MOVE_SECONDS = 0.25


@dataclass(frozen=True)
class Evaluation:
    """``value`` is infinite if a scenario is infeasible, minus infinity if none is and one is unbounded, and NaN if
    time ran out. ``cuts`` has one for each of this rank's groups that has a finite value; ``infeasible`` is all ranks'.
    """

    value: float
    cuts: Cuts
    infeasible: Cuts
    #: A node found infeasible or unbounded, or else 0.
    failed: int = 0
    #: This rank's values of the leaves, if they were asked for and there is room.
    leaves: Sequence[NodeValues] = ()
    #: What some scenarios suggest of a value that was left infinite because the rest were not worth solving.
    estimate: float | None = None


class Sample(NamedTuple):
    """Some of all ranks' scenarios, in increasing order, with their weights."""

    scenarios: Ints
    weights: Floats


class _Chunk(NamedTuple):
    subproblems: Subproblems
    positions: Ints
    weights: Floats
    #: The places, among this rank's groups, that the rows of ``adder`` sum into.
    places: Ints
    adder: csr_array

    def of(self, wanted: Bools) -> "_Chunk":
        """The part for those of this rank's groups that are ``wanted``."""
        if (kept := wanted[self.places]).all():
            return self
        nodes = np.sort((adder := self.adder[kept]).indices)
        return _Chunk(self.subproblems, self.positions[nodes], self.weights[nodes], self.places[kept], adder[:, nodes])


def linking_columns(share: Share, comm: Communicator) -> Ints:
    """Collectively, the first-stage columns that some scenario's rows use."""
    used = np.zeros(share.node(0)[0].width, dtype=np.int32)
    for block in share.blocks:
        used[block.template.inherited_in_use] = 1
    return np.flatnonzero(comm.max(used))


def non_binary_link(share: Share, comm: Communicator) -> str | None:
    """Collectively, a first-stage column that the second stage uses and that is neither binary nor fixed."""
    template, numbers = share.node(0)
    lower, upper = numbers[template.layout.lower], numbers[template.layout.upper]
    fine = (lower == upper) | (template.integer & (lower > -1) & (upper < 2))
    return next((template.columns[column] for column in linking_columns(share, comm) if not fine[column]), None)


class Recourse:
    """Collective. ``x`` is the whole first stage; cuts are over ``x[state]``. Integrality is relaxed.

    The scenarios fall into ``groups`` runs, each of which lies on one rank and gets one cut. With ``parts`` it gets
    one for each: that of part ``p`` and run ``g`` has the group ``p * groups + g``, and slopes as ``supports`` says.
    """

    def __init__(self, share: Share, comm: Communicator, groups: int = 1, parts: Parts | None = None) -> None:
        self.share, self.groups, self.parts, self._comm = share, groups, parts, comm
        self.state = linking_columns(share, comm)
        self.supports = Supports(self.state, share.node(0)[0].width, parts.table if parts else None, groups)
        #: The number of cuts in a pass, on all ranks.
        self.models = groups * (parts.count if parts else 1)
        #: Each of those cuts' place in a row whose neighbours ``coarsened`` sums.
        self.order = np.arange(self.models)
        self._build()
        self._switches: dict[Subproblems, Switches | None] = {}
        self.restrict(None)
        self.place(group_of(np.arange(groups), groups, comm.size))

    def _build(self) -> None:
        self.subproblems = [
            Subproblems(block.relaxed(), self.state, self.share.tree.describe)
            for block in self.share.blocks
            if block.nodes[0] > 0
        ]
        for each in self.subproblems:
            each.most_cuts = MAX_FEASIBILITY_CUTS
        if self.parts:  # a pooled dual does not say what each part costs
            self.forget_duals()
        self._by_part = {each: self.parts.linked(each.coupling) for each in self.subproblems if self.parts}

    def restrict(self, sample: Sample | None) -> None:
        """From now on, take the expectation over this sample; over all scenarios if None."""
        tree, mine = self.share.tree, self.share.scenarios
        if sample is None:
            weights = tree.probability[tree.leaves[mine]]
        else:
            held = np.isin(sample.scenarios, mine)
            mine, weights = sample.scenarios[held], sample.weights[held]
        nodes = tree.leaves[mine]
        self.held, places = np.unique(group_of(mine, tree.scenario_count, self.groups), return_inverse=True)
        #: The probability of each of this rank's runs.
        self.weights = np.bincount(places, weights, len(self.held))
        #: How many numbers this rank's scenarios have in all, which measures the work of a pass.
        self.numbers = 0
        self._chunks = []
        for subproblems in self.subproblems:
            block = subproblems.coupling.block
            inside = np.flatnonzero(self.share.block_of[nodes] == self.share.block_of[block.nodes[0]])
            self.numbers += len(inside) * len(block.template.numbers)
            height = len(subproblems.coupling.rows) + 1
            length = max(CHUNK_NUMBERS // height, min(256, 5 * CHUNK_NUMBERS // height), 1)
            for part in (inside[start : start + length] for start in range(0, len(inside), length)):
                distinct, rows = np.unique(places[part], return_inverse=True)
                adder = summing(rows, len(distinct), weights[part])
                positions = np.searchsorted(block.nodes, nodes[part])
                self._chunks.append(_Chunk(subproblems, positions, weights[part], distinct, adder))

    def forget_duals(self) -> None:
        """Keep no pool of duals, which spares its upkeep where ``estimate`` is not called."""
        for each in self.subproblems:
            each.pool = None

    def sort(self, cuts: Cuts, x: Floats) -> None:
        """From now on, sum the cuts of runs that cost about the same at ``x``, where these are from."""
        costs, weights = np.zeros((2, self.models))
        costs[cuts.groups], weights[self.held] = self.supports.at(cuts, x), self.weights
        costs, weights = self._comm.sum(np.array([costs, weights]))
        self.order = np.argsort(np.argsort(costs / np.maximum(weights, 1e-300), kind="stable"))

    def assume_binary(self, binary: Bools) -> bool:
        """From now on cuts need only hold where these columns are 0 or 1. True if that makes them stronger."""
        self._switches = {each: Switches.of(each.coupling, binary[self.state]) for each in self.subproblems}
        for each in self.subproblems if binary[self.state].all() else ():
            each.forget_bases()
        return self._comm.any(any(self._switches.values()))

    def place(self, owner: Ints) -> None:
        """Move every group ``g`` to rank ``owner[g]``. This lifts any restriction to a sample."""
        count, before = self.share.tree.scenario_count, self.subproblems
        if not self._comm.any(bool((owner[self.held] != self._comm.rank).any())):
            return
        self.share = self.share.redistribute(owner[group_of(np.arange(count), count, self.groups)], self._comm)
        self._build()
        for new, old in product(self.subproblems, before):
            new.adopt(old)
        self.restrict(None)

    def balance(self) -> Ints | None:
        """Move groups between ranks if the solves since the last call were uneven, and return the groups' new ranks."""
        seconds = np.zeros(len(self.held))
        for chunk in self._chunks:
            seconds[chunk.places] += np.add.reduceat(
                chunk.subproblems.seconds[chunk.positions][chunk.adder.indices], chunk.adder.indptr[:-1]
            )
        for subproblems in self.subproblems:
            subproblems.seconds[:] = 0.0
        owner = rebalance(self.held, seconds, self._comm, least_seconds=MOVE_SECONDS)
        if owner is not None:
            self.place(owner)
        return owner

    def evaluate(
        self, x: Floats, expired: Callable[[], bool] = lambda: False, keep: bool = False, only: Bools | None = None
    ) -> Evaluation:
        """All scenarios, or ``only`` some of this rank's runs. ``keep`` asks for the leaves' values."""
        state, comm, (heights, slopes) = x[self.state], self._comm, self._sums()
        chunks = self._chunks
        if only is not None:
            chunks, heights[~only] = [chunk.of(only) for chunk in chunks if only[chunk.places].any()], math.nan
        total, infeasible, unbounded, rejecting, leaves = 0.0, Cuts.none(len(state)), 0, 0, []
        with comm.clock.phase("subproblems"):
            for chunk in chunks:
                if infeasible.size >= ENOUGH_INFEASIBLE or expired():
                    total = heights[chunk.places] = math.nan
                    continue
                block, wanted = (
                    chunk.subproblems.coupling.block,
                    keep and chunk.subproblems.can_keep(len(self.share.scenarios)),
                )
                solved = chunk.subproblems.solve(chunk.positions, state, expired, decisions=wanted or bool(self.parts))
                if wanted and solved.decisions is not None and np.isfinite(solved.values).all():
                    leaves.append(NodeValues.of(block.template, block.nodes[chunk.positions], solved.decisions))
                if not np.isfinite(solved.bounds).all():
                    nodes = block.nodes[chunk.positions]
                    for costs in (solved.values, solved.bounds):
                        costs[(costs == -np.inf) & (chunk.weights == 0)] = 0.0
                    unbounded = nodes[solved.values == -np.inf].max(initial=unbounded)
                    rejecting = nodes[solved.values == np.inf].max(initial=rejecting)
                    infeasible = Cuts.joined([infeasible, solved.infeasible])
                self._add(chunk, solved, state, heights, slopes)
                total += float(chunk.weights @ solved.values) if np.isfinite(solved.values).all() else math.nan
        cuts = self._cuts(x, heights, slopes)
        if not math.isnan(total := float(comm.sum(np.array([total]))[0])):
            return Evaluation(total, cuts, infeasible, leaves=leaves)
        rejecting, unbounded, late = comm.max(np.array([rejecting, unbounded, expired()], dtype=np.int64)).tolist()
        if rejecting:
            return Evaluation(math.inf, cuts, infeasible.strongest_of_all(state, comm), rejecting)
        return Evaluation(math.nan if late else -math.inf, cuts, infeasible, unbounded)

    def estimate(self, x: Floats) -> Cuts:
        """On this rank alone, the best cuts at ``x`` that known duals give its groups. No subproblem is solved."""
        state, (values, slopes) = x[self.state], self._sums()
        with self._comm.clock.phase("subproblems"):
            for chunk in self._chunks:
                if (solved := chunk.subproblems.estimate(chunk.positions, state)) is None:
                    values[chunk.places] = np.nan
                else:
                    self._add(chunk, solved, state, values, slopes)
        return self._cuts(x, values, slopes)

    def probe(self, x: Floats, rng: np.random.Generator) -> None:
        """On this rank alone, solve the square root of the scenarios at ``x``, for ``estimate`` to have their duals."""
        fraction = 1 / math.sqrt(max(self._comm.size * sum(len(chunk.positions) for chunk in self._chunks), 1))
        with self._comm.clock.phase("subproblems"):
            for chunk in self._chunks:
                if chunk.subproblems.wants_probe:
                    few = rng.choice(chunk.positions, math.ceil(fraction * len(chunk.positions)), replace=False)
                    chunk.subproblems.solve(few, x[self.state])

    def coarsened(self, cuts: Cuts, count: int) -> Cuts:
        """Collectively, this rank's cuts summed into ``count`` larger groups; one is left out if a part has no cut."""
        larger = group_of(self.order, self.models, count)
        lacking = larger[np.setdiff1d(self.held_models, cuts.groups, assume_unique=True)]
        adder = summing(larger[cuts.groups], count, np.ones(cuts.size))
        slopes = adder @ self.supports.matrix(cuts.groups, cuts.slopes)[0]
        slopes = slopes if isinstance(slopes, np.ndarray) else slopes.toarray()[:, self.state]
        total = self._comm.sum(np.column_stack((np.bincount(lacking, minlength=count), adder @ cuts.constants, slopes)))
        return Cuts(np.arange(count), total[:, 1], total[:, 2:]).take(total[:, 0] == 0)

    @property
    def held_models(self) -> Ints:
        """The groups of this rank's cuts, run by run."""
        return (self.held[:, None] + np.arange(0, self.models, self.groups)).ravel()

    def each(self, x: Floats) -> Iterator[tuple[Coupling, Ints, Floats, Floats]]:
        """On this rank alone, every scenario's cost and values, in chunks of positions in a block."""
        for chunk in self._chunks:
            costs, values = chunk.subproblems.solve_all(chunk.positions, x[self.state], decisions=True)
            assert values is not None
            yield chunk.subproblems.coupling, chunk.positions, costs, values

    def each_cut(self, x: Floats) -> Iterator[tuple[int, Cuts]]:
        """On this rank alone, every scenario's leaf and its own cut, unweighted, and finite if its cost is."""
        state = x[self.state]
        for chunk in self._chunks:
            coupling, solved = chunk.subproblems.coupling, chunk.subproblems.solve(chunk.positions, state)
            heights, slopes = solved.bounds, coupling.slopes(chunk.positions, solved.duals)
            cuts = Cuts.tangent(coupling.block.nodes[chunk.positions], heights, slopes, state)
            yield from ((int(node), cuts.take(np.array([k]))) for k, node in enumerate(cuts.groups))

    def _sums(self) -> tuple[Floats, Floats]:
        """Room for the heights and the slopes of each run's cuts."""
        runs, parts = len(self.held), self.models // self.groups
        return np.zeros((runs, parts)), np.zeros((runs, parts * self.supports.size))

    def _cuts(self, x: Floats, heights: Floats, slopes: Floats) -> Cuts:
        cuts = Cuts(self.held_models, -heights.ravel(), slopes.reshape(heights.size, self.supports.size))
        cuts = cuts.take(np.isfinite(cuts.constants))
        return cuts._replace(constants=-self.supports.at(cuts, x))

    def _add(self, chunk: _Chunk, solved: Solved, x: Floats, values: Floats, slopes: Floats) -> None:
        coupling = self._by_part.get(chunk.subproblems, chunk.subproblems.coupling)
        bounds = np.where(np.isfinite(solved.bounds), solved.bounds, np.nan)
        if self.parts and solved.decisions is not None:
            bounds = self.parts.bounds(coupling.block.take(chunk.positions), solved.decisions, solved.values, bounds)
        values[chunk.places] += chunk.adder @ bounds.reshape(len(bounds), -1)
        slopes[chunk.places] += coupling.slopes(chunk.positions, solved.duals, chunk.adder)
        if (switches := self._switches.get(chunk.subproblems)) is not None:
            lift, tilt = switches.lift(chunk.positions, solved.duals, x)
            values[chunk.places, 0] += chunk.adder @ lift
            slopes[chunk.places] += chunk.adder @ tilt
