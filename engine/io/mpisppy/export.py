"""``to_mpisppy``: any scenario problem as a model that mpi-sppy can run."""

from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression

from ...errors import InputError
from ...model import Problem, ScenarioProblem, Share
from ...parallel.communicator import Communicator


def to_mpisppy(problem: Problem) -> "MpisppyModel":
    """An object with the functions of an mpi-sppy model module. Each rank that calls this loads the whole problem."""
    if not isinstance(problem, ScenarioProblem):
        kind = problem.name if isinstance(problem, Problem) else f"a {type(problem).__name__}"
        raise InputError(f"to_mpisppy takes an expected cost over a scenario tree, and {kind} is not one.")
    with (comm := Communicator()).guard():
        return MpisppyModel(problem.load(comm))


class MpisppyModel:
    """Scenario ``s`` is called ``scen<s>``, and its column ``name`` of stage ``t`` is ``model.stage[t].x[name]``.

    ``all_scenario_names`` is in the order of the tree, as mpi-sppy requires. ``all_nodenames`` is None for two
    stages, and ``branching_factors`` is None also for a tree that is not balanced.
    """

    def __init__(self, share: Share) -> None:
        self._share = share
        tree = share.tree
        self._paths = paths = tree.paths(share.scenarios)
        self.all_scenario_names = [f"scen{scenario}" for scenario in np.lexsort(paths.T[::-1]).tolist()]

        self._node_names, children = ["ROOT"], np.zeros(tree.node_count, dtype=np.int64)
        for parent in tree.parent[1:].tolist():
            self._node_names.append(f"{self._node_names[parent]}_{children[parent]}")
            children[parent] += 1
        self.all_nodenames = self._node_names if tree.stage_count > 2 else None
        factors = [np.unique(children[tree.stage == stage]).tolist() for stage in range(tree.stage_count - 1)]
        balanced = tree.stage_count > 2 and all(len(counts) == 1 for counts in factors)
        self.branching_factors = [counts[0] for counts in factors] if balanced else None

        # mpi-sppy needs probabilities that add up exactly. Where ours do not, the costs make up the difference.
        leaves = tree.probability[tree.leaves] / tree.probability[tree.leaves].sum()
        self._mass = tree.weights(np.arange(len(leaves)), leaves)
        self._scale = np.divide(tree.probability, self._mass, out=np.ones(tree.node_count), where=self._mass > 0)
        self._scale[np.abs(self._scale - 1) < 1e-12] = 1.0

    def scenario_creator(self, scenario_name: str) -> Any:
        from mpisppy.scenario_tree import ScenarioNode

        digits = scenario_name.removeprefix("scen")
        if not digits.isdecimal() or int(digits) >= len(self._paths):
            raise InputError(f"There is no scenario {scenario_name!r}. Take the names from all_scenario_names.")
        path = [node for node in self._paths[int(digits)].tolist() if node >= 0]
        model = pyo.ConcreteModel(scenario_name)
        model.stage = pyo.Block(range(1, len(path) + 1))
        model._mpisppy_probability, model._mpisppy_node_list = float(self._mass[path[-1]]), []
        variables: list[Any] = []
        for depth, node in enumerate(path):
            block = model.stage[depth + 1]
            own = self._fill(block, node, variables)
            variables += own
            if node != path[-1]:
                parent = path[max(depth - 1, 0)]
                chance = float(self._mass[node] / self._mass[parent]) if self._mass[parent] else 0.0
                above = self._node_names[parent] if depth else None
                model._mpisppy_node_list.append(
                    ScenarioNode(self._node_names[node], chance, depth + 1, block.cost, own, model, parent_name=above)
                )
        sense = pyo.maximize if self._share.maximize else pyo.minimize
        model.objective = pyo.Objective(expr=sum(block.cost for block in model.stage.values()), sense=sense)
        return model

    def scenario_names_creator(self, num_scens: int | None = None, start: int | None = None) -> list[str]:
        return self.all_scenario_names[start or 0 :][:num_scens]

    def inparser_adder(self, cfg: Any) -> None:
        cfg.add_and_assign("num_scens", "The number of scenarios", int, len(self._paths), len(self._paths))
        if self.branching_factors:
            cfg.add_branching_factors()
            cfg.branching_factors = self.branching_factors

    def kw_creator(self, cfg: Any) -> dict[str, Any]:
        return {}

    def scenario_denouement(self, rank: int, scenario_name: str, scenario: Any) -> None:
        pass

    def _fill(self, block: Any, node: int, inherited: list[Any]) -> list[Any]:
        """Write a node into a Pyomo block, and return its variables."""
        template, numbers = self._share.node(node)
        at = template.layout
        block.x = pyo.Var(list(template.columns))
        own = [block.x[name] for name in template.columns]
        bounds = zip(numbers[at.lower].tolist(), numbers[at.upper].tolist(), strict=True)
        for var, whole, interval in zip(own, template.integer, bounds, strict=True):
            var.domain = (pyo.Binary if interval == (0, 1) else pyo.Integers) if whole else pyo.Reals
            var.bounds = interval

        path, terms = inherited + own, [list[Any]() for _ in template.rows]
        entries = zip(template.entry_rows.tolist(), template.entry_columns, numbers[at.matrix].tolist(), strict=True)
        for row, column, coefficient in entries:
            if coefficient:
                terms[row].append(coefficient * path[column])
        block.rows = pyo.Constraint(pyo.Any)
        sides = zip(numbers[at.row_lower].tolist(), numbers[at.row_upper].tolist(), strict=True)
        for name, summands, (low, high) in zip(template.rows, terms, sides, strict=True):
            if (low > -np.inf or high < np.inf) and (summands or not low <= 0 <= high):
                body = LinearExpression(summands or [0 * own[0]])
                block.rows[name] = body == low if low == high else (low, body, high)

        costs = numbers * (-self._scale[node] if self._share.maximize else self._scale[node])
        linear = [cost * var for cost, var in zip(costs[at.cost].tolist(), own, strict=True) if cost]
        pairs = zip(template.hessian_rows, template.hessian_columns, costs[at.hessian].tolist(), strict=True)
        quadratic = sum(entry / 2 * own[left] * own[right] for left, right, entry in pairs if entry)
        block.cost = pyo.Expression(expr=LinearExpression([float(costs[-1]), *linear]) + quadratic)
        return own
