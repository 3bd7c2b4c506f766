"""Why a scenario problem is infeasible: scenarios, constraints and bounds that cannot all hold, by name.

Constraint generation finds a few scenarios that are infeasible together, without the extensive form: take a first stage
that suits those chosen so far, look for branches of the root that it does not suit, and add the worst. It starts from
scenarios with extreme data, which usually suffice. ``irreducible`` then drops first whole nodes and then single
constraints, until none can be spared. Integers are ignored unless the conflict needs them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import cycle, islice
from time import monotonic
from typing import Any

import numpy as np

from ...engine.decomposition.scaling import Effort, choose_scaling, is_plain
from ...engine.model import Block, Floats, Ints, Problem, Result, Share, Status, Structure, assemble
from ...engine.model.display import counted, number
from ...engine.parallel.communicator import Communicator, on_first_rank
from ...engine.run import signals
from ...engine.run.method import Context
from ...engine.solvers import Outcome, solver_for
from .irreducible import DeletionFilter, attempt
from .summary import scenario_problem

#: The most that a diagnosis takes, and what it is given even when the run's time is up.
SECONDS, LEAST_SECONDS = 20.0, 1.0
#: How many constraints a message lists, and how many of each kind ``details`` does.
SHOWN, LISTED = 12, 1000
#: Sizes of programs, as entries plus rows plus columns: the one to start from, a batch of branches, and the largest.
START, BATCH, LARGEST = 30_000, 20_000, 3_000_000
#: How many branches each rank adds in a round.
ADDED = 3

Conflict = dict[str, Any]


def explained(result: Result, problem: Problem, context: Context) -> Result:
    """Collectively add the conflict to an infeasible result's ``message`` and ``details``; others pass unchanged."""
    if result.status is not Status.INFEASIBLE or (source := scenario_problem(problem)) is None:
        return result
    context.say("Looking for the constraints in conflict.")
    conflict = find_conflict(source.load(context.comm), context)
    if conflict is None:
        remark = "No small set of constraints in conflict was found in the time allowed."
        return replace(result, message=f"{result.message} {remark}".strip())
    message = f"{result.message}\n{in_words(conflict)}".strip()
    return replace(result, message=message, details={**result.details, "conflict": conflict})


def find_conflict(share: Share, context: Context, seconds: float = SECONDS) -> Conflict | None:
    """Collectively, a conflict as JSON values; None if none is found in about ``seconds``."""
    comm, deadline = context.comm, monotonic() + min(seconds, max(context.remaining(), LEAST_SECONDS))

    def remaining(spare: float = 0.0) -> float:
        return 0.0 if signals.received() else deadline - spare - monotonic()

    share = replace(share, blocks=tuple(map(Block.costless, share.blocks)))
    if not is_plain(share, comm):
        # Only the units change: a limit that was dropped, or a big M that was shrunk, is no longer the user's.
        scaling = choose_scaling(share, comm, Effort())
        unlimited = {name: getattr(scaling, name) + np.inf for name in ("reach", "entry_caps")}
        share = replace(scaling, **unlimited, entry_values=0 * scaling.entry_values).apply(share)
    # Each search for scenarios leaves a part of the time for what follows it.
    quarter, integers = remaining() / 4, any(Structure.of(share, comm).integers)
    relaxed = replace(share, blocks=tuple(map(Block.relaxed, share.blocks)))
    part = _infeasible_part(relaxed, comm, partial(remaining, quarter * (1 + integers)))
    if part is None and integers:
        part = _infeasible_part(share, comm, partial(remaining, quarter))
    return None if part is None else on_first_rank(comm, partial(_irreducible_conflict, part, remaining))


def _infeasible_part(share: Share, comm: Communicator, remaining: Callable[[], float]) -> Share | None:
    """Collectively, an infeasible part of a problem without costs; None if there is none, or time runs out."""
    tree = share.tree
    # A branch is a subtree below the root. It goes by its top node, and must lie whole on one rank.
    branch = tree.paths(np.arange(tree.scenario_count))[:, :2].max(axis=1)
    if tree.stage_count > 2:
        share = share.redistribute(np.unique(branch, return_inverse=True)[1] % comm.size, comm)
    chosen, batches = _extreme(share, START // comm.size), _batches(share, branch)
    turns, longest = cycle(batches), max(comm.collect(len(batches)))
    while True:
        part = share.gathered(share.take(chosen).block_of >= 0, comm)
        part = replace(part, scenarios=np.sort(comm.concatenate(chosen)))
        if _sizes(part).sum() > LARGEST:
            return None
        outcome, first_stage = on_first_rank(comm, partial(_first_stage, part, remaining()))
        if outcome is not Outcome.OPTIMAL:
            return part if outcome is Outcome.INFEASIBLE else None
        for batch in islice(turns, longest):
            unsettled = np.isin(branch[batch], branch[np.setdiff1d(batch, chosen)])
            added = _most_violated(share, batch[unsettled], branch, first_stage, remaining())
            if comm.any(len(added) > 0 or remaining() <= 0):
                break
        if not comm.any(len(added) > 0):
            return None
        chosen = np.union1d(chosen, added)


def _first_stage(part: Share, seconds: float) -> tuple[Outcome, Floats]:
    assembly = assemble(part)
    outcome = attempt(solver := solver_for(assembly.program), seconds)
    return outcome, solver.values()[: assembly.column_starts[1]] if outcome is Outcome.OPTIMAL else np.zeros(0)


def _sizes(share: Share) -> Ints:
    """The size of each node of the tree; 0 if it is not held here."""
    templates = [block.template for block in share.blocks]
    return np.array([1 + len(each.entry_rows) + each.width + each.height for each in templates] + [0])[share.block_of]


def _extreme(share: Share, room: int) -> Ints:
    """Scenarios that have the least or the greatest of some number, then any others, for as long as they fit."""
    if (sizes := _sizes(share)).sum() <= room:
        return share.scenarios
    wanted = np.zeros(share.tree.node_count + 1, dtype=bool)
    for block in share.blocks:
        wanted[block.nodes[np.append(block.table.argmin(axis=0), block.table.argmax(axis=0))]] = True
    paths = share.tree.paths(share.scenarios)[:, 1:]
    order = np.argsort(~wanted[paths].any(axis=1), kind="stable")[:room]
    loads = np.append(sizes, 0)[paths[order]].sum(axis=1)
    return np.sort(share.scenarios[order[loads.cumsum() <= room]])


def _batches(share: Share, branch: Ints) -> list[Ints]:
    """This rank's scenarios by whole branches, in a fixed but shuffled order."""
    tree, nodes = share.tree, share.nodes[1:]
    loads = np.bincount(branch[tree.first_scenario[nodes]], _sizes(share)[nodes], tree.node_count)
    order = np.random.default_rng(0).permutation(tree.node_count)
    batch_of = np.cumsum((loads * (loads <= LARGEST))[order])[np.argsort(order)][branch] // BATCH
    mine = share.scenarios[loads[branch[share.scenarios]] <= LARGEST]
    mine = mine[np.argsort(batch_of[mine], kind="stable")]
    return np.split(mine, np.flatnonzero(np.diff(batch_of[mine])) + 1)


def _most_violated(share: Share, scenarios: Ints, branch: Ints, first_stage: Floats, seconds: float) -> Ints:
    """Those of these scenarios whose branches' rows are broken most, when the sum of all that is least."""
    if not len(nodes := share.tree.nodes_of(scenarios)[1:]):
        return scenarios[:0]
    assembly = assemble(share, nodes)
    program, shift = assembly.program, assembly.link @ first_stage
    program = replace(program, row_lower=program.row_lower - shift, row_upper=program.row_upper - shift)
    solver = solver_for(program.elastic(np.arange(len(shift))), gap=0.1)
    if (outcome := attempt(solver, seconds)) is not Outcome.OPTIMAL:
        return scenarios if outcome is Outcome.INFEASIBLE else scenarios[:0]  # infeasible only if some bounds cross
    tops, owner = np.unique(branch[share.tree.first_scenario[nodes]], return_inverse=True)
    excess = solver.values()[len(program.cost) :].reshape(2, len(shift)).sum(axis=0)
    broken = np.bincount(np.repeat(owner, np.diff(assembly.row_starts)), excess, len(tops))
    worst = np.argsort(-broken, kind="stable")[:ADDED]
    return scenarios[np.isin(branch[scenarios], tops[worst[broken[worst] > 1e-7]])]


def _irreducible_conflict(part: Share, remaining: Callable[[], float]) -> Conflict:
    """An *item* is a row of the part's program or, after those, a column."""
    assembly = assemble(part)
    program, height = assembly.program, assembly.row_starts[-1]
    starts = np.append(assembly.row_starts[:-1], height + assembly.column_starts)
    node_of = np.repeat(np.tile(assembly.nodes, 2), np.diff(starts))
    place_of = np.arange(len(node_of)) - np.repeat(starts[:-1], np.diff(starts))

    subset, side_nodes = DeletionFilter(program, remaining), np.tile(node_of, 2)
    subset.follow_ray()
    order = np.argsort(side_nodes, kind="stable")
    subset.drop(np.split(order, np.flatnonzero(np.diff(side_nodes[order])) + 1))
    # Rows go before bounds: a conflict of few rows is the easier to read.
    sides = np.flatnonzero(subset.kept)
    subset.drop(list(sides[np.argsort(sides % len(node_of) < height, kind="stable"), None]))
    items = np.flatnonzero(subset.kept.any(axis=0))
    scenarios = _scenarios_through(part, np.unique(node_of[items]))

    def entry(item: int) -> dict[str, Any]:
        node, place, ends = int(node_of[item]), place_of[item], subset.sides[:, item]
        template, equation = part.node(node)[0], ends[0] == ends[1]
        if item < height:
            name, unit, kind = template.rows[place], template.units.rows[place], {}
        else:
            name, unit = template.columns[place], template.units.columns[template.inherited + place]
            kind = {"integer": bool(template.integer[place])}
        lower, upper = (float(unit * ends[side]) if subset.kept[side, item] or equation else None for side in (0, 1))
        stage = int(part.tree.stage[node]) + 1
        return {"name": name, "scenario": scenarios[node], "stage": stage, "lower": lower, "upper": upper} | kind

    return {
        "scenarios": list(dict.fromkeys(scenarios[node] for node in sorted(scenarios) if node)),
        "constraints": list(map(entry, items[items < height][:LISTED])),
        "bounds": list(map(entry, items[items >= height][:LISTED])),
        "size": len(items),
        "integer": bool(program.integer.any()),
        "irreducible": subset.irreducible,
    }


def _scenarios_through(part: Share, nodes: Ints) -> dict[int, str | None]:
    """A scenario through each node, using as few as possible."""
    paths = part.tree.paths(part.scenarios)
    found: dict[int, str | None] = {0: None}
    for node in nodes[::-1].tolist():
        if node not in found:
            row = int(np.argmax(paths[:, part.tree.stage[node]] == node))
            name = part.tree.scenario_name(int(part.scenarios[row]))
            found = dict.fromkeys(np.intersect1d(paths[row], nodes).tolist(), name) | found
    return found


def in_words(conflict: Conflict) -> str:
    names, entries = conflict["scenarios"], conflict["constraints"] + conflict["bounds"]
    listed = ", ".join(map(repr, names[:5])) + f" and {len(names) - 5:,} more" * (len(names) > 5)
    where = "the first stage" if not names else f"scenario{'s' * (len(names) > 1)} {listed}"
    lines = [f"The conflict lies in {where}. These cannot all hold{' in whole numbers' * conflict['integer']}:"]
    deep = any(entry["stage"] > 2 for entry in entries)
    for entry in entries[:SHOWN]:
        place = "first stage" if entry["scenario"] is None else f"scenario {entry['scenario']!r}"
        place += f", stage {entry['stage']}" * (deep and entry["stage"] > 1)
        kind = "constraint" if "integer" not in entry else "integer variable" if entry["integer"] else "variable"
        lines.append(f"  {place}: {kind} {_relation(entry['name'], entry['lower'], entry['upper'])}")
    if (rest := conflict["size"] - SHOWN) > 0:
        lines.append(f"  ... and {counted(rest, 'other')}, in details['conflict'] (--json)")
    if conflict["irreducible"]:
        return "\n".join([*lines, "Relaxing any one of them ends this conflict; there may be others."])
    return "\n".join([*lines, "Time ran out, so some of them may not be needed for the conflict."])


def _relation(name: str, lower: float | None, upper: float | None) -> str:
    if lower == upper:
        return f"{name} = {number(lower)}"
    sides = [f"{sign} {number(side)}" for sign, side in ((">=", lower), ("<=", upper)) if side is not None]
    return f"{name} {' and '.join(sides)}"
