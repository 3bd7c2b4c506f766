import math

import pytest
from capacities import capacity_problem
from random_problems import assert_agrees, assert_encloses, random_problem
from ranks import answer_of
from scripted_review import handing_over

import hedgerow
from hedgerow.algorithms import auto, extensive
from hedgerow.algorithms.nested.search import NestedSearch
from hedgerow.engine.errors import SolverError
from hedgerow.engine.model import Status
from hedgerow.engine.run.method import STALLED, Progress

SHAPES = [{}, {"stages": 3}, {"integer": (0,)}, {"binary": (0,), "integer": (1,)}, {"quadratic": (0,)}]


@pytest.fixture
def tree():
    """It takes ``nested`` many iterations."""
    return random_problem(5, stages=4, branches=4)


@pytest.fixture
def known(tree):
    """The first of them with a decision and a bound."""
    return next(line.number for line in hedgerow.solve(tree, "nested").history if line.gap is not None)


def extensive_form_that(monkeypatch, solve):
    monkeypatch.setattr(extensive._ExtensiveSearch, "_solve", lambda _: solve())


def raising(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize("shape", SHAPES)
def test_the_answer_and_all_bounds_are_right_whenever_it_comes(shape):
    methods = set()
    for seed in range(12):
        with handing_over(seed % 3, seed // 3 * 5):
            methods.add(assert_agrees(random_problem(seed, wild=seed % 4 == 0, **shape), "auto").method)
    assert "extensive" in methods


def test_dual_decomposition_hands_over_too(monkeypatch):
    monkeypatch.setattr(auto, "DUAL_SCENARIOS", 1)
    for problem in (capacity_problem(2)[0], random_problem(1, integer=(0, 1))):
        for moment in ((1, 0), (2, 1)):
            with handing_over(*moment):
                result = assert_agrees(problem, "auto")
            assert result.method == "extensive" and result.history[-2].note == "handing over"


def test_the_log_and_the_result_say_what_solved_it(tree, known, capsys):
    lines = []
    with handing_over(known):
        result = hedgerow.solve(tree, log=True, callback=lines.append)
    log = capsys.readouterr().err
    assert log.index("Method nested: ") < log.index("Method extensive: it should take about 12.0 s, and nested is not")
    assert (result.status, result.method, result.iterations) == ("optimal", "extensive", known + 1)
    assert lines == list(result.history) and lines[-2].note == "handing over"


@pytest.mark.filterwarnings("ignore:The standard deviation can reward waste")
def test_a_risk_averse_run_names_the_method_that_ended_it():
    for measure in (hedgerow.CVaR(level=0.8), hedgerow.MeanDeviation(weight=1)):
        problem = hedgerow.risk_averse(random_problem(1), measure)
        with handing_over():
            result = hedgerow.solve(problem, gap=1e-5)
        assert (result.status, result.method) == ("optimal", "extensive")
        assert_encloses(result, hedgerow.solve(problem, "extensive", gap=1e-7).objective, 1e-5)


def test_the_incumbent_and_the_bound_outlast_an_unfinished_extensive_form(tree, known, monkeypatch, tmp_path):
    with monkeypatch.context() as patch, handing_over(known):
        extensive_form_that(patch, lambda: Progress(status=Status.LIMIT, note="Out of time."))
        runs = [hedgerow.solve(tree, checkpoint=tmp_path) for _ in range(3)]
    handed = runs[0].history[-2]
    for run in runs:
        assert (run.status, run.method, run.objective, run.bound) == ("limit", "extensive", *handed[2:4])
        assert run.first_stage == runs[0].first_stage != {}
    with handing_over(math.inf):
        last = hedgerow.solve(tree, checkpoint=tmp_path)
    assert (last.status, last.method) == ("optimal", "extensive")
    assert_encloses(runs[0], last.objective)


@pytest.mark.parametrize(("then", "method"), [(0, "extensive"), (math.inf, "nested")])
def test_a_run_that_is_stopped_at_the_hand_over_resumes_the_decomposition(then, method, tree, known, tmp_path):
    with handing_over(known):
        first = hedgerow.solve(tree, checkpoint=tmp_path, callback=lambda line: line.note == "handing over")
    assert (first.status, first.method) == ("interrupted", "nested")
    with handing_over(then):
        second = hedgerow.solve(tree, checkpoint=tmp_path)
    assert (second.status, second.method) == ("optimal", method)
    assert second.history[0].objective == pytest.approx(first.objective) and second.history[0].bound >= first.bound


@pytest.mark.parametrize("error", [hedgerow.InputError("Past the licence."), SolverError("No way.")])
def test_the_decomposition_comes_back_if_the_extensive_form_fails(error, tree, known, monkeypatch):
    optimum = hedgerow.solve(tree, "extensive").objective
    extensive_form_that(monkeypatch, raising(error))
    with handing_over(known):
        result = hedgerow.solve(tree)
    assert (result.status, result.method) == ("optimal", "nested")
    assert_encloses(result, optimum)


@pytest.mark.parametrize(
    "steps", [raising(SolverError("No way.")), lambda _: iter([Progress(status=Status.LIMIT, note=STALLED)])]
)
def test_a_decomposition_that_fails_or_stalls_hands_over(steps, tree, monkeypatch):
    monkeypatch.setattr(NestedSearch, "steps", lambda self: (yield from steps(self)))
    with handing_over(math.inf):
        assert assert_agrees(tree, "auto").method == "extensive"


def test_an_extensive_form_that_would_not_fit_is_not_begun(tree, monkeypatch):
    monkeypatch.setattr(extensive, "memory_limit", lambda: 100 * extensive.ENTRY_BYTES)
    with handing_over():
        assert hedgerow.solve(tree).method == "nested"


def test_progressive_hedging_hands_over_too(monkeypatch):
    monkeypatch.setattr(auto, "LARGE", 0)
    with handing_over():
        assert assert_agrees(random_problem(17, branches=9, integer=(0, 1)), "auto").method == "extensive"


def test_all_ranks_follow_the_first():
    script = f"""
        from random_problems import assert_agrees, random_problem
        from scripted_review import handing_over

        answer = []
        for seed, shape in enumerate({SHAPES} * 3):
            with handing_over(seed % 2, seed % 3 * 3):
                answer.append(assert_agrees(random_problem(seed, **shape), "auto").method)
    """
    assert answer_of(2, script).count("extensive") > len(SHAPES)
