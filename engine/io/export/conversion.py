"""From blocks on a tree to the terms of MPS and SMPS."""

from dataclasses import replace

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...errors import InputError
from ...model.assembly import assemble
from ...model.block import Block, Template
from ...model.distribution import Listed
from ...model.probabilities import SLACK
from ...model.sense import negated
from ...model.share import Share
from ...model.tree import Tree
from ..smps.entries import Kind
from ..smps.lines import INFINITY
from ..smps.mps import Mps, Sparse, key
from ..smps.periods import Periods
from ..smps.stoch import Randomness
from .stoch import check_numbers
from .uniform import uniform


def extensive_form(share: Share, name: str) -> Mps:
    """The first stage keeps its names. Other nodes add ``@`` and the first scenario that passes through them."""
    sizes = (len(b.nodes) * (len(b.template.entry_rows) + b.template.width + b.template.height) for b in share.blocks)
    check_numbers(sum(sizes), f"The extensive form of {name}")
    assembly, tree = assemble(share), share.tree
    columns: list[str] = []
    rows: list[str] = []
    for node in range(tree.node_count):
        template = share.blocks[share.block_of[node]].template
        suffix = f"@{tree.scenario_name(int(tree.first_scenario[node]))}" if node else ""
        columns += [column + suffix for column in template.columns]
        rows += [row + suffix for row in template.rows]
    assembly.program.matrix.eliminate_zeros()
    root = np.zeros(1, dtype=np.int64)
    whole = Block.of(Template.of(assembly.program, columns, rows), root)
    return _stated(Tree(root - 1, np.ones(1), root), [whole], share.maximize)[0]


def smps_form(share: Share) -> tuple[Mps, Periods, Randomness]:
    return _stated(*_weighted_by_leaves(*uniform(share)), share.maximize)


def _weighted_by_leaves(tree: Tree, blocks: list[Block]) -> tuple[Tree, list[Block]]:
    """In SCENARIOS a node weighs what its leaves do together. Any other weight is folded into its costs."""
    chances = tree.probability[tree.leaves]
    if abs(chances.sum() - 1) > SLACK:
        chances = chances / chances.sum()
    weights = np.bincount(tree.paths(np.arange(len(chances))).ravel(), np.repeat(chances, len(blocks)))
    weights[0] = 1.0
    for node in np.flatnonzero((weights == 0) & (tree.probability > 0))[:1]:
        raise InputError(f"{tree.describe(node)} has a probability, but no scenario through it has. Correct that.")
    ratios = np.divide(tree.probability, weights, out=np.ones(len(weights)), where=weights > 0)
    scaled = []
    for block in blocks:
        if np.abs(ratios[block.nodes] - 1).max() > 1e-12:
            at, slots = block.template.layout, np.arange(len(block.template.numbers))
            costs = np.concatenate([slots[at.cost], slots[at.hessian], slots[at.offset]])
            slots = np.union1d(block.slots, costs)
            table = block.at(slots)
            table[:, np.isin(slots, costs)] *= ratios[block.nodes, None]
            block = replace(block, slots=slots, table=table)
        scaled.append(block)
    return replace(tree, probability=weights.astype(np.float64)), scaled


class _Collector:
    """Gathers, stage by stage, the core's numbers and the entries that vary."""

    def __init__(self, tree: Tree) -> None:
        self.paths = tree.paths(np.arange(tree.scenario_count))
        self.numbers: dict[Kind, list[Floats]] = {kind: [] for kind in Kind}
        self.entries, self.tables = [np.zeros((0, 3), dtype=np.int64)], [np.zeros((tree.scenario_count, 0))]

    def add(self, kind: Kind, rows: Ints, columns: Ints, values: "_Values", of_scenario: Ints) -> None:
        """``of_scenario`` is each scenario's row in the table. The core gets the first scenario's numbers."""
        defaults, positions, table = values
        self.numbers[kind].append(defaults := defaults.copy())
        defaults[positions] = table[of_scenario[0]]
        varying = (table != table[0]).any(axis=0)
        positions = positions[varying]
        self.entries.append(np.column_stack([np.full(len(positions), kind), rows[positions], columns[positions]]))
        check_numbers(len(of_scenario) * sum(map(len, self.entries)), "The table of scenarios")
        self.tables.append(table[:, varying][of_scenario])

    def joined(self, kind: Kind) -> Floats:
        return np.concatenate(self.numbers[kind])


#: A vector of numbers, some positions in it, and a table with their values at each node.
_Values = tuple[Floats, Ints, Floats]


def _values(block: Block, part: slice, chosen: Ints | None = None) -> _Values:
    """One part of the layout, or the ``chosen`` positions of it, which may repeat."""
    slots = np.arange(part.start, part.stop)[slice(None) if chosen is None else chosen]
    positions = np.flatnonzero(np.isin(slots, block.slots))
    return block.template.numbers[slots], positions, block.table[:, np.searchsorted(block.slots, slots[positions])]


def _stated(tree: Tree, blocks: list[Block], maximize: bool) -> tuple[Mps, Periods, Randomness]:
    """``blocks`` has one block for each stage of a balanced tree."""
    found, constants = _Collector(tree), np.zeros(tree.scenario_count)
    row_names: list[str] = []
    kinds, matrix, hessian = [], [], []
    for stage, block in enumerate(map(negated, blocks) if maximize else blocks):
        template, at, mine = block.template, block.template.layout, np.searchsorted(block.nodes, found.paths[:, stage])
        columns = template.inherited + np.arange(template.width)
        for kind, part in ((Kind.COST, at.cost), (Kind.LOWER, at.lower), (Kind.UPPER, at.upper)):
            found.add(kind, 0 * columns, columns, _values(block, part), mine)

        origins, row_kinds, rhs, ranges = _rows(block)
        rows = len(row_names) + np.arange(len(origins))
        found.add(Kind.RHS, rows, 0 * rows, rhs, mine)
        found.add(Kind.RANGE, rows, 0 * rows, ranges, mine)
        second = np.full(template.height, -1)
        second[origins[template.height :]] = rows[template.height :]
        repeated = np.flatnonzero(second[template.entry_rows] >= 0)
        entries = np.append(np.arange(len(template.entry_rows)), repeated)
        places = (
            np.append(rows[template.entry_rows], second[template.entry_rows[repeated]]),
            template.entry_columns[entries],
        )
        found.add(Kind.MATRIX, *places, _values(block, at.matrix, entries), mine)
        matrix.append(key(*places))

        triangle = np.flatnonzero(template.hessian_rows >= template.hessian_columns)
        places = columns[template.hessian_rows[triangle]], columns[template.hessian_columns[triangle]]
        found.add(Kind.HESSIAN, *places, _values(block, at.hessian, triangle), mine)
        hessian.append(key(*places))

        row_names += [template.rows[row] for row in origins.tolist()]
        kinds.append(row_kinds)
        constants += block.at(at.offset)[mine, 0] / (1.0 if stage else tree.probability[tree.leaves].sum())

    # The one constant of SMPS weighs 1 if it is fixed, and a scenario's probability if it is random.
    if (constants == constants[0]).all():
        constants *= tree.probability[tree.leaves].sum()
    origin, scenarios = np.zeros(1, dtype=np.int64), np.arange(tree.scenario_count)
    found.add(Kind.OBJECTIVE_RHS, origin, origin, (np.zeros(1), origin, -constants[:, None]), scenarios)
    templates, stages, table = [block.template for block in blocks], np.arange(len(blocks)), np.hstack(found.tables)
    core = Mps(
        row_names,
        [name for template in templates for name in template.columns],
        np.concatenate(kinds),
        *(found.joined(Kind.RHS), found.joined(Kind.RANGE)),
        *(found.joined(Kind.COST), found.joined(Kind.LOWER), found.joined(Kind.UPPER)),
        np.concatenate([template.integer for template in templates]),
        Sparse.of(np.concatenate(matrix), found.joined(Kind.MATRIX)),
        Sparse.of(np.concatenate(hessian), found.joined(Kind.HESSIAN)),
        float(-constants[0]),
        maximize,
    )
    row_stage, column_stage = np.repeat(stages, list(map(len, kinds))), np.repeat(stages, [t.width for t in templates])
    randomness = Randomness(
        np.concatenate(found.entries), table[0], np.ones(table.shape[1], dtype=bool), Listed(tree, table)
    )
    return core, Periods(list(map(str, stages)), row_stage, column_stage), randomness


def _rows(block: Block) -> tuple[Ints, Ints, _Values, _Values]:
    """The rows to write, as positions in the template, with their kinds, right-hand sides and ranges.

    A row that no one kind and range can state at every node is written twice: as G, and at the end as L.
    """
    template, at = block.template, block.template.layout
    moving = np.union1d(block.varying(at.row_lower)[0], block.varying(at.row_upper)[0])
    defaults = template.numbers[None, at.row_lower], template.numbers[None, at.row_upper]
    tables = block.at(at.row_lower.start + moving), block.at(at.row_upper.start + moving)
    kinds, split = _kinds(*defaults)
    kinds[moving], split[moving] = _kinds(*tables)
    twice = np.flatnonzero(split)

    def stated(rows: Ints, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        rhs, ranges = np.where(kinds[rows] < 0, upper, lower), np.where(split[rows], np.inf, upper - lower)
        return np.hstack([rhs, upper[:, split[rows]]]), np.hstack([ranges, ranges[:, split[rows]]])

    everything = np.arange(template.height)
    (rhs, ranges), (rhs_table, range_table) = stated(everything, *defaults), stated(moving, *tables)
    positions = np.append(moving, template.height + np.flatnonzero(np.isin(twice, moving)))
    kinds = np.append(kinds, np.full(len(twice), -1))
    return np.append(everything, twice), kinds, (rhs[0], positions, rhs_table), (ranges[0], positions, range_table)


def _kinds(lower: Floats, upper: Floats) -> tuple[Ints, Bools]:
    """For each column of the tables, the kind of row that gives its bounds back, and whether none does."""
    with np.errstate(invalid="ignore"):
        width = upper - lower
        usable = (width >= 0) & (width < INFINITY)
        as_g = ((upper == np.inf) | usable & np.isclose(lower + width, upper, 1e-15, 1e-15)).all(axis=0)
        as_l = ((lower == -np.inf) | usable & np.isclose(upper - width, lower, 1e-15, 1e-15)).all(axis=0)
    return np.select([(lower == upper).all(axis=0), as_g | ~as_l], [0, 1], -1), ~(as_g | as_l)
