"""A solution as a tree of what to do, given what has been seen. It branches only where that changes a decision."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...engine.decomposition.programs import ProgramSearch
from ...engine.decomposition.tolerances import Tolerances
from ...engine.model import Bools, Decisions, Floats, Ints, NodeValues, Status
from ...engine.run.method import Context, Progress, Solution
from .scenarios import ScenarioPrograms

#: Values smaller than this are a solver's noise.
NOISE = 1e-7
#: A label names this many decisions of one stage at most; ``decisions`` has them all.
SHOWN = 8

NO_POLICY = Progress(status=Status.INFEASIBLE, note="No policy is feasible in every scenario.")


@dataclass(frozen=True)
class _Branch:
    """If ``subject`` is one of ``outcomes``: the decisions that are not 0, by stage, and then the branches."""

    decisions: tuple[tuple[int, str, float], ...]
    children: tuple["_Branch", ...]
    probability: float
    subject: str = ""
    outcomes: tuple[str, ...] = ()

    def course(self) -> object:
        """Equal for two branches that do the same from here on."""
        return self.decisions, tuple((child.subject, child.outcomes, child.course()) for child in self.children)


class PolicySearch(ProgramSearch):
    def __init__(self, model: ScenarioPrograms, context: Context) -> None:
        self._model, self._space, self._context = model, model.space, context
        self._tolerances = Tolerances.of(context.gap, 1e-4)
        self.gap, self.maximize, self.scenarios = self._tolerances.gap, model.maximize, model.space.count
        #: What the result reports beside the policy.
        self._details: dict[str, Any] = {"pairs": model.space.pair_counts()}

    def solution(self) -> Solution:
        """With its policy tree as JSON values."""
        model, space, first = self._model, self._space, self._model.stage == 0
        if not (values := self.incumbent()):
            return Solution(details=self._details)
        staged = np.concatenate(values)[model.staged]
        groups = [NodeValues(np.array([0]), model.names[: first.sum()], staged[:1, first])]
        groups += [NodeValues(np.array([s + 1]), model.columns[s], own[None]) for s, own in enumerate(values)]
        root = _policy(model, staged, np.arange(space.count), 0, np.zeros(len(space.names), dtype=bool))
        return Solution(
            Decisions(model.share.tree, tuple(groups)), details=self._details | {"policy": _described(root)}
        )


def _policy(model: ScenarioPrograms, values: Floats, scenarios: Ints, stage: int, seen: Bools) -> _Branch:
    """The policy from ``stage`` on, for scenarios that agree on the parameters ``seen`` and on all decisions."""
    space, row, branch = model.space, values[scenarios[0]], partial(_policy, model, values)
    probability = float(space.probabilities[scenarios].sum())
    if stage == len(model.nodes):
        return _Branch((), (), probability)
    nodes = model.nodes[stage][scenarios]
    if space.exogenous is not None and nodes.min() < nodes.max():
        tree = space.exogenous
        words = {n: " and ".join(f"{value:.6g}" for value in tree.values[n - 1]) for n in np.unique(nodes).tolist()}
        cases = [(word, branch(scenarios[nodes == node], stage, seen)) for node, word in words.items()]
        return _forked(f"{' and '.join(tree.variables)} at stage {stage + 1}", cases, probability)
    for parameter, revealers in enumerate(model.revealers):
        if not seen[parameter] and (row[revealers[model.stage[revealers] < stage]] > 0.5).any():
            levels, more = space.cells[scenarios, parameter + 1], seen | (np.arange(len(seen)) == parameter)
            cases = [
                (f"{value:.6g}", branch(scenarios[levels == level], stage, more))
                for level, value in enumerate(space.levels[parameter])
            ]
            return _forked(space.names[parameter], cases, probability)
    taken = np.flatnonzero((model.stage == stage) & (np.abs(row) > NOISE))
    now = tuple((stage, model.names[variable], float(f"{row[variable]:.7g}")) for variable in taken)
    rest = branch(scenarios, stage + 1, seen)
    return replace(rest, decisions=now + rest.decisions)


def _forked(subject: str, cases: list[tuple[str, _Branch]], probability: float) -> _Branch:
    kinds: dict[object, _Branch] = {}
    for outcome, case in cases:
        case, course = replace(case, subject=subject, outcomes=(outcome,)), case.course()
        if course in kinds:
            case = replace(_pooled(kinds[course], case), outcomes=(*kinds[course].outcomes, outcome))
        kinds[course] = case
    children = tuple(kinds.values())
    return replace(children[0], subject="", outcomes=()) if len(children) == 1 else _Branch((), children, probability)


def _pooled(one: _Branch, other: _Branch) -> _Branch:
    children = tuple(map(_pooled, one.children, other.children))
    return replace(one, probability=one.probability + other.probability, children=children)


def _described(branch: _Branch) -> dict[str, Any]:
    stages: dict[int, list[str]] = {}
    for stage, name, value in branch.decisions:
        stages.setdefault(stage, []).append(name if value == 1 else f"{name} = {value:.6g}")
    label = "; ".join(
        f"stage {stage + 1}: {', '.join(words[:SHOWN])}" + (f" and {len(words) - SHOWN} more" if words[SHOWN:] else "")
        for stage, words in stages.items()
    ) or ("wait" if branch.children else "nothing more")
    if branch.subject:
        label = f"if {branch.subject} is {' or '.join(branch.outcomes)} ({branch.probability:.1%}), {label}"
    return {
        "label": label,
        "probability": branch.probability,
        "decisions": {name: value for _, name, value in branch.decisions},
        "children": [_described(child) for child in branch.children],
    }
