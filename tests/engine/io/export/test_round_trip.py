"""What is written reads back as the same problem, here and in HiGHS."""

import gzip
from math import inf

import corpus
import highspy
import numpy as np
import pytest
from random_problems import random_problem
from ranks import answer_of
from scipy.sparse import csr_array
from smps_files import CHAIN, CORE, edited, fingerprint, loaded, optimum, read, scenario, stoch

import hedgerow
from hedgerow.engine.io.export import write_mps, write_smps, writer
from hedgerow.engine.model.block import Block, Template
from hedgerow.engine.model.listed import ArrayProblem
from hedgerow.engine.model.program import Program
from hedgerow.engine.model.share import Share
from hedgerow.engine.model.tree import Tree

pytestmark = pytest.mark.filterwarnings("ignore:.*probabilities sum")


def again(problem, folder):
    write_smps(problem, folder / "out")
    return hedgerow.read_smps(folder / "out")


def by_highs(path):
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "mip_rel_gap": 1e-9, "threads": 1}.items():
        highs.setOptionValue(option, value)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def assert_round_trips(problem, folder):
    reference = hedgerow.solve(problem, "extensive", gap=1e-8)
    path = write_mps(problem, folder / "whole.mps")
    for copy in (again(problem, folder), hedgerow.read_smps(path)):
        result = hedgerow.solve(copy, "extensive", gap=1e-8)
        assert (result.status, result.maximize) == (reference.status, reference.maximize)
        assert (result.objective or 0) == pytest.approx(reference.objective or 0, rel=1e-6, abs=1e-6)
        assert list(result.first_stage)[: len(reference.first_stage)] == list(reference.first_stage)
    if reference.objective is not None and not any(block.template.quadratic for block in loaded(problem).blocks):
        assert by_highs(path) == pytest.approx(reference.objective, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(32))
def test_random_problems(tmp_path, seed):
    kinds = [{}, {"integer": (0, 1)}, {"quadratic": (0, 1, 2)}, {"wild": True}][seed // 8]
    assert_round_trips(random_problem(seed, stages=1 + (seed + 1) % 4, branches=3, **kinds), tmp_path)


def node(number, columns, rows, matrix, row_bounds, cost=1.0, integer=False):
    width = len(columns)
    box = np.zeros(width), np.full(width, 9.0)
    sides = np.array(row_bounds, dtype=float).T
    program = Program(np.full(width, cost), *box, csr_array(matrix, dtype=float), *sides, np.full(width, integer))
    return Block.of(Template.of(program, columns, rows), np.array([number]))


def of_nodes(tree, *blocks):
    return ArrayProblem(Share(tree, blocks, np.arange(tree.scenario_count)), "a name\nwith blanks")


def test_highs_reads_the_quadratic_costs(tmp_path):
    problem = read(
        tmp_path, edited(CORE, "ENDATA", "QUADOBJ\n BUY BUY 1\n SELL SELL 2\n SELL DUMP 1\n DUMP DUMP 2\nENDATA")
    )
    assert by_highs(write_mps(problem, tmp_path / "whole.mps")) == pytest.approx(optimum(problem), abs=1e-5)


def test_awkward_names_come_back(tmp_path):
    names = [
        "x[New York]",
        "x[New%20York]",
        "größe",
        "*a",
        "$b",
        "'MARKER'",
        "RHS",
        "rhs",
        "UP",
        "SC",
        "a\tb\n",
        "1e3",
        "NAME",
    ]
    rows = ["OBJ", "ENDATA", *names[2:]]
    eye, scenarios = np.eye(len(names)), ["ROOT", "dry year"]
    later = [
        node(n, [f"{name}." for name in names], [f"{row} " for row in rows], np.hstack([n * eye, eye]), [(5, inf)] * 13)
        for n in (1, 2)
    ]
    problem = of_nodes(Tree.fan(np.full(2, 0.5), scenarios), node(0, names, rows, eye, [(1, inf)] * 13), *later)
    assert_round_trips(problem, tmp_path)
    assert fingerprint(again(problem, tmp_path)) == fingerprint(problem)
    assert loaded(again(problem, tmp_path)).tree.names == scenarios
    assert (tmp_path / "out" / "out.cor").read_text().isascii()


def test_nodes_of_different_structure_and_uneven_weights(tmp_path):
    tree = Tree(np.array([-1, 0, 0, 1, 2, 0]), np.array([1, 0.3, 0.5, 0.4, 0.3, 0.2]), np.array([5, 4, 3]))
    problem = of_nodes(
        tree,
        node(0, ["x"], ["r"], [[1]], [(0.5, inf)], cost=7),
        node(1, ["y", "z"], ["r"], [[1, 2, 0]], [(4, 5)], integer=True),
        node(2, ["z", "y"], ["s", "r"], [[0, 3, 0], [1, 0, 1]], [(2, 2), (-inf, 3)], cost=-1),
        node(3, ["w"], ["r"], [[0, 1, 0, 1]], [(6, inf)]),
        node(4, ["w"], ["r"], [[0, 1, 0, 1]], [(-1e15, 7.1)], cost=-2),
        node(5, ["x"], ["s"], [[1, 1]], [(-inf, inf)], cost=-1),
    )
    assert_round_trips(problem, tmp_path)


@pytest.mark.parametrize(
    "sides",
    [[(1, inf), (-inf, 2)], [(1, 1), (1, inf)], [(-inf, inf), (-inf, 2)], [(3, 2), (0, 1)], [(0.1, 0.3), (-1e15, 0.7)]],
)
@pytest.mark.parametrize("cost", [-1, 1])
def test_rows_that_change_their_kind(tmp_path, sides, cost):
    later = [node(n + 1, ["y"], ["r"], [[0, n + 1]], [side], cost) for n, side in enumerate(sides)]
    assert_round_trips(of_nodes(Tree.fan(np.full(2, 0.5)), node(0, ["x"], ["q"], [[1]], [(1, 2)]), *later), tmp_path)


def test_independent_factors_stay_apart(tmp_path):
    body = """
        INDEP NORMAL
         RHS R3 5 T2 4
        INDEP UNIFORM
         FX B X3 1 3
        BLOCKS
         BL A T2 0.5
          X2 COST 3 R2 2
         BL A T2 0.5
          X2 COST 4
          RNG R2 4
    """
    problem = read(tmp_path, **CHAIN, stoch=stoch(body))
    assert fingerprint(again(problem, tmp_path).sample(20)) == fingerprint(problem.sample(20))
    assert scenario(again(problem.sample(20), tmp_path), 13) == scenario(problem.sample(20), 13)
    with pytest.raises(hedgerow.InputError, match="--sample"):
        write_mps(problem, tmp_path / "whole.mps")


@corpus.needs_corpus
@pytest.mark.parametrize(
    "name", ["lands_3stage_indep", "env_15", "stocfor2", "dakota", "sizes5", "ampl_random_bound", "ampl_single_stage"]
)
def test_public_instances_come_back_number_for_number(tmp_path, name):
    assert fingerprint(again(corpus.load(name), tmp_path)) == fingerprint(corpus.load(name))


@corpus.needs_corpus
@pytest.mark.parametrize("name", ["wati_10_16", "app0110R"])
def test_public_trees_as_arrays(tmp_path, name):
    assert optimum(again(ArrayProblem(loaded(corpus.load(name))), tmp_path)) == corpus.optimum(name)


def test_only_our_own_files_are_replaced_and_a_failure_leaves_them(tmp_path, monkeypatch):
    problem = read(tmp_path / "p")
    with pytest.raises(hedgerow.InputError, match="Hedgerow did not write it"):
        write_smps(problem, tmp_path / "p")
    assert (tmp_path / "p" / "p.cor").read_text() == CORE
    for _ in range(2):
        packed = write_mps(problem, tmp_path / "whole.mps.gz")
        before = {path: path.read_text() for path in write_smps(problem, tmp_path / "out")}
    assert b"SELL@scenario2" in gzip.decompress(packed.read_bytes())
    monkeypatch.setattr(writer, "MAX_NUMBERS", 5)
    with pytest.raises(hedgerow.InputError, match="at most 5 are written"):
        write_smps(problem.sample(100), tmp_path / "out")
    assert {path: path.read_text() for path in (tmp_path / "out").iterdir()} == before
    with pytest.raises(hedgerow.InputError, match="Cannot write"):
        write_smps(problem, packed / "below")


@pytest.mark.slow
def test_ranks_write_the_same_problem(tmp_path):
    script = """
        from hedgerow.engine.io.export import write_mps, write_smps
        from random_problems import random_problem
        answer = [len(write_smps(random_problem(2, 3), "out")), write_mps(random_problem(2, 3), "whole.mps").name]
    """
    assert answer_of(2, script, cwd=tmp_path) == [3, "whole.mps"]
    for source in ("out", "whole.mps"):
        assert optimum(hedgerow.read_smps(tmp_path / source)) == pytest.approx(optimum(random_problem(2, 3)))
