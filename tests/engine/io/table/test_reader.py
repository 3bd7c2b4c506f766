"""Tables as people save them give what clean ones do, or a message with the place."""

import datetime
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hedgerow import HedgerowWarning, InputError
from hedgerow.engine.io.table import grid, read_table

CLEAN = "scenario,probability,demand,yield[blé]\nsec,0.25,1200,2.5\nmouillé,0.75,950.5,-3\n"
NUMBERS = [[1200, 2.5], [950.5, -3]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


def assert_clean(table):
    assert table.numbers(["demand", "yield[blé]"]).tolist() == table.numbers().tolist() == NUMBERS
    assert table.scenario_names() == ["sec", "mouillé"]
    assert table.probabilities().tolist() == [0.25, 0.75]


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r").rstrip(),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "german thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "french thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1\u202f200,00 €"),
    "swiss thousands": CLEAN.replace("1200", "1'200"),
    "quoted thousands": CLEAN.replace("1200", '"$1,200" '),
    "percentages": CLEAN.replace("0.25", "25%").replace("0.75", "75 %"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "full width": CLEAN.replace("2.5", "\uff12\uff0e\uff15"),
    "accounting": CLEAN.replace("-3", "(3.00)"),
    "exponent": CLEAN.replace("1200", "1.2E+03"),
    "letter case": CLEAN.replace("scenario,probability,demand,yield[", "Scenario,PROBABILITY,Demand,Yield ["),
    "spaces": CLEAN.replace(",", " ,\u00a0 ").replace("\n", " \n "),
    "tabs as padding": CLEAN.replace(",", ",\t"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "title": "Harvest; draft, 2024\n\n" + CLEAN,
    "padded titles": "Harvest,,,\nYear,2024,,\n" + CLEAN,
    "row numbers": pd.read_csv(pd.io.common.StringIO(CLEAN)).to_csv(),
    "unnamed labels": CLEAN.removeprefix("scenario"),
}


@pytest.mark.parametrize("way", SAVED)
def test_as_people_save_them(read, way):
    assert_clean(read(SAVED[way]))


@pytest.mark.parametrize(
    ("text", "columns", "numbers"),
    [
        ("demand\n2,5\n3\n", ["demand"], [[2.5], [3]]),
        ("demand\n2,5\n3,5\n4,5\n", ["demand"], [[2.5], [3.5], [4.5]]),
        ("Title\n\ndemand\n1.25\n", ["demand"], [[1.25]]),
        ("flow[a,b],flow[b,a]\n1,2\n", ["flow[a,b]", "flow[b,a]"], [[1, 2]]),
        ("flow[a,b];flow[b,a]\n1,5;2,5\n", ["flow[a,b]", "flow[b,a]"], [[1.5, 2.5]]),
        ("a,b\n1.200,950\n", ["a", "b"], [[1.2, 950]]),
        ("a;b\n1.200;0,5\n", ["a", "b"], [[1200, 0.5]]),
        ("a;b\n1.200;0.5\n", ["a", "b"], [[1.2, 0.5]]),
        ("a;b\n1,200;1,23,456\n", ["a", "b"], [[1200, 123456]]),
        ("scenario,2024,2025\nx,1,2\n", ["2024", "2025"], [[1, 2]]),
        ("d,D\n1.1%,TRUE\n", ["d", "D"], [[0.011, 1]]),
    ],
)
def test_hard_cases(read, text, columns, numbers):
    table = read(text)
    assert (list(table.data_columns), table.numbers().tolist()) == (columns, numbers)


def test_expected_names_tell_a_title_from_the_header(read):
    assert read("Sales\nDemand[north]\n1\n", expected=["demand"]).columns == ("Demand[north]",)


def test_another_code_page_is_noticed_and_can_be_given(read):
    content = b"scenario,a\n%b,1\n" % "дождь".encode("cp1251")
    with pytest.warns(HedgerowWarning, match="row 2.*looks garbled"):
        read(content)
    assert read(content, encoding="cp1251").scenario_names() == ["дождь"]
    with pytest.raises(InputError, match="cannot be read as 'utf-8'"):
        read(content, encoding="utf-8")


def test_a_gap_in_a_single_column_is_warned_of(read):
    with pytest.warns(HedgerowWarning, match="row 3, column 'a': the empty row is skipped"):
        assert len(read('a\n1\n""\n2\n')) == 2


def test_a_doubtful_mark_is_settled_by_the_option(read):
    assert [read("a;b\n1.200;3\n", decimal=mark).numbers()[0, 0] for mark in ".,"] == [1.2, 1200]
    with pytest.warns(HedgerowWarning, match="row 2, column 'a'.*read as the first"):
        assert read("a\tb\n1.234\t3\n").numbers()[0, 0] == 1.234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n3;1.200\n", r"row 2, column 'b': '1.200' may mean 1.2 or 1200. Say which with decimal="),
        ('a,b\n3,"1,200"\n', "may mean 1200 or 1.2"),
        ("a\tb\n950\t1\n1.200\t1\n", "row 3, column 'a'.*may mean"),
        ("a;b\n1,5;1\n\n2.5;1\n", "row 4, column 'a': '2.5' has another decimal mark than '1,5' in row 2"),
        ("a,b\n1,\n", "row 2, column 'b': the cell is empty"),
        ("a,b\n1,2\n3\n", "row 3, column 'b': the cell is empty"),
        ("a,b\nn/a,n/a\n1,2\n", "row 2, column 'a': 'n/a' is not a finite number"),
        *(
            (f"a;b\n{cell};1\n", "not a finite number")
            for cell in ("nan", "1e999", "1_0", "10²", "1.2.3", "12 34", "--1")
        ),
        ("a,b\n20%,1\n30,1\n", "row 3, column 'a': '30' stands among percentages"),
        ("a,b\n1,2,5\n", "row 2, column 3: '5' has no name.*quotes"),
        ('a,b\n1,2\n"3,4\n5,6\n', "row 3.*quote"),
        ("a,a\n1,2\n", "2 columns named 'a'"),
        ("1,2\n3,4\n", "row 1: the table has no header"),
        ("dry,1,2\nwet,3,4\n", "row 1: the table has no header"),
        (",a\n1.5,2\n", "first column has numbers but no name"),
        ("a,b\n", "no rows below its header"),
        (" \n", "is empty"),
        ("scenario,a\nx,1\nx,2\n", "row 3, column 'scenario': 'x' is also in row 2"),
        ("scenario,a\nx,1\ny,2\nTotal,3\n", "row 4: 'Total' looks like a sum"),
        ("probability,a\n1.5,1\n-0.5,1\n", "row 3, column 'probability': -0.5 is negative"),
        ("probability,a\n25,1\n75,1\n", "sum to 100"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old format"),
        (b"PK\x03\x04broken", "cannot be read as an Excel workbook"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        table = read(content)
        table.numbers(), table.scenario_names(), table.probabilities()


def test_missing_files_and_limits(read, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="Cannot find"):
        read_table(tmp_path / "none.csv")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**28 + 1)
    with pytest.raises(InputError, match="256 MB and 20,000,000 cells"):
        read_table(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="too large"):
        read("a,b\n" + "1,2\n" * 5000 + "1," * 5000)
    monkeypatch.setattr(grid, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="too large"):
        read(CLEAN)


def test_a_given_encoding_holds_for_a_gzipped_file_too(tmp_path):
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress("scenario,demand\n冬,1\n".encode("shift_jis")))
    assert read_table(tmp_path / "t.csv.gz", encoding="shift_jis").scenario_names() == ["冬"]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


ROWS = [["Harvest"], [], [None, *CLEAN.split("\n")[0].split(",")]]
ROWS += [[None, "sec", 0.25, 1200, "2,5"], [], [None, "mouillé", "75%", 950.5, -3]]


def test_workbooks(tmp_path):
    path = tmp_path / "t.xlsx"
    assert_clean(read_table(workbook(path, notes=[["Read me"]], data=ROWS)))
    assert_clean(read_table(workbook(path, old=ROWS[:4], new=ROWS), sheet="New"))
    with pytest.raises(InputError, match="Choose one of 'old', 'new' with sheet="):
        read_table(path)
    for cell, message in (("=1+1", "empty.*formula"), (datetime.date(2024, 5, 2), "2024-05-02.*not a finite number")):
        with pytest.raises(InputError, match=f"sheet 'data', row 3, column 'b': .*{message}"):
            read_table(workbook(path, data=[["a", "b"], [1, 2], [1, cell]])).numbers()


def test_a_workbook_that_understates_its_size_is_read_whole(tmp_path):
    with zipfile.ZipFile(workbook(tmp_path / "a.xlsx", data=ROWS)) as old, zipfile.ZipFile(tmp_path / "b", "w") as new:
        assert any(b'ref="A1:E6"' in old.read(name) for name in old.namelist())
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'ref="A1:E6"', b'ref="A1:E4"'))
    assert_clean(read_table(tmp_path / "b"))


def test_data_in_memory():
    frame = pd.read_csv(pd.io.common.StringIO(CLEAN))
    indexed = frame.set_index("scenario")
    levels = indexed.set_axis(
        pd.MultiIndex.from_tuples([("probability", ""), ("demand", ""), ("yield", "blé")]), axis=1
    )
    for source in (frame, indexed, indexed.rename_axis(None), levels, frame.convert_dtypes(), frame.astype(str)):
        assert_clean(read_table(source))
    for source in (frame.to_dict("list"), frame.to_dict("records"), frame.to_records(index=False)):
        assert_clean(read_table(source))
    assert_clean(read_table(frame.to_numpy(), columns=frame.columns))
    assert read_table(np.array(NUMBERS)).columns == ("column1", "column2")
    assert read_table([1, 2.5]).numbers().tolist() == [[1], [2.5]]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"a": [1, 2], "b": [1]}, "2 values for 'a' but 1 for 'b'"),
        ({"a": [1, None]}, "row 2, column 'a': the cell is empty"),
        (pd.DataFrame({"a": [1, np.nan]}), "row 2, column 'a': the cell is empty"),
        (np.ma.masked_equal([[1], [0]], 0), "row 2, column 'column1': the cell is empty"),
        (pd.DataFrame({"a": pd.to_datetime(["2024-01-01"])}), "not a finite number"),
        ({"a": np.array([1], dtype="timedelta64[s]")}, "not a finite number"),
        ({"a": 3}, "one value for each row"),
        ({}, "is empty"),
        (None, "none of them"),
    ],
)
def test_refusals_in_memory(source, message):
    with pytest.raises(InputError, match=message):
        read_table(source).numbers()
