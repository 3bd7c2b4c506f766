"""The bundles of all ranks, asked together. A pass over them takes one collective."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ...engine.arrays import Bools, Floats, Ints
from ...engine.model.assembly import assemble
from ...engine.model.program import Program
from ...engine.model.share import Share
from ...engine.parallel.balance import rebalance
from ...engine.parallel.clock import OutOfTime
from ...engine.run.method import Context
from ...engine.solvers import Outcome, solver_for
from .bundle import Bases, Bundle, Reply
from .layout import Layout


class Replies(NamedTuple):
    """Every bundle's ``Reply``, the same on all ranks. ``points`` and ``slopes`` run over the copies."""

    costs: Floats
    bounds: Floats
    intercepts: Floats
    points: Floats
    slopes: Floats


class Bundles:
    """``own`` has this rank's by number, and ``shared`` is the shared nodes' program. Every call is collective."""

    def __init__(self, share: Share, layout: Layout, context: Context) -> None:
        self.share, self.layout, self.context, self.shared = share, layout, context, layout.shared.program
        self.own: dict[int, Bundle] = {}
        self._bases: Bases = {}
        # At first the ranks take consecutive bundles, with about as many scenarios.
        sizes = np.bincount(layout.bundle_of)
        self._assign(((np.cumsum(sizes) - sizes / 2) * context.comm.size / sizes.sum()).astype(np.int64))

    def _assign(self, owner: Ints) -> None:
        comm = self.context.comm
        with comm.clock.phase("build"):
            self.share = self.share.redistribute(owner[self.layout.bundle_of], comm)
            self.own = {
                number: self.own.get(number) or Bundle.of(number, self.share, self.layout, self.context, self._bases)
                for number in np.flatnonzero(owner == comm.rank).tolist()
            }
        self._seconds = np.zeros(len(owner))

    def rebalance(self) -> bool:
        """Move bundles from slow ranks to fast ones, if that pays. Says whether any moved."""
        mine = np.array(list(self.own), dtype=np.int64)
        owner = rebalance(mine, self._seconds[mine], self.context.comm, least_seconds=0.25)
        self._seconds[:] = 0
        if owner is not None:
            self._assign(owner)
        return owner is not None

    def variant(self, shared: Program, program_of: Callable[[int, Bundle], Program]) -> "Bundles":
        """The same bundles with other programs. They stay on their ranks."""
        other = copy(self)
        other.own = {number: replace(b, program=program_of(number, b)) for number, b in self.own.items()}
        other.shared, other._seconds = shared, np.zeros(self.layout.count)
        return other

    def ask(self, question: Callable[[Bundle], Reply], only: Bools | None = None) -> Replies:
        """The cost of a bundle that is not asked is NaN. Raises ``OutOfTime`` on every rank if one must stop."""
        comm, count, copies = self.context.comm, self.layout.count, len(self.layout.original)
        buffer, ends = np.zeros(3 * count + 2 * copies + 1), np.cumsum([count] * 3 + [copies] * 2)
        costs, bounds, intercepts, points, slopes, stopped = np.split(buffer, ends)
        try:
            with comm.clock.phase("subproblems"):
                for number, bundle in self.own.items():
                    if self.context.expired():
                        raise OutOfTime
                    began = perf_counter()
                    reply = question(bundle) if only is None or only[number] else Reply(np.nan)
                    self._seconds[number] += perf_counter() - began
                    costs[number], bounds[number], intercepts[number] = reply.cost, reply.bound, reply.intercept
                    points[bundle.span] = 0.0 if reply.point is None else reply.point
                    slopes[bundle.span] = 0.0 if reply.slope is None else reply.slope
        except OutOfTime:
            stopped[:] = 1
        *replies, stopped = np.split(comm.sum(buffer), ends)
        if stopped[0]:
            raise OutOfTime
        return Replies(*replies)

    def infeasible_scenario(self, number: int, shared: Floats) -> str:
        """In words, the first scenario of a bundle that is infeasible by itself at these shared values."""
        tree, found = self.share.tree, []
        if (bundle := self.own.get(number)) is not None:
            for scenario in np.flatnonzero(self.layout.bundle_of == number).tolist():
                program = assemble(self.share, tree.nodes_of(np.array([scenario]))).program.costless()
                program.lower[: len(bundle.path)] = program.upper[: len(bundle.path)] = shared[bundle.path]
                if solver_for(program, lambda: bundle.label).solve() is Outcome.INFEASIBLE:
                    found.append(f"scenario {tree.scenario_name(scenario)!r}")
                    break
            found.append(bundle.label)
        return "".join(self.context.comm.collect("".join(found[:1])))
