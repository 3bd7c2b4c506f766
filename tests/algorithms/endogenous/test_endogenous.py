import math

import pyomo.environ as pyo
import pytest
from hidden_yields import Case
from random_problems import assert_encloses, random_problem
from ranks import answer_of

import hedgerow
from hedgerow import InputError, Revealed, decision_dependent
from hedgerow.algorithms.endogenous import Branching, branching


@pytest.mark.parametrize("exogenous", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_every_method_equals_a_dynamic_program(seed, exogenous):
    case = Case(seed, exogenous)
    problem, optimum = case.problem(), case.optimum()
    for method in ("extensive", "lazy", *[Branching()] * case.survey):
        result = hedgerow.solve(problem, method, gap=1e-8)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-7))
        assert_encloses(result, optimum)
        costs = []
        for scenario in range(problem.space.count):
            hedgerow.load_solution(model := case.model(problem.space.values(scenario)), result, scenario)
            costs.append(pyo.value(model.cost))
        assert problem.space.probabilities @ costs == pytest.approx(optimum, rel=1e-7)


def drilling(bounds=(0, 10), within=pyo.Binary, stages=(["drill"], ["size"]), by="drill", values=(2, 8), **more):
    """Drilling costs 1 and shows the flow. A pump of the wrong size costs the square of the error."""

    def build(values):
        m = pyo.ConcreteModel()
        m.drill, m.size = pyo.Var(within=within), pyo.Var(bounds=bounds)
        m.cost = pyo.Objective(
            expr=more.get("fee", 1) * m.drill + more.get("curve", 1) * (m.size - values["flow"]) ** 2
        )
        return m

    return decision_dependent(build, {"flow": Revealed(values, by=by, probabilities=more.get("odds"))}, stages)


@pytest.mark.parametrize("method", ["auto", "lazy"])
@pytest.mark.parametrize(("fee", "cost", "sizes"), [(1, 1, [2, 8]), (20, 9, [5, 5])])
def test_a_continuous_decision_waits_for_what_is_revealed(fee, cost, sizes, method):
    result = hedgerow.solve(drilling(fee=fee), method)
    assert result.objective == pytest.approx(cost, abs=1e-4)
    assert [result.decisions(name)["size"] for name in ("flow=2", "flow=8")] == pytest.approx(sizes, abs=1e-3)
    assert len(result.details["policy"]["children"]) == (2 if fee == 1 else 0)


@pytest.mark.parametrize("method", ["extensive", "lazy", Branching()])
def test_a_revealing_decision_that_one_path_forbids(method):
    def build(values):
        m = pyo.ConcreteModel()
        m.idle, m.early, m.late, m.guess = (pyo.Var(within=pyo.Binary) for _ in range(4))
        m.once = pyo.Constraint(expr=m.early + m.late <= 1)
        if not values["open"][0]:
            m.closed = pyo.Constraint(expr=m.early <= m.late)
        m.cost = pyo.Objective(expr=m.idle + m.early + 3 * m.late + 20 * (m.guess if values["coin"] else 1 - m.guess))
        return m

    hidden, stages = {"coin": Revealed([0, 1], by=["early", "late"])}, [["idle"], ["early"], ["late"], ["guess"]]
    tree = hedgerow.ScenarioTree.from_scenarios({"open": [0, 1]})
    result = hedgerow.solve(decision_dependent(build, hidden, stages, exogenous=tree), method, gap=0)
    assert (result.status, result.objective) == ("optimal", pytest.approx((3 + 1) / 2))


def test_branching_solves_integers_outside_the_stages():
    def build(values):
        m = pyo.ConcreteModel()
        m.look, m.act = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.Binary)
        m.trucks = pyo.Var(within=pyo.NonNegativeIntegers)
        m.cover = pyo.Constraint(expr=2 * m.trucks + 9 * m.act >= values["load"])
        m.cost = pyo.Objective(expr=0.1 * m.look + 3 * m.act + m.trucks)
        return m

    result = hedgerow.solve(decision_dependent(build, {"load": Revealed([1, 9], by="look")}, [["look"], ["act"]]))
    assert (result.method, result.objective) == ("branching", pytest.approx(0.1 + (1 + 3) / 2))


@pytest.mark.parametrize("method", ["extensive", "lazy", Branching()])
def test_a_guess_that_must_be_right_is_infeasible(method):
    def build(values):
        m = pyo.ConcreteModel()
        m.look, m.guess = pyo.Var(within=pyo.Binary, bounds=(0, 0)), pyo.Var(within=pyo.Binary)
        m.right = pyo.Constraint(expr=m.guess == values["coin"])
        m.cost = pyo.Objective(expr=m.guess)
        return m

    problem = decision_dependent(build, {"coin": Revealed([0, 1], by="look")}, [["look"], ["guess"]])
    assert hedgerow.solve(problem, method).status == "infeasible"


@pytest.mark.parametrize("method", ["lazy", Branching()])
def test_a_stopped_search_resumes(method, tmp_path, monkeypatch):
    monkeypatch.setattr(branching, "SOLVES", 1)
    case = Case(2, exogenous=True)
    lines = []
    for _ in range(60):
        result = hedgerow.solve(case.problem(), method, gap=1e-8, max_iterations=2, checkpoint=tmp_path)
        lines.append(result.bound)
        assert_encloses(result, case.optimum())
        if result.status == "optimal":
            break
    assert result.objective == pytest.approx(case.optimum())
    assert lines == sorted(lines)
    assert method == "lazy" or len(lines) > 1
    with pytest.raises(InputError):
        hedgerow.solve(Case(4, exogenous=True).problem(), method, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: hedgerow.solve(drilling(), "lshaped"), "'lshaped' needs a fixed scenario tree.*'auto'"),
        (lambda: hedgerow.solve(drilling(), Branching()), "size of its stages is not binary"),
        (lambda: hedgerow.solve(random_problem(0), "lazy"), "is for decision-dependent"),
        (lambda: hedgerow.solve(drilling(bounds=(0, None))), "size has no finite bounds"),
        (lambda: hedgerow.solve(drilling(within=pyo.UnitInterval)), "not binary"),
        (lambda: hedgerow.solve(drilling(by="dril")), "no variable 'dril'. Did you mean"),
        (lambda: hedgerow.solve(drilling(stages=[["size"]])), "in none of the stages"),
        (lambda: hedgerow.solve(drilling(stages=[["drill"], ["drill"]])), "two stages"),
        (lambda: hedgerow.solve(drilling(curve=-1)), "flow=2.*convex"),
        (lambda: drilling(values=[1, math.nan]), "finite numbers"),
        (lambda: drilling(values=[1, 1]), "twice"),
        (lambda: drilling(odds=[0.5, 0.2]), "sum to 0.7"),
        (lambda: drilling(values=range(30_000)), "limit is 20,000"),
        (lambda: drilling().sample(5), "without a sample"),
    ],
)
def test_bad_input_is_explained(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


@pytest.mark.slow
def test_ranks_agree():
    script = """
        import hedgerow
        from hedgerow.algorithms.endogenous import Branching
        from hidden_yields import Case
        problem = Case(0, True).problem()
        answer = [hedgerow.solve(problem, method, gap=1e-8).objective for method in ("lazy", Branching())]
        answer.append(hedgerow.analyze(problem, gap=1e-8).result.objective)
    """
    assert answer_of(2, script) == pytest.approx([Case(0, True).optimum()] * 3)


def test_data_that_changed_is_read_again():
    fee = [1]

    def build(values):
        m = pyo.ConcreteModel()
        m.look, m.guess = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.Binary)
        m.cost = pyo.Objective(expr=fee[0] * m.look + 20 * (m.guess if values["coin"] else 1 - m.guess))
        return m

    problem = decision_dependent(build, {"coin": Revealed([0, 1], by="look")}, [["look"], ["guess"]])
    first = hedgerow.solve(problem)
    fee[0] = 4
    assert (first.objective, hedgerow.solve(problem).objective) == pytest.approx((1, 4))
    assert first._problem.scenario_costs(first._nodes) == pytest.approx([1, 1])


@pytest.mark.slow
def test_ranks_with_different_data_are_refused():
    script = """
        import pyomo.environ as pyo
        from mpi4py import MPI
        import hedgerow

        def refusal(level, fee):
            def build(values):
                m = pyo.ConcreteModel()
                m.look = pyo.Var(within=pyo.Binary)
                m.cost = pyo.Objective(expr=fee * m.look)
                return m

            try:
                hidden = {"a": hedgerow.Revealed([0, level], by="look")}
                hedgerow.solve(hedgerow.decision_dependent(build, hidden, [["look"]]))
            except hedgerow.InputError as error:
                return "different scenarios or data" in str(error)

        own = 1 + MPI.COMM_WORLD.rank
        answer = [refusal(1, 1), refusal(own, 1), refusal(1, own)]
    """
    assert answer_of(2, script) == [None, True, True]
