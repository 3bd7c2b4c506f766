"""The parts of the search with integers that only a long run reaches, made to run on small problems."""

import itertools

import numpy as np
import pytest
from brute_force import check
from integer_problems import GENERATORS, commitment, facility, lots, network
from random_problems import assert_agrees, random_problem
from ranks import answer_of
from second_search import eagerly
from two_stage import server_location, stage, two_stage

import hedgerow
from hedgerow.algorithms.lshaped import heuristics, separation
from hedgerow.engine.decomposition.lagrangian import LagrangianCuts
from hedgerow.engine.errors import SolverError
from hedgerow.engine.parallel.communicator import Communicator
from hedgerow.engine.run.method import Context


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments, **named: calls.append(1) or original(*arguments, **named))
    return calls


@pytest.mark.parametrize("twist", ["mixed first stage", "random costs", "incomplete recourse"])
def test_neighbourhoods_and_in_out_separation_keep_the_optimum(twist, monkeypatch):
    eagerly(monkeypatch.setattr)
    searches = counted(monkeypatch, heuristics.Neighbourhoods, "search")
    for generator in GENERATORS:
        check(generator(3, [twist]), ["lshaped"])
    assert searches


@pytest.mark.parametrize("twist", ["zero probability", "random recourse matrix"])
def test_lagrangian_cuts_keep_the_optimum(twist, monkeypatch):
    eagerly(monkeypatch.setattr)
    rounds = counted(monkeypatch, LagrangianCuts, "cuts")
    for generator in (facility, network, commitment):
        check(generator(4, ["integer recourse", twist]), ["lshaped"])
    assert rounds


def test_a_heuristic_that_fails_does_not_end_the_run(monkeypatch):
    def fail(*_, **__):
        raise SolverError("no")

    eagerly(monkeypatch.setattr)
    for name in ("Master", "nearest"):
        monkeypatch.setattr(heuristics, name, fail)
    assert check(network(1, ["incomplete recourse"]), ["lshaped"])["lshaped"].status == "optimal"


@pytest.mark.parametrize("twists", [[], ["integer recourse"], ["mixed first stage", "general integers"]])
def test_a_run_that_is_stopped_at_once_has_a_decision(twists):
    for generator in (facility, network, lots):
        dense = generator(0, twists)
        result = hedgerow.solve(dense.problem(), "lshaped", max_iterations=1)
        assert result.status == "limit" and result.objective == pytest.approx(dense.cost_of(result))


@pytest.mark.parametrize("twists", [[], pytest.param(["integer recourse"], marks=pytest.mark.slow)])
def test_time_may_run_out_at_any_moment_and_the_search_goes_on_from_there(twists, monkeypatch):
    eagerly(monkeypatch.setattr)
    dense = facility(1, twists)

    def run(halt, state=None):
        search = hedgerow.LShaped().start(dense.problem(), Context(Communicator(), gap=1e-6, halt=halt))
        if state:
            search.restore(state)
        for progress in search.steps():
            assert progress.bound - 1e-5 <= dense.optimum <= progress.objective + 1e-5
            if halt():
                break
        return search.save(), progress

    def after(moment):
        asked = itertools.count()
        return lambda: next(asked) > moment

    total = itertools.count()
    run(lambda: next(total) < 0)
    for moment in np.linspace(1, next(total), 6, endpoint=False):
        state, stopped = run(after(moment))
        assert stopped.status in (None, "limit")
        assert run(lambda: False, state)[1].objective == pytest.approx(dense.optimum)


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_run_is_saved_on_one_rank_and_ends_on_several(ranks, tmp_path):
    cases = [["unequal probabilities"], ["integer recourse"]]
    for k, twists in enumerate(cases):
        hedgerow.solve(
            facility(1, twists).problem(), "lshaped", gap=1e-6, checkpoint=tmp_path / str(k), max_iterations=3
        )
    script = f"""
        import hedgerow, integer_problems, second_search
        second_search.eagerly(setattr)
        problems = [integer_problems.facility(1, twists).problem() for twists in {cases}]
        results = [hedgerow.solve(p, "lshaped", gap=1e-6, checkpoint=str(k)) for k, p in enumerate(problems)]
        answer = [(r.status, r.objective, r.details["checkpoint"]["resumed"]["iterations"]) for r in results]
    """
    expected = [["optimal", pytest.approx(facility(1, twists).optimum), 3] for twists in cases]
    assert answer_of(ranks, script, cwd=tmp_path, timeout=120) == expected


def test_a_pool_that_is_full_only_costs_passes(monkeypatch):
    monkeypatch.setattr(separation, "POOL_SLOPES", 10)
    reference = hedgerow.solve(problem := server_location(3), "extensive")
    assert hedgerow.solve(problem, "lshaped").objective == pytest.approx(reference.objective, rel=1e-4)


def test_unbounded_integers_end_with_an_answer():
    first, odd = stage("x", [0, 0], np.zeros((0, 2)), integer=True), [[1], [1.1]]
    missed = two_stage(first, stage("y", [1, 1], [[2, -2, 1, -1]]), row_lower=odd, row_upper=odd)
    result = hedgerow.solve(missed, "lshaped")
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.95))
    never = two_stage(first, stage("y", [1], [[2, -2, 1]], upper=0.2), row_lower=odd, row_upper=odd)
    assert hedgerow.solve(never, "lshaped").status == "infeasible"


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
def test_or_else_with_a_clear_message(method, monkeypatch):
    monkeypatch.setattr("hedgerow.engine.solvers.endless.NODES", 100)
    first = stage("x", [0, 0, 0], np.zeros((0, 3)), lower=-np.inf, integer=True)
    second = stage("y", [1, 1], [[3, -5, 2, 1, 0], [7, 1, -8, 0, 1]], upper=0.3)
    result = hedgerow.solve(two_stage(first, second, row_lower=[[1.1, 2.1]] * 2, row_upper=[[1.2, 2.2]] * 2), method)
    assert result.status == "limit" and "would not end" in result.message and "finite bounds" in result.message


@pytest.mark.slow
def test_scenarios_may_move_between_ranks_after_the_first_decision():
    script = """
        import brute_force, hedgerow, numpy
        from integer_problems import facility, lots, network
        from hedgerow.engine.decomposition import recourse

        def rebalance(held, seconds, comm, original=recourse.rebalance, **options):
            moves.append(owner := original(held, numpy.full(len(held), 1.0 + 4 * comm.rank), comm, **options))
            return owner

        recourse.rebalance, moves = rebalance, []
        for twists in ([], ["integer recourse"]):
            for seed in range(4 - 2 * len(twists)):
                for shape in facility, network, lots:
                    optimum = hedgerow.solve(shape(seed, twists).problem(), "extensive", gap=1e-7).objective
                    brute_force.check(shape(seed, twists), ["lshaped"], optimum)
        answer = any(owner is not None for owner in moves)
    """
    assert answer_of(2, script, timeout=120)


@pytest.mark.parametrize("seed", [6, 14])
def test_integer_recourse_with_quadratic_costs(seed):
    assert_agrees(random_problem(seed, 2, 12, integer=(0, 1), binary=(0,), quadratic=(1,)), "lshaped")


@pytest.mark.parametrize(("scenarios", "groups"), [(8, 5), (53, 1)])
def test_a_tree_of_version_1_keeps_its_cuts_by_group_only_where_the_members_are_known(scenarios, groups):
    problem = server_location(0, scenarios=scenarios, integer_recourse=False)
    optimum = hedgerow.solve(problem, "extensive", gap=1e-8).objective
    first, second = (hedgerow.LShaped(groups=5).start(problem, Context(Communicator(), gap=1e-7)) for _ in range(2))
    recourse = first._attempt.search._relaxation.recourse
    recourse.sort = lambda *_: None
    next(progress for progress in first.steps() if "tree" in first.save())
    old = {name: array for name, array in first.save().items() if name not in ("known", "order", "centre")}
    second.restore(old)
    kept = second.save()
    assert kept["tree"][3] == groups and len(kept["tree_cuts"]) >= len(old["tree_cuts"]) / 5
    steps = list(second.steps())
    assert max(progress.bound for progress in steps) <= optimum + 1e-6
    assert steps[-1].objective == pytest.approx(optimum)
