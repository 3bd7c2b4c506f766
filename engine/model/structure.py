"""What kind of scenario problem the ranks hold between them."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Ints
from ..errors import InputError
from ..parallel.communicator import Communicator
from .problem import Problem, ScenarioProblem
from .share import Share


@dataclass(frozen=True)
class Structure:
    """The same on all ranks. Sizes are those of the largest node of each stage."""

    columns: tuple[int, ...]
    rows: tuple[int, ...]
    entries: tuple[int, ...]
    integers: tuple[int, ...]
    quadratic: tuple[bool, ...]

    @classmethod
    def of(cls, share: Share, comm: Communicator) -> "Structure":
        sizes = np.zeros((share.tree.stage_count, 5), dtype=np.int64)
        for block in share.blocks:
            template, largest = block.template, sizes[share.tree.stage[block.nodes[0]]]
            counts = template.width, template.height, len(template.entry_rows), template.integer.sum()
            largest[:] = np.maximum(largest, (*counts, template.quadratic))
        columns, rows, entries, integers, quadratic = map(tuple, comm.max(sizes).T.tolist())
        return cls(columns, rows, entries, integers, tuple(map(bool, quadratic)))

    @property
    def stages(self) -> int:
        return len(self.columns)

    @property
    def default_gap(self) -> float:
        return 1e-4 if any(self.integers) else 1e-6

    def size(self, nodes_by_stage: Ints) -> int:
        """About how many coefficients the extensive form has."""
        return int(nodes_by_stage @ np.add(self.entries, self.columns))


def scenario_problem_for(problem: Problem, method: str) -> ScenarioProblem:
    """The problem, if it has the scenario tree that this method needs."""
    if not isinstance(problem, ScenarioProblem):
        raise InputError(f"The method {method!r} takes scenario problems, and {problem.name} is not one. Use 'auto'.")
    return problem
