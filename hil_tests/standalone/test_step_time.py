"""The wait allows for the time that steps take, so that an input acts when it is meant to."""

import pytest

from hil_tests.standalone.bench import PERIOD, Bench, absolute, delayed, record


def slow_run(tables, share, latency=0, **options):
    """The phase at which `drive` returns, in periods, if it takes this share of one."""
    stream = delayed(record(tables, 200), latency)
    slow = round(share * PERIOD)
    bench = Bench(tables, stream, lambda bench: bench.clock.sleep_us(slow), **options).play(200)
    assert bench.locked_during(10, 199)
    report = bench.loop.report()
    assert report["late"] == 0
    return (bench.during(150, 199)[0].time + slow) / PERIOD % 1, report["lag_us"] / PERIOD


def test_a_quick_step_keeps_its_eighth_of_a_period():
    assert slow_run(absolute(), 0.02)[0] == pytest.approx(0.895, abs=0.03)


@pytest.mark.parametrize("share", [0.2, 0.6])
def test_a_slow_step_ends_at_the_next_sample(share):
    phase, lag = slow_run(absolute(), share, latency=3 / 8 * share)  # the observer's time
    assert (phase + 0.5) % 1 == pytest.approx(0.5, abs=0.03)
    assert lag == 0


def test_a_stated_latency_includes_the_observers_time():
    tables = absolute(("channel.latency", 1.2 * PERIOD / 1e6))
    assert (slow_run(tables, 0.5, latency=1.2)[0] + 0.5) % 1 == pytest.approx(0.5, abs=0.03)


def test_what_the_wait_cannot_allow_for_is_reported():
    phase, lag = slow_run(absolute(), 0.8, latency=0.3)
    assert lag == pytest.approx(phase, abs=0.03)
    assert lag > 0.1


def test_a_latency_of_whole_periods_leaves_no_time_and_that_is_reported():
    phase, lag = slow_run(absolute(("channel.latency", 2 * PERIOD / 1e6)), 0.05, latency=2)
    assert lag == pytest.approx(1 / 16 + 0.05, abs=0.005)
    assert phase == pytest.approx(lag, abs=0.035)


def test_a_users_wait_stays_as_it_is():
    assert slow_run(absolute(), 0.4, wait_us=PERIOD // 2)[0] == pytest.approx(0.9, abs=0.03)
