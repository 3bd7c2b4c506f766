"""The last word on an answer: every row and bound of every node, and the cost, from the user's own numbers."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..model import Block, Decisions, Floats, NodeValues, Share, Template, Tree
from ..parallel.communicator import Communicator
from .evaluation import Completed, Completion, Workings, chunks, restored
from .scaling import HUGE, size_ranges
from .tolerances import Tolerances

#: Nodes are taken in chunks of about this many numbers, which fit the processor's cache.
CHUNK_NUMBERS = 150_000
#: Up to this many values of leaves are kept, so that a result gives the very ones that were checked.
KEPT_VALUES = 500_000
#: Scaled values that are all below this show that their sizes were misjudged.
SHORT = 0.01
#: Unless some limit is as small, a scaled violation below this is a solver's rounding of 0.
NOISE = 1e-12


class Verdict(NamedTuple):
    """The same on all ranks. ``cost`` is the user's, to be minimised; NaN if time ran out."""

    decisions: Decisions
    cost: float
    #: A sentence on the worst thing that the decisions break, if they break any.
    fault: str = ""
    #: Whether they use a column whose cost was capped, a value is huge for its column, or a row's unit for its terms.
    penalised: bool = False
    far: bool = False
    overrated: bool = False
    #: The standard deviation of the leaves' costs.
    deviation: float = math.nan
    #: The size of the scaled values, if it is so small that the solvers' tolerances have let them break a row.
    shortfall: float = 1.0


def in_user_units(share: Share, scaled: Share, found: Decisions, comm: Communicator) -> list[NodeValues]:
    """Collectively, a method's decisions as ``restored`` makes them."""
    groups, wanted = [], share.owned(comm) & found.has(np.arange(share.tree.node_count))
    for family in scaled.blocks:
        if len(nodes := family.nodes[wanted[family.nodes]]):
            block = share.blocks[share.block_of[nodes[0]]].holding(nodes)
            groups.append(NodeValues.of(block.template, nodes, restored(block, family, found.table(nodes))))
    return [group for part in comm.collect(groups) for group in part]


def check(
    share: Share, decisions: Decisions, workings: Workings, comm: Communicator, expired: Callable[[], bool]
) -> Verdict:
    """Collectively. The units of the method's own share say what is small."""
    tree, owned, scaled = share.tree, share.owned(comm), workings.share
    completion = Completion(share, decisions, workings)
    keep = tree.scenario_count * comm.max(np.array([max(b.template.width for b in share.blocks)]))[0] <= KEPT_VALUES
    costs, kept, worst, hidden = np.zeros(tree.node_count), [], (0.0, ""), (0.0, "")
    penalised = far = late = False
    peak = -1.0
    for family in scaled.blocks:
        whole, (units, _, capped) = share.blocks[share.block_of[family.nodes[0]]], family.template.units
        for nodes in chunks(
            family.nodes[owned[family.nodes]], 1 + CHUNK_NUMBERS // (1 + len(units) + whole.template.height)
        ):
            if late := late or expired():
                break
            done = completion.complete(whole.holding(nodes))
            path = np.empty((len(units), len(nodes)))  # a column for each node
            path[: whole.template.inherited], path[whole.template.inherited :] = done.inherited.T, done.values.T
            worst = max(worst, _worst(done, path, family.template, tree))
            hidden = max(hidden, _unresolved(done.block, path, family.template, tree))
            costs[nodes] = np.where(tree.probability[nodes] > 0, done.costs(), 0.0)
            penalised |= bool(done.values[:, capped].any())
            if family.template.scaled:
                peak = max(peak, _peak(done, family.template))
                far |= bool((np.abs(done.values) > HUGE * units[whole.template.inherited :]).any())
            if keep and (new := ~decisions.has(nodes)).any():
                kept.append(NodeValues.of(whole.template, nodes[new], done.values[new]))

    found = comm.collect((worst, hidden, peak, kept, (late, penalised, far)))
    faults, unseen, peaks, leaves, flags = zip(*found, strict=True)
    late, penalised, far = map(any, zip(*flags, strict=True))
    if late:
        return Verdict(decisions, math.nan)
    decisions = replace(decisions, groups=(*decisions.groups, *(group for part in leaves for group in part)))
    # Summing by node gives the same last digits on any number of ranks.
    costs, weights = comm.sum(costs), tree.probability[tree.leaves] / (tree.probability[tree.leaves].sum() or 1.0)
    with np.errstate(invalid="ignore"):
        later = costs[tree.leaves] - weights @ costs[tree.leaves]
        cost, deviation = float(tree.probability @ costs), math.sqrt(weights @ later**2)
        overrated = max(unseen)[0] > Tolerances.crossing * (tree.probability @ np.abs(costs))
    times, fault = max(faults)
    shortfall = _shortfall(scaled, max(peaks), times, comm) if workings.estimated else 1.0
    fault = max(unseen)[1] if overrated else fault if times > 1 or shortfall < 1 else ""
    return Verdict(decisions, cost, fault, penalised, far, overrated, deviation, shortfall)


def _shortfall(scaled: Share, peak: float, times: float, comm: Communicator) -> float:
    """Collectively, the size of the scaled values if a violation is large beside them, though within its tolerance."""
    excess = Tolerances.feasibility * times
    if not (0 <= Tolerances.feasibility * peak < excess and (size := max(peak, excess)) < SHORT):
        return 1.0
    least_limit = size_ranges(scaled, comm, [("lower", "upper", "row_lower", "row_upper")])[0, 0]
    return size if excess > NOISE or least_limit < 1e3 * size else 1.0


def _peak(done: Completed, scaled: Template) -> float:
    """The greatest value of a continuous column that is not fixed, in its unit; -1 if there is none."""
    block, at = done.block, scaled.layout
    free = ~scaled.integer & (block.compact(at.lower) < block.compact(at.upper)) & np.isfinite(done.values)
    return float((np.abs(done.values) / scaled.units.columns[scaled.inherited :]).max(where=free, initial=-1.0))


def _worst(done: Completed, path: Floats, scaled: Template, tree: Tree) -> tuple[float, str]:
    """How many times its tolerance the worst row or bound is broken by, and a sentence on it; 0 if none is."""
    block, template, at = done.block, done.block.template, done.block.template.layout
    failed = (done.failures > 0) | ((done.failures < 0) & (tree.probability[block.nodes] > 0))
    if failed.any():
        node = int(failed.argmax())
        state = "infeasible" if done.failures[node] > 0 else "unbounded"
        return math.inf, f"The decision that was found leaves {tree.describe(block.nodes[node])} {state}."
    (units, row_units, _), worst = scaled.units, (0.0, "")
    for kind, names, levels, lower, upper, floor in (
        ("constraint", template.rows, _activity(block, path), at.row_lower, at.row_upper, row_units),
        ("bounds of", template.columns, path[template.inherited :], at.lower, at.upper, units[template.inherited :]),
    ):
        excess = np.maximum(block.compact(lower).T - levels, levels - block.compact(upper).T)
        if (excess <= Tolerances.feasibility * (scaled.scaled is None)).all():
            continue
        sizes = _row_sizes(block, path, scaled) if kind == "constraint" else np.abs(levels) + 2 * floor[:, None]
        times = np.nan_to_num(excess / sizes / Tolerances.feasibility, nan=np.inf)
        place, node = divmod(int(times.argmax()), len(block.nodes))
        if times[place, node] > worst[0]:
            where = f"the {kind} {names[place]} in {tree.describe(block.nodes[node])}"
            fault = f"The decision that was found breaks {where} by {excess[place, node]:.3g}."
            worst = times[place, node], fault
    return worst


def _activity(block: Block, path: Floats, absolute: bool = False) -> Floats:
    """Each row's value at each node. Here and in ``path`` there is a column for each node."""
    template, (random, table) = block.template, block.varying(block.template.layout.matrix)
    entries, rows, columns = (
        template.numbers[template.layout.matrix].copy(),
        template.entry_rows,
        template.entry_columns,
    )
    entries[random] = 0.0
    if absolute:
        entries, table = np.abs(entries), np.abs(table)
    activity = np.asarray(csr_array((entries, (rows, columns)), shape=(template.height, len(path))) @ path)
    np.add.at(activity, rows[random], table.T * path[columns[random]])
    return activity


def _row_sizes(block: Block, path: Floats, scaled: Template) -> Floats:
    """What each row's tolerance is relative to: its unit, with room for the solvers' errors in its terms.

    Switches and fixed values are exact, and must not let a big M hide a violation, so only their rounding counts.
    """
    template, at, (units, row_units, _) = block.template, block.template.layout, scaled.units
    exact = (path == path.round()) & (np.abs(path) <= 1)
    exact[template.inherited :] |= (block.compact(at.lower) == block.compact(at.upper)).T
    parts = (np.abs(path) * ~exact, np.abs(path), np.broadcast_to(units[:, None], path.shape))
    terms, total, usual = (_activity(block, each, absolute=True) for each in parts)
    unit = row_units[:, None]
    if scaled.scaled is not None:  # a node's row may be far smaller than its family's
        unit = np.where(usual > 0, np.minimum(unit, 10 * usual), unit)
    rounding = 1e-15 / Tolerances.feasibility * total
    return np.asarray(2 * unit + np.minimum(terms + 0.1 * usual, 1e3 * unit) + 3e-3 * terms + rounding)


def _unresolved(block: Block, path: Floats, scaled: Template, tree: Tree) -> tuple[float, str]:
    """What the costliest row is worth whose terms are too small for a solver to see, and a sentence on it.

    A row that adds up costs, one of them a huge penalty that is not paid, is such a row.
    """
    template, (units, row_units, _) = block.template, scaled.units
    if scaled.scaled is None or not template.height:
        return 0.0, ""
    numbers, own = np.abs(block.numbers(0)), template.entry_columns - template.inherited
    entries, costs = numbers[template.layout.matrix], np.append(numbers[template.layout.cost], 0.0)[own.clip(-1)]
    prices, priced = np.full(template.height, np.inf), (entries > 0) & (costs > 0)
    np.minimum.at(prices, template.entry_rows[priced], costs[priced] / entries[priced])
    terms = _activity(block, np.abs(path) * (np.abs(path) > 0.01 * units[:, None]), absolute=True)
    worth = terms * (terms < 1e-4 * row_units[:, None]) * np.where(np.isinf(prices), 0.0, prices)[:, None]
    row, node = divmod(int(worth.argmax()), len(block.nodes))
    where = f"the constraint {template.rows[row]} in {tree.describe(block.nodes[node])}"
    return worth[row, node], f"A huge coefficient hides the other terms of {where} from the solver."
