"""Where to begin: a first point, and the growing samples that the method warms up on."""

import numpy as np

from ...engine.arrays import Floats
from ...engine.decomposition.recourse import Sample
from ...engine.model import Program, Share, assemble
from ...engine.run.method import Context
from ...engine.solvers import Outcome, solver_for

#: The scenarios solved together for a start have about this many coefficients in all.
ENTRIES = 10_000
#: Each sample is this many times the size of the one before.
GROWTH = 4
SMALLEST = 12


def starting_point(share: Share, first: Program, context: Context) -> Floats | None:
    """Collectively, the best first stage for a few of rank 0's scenarios, integrality relaxed. Failing that, any
    point that meets the first stage's own constraints; None if there is none."""
    x = np.full(len(first.cost), np.nan)
    if context.comm.rank == 0:
        with context.comm.clock.phase("master"):
            for program in (*_few_scenarios(share), first.costless()):
                solver = solver_for(program.relaxed(), lambda: "the first stage")
                solver.set_bounds(np.arange(len(x)), first.lower, first.upper)
                if solver.solve() is Outcome.OPTIMAL:
                    x = solver.values()[: len(x)].clip(first.lower, first.upper)
                    break
    x = context.comm.broadcast(x)
    return None if np.isnan(x).any() else x


def _few_scenarios(share: Share) -> list[Program]:
    tree = share.tree
    likely = share.scenarios[tree.probability[tree.leaves[share.scenarios]] > 0]
    if tree.scenario_count < 2 or not len(likely):
        return []
    size = max(len(block.template.numbers) for block in share.blocks)
    count = int(np.clip(min(ENTRIES // size, tree.scenario_count // 4), 1, 8))
    leaves = np.unique(tree.leaves[np.random.default_rng(0).choice(likely, count)])
    weights = tree.probability[leaves] / tree.probability[leaves].sum()
    return [assemble(share, np.append(0, leaves), np.append(1.0, weights)).program]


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
