import pytest
from halving import ITERATIONS, Target
from ranks import answer_of

import hedgerow


def test_it_hears_every_iteration():
    heard = []
    result = hedgerow.solve(Target(), callback=heard.append)
    assert (result.status, len(heard)) == ("optimal", ITERATIONS)
    assert tuple(heard) == result.history


def test_true_stops_the_run_with_what_it_has_and_saves_it(tmp_path):
    result = hedgerow.solve(Target(), callback=lambda line: line.number == 3, checkpoint=tmp_path)
    assert (result.status, result.iterations, result.objective, result.bound) == ("interrupted", 3, 10.125, 9.875)
    assert "callback" in result.message
    heard = []
    assert hedgerow.solve(Target(), callback=heard.append, checkpoint=tmp_path).status == "optimal"
    assert heard[0].objective == 10.0625


def test_true_at_the_last_iteration_does_not_spoil_the_optimum():
    assert hedgerow.solve(Target(), callback=lambda line: line.number == ITERATIONS).status == "optimal"


def test_its_exception_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        hedgerow.solve(Target(), callback=lambda line: 1 / 0)


def test_it_must_be_a_function():
    with pytest.raises(hedgerow.InputError, match="callback must be a function"):
        hedgerow.solve(Target(), callback=True)


def test_one_of_two_ranks_decides_for_both():
    script = """
        import hedgerow
        from halving import Target
        from hedgerow.engine.parallel.launch import communicator

        comm, ends = communicator(), []
        for callback in (
            lambda line: comm.rank == 1 and line.number == 3,
            (lambda line: line.number == 4) if comm.rank == 1 else None,
            lambda line: comm.rank == 1 and 1 / 0,
        ):
            try:
                result = hedgerow.solve(Target(), callback=callback)
                ends.append([result.status, result.iterations])
            except (ZeroDivisionError, hedgerow.HedgerowError) as error:
                ends.append("division by zero" in str(error))
        answer = comm.collect(ends)
    """
    assert answer_of(2, script) == [[["interrupted", 3], ["interrupted", 4], True]] * 2
