"""What varies between the nodes of a stage, and where a given number lies, in the model's own names."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.arrays import Floats, Ints
from ...engine.model.block import Block, Template
from ...engine.model.share import Share
from ...engine.parallel.communicator import Communicator
from .summary import KINDS

#: How many of a stage's random numbers of each kind are named.
EXAMPLES = 3


@dataclass(eq=False)
class Shape:
    """The nodes of one stage and one structure: the least and the greatest number in each slot."""

    stage: int
    template: Template
    path: tuple[str, ...]
    low: Floats
    high: Floats


def stage_surveys(share: Share, comm: Communicator) -> list[dict[str, Any]]:
    """Collectively, each stage's count of structures and of the numbers of each kind that vary, with examples."""
    shapes: dict[object, Shape] = {}
    for shape in (shape for part in comm.collect([_shape(share, block) for block in share.blocks]) for shape in part):
        template = shape.template
        indices = (template.entry_rows, template.entry_columns, template.hessian_rows, template.hessian_columns)
        known = shapes.setdefault(
            (shape.stage, shape.path, template.rows, *(each.tobytes() for each in indices)), shape
        )
        known.low, known.high = np.minimum(known.low, shape.low), np.maximum(known.high, shape.high)
    stages: list[dict[str, Any]] = [{"structures": 0, "random": {}} for _ in range(share.tree.stage_count)]
    for shape in shapes.values():
        found = stages[shape.stage]
        found["structures"] += 1
        for kind, parts in (KINDS | {"constant": ("offset",)}).items():
            slots = _varying(shape, parts)
            if len(slots) > found["random"].get(kind, {"count": 0})["count"]:
                examples = [
                    {
                        "name": slot_name(shape.template, shape.path, slot),
                        "low": shape.low[slot],
                        "high": shape.high[slot],
                    }
                    for slot in slots[:EXAMPLES].tolist()
                ]
                found["random"][kind] = {"count": len(slots), "examples": examples}
    return stages


def _shape(share: Share, block: Block) -> Shape:
    low, high, node = block.template.numbers.copy(), block.template.numbers.copy(), int(block.nodes[0])
    low[block.slots], high[block.slots] = block.table.min(axis=0), block.table.max(axis=0)
    return Shape(int(share.tree.stage[node]), block.template, path_names(share, node), low, high)


def _varying(shape: Shape, parts: tuple[str, ...]) -> Ints:
    """The slots that vary. The two bounds of a row or a column count once, and so do the Hessian's two triangles."""
    template = shape.template
    slots = np.array([np.arange(len(shape.low))[getattr(template.layout, part)] for part in parts])
    varying = shape.low[slots] != shape.high[slots]
    if parts == ("hessian",):
        varying &= template.hessian_rows <= template.hessian_columns
    items = np.flatnonzero(varying.any(axis=0))
    chosen: Ints = slots[varying[:, items].argmax(axis=0), items]
    return chosen


def path_names(share: Share, node: int) -> tuple[str, ...]:
    """The names of a node's path vector."""
    names: tuple[str, ...] = ()
    while node >= 0:
        names, node = share.blocks[share.block_of[node]].template.columns + names, int(share.tree.parent[node])
    return names


def slot_name(template: Template, path: tuple[str, ...], slot: int) -> str:
    part, where = next(item for item in template.layout._asdict().items() if slot < item[1].stop)
    index = slot - where.start
    if part == "matrix":
        return f"{path[template.entry_columns[index]]} in {template.rows[template.entry_rows[index]]}"
    if part == "hessian":
        return f"{template.columns[template.hessian_rows[index]]} * {template.columns[template.hessian_columns[index]]}"
    if part == "offset":
        return "the objective"
    return str((template.rows if part.startswith("row") else template.columns)[index])


def whereabouts(share: Share, comm: Communicator, kind: str, size: float) -> str:
    """Collectively, the name and node of a number of this kind and size, of which there must be one."""
    found = []
    for block, part in (
        (block, getattr(block.template.layout, part)) for block in share.blocks for part in KINDS[kind]
    ):
        positions, table = block.varying(part)
        fixed = np.setdiff1d(np.flatnonzero(np.abs(block.template.numbers[part]) == size), positions)
        rows, columns = np.nonzero((table == size) | (table == -size))
        for row, position in [(0, fixed[0])] if len(fixed) else zip(rows[:1], positions[columns[:1]], strict=True):
            node = int(block.nodes[row])
            found.append((node, slot_name(block.template, path_names(share, node), part.start + int(position))))
    node, name = min(each for part in comm.collect(sorted(found)[:1]) for each in part)
    return f"{name}, {share.tree.describe(node)}"


def crossed_bounds(share: Share, comm: Communicator) -> str | None:
    """Collectively, the first row or column whose lower bound exceeds its upper one."""
    found = []
    for block in share.blocks:
        at = block.template.layout
        for names, lower, upper in (
            (block.template.columns, at.lower, at.upper),
            (block.template.rows, at.row_lower, at.row_upper),
        ):
            moving = np.union1d(block.varying(lower)[0], block.varying(upper)[0])
            fixed = np.setdiff1d(np.flatnonzero(block.template.numbers[lower] > block.template.numbers[upper]), moving)
            rows, columns = np.nonzero(block.at(lower.start + moving) > block.at(upper.start + moving))
            found += [(int(block.nodes[0]), names[item]) for item in fixed[:1]]
            found += [(int(block.nodes[row]), names[moving[columns[0]]]) for row in rows[:1]]
    first = min((each for part in comm.collect(sorted(found)[:1]) for each in part), default=None)
    return None if first is None else f"{first[1]}, {share.tree.describe(first[0])}"
