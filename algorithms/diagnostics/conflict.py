"""Why a scenario problem is infeasible: scenarios, constraints and bounds that cannot all hold, by name.

``infeasible_scenarios`` finds a few that are infeasible together. ``irreducible`` then drops first whole nodes and
then single constraints, until none can be spared. Integers are ignored unless the conflict needs them.
"""

from dataclasses import replace
from functools import partial
from time import monotonic
from typing import Any

import numpy as np

from ...engine.arrays import Ints
from ...engine.model.assembly import Assembly
from ...engine.model.display import counted, number
from ...engine.model.problem import Problem
from ...engine.model.result import Result, Status
from ...engine.model.share import Share
from ...engine.model.structure import Structure
from ...engine.run.method import Context
from .infeasible_scenarios import infeasible_part
from .irreducible import Filter, feasibility
from .summary import scenario_problem

#: The most that a diagnosis takes, and what it is given even when the run's time is up.
SECONDS, LEAST_SECONDS = 20.0, 1.0
#: How many constraints a message lists, and how many of each kind ``details`` does.
SHOWN, LISTED = 12, 1000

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
        return 0.0 if context.interrupted else deadline - spare - monotonic()

    # Each search for scenarios leaves a part of the time for what follows it.
    quarter, integers = remaining() / 4, any(Structure.of(share, comm).integers)
    for integral, spare in ((False, 2 * quarter), (True, quarter)) if integers else ((False, quarter),):
        if (found := infeasible_part(share, comm, integral, partial(remaining, spare))) is not None:
            part, assembly = found
            sieve = Filter(feasibility(assembly.program, integral), remaining)
            return comm.announce(_Naming(part, assembly).narrowed(sieve, integral) if comm.rank == 0 else None)
    return None


class _Naming:
    """An *item* is a row of the assembly or, after those, a column."""

    def __init__(self, part: Share, assembly: Assembly) -> None:
        self.part, self.assembly, self.height = part, assembly, int(assembly.row_starts[-1])
        places = np.arange(len(assembly.nodes))
        counts = np.append(np.diff(assembly.row_starts), np.diff(assembly.column_starts))
        self.place = np.repeat(np.tile(places, 2), counts)

    def narrowed(self, sieve: Filter, integral: bool) -> Conflict:
        sieve.follow_ray()
        place = np.tile(self.place, 2)
        order = np.argsort(place, kind="stable")
        sieve.drop(np.split(order, np.flatnonzero(np.diff(place[order])) + 1))
        # Rows go before bounds: a conflict of few rows is the easier to read.
        sides = np.flatnonzero(sieve.kept)
        sieve.drop(list(sides[np.argsort(sides % len(self.place) < self.height, kind="stable"), None]))

        items = np.flatnonzero(sieve.kept.any(axis=0))
        scenarios = self._scenarios(np.unique(self.assembly.nodes[self.place[items]]))
        items = items[np.argsort(self.place[items], kind="stable")]
        rows, columns = items[items < self.height], items[items >= self.height]
        whole = self.assembly.program.integer[columns - self.height] & integral
        return {
            "scenarios": list(dict.fromkeys(scenarios[node] for node in sorted(scenarios) if node)),
            "constraints": [self._item(item, sieve, scenarios) for item in rows[:LISTED].tolist()],
            "bounds": [
                self._item(item, sieve, scenarios) | {"integer": integer}
                for item, integer in zip(columns[:LISTED].tolist(), whole.tolist(), strict=False)
            ],
            "size": len(items),
            "integer": integral,
            "irreducible": sieve.irreducible,
        }

    def _scenarios(self, nodes: Ints) -> dict[int, str | None]:
        """A scenario through each node, using as few as possible."""
        tree, held = self.part.tree, self.part.scenarios
        paths = tree.paths(held)
        found: dict[int, str | None] = {0: None}
        for node in nodes[::-1].tolist():
            if node not in found:
                row = int(np.argmax(paths[:, tree.stage[node]] == node))
                for above in np.intersect1d(paths[row], nodes).tolist():
                    found.setdefault(above, tree.scenario_name(int(held[row])))
        return found

    def _item(self, item: int, sieve: Filter, scenarios: dict[int, str | None]) -> dict[str, Any]:
        place, assembly = self.place[item], self.assembly
        node = int(assembly.nodes[place])
        template = self.part.blocks[self.part.block_of[node]].template
        if item < self.height:
            name = template.rows[item - assembly.row_starts[place]]
        else:
            name = template.columns[item - self.height - assembly.column_starts[place]]
        sides, equation = sieve.sides[:, item], sieve.sides[0, item] == sieve.sides[1, item]
        lower, upper = (float(sides[side]) if sieve.kept[side, item] or equation else None for side in (0, 1))
        stage = int(self.part.tree.stage[node]) + 1
        return {"name": name, "scenario": scenarios[node], "stage": stage, "lower": lower, "upper": upper}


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
