"""What the sections mean, checked number by number."""

from math import inf

import numpy as np
import pytest
from smps_files import CHAIN, CORE, INDEP, SCENARIOS, TIME, across, edited, loaded, optimum, read, scenario, stoch

import hedgerow
from hedgerow import HedgerowWarning

pytestmark = pytest.mark.filterwarnings("error::hedgerow.HedgerowWarning")

TREE = stoch("""
    SCENARIOS
     SC A ROOT 0.5 T1
        RHS R1 5
        X1 COST 7
        RHS R2 10
        RHS R3 20
        X3 COST 8
     SC B A 0.2 T3
        RHS R3 21
     SC C B 0.2 T2
        RHS R2 11
     SC D ROOT 0.1 T2
""")


def lows(problem, row):
    return [lower for lower, _ in across(problem, row)]


def test_omitted_entries_come_from_the_parent(tmp_path):
    problem = read(tmp_path, **CHAIN, stoch=TREE)
    assert (lows(problem, "R2"), lows(problem, "R3")) == ([10, 10, 11, 2], [20, 21, 21, 3])
    assert across(problem, ("COST", "X3")) == [8, 8, 8, 4]
    tree = loaded(problem).tree
    assert tree.names == list("ABCD")
    assert tree.probability[tree.paths(np.arange(4))[:, 1]] == pytest.approx([0.7, 0.7, 0.2, 0.1])


def test_the_root_scenario_overwrites_first_stage_data(tmp_path):
    problem = read(tmp_path, **CHAIN, stoch=TREE)
    assert (lows(problem, "R1"), across(problem, ("COST", "X1"))) == ([5] * 4, [7] * 4)
    assert not len(loaded(problem).blocks[0].slots)


def test_scenarios_share_the_core_until_they_branch_and_may_precede_their_parent(tmp_path):
    body = "SCENARIOS\n SC C B 0.5 T2\n RHS R2 9\n SC A ROOT 0.25 T3\n RHS R3 4\n SC B ROOT 0.25 T3\n RHS R3 5"
    problem = read(tmp_path, **CHAIN, stoch=stoch(body))
    assert (lows(problem, "R2"), lows(problem, "R3")) == ([9, 2, 2], [5, 4, 5])
    assert np.bincount(loaded(problem).tree.stage).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("period", "levels", "cost"), [("T2", [1, 2, 2], 2 * 4), ("T3", [1, 1, 2], 2 * 6), ("", [1, 1, 2], 12)]
)
def test_data_may_be_revealed_before_its_stage(tmp_path, period, levels, cost):
    core = edited(CHAIN["core"], "X1        COST      1.0", "X1 COST 99", "4.0 ", "50.0", "RHS\n", " X2 R3 1\nRHS\n")
    problem = read(tmp_path, core, CHAIN["time"], stoch(f"INDEP\n RHS R3 3 {period} 0.5\n RHS R3 7 {period} 0.5"))
    assert np.bincount(loaded(problem).tree.stage).tolist() == levels
    assert optimum(problem) == pytest.approx(99 + cost)


def test_periods_of_other_names_are_matched_by_their_numbers(tmp_path):
    with pytest.warns(HedgerowWarning, match="'PERIOD02' is not in the time file; it is read as 'T2'"):
        problem = read(tmp_path, **CHAIN, stoch=stoch("INDEP\n RHS R3 3 PERIOD02 0.5\n RHS R3 7 PERIOD02 0.5"))
    assert np.bincount(loaded(problem).tree.stage).tolist() == [1, 2, 2]


@pytest.mark.parametrize("section", ["INDEP", "BLOCKS", "SCENARIOS"])
@pytest.mark.parametrize(
    ("entry", "name", "expected"),
    [
        ("SELL COST", ("COST", "SELL"), [2, 3]),
        ("SELL DEMAND", ("DEMAND", "SELL"), [2, 3]),
        ("DUMP DEMAND", ("DEMAND", "DUMP"), [2, 3]),
        ("BUY DEMAND", ("DEMAND", "BUY"), [2, 3]),
        ("RHS STOCK", "STOCK", [(2, 2), (3, 3)]),
        ("RHS COST", "constant", [-2, -3]),
        ("RANGES DEMAND", "DEMAND", [(3, 5), (2, 5)]),
        ("RNG STOCK", "STOCK", [(0, 2), (0, 3)]),
        ("UP BND SELL", "SELL", [(0, 2), (0, 3)]),
        ("LO DUMP", "DUMP", [(2, 8), (3, 8)]),
        ("FX BND DUMP", "DUMP", [(2, 2), (3, 3)]),
    ],
)
def test_anything_may_be_random_also_where_the_core_has_none(tmp_path, section, entry, name, expected):
    outcome = {
        "INDEP": "\n {0} {1} SECOND 0.5",
        "BLOCKS": "\n BL B SECOND 0.5\n {0} {1}",
        "SCENARIOS": "\n SC S{1} ROOT 0.5 SECOND\n {0} {1}",
    }[section]
    problem = read(tmp_path, stoch=stoch(section + outcome.format(entry, 2) + outcome.format(entry, 3)))
    assert across(problem, name) == expected


@pytest.mark.parametrize(
    ("kind", "width", "expected"),
    [("L", 2, (3, 5)), ("L", -2, (3, 5)), ("G", -2, (5, 7)), ("E", 2, (5, 7)), ("E", -2, (3, 5)), ("L", 0, (5, 5))],
)
def test_a_range_follows_its_random_right_hand_side(tmp_path, kind, width, expected):
    core = edited(CORE, "L  DEMAND", f"{kind}  DEMAND", "BOUNDS", f"RANGES\n R DEMAND {width}\nBOUNDS")
    assert across(read(tmp_path, core), "DEMAND") == [(expected[0] + step, expected[1] + step) for step in (-3, -1, 1)]


@pytest.mark.parametrize(
    ("rule", "expected"), [("REPLACE", [2, 4, 6]), ("ADD", [7, 9, 11]), ("MULTIPLY", [10, 20, 30])]
)
@pytest.mark.parametrize("text", [INDEP, edited(SCENARIOS, "HIGH      ROOT", "HIGH MID")], ids=["indep", "scenarios"])
def test_rules_apply_to_the_core(tmp_path, text, rule, expected):
    problem = read(tmp_path, stoch=edited(text, "DISCRETE", f"DISCRETE {rule}"))
    assert across(problem, "DEMAND") == [(-inf, upper) for upper in expected]


@pytest.mark.parametrize(
    ("header", "mean", "deviation"),
    [
        ("NORMAL", 3, 3),
        ("NORMAL ADD", 8, 3),
        ("NORMAL MULTIPLY", 15, 15),
        ("UNIFORM", 6, 3**0.5),
        ("UNIFORM MULTIPLY", 30, 5 * 3**0.5),
    ],
)
def test_continuous_distributions(tmp_path, header, mean, deviation):
    problem = read(tmp_path, stoch=stoch(f"INDEP {header}\n RHS DEMAND 3 SECOND 9"))
    assert problem.scenario_count is None
    values = loaded(problem.sample(40_000, 1)).blocks[1].table[:, 0]
    assert (values.mean(), values.std()) == pytest.approx((mean, deviation), abs=0.02 * deviation)


def test_a_block_inherits_from_its_first_outcome_and_is_independent_of_others(tmp_path):
    body = """
        BLOCKS
         BL A SECOND 0.4
            RHS DEMAND 1
            SELL COST -9
         BL A SECOND 0.6
            RHS DEMAND 2
            DUMP COST -7
        INDEP
            RHS STOCK 1 0.1
            RHS STOCK 2 0.9
    """
    problem = read(tmp_path, stoch=stoch(body))
    assert (across(problem, ("COST", "SELL")), across(problem, ("COST", "DUMP"))) == ([-9] * 4, [-0.5, -0.5, -7, -7])
    assert lows(problem, "STOCK") == [1, 2, 1, 2]
    assert loaded(problem).tree.probability == pytest.approx([1, 0.04, 0.36, 0.06, 0.54])
    assert [len(block.slots) for block in loaded(problem).blocks] == [0, 4]


def test_the_later_of_two_distributions_holds(tmp_path):
    with pytest.warns(HedgerowWarning, match="line 7: .* already has a distribution on line 3"):
        problem = read(tmp_path, stoch=edited(INDEP, "ENDATA", "INDEP\n RHS DEMAND 1 .5\n RHS DEMAND 9 .5\nENDATA"))
    assert across(problem, "DEMAND") == [(-inf, 1), (-inf, 9)]


@pytest.mark.parametrize(
    ("lines", "bounds", "integer"),
    [
        (" LO BND SELL -1\n UP BND SELL 1e30", (-1, inf), False),
        (" MI BND SELL\n UP BND SELL -2", (-inf, -2), False),
        (" UP BND SELL 3\n FR BND SELL 0", (-inf, inf), False),
        (" UP BND SELL 3\n PL SELL", (0, inf), False),
        (" BV BND SELL", (0, 1), True),
        (" LI BND SELL 2\n UI BND SELL 4", (2, 4), True),
    ],
)
def test_bounds(tmp_path, lines, bounds, integer):
    problem = read(tmp_path, edited(CORE, "ENDATA", f"{lines}\nENDATA"))
    assert (scenario(problem, 0)["SELL"], loaded(problem).blocks[1].template.integer[0]) == (bounds, integer)


@pytest.mark.parametrize(
    ("before", "lines", "told", "name", "bounds"),
    [
        ("ENDATA", " UP TWO DUMP 1\n UP TWO SELL 3", "BOUNDS; only the first", "DUMP", (0, 8)),
        ("ENDATA", " UP TWO DUMP 1\n UP TWO SELL 3", "BOUNDS; only the first", "SELL", (0, inf)),
        ("ENDATA", " UP TWO SELL 3\n LO THREE DUMP 1", "BOUNDS; .* all are used", "SELL", (0, 3)),
        ("BOUNDS", " TWO STOCK 1 BUDGET 4", "RHS; only the first", "STOCK", (0, 0)),
        ("BOUNDS", " TWO STOCK 1", "RHS; .* all are used", "STOCK", (1, 1)),
        ("BOUNDS", "RANGES\n ONE BUDGET 1\n TWO BUDGET 2 STOCK 3", "RANGES; only the first", "STOCK", (0, 0)),
    ],
)
def test_of_rival_sets_only_the_first_counts(tmp_path, before, lines, told, name, bounds):
    with pytest.warns(HedgerowWarning, match=f"'TWO' is a second set of {told}"):
        assert scenario(read(tmp_path, edited(CORE, before, f"{lines}\n{before}")), 0)[name] == bounds


def test_a_negative_upper_bound_alone_frees_the_column(tmp_path):
    with pytest.warns(HedgerowWarning, match="'DUMP' has a negative upper bound"):
        assert scenario(read(tmp_path, edited(CORE, "8.0", "-8.0")), 0)["DUMP"] == (-inf, -8)


def test_markers_make_integers_without_an_upper_bound(tmp_path):
    core = edited(
        CORE, "COLUMNS\n", "COLUMNS\n M 'MARKER' 'INTORG'\n", "-1.0\n", "-1.0\n M MARKER INTEND\n", "10.0", "5.5"
    )
    assert hedgerow.solve(read(tmp_path, core), "extensive").first_stage == {"BUY": 5}


@pytest.mark.parametrize(
    ("sense", "options"), [("OBJSENSE\n MAX\n", {}), ("OBJSENSE MAXIMIZE\n", {}), ("", {"maximize": True})]
)
def test_maximisation_with_a_constant(tmp_path, sense, options):
    core = edited(
        CORE,
        "ROWS",
        f"{sense}ROWS",
        "COST      1",
        "COST -1",
        "      -3",
        " 3",
        "-0.5",
        "0.5",
        "BOUNDS",
        " RHS COST -2\nBOUNDS",
    )
    assert optimum(read(tmp_path, core, **options)) == pytest.approx(7.25 + 2)


def test_stages_without_rows_or_columns(tmp_path):
    assert (
        loaded(read(tmp_path, time=edited(TIME, "BUY       BUDGET", "BUY COST", "STOCK", "BUDGET")))
        .blocks[0]
        .template.rows
        == ()
    )
    time = "PERIODS EXPLICIT\n A\n B\n C\nROWS\n R1 A\n R2 A\n R3 C\nCOLUMNS\n X1 A\n X2 B\n X3 B\nENDATA"
    core = edited(CHAIN["core"], "X2        COST      2.0            R2        1.0", "X2 COST 2")
    assert optimum(read(tmp_path, core, time, stoch("INDEP\n RHS R3 3 C 0.5\n RHS R3 7 C 0.5"))) == pytest.approx(7)


@pytest.mark.parametrize("text", [INDEP, SCENARIOS], ids=["indep", "scenarios"])
def test_rounded_probabilities_are_used_as_written_and_the_root_weighs_one(tmp_path, text):
    with pytest.warns(HedgerowWarning, match=r"sum to 0\.99 "):
        problem = read(tmp_path, stoch=edited(text, "0.45", "0.44"))
    assert loaded(problem).tree.probability.tolist() == [1, 0.25, 0.44, 0.3]
    problem = read(tmp_path, stoch=edited(text, "0.25", "25", "0.45", "75", "0.3", "0"), normalize=True)
    assert loaded(problem).tree.probability.tolist() == [1, 0.25, 0.75, 0]


@pytest.mark.parametrize(
    "section", ["QUADOBJ\n X1 X1 2\n X3 X1 -2\n X3 X3 2", "QMATRIX\n X1 X1 2\n X1 X3 -2\n X3 X1 -2\n X3 X3 2"]
)
def test_quadratic_costs_may_join_stages(tmp_path, section):
    # With x1 fixed at 3, the last stage minimises 4 x3 + (x3 - 3)^2, or with a 4 in place of the last 2, x3^2 more.
    core = edited(CHAIN["core"], "ENDATA", f"BOUNDS\n FX B X1 3\n{section}\nENDATA")
    problem = read(tmp_path, core, CHAIN["time"], stoch("INDEP\n X3 X3 2 T3 0.5\n X3 X3 4 T3 0.5"))
    result = hedgerow.solve(problem, "extensive")
    assert result.objective == pytest.approx(3 + (8 + 8.5) / 2)
    assert result.decisions(1) == pytest.approx({"X1": 3, "X2": 0, "X3": 0.5}, abs=1e-5)
