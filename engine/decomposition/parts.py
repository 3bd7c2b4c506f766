"""Independent blocks of a scenario, such as products or weeks that share no row, each of which gets its own cuts.

A sum of k functions with m pieces each takes k m cuts apart, and up to m to the power k together.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Ints, offsets
from ..model import Block, Share
from ..parallel.communicator import Communicator
from ..run.method import State
from .coupling import Coupling, components, scatter
from .cuts import Cuts, summing
from .newton import Matrix

#: Blocks are not told apart if one of them is more than this part of the scenario.
DOMINANT = 0.75
#: Cuts are sparse if none uses more than this part of the first stage.
SPARSE = 0.2
#: Parts with up to this many columns are too small to be worth a matrix product each.
NARROW_PART = 6


@dataclass(frozen=True, eq=False)
class Supports:
    """The first-stage columns, of ``width`` in all, that cuts' slopes are for.

    They are ``state``, unless there is a ``table``. Then a cut of group ``g`` is over ``state[table[g // runs]]``.
    """

    state: Ints
    width: int
    table: Ints | None = None
    runs: int = 1

    @property
    def size(self) -> int:
        """The number of slopes in a cut."""
        return len(self.state) if self.table is None else self.table.shape[1]

    def take(self, groups: Ints, x: Floats) -> Floats:
        """The values of a whole first stage that the slopes of these groups' cuts multiply."""
        return x[self.state] if self.table is None else x[self.state][self.table[groups // self.runs]]

    def at(self, cuts: Cuts, x: Floats) -> Floats:
        if self.table is None:
            return cuts.at(x[self.state])
        heights: Floats = cuts.constants + np.vecdot(cuts.slopes, self.take(cuts.groups, x))
        return heights

    def matrix(self, groups: Ints, slopes: Floats) -> tuple[Matrix, Ints]:
        """The slopes as a matrix, and the first-stage columns that it is over."""
        if self.table is None:
            return slopes, self.state
        entries = slopes.ravel(), self.state[self.table[groups // self.runs]].ravel()
        starts = np.arange(len(groups) + 1) * self.size
        return csr_array((*entries, starts), shape=(len(groups), self.width)), np.arange(self.width)

    def gram(self, groups: Ints, slopes: Floats, comm: Communicator) -> csr_array:
        """Collectively, the sum of the outer products of sparse cuts, which are in order of their groups."""
        assert self.table is not None
        (count, size), parts, columns = self.table.shape, groups // self.runs, self.state[self.table]
        if size <= NARROW_PART:
            products = (slopes[:, :, None] * slopes[:, None]).reshape(len(slopes), size**2)
            blocks = summing(parts, count, np.ones(len(parts))) @ products
        else:
            blocks = np.array([each.T @ each for each in np.split(slopes, np.searchsorted(parts, range(1, count)))])
        places = np.repeat(columns, size, axis=1).ravel(), np.tile(columns, size).ravel()
        return csr_array((comm.sum(blocks.ravel()), places), shape=(self.width,) * 2)


@dataclass(frozen=True, eq=False)
class Parts:
    """The part of each row and column of a scenario, and the places in the state that each part uses, if few."""

    count: int
    rows: Ints
    columns: Ints
    table: Ints | None

    @classmethod
    def found(cls, share: Share, state: Ints, most: int, slopes: int, comm: Communicator) -> "Parts | None":
        """Collectively, the blocks that all scenarios have. They are joined into at most ``most`` parts, unless their
        cuts are sparse and have no more than ``slopes`` in all."""
        templates = [block.template for block in share.blocks if block.nodes[0] > 0]
        shapes = comm.concatenate(np.array([(t.height, t.width, t.quadratic) for t in templates], int).reshape(-1, 3))
        if not len(shapes) or not len(state) or (shapes != shapes[0]).any() or shapes[0, 2]:
            return None
        height, width, _ = shapes[0].tolist()
        entries = [np.column_stack((t.entry_rows, t.entry_columns - t.inherited)) for t in templates]
        rows, columns = comm.concatenate(np.vstack([np.zeros((0, 2), dtype=np.int64), *entries])).T
        own = columns >= 0
        block = components(rows[own], columns[own], height, width)
        places = np.searchsorted(state, columns[~own] + share.node(0)[0].width)
        uses = csr_array((np.ones(len(places)), (block[rows[~own]], places)), shape=(block.max() + 1, len(state)))

        # Neighbouring blocks fill parts, each of which uses about ``load`` columns: no fewer than the widest block.
        lengths = np.diff(uses.indptr)
        sparse = 2 * lengths.max() <= SPARSE * len(state)
        load = max(lengths.max(), 1 if sparse and lengths.sum() <= slopes else -(-lengths.sum() // most))
        _, part = np.unique(np.minimum(offsets(lengths)[:-1], lengths.sum() - 1) // load, return_inverse=True)
        if np.bincount(part[block]).max() > DOMINANT * len(block):
            return None
        uses = csr_array(scatter(part, part.max() + 1).T @ uses)
        return cls(uses.shape[0], part[block[:height]], part[block[height:]], _padded(uses))

    def save(self) -> State:
        return {"rows": self.rows, "columns": self.columns} | ({} if self.table is None else {"table": self.table})

    @classmethod
    def restored(cls, state: State) -> "Parts":
        return cls(
            int(np.append(state["rows"], state["columns"]).max()) + 1,
            state["rows"],
            state["columns"],
            state.get("table"),
        )

    def linked(self, coupling: Coupling) -> Coupling:
        """A coupling whose slopes are those of each part in turn."""
        width, table = len(coupling.state), self.table
        if table is None:
            return coupling.relabelled(lambda rows, places: self.rows[rows] * width + places, self.count * width)
        keys = (table + width * np.arange(self.count)[:, None]).ravel()
        return coupling.relabelled(
            lambda rows, places: np.searchsorted(keys, self.rows[rows] * width + places), len(keys)
        )

    def bounds(self, block: Block, decisions: Floats, costs: Floats, bounds: Floats) -> Floats:
        """For each node and part, what the node's duals prove. No part's duality gap is more than that of the whole."""
        by_part: Floats = (block.at(block.template.layout.cost) * decisions) @ scatter(self.columns, self.count)
        by_part[:, 0] += costs - by_part.sum(axis=1)
        return by_part - (costs - bounds)[:, None]


def _padded(uses: csr_array) -> Ints | None:
    """Each row's columns in increasing order, the last of them repeated to fill a table; None if that is not sparse."""
    uses.sort_indices()
    lengths = np.diff(uses.indptr)
    if lengths.max() > SPARSE * uses.shape[1]:
        return None
    places = uses.indptr[:-1, None] + np.minimum(np.arange(lengths.max()), lengths[:, None] - 1)
    return np.asarray(uses.indices[places], dtype=np.int64)
