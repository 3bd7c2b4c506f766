"""The confidence interval of an optimum over a sample.

The optimum over a sample is optimistic on average, and the true cost of any first stage is pessimistic (Mak, Morton
and Wood, 1999). So one end of the interval comes from the sample's bound, and the other from the cost of its first
stage in fresh scenarios. Each is wrong at most 2.5% of the time, as far as a mean of so many draws is normal.
"""

import math
from dataclasses import replace
from time import monotonic

import numpy as np

from ..engine.decomposition.evaluation import first_stage_decisions, outcomes, root_of
from ..engine.errors import HedgerowError
from ..engine.model import Result, Share, Status
from ..engine.parallel.clock import OutOfTime, until
from ..engine.parallel.communicator import Communicator
from ..engine.run.method import Context

#: The fresh scenarios are a tenth of the sample, to cost little beside the solve, but enough for a normal mean.
FRESH_SHARE, LEAST_FRESH = 10, 200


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
    population = getattr(result._problem, "population", None)
    if size < 2 or "cost_deviation" not in result.details:
        raise HedgerowError("that needs two stages, an expected cost, and a sample of 2 or more.")
    if population is None or population.sampled:
        raise HedgerowError("that needs a sample of the whole problem, not of another sample.")
    count = max(LEAST_FRESH, size // FRESH_SHARE)
    fresh = population.sample(count, int(np.random.SeedSequence([seed, 2]).generate_state(1)[0]))
    cost, spread = _fresh_costs(result, fresh.load(comm), comm)
    # A small sample may have missed the rare scenarios that the fresh ones show.
    deviation = max(spread, result.details["cost_deviation"])
    half = student_quantile(size - 1) * deviation / math.sqrt(size - 1)
    reach = student_quantile(count - 1) * spread / math.sqrt(count - 1)
    assert result.objective is not None and result.bound is not None
    if result.maximize:
        return min(result.objective - half, cost - reach), result.bound + half
    return result.bound - half, max(result.objective + half, cost + reach)


def student_quantile(freedom: int) -> float:
    """The 97.5% point of Student's t. For large samples its series is right to six digits, and saves an import."""
    if freedom >= LEAST_FRESH - 1:
        z = 1.959963984540054
        return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))


def _fresh_costs(result: Result, share: Share, comm: Communicator) -> tuple[float, float]:
    """The mean and the standard deviation of the first stage's cost in other scenarios, whose root may differ."""
    names = share.node(0)[0].visible
    if share.tree.stage_count != 2 or set(names) - set(result.first_stage):
        raise HedgerowError("scenarios outside the sample have decisions to share that the sample lacks.")
    root, fault = root_of(share, {name: result.first_stage[name] for name in names})
    costs = outcomes(share, first_stage_decisions(share, root, comm), (), comm)[0]
    if fault or not np.isfinite(costs).all():
        raise HedgerowError("the first stage has no finite cost in some fresh scenarios. Take a larger sample.")
    weights = share.tree.probability[share.tree.leaves]
    mean = float(weights @ costs)
    return -mean if share.maximize else mean, math.sqrt(weights @ (costs - mean) ** 2)
