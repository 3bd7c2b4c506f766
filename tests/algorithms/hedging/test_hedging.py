"""Progressive hedging against the extensive form and against answers worked out on paper."""

import math

import corpus
import numpy as np
import pytest
from random_problems import assert_agrees, assert_encloses, cost_of_decisions, random_problem
from ranks import answer_of
from scipy.sparse import csr_array

import hedgerow
from hedgerow import InputError, ProgressiveHedging
from hedgerow.algorithms.hedging import method
from hedgerow.engine.decomposition import shared_master
from hedgerow.engine.decomposition.bundles import Bundle
from hedgerow.engine.decomposition.shared_master import SharedMaster
from hedgerow.engine.model.block import Block, Template
from hedgerow.engine.model.listed import ArrayProblem
from hedgerow.engine.model.program import Program
from hedgerow.engine.model.share import Share
from hedgerow.engine.model.tree import Tree
from hedgerow.engine.solvers.highs import HighsSolver

INF = math.inf
BRANCHES = {2: 14, 3: 4, 4: 3}


def node(cost, lower, upper, rows=(), row_lower=(), row_upper=(), integer=()):
    vectors = [np.array(vector, dtype=float) for vector in (cost, lower, upper, row_lower, row_upper)]
    matrix = csr_array(np.array(rows, dtype=float)) if len(rows) else csr_array((0, len(cost)))
    return Program(*vectors[:3], matrix, *vectors[3:], np.array(integer, dtype=bool))


def fan(root, leaves, probabilities=None):
    """The root's columns are x[0], x[1]...; the scenarios are s0, s1..."""
    count = len(leaves)
    tree = Tree.fan(np.array(probabilities or [1 / count] * count), [f"s{number}" for number in range(count)])
    blocks = []
    for number, program in enumerate([root, *leaves]):
        columns = [f"{'y' if number else 'x'}[{i}]" for i in range(len(program.cost))]
        rows = [f"r[{i}]" for i in range(len(program.row_lower))]
        blocks.append(Block.of(Template.of(program, columns, rows), np.array([number])))
    return ArrayProblem(Share(tree, tuple(blocks), np.arange(count)))


def newsvendor():
    """Order at 1 and sell at 3. The optimum is -5.5, at an order of 5."""
    leaves = [node([-3], [0], [demand], [[-1, 1]], [-INF], [0]) for demand in (2, 5, 9)]
    return fan(node([1], [0], [INF]), leaves, [0.5, 0.3, 0.2])


def with_remainder(remainder, cost):
    """x = 2 y + remainder with y whole, or else pay ``cost`` for the difference."""
    return node(
        [0, cost, cost], [-9, 0, 0], [9] + [9 * bool(cost)] * 2, [[1, -2, 1, -1]], *[[remainder]] * 2, [1, 0, 0]
    )


def random_case(seed, **kinds):
    stages = 2 + seed % 3
    return random_problem(seed, stages, BRANCHES[stages], **kinds), ProgressiveHedging(bundle_size=seed % 2 or None)


@pytest.mark.parametrize("seed", [*range(12), *(pytest.param(n, marks=pytest.mark.slow) for n in range(12, 24))])
def test_random_linear(seed):
    assert_agrees(*random_case(seed), gap=1e-4)


@pytest.mark.parametrize("seed", range(9))
def test_random_quadratic(seed):
    assert_agrees(*random_case(seed, quadratic=[(0,), (1,), (0, 1, 2, 3)][seed // 3]), gap=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_random_infeasible_and_unbounded(seed):
    assert_agrees(*random_case(seed, wild=True), gap=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_random_integer(seed):
    kinds = [{"integer": (0, 1, 2)}, {"binary": (0,), "integer": (1,)}, {"integer": (0,), "quadratic": (1,)}]
    problem = random_problem(seed, 2 + seed % 2, 3, **kinds[seed % 3])
    optimum, result = hedgerow.solve(problem, "extensive", gap=1e-7).objective, hedgerow.solve(problem, "ph")
    assert_encloses(result, optimum, 2e-6)
    assert cost_of_decisions(problem, result) == pytest.approx(result.objective, rel=1e-5, abs=1e-5)
    assert result.status == "optimal" or "duality gap" in result.message
    assert result.objective == pytest.approx(optimum, rel=0.01, abs=0.01)


def test_more_subproblems_than_the_master_has_estimates(monkeypatch):
    monkeypatch.setattr(shared_master, "GROUPS", 3)
    for seed in (1, 3):
        assert assert_agrees(*random_case(seed), gap=1e-4).details["subproblems"] > 3


def test_small_gap():
    assert_agrees(*random_case(3), gap=1e-7)


def test_scenarios_that_are_unbounded_alone():
    """One scenario gains 2 for each unit without end, the other loses 3 for each beyond 4."""
    leaves = [node([-2], [0], [INF], [[-1, 1]], [-INF], [0]), node([3], [0], [INF], [[-1, 1]], [-4], [INF])]
    for integer in (False, True):
        result = hedgerow.solve(fan(node([0], [0], [INF], integer=[integer]), leaves), "ph")
        assert (result.status, result.objective) == ("optimal", pytest.approx(-4, rel=1e-4))
        assert hedgerow.solve(fan(node([-1], [0], [INF], integer=[integer]), leaves), "ph").status == "unbounded"


def test_direction_open_only_by_tolerance_is_not_unbounded():
    leaves = [node([0], [0], [1e3], [[-rate, 1]], [0], [0]) for rate in (0, 0, 0, 1e-7)]
    result = hedgerow.solve(fan(node([-1], [0], [INF]), leaves), "ph")
    assert (result.status, result.objective) == ("optimal", pytest.approx(-1e10, rel=1e-4))


def test_slight_descent_beside_a_huge_cost_is_unbounded():
    leaves = [node([-1.01], [0], [INF], [[-1, 0, 1]], [-INF], [room]) for room in range(5)]
    assert hedgerow.solve(fan(node([1, 1e7], [0, 0], [INF, INF]), leaves), "ph").status == "unbounded"


def test_equations_that_meet_in_the_billions_are_feasible():
    rng = np.random.default_rng(0)
    point = rng.uniform(1e9, 9e9, 4)
    leaves = [node([1], [0], [0], [[*row, 1]], [row @ point], [row @ point]) for row in rng.uniform(0.5, 2, (12, 4))]
    result = hedgerow.solve(fan(node([1] * 4, [0] * 4, [INF] * 4), leaves), "ph")
    assert (result.status, result.objective) == ("optimal", pytest.approx(point.sum(), rel=1e-4))


def test_bound_is_not_a_sum_over_different_iterations(monkeypatch):
    """Each scenario's best Lagrangian value over the run adds up to more than the optimum."""
    best, priced = {}, Bundle.priced

    def watched(self, *arguments):
        reply = priced(self, *arguments)
        if self.program.integer.any():
            best[self.label] = max(best.get(self.label, -INF), reply.bound)
        return reply

    monkeypatch.setattr(Bundle, "priced", watched)
    leaves = [with_remainder(0, 1), node([3], [0], [9], [[1, 1]], [2.5], [INF], [1]), with_remainder(1, 1)]
    problem = fan(node([1], [0], [4]), leaves)
    optimum = hedgerow.solve(problem, "extensive").objective
    assert_encloses(hedgerow.solve(problem, "ph"), optimum)
    assert np.mean(list(best.values())) > optimum + 0.01


def test_bound_uses_dual_bounds_of_integer_solves(monkeypatch):
    """The solver is made to admit that its incumbents may be 1 too dear."""
    problem, bound = fan(node([1], [0], [4]), [with_remainder(1, 3), with_remainder(1, 5)]), HighsSolver.bound
    assert hedgerow.solve(problem, "ph").bound == pytest.approx(1, abs=1e-4)
    monkeypatch.setattr(HighsSolver, "bound", lambda self: bound(self) - self.program().integer.any())
    result = hedgerow.solve(problem, "ph")
    assert (result.status, result.objective) == ("limit", pytest.approx(1)) and result.bound < 0.01


def test_multipliers_sum_to_zero_under_unequal_probabilities_and_penalties(monkeypatch):
    seen, proximal = [], Bundle.proximal

    def watched(self, multipliers, centre, penalty):
        seen.append(multipliers[0])
        return proximal(self, multipliers, centre, penalty)

    monkeypatch.setattr(Bundle, "proximal", watched)
    monkeypatch.setattr(SharedMaster, "lowest", lambda self: (-INF, np.zeros(1)))
    hedgerow.solve(newsvendor(), "ph", max_iterations=60)
    multipliers = np.reshape(seen, (-1, 3))
    assert multipliers @ [0.5, 0.3, 0.2] == pytest.approx(0, abs=1e-9)
    assert multipliers[-1] == pytest.approx([-1, 1 / 3, 2], abs=0.02)


def test_integer_recourse_is_not_relaxed_and_a_duality_gap_is_reported():
    """The relaxation and the Lagrangian dual are both 0, but every x is 1 from either the even or the odd numbers."""
    result = hedgerow.solve(fan(node([0], [0], [3]), [with_remainder(0, 1), with_remainder(1, 1)]), "ph")
    assert (result.status, result.objective) == ("limit", pytest.approx(0.5))
    assert result.bound < 0.5 and "duality gap" in result.message


def test_infeasible_average_is_repaired():
    leaves = [node([0], [0], [1], [[1, 1]], [need], [INF]) for need in (2, 3, 10)]
    result = hedgerow.solve(fan(node([1], [0], [20]), leaves, [0.9, 0.1, 0.0]), "ph")
    assert result.status == "optimal" and result.first_stage["x[0]"] == pytest.approx(9, rel=1e-4)
    assert_encloses(result, 9)


def test_agreement_under_a_huge_penalty_is_no_proof():
    result = assert_agrees(random_problem(6, 2, 14, quadratic=(1,)), ProgressiveHedging(penalty=1e6), gap=1e-4)
    assert result.iterations > 2


def test_scenario_that_rejects_the_candidates_is_named():
    leaves = [with_remainder(0, 1), with_remainder(0, 0), with_remainder(1, 0)]
    result = hedgerow.solve(fan(node([0], [0], [3]), leaves), "ph")
    assert (result.status, result.objective) == ("limit", None)
    assert "rejected by scenario 's1'" in result.message or "rejected by scenario 's2'" in result.message


def test_infeasible_scenario_is_named_within_its_bundle():
    leaves = [node([0], [0], [1], [[1, 1]], [30 if number == 13 else 2], [INF]) for number in range(24)]
    result = hedgerow.solve(fan(node([1], [0], [20]), leaves), "ph")
    assert result.status == "infeasible" and "scenario 's13'." in result.message


@pytest.mark.parametrize(
    ("penalty", "suggested", "used"),
    [(2.5, {}, 2.5), ({"x": 3}, {}, 3), ({"x": 3, "x[0]": 4}, {"x[0]": 9}, 4), (None, {"x[0]": 0.7}, 0.7)],
)
def test_given_penalties_are_used_as_given(penalty, suggested, used, monkeypatch):
    seen, proximal, problem = set(), Bundle.proximal, newsvendor()

    def watched(self, multipliers, centre, penalty):
        seen.add(penalty[0])
        return proximal(self, multipliers, centre, penalty)

    monkeypatch.setattr(Bundle, "proximal", watched)
    problem.penalties = lambda: suggested
    monkeypatch.setattr(SharedMaster, "lowest", lambda self: (-INF, np.zeros(1)))
    hedgerow.solve(problem, ProgressiveHedging(penalty=penalty), max_iterations=10)
    assert seen == {used}


@pytest.mark.parametrize(
    "options",
    [{"penalty": 0}, {"penalty": "1"}, {"penalty": {"x": math.nan}}, {"penalty": {1: 1}}, {"bundle_size": 0}],
)
def test_bad_options(options):
    with pytest.raises(InputError):
        ProgressiveHedging(**options)


def test_penalty_of_an_unknown_variable():
    with pytest.raises(InputError, match=r"Did you mean 'x\[0\]'"):
        hedgerow.solve(newsvendor(), ProgressiveHedging(penalty={"x[1]": 1}))


@pytest.mark.parametrize("integer", [(), (0,)])
def test_resume_after_every_iteration(integer, tmp_path, monkeypatch):
    problem = random_problem(6, 2, 14, integer=integer, quadratic=(1,))
    whole, results = hedgerow.solve(problem, "ph", gap=1e-6), []
    assert whole.status == "optimal" and whole.iterations > 2
    while not results or (results[-1].status != "optimal" and len(results) < 30):
        results.append(hedgerow.solve(problem, "ph", gap=1e-6, checkpoint=tmp_path, max_iterations=2))
        # Another number of ranks may choose other bundles.
        monkeypatch.setattr(method, "bundles_of", lambda tree, size: np.arange(tree.scenario_count)[::-1])
    assert results[-1].status == "optimal" and len(results) > 1
    assert_encloses(results[-1], whole.objective, 2e-6)
    assert cost_of_decisions(problem, results[-1]) == pytest.approx(whole.objective, rel=1e-5)


def test_no_time():
    assert hedgerow.solve(newsvendor(), "ph", time_limit=0).status == "limit"


RANKS = """
import numpy as np, hedgerow
from hedgerow.engine.decomposition import bundles
from random_problems import cost_of_decisions, random_problem

def shuffle(mine, seconds, comm, least_seconds):
    owner = comm.concatenate(np.column_stack((mine, 0 * mine + comm.rank)))
    return (owner[np.argsort(owner[:, 0]), 1] + 1) % comm.size

bundles.rebalance = shuffle
answer = []
cases = [(6, 2, 14, {{"quadratic": (1,)}}), (1, 3, 4, {{}}), (2, 4, 3, {{}}), (3, 2, 1, {{}})]
cases += [(4, 3, 3, {{"wild": True}}), (1, 2, 6, {{"wild": True}}), (6, 2, 14, {{"integer": (0, 1)}})]
for number, (seed, stages, branches, kinds) in enumerate(cases):
    problem = random_problem(seed, stages, branches, **kinds)
    result = hedgerow.solve(problem, "ph")
    kept = hedgerow.solve(problem, "ph", checkpoint=f"{folder}/{{number}}", max_iterations={iterations})
    if result.objective is not None:
        assert abs(cost_of_decisions(problem, result) - result.objective) < 1e-4
    answer.append([result.status, result.objective, kept.status, kept.objective])
"""


@pytest.mark.slow
def test_ranks_agree_while_bundles_move_and_take_up_each_others_checkpoints(tmp_path):
    runs = [answer_of(n, RANKS.format(folder=tmp_path, iterations=most)) for n, most in ((2, 1), (1, 2), (3, None))]
    for two, one, three in zip(*runs, strict=True):
        assert one[0] == two[0] == three[0] == three[2] != "limit"
        assert one[1] is None or [two[1], three[1], three[3]] == pytest.approx([one[1]] * 3, rel=1e-4, abs=1e-4)


EXAMPLES = """
from pathlib import Path
import hedgerow
from hedgerow.problems import farmer
from random_problems import assert_encloses

for n in range(9):
    Path(f"Scen{n + 1}.dat").write_text(
        "param nb_etap := 3; param betaGt := 1; param betaGh := 0; param betaDns := 10; param PgtMax := 100;"
        "param PgtMin := 0; param PghMax := 100; param PghMin := 0; param VMin := 0; param VMax := 100;"
        "param D := 1 90 2 160 3 110; param u := 1 0.6 2 0.6 3 1.2; param duracion := 1 168 2 168 3 336;"
        f"param V0 := 60; param T := 8760; param A := 1 50 2 {10 + 40 * (n // 3)} 3 {40 + 10 * (n % 3)};"
    )
load = lambda name, **options: hedgerow.from_mpisppy("mpisppy.tests.examples." + name, **options)
answer = []
for problem in (
    farmer.problem(),
    load("farmer", num_scens=20, crops_multiplier=2),
    load("aircond", branching_factors="4 3 2"),
    load("aircond", branching_factors="3 2 2", QuadShortCoeff="0.3", Capacity="150"),
    load("hydro.hydro", scenario_names="Scen1..9", branching_factors="3 3", data_path="."),
):
    result = hedgerow.solve(problem, "ph")
    assert_encloses(result, hedgerow.solve(problem, "extensive").objective)
    answer.append(result.status)
"""


@pytest.mark.slow
def test_farmer_aircond_and_hydro(tmp_path):
    """Hydro's data files are not installed with mpi-sppy, so these are made up."""
    assert answer_of(1, EXAMPLES, cwd=tmp_path) == ["optimal"] * 5


def small_and_continuous(entry):
    return not entry["integer"] and isinstance(entry["scenarios"], int) and entry["scenarios"] <= 300


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hedgerow.HedgerowWarning")
@corpus.needs_corpus
@pytest.mark.parametrize(
    ("name", "gap"),
    [
        *((name, None) for name in corpus.names(small_and_continuous)),
        *(("sslp_5_25_50", None), ("dcap233_200", 5e-3), ("sizes5", 5e-3)),
    ],
)
def test_corpus(name, gap):
    result = hedgerow.solve(corpus.load(name), "ph", gap=gap)
    assert result.status == "optimal"
    assert_encloses(result, corpus.EXPECTED[name]["optimum"], corpus.EXPECTED[name]["tolerance"])
