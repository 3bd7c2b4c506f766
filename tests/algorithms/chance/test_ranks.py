import pytest
from ranks import answer_of

SCRIPT = """
    import numpy as np
    import hedgerow
    from chance_cases import covering_model, random_network
    from hedgerow.algorithms.chance.periods import Periods
    from hedgerow.problems import power_network

    def summary(result):
        return [result.status, result.objective, result.bound, result.relaxation, result.reliability,
                result.interval, result.iterations, dict(result.first_stage), result.details.get("nodes")]

    power, branching, roomy = power_network.problem(), random_network(0, size=14)[0], random_network(2, size=14)[0]
    model, days = covering_model([1, 2, 3]), np.arange(12)
    correlation = 0.6 ** np.abs(days - days[:, None])
    periods = Periods(lambda size: np.full(12, np.exp(-size / 10)), run=3, correlation=correlation)
    def constrained(xi, lhs=model.x):
        return hedgerow.chance_constrained(model, lhs, xi, level=0.9)
    sweep = hedgerow.sweep(power.at_level, [0.8, 0.9, 0.99])
    answer = {
        "branching": summary(hedgerow.solve(branching, hedgerow.DPR(nodes=1000))),
        "enumeration": summary(hedgerow.solve(branching, "enumeration")),
        "infeasible": hedgerow.solve(random_network(16, size=14)[0]).message,
        "sampled": summary(hedgerow.solve(roomy, hedgerow.Sampled(size=30, paths=9000), gap=0.2)),
        "points": power.efficient_points().tolist(),
        "sums": power_network.problem(example=1).efficient_points(sums=[[2, 5]]).tolist(),
        "simulation": power.reliability({f"capacity[{node}]": 52 for node in range(1, 9)}, paths=30_000),
        "sweep": [summary(result) for result in sweep.results],
        "normal": summary(hedgerow.solve(constrained(hedgerow.MultivariateNormal([9] * 3, correlation[:3, :3])))),
        "function": summary(hedgerow.solve(constrained(lambda y: (1 - np.exp(-np.abs(y))).prod(axis=1)))),
        "periods": summary(hedgerow.solve(constrained(periods, model.x[0]), hedgerow.Bisection(points=4096))),
    }
"""


@pytest.mark.slow
def test_every_answer_is_the_same_on_three_ranks():
    alone, together = (answer_of(ranks, SCRIPT) for ranks in (1, 3))
    assert alone["branching"][-1] > 4 and {alone[key][0] for key in ("sampled", "normal", "periods")} == {"optimal"}
    for key in alone:
        assert together[key] == alone[key], key
