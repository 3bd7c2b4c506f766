"""When scenarios are built: anew for each call, alike on all ranks, in time, and as a result remembers them."""

import pickle
import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo_models import DEMANDS, shop, shops
from ranks import answer_of
from smps_files import read

import hedgerow
from hedgerow import CVaR, HedgerowWarning, InputError, risk_averse, solve

pytestmark = pytest.mark.filterwarnings("error::hedgerow.HedgerowWarning")
RISK = CVaR(level=0.5, weight=0.1)


@pytest.fixture
def changing():
    """A problem, the demands that it reads whenever it builds, and the scenarios that it has built."""
    demands, built = list(DEMANDS), []
    return shops(lambda s: built.append(s) or shop(demands[s]), range(3)), demands, built


def table(demands=DEMANDS):
    m = shop(0)
    m.demand = pyo.Param(mutable=True, initialize=0.0)
    m.meet.set_value(m.order + m.rush >= m.demand)
    return hedgerow.from_table(m, {"demand": demands}, ["order"])


def revealing(build=shop):
    def drilling(values):
        m = build(values["demand"])
        m.ask = pyo.Var(within=pyo.Binary)
        return m

    return hedgerow.decision_dependent(drilling, {"demand": hedgerow.Revealed(DEMANDS, by="ask")}, [["ask"], ["order"]])


@pytest.mark.parametrize("wrap", [lambda p: p, lambda p: p.sample(50), lambda p: risk_averse(p, RISK)])
def test_each_solve_sees_the_present_data_and_earlier_results_keep_theirs(changing, wrap, tmp_path):
    source, demands, _ = changing
    first = solve(problem := wrap(source), "lshaped")
    demands[2] = 80
    second = solve(problem, "lshaped")
    assert second.objective == pytest.approx(solve(wrap(shops(shop, demands)), "lshaped").objective)
    hedgerow.write_result(first, tmp_path)
    for result, demand in ((first, 90), (hedgerow.read_result(tmp_path), 90), (second, 80)):
        assert sum(result.decisions("scenario2").values()) == pytest.approx(demand)


def test_a_result_is_evaluated_only_on_the_data_that_it_was_found_for(changing):
    problem, demands, _ = changing
    result = solve(problem)
    assert hedgerow.evaluate(problem, result).objective == pytest.approx(74)
    for demands[2] in (80, 70):
        with pytest.raises(InputError, match="no decisions for these scenarios"):
            hedgerow.evaluate(problem, result)
    assert hedgerow.evaluate(problem, result.first_stage).objective == pytest.approx(50 + 0.6 * 20)


@pytest.mark.parametrize(
    "call",
    [
        lambda p: solve(p, log=True).decisions(1),
        lambda p: hedgerow.analyze(p, replications=0),
        lambda p: hedgerow.evaluate(p, {"order": 5}),
        lambda p: hedgerow.sweep(lambda weight: risk_averse(p, CVaR(level=0.5, weight=weight)), [0.1, 0.2, 0.3]),
    ],
)
def test_one_call_builds_once(changing, call):
    problem, _, built = changing
    call(problem)
    assert built == [0, 1, 2]


def test_a_solution_is_not_loaded_in_silence_into_another_model(tmp_path):
    result = solve(shops())
    hedgerow.write_result(result, tmp_path)
    with pytest.warns(HedgerowWarning, match="Scenario 2: its model came out differently"):
        hedgerow.load_solution(shop(80), result, 2)
    with pytest.warns(HedgerowWarning, match="break meet by 5"):
        hedgerow.load_solution(shop(95), hedgerow.read_result(tmp_path), 2)


def test_ranks_with_different_data_are_refused():
    answer = answer_of(
        2,
        f"""
        import itertools, runpy, warnings, hedgerow
        from mpi4py import MPI
        from pyomo_models import DEMANDS, shop, shops
        rank, table, draws = MPI.COMM_WORLD.rank, runpy.run_path({__file__!r})["table"], itertools.count(10)
        answer = []
        for problem in (
            shops(shop, [20, 50, 90 + rank]),
            shops(lambda demand: shop(demand + rank)),
            hedgerow.from_pyomo(shop, DEMANDS[rank:], ["order"]),
            table(DEMANDS[:: 1 - 2 * rank]),
            table().sample(9, seed=rank),
            shops(lambda _: shop(next(draws))),
            table().sample(9),
        ):
            with warnings.catch_warnings(record=True) as heard:
                try:
                    told = hedgerow.solve(problem).status
                except hedgerow.InputError as error:
                    told = str(error)
            answer.append(told + "".join(MPI.COMM_WORLD.allgather("".join(str(each.message) for each in heard))))
        """,
    )
    assert all("ranks were given different" in told for told in answer[:5]), answer
    assert "comes out differently each time" in answer[5] and answer[6] == "optimal"


def slowly(demand):
    time.sleep(0.2)
    return shop(demand)


@pytest.mark.parametrize("method", ["auto", "extensive", "lshaped", "nested", "ph"])
def test_the_time_limit_ends_the_building(method):
    built = []
    problem = hedgerow.from_pyomo(lambda d: built.append(d) or slowly(d), range(50), ["order"])
    result = solve(problem, method, time_limit=0.1)
    assert (result.status, result.objective) == ("limit", None) and len(built) <= 1


def test_the_time_limit_ends_the_building_of_any_problem_which_can_then_be_solved(tmp_path):
    for problem in (table(), read(tmp_path), revealing(), risk_averse(shops(), RISK)):
        assert "being built" in solve(problem, time_limit=0).message
        assert solve(problem).status == "optimal"


def test_the_jobs_end_interrupts_the_building(monkeypatch):
    monkeypatch.setattr("hedgerow.algorithms.solve.stopping_time", time.monotonic)
    result = solve(shops(), time_limit=100)
    assert result.status == "interrupted" and "job's time" in result.message


def test_a_rank_that_is_out_of_time_waits_for_one_that_is_building():
    script = """
        import time, hedgerow
        from hedgerow.engine.parallel import mpi
        from pyomo_models import shop
        mpi.GRACE_SECONDS = 0.0
        build = lambda s: time.sleep(3 if s == 50 else 0.1) or shop(s)
        answer = hedgerow.solve(hedgerow.from_pyomo(build, range(100), ["order"]), time_limit=1).status
        """
    assert answer_of(2, script) == "limit"


@pytest.mark.parametrize(
    ("make", "method"),
    [
        (lambda: shops(lambda demand: shop(demand)), "lshaped"),
        (lambda: table().sample(30), "lshaped"),
        (lambda: risk_averse(shops(lambda demand: shop(demand)), RISK), "lshaped"),
        (revealing, "auto"),
        (lambda: hedgerow.builtin("flexible-network", tree="small"), "nested"),
    ],
)
def test_a_result_can_be_pickled(make, method, tmp_path):
    result = solve(make(), method)
    again = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
    assert (again.to_dict(), again.history) == (result.to_dict(), result.history)
    assert again.decisions(2) == pytest.approx(result.decisions(2), abs=1e-4)
    hedgerow.write_result(again, tmp_path)


def test_a_pickled_result_says_why_it_has_no_decisions(monkeypatch):
    monkeypatch.setattr("hedgerow.engine.decomposition.check.KEPT_VALUES", 0)
    result = solve(shops(), "lshaped")
    with pytest.raises(InputError, match="could not be pickled"):
        pickle.loads(pickle.dumps(replace(result, _lookup=lambda scenario: {}))).decisions(0)
    place, share = result._problem._loaded
    result._problem._loaded = place, share.take(np.array([0]))  # as one of several ranks has it
    with pytest.raises(InputError, match="only the scenarios of the rank"):
        pickle.loads(pickle.dumps(result)).decisions(2)
