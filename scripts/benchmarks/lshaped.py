"""The L-shaped method against the extensive form and mpi-sppy, and how it scales."""

from functools import partial
from typing import Any

from .extensive_form import against_highs, highs
from .harness import Bench, Line, Row, Run, agree, memory, speedup

FARMER = "mpisppy.tests.examples.farmer"


def sampled_instance(name: str, target: float, bench: Bench) -> list[Line]:
    return [against_highs(bench, "stormG2_27" if bench.quick else name, "lshaped", target)]


def mpisppy_lshaped(scenarios: int, crops: int) -> dict[str, Any]:
    from importlib import import_module

    from mpisppy.opt.lshaped import LShapedMethod

    farmer = import_module(FARMER)
    names = farmer.scenario_names_creator(scenarios)
    options = {
        "root_solver": "highs",
        "sp_solver": "highs",
        "root_solver_options": {"threads": 1},  # HiGHS refuses a second thread count in one process
        "sp_solver_options": {"threads": 1},
        "valid_eta_lb": dict.fromkeys(names, -432_000 * crops / scenarios),
        "max_iter": 1000,
        "tol": 1e-6,
        "verbose": False,
    }
    settings = {"crops_multiplier": crops, "num_scens": scenarios}
    method = LShapedMethod(options, names, farmer.scenario_creator, scenario_creator_kwargs=settings)
    method.lshaped_algorithm()
    return {"objective": method._LShaped_bound}


def farmer(bench: Bench) -> list[Line]:
    scenarios, crops = (6, 1) if bench.quick else (300, 10)
    settings = ("--set", f"num_scens={scenarios}", "--set", f"crops_multiplier={crops}")
    ours = bench.hedgerow(FARMER, *settings, "--method", "lshaped")
    peer = bench.call(mpisppy_lshaped, scenarios, crops, limit=bench.limit(ours, 25))
    agree(ours, peer, 2e-6)
    return [speedup("mpi-sppy's farmer, lshaped, against its L-shaped method", ours, peer, 25)]


def million(bench: Bench) -> list[Line]:
    path = bench.smps("lands_lsw")
    ours = bench.hedgerow(path, "--method", "lshaped")
    peer, note = highs(bench, path, bench.limit(ours, 5), sample=2000 if bench.quick else 50_000)
    agree(ours, peer, 0.02)
    return [
        speedup("lands_lsw, all 1,000,000 scenarios, against HiGHS on 50,000", ours, peer, 1, note),
        memory("lands_lsw, peak memory", ours, 1000),
    ]


def growth(bench: Bench) -> list[Line]:
    size = 30 if bench.quick else 1000
    small, large = (
        bench.hedgerow(bench.smps("storm"), "--method", "lshaped", "--sample", n) for n in (size, 10 * size)
    )
    return [
        Line(
            "storm, time for 10,000 scenarios over 1,000", large, small, large.seconds / small.seconds, 12, at_most=True
        ),
        memory("storm, 10,000 scenarios, peak memory", large, 1500),
    ]


def two_ranks(bench: Bench) -> list[Line]:
    """The steps, and so the number of passes, differ with the ranks. More samples show how much of a ratio is luck."""
    arguments = (bench.smps("20term"), "--method", "lshaped", "--sample", 30 if bench.quick else 3000)
    pairs = [[bench.hedgerow(*arguments, "--seed", seed, ranks=ranks) for ranks in (2, 1)] for seed in range(4)]
    for two, one in pairs:
        agree(two, one, 2e-6)
    totals = [
        Run(sum(run.seconds for run in runs), max(run.megabytes for run in runs), {})
        for runs in zip(*pairs, strict=True)
    ]
    name, ratios = "20term, 3,000 scenarios, two ranks against one", [one.seconds / two.seconds for two, one in pairs]
    return [
        speedup(name, pairs[0][0], pairs[0][1], 1.7),
        speedup(f"{name}, seeds 0 to 3", totals[0], totals[1], 1.7, ", ".join(f"{ratio:.2f}x" for ratio in ratios)),
    ]


def integer_recourse(bench: Bench) -> list[Line]:
    return [against_highs(bench, "sslp_5_25_50" if bench.quick else "sslp_10_50_50", "lshaped", 100, gap=1e-4)]


def integer_growth(bench: Bench) -> list[Line]:
    names = ["sslp_5_25_50"] * 2 if bench.quick else ["sslp_10_50_50", "sslp_10_50_500"]
    small, large = (bench.hedgerow(bench.smps(name), "--method", "lshaped") for name in names)
    two = bench.hedgerow(bench.smps(names[1]), "--method", "lshaped", ranks=2)
    agree(two, large, 1e-4)
    return [
        Line(
            "sslp_10_50, time for 500 scenarios over 50", large, small, large.seconds / small.seconds, 12, at_most=True
        ),
        speedup("sslp_10_50_500, two ranks against one", two, large, 1.6),
    ]


ROWS: dict[str, Row] = {
    "storm": partial(sampled_instance, "storm_1000", 30),
    "ssn": partial(sampled_instance, "ssn_1000", 55),
    "20term": partial(sampled_instance, "20term_1000", 27),
    "farmer": farmer,
    "million": million,
    "growth": growth,
    "ranks": two_ranks,
    "sslp": integer_recourse,
    "integer-growth": integer_growth,
}
