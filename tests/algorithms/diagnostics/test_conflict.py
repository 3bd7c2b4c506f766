from math import inf

import numpy as np
import pytest
from random_problems import random_problem
from ranks import answer_of
from rescaling import rescaled
from scipy.optimize import Bounds, LinearConstraint, milp
from smps_files import CHAIN, CORE, SCENARIOS, edited, loaded, read, stoch, write

import hedgerow
from hedgerow.algorithms.diagnostics import conflict as search
from hedgerow.algorithms.diagnostics.conflict import find_conflict, in_words
from hedgerow.engine.model.assembly import assemble
from hedgerow.engine.model.listed import ArrayProblem
from hedgerow.engine.parallel.communicator import Communicator
from hedgerow.engine.run.method import Context

#: All demand must be met, and at most 3 dumped: demands of 2 and 6 cannot both be served.
STRICT = edited(CORE, "L  DEMAND", "E  DEMAND", "8.0", "3.0")


def conflict_of(problem, **options):
    return find_conflict(loaded(problem), Context(Communicator()), **options)


def is_feasible(share, entries, integer):
    """By SciPy, whether these constraints and bounds of the extensive form can hold."""
    assembly, tree = assemble(share), share.tree
    program = assembly.program
    rows, columns = (np.tile([[-inf], [inf]], count) for count in program.matrix.shape)
    for entry in entries:
        node = tree.paths(np.array([tree.find(entry["scenario"] or 0)]))[0, entry["stage"] - 1]
        template = share.node(node)[0]
        if "integer" in entry:
            side = columns[:, assembly.column_starts[node] + template.columns.index(entry["name"])]
        else:
            side = rows[:, assembly.row_starts[node] + template.rows.index(entry["name"])]
        side[:] = -inf if entry["lower"] is None else entry["lower"], inf if entry["upper"] is None else entry["upper"]
    rows = LinearConstraint(program.matrix, *rows)
    return milp(
        0 * program.cost, constraints=rows, bounds=Bounds(*columns), integrality=program.integer & integer
    ).success


@pytest.mark.parametrize("generated", [False, True], ids=["at once", "by generation"])
def test_random_conflicts_are_infeasible_and_irreducible(monkeypatch, generated):
    if generated:
        monkeypatch.setattr(search, "START", 0)
        monkeypatch.setattr(search, "BATCH", 40)
    found = 0
    for seed in range(0, 100, 4):
        problem = random_problem(seed, stages=2 + seed % 3, branches=3, wild=True, integer=(1,) * (seed % 8 // 4))
        conflict = conflict_of(problem)
        program = assemble(problem.whole).program
        rows, bounds = (
            LinearConstraint(program.matrix, program.row_lower, program.row_upper),
            Bounds(program.lower, program.upper),
        )
        assert (conflict is None) == milp(
            0 * program.cost, constraints=rows, bounds=bounds, integrality=program.integer
        ).success
        if conflict is None:
            continue
        entries, found = conflict["constraints"] + conflict["bounds"], found + 1
        assert conflict["irreducible"] and not is_feasible(problem.whole, entries, conflict["integer"])
        for spared in (entry for entry in entries if not entry.get("integer")):
            assert is_feasible(problem.whole, [entry for entry in entries if entry is not spared], conflict["integer"])
    assert found >= 10


@pytest.mark.parametrize("method", ["extensive", "lshaped"])
def test_a_result_names_scenarios_that_are_feasible_alone_but_not_together(tmp_path, method):
    result = hedgerow.solve(read(tmp_path, STRICT, stoch=SCENARIOS), method)
    assert result.status == "infeasible"
    assert result.details["conflict"]["scenarios"] == ["LOW", "HIGH"]
    for line in ("'LOW': constraint DEMAND = 2", "'HIGH': constraint DEMAND = 6", "'LOW': variable DUMP <= 3"):
        assert line in result.message
    assert "BUDGET" not in result.message and "MID" not in result.message


def test_the_first_stage_alone(tmp_path):
    conflict = conflict_of(read(tmp_path, edited(CORE, "ENDATA", " LO BND BUY 11\nENDATA")))
    assert in_words(conflict).splitlines()[:3] == [
        "The conflict lies in the first stage. These cannot all hold:",
        "  first stage: constraint BUDGET <= 10",
        "  first stage: variable BUY >= 11",
    ]


@pytest.mark.parametrize("start", [0, 1000])
def test_crossed_bounds_in_a_later_stage(tmp_path, monkeypatch, start):
    monkeypatch.setattr(search, "START", start)
    body = "SCENARIOS\n SC A ROOT .5 T2\n SC B A .5 T3\n LO B X3 2\n UP B X3 1"
    words = in_words(conflict_of(read(tmp_path, **CHAIN, stoch=stoch(body))))
    assert words.splitlines()[1:-1] == ["  scenario 'B', stage 3: variable X3 >= 2 and <= 1"]


def test_a_conflict_that_needs_whole_numbers(tmp_path):
    core = edited(STRICT, "ENDATA", " UI BND SELL 9\nENDATA")
    conflict = conflict_of(read(tmp_path, core, stoch=edited(SCENARIOS, "6.0", "4.5")))
    assert conflict["integer"] and conflict["scenarios"] == ["HIGH"]
    assert [entry["name"] for entry in conflict["constraints"] + conflict["bounds"]] == ["DEMAND", "SELL"]
    assert "in whole numbers" in in_words(conflict)


@pytest.mark.parametrize("start", [0, 1000])
@pytest.mark.parametrize("size", [1e-9, 1e12])
def test_a_badly_scaled_conflict_is_shown_in_the_users_numbers(tmp_path, monkeypatch, size, start):
    monkeypatch.setattr(search, "START", start)
    problem = ArrayProblem(loaded(read(tmp_path, STRICT, stoch=SCENARIOS)))
    plain, scaled = conflict_of(problem), conflict_of(rescaled(problem, rows=(size, size)))
    assert scaled["irreducible"] and scaled["bounds"] == plain["bounds"]
    demands = [entry["upper"] for entry in scaled["constraints"] if entry["name"] == "DEMAND"]
    assert demands == [2 * size, 6 * size]


def needle():
    """Among 3,000 scenarios, one needs more than the budget, although none of its numbers is extreme."""
    lines = [
        f" SC S{k} ROOT {1 / 3000} SECOND\n RHS DEMAND {k % 10}\n SELL STOCK {2 - k % 10 / 9}" for k in range(3000)
    ]
    lines[1234] = f" SC odd ROOT {1 / 3000} SECOND\n RHS DEMAND 8\n SELL STOCK 1.9"
    return {
        "core": edited(STRICT, "3.0\nENDATA", "99\nENDATA", "10.0", "12.0"),
        "stoch": stoch("\n".join(["SCENARIOS", *lines])),
    }


@pytest.mark.slow
def test_one_ordinary_scenario_among_thousands_on_several_ranks(tmp_path):
    script = f"""
        import hedgerow
        from hedgerow.algorithms.diagnostics import conflict as search
        from hedgerow.algorithms.diagnostics.conflict import find_conflict
        from hedgerow.engine.parallel.launch import communicator
        from hedgerow.engine.run.method import Context
        from random_problems import random_problem
        comm, search.START = communicator(), 30
        problems = [hedgerow.read_smps({str(write(tmp_path, **needle()))!r})]
        problems += [random_problem(seed, stages=3, wild=True) for seed in range(0, 40, 4)]
        found = [find_conflict(problem.load(comm), Context(comm), 200) for problem in problems]
        assert all(other == found for other in comm.collect(found))
        answer = found
    """
    odd, *others = answer_of(3, script)
    assert odd["scenarios"] == ["odd"] and [row["name"] for row in odd["constraints"]] == ["BUDGET", "STOCK", "DEMAND"]
    for seed, conflict in zip(range(0, 40, 4), others, strict=True):
        problem = random_problem(seed, stages=3, wild=True)
        assert (conflict is None) == (conflict_of(problem) is None)
        assert conflict is None or not is_feasible(problem.whole, conflict["constraints"] + conflict["bounds"], False)


def test_without_time_nothing_is_claimed(tmp_path):
    assert conflict_of(read(tmp_path, STRICT), seconds=0) is None
