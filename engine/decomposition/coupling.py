"""A block of nodes seen from the stage before: what a decision does to their rows, and their duals to its cost."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ..model import Block, Floats, Ints
from ..solvers import Solver


class Coupling:
    """``x`` holds the inherited columns listed in ``state``: one vector for all nodes, or a row for each.

    Nodes are given by their positions in the block. Only ``rows`` have sides that move, with the node or with ``x``,
    so sides and duals are given for those alone.
    """

    def __init__(self, block: Block, state: Ints) -> None:
        self.block, self.state = block, state
        template, at = block.template, block.template.layout
        self.program = replace(template.split(block.numbers(0))[0], offset=0.0)
        linking = template.entry_columns < template.inherited
        (lower_rows, self._lowers), (upper_rows, self._uppers) = map(block.varying, (at.row_lower, at.row_upper))
        self.rows = np.unique(np.concatenate((lower_rows, upper_rows, template.entry_rows[linking])))
        self._lower_rows, self._upper_rows = (np.searchsorted(self.rows, rows) for rows in (lower_rows, upper_rows))

        entries, table = block.varying(at.matrix)
        steady = linking.copy()
        steady[entries] = False
        rows, columns = np.searchsorted(self.rows, template.entry_rows), np.searchsorted(state, template.entry_columns)
        shape = (len(self.rows), len(state))
        self._link = csr_array((template.numbers[at.matrix][steady], (rows[steady], columns[steady])), shape=shape)
        self._link_transposed, random = self._link.T, entries[linking[entries]]
        self._link_table, self._link_rows, self._link_columns = (
            table[:, linking[entries]],
            rows[random],
            columns[random],
        )
        self._to_rows, self._to_columns = scatter(rows[random], shape[0]), scatter(columns[random], shape[1])

        own = entries[~linking[entries]]
        self._entries = template.entry_rows[own], template.entry_columns[own] - template.inherited
        self._entry_table = table[:, ~linking[entries]]
        self._costs, self._cost_table = block.varying(at.cost)
        self._bounded = np.union1d(block.varying(at.lower)[0], block.varying(at.upper)[0])
        self._bound_tables = [block.at(part.start + self._bounded) for part in (at.lower, at.upper)]
        self._random_hessian = len(block.varying(at.hessian)[0]) > 0
        self._offsets = block.varying(at.offset)[1]
        #: Whether the nodes differ only in what moves their sides, so that a dual solution of one holds for all.
        self.fixed_recourse = not (len(own) or len(self._costs) or len(self._bounded) or template.quadratic)
        self.fixed_link = not len(random)
        #: The own columns that differ between the nodes, and the rows in which their coefficients do.
        self.varying = np.concatenate((self._entries[1], self._costs, self._bounded)), self._entries[0]
        self.largest_entry = float(np.abs(np.append(self.program.matrix.data, self._entry_table)).max(initial=0.0))

    def sides(self, positions: Ints, x: Floats) -> tuple[Floats, Floats]:
        """The lower and the upper sides of ``rows``, less what ``x`` contributes; a row for each node."""
        shift = np.asarray(self._link @ x.T).T
        if not self.fixed_link:
            shift = shift + (self._link_table[positions] * x[..., self._link_columns]) @ self._to_rows
        lower, upper = np.empty((2, len(self.rows), len(positions)))  # long rows are far quicker to work along
        lower[:], upper[:] = self.program.row_lower[self.rows, None], self.program.row_upper[self.rows, None]
        lower[self._lower_rows], upper[self._upper_rows] = self._lowers[positions].T, self._uppers[positions].T
        lower -= np.atleast_2d(shift).T
        upper -= np.atleast_2d(shift).T
        return lower.T, upper.T

    def slopes(self, positions: Ints, duals: Floats, adder: csr_array | None = None) -> Floats:
        """The derivatives by ``x`` that these duals of ``rows`` give: for each node, or summed by ``adder``."""
        slopes = (self._link_transposed @ (duals if adder is None else adder @ duals).T).T
        if not self.fixed_link:
            terms = self._link_table[positions] * duals[:, self._link_rows]
            slopes = slopes + (terms if adder is None else adder @ terms) @ self._to_columns
        return np.ascontiguousarray(-slopes)

    def relabelled(self, label: Callable[[Ints, Ints], Ints], count: int) -> "Coupling":
        """A copy whose ``count`` slopes sum the links that ``label(their rows, their places in x)`` puts together."""
        other, link = copy(self), self._link.tocoo()
        places = label(self.rows[link.row], link.col.astype(np.int64)), link.row
        other._link_transposed = csr_array((link.data, places), shape=(count, len(self.rows))).tocsc()
        other._to_columns = scatter(label(self.rows[self._link_rows], self._link_columns), count)
        return other

    def offsets(self, positions: Ints) -> Floats | float:
        """The nodes' constant costs, which ``program`` leaves out."""
        return self._offsets[positions, 0] if self._offsets.size else float(self.block.template.numbers[-1])

    def load(self, solver: Solver, position: int, *, costs: bool = True) -> None:
        """Change a solver that began with ``program`` into one node's, but for the sides and the constant."""
        if self._entry_table.size:
            solver.set_coefficients(*self._entries, self._entry_table[position])
        if len(self._bounded):
            solver.set_bounds(self._bounded, self._bound_tables[0][position], self._bound_tables[1][position])
        if costs and len(self._costs):
            solver.set_costs(self._costs, self._cost_table[position])
        if costs and self._random_hessian:
            template = self.block.template
            numbers = self.block.numbers(position)[template.layout.hessian]
            places = template.hessian_rows, template.hessian_columns
            solver.set_hessian(csr_array((numbers, places), shape=(template.width,) * 2))


def components(rows: Ints, columns: Ints, height: int, width: int) -> Ints:
    """For each row and then each column of a matrix with these entries, the independent block that it belongs to."""
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(len(rows)), (rows, height + columns)), shape=(height + width,) * 2)
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def scatter(targets: Ints, count: int) -> csr_array:
    """The matrix that adds column ``k`` of what it multiplies into column ``targets[k]``."""
    return csr_array((np.ones(len(targets)), targets, np.arange(len(targets) + 1)), shape=(len(targets), count))
