import json
import signal
import threading

import halving
import pytest
from halving import ITERATIONS, Halving, HalvingSearch, Target
from ranks import MPIEXEC, answer_of
from running import started, wait_for

from hedgerow import Status, solve
from hedgerow.engine.run import signals
from hedgerow.engine.run.checkpoint import LATEST, read
from hedgerow.engine.run.method import Progress


def at(iteration, action):
    problem = Target()
    problem.hook = lambda search: action() if search.done == iteration else None
    return problem


@pytest.mark.parametrize("number", signals.SIGNALS)
def test_a_signal_saves_and_reports_the_best_so_far(tmp_path, number):
    before = signal.getsignal(number)
    result = solve(at(3, lambda: signal.raise_signal(number)), Halving(), checkpoint=tmp_path)
    assert (result.status, result.objective, result.bound) == ("interrupted", 10.125, 9.875)
    assert result.first_stage == {"done": 3} and signal.getsignal(number) is before
    assert solve(Target(), Halving(), checkpoint=tmp_path).iterations == ITERATIONS - 3


@pytest.mark.parametrize("last", [[], [Progress(2, 1, Status.LIMIT)]])
def test_a_search_that_gives_up_at_a_signal_was_interrupted(monkeypatch, last):
    def steps(self):
        signal.raise_signal(signal.SIGTERM)
        yield from last

    monkeypatch.setattr(HalvingSearch, "steps", steps)
    assert solve(Target(), Halving()).status == "interrupted"


def test_a_signal_ends_a_long_build_at_once_and_leaves_the_checkpoint(tmp_path, monkeypatch):
    solve(Target(), Halving(), max_iterations=2, checkpoint=tmp_path)
    monkeypatch.setattr(Halving, "start", lambda *_: (signal.raise_signal(signal.SIGUSR1), pytest.fail("it went on")))
    result = solve(Target(), Halving(), checkpoint=tmp_path)
    assert (result.status, result.objective, result.iterations) == ("interrupted", None, 0)
    assert read(tmp_path / LATEST).manifest.iterations == 2


def test_a_second_ctrl_c_does_not_wait_but_an_echo_of_the_first_does(monkeypatch):
    def twice():
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(signals, "_REPEAT_SECONDS", 1e9)
    assert solve(at(1, twice), Halving()).status == "interrupted"
    monkeypatch.setattr(signals, "_REPEAT_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        solve(at(1, twice), Halving())
    assert not signals.received()


def test_a_signal_in_an_inner_solve_stops_the_outer_one_too():
    inner = at(2, lambda: signal.raise_signal(signal.SIGUSR1))
    result = solve(at(4, lambda: solve(inner, Halving())), Halving())
    assert (result.status, result.iterations) == ("interrupted", 4)


def test_a_solve_runs_in_any_thread():
    results = []
    thread = threading.Thread(target=lambda: results.append(solve(Target(), Halving())))
    thread.start()
    thread.join()
    assert results[0].status == "optimal"


def test_a_signal_to_one_rank_stops_all(tmp_path):
    script = """
        import signal, hedgerow, halving
        from hedgerow.engine.parallel.launch import communicator

        def signal_if(wanted):
            if wanted and communicator().rank == 2:
                signal.raise_signal(signal.SIGUSR1)

        class Slow(halving.Halving):
            def start(self, problem, context):
                signal_if(True)
                return super().start(problem, context)

        problem = halving.Target()
        problem.hook = lambda search: signal_if(search.done == 3)
        results = [hedgerow.solve(problem, method, checkpoint=".") for method in (halving.Halving(), Slow())]
        results.append(hedgerow.solve(problem, halving.Halving(), checkpoint="."))
        answer = communicator().collect([(result.status, result.iterations) for result in results])
    """
    assert answer_of(3, script, cwd=tmp_path) == [[["interrupted", 3], ["interrupted", 0], ["optimal", 15]]] * 3


@pytest.mark.slow
@pytest.mark.parametrize("number", signals.SIGNALS)
@pytest.mark.parametrize("ranks", [1, 2])
def test_the_command_exits_with_75(tmp_path, ranks, number):
    launcher = [] if ranks == 1 else [MPIEXEC or pytest.skip("there is no mpiexec"), "-n", ranks]
    saving = ("--checkpoint", tmp_path, "--checkpoint-every", 0)
    with started(launcher, "-m", "hedgerow", "solve", *halving.SOURCE, "--set", "pause=0.5", *saving, "--json") as run:
        wait_for((tmp_path / LATEST).exists, run)
        run.send_signal(number)
        out, err = run.communicate(timeout=60)
    answer, saved = json.loads(out.splitlines()[-1]), read(tmp_path / LATEST).manifest
    assert (run.returncode, answer["status"]) == (75, "interrupted"), err
    assert (answer["objective"], answer["bound"]) == (saved.objective, saved.bound) and answer["first_stage"]
