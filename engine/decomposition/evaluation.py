"""What decisions come to in every scenario, in the user's units. Leaves that they leave out are solved."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

import numpy as np

from ..errors import InputError, SolverError, did_you_mean
from ..model import Block, Decisions, Floats, Ints, NodeValues, ScenarioProblem, Share, Template
from ..parallel.clock import check_time
from ..parallel.communicator import Communicator
from ..solvers.backends import using
from .scaling import HUGE, Effort, choose_scaling, is_plain
from .subproblem import Subproblems
from .tolerances import Tolerances

#: How many scenarios' values are held at a time.
CHUNK_SCENARIOS = 4096


class Completed(NamedTuple):
    """Some nodes, what they inherit (one row for all, or one for each), and their own values.

    ``failures`` is 0, or else infinite for an infeasible leaf, whose values are NaN, and minus infinity for an
    unbounded one, whose values are merely feasible.
    """

    block: Block
    inherited: Floats
    values: Floats
    failures: Floats

    def costs(self, priced: Block | None = None) -> Floats:
        """By ``priced``, the same nodes without some last helper columns, if it is given."""
        block = priced or self.block
        return np.where(self.failures == 0, block.costs(self.values[:, : block.template.width]), self.failures)


class Part(NamedTuple):
    """The ``rows`` of a chunk of scenarios that pass through some nodes, and for each its place among those."""

    rows: Ints
    places: Ints
    nodes: Completed


class Workings(NamedTuple):
    """What a method has at hand, in its own units, that spares solving the leaves from cold."""

    share: Share
    subproblems: Sequence[Subproblems] = ()
    #: The values of some of this rank's leaves.
    leaves: Sequence[NodeValues] = ()
    #: Whether the units are estimates that no solution has corrected yet.
    estimated: bool = False


class Completion:
    def __init__(self, share: Share, decisions: Decisions, workings: Workings | None = None) -> None:
        workings = workings or Workings(share if decisions.scale is None else decisions.scale(share))
        self.share, self._decisions, self._scaled, self._warm = share, decisions, workings.share, workings.subproblems
        self._known = Decisions(share.tree, tuple(workings.leaves))
        self._solvers: dict[int, Subproblems] = {}

    def complete(self, block: Block) -> Completed:
        """For some nodes of one of the share's blocks."""
        decisions, nodes = self._decisions, block.nodes
        parents = self.share.tree.parent[nodes]
        inherited = decisions.paths(parents[:1] if (parents == parents[0]).all() else parents)
        values, failures = np.empty((len(nodes), block.template.width)), np.zeros(len(nodes))
        kinds = np.where(decisions.has(nodes), -1, self._scaled.block_of[nodes])
        for kind in np.flatnonzero(np.bincount(kinds + 1)) - 1:
            rows = slice(None) if (kinds == kind).all() else np.flatnonzero(kinds == kind)
            if kind < 0:
                values[rows] = decisions.table(nodes[rows])
                continue
            above = inherited if len(inherited) == 1 else inherited[rows]
            values[rows], failures[rows] = self._respond(int(kind), block.take(rows), above)
        return Completed(block, inherited, values, failures)

    def _respond(self, kind: int, block: Block, inherited: Floats) -> tuple[Floats, Floats]:
        scaled = self._scaled.blocks[kind]
        if self._known.groups and self._known.has(block.nodes).all():
            return restored(block, scaled, self._known.table(block.nodes)), np.zeros(len(block.nodes))
        if kind not in self._solvers:
            self._solvers[kind] = self._subproblems(scaled)
        units = scaled.template.units.columns[: scaled.template.inherited]
        values, failures = _solved(self._solvers[kind], np.searchsorted(scaled.nodes, block.nodes), inherited / units)
        # Limits that the scaling has dropped may matter here, and an unbounded leaf still needs values.
        far = scaled.template.scaled is not None and np.abs(values).max(axis=1, initial=0.0) > HUGE
        values = restored(block, scaled, values)
        for row in np.flatnonzero(far | (failures < 0)).tolist():
            one, first, above = (
                block.take(np.array([row])),
                np.zeros(1, dtype=np.int64),
                inherited[[row % len(inherited)]],
            )
            values[[row]], failures[[row]] = _solved(self._subproblems(one), first, above)
            if failures[row] < 0:
                values[[row]] = _solved(self._subproblems(one.costless()), first, above)[0]
        values[failures > 0] = np.nan
        return values, failures

    def _subproblems(self, block: Block) -> Subproblems:
        subproblems = Subproblems(block, block.template.inherited_in_use, self.share.tree.describe)
        for other in self._warm:
            subproblems.adopt(other)
        return subproblems

    def along(self, scenarios: Ints, priced: Share | None = None) -> tuple[Floats, list[Part]]:
        """The cost of each of these scenarios' paths, by the blocks of ``priced`` if given, and its nodes in order."""
        share, tree = self.share, self.share.tree
        paths, costs, parts = tree.paths(scenarios), np.zeros(len(scenarios)), []
        for visited in paths.T:
            kinds = np.where(visited >= 0, share.block_of[visited], -1)
            for kind in np.unique(kinds[kinds >= 0]).tolist():
                rows = np.flatnonzero(kinds == kind)
                positions, places = np.unique(
                    np.searchsorted(share.blocks[kind].nodes, visited[rows]), return_inverse=True
                )
                parts.append(Part(rows, places, self.complete(share.blocks[kind].take(positions))))
                costs[rows] += parts[-1].nodes.costs((priced or share).blocks[kind].take(positions))[places]
        return costs, parts


def _solved(subproblems: Subproblems, positions: Ints, inherited: Floats) -> tuple[Floats, Floats]:
    x = inherited[:, subproblems.coupling.state]
    costs, values = subproblems.solve_all(positions, x[0] if len(x) == 1 else x, decisions=True)
    assert values is not None
    return values, np.where(np.isfinite(costs), 0.0, costs)


def restored(block: Block, scaled: Block, values: Floats) -> Floats:
    """A method's values for the nodes of ``block``, in the user's units and rid of the solver's tolerance.

    Integers are whole, and values are within their bounds unless they are clearly outside. A hair of a penalised
    column is taken for none, since its true cost would make much of it.
    """
    template, at, (units, _, capped) = block.template, block.template.layout, scaled.template.units
    units = units[template.inherited :]
    if capped.any():
        values = np.where(capped & (np.abs(values) <= Tolerances.feasibility), 0.0, values)
    values = values if scaled.template.scaled is None else values * units
    inside = np.maximum(values, block.compact(at.lower))
    np.minimum(inside, block.compact(at.upper), out=inside)
    if (inside != values).any():
        np.copyto(inside, values, where=np.abs(inside - values) > Tolerances.feasibility * units)
    inside[:, scaled.template.integer] = inside[:, scaled.template.integer].round()
    return inside


def root_of(share: Share, first_stage: Mapping[str, float]) -> tuple[Floats, str]:
    """The root's values, and a sentence that says what they break in the first stage, if anything."""
    template, numbers = share.node(0)
    program, names = template.split(numbers)[0], template.visible
    if not isinstance(first_stage, Mapping):
        raise InputError(f"The plan must be a result, or a dict of names and values, not {type(first_stage).__name__}.")
    known = set(names)
    for name, value in first_stage.items():
        if name not in known:
            raise InputError(f"{name!r} is not a variable of the first stage.{did_you_mean(name, names)}")
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise InputError(f"The value of {name} must be a finite number, not {value!r}.")
    if missing := [name for name in names if name not in first_stage]:
        more = f" and {len(missing) - 1:,} more" if missing[1:] else ""
        raise InputError(f"The plan has no value for {missing[0]}{more}. Give every variable of the first stage.")
    given = np.append([float(first_stage[name]) for name in names], np.zeros(template.hidden))
    values = np.clip(np.where(program.integer, given.round(), given), program.lower, program.upper)
    activity, room = program.matrix @ values, Tolerances.feasibility * (1 + abs(program.matrix) @ np.abs(values))
    moved = np.flatnonzero((np.abs(values - given) > Tolerances.feasibility * (1 + np.abs(given)))[: len(names)])
    broken = np.flatnonzero((activity < program.row_lower - room) | (activity > program.row_upper + room))
    faults = [f"{names[column]} = {given[column]:.9g} is outside the variable's bounds or domain." for column in moved]
    faults += [f"The plan breaks the first stage's constraint {template.rows[row]}." for row in broken]
    return values, "".join(faults[:1])


def first_stage_decisions(share: Share, values: Floats, comm: Communicator) -> Decisions:
    """Collectively, a given first stage, with a scaling that holds for it."""
    if is_plain(share, comm):
        return Decisions.at_root(share, values)
    scaling = choose_scaling(share.with_root(values), comm, Effort(cap=np.inf, restrict=False))
    return replace(Decisions.at_root(share, values), scale=scaling.apply)


def chunks(scenarios: Ints, size: int) -> Iterator[Ints]:
    return (scenarios[start : start + size] for start in range(0, len(scenarios), size))


def scenario_decisions(problem: ScenarioProblem, decisions: Decisions, scenario: int | str) -> dict[str, float]:
    """Every decision on the path of one scenario, by name. Needs no other rank."""
    tree = decisions.tree
    position = np.array([tree.find(scenario)])
    *above, leaf = (int(node) for node in tree.paths(position)[0] if node >= 0)
    named = {name: value for node in above for name, value in decisions.named(node).items()}
    if decisions.has(leaf):
        return named | decisions.named(leaf)
    with using():
        nodes = (
            _completion(problem.holding(position) or problem.rebuild(position), decisions).along(position)[1][-1].nodes
        )
    if nodes.failures[0] > 0:
        raise SolverError(f"Given the earlier decisions, {tree.describe(leaf)} is infeasible.")
    return named | dict(zip(nodes.block.template.visible, (nodes.values[0] + 0.0).tolist(), strict=False))


#: Users tend to ask for one scenario after another.
_completion = lru_cache(maxsize=1)(Completion)


def outcomes(
    share: Share, plan: Decisions, names: Sequence[str], comm: Communicator, guide: Share | None = None
) -> tuple[Floats, dict[str, Floats]]:
    """Collectively, for every scenario the cost to minimise, infinite if it is infeasible, and the named columns.

    ``guide`` is the same share with further helper columns, if its costs are to decide what the leaves do.
    """
    completion = Completion(guide or share, plan.above_leaves())
    table = np.zeros((share.tree.scenario_count, 1 + len(names)))
    for scenarios in chunks(share.scenarios, CHUNK_SCENARIOS):
        check_time()
        with comm.clock.phase("subproblems"):
            table[scenarios, 0], parts = completion.along(scenarios, share)
        for column, name in enumerate(names, 1):
            found = np.zeros(len(scenarios), dtype=bool)
            for rows, places, nodes in parts:
                if name in (visible := nodes.block.template.visible):
                    table[scenarios[rows], column], found[rows] = nodes.values[places, visible.index(name)], True
            if not found.all():
                raise no_such_column(name, [part.nodes.block.template for part in parts])
    table = comm.sum(table)
    return table[:, 0].copy(), dict(zip(names, table[:, 1:].T.copy(), strict=True))


def no_such_column(name: str, templates: Sequence[Template]) -> InputError:
    close = did_you_mean(name, (column for template in templates for column in template.visible if column != name))
    return InputError(
        f"The model has no variable or tracked expression {name!r}.{close} "
        "To use a Pyomo Expression, list its name in track=[...] when you make the problem."
    )
