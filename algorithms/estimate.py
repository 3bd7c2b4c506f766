"""The confidence interval of an optimum over a sample.

The optimum over a sample is optimistic on average, and the true cost of any first stage is pessimistic (Mak, Morton
and Wood, 1999). So one end of the interval comes from the sample's bound, and the other from the cost of its first
stage in fresh scenarios. Each is wrong at most 2.5% of the time, as far as a mean of so many draws is normal.
"""

import math
from dataclasses import replace
from time import monotonic

import numpy as np

from ..engine.errors import HedgerowError, SolverError
from ..engine.model.decisions import Decisions, NodeValues
from ..engine.model.problem import ScenarioProblem
from ..engine.model.result import Result, Status
from ..engine.parallel.clock import OutOfTime, until
from ..engine.parallel.communicator import Communicator
from ..engine.run.method import Context

#: The fresh scenarios are a tenth of the sample, to cost little beside the solve, but enough for a normal mean.
FRESH_SHARE, LEAST_FRESH = 10, 200
#: A first stage may miss a bound or a row by this much, relatively, as one from a solver does.
TOLERANCE = 1e-6
_INFEASIBLE = "the first stage has no finite cost in some scenarios outside the sample. Take a larger sample."


def with_interval(result: Result, context: Context) -> Result:
    """Collectively give the optimum over a sample its interval, or a remark on why it has none."""
    problem, comm, began = result._problem, context.comm, monotonic()
    if problem is None or problem.sampled is None or result.interval is not None or result.status is not Status.OPTIMAL:
        return result
    try:
        with comm.guard(), until(context.expired):
            interval = _interval(result, *problem.sampled, comm)
        remark = "The interval is for the true optimum, and allows for the sample's optimism."
    except HedgerowError as error:
        interval, remark = None, f"There is no interval: {error}"
    except OutOfTime:
        interval, remark = None, "There is no interval: the run had to stop before it was known."
    seconds = result.seconds + comm.announce(monotonic() - began)
    return replace(result, interval=interval, seconds=seconds, message=f"{result.message} {remark}".lstrip())


def _interval(result: Result, size: int, seed: int, comm: Communicator) -> tuple[float, float]:
    population, nodes = getattr(result._problem, "population", None), result._nodes
    if size < 2 or nodes is None or nodes.tree.stage_count != 2 or "risk" in result.details:
        raise HedgerowError("that needs two stages, an expected cost, and a sample of 2 or more.")
    if population is None or population.sampled:
        raise HedgerowError("that needs a sample of the whole problem, not of another sample.")
    count = max(LEAST_FRESH, size // FRESH_SHARE)
    fresh = population.sample(count, int(np.random.SeedSequence([seed, 2]).generate_state(1)[0]))
    cost, spread = _moments(replace(result, _problem=fresh, _nodes=_first_stage(result, fresh, comm)), comm)
    deviation = result.details.get("cost_deviation")
    # A small sample may have missed the rare scenarios that the fresh ones show.
    deviation = max(spread, _moments(result, comm)[1] if deviation is None else deviation)
    half = student_quantile(size - 1) * deviation / math.sqrt(size - 1)
    reach = student_quantile(count - 1) * spread / math.sqrt(count - 1)
    assert result.objective is not None and result.bound is not None
    if result.maximize:
        return min(result.objective - half, cost - reach), result.bound + half
    return result.bound - half, max(result.objective + half, cost + reach)


def student_quantile(freedom: int) -> float:
    """The 97.5% point of Student's t. For large samples its series is right to six digits, and saves an import."""
    if freedom >= 200:
        z = 1.959963984540054
        return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))


def _first_stage(result: Result, fresh: ScenarioProblem, comm: Communicator) -> Decisions:
    """The result's first stage on the root of other scenarios, which may have other bounds and rows."""
    share = fresh.load(comm)
    template, numbers = share.node(0)
    if share.tree.stage_count != 2 or set(template.visible) - set(result.first_stage):
        raise HedgerowError("scenarios outside the sample have decisions to share that the sample lacks.")
    root, values = (
        template.split(numbers)[0],
        np.array([result.first_stage.get(name, 0.0) for name in template.columns]),
    )
    sizes = 1 + np.append(np.abs(values), abs(root.matrix) @ np.abs(values))
    levels = np.append(values, root.matrix @ values)
    misses = np.maximum(np.append(root.lower, root.row_lower) - levels, levels - np.append(root.upper, root.row_upper))
    if (misses > TOLERANCE * sizes).any():
        raise HedgerowError(_INFEASIBLE)
    return Decisions(share.tree, (NodeValues.of(template, np.zeros(1, dtype=np.int64), values),))


def _moments(result: Result, comm: Communicator) -> tuple[float, float]:
    """The mean and the standard deviation of the scenarios' costs, by a pass over them."""
    from .outcomes import outcomes_of

    outcomes = outcomes_of(result, comm)
    assert outcomes is not None and result.objective is not None
    weights, sums = outcomes.tree.probability[outcomes.tree.leaves], np.zeros(2)
    try:
        for chunk in outcomes.chunks("estimating the interval"):
            sums += weights[chunk.scenarios] @ (chunk.costs[:, None] - result.objective) ** [1, 2]
    except SolverError:  # raised here, it would end the ranks that are still busy
        sums[:] = np.nan
    shift, square = comm.sum(sums).tolist()
    if math.isnan(shift):
        raise HedgerowError(_INFEASIBLE)
    return result.objective + shift, math.sqrt(max(square - shift**2, 0.0))
