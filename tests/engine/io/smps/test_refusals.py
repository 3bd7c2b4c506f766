"""Bad files get a message with the file, the line and the cause."""

import pytest
from smps_files import BLOCKS, CHAIN, CORE, INDEP, SCENARIOS, TIME, edited, loaded, read, refusal, stoch

import hedgerow
from hedgerow.engine.io.smps import entries


def core(*pairs):
    return {"core": edited(CORE, *pairs)}


def indep(*pairs):
    return {"stoch": edited(INDEP, *pairs)}


def scenarios(*pairs):
    return {"stoch": edited(SCENARIOS, *pairs)}


CASES = {
    "p.cor: there is no ENDATA": core("ENDATA\n", ""),
    "p.sto: there is no ENDATA": {"stoch": ""},
    "p.cor, line 1: expected NAME": core("NAME ", "My shop\nNAME "),
    "line 15: the section BOUNDS follows ENDATA": core("BOUNDS", "ENDATA\nBOUNDS"),
    "line 17: the section 'SOS' is not supported": core("ENDATA", "SOS\n S1 SOS s 1\nENDATA"),
    "line 15: the section 'BOUDNS' is not supported": core("BOUNDS", "BOUDNS"),
    "line 17: QSECTION is supported for the objective only": core("ENDATA", "QSECTION STOCK\nENDATA"),
    "line 16: the type of bound 'SC' is not": core("UP", "SC"),
    "line 16: no number meets": core("8.0", "-1e30"),
    "line 6: the row 'STOCK' is declared twice": core("L  DEMAND", "L  STOCK"),
    "there is no objective": core("N  COST", "L  COST"),
    "line 11: there is no row 'DEMNAD'. Did you mean 'DEMAND'?": core("SELL      DEMAND", "SELL      DEMNAD"),
    "line 11: the coefficient of 'SELL' in 'STOCK' was already given on line 10": core(
        "SELL      DEMAND", "SELL STOCK"
    ),
    "line 12: '-0,5' is not a number. Write a decimal point": core("-0.5", "-0,5"),
    "line 12: '1e30' counts as infinite": core("-0.5", "1e30"),
    "line 14: the row 'BUDGET' has two values": core("DEMAND    5.0", "BUDGET    5.0"),
    "'STOCK' can never meet": core("DEMAND    5.0", "STOCK     1e30"),
    "line 8: this INTEND is out of turn": core("COLUMNS\n", "COLUMNS\n M 'MARKER' 'INTEND'\n"),
    "line 18: the quadratic cost is not symmetric": core("ENDATA", "QMATRIX\n SELL DUMP 1\nENDATA"),
    "not convex in SELL": core("ENDATA", "QUADOBJ\n SELL SELL -1\nENDATA"),
    "scenario 'MID': The objective is not convex": core("ENDATA", "QUADOBJ\n SELL SELL 1\nENDATA")
    | scenarios("4.0", "4.0\n SELL SELL -1"),
    "says in OBJSENSE that it minimises": core("ROWS", "OBJSENSE MIN\nROWS") | {"maximize": True},
    "p.tim, line 4: there is no row 'STOK'": {"time": edited(TIME, "STOCK", "STOK")},
    "line 4: this period starts before": {"time": edited(TIME, "SELL", "BUY")},
    "line 4: the row 'STOCK' of period 'FIRST' uses the column 'SELL'": {"time": edited(TIME, "STOCK", "DEMAND")},
    "the row 'STOCK' has no period": {"time": "PERIODS\n A\nROWS\n BUDGET A\nENDATA"},
    "p.sto, line 6: the section 'CHANCE' is not supported": indep("ENDATA", "CHANCE\n G C DEMAND 0.9\nENDATA"),
    "line 2: the section 'NODES' is not supported": indep("INDEP         DISCRETE", " NODES"),
    "line 2: INDEP 'GAMMA' is not supported": indep("DISCRETE", "GAMMA"),
    "line 2: BLOCKS 'LINTR' is not supported": {"stoch": edited(BLOCKS, "DISCRETE", "LINTR")},
    "line 2: 'DIVIDE' is not supported": indep("DISCRETE", "DISCRETE DIVIDE"),
    "line 3 (the right-hand side of 'DEMAND'): the probabilities sum to 0.9,": indep("0.45", "0.35"),
    "p.sto: the probabilities sum to 1.1,": scenarios("0.45", "0.55"),
    "line 4: the probability -0.45 is negative": indep("0.45", "-0.45"),
    "line 3: the variance is negative": {"stoch": stoch("INDEP NORMAL\n RHS DEMAND 1 -1")},
    "line 3: the high end is below": {"stoch": stoch("INDEP UNIFORM\n RHS DEMAND 2 1")},
    "line 3: the right-hand side of 'BUDGET' is needed in the period 'FIRST'": indep("DEMAND", "BUDGET"),
    "line 3: the right-hand side of 'R2' is needed in the period 'T2'": CHAIN | indep("DEMAND", "R2", "SECOND", "T3"),
    "line 5: the scenario 'MID' changes the right-hand side of 'BUDGET'": scenarios("DEMAND", "BUDGET"),
    "line 4: the coefficient of 'SELL' in 'BUDGET' puts a column": scenarios("RHS       DEMAND", "SELL BUDGET"),
    "line 6: there is no column 'SEL'. Did you mean 'SELL'?": scenarios("RHS       DEMAND    4", "SEL DEMAND 4"),
    "line 4: there is no column 'DUMB'": scenarios("RHS ", "DUMB "),
    "line 6: 'nan' is not a number": scenarios("4.0", "nan"),
    "line 6: '4_0' is not a number": scenarios("4.0", "4_0"),
    "line 6: the right-hand side of 'DEMAND' is infinite": scenarios("4.0", "-1e30"),
    "line 7: the right-hand side of 'DEMAND' is given two values": scenarios("4.0", "4.0\n RHS DEMAND 5"),
    "line 4: 'DUMP' is a column, not a row": scenarios("RHS       DEMAND", "BND DUMP"),
    "line 5: the scenario 'LOW' is listed twice": scenarios("MID", "LOW"),
    "line 5: there is no scenario 'LOV'": scenarios("MID       ROOT", "MID LOV"),
    "descends from itself": scenarios("LOW       ROOT", "LOW MID", "MID       ROOT", "MID LOW"),
    "line 3: expected a line that starts with SC": scenarios(" SC LOW       ROOT      0.25           SECOND\n", ""),
    "SCENARIOS cannot be combined": scenarios("ENDATA", "INDEP\n RHS STOCK 1 1\nENDATA"),
    "ADD applies to the core only": indep("ENDATA", "INDEP DISCRETE ADD\n RHS DEMAND 1 1\nENDATA"),
    "line 3: the upper bound of 'SELL' is infinite, so ADD": {"stoch": stoch("INDEP ADD\n UP B SELL 1 1")},
    "only one period": {"time": "PERIODS\n BUY BUDGET FIRST\nENDATA", "stoch": SCENARIOS},
}


@pytest.mark.parametrize("message", CASES)
def test_message(tmp_path, message):
    assert message in refusal(tmp_path, **CASES[message])


def test_an_unknown_name_of_the_right_hand_side_is_reported(tmp_path):
    with pytest.warns(hedgerow.HedgerowWarning, match="line 3: 'XI' is not in the core file"):
        assert read(tmp_path, **indep("RHS", "XI")).scenario_count == 3


def many_rows(folder, count, lines):
    rows = "".join(f" L Q{row}\n" for row in range(count))
    return read(folder, edited(CORE, "COLUMNS", f"{rows}COLUMNS"), stoch=stoch(lines))


@pytest.mark.parametrize(("factors", "cause"), [(30, "1,073,741,824 scenarios"), (24, "402,653,184 random numbers")])
def test_what_is_too_large_to_list_is_refused_with_the_remedy(tmp_path, factors, cause):
    problem = many_rows(tmp_path, factors, "INDEP" + "".join(f"\n RHS Q{k // 2} {k} 0.5" for k in range(2 * factors)))
    with pytest.raises(hedgerow.InputError, match=f"{cause}.*--sample"):
        hedgerow.solve(problem)
    assert "tree" not in vars(problem.distribution)
    assert loaded(problem.sample(10)).blocks[1].table.shape == (10, factors)


def test_a_table_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(entries, "MAX_CELLS", 2)
    assert "exceed the limit of 2 numbers" in refusal(tmp_path, stoch=SCENARIOS)
