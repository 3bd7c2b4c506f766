"""Decisions from which to look for a Slater point: those whose left-hand sides are high, evenly."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from ....engine.arrays import Floats
from ....engine.model.program import beside
from ....engine.solvers import Outcome, solver_for
from ..linear import Linear
from .oracle import Oracle


def starting_points(linear: Linear, oracle: Oracle, level: float) -> Iterator[Floats]:
    """Decisions of the feasible model ``linear``, the most promising first."""
    linear = replace(linear, program=linear.program.relaxed().costless())
    needed = oracle.quantiles(level)
    ample = oracle.quantiles(1 - max((1 - level) / (10 * len(linear.constant)), 1e-15))
    if needed is not None and ample is not None:  # at ``ample``, Boole's inequality already shows the level
        yield from _towards(linear, needed, ample - needed)
        yield from _each_towards(linear, needed, ample - needed)
        return
    least, greatest = linear.side_ranges()
    reaches = [1.0] if np.isfinite(greatest - least).all() else 8.0 ** np.arange(10)
    for reach in reaches:
        low = np.where(np.isfinite(least), least, np.minimum(greatest, 0.0) - reach)
        high = np.where(np.isfinite(greatest), greatest, np.maximum(low, 0.0) + reach)
        for part in (1.0, 0.5, 0.0):
            yield from _towards(linear, low + (part - 1) * (high - low), high - low)


def _towards(linear: Linear, start: Floats, rise: Floats) -> Iterator[Floats]:
    """Left-hand sides of at least ``start + t rise``, for the greatest t up to 1, and little more."""
    program, last = linear.program.with_columns(-np.ones(1), -np.inf, 1.0), np.array([linear.width])
    solver = solver_for(program.with_rows(beside(linear.lhs, -csr_array(rise[:, None])), start - linear.constant))
    if solver.solve() is not Outcome.OPTIMAL:
        return
    values = solver.values()
    excess = np.divide(1.0, rise, out=np.zeros_like(rise), where=rise > 0) @ linear.lhs
    solver.set_bounds(last, values[-1:], np.ones(1))
    solver.set_costs(np.arange(linear.width + 1), np.append(excess / (np.abs(excess).max(initial=0.0) or 1.0), 0.0))
    yield (solver.values() if solver.solve() is Outcome.OPTIMAL else values)[:-1]


def _each_towards(linear: Linear, start: Floats, rise: Floats) -> Iterator[Floats]:
    """The same with a t from 0 to 1 for each row, so that one row at its bound does not hold the others back."""
    program = linear.program.with_columns(-np.ones(len(rise)), 0.0, 1.0)
    solver = solver_for(program.with_rows(beside(linear.lhs, -csr_array(diags_array(rise))), start - linear.constant))
    if solver.solve() is Outcome.OPTIMAL:
        yield solver.values()[: linear.width]
