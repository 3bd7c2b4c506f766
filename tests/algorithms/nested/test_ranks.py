import corpus
import pytest
from hydro import cascade
from ranks import answer_of

import hedgerow
from hedgerow.algorithms.nested import Nested

RANDOM = """
    import hedgerow
    from hedgerow.algorithms.nested import Nested
    from random_problems import assert_agrees, random_problem

    answer = [assert_agrees(random_problem(0, 1), "nested").status]
    for seed in SEEDS:
        problem = random_problem(seed, 3 + seed % 2, 3, quadratic=(0, 1) * (seed % 5 == 1), wild=seed % 3 < 2)
        answer.append(assert_agrees(problem, Nested(merge=seed % 4 == 3)).status)
"""


@pytest.mark.parametrize(("ranks", "seeds"), [(2, range(9)), pytest.param(3, range(9, 21), marks=pytest.mark.slow)])
def test_random_problems_agree_with_the_extensive_form(ranks, seeds):
    assert set(answer_of(ranks, RANDOM.replace("SEEDS", repr(seeds)))) == {"optimal", "infeasible", "unbounded"}


@pytest.mark.slow
@corpus.needs_corpus
@pytest.mark.parametrize("ranks", [2, 3])
def test_public_instances(ranks):
    names = corpus.names(lambda entry: entry["stages"] != 2 and not entry["integer"])
    script = f"""
        import corpus, hedgerow
        results = {{name: hedgerow.solve(corpus.load(name), "nested") for name in {names}}}
        answer = {{name: [result.status, result.objective] for name, result in results.items()}}
    """
    assert answer_of(ranks, script) == {name: ["optimal", corpus.optimum(name)] for name in names}


def test_subtrees_move_between_ranks_and_a_run_resumes_on_fewer(tmp_path):
    """Rank 0's clock gains a minute whenever it is read, so its subtrees seem slow."""
    script = f"""
        import itertools
        import hedgerow
        from hedgerow.algorithms.nested import Nested, inner, search
        from hedgerow.engine.parallel.launch import communicator
        from hydro import cascade
        from random_problems import assert_agrees

        if communicator().rank == 0:
            inner.perf_counter = itertools.count(0, 60).__next__
        answer, plant = [], search.NestedSearch._deal
        search.NestedSearch._deal = lambda self, owner: answer.append(owner.tolist()) or plant(self, owner)
        problem = cascade(8, dams=6, independent=False)
        assert_agrees(problem, Nested(merge=False))
        hedgerow.solve(problem, Nested(merge=False), max_iterations=5, checkpoint={str(tmp_path)!r})
    """
    dealt, moved, *_ = answer_of(2, script)
    assert (0, 1) in zip(dealt, moved, strict=True)
    problem = cascade(8, dams=6, independent=False)
    result = hedgerow.solve(problem, Nested(merge=False), checkpoint=tmp_path)
    assert result.history[0].bound is not None
    assert result.objective == pytest.approx(hedgerow.solve(problem, "extensive").objective, rel=2e-6)
