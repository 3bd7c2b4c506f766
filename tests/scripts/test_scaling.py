import csv
import importlib.util
import sys
from pathlib import Path

import pytest
from ranks import MPIEXEC, launch

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"
specification = importlib.util.spec_from_file_location("scaling_report", SCRIPTS / "scaling_report.py")
series = sys.modules.setdefault("scaling_report", importlib.util.module_from_spec(specification))
if not hasattr(series, "Point"):
    specification.loader.exec_module(series)


def point(kind, ranks, scenarios=10**6):
    """A run that obeys Amdahl's law: 1 + 2 seconds that are not shared, 997 that are, and a tree of messages."""
    share = ranks if kind == "strong" else 1
    phases = {"build": 1 + 97 / share, "subproblems": 900 / share, "master": 2, "communication": ranks.bit_length() - 1}
    return series.Point(kind, ["$x^$"], ranks, scenarios, dict.fromkeys(series.PHASES, 0.0) | phases)


@pytest.mark.parametrize("kind", ["strong", "weak"])
def test_the_projection_recovers_a_known_law(kind):
    projected = series.project([point(kind, 1), point(kind, 4)])
    assert [each.ranks for each in projected] == [8, 16, 32, 64, 128, 256, 512, 1024]
    for each in projected:
        assert each.projected and each.phases == pytest.approx(point(kind, each.ranks).phases)
    last = 3 + 997 / 1024 + 10 if kind == "strong" else 1010 / 1024
    assert series.speedup(projected[-1], point(kind, 1)) == pytest.approx(1000 / last)


def test_the_serial_part_includes_the_build_that_every_rank_repeats():
    assert series.serial_fraction([point("strong", 1), point("strong", 2)]) == pytest.approx(0.003)
    assert series.serial_fraction([point("strong", 2)]) is None


def test_a_master_on_one_rank_is_not_taken_to_be_shared():
    answer = {"seconds": 20, "timings": {"subproblems": 9, "check": 1, "master": 2, "waiting": 7}}
    phases = series.phases_of(answer, seconds=23, master=8)
    assert [phases[name] for name in ("master", "waiting", "other", "start-up")] == [8, 1, 1, 3]
    assert phases["subproblems"] == 10


def test_ranks_beyond_the_scenarios_gain_nothing():
    projected = series.project([point("strong", 2, scenarios=16)])
    assert {each.phases["subproblems"] for each in projected[2:]} == {900 / 16}


@pytest.mark.slow
def test_a_series_is_measured_drawn_and_kept_apart_from_another(tmp_path):
    if MPIEXEC is None:
        pytest.skip("there is no mpiexec")
    command = (SCRIPTS / "scaling.py", "weak", "--per-rank", 10, "--output", tmp_path / "a series", "--")
    done = launch(1, *command, "farmer", "--set", "scenarios=500", "--method", "lshaped")
    assert done.returncode == 0 and "The projection is not a measurement" in done.stdout, done.stderr
    with (tmp_path / "a series" / "scaling.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["basis"] for row in rows] == ["measured"] * 2 + ["projection"] * 9
    assert int(rows[0]["scenarios"]) <= 10 < int(rows[1]["scenarios"]) <= 20 and rows[-1]["ranks"] == "1024"
    assert all(float(rows[1][name]) > 0 for name in (*series.PHASES, "bytes sent", "peak MB"))
    assert (tmp_path / "a series" / "scaling.png").read_bytes().startswith(b"\x89PNG")
    other = launch(1, *command, "farmer")
    assert other.returncode == 2 and "holds another series" in other.stderr
