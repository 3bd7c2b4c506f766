"""Checks that import mpi-sppy. That starts MPI, so they run in a process of their own, which gives a report."""

import traceback
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from mpisppy.scenario_tree import ScenarioNode
from mpisppy.utils import sputils
from pyomo_models import RandomModels, solved
from random_problems import random_problem

import hedgerow
from hedgerow import HedgerowWarning, InputError, from_mpisppy, to_mpisppy

EXAMPLES = "mpisppy.tests.examples."


def report(prefix):
    """For each function here whose name has the prefix, its traceback, or nothing if it passed."""
    found = {}
    for name, case in list(globals().items()):
        if name.startswith(prefix):
            try:
                case()
                found[name] = ""
            except (Exception, pytest.fail.Exception):
                found[name] = traceback.format_exc()
    return found


def solve(module, **options):
    return hedgerow.solve(from_mpisppy(module, **options), "extensive", gap=1e-8)


def theirs(names, creator, **arguments):
    """The optimum of mpi-sppy's own extensive form."""
    return solved(sputils.create_EF(names, creator, arguments, suppress_warnings=True))


def shop(name, demands=(2, 6), probabilities=None, rename=False, extra=False):
    """``hold`` is nonanticipative only through the supplementary list, and the cost expression is wrong."""
    number = sputils.extract_num(name)
    m = pyo.ConcreteModel()
    m.add_component(f"order{number}" if rename else "order", order := pyo.Var(bounds=(0, 10)))
    m.hold, m.rush = pyo.Var(bounds=(0, 10)), pyo.Var(within=pyo.NonNegativeReals)
    m.meet = pyo.Constraint(expr=order + m.rush >= demands[number])
    m.keep = pyo.Constraint(expr=m.hold >= demands[number])
    m.cost = pyo.Objective(expr=order + 3 * m.rush + m.hold)
    m._mpisppy_node_list = [ScenarioNode("ROOT", 1, 1, 0, [order, m.rush][: 1 + extra * number], m, [m.hold])]
    if probabilities is not None:
        m._mpisppy_probability = probabilities[number]
    return m


def module(**members):
    return SimpleNamespace(**{"scenario_creator": shop, "scenario_names_creator": lambda n: ["s0", "s1"]} | members)


def case_farmer():
    farmer = import_module(EXAMPLES + "farmer")
    assert solve(farmer, num_scens=3).objective == pytest.approx(-108_390)
    assert solve(farmer, num_scens="3", farmer_maximize="false").objective == pytest.approx(-108_390)
    result = solve(farmer.__file__, num_scens="7", crops_multiplier="2", farmer_maximize="true", use_integer="True")
    names = farmer.scenario_names_creator(7)
    expected = theirs(names, farmer.scenario_creator, crops_multiplier=2, sense=pyo.maximize, use_integer=True)
    assert (result.objective, result.problem) == (pytest.approx(expected), "farmer")
    nonants = farmer.scenario_creator("scen0", crops_multiplier=2)._mpisppy_node_list[0].nonant_vardata_list
    assert list(result.first_stage) == [var.name for var in nonants]


def case_aircond():
    aircond = import_module(EXAMPLES + "aircond")
    for options in ({}, {"start_ups": True}, {"QuadShortCoeff": 0.3, "Capacity": 150.0}):
        problem = from_mpisppy(
            EXAMPLES + "aircond", branching_factors="3 2 2", **{k: str(v) for k, v in options.items()}
        )
        arguments = {key: default for key, (_, default) in aircond.parms.items()} | options
        names = aircond.scenario_names_creator(12)
        expected = theirs(names, aircond.scenario_creator, branching_factors=[3, 2, 2], **arguments)
        assert hedgerow.solve(problem, "extensive", gap=1e-8).objective == pytest.approx(expected)
        assert problem.nonant_count == 2


def case_hydro():
    """The example's data files are not installed with it, so some are made up."""
    hydro = import_module(EXAMPLES + "hydro.hydro")
    for number in range(4):
        Path(f"Scen{number + 1}.dat").write_text(
            "param nb_etap := 3; param betaGt := 1; param betaGh := 0; param betaDns := 10; param PgtMax := 100;"
            "param PgtMin := 0; param PghMax := 100; param PghMin := 0; param VMin := 0; param VMax := 100;"
            "param D := 1 90 2 160 3 110; param u := 1 0.6 2 0.6 3 1.2; param duracion := 1 168 2 168 3 336;"
            f"param V0 := 60; param T := 8760; param A := 1 50 2 {10 + 70 * (number // 2)} 3 {20 + 50 * (number % 2)};"
        )
    names = [f"Scen{number}" for number in range(1, 5)]
    result = solve(hydro, scenario_names="Scen1..4", branching_factors="2 2", data_path=".")
    expected = theirs(names, hydro.scenario_creator, branching_factors=[2, 2], data_path=".")
    assert result.objective == pytest.approx(expected)


def case_probabilities_and_supplementary_variables():
    for probabilities in (None, ["uniform"] * 2, "[0.5, 0.5]"):
        assert solve(module(), probabilities=probabilities).first_stage == pytest.approx({"order": 6, "hold": 6})
    assert solve(module(), probabilities=[0.9, 0.1]).objective == pytest.approx(9.2)
    assert solve(module(), probabilities=[9, 1], normalize=True).objective == pytest.approx(9.2)
    assert hedgerow.solve(from_mpisppy(module()).sample(50), "extensive").estimate


def case_denouement_and_other_names():
    seen = []
    ending = module(scenario_denouement=lambda rank, name, m: seen.append((rank, name, pyo.value(m.cost))))
    problem = from_mpisppy(ending, probabilities=[0.9, 0.1], rename=True)
    for _ in range(2):  # the second time, the models are built again
        assert hedgerow.solve(problem, "lshaped").first_stage == pytest.approx({"order0": 2, "hold": 6}, abs=1e-4)
    assert seen == [(0, "s0", pytest.approx(8, abs=1e-4)), (0, "s1", pytest.approx(20, abs=1e-4))] * 2
    with pytest.warns(HedgerowWarning, match="'s0', scenario_denouement.*ZeroDivisionError"):
        assert solve(module(scenario_denouement=lambda *_: 1 / 0)).status == "optimal"


def case_penalties():
    assert from_mpisppy(module()).penalties() == {}
    assert from_mpisppy(module(_rho_setter=lambda m: [(id(m.order), 2.5)])).penalties() == {"order": 2.5}


def case_refusals():
    farmer = partial(solve, EXAMPLES + "farmer")
    for call, message in (
        (farmer, "--set num_scens="),
        (partial(farmer, num_scen=3), "no option 'num_scen'. Did you mean 'num_scens'"),
        (partial(farmer, num_scens="many"), "num_scens cannot be 'many'"),
        (partial(farmer, num_scens=3, farmer_maximize="perhaps"), "farmer_maximize cannot be"),
        (partial(farmer, num_scens=10**12), "from 1 to 20,000,000"),
        (partial(solve, "missing.py"), "Cannot find"),
        (partial(solve, "json"), "no scenario_creator"),
        (partial(solve, SimpleNamespace(scenario_creator=shop)), "scenario_names="),
        (partial(solve, module(), extra=True), "'s0' and 's1' share a node of stage 1, but list 2 and 3"),
        (partial(solve, module(), demands=[1]), "Scenario 's1': .*mpisppy_cases.py, line .*IndexError"),
        (partial(solve, module(), probabilities=[0.5, 0.2]), "sum to 0.7"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def case_export():
    warnings.simplefilter("ignore", HedgerowWarning)
    problems = [random_problem(seed, 2 + seed % 3, 3, integer=[seed % 4]) for seed in range(8)]
    problems += [RandomModels(seed, quadratic=True).problem() for seed in range(3)]
    problems.append(hedgerow.from_pyomo(shop, ["s0", "s1"], ["order"], [0.5, 0.49]))
    for problem in problems:
        expected, model = hedgerow.solve(problem, "extensive", gap=1e-8).objective, to_mpisppy(problem)
        assert theirs(model.all_scenario_names, model.scenario_creator) == pytest.approx(expected, abs=1e-4)
        assert solve(model).objective == pytest.approx(expected, abs=1e-4)


def slow_mpisppys_own_methods_run_an_export():
    from mpisppy.opt.ef import ExtensiveForm
    from mpisppy.opt.lshaped import LShapedMethod

    from hedgerow.problems import farmer

    model = to_mpisppy(farmer.problem())
    names = model.all_scenario_names
    options = {"root_solver": "highs", "sp_solver": "highs", "valid_eta_lb": dict.fromkeys(names, -1e6)}
    method = LShapedMethod(options, names, model.scenario_creator)
    method.lshaped_algorithm()
    assert method._LShaped_bound == pytest.approx(-108_390)

    problem = from_mpisppy(EXAMPLES + "aircond", branching_factors=[3, 2])
    model = to_mpisppy(problem)
    assert model.branching_factors == [3, 2]
    arguments = (model.all_scenario_names, model.scenario_creator)
    whole = ExtensiveForm({"solver": "appsi_highs"}, *arguments, all_nodenames=model.all_nodenames)
    whole.solve_extensive_form()
    assert whole.get_objective_value() == pytest.approx(hedgerow.solve(problem, "extensive").objective)


def case_the_denouement_is_not_shown_a_model_that_came_out_differently():
    draws, shown = iter(range(100)), []
    drawing = SimpleNamespace(
        scenario_creator=lambda name: shop(name, demands=(next(draws),) * 2),
        scenario_denouement=lambda rank, name, m: shown.append(name),
    )
    with pytest.MonkeyPatch.context() as patch, pytest.warns(HedgerowWarning, match="came out differently"):
        patch.setattr("hedgerow.engine.io.mpisppy.module.KEPT_NUMBERS", 0)
        assert solve(drawing, scenario_names="s0..1").status == "optimal"
    assert not shown


def case_a_sample_sees_changed_probabilities():
    odds = [1.0, 0.0]
    changing = SimpleNamespace(scenario_creator=lambda name: shop(name, probabilities=odds))
    sample = from_mpisppy(changing, scenario_names="s0..1").sample(5)
    assert hedgerow.solve(sample).objective == pytest.approx(4)
    odds.reverse()
    assert hedgerow.solve(sample).objective == pytest.approx(12)
