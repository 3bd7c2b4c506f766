"""The hard cases of the L-shaped method, each on a problem whose answer is known in closed form."""

import numpy as np
import pytest
from random_problems import assert_agrees, assert_encloses, random_problem
from ranks import answer_of
from two_stage import newsvendors, newsvendors_optimum, server_location, stage, two_stage

import hedgerow
from hedgerow.engine.parallel.communicator import Communicator
from hedgerow.engine.run.method import Context

NO_ROWS = np.zeros((0, 1))


def test_negative_recourse_and_a_master_that_is_unbounded_at_first():
    problem, demands = newsvendors(3000)
    result = hedgerow.solve(problem, "lshaped")
    assert result.objective == pytest.approx(newsvendors_optimum(demands), rel=1e-6)
    assert_encloses(result, newsvendors_optimum(demands))
    sold = np.minimum(demands, list(result.first_stage.values())).sum(axis=1)
    assert result.details["cost_deviation"] == pytest.approx(3 * sold.std())


def test_an_optimum_far_from_the_start():
    # Each unit of x earns 1, until it passes the demand; the scenario that limits it is rare and far out.
    demand = np.array([[1.0]] * 7 + [[1e7]])
    problem = two_stage(stage("x", [-1], NO_ROWS), stage("y", [1.1], [[1, -1]]), row_upper=demand)
    assert assert_agrees(problem, "lshaped").first_stage["x0"] == pytest.approx(1e7, rel=1e-4)


def test_unbounded_along_the_first_stage():
    problem = two_stage(stage("x", [-1], NO_ROWS), stage("y", [0.9], [[1, -1]]), row_upper=[[1.0], [5.0]])
    assert hedgerow.solve(problem, "lshaped").status == "unbounded"


def test_a_sample_that_is_unbounded_does_not_make_the_whole_so():
    costs, weights = np.full((200, 1), 0.5), np.append(np.full(199, (1 - 1e-4) / 199), 1e-4)
    costs[-1] = 1e4
    problem = two_stage(stage("x", [-1], NO_ROWS), stage("y", [1], [[1, -1]], row_upper=3), weights, cost=costs)
    assert assert_agrees(problem, "lshaped").objective == pytest.approx(-3, abs=1e-5)


@pytest.mark.parametrize("scenarios", [4, 400])
def test_a_scenario_of_probability_zero_still_has_to_be_feasible(scenarios):
    weights, demand = np.append(np.full(scenarios - 1, 1 / (scenarios - 1)), 0), np.arange(scenarios) + 1.0
    second = stage("y", [0], [[1, 1]], upper=0.5)
    problem = two_stage(stage("x", [1], NO_ROWS), second, weights, row_lower=demand[:, None])
    assert hedgerow.solve(problem, "lshaped").objective == pytest.approx(scenarios - 0.5)


def test_a_feasible_set_that_is_one_point():
    second = stage("y", [1], [[3, 0], [0, 1]])
    problem = two_stage(stage("x", [1], NO_ROWS), second, row_lower=[[1, 1], [0, 2]], row_upper=[[7, 9], [1, 9]])
    assert hedgerow.solve(problem, "lshaped").objective == pytest.approx(1 / 3 + 1.5)


def test_an_infeasible_problem_names_a_scenario():
    second = stage("y", [1], [[1, 0]])
    problem = two_stage(stage("x", [1], NO_ROWS), second, row_lower=[[2], [0]], row_upper=[[3], [1]])
    result = hedgerow.solve(problem, "lshaped")
    assert (result.status, result.objective, result.first_stage) == ("infeasible", None, {})
    assert "scenario" in result.message


def test_a_feasible_relaxation_of_infeasible_integer_recourse():
    first = stage("x", [1], NO_ROWS, upper=1, integer=True)
    second = stage("y", [1], [[2, 2]], integer=True)
    problem = two_stage(first, second, row_lower=[[4], [5]], row_upper=[[4], [5]])
    assert hedgerow.solve(problem, "lshaped").status == "infeasible"


def test_first_stage_columns_that_the_recourse_ignores_need_not_be_binary():
    first = stage("x", [3, -1, 0.4], [[-2.5, 1, -1]], upper=[1, 9, 1.5], row_upper=0, integer=[True, True, False])
    second = stage("y", [2], [[1.5, 0, 0, 1]], integer=True)
    assert_agrees(two_stage(first, second, row_lower=[[1.2], [2.7]]), "lshaped")


def test_integer_recourse_is_never_relaxed():
    problem = two_stage(stage("x", [1], NO_ROWS), stage("y", [1], [[1, 2]], integer=True), row_lower=[[1], [3]])
    with pytest.raises(hedgerow.InputError, match=r"'x0' is not.*'extensive'"):
        hedgerow.solve(problem, "lshaped")


@pytest.mark.parametrize("integer_recourse", [False, True])
def test_switched_rows(integer_recourse):
    for seed in range(6):
        assert_agrees(server_location(seed, integer_recourse=integer_recourse), "lshaped")


def test_stopping_early_leaves_an_evaluated_decision():
    problem, demands = newsvendors(30)
    result = hedgerow.solve(problem, "lshaped", max_iterations=1)
    orders = np.array(list(result.first_stage.values()))
    assert result.status == "limit"
    assert result.objective == pytest.approx(orders.sum() - 3 * np.minimum(demands, orders).sum(axis=1).mean())


@pytest.mark.parametrize(
    "problem", [newsvendors(40)[0], newsvendors(300, 8)[0], server_location(1), random_problem(3, integer=(0,))]
)
def test_a_search_goes_on_from_any_saved_state(problem):
    def start():
        return hedgerow.LShaped().start(problem, Context(Communicator(), gap=1e-7))

    def until_closed(search):
        for progress in search.steps():
            yield progress
            if progress.objective - progress.bound <= 1e-7 * max(1, abs(progress.objective)) < np.inf:
                return

    search, saved = start(), []
    for progress in until_closed(search):
        saved.append((progress, {name: array.copy() for name, array in search.save().items()}))
    for before, state in saved[:: len(saved) // 4 + 1]:
        resumed = start()
        resumed.restore(state)
        steps = list(until_closed(resumed))
        assert steps[0].objective == before.objective and steps[0].bound >= before.bound
        assert steps[-1].objective == pytest.approx(progress.objective, rel=1e-6)


def test_the_master_and_the_bytes_sent_do_not_grow_with_the_scenarios():
    script = """
        import hedgerow
        from hedgerow.engine.parallel.launch import communicator
        from hedgerow.engine.run.method import Context
        from two_stage import newsvendors

        answer, comm = [], communicator()
        for scenarios in (4_000, 64_000):
            search = hedgerow.LShaped(warm_up=False).start(newsvendors(scenarios)[0], Context(comm))
            steps, before = search.steps(), comm.bytes_sent
            next(steps)
            planes = search._attempt.search.planes
            answer.append((comm.bytes_sent - before, planes.master.pool.cuts.size, planes.bundle.cuts.size))
    """
    few, many = answer_of(2, script)
    assert (np.array(many) <= 2 * np.array(few)).all()


def test_uneven_scenarios_move_to_the_idle_rank():
    script = """
        import hedgerow, time
        from hedgerow.engine.decomposition import recourse
        from hedgerow.engine.decomposition.coupling import Coupling
        from hedgerow.engine.parallel.launch import communicator
        from hedgerow.engine.run.method import Context
        from two_stage import newsvendors, newsvendors_optimum

        def load(self, solver, position, costs=True, original=Coupling.load):
            time.sleep(0.01 * (self.block.nodes[position] <= 20))
            original(self, solver, position, costs=costs)

        Coupling.load, recourse.MOVE_SECONDS = load, 0.0
        hedgerow.engine.decomposition.bunching.MAX_ROWS = 0
        problem, demands = newsvendors(70)
        search = hedgerow.LShaped(warm_up=False).start(problem, Context(communicator()))
        *_, last = search.steps()
        held = search._attempt.search.recourse.share.scenarios
        answer = len(held), last.objective, last.bound, newsvendors_optimum(demands)
    """
    held, objective, bound, optimum = answer_of(2, script)
    assert held < 35
    assert (objective, bound) == pytest.approx((optimum, optimum), rel=2e-6)


def test_integer_programs_that_outlast_their_turn_get_another(monkeypatch):
    monkeypatch.setattr("hedgerow.algorithms.lshaped.points.FIRST_SECONDS", 1e-6)
    assert_agrees(server_location(2, clients=12), "lshaped")
