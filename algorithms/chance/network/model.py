"""Capacities of nodes and arcs as decisions, and the two ways to say that they can serve a demand z.

    flow:          x_i + net inflow_i >= z_i,   abs(flow_a) <= y_a
    inequalities:  s >= z,   s(S) <= x(S) + y(arcs that enter S)   for the sets S that the eliminations leave

The columns start with x and the y of the arcs that can grow, in both.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from ....engine.model import Bools, Floats, Ints, Program, beside
from ..linear import Linear
from .graph import Graph


class Element(NamedTuple):
    """A node or an arc. A unit above what is ``built`` costs ``slopes[k]`` after the capacity's k-th of ``breaks``."""

    name: str
    built: float
    lower: float
    upper: float
    slopes: tuple[float, ...] = (0.0,)
    breaks: tuple[float, ...] = ()


class SideConstraint(NamedTuple):
    """``terms`` maps the positions of elements to the coefficients of their capacities."""

    terms: dict[int, float]
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Network:
    """``elements`` has the nodes, then the arcs."""

    graph: Graph
    elements: tuple[Element, ...]
    constraints: tuple[SideConstraint, ...] = ()

    @cached_property
    def lower(self) -> Floats:
        return np.array([element.lower for element in self.elements])

    @cached_property
    def upper(self) -> Floats:
        return np.array([element.upper for element in self.elements])

    @cached_property
    def decided(self) -> Ints:
        """The elements that have a column: all nodes, and the arcs that can grow."""
        built = np.array([element.built for element in self.elements])
        return np.flatnonzero((self.upper > built) | (np.arange(len(built)) < self.graph.size))

    def capacities(self, values: Floats) -> tuple[Floats, Floats]:
        """Those of the nodes and of the arcs, from a solution."""
        capacity = self.lower.copy()
        capacity[self.decided] = values[: len(self.decided)]
        return capacity[: self.graph.size], np.maximum(capacity[self.graph.size :], 0.0)

    @cached_property
    def _design(self) -> Program:
        """Costs, bounds and side constraints. Each break of a cost has a column for the capacity above it."""
        chosen = [self.elements[position] for position in self.decided]
        kinks = np.array(
            [
                (column, max(point, element.built), after - before)
                for column, element in enumerate(chosen)
                for point, before, after in zip(element.breaks, element.slopes, element.slopes[1:], strict=False)
            ]
        ).reshape(-1, 3)
        cost, none = np.array([element.slopes[0] for element in chosen]), np.zeros(0)
        offset = -float(cost @ [element.built for element in chosen])
        bounds = self.lower[self.decided], self.upper[self.decided]
        program = Program(cost, *bounds, csr_array((0, len(cost))), none, none, offset=offset)
        program = program.with_columns(kinks[:, 2], 0.0, np.inf)
        above = beside(-_picking(kinks[:, 0].astype(np.int64), len(cost)), csr_array(eye_array(len(kinks))))
        program = program.with_rows(above, -kinks[:, 1])
        terms = [(row, *term) for row, side in enumerate(self.constraints) for term in side.terms.items()]
        rows, members, coefficients = np.array(terms).reshape(-1, 3).T
        entries = coefficients, (rows.astype(np.int64), members.astype(np.int64))
        shape = len(self.constraints), len(self.elements)
        matrix, constant = self._over_columns(csr_array(entries, shape=shape), len(program.cost))
        lower, upper = np.array([side[1:] for side in self.constraints]).reshape(-1, 2).T
        return program.with_rows(matrix, lower - constant, upper - constant)

    def _over_columns(self, matrix: csr_array, width: int) -> tuple[csr_array, Floats]:
        """Linear functions of the elements' capacities, as a matrix over ``width`` columns and constants."""
        fixed = self.lower.copy()
        fixed[self.decided] = 0.0
        padding = csr_array((matrix.shape[0], width - len(self.decided)))
        return beside(csr_array(matrix[:, self.decided]), padding), matrix @ fixed

    def _linear(self, program: Program, lhs: csr_array, constant: Floats) -> Linear:
        names = {f"capacity[{self.elements[position].name}]": column for column, position in enumerate(self.decided)}
        return Linear(program, lhs, constant, names)

    def by_sets(self, sets: Bools) -> Linear:
        """The model whose left-hand sides are what each set can generate and import."""
        matrix = _sparse(np.hstack((sets, self.graph.crossing(sets))))
        return self._linear(self._design, *self._over_columns(matrix, len(self._design.cost)))

    def by_inequalities(self, sets: Bools, least: Floats, greatest: Floats) -> Linear:
        """The model whose left-hand sides are demands, within these bounds, that satisfy the sets' inequalities."""
        size, supply = self.graph.size, self.by_sets(sets)
        program = self._design.with_columns(np.zeros(size), least, greatest)
        program = program.with_rows(beside(supply.lhs, -_sparse(sets)), -supply.constant)
        return self._linear(program, _picking(supply.width + np.arange(size), len(program.cost)), np.zeros(size))

    def by_flows(self) -> Linear:
        """The model whose left-hand sides are what one flow leaves at each node.

        A flow has a part within the arc's least capacity, and for an arc that can grow, a part above it each way.
        """
        size, ends, width = self.graph.size, self.graph.ends, len(self._design.cost)
        least, growing = self.lower[size:], self.decided[size:] - size
        incidence = csr_array((_picking(ends[:, 1], size) - _picking(ends[:, 0], size)).T)
        program = self._design.with_columns(np.zeros(len(ends)), -least, least)
        program = program.with_columns(np.zeros(2 * len(growing)), 0.0, np.inf)
        each = -csr_array(eye_array(len(growing)))
        within = beside(_picking(size + np.arange(len(growing)), width + len(ends)), each, each)
        program = program.with_rows(within, least[growing])
        extra = csr_array(incidence[:, growing])
        return self._linear(program, beside(_picking(np.arange(size), width), incidence, extra, -extra), np.zeros(size))


def _sparse(marks: Any) -> csr_array:
    return csr_array(marks).astype(np.float64)


def _picking(columns: Ints, width: int) -> csr_array:
    """The matrix whose rows each pick one of these columns."""
    return csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)), shape=(len(columns), width))
