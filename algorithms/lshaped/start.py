"""Where the L-shaped method starts: at the optimum of a few scenarios, and then on growing samples."""

import numpy as np
from scipy.sparse import csr_array, eye_array

from ...engine.decomposition.recourse import Sample
from ...engine.decomposition.stabilisation import nearest
from ...engine.model import Floats, Program, Share, assemble
from ...engine.parallel.communicator import on_first_rank
from ...engine.run.method import Context
from ...engine.solvers import Outcome, approximate, solver_for

#: The simplex method solves scenarios with this many numbers in all in a moment.
SIMPLEX_NUMBERS = 10_000
#: Larger ones are solved roughly by an interior-point method, up to three together and with up to so many numbers.
INTERIOR_SCENARIOS, INTERIOR_NUMBERS = 3, 400_000
#: That cannot be stopped, so the work of its factorisations is limited. It does this much of it in a second.
MOST_WORK, WORK_PER_SECOND = 6e9, 5e8
#: Each sample is this many times the size of the one before.
GROWTH = 4
SMALLEST = 12


def starting_point(share: Share, first: Program, context: Context) -> Floats | None:
    """Collectively, about the best first stage for a few of rank 0's scenarios, integrality relaxed. Failing that,
    any point that meets the first stage's own constraints; None if there is none."""
    first = first.relaxed()

    def point() -> Floats | None:
        x = _for_a_few(share, first, context.remaining() / 2)
        return _optimum(first.costless(), first) if x is None else x

    return on_first_rank(context.comm, point)


def _for_a_few(share: Share, first: Program, seconds: float) -> Floats | None:
    tree = share.tree
    likely = share.scenarios[tree.probability[tree.leaves[share.scenarios]] > 0]
    if tree.scenario_count < 2 or not len(likely):
        return None
    template = max((block.template for block in share.blocks), key=lambda each: len(each.numbers))
    size = len(template.numbers)
    if small := size <= SIMPLEX_NUMBERS:
        count = min(SIMPLEX_NUMBERS // size, 8)
    else:
        affordable = min(MOST_WORK, seconds * WORK_PER_SECOND) // _factorisation_work(template.split()[0].matrix)
        if not (count := int(min(affordable, max(INTERIOR_NUMBERS // size, 1), INTERIOR_SCENARIOS))):
            return None
    count = min(count, max(tree.scenario_count // 4, 1))
    leaves = np.unique(tree.leaves[np.random.default_rng(0).choice(likely, count)])
    weights = tree.probability[leaves] / tree.probability[leaves].sum()
    program = assemble(share, np.append(0, leaves), np.append(1.0, weights)).program.relaxed()
    if small:
        return _optimum(program, first)
    values = approximate(program)
    return None if values is None else _nearest(values[: len(first.cost)], first)


def _factorisation_work(matrix: csr_array) -> float:
    """At most the multiplications to factorise ``matrix matrix'``: its envelope's, with long lines ordered last."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    pattern, longest = csr_array(matrix.astype(bool)), 3 * max(matrix.shape) ** 0.25
    rows, columns = pattern.sum(axis=1), pattern.sum(axis=0)
    border = float((np.append(rows, columns) > longest).sum())
    short = pattern[(rows > 1) & (rows <= longest)][:, columns <= longest]
    graph = csr_array(short @ short.T + eye_array(short.shape[0], dtype=bool))
    if graph.nnz:
        order = reverse_cuthill_mckee(graph, symmetric_mode=True)
        graph = graph[order][:, order]
    reach = np.arange(graph.shape[0]) - np.minimum.reduceat(graph.indices, graph.indptr[:-1])
    return float(((reach + border) ** 2).sum() + border**3 / 3 + 1)


def _optimum(program: Program, first: Program) -> Floats | None:
    """The first stage's values, which come first in the program."""
    solver, width = solver_for(program, lambda: "the first stage"), len(first.cost)
    solver.set_bounds(np.arange(width), first.lower, first.upper)
    return solver.values()[:width].clip(first.lower, first.upper) if solver.solve() is Outcome.OPTIMAL else None


def _nearest(x: Floats, first: Program) -> Floats | None:
    """A rough point made to meet the first stage's rows. What is all but 0 becomes 0, lest it pass for a size."""
    x = np.where(np.abs(x) < 0.02 * np.abs(x).mean(), 0.0, x).clip(first.lower, first.upper)
    return nearest(first.costless(), x, np.ones(len(x)))


def growing_samples(probabilities: Floats, seed: int) -> list[Sample]:
    """Stratified samples, smallest first, each within the next so that its bases are used again."""
    rng, total = np.random.default_rng(seed), np.cumsum(probabilities)
    size = len(probabilities) // GROWTH
    points = (np.arange(size) + rng.random(size)) / max(size, 1)
    samples = []
    while len(points) >= SMALLEST:
        drawn = np.minimum(np.searchsorted(total, points * total[-1], side="right"), len(total) - 1)
        scenarios, counts = np.unique(drawn, return_counts=True)
        samples.append(Sample(scenarios, counts * (total[-1] / len(points))))
        size = len(points) // GROWTH
        points = points[((np.arange(size) + rng.random(size)) * (len(points) / size)).astype(np.int64)]
    return samples[::-1]
