"""The review and the forecast on a simulated clock, on which each sample takes the time that the test gives it."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest
from hydro import cascade
from two_stage import newsvendors

from hedgerow.algorithms.auto import forecast, review
from hedgerow.algorithms.extensive import Extensive
from hedgerow.engine.parallel.communicator import Communicator
from hedgerow.engine.run.method import Context

#: The other tests have the review switched off.
GRACE_SECONDS = 0.4


def instance_of(problem):
    return Extensive().instance(problem, Context(Communicator()))


@pytest.fixture
def race(monkeypatch):
    """Runs a decomposition with this ``gap(seconds)`` against an extensive form that takes ``whole`` seconds."""

    def run(whole, gap, scenarios=200, exponent=1.25, limit=math.inf, linear=0.0):
        clock = SimpleNamespace(now=0.0, own=0.0)

        def solved(_, sample, allowed):
            part = sample.tree.scenario_count / scenarios
            seconds = whole * (linear * part + (1 - linear) * part**exponent)
            clock.now += min(seconds, allowed)
            return seconds <= allowed

        for module in (review, forecast):
            monkeypatch.setattr(module, "process_time", lambda: clock.now)
        monkeypatch.setattr(review, "GRACE_SECONDS", GRACE_SECONDS)
        monkeypatch.setattr(forecast, "FIRST_SIZE", 0)
        monkeypatch.setattr(forecast.Forecast, "_solved", solved)
        instance = instance_of(newsvendors(scenarios)[0])
        instance.context.remaining = lambda: limit - clock.now
        held = review.Review(instance)
        while gap(clock.own) > 1e-6 and clock.now < limit and not held.behind():
            clock.now, clock.own = clock.now + 0.1, clock.own + 0.1
            held.record(gap(clock.own))
        return SimpleNamespace(handed=held.decided, seconds=clock.now, measuring=clock.now - clock.own)

    return run


def sudden(end):
    return lambda seconds: math.inf if seconds < end else 0.0


def steady(end):
    return lambda seconds: 1e-6 ** (seconds / end)


@pytest.mark.parametrize("scenarios", [4, 7, 10, 30, 200, 5000])
@pytest.mark.parametrize("exponent", [1.15, 1.25, 1.7])
@pytest.mark.parametrize("whole", [0.3, 5, 300])
def test_a_decomposition_that_gets_nowhere_costs_little(whole, exponent, scenarios, race):
    for gap in (sudden(math.inf), lambda seconds: 0.1, steady(20 * whole + 20)):
        run = race(whole, gap, scenarios, exponent)
        assert run.handed and run.seconds <= 0.5 * whole + 1


@pytest.mark.parametrize("scenarios", [200, 1000])
@pytest.mark.parametrize("exponent", [1.1, 1.25, 1.5])
def test_one_that_is_far_ahead_is_left_alone_even_without_a_bound(exponent, scenarios, race):
    run = race(300, sudden(10), scenarios, exponent)
    assert not run.handed and run.measuring < 0.05 * run.seconds


def test_samples_that_grow_only_linearly_do_not_make_a_large_program_seem_easy(race, monkeypatch):
    monkeypatch.setattr(forecast, "DOUBLING_SIZE", 700)  # as for 20term, a seventeenth of the whole
    run = race(200, sudden(10), 1000, exponent=2, linear=0.03)
    assert not run.handed and run.measuring < 0.05 * run.seconds


def test_one_that_is_on_course_goes_on_until_it_stalls(race):
    assert race(100, sudden(35)).handed and not race(100, steady(35)).handed
    assert not race(100, steady(60)).handed
    stalled = race(100, lambda seconds: steady(35)(min(seconds, 25)))
    assert stalled.handed and stalled.seconds < 50


def test_an_extensive_form_that_would_not_end_in_time_is_not_begun(race):
    assert not race(100, sudden(math.inf), limit=90).handed


def test_real_samples_grow_up_to_half_of_the_scenarios(monkeypatch):
    monkeypatch.setattr(forecast, "FIRST_SIZE", 0)
    monkeypatch.setattr(forecast, "LEAST_SECONDS", math.inf)
    for problem in (newsvendors(20)[0], cascade(0)):
        predicted, samples = forecast.Forecast(instance := instance_of(problem)), 0
        while predicted.next_seconds < math.inf:
            predicted.refine(0.0)
            samples += 1
            assert predicted.measured and predicted.seconds > 0
        assert 3 ** (samples - 1) <= instance.share.tree.scenario_count / 2 < 3**samples


def test_a_rank_samples_only_its_own_scenarios(monkeypatch):
    monkeypatch.setattr(forecast, "LEAST_SECONDS", math.inf)
    instance = instance_of(newsvendors(20)[0])
    predicted = forecast.Forecast(replace(instance, share=instance.share.take(instance.share.scenarios[5:7])))
    predicted.refine(0.0)
    assert predicted.measured and predicted.next_seconds == math.inf
