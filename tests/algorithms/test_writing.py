"""Result folders: what they hold, and what writing one may never do."""

import csv
import errno
import json
from dataclasses import replace

import numpy as np
import pytest
from command_line import RANDOM_MODEL, CommandLine
from random_problems import cost_of_decisions, random_problem
from ranks import answer_of

import hedgerow
from hedgerow import InputError
from hedgerow.algorithms import writing
from hedgerow.engine.io.results import decisions
from hedgerow.engine.model.decisions import Decisions
from hedgerow.engine.model.listed import ArrayProblem

AWKWARD = ["=1+1", "+x", "-y", "@z", " =a", "'quoted'", 'x["a",b]', "a;b", "two\nlines", "blé", "<b>"]


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def without_leaves(result):
    """As if the method had kept no leaf."""
    tree, groups = result._nodes.tree, []
    for group in result._nodes.groups:
        inner = ~np.isin(group.nodes, tree.leaves)
        groups.append(group._replace(nodes=group.nodes[inner], values=group.values[inner]))
    return replace(result, _nodes=Decisions(tree, tuple(groups)))


def named(problem, columns, scenarios):
    """The same problem with these names for its first-stage columns and its scenarios."""
    share = problem.whole
    root = share.blocks[0]
    columns = (*columns, *root.template.columns[len(columns) :])[: root.template.width]
    root = replace(root, template=replace(root.template, columns=columns))
    tree = replace(share.tree, names=[scenarios[s % len(scenarios)] + str(s) for s in share.scenarios])
    return ArrayProblem(replace(share, tree=tree, blocks=(root, *share.blocks[1:])))


@pytest.fixture
def result():
    return hedgerow.solve(random_problem(1), "extensive")


@pytest.mark.parametrize("seed", range(24))
def test_the_files_hold_feasible_decisions_that_cost_the_objective(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "CHUNK_VALUES", 40)
    if seed % 5 == 0:
        monkeypatch.setattr(decisions, "MAX_COLUMNS", 2)
    kind = [{}, {"integer": (0, 1)}, {"quadratic": (0, 1, 2)}, {}][seed // 6]
    problem = random_problem(seed, stages=2 + seed % 3, branches=4, **kind)
    solved = hedgerow.solve(problem, "extensive", gap=1e-8)
    hedgerow.write_result(without_leaves(solved) if seed % 4 else solved, tmp_path)
    back = hedgerow.read_result(tmp_path)
    assert (back.to_dict(), back.history) == (solved.to_dict(), solved.history)
    optimum = pytest.approx(solved.objective, rel=1e-5, abs=1e-5)
    assert cost_of_decisions(problem, back) == optimum
    probability, cost = np.array([row[1:] for row in rows(tmp_path / "scenarios.csv")[1:]], dtype=float).T
    assert probability @ cost == optimum
    document = json.loads((tmp_path / "result.json").read_text())
    assert document["costs"]["mean"] == optimum and document["tree"]["root"]["cost"] == optimum
    assert sum(document["costs"]["histogram"]["probabilities"]) == pytest.approx(1)
    assert document["costs"]["worst"][0]["cost"] == pytest.approx(
        (min if back.maximize else max)(cost[probability > 0])
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(document["files"])


def test_ranks_write_the_same_files_as_one(tmp_path):
    script = f"""
        import hedgerow
        from random_problems import random_problem
        for seed, stages, branches in ((2, 3, 6), (3, 2, 40), (5, 2, 1)):
            problem = random_problem(seed, stages, branches)
            hedgerow.write_result(hedgerow.solve(problem, "extensive"), {str(tmp_path)!r} + f"/ranks{{seed}}")
        answer = None
    """
    answer_of(3, script)
    for seed, stages, branches in ((2, 3, 6), (3, 2, 40), (5, 2, 1)):
        hedgerow.write_result(hedgerow.solve(random_problem(seed, stages, branches), "extensive"), tmp_path / f"{seed}")
        for name in ("decisions.csv", "scenarios.csv", "first_stage.csv"):
            assert rows(tmp_path / f"ranks{seed}" / name) == rows(tmp_path / f"{seed}" / name)


@pytest.mark.filterwarnings("ignore:xhat.csv is left out")
@pytest.mark.parametrize("name", AWKWARD)
def test_names_stay_text_in_a_spreadsheet_and_come_back(name, tmp_path):
    solved = hedgerow.solve(named(random_problem(1), [name], [name]), "extensive")
    hedgerow.write_result(solved, tmp_path)
    for path in tmp_path.glob("*.csv"):
        for cell in (cell.strip() for row in rows(path) for cell in row):
            assert not cell.startswith(("=", "+", "@", "-y")), path
    assert (tmp_path / "decisions.csv").read_bytes().startswith(b"\xef\xbb\xbf") != name.isascii()
    assert hedgerow.read_result(tmp_path).decisions(f"{name}1") == pytest.approx(solved.decisions(1))


def test_mpisppy_reads_the_first_stage(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # importing its reader opens a log in the working folder
    sputils = pytest.importorskip("mpisppy.utils.sputils")
    from mpisppy.confidence_intervals.ciutils import read_xhat
    from mpisppy.tests.examples import farmer

    hedgerow.write_result(hedgerow.solve(hedgerow.from_mpisppy(farmer, num_scens=3), "extensive"), tmp_path)
    model = farmer.scenario_creator("scen0", num_scens=3)
    nonants = model._mpisppy_node_list[0].nonant_vardata_list
    names = [variable.name for variable in nonants]
    acres = pytest.approx([{"CORN0": 80, "SUGAR_BEETS0": 250, "WHEAT0": 170}[name[15:-1]] for name in names])
    assert read_xhat(tmp_path / "first_stage.npy")["ROOT"] == acres
    assert sputils.read_nonant_tree_csv(tmp_path / "xhat.csv", {"ROOT": names})["ROOT"] == acres
    for variable, value in zip(nonants, np.load(tmp_path / "first_stage.npy"), strict=True):
        variable.value = float(value)
    sputils.first_stage_nonant_writer(tmp_path / "theirs.csv", model, False)
    assert (tmp_path / "first_stage.csv").read_text() == (tmp_path / "theirs.csv").read_text()


def test_xhat_keeps_names_with_commas(result, tmp_path):
    sputils = pytest.importorskip("mpisppy.utils.sputils")
    hedgerow.write_result(replace(result, first_stage={"x[a,-1]": 0.1}), tmp_path)
    assert sputils.read_nonant_tree_csv(tmp_path / "xhat.csv", {"ROOT": ["x[a,-1]"]})["ROOT"] == [0.1]
    with pytest.warns(hedgerow.HedgerowWarning, match="xhat.csv is left out"):
        hedgerow.write_result(replace(result, first_stage={"x[a,=1+1,b]": 0.1}), tmp_path)
    assert not (tmp_path / "xhat.csv").exists()


def test_a_result_without_a_decision(tmp_path):
    hedgerow.write_result(hedgerow.solve(random_problem(4, wild=True), "extensive"), tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["iterations.csv", "result.json"]
    with pytest.raises(InputError, match="no decisions"):
        hedgerow.read_result(tmp_path).decisions(0)


def test_an_earlier_result_is_moved_aside_with_its_edits(result, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert hedgerow.write_result(result, tmp_path) is None
    (tmp_path / "scenarios.csv").write_text("edited")
    assert [hedgerow.write_result(result, tmp_path).name for _ in range(2)] == ["earlier-1", "earlier-2"]
    assert (tmp_path / "earlier-1" / "scenarios.csv").read_text() == "edited"
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert hedgerow.read_result(tmp_path / "earlier-2").decisions(0) == pytest.approx(result.decisions(0))


@pytest.fixture
def cli(tmp_path, capfd, monkeypatch):
    command = CommandLine(tmp_path, capfd, monkeypatch)
    command.write("model.py", RANDOM_MODEL)
    return command


@pytest.mark.parametrize(
    ("mine", "folder", "message"),
    [
        ("out/scenarios.csv", "out", "would be overwritten"),
        ("out/result.json", "out", "would be overwritten"),
        ("out", "out", "is a file"),
        ("out", "out/deeper", "Cannot write results"),
    ],
)
def test_an_unusable_folder_is_refused_before_the_model_is_read(cli, mine, folder, message):
    cli.write(mine, "{}")
    cli.write("loud.py", "print('read')")
    assert message in cli.refusal("solve", "loud.py", "--output", folder)
    assert (cli.folder / mine).read_text() == "{}"


def test_a_tilde_is_the_home_folder_and_what_is_no_path_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    result = hedgerow.solve(random_problem(0), "extensive")
    hedgerow.write_result(result, "~/out")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert hedgerow.read_result("~/out").objective == result.objective
    with pytest.raises(InputError, match="must be the path of a folder"):
        hedgerow.write_result(result, None)
    with pytest.raises(InputError, match="must be the path of a folder"):
        hedgerow.read_result(None)


def test_bad_input_leaves_no_folder(cli):
    cli.refusal("solve", "nothing.py", "--output", "a/b")
    assert not (cli.folder / "a").exists()


def test_a_full_disk_loses_neither_the_answer_nor_the_small_files(cli, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(decisions.DecisionTable, "rows", full)
    done = cli("solve", "model.py", "--method", "extensive", "--output", "out", "--json")
    assert (done.code, done.json["status"]) == (1, "optimal")
    assert "Error: Cannot write results to out: No space left" in done.err
    assert hedgerow.read_result("out").objective == done.json["objective"]
    assert not [*cli.folder.glob("out/.*"), *cli.folder.glob("out/decisions*")]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "other"}, "not a Hedgerow result"),
        ({"objective": "12"}, "'objective' holds '12'"),
        ({"first_stage": {"x": []}}, "'first_stage' holds"),
        ({"history": [{}]}, "'number' is missing"),
        ({"status": "fine"}, "damaged"),
    ],
)
def test_the_reader_refuses_what_it_cannot_trust(result, tmp_path, change, message):
    hedgerow.write_result(result, tmp_path)
    path = tmp_path / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        hedgerow.read_result(tmp_path)


def test_the_reader_names_what_is_missing(result, tmp_path):
    with pytest.raises(InputError, match="--output"):
        hedgerow.read_result(tmp_path)
    hedgerow.write_result(result, tmp_path)
    back = hedgerow.read_result(tmp_path / "result.json")
    with pytest.raises(InputError, match="no scenario 'dry'"):
        back.decisions("dry")
    table = tmp_path / "decisions.csv"
    table.write_text(table.read_text().replace(",", ";"))
    with pytest.raises(InputError, match="header"):
        back.decisions(0)
    (tmp_path / "result.json").write_text('{\n"format": ')
    with pytest.raises(InputError, match="line 2"):
        hedgerow.read_result(tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hedgerow.HedgerowWarning")
@pytest.mark.parametrize(("name", "settings"), [("desalination", {"model": 2}), ("water-options", {})])
def test_other_kinds_of_problem_list_their_plain_costs(name, settings, tmp_path):
    solved = hedgerow.solve(hedgerow.builtin(name, **settings))
    hedgerow.write_result(solved, tmp_path)
    probability, cost = np.array([row[1:] for row in rows(tmp_path / "scenarios.csv")[1:]], dtype=float).T
    expected = solved.details["risk"]["expected"] if "risk" in solved.details else solved.objective
    assert probability @ cost == pytest.approx(expected, rel=1e-4)
    assert hedgerow.read_result(tmp_path).decisions(3) == pytest.approx(solved.decisions(3), abs=1e-2)
    assert ("policy:" if name == "water-options" else "\n  risk ") in repr(solved)


def test_a_table_models_scenarios_are_written(tmp_path):
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.demand = pyo.Param(initialize=0, mutable=True)
    model.order, model.sold = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, model.demand))
    model.stock = pyo.Constraint(expr=model.sold <= model.order)
    model.profit = pyo.Objective(expr=3 * model.sold - model.order, sense=pyo.maximize)
    problem = hedgerow.from_table(model, {"scenario": ["dry", "wet"], "demand": [10, 20]}, first_stage=["order"])
    hedgerow.write_result(hedgerow.solve(problem), tmp_path)
    assert (tmp_path / "decisions.csv").read_text() == "scenario,order,sold\ndry,20,10\nwet,20,20\n"
    assert (tmp_path / "scenarios.csv").read_text() == "scenario,probability,cost\ndry,0.5,10\nwet,0.5,40\n"
