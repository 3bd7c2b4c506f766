"""Writing a result folder. The small files come first, so that the answer is safe before the large ones are begun."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.decomposition.evaluation import Completion, chunks
from ..engine.errors import InputError, SolverError, as_path
from ..engine.io.results import document, sheets
from ..engine.io.results.decisions import MAX_COLUMNS, DecisionTable, Submatrix, first_stage_files
from ..engine.io.results.folder import TABLES, move_aside, workspace
from ..engine.model import Decisions, Floats, Ints, Iteration, Result, ScenarioProblem, Tree
from ..engine.parallel.communicator import Communicator
from ..engine.parallel.launch import communicator
from ..engine.parallel.threads import single_threaded
from ..engine.run.observer import tracked

#: At most so many values and scenarios are in hand at once, however many scenarios there are.
CHUNK_VALUES, CHUNK_SCENARIOS = 250_000, 8192
_TASK = "writing scenarios"

#: A rank's run of scenarios, a few at a time, with their costs in the user's sense (NaN if unknown) and decisions.
_Outcomes = Iterator[tuple[Ints, Floats, list[Submatrix]]]


def write_result(result: Result, folder: str | os.PathLike[str], *, comm: Any = None) -> Path | None:
    """Write the files of ``--output`` to ``folder``. Under MPI every rank of ``comm`` calls this, as for ``solve``.

    An earlier result there is moved to a folder inside, which is returned. No other file is touched.
    """
    ranks = communicator(comm)
    if not isinstance(result, Result):
        raise InputError(f"write_result takes the result of solve first, not a {type(result).__name__}.")
    folder = as_path(folder, "The target", "a folder")
    with single_threaded(), workspace(folder, ranks) as work:
        problem, nodes = result._problem, None if result._lookup is None else result._nodes
        log = [(*map(sheets.number, line[:-1]), sheets.text(line.note)) for line in result.history]
        files = {"iterations.csv": sheets.lines([("iteration", *Iteration._fields[1:]), *log])}
        if result.first_stage and ranks.rank == 0:
            files |= first_stage_files(result.first_stage, getattr(problem, "nonant_count", None))
        sampled = getattr(problem, "sampled", None)
        extras: dict[str, Any] = {
            "sample": sampled and {"size": sampled[0], "seed": sampled[1]},
            "files": [document.NAME, *files, *(TABLES if nodes else ())],
        } | dict.fromkeys(("decisions", "costs", "tree"))
        aside = None
        if ranks.rank == 0:
            files = {document.NAME: document.encoded(result, extras), **files}
            for name, contents in files.items():
                (work / name).write_bytes(contents)
            aside = move_aside(folder)
            for name in files:
                (work / name).replace(folder / name)
        if nodes is None:
            return ranks.announce(aside)

        if isinstance(problem, ScenarioProblem):
            variables, outcomes = _outcomes_on_tree(problem, nodes, ranks)
        else:
            variables = list(dict.fromkeys(name for group in nodes.groups for name in group.columns))
            outcomes = _listed_outcomes(result, nodes, ranks)
        extras["decisions"], costs = _write_tables(nodes.tree, variables, outcomes, work, ranks)
        if ranks.rank == 0:
            if np.isfinite(costs).all():
                extras["costs"] = document.cost_summary(nodes.tree, costs, result.maximize)
                extras["tree"] = document.tree_summary(nodes.tree, costs)
            (work / document.NAME).write_bytes(document.encoded(result, extras))
            for name in (*TABLES, document.NAME):
                (work / name).replace(folder / name)
        return ranks.announce(aside)


def _outcomes_on_tree(problem: ScenarioProblem, nodes: Decisions, comm: Communicator) -> tuple[list[str], _Outcomes]:
    """Collectively, all decisions' names by stage, in the same order on any number of ranks, and the outcomes.

    Leaves that the method did not keep are solved again. A problem whose last helper columns have a cost that is not
    the user's names, as ``priced``, the one without them.
    """
    share, priced = problem.load(comm), getattr(problem, "priced", problem).load(comm)
    completion, tree = Completion(share, nodes), share.tree
    mine = [(tree.stage[b.nodes[0]], tree.first_scenario[b.nodes].min(), b.template.visible) for b in share.blocks]
    shapes = sorted(shape for theirs in comm.collect(mine) for shape in theirs)
    variables = list(dict.fromkeys(name for *_, names in shapes for name in names))
    size = min(CHUNK_SCENARIOS, 1 + CHUNK_VALUES // max(1, min(len(variables), MAX_COLUMNS)))

    def outcomes() -> _Outcomes:
        for scenarios in tracked(list(chunks(share.scenarios, size)), _TASK):
            costs, parts = completion.along(scenarios, priced)
            submatrices = []
            for rows, places, (block, _, values, failures) in parts:
                if (failures > 0).any():
                    where = tree.describe(block.nodes[failures.argmax()])
                    raise SolverError(f"Given the earlier decisions, {where} is infeasible.")
                names = block.template.visible
                submatrices.append(Submatrix(rows, names, places, values[:, : len(names)]))
            costs[np.isinf(costs)] = np.nan
            yield scenarios, -costs if share.maximize else costs, submatrices

    return variables, outcomes()


def _listed_outcomes(result: Result, nodes: Decisions, comm: Communicator) -> _Outcomes:
    """For other kinds of problem, whose results hold all decisions. They may offer ``scenario_costs(nodes)``."""
    count, price = nodes.tree.scenario_count, getattr(result._problem, "scenario_costs", None)
    costs, first = np.full(count, np.nan) if price is None else price(nodes), np.zeros(1, dtype=np.int64)
    for scenario in tracked(comm.portion(count).tolist(), _TASK):
        named = result.decisions(scenario)
        part = Submatrix(first, tuple(named), first, np.array([list(named.values())]))
        yield np.array([scenario]), costs[[scenario]], [part]


def _write_tables(
    tree: Tree, names: list[str], outcomes: _Outcomes, work: Path, comm: Communicator
) -> tuple[str, Floats]:
    """Each rank writes its run of scenarios, and rank 0 joins the parts. Returns the layout and all costs."""
    table, costs = DecisionTable(names), [np.zeros(0)]
    listing, deciding = (work / (f"{name}.{comm.rank}" if comm.rank else name) for name in TABLES)
    with listing.open("wb") as scenarios, deciding.open("wb") as decided:
        if comm.rank == 0:
            mark = sheets.mark(tree.names or ())
            scenarios.write(mark + b"scenario,probability,cost\n")
            decided.write((mark or sheets.mark(names)) + table.header())
        for some, own_costs, submatrices in outcomes:
            cells = [tree.scenario_name(scenario) for scenario in some.tolist()]
            cells = cells if tree.names is None else list(map(sheets.text, cells))
            figures = (sheets.numbers(each) for each in (tree.probability[tree.leaves[some]], own_costs))
            scenarios.write(sheets.lines(zip(cells, *figures, strict=True)))
            decided.write(table.rows(cells, submatrices))
            costs.append(own_costs)
    everyones = comm.concatenate(np.concatenate(costs))
    for name in TABLES if comm.rank == 0 else ():
        with (work / name).open("ab") as whole:
            for part in (work / f"{name}.{rank}" for rank in range(1, comm.size)):
                with part.open("rb") as file:
                    shutil.copyfileobj(file, whole)
                part.unlink()
    return table.layout, everyones
