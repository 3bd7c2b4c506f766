"""From blocks on a tree to the one shape that SMPS can state: a balanced tree, and one template for each stage.

A stage gets the rows and columns of all its nodes. Where a node lacks one, the row is free and the column is fixed
at zero. A scenario that ends early goes on through nodes that lack everything.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Bools, Floats, Ints, offsets
from ...errors import InputError
from ...model import Block, Share, Template, Tree, assemble, negated
from ...model.distribution import Listed
from ...model.probabilities import SLACK
from ..smps.lines import INFINITY
from ..smps.mps import Kind, Numbers, Smps, key, template_of, unkey
from .writer import check_numbers


def extensive_form(share: Share, name: str) -> Smps:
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
    return _stated(Tree(root - 1, np.ones(1), root), [whole], share.maximize)


def smps_form(share: Share) -> Smps:
    """``share`` holds all scenarios."""
    tree = share.tree
    while len(short := np.flatnonzero(tree.stage[tree.leaves] < tree.stage_count - 1)):
        ends, leaves = tree.leaves[short], tree.leaves.copy()
        leaves[short] = tree.node_count + np.arange(len(short))
        tree = Tree(
            np.append(tree.parent, ends), np.append(tree.probability, tree.probability[ends]), leaves, tree.names
        )
    # In SCENARIOS a node weighs what its leaves do together. Any other weight is folded into its costs.
    chances = tree.probability[tree.leaves]
    if abs(chances.sum() - 1) > SLACK:
        chances = chances / chances.sum()
    weights = tree.weights(np.arange(len(chances)), chances)
    weights[0] = 1.0
    for node in np.flatnonzero((weights == 0) & (tree.probability > 0))[:1]:
        raise InputError(f"{tree.describe(node)} has a probability, but no scenario through it has. Correct that.")
    ratios = np.divide(tree.probability, weights, out=np.ones(len(weights)), where=weights > 0)
    blocks = [_reweighted(block, ratios[block.nodes]) for block in _stage_blocks(share, tree)]
    return _stated(replace(tree, probability=weights.astype(np.float64)), blocks, share.maximize)


def _reweighted(block: Block, ratios: Floats) -> Block:
    if np.abs(ratios - 1).max() <= 1e-12:
        return block
    at = block.template.layout
    costs = np.r_[at.cost, at.hessian, at.offset]
    table = block.at(slots := np.union1d(block.slots, costs))
    table[:, np.isin(slots, costs)] *= ratios[:, None]
    return replace(block, slots=slots, table=table)


def _stage_blocks(share: Share, tree: Tree) -> Iterator[Block]:
    """A block for each stage of the balanced ``tree``."""
    paths, path_of, inherited = [np.zeros(0, dtype=np.int64)], np.zeros(tree.node_count + 1, dtype=np.int64), 0
    for stage in range(tree.stage_count):
        columns: dict[tuple[tuple[str, bool], int], int] = {}
        rows: dict[tuple[str, int], int] = {}
        parts = []
        for block in (block for block in share.blocks if tree.stage[block.nodes[0]] == stage):
            template, above = block.template, path_of[tree.parent[block.nodes]]
            own = inherited + _places(zip(template.columns, template.integer.tolist(), strict=True), columns)
            places = _places(template.rows, rows)
            # Nodes whose ancestors have the same templates have their path vector in the same places.
            for path in np.unique(above).tolist():
                part = block.take(np.flatnonzero(above == path))
                path_of[part.nodes] = len(paths)
                paths.append(np.append(paths[path], own))
                parts.append((part, _slot_keys(template, places, paths[-1])))
        keys = np.unique(np.concatenate([own_keys for _, own_keys in parts]))
        kinds, integer = unkey(keys)[0], np.array([whole for (_, whole), _ in columns], dtype=bool)
        lacking = Numbers.of(keys, np.select([kinds == Kind.RHS, kinds == Kind.RANGE], [-np.inf, np.inf]))
        union = template_of(lacking, [name for (name, _), _ in columns], [name for name, _ in rows], integer, inherited)
        added = share.tree.node_count + np.flatnonzero(tree.stage[share.tree.node_count :] == stage)
        blocks = [_within(union, part, keys.searchsorted(own_keys)) for part, own_keys in parts]
        yield Block.join(blocks + [Block.of(union, added)] * bool(len(added)))
        inherited += union.width


def _places(names: Iterable[Hashable], known: dict[Any, int]) -> Ints:
    """Positions in ``known``, which grows as needed. A name that is repeated gets a place for each use."""
    uses: Counter[Hashable] = Counter()
    places = []
    for name in names:
        uses[name] += 1
        places.append(known.setdefault((name, uses[name]), len(known)))
    return np.array(places, dtype=np.int64)


def _slot_keys(template: Template, rows: Ints, path: Ints) -> Ints:
    """The key of each slot, given the places of the template's rows and of its path vector."""
    own = path[template.inherited :]
    keys = [key(kind, 0, own) for kind in (Kind.COST, Kind.LOWER, Kind.UPPER)]
    keys += [key(kind, rows, 0) for kind in (Kind.RHS, Kind.RANGE)]
    matrix = key(Kind.MATRIX, rows[template.entry_rows], path[template.entry_columns])
    hessian = key(Kind.HESSIAN, own[template.hessian_rows], own[template.hessian_columns])
    return np.concatenate([*keys, matrix, hessian, [key(Kind.OBJECTIVE_RHS, 0, 0)]])


def _within(union: Template, block: Block, slots: Ints) -> Block:
    """The block in a larger template, in which its numbers have these ``slots``."""
    numbers, order = union.numbers.copy(), np.argsort(slots[block.slots])
    numbers[slots] = block.template.numbers
    return Block(replace(union, numbers=numbers), block.nodes, slots[block.slots][order], block.table[:, order])


def _stated(tree: Tree, blocks: list[Block], maximize: bool) -> Smps:
    """``blocks`` has one block for each stage of a balanced tree. The core gets the first scenario's numbers."""
    paths, total = tree.paths(np.arange(tree.scenario_count)), tree.probability[tree.leaves].sum()
    rows: list[str] = []
    parts, senses, tables, count, constants = [], [], [], 0, np.zeros(len(paths))
    for stage, block in enumerate(map(negated, blocks) if maximize else blocks):
        mine = np.searchsorted(block.nodes, paths[:, stage])
        names, own_senses, keys, values, moving, table = _in_mps_terms(block, len(rows))
        values[moving], varying = table[mine[0]], (table != table[0]).any(axis=0)
        parts.append(Numbers.of(keys, values))
        parts[-1].entries[moving[varying]] = count + np.arange(varying.sum())
        count += int(varying.sum())
        check_numbers(len(paths) * count, "The table of scenarios")
        tables.append(table[:, varying][mine])
        rows += names
        senses.append(own_senses)
        constants += block.at(block.template.layout.offset)[mine, 0] / (1.0 if stage else total)
    # The one constant of SMPS weighs 1 if it is fixed, and a scenario's probability if it is random.
    fixed = (constants == constants[0]).all()
    constant = Numbers.of(
        key(Kind.OBJECTIVE_RHS, 0, 0), -constants[0] * (total if fixed else 1), -1 if fixed else count
    )
    templates, stages = [block.template for block in blocks], np.arange(len(blocks))
    return Smps(
        rows,
        [name for template in templates for name in template.columns],
        np.concatenate(senses),
        np.concatenate([template.integer for template in templates]),
        Numbers.joined(*parts, constant),
        maximize,
        list(map(str, stages)),
        np.repeat(stages, list(map(len, senses))),
        np.repeat(stages, [template.width for template in templates]),
        Listed(tree, np.hstack([*tables, -constants[:, None]])),
    )


def _in_mps_terms(block: Block, start: int) -> tuple[list[str], Ints, Ints, Floats, Ints, Floats]:
    """Rows' names and senses; numbers' keys and values; which may vary, and their table. Rows count from ``start``.

    A row that no one sense and range can state at every node is written twice: as G, then as L.
    """
    template, at = block.template, block.template.layout
    changing = np.union1d(block.varying(at.row_lower)[0], block.varying(at.row_upper)[0])
    sides = at.row_lower.start + changing, at.row_upper.start + changing
    senses, split = _senses(template.numbers[None, at.row_lower], template.numbers[None, at.row_upper])
    senses[changing], split[changing] = _senses(*map(block.at, sides))
    origins, first = np.repeat(np.arange(template.height), 1 + split), offsets(1 + split)[:-1]
    senses, path = senses[origins], np.arange(template.inherited + template.width)
    senses[first[split] + 1] = -1
    keys = np.concatenate([_slot_keys(template, start + rows, path) for rows in (first, first + split)])
    kinds, rows, columns = unkey(keys)
    written = np.flatnonzero((kinds < Kind.HESSIAN) | ((kinds == Kind.HESSIAN) & (rows >= columns)))
    keys, kept = np.unique(keys[written], return_index=True)
    slots = written[kept] % len(template.numbers)

    def stated(table: Floats, keys: Ints) -> Floats:
        kinds, rows, _ = unkey(keys)
        lower, upper, rows = table[:, kinds == Kind.RHS], table[:, kinds == Kind.RANGE], rows[kinds == Kind.RHS] - start
        table[:, kinds == Kind.RHS] = np.where(senses[rows] < 0, upper, lower)
        table[:, kinds == Kind.RANGE] = np.where(split[origins[rows]], np.inf, upper - lower)
        return table

    moving = np.flatnonzero(np.isin(slots, np.concatenate([block.slots, *sides])))
    values, table = stated(template.numbers[None, slots], keys)[0], stated(block.at(slots[moving]), keys[moving])
    return [template.rows[row] for row in origins.tolist()], senses, keys, values, moving, table


def _senses(lower: Floats, upper: Floats) -> tuple[Ints, Bools]:
    """For each column of the tables, the sense of row that gives its bounds back, and whether none does."""
    with np.errstate(invalid="ignore"):
        width = upper - lower
        usable = (width >= 0) & (width < INFINITY)
        as_g = ((upper == np.inf) | usable & np.isclose(lower + width, upper, 1e-15, 1e-15)).all(axis=0)
        as_l = ((lower == -np.inf) | usable & np.isclose(upper - width, lower, 1e-15, 1e-15)).all(axis=0)
    return np.select([(lower == upper).all(axis=0), as_g | ~as_l], [0, 1], -1), ~(as_g | as_l)
