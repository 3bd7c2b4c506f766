import json
import os
import resource
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import halving
import numpy as np
import pytest
from halving import ITERATIONS, Halving, HalvingSearch, Target
from random_problems import random_problem
from ranks import answer_of, launch

import hedgerow
from hedgerow import HedgerowWarning, InputError, solve
from hedgerow.engine.run import checkpointer
from hedgerow.engine.run.checkpoint import LATEST, PREVIOUS, read
from hedgerow.engine.run.method import Method, Progress


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("maximize", [False, True])
def test_a_run_goes_on_where_the_last_one_stopped(tmp_path, maximize, capsys):
    folder = tmp_path / "new" / "a [folder]"
    first = solve(Target(maximize=maximize), Halving(), max_iterations=5, checkpoint=folder)
    assert first.status == "limit" and f"saved in {folder}" in first.message
    second = solve(Target(maximize=maximize), Halving(), checkpoint=str(folder), log=True)
    assert (second.status, second.iterations) == ("optimal", ITERATIONS - 5)
    assert second.objective == pytest.approx(-10 if maximize else 10)
    resumed = second.details["checkpoint"]["resumed"]
    assert (resumed["objective"], resumed["bound"], resumed["iterations"]) == (first.objective, first.bound, 5)
    assert "Resuming from" in capsys.readouterr().err
    assert read(folder / LATEST).manifest.iterations == ITERATIONS
    assert solve(Target(maximize=maximize), Halving(), gap=1e-7, checkpoint=folder).iterations == 3


@pytest.mark.parametrize("maximize", [False, True])
def test_the_saved_bound_holds_even_if_the_search_has_forgotten_it(tmp_path, monkeypatch, maximize):
    first = solve(Target(maximize=maximize), Halving(), max_iterations=5, checkpoint=tmp_path)
    monkeypatch.setattr(HalvingSearch, "steps", lambda self: iter([Progress(11.0)]))
    assert solve(Target(maximize=maximize), Halving(), checkpoint=tmp_path).bound == first.bound


def test_saves_go_by_the_interval(tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(checkpointer, "monotonic", lambda: now[0])
    problem = Target()
    problem.hook = lambda search: now.append(now.pop() + 25)

    def saves(folder, **options):
        return solve(problem, Halving(), checkpoint=tmp_path / folder, **options).details["checkpoint"]["saves"]

    assert (saves("a"), saves("b", checkpoint_every=0), saves("c", checkpoint_every=1e9)) == (6, ITERATIONS, 1)
    save = HalvingSearch.save
    monkeypatch.setattr(HalvingSearch, "save", lambda self: (now.append(now.pop() + 2), save(self))[1])
    assert (saves("slow"), saves("slow, as told", checkpoint_every=60)) == (3, 6)


@dataclass(frozen=True)
class Other(Halving):
    name = "other"


@pytest.mark.parametrize(
    ("problem", "method", "options", "message"),
    [
        (Target(data=1), Halving(), {}, r"another problem \(target with other data\)"),
        (Target(data=1, name="farm"), Halving(), {}, r"another problem \(target, not farm\)"),
        (Target(maximize=True), Halving(), {}, "another problem"),
        (Target(), Other(), {}, "'halving', not 'other'. Give --method halving"),
        (Target(), Halving(), {"seed": 1}, "seed 0, not 1"),
        (Target(), Halving(ballast=1), {}, r"other options of the method \(the defaults\)"),
    ],
)
def test_the_checkpoint_of_another_run_is_refused_and_left_alone(tmp_path, problem, method, options, message):
    solve(Target(), Halving(), max_iterations=2, checkpoint=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        solve(problem, method, checkpoint=tmp_path, **options)
    assert contents(tmp_path) == before


def test_options_are_described_the_same_in_every_process():
    @dataclass(frozen=True)
    class Rich(Halving):
        inner: Method | None = None
        rule: object = None
        weights: object = None
        rho: float = 1.0

    def described(weight):
        return checkpointer.changed_options(
            Rich(inner=Halving(2), rule=lambda: 0, weights=np.full(2000, weight), rho=1)
        )

    assert described(1) == described(1) != described(2)
    assert list(described(1)) == ["inner", "rule", "weights"]


def test_auto_goes_on_with_the_method_that_saved(tmp_path):
    problem = random_problem(3)
    assert solve(problem).method != "ph"
    solve(problem, "ph", max_iterations=1, checkpoint=tmp_path)
    result = solve(problem, checkpoint=tmp_path, gap=1e-4)
    assert (result.method, result.status) == ("ph", "optimal")
    assert result.objective == pytest.approx(solve(problem, "extensive").objective, rel=1e-4)


def test_a_truncated_checkpoint_falls_back_to_the_previous_one(tmp_path):
    solve(Target(), Halving(), max_iterations=5, checkpoint=tmp_path, checkpoint_every=0)
    os.truncate(tmp_path / LATEST, 300)
    with pytest.warns(HedgerowWarning, match="damaged .* resumes from the previous one"):
        assert solve(Target(), Halving(), checkpoint=tmp_path).iterations == ITERATIONS - 4
    for name in (LATEST, PREVIOUS):
        os.truncate(tmp_path / name, 0)
    with pytest.warns(HedgerowWarning, match="damaged .* starts afresh"):
        assert solve(Target(), Halving(), checkpoint=tmp_path).iterations == ITERATIONS


def test_a_write_that_fails_half_way_keeps_the_old_checkpoint_and_is_tried_again(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    problem, seen = Target(), []

    def hook(search):
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, limits[1]) if 3 <= search.done < 6 else limits)
        if search.done == 6:
            seen.extend((sorted(os.listdir(tmp_path)), read(tmp_path / LATEST).manifest.iterations))

    problem.hook = hook
    with pytest.warns(HedgerowWarning, match="No checkpoint could be saved") as caught:
        result = solve(problem, Halving(200_000), max_iterations=7, checkpoint=tmp_path, checkpoint_every=0)
    assert len(caught) == 1 and seen == [[LATEST, PREVIOUS], 2]
    assert "It is saved" in result.message and read(tmp_path / LATEST).manifest.iterations == 7


def test_on_a_full_disk_the_answer_is_still_printed(tmp_path):
    """The disk is a file system of four kilobytes that only this test's own processes see."""
    mount = ["unshare", "--map-root-user", "--mount", "sh", "-c", 'mount -t tmpfs -o size=4k none "$0" && "$@"']
    mount.append(str(tmp_path))
    if not shutil.which("unshare") or subprocess.run([*mount, "true"], capture_output=True).returncode:
        pytest.skip("a small file system cannot be mounted here")
    script = f"""
import hedgerow, halving
print(hedgerow.solve(halving.Target(), halving.Halving(9000), checkpoint={str(tmp_path)!r}, checkpoint_every=0))"""
    done = subprocess.run(
        [*mount, sys.executable, "-c", script], capture_output=True, text=True, cwd=Path(halving.__file__).parent
    )
    assert done.returncode == 0 and "optimal" in done.stdout and "No space left on device" in done.stdout
    assert done.stderr.count("No checkpoint could be saved") == 1


def test_with_an_unwritable_folder_the_answer_is_still_printed(tmp_path):
    (tmp_path / "file").touch()
    folder = tmp_path / "file" / "below"
    done = launch(2, "-m", "hedgerow", "solve", *halving.SOURCE, "--checkpoint", folder, "--json")
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["status"]) == (0, "optimal")
    assert done.stderr.count(f"Warning: No checkpoint could be saved in {folder}: Not a directory") == 1
    assert "No checkpoint" in answer["message"]
    with pytest.warns(HedgerowWarning, match="it is a file, not a folder"):
        assert solve(Target(), Halving(), checkpoint=tmp_path / "file").status == "optimal"


def test_ranks_agree_on_when_to_save_and_on_a_refusal(tmp_path):
    solve(Target(), Halving(), max_iterations=2, checkpoint=tmp_path)
    script = """
        import hedgerow, halving
        result = hedgerow.solve(halving.Target(pause=0.004), halving.Halving(), checkpoint=".", checkpoint_every=0.01)
        answer = [result.iterations, result.details["checkpoint"]["saves"]]
        try:
            hedgerow.solve(halving.Target(data=1), halving.Halving(), checkpoint=".")
        except hedgerow.InputError as error:
            answer.append(str(error))
    """
    iterations, saves, refusal = answer_of(3, script, cwd=tmp_path)
    assert iterations == ITERATIONS - 2 and saves > 3 and "another problem" in refusal
    assert read(tmp_path / LATEST).manifest.ranks == 3


def test_a_search_that_ends_without_a_status_is_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(HalvingSearch, "steps", lambda self: iter([Progress(12.0, 8.0), Progress(11.0, 9.0)]))
    assert solve(Target(), Halving(), checkpoint=tmp_path).status == "limit"
    saved = read(tmp_path / LATEST).manifest
    assert (saved.objective, saved.bound, saved.iterations) == (11, 9, 2)


def test_a_run_with_no_answer_saves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(HalvingSearch, "steps", lambda self: iter([Progress(status=hedgerow.Status.INFEASIBLE)]))
    assert solve(Target(), Halving(), checkpoint=tmp_path).status == "infeasible"
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    "options",
    [{"checkpoint_every": 5}, {"checkpoint": ""}, {"checkpoint": 3}]
    + [{"checkpoint": "x", "checkpoint_every": every} for every in (-1, float("nan"), "5")],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match="checkpoint"):
        solve(Target(), Halving(), **options)
