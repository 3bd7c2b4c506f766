from dataclasses import replace

import corpus
import numpy as np
import pytest
from hydro import cascade, reweighted
from random_problems import assert_agrees, assert_encloses, cost_of_decisions, random_problem
from scipy.sparse import csr_array

import hedgerow
from hedgerow.algorithms.nested import Nested, search, top
from hedgerow.algorithms.nested.visits import Control
from hedgerow.engine.model.block import Block, Template
from hedgerow.engine.model.listed import ArrayProblem
from hedgerow.engine.model.program import Program
from hedgerow.engine.model.share import Share
from hedgerow.engine.model.tree import Tree
from hedgerow.engine.solvers.highs import HighsSolver

APART = Nested(merge=False)
INF = np.inf


def chain(*stages):
    """One scenario. A stage is one column's cost, lower and upper bound, then rows: coefficients and two sides."""
    blocks = []
    for stage, (cost, lower, upper, *rows) in enumerate(stages):
        table = np.array(rows, dtype=float).reshape(len(rows), stage + 3)
        column = (np.array([number], dtype=float) for number in (cost, lower, upper))
        program = Program(*column, csr_array(table[:, :-2]), table[:, -2], table[:, -1])
        template = Template.of(program, [f"x{stage}"], [f"r{stage}[{i}]" for i in range(len(rows))])
        blocks.append(Block.of(template, np.array([stage])))
    tree = Tree(np.arange(len(stages)) - 1, np.ones(len(stages)), np.array([len(stages) - 1]))
    return ArrayProblem(Share(tree, tuple(blocks), np.arange(1)))


def multistage(entry):
    return entry["stages"] != 2 and not entry["integer"]


@pytest.mark.parametrize("merge", [False, True])
@pytest.mark.parametrize("stages", [3, 4])
def test_random_problems_agree_with_the_extensive_form(stages, merge):
    problems = (random_problem(seed, stages, branches=3, wild=seed % 3 < 2) for seed in range(11))
    endings = {assert_agrees(problem, Nested(merge=merge)).status for problem in problems}
    assert endings == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("size", [0, top.MASTER_SIZE])
def test_a_master_of_two_stages_agrees_with_and_without_lookahead(size, monkeypatch):
    monkeypatch.setattr(search, "master_stages", lambda *_: 2)
    monkeypatch.setattr(top, "MASTER_SIZE", size)
    for seed in range(11):
        problem = random_problem(seed, 4, branches=3, quadratic=(0, 2) * (seed % 3 == 2), wild=seed % 3 < 2)
        assert_agrees(problem, Nested(merge=seed % 2 == 0))


def test_lookahead_spares_the_feasibility_cuts_of_the_next_stage():
    problem = chain((1, 0, 9), (0, 0, 1, [1, 1, 5, INF]), (1, 0, 1, [0, 0, 1, 1, INF]))
    result = hedgerow.solve(problem, APART)
    assert result.history[0].objective == result.objective == pytest.approx(5)


@pytest.mark.parametrize(("seed", "quadratic"), [(0, (0,)), (1, (1,)), (2, (2,)), (3, (0, 1, 2)), (5, (1, 2))])
@pytest.mark.parametrize("merge", [False, True])
def test_quadratic_costs_in_any_stage(seed, quadratic, merge):
    assert_agrees(random_problem(seed, 3, branches=3, quadratic=quadratic, wild=seed > 3), Nested(merge=merge))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 140))
def test_more_random_problems(seed, monkeypatch):
    monkeypatch.setattr(search, "MERGE_LIMIT", [0, 80, 400][seed % 3])
    quadratic = [(), (), (), (0, 2), (1, 3)][seed % 5]
    assert_agrees(random_problem(seed, 3 + seed % 2, branches=3, quadratic=quadratic, wild=seed % 7 < 4), "nested")


@pytest.mark.parametrize("stages", [1, 2])
def test_fewer_than_three_stages(stages):
    for seed in range(3):
        assert_agrees(random_problem(seed, stages), "nested")


def test_more_children_than_recourse_columns():
    assert_agrees(cascade(1, stages=3, branches=11, dams=2, independent=False), APART)


@pytest.mark.parametrize("method", [APART, Nested()])
def test_probabilities_are_used_as_written(method):
    """They do not add up, and a node of probability zero has children that count."""
    problem = cascade(2)
    probability = problem.whole.tree.probability * np.random.default_rng(0).uniform(0.5, 1.5, 40)
    probability[[1, 7]] = 0
    assert_agrees(reweighted(problem, probability), method)


def test_a_branch_of_probability_zero_must_be_feasible_but_may_be_unbounded():
    problem = chain((-1, 0, 9), (-1, 0, INF), (-1, 0, INF, (1, 0, 0, -INF, 4)))
    result = hedgerow.solve(reweighted(problem, np.array([1.0, 0, 0])), APART)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-4))


def test_a_row_that_reaches_back_three_stages():
    result = assert_agrees(chain((-3, 0, 9), (1, 0, 1), (1, 0, 1), (2, 0, 2, (1, 0, 0, -1, -INF, 5))), APART)
    assert result.decisions(0) == pytest.approx({"x0": 7, "x1": 0, "x2": 0, "x3": 2})


@pytest.mark.parametrize("stage", [0, 1])
def test_a_node_that_is_unbounded_until_it_has_cuts(stage):
    """The gain goes on up to a million, far beyond the first box."""
    free = [(-1, 0, INF), (0, 0, 0)][:: 1 - 2 * stage]
    result = hedgerow.solve(chain(*free, (2, 0, INF, (-1, -1, 1, -1e6, INF))), APART)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-1e6))


def test_descent_without_end_through_several_stages():
    problem = chain((1, 0, INF), (1, 0, INF, (-1, 1, -INF, 0)), (-3, 0, INF, (0, -1, 1, -INF, 0)))
    assert hedgerow.solve(problem, APART).status == "unbounded"


def test_infeasible_rather_than_unbounded_and_names_the_node():
    result = hedgerow.solve(chain((-1, 0, INF), (0, 0, 1), (0, 0, 1, (0, 1, 1, 3, INF))), APART)
    assert result.status == "infeasible"
    assert "scenario 'scenario0'" in result.message


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_costs_of_any_size(factor):
    problem = cascade(3)
    blocks = []
    for block in problem.whole.blocks:
        numbers = block.template.numbers.copy()
        numbers[block.template.layout.cost] *= factor
        blocks.append(replace(block, template=replace(block.template, numbers=numbers)))
    result = hedgerow.solve(
        ArrayProblem(replace(problem.whole, blocks=tuple(blocks))), APART, gap=1e-7 * min(factor, 1)
    )
    assert result.status == "optimal"
    assert result.objective / factor == pytest.approx(hedgerow.solve(problem, "extensive").objective, rel=1e-5)


def test_independent_stages_need_fewer_solves_than_there_are_nodes(monkeypatch):
    problem, solves, solve = cascade(4, stages=6, branches=4, dams=1), [], HighsSolver.solve
    optimum = hedgerow.solve(problem, "extensive").objective
    monkeypatch.setattr(HighsSolver, "solve", lambda *arguments: solves.append(1) or solve(*arguments))
    result = hedgerow.solve(problem, APART)
    assert result.objective == pytest.approx(optimum, rel=2e-6)
    assert len(solves) < result.iterations * problem.whole.tree.node_count / 4


def test_dropping_cuts_at_once_still_ends_at_the_optimum(monkeypatch):
    monkeypatch.setattr(search, "PATIENCE", 1)
    assert_agrees(cascade(5, dams=4), APART)


def test_a_gap_of_zero_ends():
    problem = cascade(6)
    result = hedgerow.solve(problem, APART, gap=0)
    assert result.gap < 1e-9
    assert_encloses(result, hedgerow.solve(problem, "extensive").objective)


@pytest.mark.parametrize("checks", [0, 8, 20, 70, 95])
def test_a_run_stopped_within_a_pass_returns_true_bounds(checks, monkeypatch):
    left = iter(range(checks))
    monkeypatch.setattr(search, "Control", lambda expired: Control(lambda: next(left, None) is None))
    problem = cascade(7, independent=False)
    result = hedgerow.solve(problem, APART, max_iterations=6)
    assert result.status == "limit"
    assert_encloses(result, hedgerow.solve(problem, "extensive").objective)
    assert (result.objective is None) == (checks < 12)  # the first pass has 12 inner nodes to solve
    if result.objective is not None:
        assert cost_of_decisions(problem, result) == pytest.approx(result.objective)


@pytest.mark.parametrize("method", [APART, Nested()])
def test_a_resumed_run_keeps_its_decisions_and_its_cuts(method, tmp_path):
    problem = cascade(8, dams=6, independent=False)
    whole = hedgerow.solve(problem, method)
    first = hedgerow.solve(problem, method, checkpoint=tmp_path, max_iterations=whole.iterations - 2)
    again = hedgerow.solve(problem, method, checkpoint=tmp_path, max_iterations=1)
    assert (again.objective, again.bound) == pytest.approx((first.objective, first.bound), rel=1e-14)
    assert cost_of_decisions(problem, again) == pytest.approx(first.objective)
    rest = assert_agrees(problem, method, checkpoint=tmp_path)
    assert rest.iterations <= whole.iterations - 2


def test_integers_are_refused_with_a_method_that_takes_them():
    with pytest.raises(hedgerow.InputError, match=r"integers in stage 2.*'extensive'"):
        hedgerow.solve(random_problem(0, 3, integer=(1,)), "nested")


def test_the_option_is_checked():
    with pytest.raises(hedgerow.InputError, match="True or False"):
        Nested(merge=3)


@corpus.needs_corpus
@pytest.mark.filterwarnings("ignore:.*probabilit")
@pytest.mark.parametrize("name", corpus.names(multistage))
def test_public_instances(name):
    result = hedgerow.solve(corpus.load(name), "nested")
    assert (result.status, result.objective) == ("optimal", corpus.optimum(name))


@corpus.needs_corpus
@pytest.mark.filterwarnings("ignore:.*probabilit")
def test_tiny_weighted_costs_without_merging():
    result = hedgerow.solve(corpus.load("sgpf5y5"), APART)
    assert (result.status, result.objective) == ("optimal", corpus.optimum("sgpf5y5"))


@pytest.mark.parametrize("method", [APART, Nested()])
@pytest.mark.filterwarnings("ignore:.*has no variable")
def test_nodes_of_one_stage_that_differ_in_shape(method):
    """Branch "b" has more variables in its second stage, "c" has none there, and "d" ignores the past."""
    import pyomo.environ as pyo

    def build(scenario):
        branch, demand = scenario
        m = pyo.ConcreteModel()
        m.first, m.last = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 4))
        m.second = pyo.Var(range({"a": 1, "b": 3, "c": 0, "d": 2}[branch]), bounds=(0, 2))
        m.met = pyo.Constraint(expr=m.last + (m.first + sum(m.second.values()) if branch != "d" else 9) >= demand)
        m.cost = pyo.Objective(expr=2 * m.first + sum((2.5 + i) * m.second[i] for i in m.second) + 4 * m.last)
        return m

    scenarios = [(branch, demand + 2 * (branch == "b")) for branch in "abcd" for demand in (3, 10)]
    paths = [branch for branch, _ in scenarios]
    problem = hedgerow.from_pyomo(build, scenarios, first_stage=["first"], later_stages=[["second"]], paths=paths)
    result, reference = hedgerow.solve(problem, method), hedgerow.solve(problem, "extensive")
    assert (result.status, result.objective) == ("optimal", pytest.approx(reference.objective))
    for scenario in range(len(scenarios)):
        assert result.decisions(scenario) == pytest.approx(reference.decisions(scenario), abs=1e-4)


def test_stages_that_share_nothing():
    assert assert_agrees(chain((1, 1, 2), (1, 2, 3), (-1, 0, 7)), APART).objective == pytest.approx(-4)
