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
from .cuts import Cuts, summing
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

    The scenarios fall into ``groups`` runs, each of which lies on one rank and gets one cut.
    """

    def __init__(self, share: Share, comm: Communicator, groups: int = 1) -> None:
        self.share, self.groups, self._comm = share, groups, comm
        self.state = linking_columns(share, comm)
        self.subproblems = self._solvers()
        self._switches: dict[Subproblems, Switches | None] = {}
        self.restrict(None)
        self.place(group_of(np.arange(groups), groups, comm.size))

    def _solvers(self) -> list[Subproblems]:
        return [
            Subproblems(block.relaxed(), self.state, self.share.tree.describe)
            for block in self.share.blocks
            if block.nodes[0] > 0
        ]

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
        self._chunks = []
        for subproblems in self.subproblems:
            block = subproblems.coupling.block
            inside = np.flatnonzero(self.share.block_of[nodes] == self.share.block_of[block.nodes[0]])
            length = max(CHUNK_NUMBERS // (len(subproblems.coupling.rows) + 1), 256)
            for part in (inside[start : start + length] for start in range(0, len(inside), length)):
                distinct, rows = np.unique(places[part], return_inverse=True)
                adder = summing(rows, len(distinct), weights[part])
                positions = np.searchsorted(block.nodes, nodes[part])
                self._chunks.append(_Chunk(subproblems, positions, weights[part], distinct, adder))

    def assume_binary(self, binary: Bools) -> None:
        """From now on cuts need only hold where these first-stage columns are 0 or 1, which makes them stronger."""
        self._switches = {each: Switches.of(each.coupling, binary[self.state]) for each in self.subproblems}
        for each in self.subproblems if binary[self.state].all() else ():
            each.forget_bases()

    def place(self, owner: Ints) -> None:
        """Move every group ``g`` to rank ``owner[g]``. This lifts any restriction to a sample."""
        count, before = self.share.tree.scenario_count, self.subproblems
        if not self._comm.any(bool((owner[self.held] != self._comm.rank).any())):
            return
        self.share = self.share.redistribute(owner[group_of(np.arange(count), count, self.groups)], self._comm)
        self.subproblems = self._solvers()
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

    def evaluate(self, x: Floats, expired: Callable[[], bool] = lambda: False, keep: bool = False) -> Evaluation:
        state, comm = x[self.state], self._comm
        heights, slopes = np.zeros(len(self.held)), np.zeros((len(self.held), len(state)))
        total, infeasible, unbounded, rejecting, leaves = 0.0, Cuts.none(len(state)), 0, 0, []
        with comm.clock.phase("subproblems"):
            for chunk in self._chunks:
                if infeasible.size >= ENOUGH_INFEASIBLE or expired():
                    total = heights[chunk.places] = math.nan
                    continue
                block, wanted = (
                    chunk.subproblems.coupling.block,
                    keep and chunk.subproblems.can_keep(len(self.share.scenarios)),
                )
                solved = chunk.subproblems.solve(chunk.positions, state, expired, decisions=wanted)
                if solved.decisions is not None and np.isfinite(solved.values).all():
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
        known = np.isfinite(heights)
        cuts = Cuts.tangent(self.held[known], heights[known], slopes[known], state)
        if not math.isnan(total := float(comm.sum(np.array([total]))[0])):
            return Evaluation(total, cuts, infeasible, leaves=leaves)
        rejecting, unbounded, late = comm.max(np.array([rejecting, unbounded, expired()], dtype=np.int64)).tolist()
        if rejecting:
            return Evaluation(math.inf, cuts, infeasible.strongest_of_all(state, comm), rejecting)
        return Evaluation(math.nan if late else -math.inf, cuts, infeasible, unbounded)

    def estimate(self, x: Floats) -> Cuts:
        """On this rank alone, the best cuts at ``x`` that known duals give its groups. No subproblem is solved."""
        state = x[self.state]
        values, slopes = np.zeros(len(self.held)), np.zeros((len(self.held), len(state)))
        with self._comm.clock.phase("subproblems"):
            for chunk in self._chunks:
                if (solved := chunk.subproblems.estimate(chunk.positions, state)) is None:
                    values[chunk.places] = np.nan
                else:
                    self._add(chunk, solved, state, values, slopes)
        known = np.isfinite(values)
        return Cuts.tangent(self.held[known], values[known], slopes[known], state)

    def probe(self, x: Floats, fraction: float, rng: np.random.Generator) -> None:
        """On this rank alone, solve a few scenarios at ``x`` so that ``estimate`` learns their duals."""
        with self._comm.clock.phase("subproblems"):
            for chunk in self._chunks:
                if chunk.subproblems.pool is not None and chunk.subproblems.wants_solver:
                    few = rng.choice(chunk.positions, math.ceil(fraction * len(chunk.positions)), replace=False)
                    chunk.subproblems.solve(few, x[self.state])

    def coarsened(self, cuts: Cuts, count: int) -> Cuts:
        """Collectively, this rank's cuts summed into ``count`` larger groups; one is left out if a part has no cut."""
        lacking = group_of(np.setdiff1d(self.held, cuts.groups, assume_unique=True), self.groups, count)
        total = cuts.summed(group_of(cuts.groups, self.groups, count), count, self._comm)
        return total.take(self._comm.sum(np.bincount(lacking, minlength=count)) == 0)

    def each(self, x: Floats) -> Iterator[tuple[Coupling, Ints, Floats, Floats]]:
        """On this rank alone, every scenario's cost and values, in chunks of positions in a block."""
        for chunk in self._chunks:
            costs, values = chunk.subproblems.solve_all(chunk.positions, x[self.state], decisions=True)
            assert values is not None
            yield chunk.subproblems.coupling, chunk.positions, costs, values

    def _add(self, chunk: _Chunk, solved: Solved, x: Floats, values: Floats, slopes: Floats) -> None:
        values[chunk.places] += chunk.adder @ np.where(np.isfinite(solved.bounds), solved.bounds, np.nan)
        slopes[chunk.places] += chunk.subproblems.coupling.slopes(chunk.positions, solved.duals, chunk.adder)
        if (switches := self._switches.get(chunk.subproblems)) is not None:
            lift, tilt = switches.lift(chunk.positions, solved.duals, x)
            values[chunk.places] += chunk.adder @ lift
            slopes[chunk.places] += chunk.adder @ tilt
