"""The restricted master of column generation over p-efficient points z^k, kept warm in one solver.

    minimise  c x   subject to   x in X,   lhs x >= sum_k lambda_k z^k,   sum_k lambda_k = 1,   lambda >= 0

With the duals u of the rows of lhs as weights, ``min (c x - u lhs x) + min u z`` is a lower bound, whose second term is
the pricing problem. Integrality is dropped.
"""

import math
from collections.abc import Callable, Generator, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from ....engine.decomposition.tolerances import Tolerances
from ....engine.errors import warn
from ....engine.model import Floats, Ints, beside
from ....engine.run.method import Context, Progress, State
from ....engine.solvers import Basis, Outcome, cost_scale, solver_for
from ..grid import Grid, Priced, Window
from ..linear import Design, Linear
from ..problem import ChanceProblem
from ..randomness import Reliability
from ..search import CONTRADICTORY, DIAGNOSIS_SECONDS, ChanceSearch
from .formulation import ExtendedFormulation

#: Column generation ends at this gap, whatever the run's, so that a saved tree serves for a smaller one too.
EXACT = Tolerances(1e-8)

Pricing = Callable[[Floats, Window, float, Context], Priced]
#: Nodes or points solved at a time. It is fixed, so that a search is the same on any number of ranks.
BATCH = 16
#: A master this close to its bound is reported as the relaxation, should the run end there.
CLOSE = Tolerances(1e-6)


class Prices(NamedTuple):
    """Any decision that covers z costs at least ``base + weights z``, which is at least ``bound`` if z holds."""

    weights: Floats
    base: float
    bound: float


class Master:
    """Columns are stored as differences from the first choice, which keeps them sparse."""

    def __init__(self, linear: Linear, grid: Grid, choices: Ints, context: Context, basis: Basis | None = None) -> None:
        self._linear, self._grid, self._context = linear, grid, context
        size = len(grid.rows)
        self._rows = linear.height + grid.rows
        self._slacks = linear.width + grid.rows  # for the first phase only
        program = linear.program.relaxed().with_columns(np.zeros(size), 0.0, 0.0)
        program = program.with_rows(beside(linear.lhs, csr_array(eye_array(size))), -np.inf)
        program = program.with_rows(csr_array((1, linear.width + size)), 1.0, 1.0)
        self.solver = solver_for(program, lambda: "the master problem over p-efficient points")
        self.choices = choices[:0]
        self.add(choices)
        if basis is not None:
            self.solver.set_basis(basis)
        #: How the last ``generate`` ended, and its best prices and last value.
        self.outcome = Outcome.LIMIT
        self.prices = Prices(np.zeros(size), -math.inf, -math.inf)
        self.value = math.inf
        self.values = np.zeros(0)

    def add(self, choices: Ints) -> None:
        if not (count := len(choices)):
            return
        self.choices = np.vstack((self.choices, choices))
        origin = self._grid.point(self.choices[0])
        if count == len(self.choices):
            self.solver.set_row_bounds(self._rows, origin - self._linear.constant, np.full(len(origin), np.inf))
        entries = np.zeros((self._linear.height + len(self._rows) + 1, count))
        entries[self._rows], entries[-1] = (origin - self._grid.point(choices)).T, 1.0
        self.solver.add_columns(np.zeros(count), np.zeros(count), np.full(count, np.inf), csr_array(entries))

    @property
    def shares(self) -> Floats:
        """The lambdas of the last solution, which the newest choices may not have."""
        return self.values[self._slacks[-1] + 1 :]

    def mixed(self) -> Ints:
        """The positions of the choices that have a share, the largest first."""
        return np.argsort(-self.shares, kind="stable")[: np.count_nonzero(self.shares > 1e-9)]

    def generate(self, pricing: Pricing, window: Window, cutoff: float = math.inf) -> Iterator[None]:
        """Solve over the choices in a window, pausing after each pricing. A bound of ``cutoff`` is enough."""
        self._allow(np.where(window.contains(self.choices), np.inf, 0.0))
        self.outcome = Outcome.LIMIT
        if not window.contains(self.choices).any():
            first = pricing(np.ones(len(self._rows)), window, math.inf, self._context)
            if first.choice is None:
                self.outcome = Outcome.INFEASIBLE if first.bound == math.inf else Outcome.LIMIT
                return
            self.add(first.choice[None])
        outcome = self._solve()
        if outcome is Outcome.INFEASIBLE:
            yield from self._find_feasible(pricing, window)
            if self.outcome is not Outcome.OPTIMAL:
                return
            outcome = self._solve()
        self.outcome = outcome
        if outcome is Outcome.OPTIMAL:
            yield from self._rounds(pricing, window, cutoff, -math.inf)

    def _find_feasible(self, pricing: Pricing, window: Window) -> Iterator[None]:
        """Minimise the shortfall of the left-hand sides."""
        linear, size = self._linear, len(self._rows)
        columns, unit = np.arange(linear.width + size), 1 / cost_scale(linear.program.cost)
        self.solver.set_costs(columns, np.append(np.zeros(linear.width), np.full(size, unit)))
        self.solver.set_bounds(self._slacks, np.zeros(size), np.full(size, np.inf))
        self.outcome, offset, kept = self._solve(), linear.program.offset, self.prices
        if self.outcome is Outcome.OPTIMAL:
            for _ in self._rounds(pricing, window, offset + 1e-6 * unit, offset + 1e-9 * unit, 1e-9 * unit):
                shortfall, self.prices, self.values = self.prices, kept, np.zeros(0)  # others see only costs
                yield
                self.prices, self.values = shortfall, self.solver.values()
            if self.outcome is Outcome.OPTIMAL and self.prices.bound >= offset + 1e-6 * unit:
                self.outcome = Outcome.INFEASIBLE
        self.prices, self.values = kept, np.zeros(0)
        self.solver.set_costs(columns, np.append(linear.program.cost, np.zeros(size)))
        self.solver.set_bounds(self._slacks, np.zeros(size), np.zeros(size))

    def _rounds(
        self, pricing: Pricing, window: Window, cutoff: float, enough: float, tolerance: float | None = None
    ) -> Iterator[None]:
        """From a solved master, until the bound reaches ``cutoff`` or the value, or the value falls to ``enough``."""
        self.outcome, rounds = Outcome.LIMIT, 0
        while self.value > enough:
            room = tolerance or EXACT.allowed(self.value)
            duals = np.maximum(self.solver.row_duals()[self._rows], 0.0)
            paid = float(duals @ (self.shares @ self._grid.point(self.choices)))
            base = self.value - paid
            # Exact pricing is cheap in the first rounds. Later the weights make many points nearly tie, and it is not.
            slack = 0.03 * (self.value - self.prices.bound)
            slack = max(slack, room / 4) if rounds >= 3 else room * (1e-6 if self._grid.prices_quickly else 0.25)
            with self._context.comm.clock.phase("subproblems"):
                choice, least = pricing(duals, window, slack, self._context)
            improved = base + least > self.prices.bound
            if improved:
                self.prices = Prices(duals, base, base + least)
            if choice is None:
                return
            useful = bool(duals @ self._grid.point(choice) < paid - room / 2)
            useful = useful and not (self.choices == choice).all(axis=1).any()
            if self.prices.bound >= min(cutoff, self.value - room) or not (useful or improved):
                break
            yield
            rounds += 1
            if useful:
                self.add(choice[None])
                if self._solve() is not Outcome.OPTIMAL:
                    return
        self.outcome = Outcome.LIMIT if self._context.expired() else Outcome.OPTIMAL

    def _solve(self) -> Outcome:
        outcome = self.solver.solve(self._context.remaining())
        if outcome is Outcome.OPTIMAL:
            self.value, self.values = self.solver.objective(), self.solver.values()
        return outcome

    def _allow(self, upper: Floats) -> None:
        self.solver.set_bounds(self._slacks[-1] + 1 + np.arange(len(upper)), np.zeros(len(upper)), upper)

    def covered(self) -> Ints:
        """The choice that the last solution covers."""
        return self._grid.floor(self._linear.sides(self.values[: self._linear.width]))

    def design(self) -> Design:
        """The last solution, if it satisfies the chance constraint."""
        if len(self.values) and self._grid.holds(self.covered()):
            return self._linear.design(self.values)
        return Design()

    def design_at(self, position: int) -> Design:
        """The cheapest decision that covers one of the choices. The master must ``generate`` again to go on."""
        self._allow(np.where(np.arange(len(self.choices)) == position, np.inf, 0.0))
        self.solver.solve(self._context.remaining())
        return self._linear.solved(self.solver)


class HullSearch(ChanceSearch):
    """The searches over p-efficient points begin with the convex hull of those points."""

    def __init__(self, problem: ChanceProblem, context: Context, method: str) -> None:
        self.grid = problem.discrete(f"The method {method!r}").grid(problem.level)
        if 0 < (size := np.abs(self.grid.values).max()) < 1e-3:
            warn(f"The random values are at most {size:.3g}, near the solver's tolerance of 1e-7. Use smaller units.")
        super().__init__(problem, context)
        self.choices = np.zeros((0, len(self.grid.rows)), dtype=np.int64)
        self.prices = Prices(np.zeros(len(self.grid.rows)), -math.inf, -math.inf)
        #: Rank 0's, while it has one.
        self.master: Master | None = None

    def hull(self, pricing: Pricing) -> Generator[Progress, None, Outcome]:
        """Collectively solve the relaxation on rank 0, and return how that ended."""
        rounds = self._rounds(pricing)
        while True:
            outcome, added, prices, design, value = self.on_first_rank(lambda: next(rounds))
            self.choices = np.vstack((self.choices, added))
            self.prices = max(self.prices, prices, key=lambda known: known.bound)
            self.bound = max(self.bound, prices.bound)
            self.offer(design)
            if outcome is Outcome.OPTIMAL or CLOSE.met(value, self.bound):
                self.relaxation = value
            self.details["points"] = len(self.choices)
            if outcome is not None:
                return outcome
            yield self.progress(f"points: {len(self.choices)}")

    def _rounds(self, pricing: Pricing) -> Iterator[tuple[Outcome | None, Ints, Prices, Design, float]]:
        master = self.master = Master(self.linear, self.grid, self.choices, self.context)
        for ended in chain(master.generate(pricing, self.grid.window), [True]):
            design = Design() if self.linear.integer else master.design()
            value = master.value if len(master.values) else math.inf
            yield master.outcome if ended else None, master.choices[len(self.choices) :], master.prices, design, value

    def remarks(self, reliability: Reliability) -> list[str]:
        safe = (
            "The cost and the bound are for designs that serve a p-efficient demand, which is on the safe side; "
            "the method 'sampled' may find a cheaper design."
        )
        return super().remarks(reliability) + ([] if self.problem.literal else [safe])

    def save(self) -> State:
        prices = np.append(self.prices.weights, self.prices[1:])
        return {**super().save(), "choices": self.choices, "prices": prices}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.choices = np.array(state["choices"])
        self.prices = Prices(state["prices"][:-2], *state["prices"][-2:].tolist())


def infeasible(search: ChanceSearch) -> Progress:
    """Collectively, the ending of a discrete problem that no p-efficient point makes feasible."""
    problem, context = search.problem, search.context

    def highest() -> tuple[float, bool] | None:
        grid = problem.discrete("The highest level").grid(0.0)
        found = ExtendedFormulation(problem.linear, grid, grid.window).most_reliable(DIAGNOSIS_SECONDS, context)
        if found.choice is not None:
            return grid.probability(found.choice), found.outcome is Outcome.OPTIMAL
        if found.outcome is Outcome.LIMIT:
            return 0.0, False
        return (0.0, True) if problem.requirement().linear.feasible(context) else None

    if (answer := search.on_first_rank(highest)) is None:
        return CONTRADICTORY
    remark = " That is by p-efficient points, which are on the safe side: the method 'sampled' may reach more."
    return search.out_of_reach(*answer, "" if problem.literal else remark)
