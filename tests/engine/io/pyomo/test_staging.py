"""Random scenarios against Pyomo's own extensive form, on one rank and on several."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo_models import RandomModels, nodes_of
from ranks import answer_of, launch

import hedgerow
from hedgerow.engine.parallel.communicator import Communicator

pytestmark = pytest.mark.filterwarnings("ignore::hedgerow.HedgerowWarning")


def seeds(quick, many):
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(many)]


@pytest.mark.parametrize("seed", seeds(12, 50))
@pytest.mark.parametrize("quadratic", [False, True])
def test_agrees_with_pyomos_extensive_form(seed, quadratic):
    models = RandomModels(seed, quadratic)
    result = hedgerow.solve(models.problem(), "extensive", gap=1e-8)
    assert result.objective == pytest.approx(models.optimum(), abs=1e-4)
    assert models.cost_of(result) == pytest.approx(result.objective, abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_rebuild_gives_what_load_gave_and_every_node_is_convex(seed):
    models = RandomModels(seed, quadratic=True)
    problem, last = models.problem(), np.array([len(models.paths) - 1])
    share = problem.load(Communicator())
    assert nodes_of(problem.rebuild(last)) == nodes_of(models.problem().rebuild(last)) == nodes_of(share.take(last))
    for node in share.nodes:
        template, numbers = share.node(node)
        if template.quadratic:
            assert np.linalg.eigvalsh(template.split(numbers)[0].hessian.toarray())[0] > -1e-9


@pytest.mark.slow
def test_nodes_do_not_depend_on_the_ranks():
    reports = answer_of(
        3,
        """
        import numpy as np
        from pyomo_models import RandomModels, nodes_of
        from hedgerow.engine.parallel.launch import communicator
        comm, answer = communicator(), []
        for seed in range(16):
            models, built = RandomModels(seed, quadratic=seed % 2), []
            build = models.build
            models.build = lambda path: built.append(path) or build(path)
            problem = models.problem()
            mine = nodes_of(problem.load(comm))
            count = len(built)
            answer.append(comm.collect([count, mine, nodes_of(problem.rebuild(np.array([0])))]))
        """,
    )
    counts = []
    for seed, ranks in enumerate(reports):
        share = RandomModels(seed, quadratic=seed % 2).problem().load(Communicator())
        assert {node: text for _, mine, _ in ranks for node, text in mine.items()} == nodes_of(share)
        assert all(mine.items() <= nodes_of(share).items() and "0" in mine for _, mine, _ in ranks)
        assert all(first == nodes_of(share.take(np.array([0]))) for *_, first in ranks)
        counts += [count for count, *_ in ranks]
        probes = sum(map(bool, counts[-2:]))  # each later rank builds one scenario of the rank before it too
        assert sum(counts[-3:]) == share.tree.scenario_count + probes
    assert 0 in counts, "some case has more ranks than scenarios"


@pytest.mark.slow
def test_an_exception_on_one_rank_ends_all_and_names_the_scenario(tmp_path):
    (tmp_path / "model.py").write_text(
        "import pyomo.environ as pyo, hedgerow\n"
        "def build(s):\n"
        "    m = pyo.ConcreteModel(); m.x = pyo.Var(bounds=(0, {'dry': 1, 'mild': 2}[s]))\n"
        "    m.cost = pyo.Objective(expr=m.x); return m\n"
        "def problem(): return hedgerow.from_pyomo(build, ['dry', 'mild', 'wet'], ['x'])\n"
    )
    done = launch(2, "-m", "hedgerow", "solve", "model.py", cwd=tmp_path, timeout=90)
    assert done.returncode == 2
    assert done.stderr.count("Scenario 'wet'") == 1
    assert "model.py, line 3: KeyError" in done.stderr
    assert "Traceback" not in done.stderr


def sparse(seed, density):
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(range(200), bounds=(0, 1))
    m.rows = pyo.Constraint(range(20), rule=lambda m, i: m.x + sum(m.y[j] for j in rng.choice(200, density)) >= 1)
    m.cost = pyo.Objective(expr=5 * m.x + sum(m.y.values()))
    return m


@pytest.mark.parametrize(("count", "density", "blocks"), [(5, 20, 2), (60, 2, 61)])
def test_patterns_are_united_unless_that_is_wasteful(count, density, blocks):
    problem = hedgerow.from_pyomo(lambda seed: sparse(seed, density), range(count), ["x"])
    share = problem.load(Communicator())
    assert len(share.blocks) == blocks
    assert nodes_of(problem.rebuild(np.array([3]))) == nodes_of(share.take(np.array([3])))
