"""A problem's size and the ranges of its coefficients, cheaply enough for the top of every log."""

from ...engine.decomposition.scaling import size_ranges
from ...engine.model import Problem, ScenarioProblem, Share, Structure, counted
from ...engine.parallel.communicator import Communicator

#: The kinds of number that are told apart, with their parts of a template's layout.
KINDS = {
    "matrix": ("matrix",),
    "costs": ("cost",),
    "quadratic costs": ("hessian",),
    "bounds": ("lower", "upper"),
    "right-hand sides": ("row_lower", "row_upper"),
}


def scenario_problem(problem: Problem) -> ScenarioProblem | None:
    """The scenario problem that has this one's constraints: itself, or what a risk measure was put on."""
    if isinstance(problem, ScenarioProblem):
        return problem
    from ..risk.problem import RiskAverse

    return problem.source if isinstance(problem, RiskAverse) else None


def summary(problem: Problem, comm: Communicator) -> list[str]:
    """Collectively load a scenario problem and describe it in two lines. Other problems get none."""
    if (source := scenario_problem(problem)) is None:
        return []
    share = source.load(comm)
    structure, tree = Structure.of(share, comm), share.tree
    sizes = [
        f"{rows:,} x {columns:,}" + f" ({integers:,} integer)" * bool(integers)
        for rows, columns, integers in zip(structure.rows, structure.columns, structure.integers, strict=True)
    ]
    sizes = sizes if len(sizes) <= 4 else [*sizes[:2], "...", sizes[-1]]
    spans = ", ".join(f"{kind} {span(*ends)}" for kind, ends in magnitudes(share, comm).items())
    return [
        f"{problem.name}: {counted(tree.scenario_count, 'scenario')}, {counted(tree.stage_count, 'stage')}; "
        f"rows x columns {', '.join(sizes)}",
        f"Coefficients: {spans or 'all zero'}",
    ]


def span(least: float, most: float) -> str:
    return f"{least:.3g}" if f"{least:.3g}" == f"{most:.3g}" else f"{least:.3g} to {most:.3g}"


def magnitudes(share: Share, comm: Communicator) -> dict[str, tuple[float, float]]:
    """Collectively, the least and the greatest size of each kind of number, leaving out zeros and infinities."""
    spans = zip(KINDS, size_ranges(share, comm, KINDS.values()).tolist(), strict=True)
    return {kind: (least, most) for kind, (least, most) in spans if most > 0}
