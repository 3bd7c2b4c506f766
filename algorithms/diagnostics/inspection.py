"""What can be told of a problem without solving it, as JSON values: stages, sizes, randomness, ranges and warnings."""

import math
from collections.abc import Callable, Iterator
from itertools import chain, product
from typing import Any

import numpy as np

from ...engine.model import Block, Bools, Floats, Ints, Problem, ScenarioProblem, Share, Structure, Template, counted
from ...engine.model.problem import MAX_SCENARIOS
from ...engine.parallel.communicator import Communicator
from ...engine.run.method import Context
from ..auto import Auto, choose
from .summary import KINDS, magnitudes, scenario_problem

#: The size of the sample that stands in for a problem too large to list.
SAMPLE = 1000
#: Solvers hold rows to about 1e-7 with 16 digits, which numbers this large, or this far apart, use up.
LARGE, SPREAD = 1e9, 1e8
#: A matrix entry up to this size is often the rounding error of a zero.
NEGLIGIBLE = 1e-9
#: How many of a stage's random numbers of each kind are named.
EXAMPLES = 3


def inspection(problem: Problem, comm: Communicator, seed: int = 0) -> dict[str, Any]:
    """Collectively describe a problem; docs/inspect.md lists the keys."""
    report: dict[str, Any] = {"problem": problem.name, "maximize": None, "scenarios": None, "log10_scenarios": None}
    report |= {"sample": None, "stages": [], "ranges": {}, "warnings": []}
    if (source := scenario_problem(problem)) is not None:
        count = source.scenario_count
        if count is None or count > MAX_SCENARIOS:
            problem = problem.sample(SAMPLE, seed)
            source = scenario_problem(problem) or source
        ranges = magnitudes(share := source.load(comm), comm)
        report |= {"maximize": share.maximize, "sample": source.sampled and source.sampled[0], "ranges": ranges}
        report |= {"stages": _stages(share, comm), "warnings": list(_warnings(share, comm, ranges))}
        if count is not None and count <= MAX_SCENARIOS:
            count = source.scenario_count  # a sample knows its count only once it is loaded
        if count is not None:
            report |= {"scenarios": count if count < 2**53 else None, "log10_scenarios": math.log10(count)}
    if isinstance(problem, ScenarioProblem):
        choice = choose(problem.load(comm), comm)
        return report | {"method": choice.method, "reason": choice.reason}
    # Other kinds of problem choose as their search starts, and describe themselves in its log.
    lines: list[str] = []
    method = problem.adapt(Auto())
    search = method.start(problem, Context(comm, seed=seed, say=lines.append))
    return report | {"method": search.name or method.name, "reason": "\n".join(lines), "maximize": search.maximize}


def _stages(share: Share, comm: Communicator) -> list[dict[str, Any]]:
    """Each stage's sizes, and its count of structures and of the numbers of each kind that vary, with examples."""
    structure = Structure.of(share, comm)
    sizes = {name: getattr(structure, name) for name in ("columns", "integers", "rows", "entries", "quadratic")}
    stages = [
        {"nodes": nodes, **{name: sizes[name][stage] for name in sizes}, "structures": 0, "random": {}}
        for stage, nodes in enumerate(np.bincount(share.tree.stage).tolist())
    ]
    # For the nodes of one stage and one structure: the least and the greatest number in each slot, by block.
    structures: dict[tuple[Any, ...], tuple[Template, list[Floats]]] = {}
    for key, template, ends in chain(*comm.collect([_extremes(share, block) for block in share.blocks])):
        structures.setdefault(key, (template, []))[1].extend(ends)
    for (stage, path, *_), (template, extremes) in structures.items():
        low, high, random = np.min(extremes, axis=0), np.max(extremes, axis=0), stages[stage]["random"]
        stages[stage]["structures"] += 1
        for kind, parts in (KINDS | {"constant": ("offset",)}).items():
            slots = _varying(template, low != high, parts)
            if len(slots) > random.get(kind, {"count": 0})["count"]:
                examples = [
                    {"name": _name(template, path, at), "low": low[at], "high": high[at]} for at in slots[:EXAMPLES]
                ]
                random[kind] = {"count": len(slots), "examples": examples}
    return stages


def _extremes(share: Share, block: Block) -> tuple[tuple[Any, ...], Template, Floats]:
    template, node, ends = block.template, block.nodes[0], np.tile(block.template.numbers, (2, 1))
    ends[:, block.slots] = block.table.min(axis=0), block.table.max(axis=0)
    indices = (template.entry_rows, template.entry_columns, template.hessian_rows, template.hessian_columns)
    return (share.tree.stage[node], _path(share, node), template.rows, *map(bytes, indices)), template, ends


def _varying(template: Template, varies: Bools, parts: tuple[str, ...]) -> Ints:
    """The slots that vary. The two bounds of a row or a column count once, and so do the Hessian's two triangles."""
    slots = np.array([np.arange(len(varies))[getattr(template.layout, part)] for part in parts])
    varying = varies[slots] & (parts != ("hessian",) or template.hessian_rows <= template.hessian_columns)
    items = np.flatnonzero(varying.any(axis=0))
    return np.asarray(slots[varying[:, items].argmax(axis=0), items])


def _warnings(share: Share, comm: Communicator, ranges: dict[str, tuple[float, float]]) -> Iterator[str]:
    def located(kind: str, size: float) -> str:
        place = _first(share, comm, [(part,) for part in KINDS[kind]], lambda numbers: abs(numbers) == size)
        return f"{size:.3g} ({place})"

    for kind, (least, most) in ranges.items():
        subject, negligible = "matrix entries" if kind == "matrix" else kind, kind == "matrix" and least <= NEGLIGIBLE
        if negligible:
            yield f"The matrix entry {located(kind, least)} is tiny. It is kept, so make it 0 if that is meant."
        if most >= LARGE:
            remedy = "Change the units" + ", or leave out a limit that stands for none" * ("costs" not in kind)
            yield f"The {subject} reach {located(kind, most)}, which needs scaling. {remedy}."
        elif most / least >= SPREAD and not negligible:
            smallest, largest = located(kind, least), located(kind, most)
            yield f"The {subject} run from {smallest} to {largest}. Choose units that bring them closer."
    if crossed := _first(share, comm, [KINDS["bounds"], KINDS["right-hand sides"]], np.greater):
        yield f"A lower bound exceeds its upper bound ({crossed}), so the problem is infeasible."
    tree = share.tree
    if len(unlikely := np.flatnonzero(tree.probability[tree.leaves] == 0)):
        yield (
            f"The probability is 0 for {counted(len(unlikely), 'scenario')} ({tree.scenario_name(int(unlikely[0]))!r}"
            f"{', ...' * (len(unlikely) > 1)}). Such a scenario costs nothing, but must still be feasible."
        )


def _first(share: Share, comm: Communicator, groups: list[tuple[str, ...]], test: Callable[..., Bools]) -> str:
    """Collectively, the name and node of the first numbers that pass ``test``, which takes a group of layout parts."""
    found = []
    for block, group in product(share.blocks, groups):
        parts = [getattr(block.template.layout, name) for name in group]
        moving = np.unique(np.concatenate([block.varying(part)[0] for part in parts]))
        # The first node is searched in full, and the others where they may differ from it.
        for nodes, positions in ((block.take(slice(1)), np.arange(parts[0].stop - parts[0].start)), (block, moving)):
            for row, column in np.argwhere(test(*(nodes.at(part.start + positions) for part in parts)))[:1]:
                node, slot = int(block.nodes[row]), parts[0].start + positions[column]
                found.append((node, f"{_name(block.template, _path(share, node), slot)}, {share.tree.describe(node)}"))
    return min(chain(*comm.collect(sorted(found)[:1])), default=(0, ""))[1]


def _path(share: Share, node: int) -> tuple[str, ...]:
    """The names of a node's path vector."""
    names: tuple[str, ...] = ()
    while node >= 0:
        names, node = share.blocks[share.block_of[node]].template.columns + names, int(share.tree.parent[node])
    return names


def _name(template: Template, path: tuple[str, ...], slot: int) -> str:
    part, where = next(item for item in template.layout._asdict().items() if slot < item[1].stop)
    index = slot - where.start
    if part == "matrix":
        return f"{path[template.entry_columns[index]]} in {template.rows[template.entry_rows[index]]}"
    if part == "hessian":
        return f"{template.columns[template.hessian_rows[index]]} * {template.columns[template.hessian_columns[index]]}"
    if part == "offset":
        return "the objective"
    return str((template.rows if part.startswith("row") else template.columns)[index])
