"""However a loop goes wrong, the actuator ends up safe and the user is told why."""

from itertools import pairwise
from types import SimpleNamespace

import pytest

from hil_tests.standalone.bench import (
    PERIOD,
    Bench,
    Clock,
    FloodedTape,
    Tape,
    absolute,
    between,
    noisy_sensor,
    record,
    relocking,
    shared_start,
    tables_for,
)
from treeloop_fw.layout import state
from treeloop_fw.observer import Observer
from treeloop_fw.standalone import ObserverLoop


def at_step(step, action):
    return lambda bench: action(bench) if bench.clock.now // PERIOD == step else None


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt, MemoryError])
def test_exception_leaves_the_actuator_safe_and_the_timer_off(error):
    def fail(bench):
        raise error

    bench = Bench(shared_start(), record(shared_start(), 20), at_step(10, fail))
    with pytest.raises(error):
        bench.play(20)
    assert bench.outputs[-2].locked
    assert bench.outputs[-1].input is None
    assert not bench.loop.locked
    assert bench.clock.callback is None


def test_stalled_program_is_made_safe_within_four_periods_and_then_carries_on():
    hang = at_step(10, lambda bench: bench.clock.sleep_us(12 * PERIOD))
    bench = Bench(shared_start(), record(shared_start(), 60), hang).play(60)
    stalled = bench.during(11, 22.8)
    assert stalled[0].time <= 15 * PERIOD
    assert all(out.input is None for out in stalled)
    assert bench.locked_during(24, 60)


@pytest.mark.parametrize("policy", ["hold", "estimate"])
@pytest.mark.parametrize("make", [shared_start, absolute])
def test_silent_link_ends_in_the_safe_value_whatever_the_unlocked_policy(make, policy):
    tables = make(("controller.unlocked", policy))
    bench = Bench(tables, record(tables, 10)).play(60)
    assert bench.locked_during(1, 8 + tables.patience)
    assert {out.input for out in bench.during(11 + tables.patience, 60)} == {None}


def test_flood_of_packets_does_not_hold_a_step_back():
    bench = Bench(shared_start(), record(shared_start(), 20), tape=FloodedTape).play(20)
    assert bench.locked_during(0, 20)
    times = [out.time for out in bench.during(0, 20)]
    assert max(later - earlier for earlier, later in pairwise(times)) < 1.1 * PERIOD


def test_watchdog_is_fed_while_waiting_and_starved_by_a_stall():
    meals = []
    watchdog = SimpleNamespace(feed=lambda: meals.append(bench.clock.now))
    hang = at_step(10, lambda bench: bench.clock.sleep_us(5 * PERIOD))
    stream = record(shared_start(), 9, start=5 * PERIOD)
    bench = Bench(shared_start(), stream, hang, watchdog=watchdog)
    bench.play(20)
    gaps = sorted(later - earlier for earlier, later in pairwise(meals))
    assert gaps[-1] == 5 * PERIOD
    assert gaps[-2] <= 10_000


def stalling_observer(tables, periods):
    clock, memory = Clock(), tables.memory("observer")
    tape, read = Tape(clock), noisy_sensor(memory)

    def sense(samples):
        if clock.now == 20 * PERIOD:
            clock.sleep_us(periods * PERIOD)
        read(samples)

    return ObserverLoop(memory, tape, sense, clock=clock), tape


@pytest.mark.parametrize(("periods", "stalls"), [(3, 0), (10, 1)])
@pytest.mark.parametrize("make", [relocking, absolute])
def test_stalled_observer_catches_up_or_starts_a_new_stream(make, periods, stalls):
    observer, tape = stalling_observer(make(), periods)
    observer.run(80)
    assert observer.stalls == stalls
    assert Bench(make(), between(tape.packets, 0, 80)).play(80).locked_during(45, 80)


def test_stalled_observer_without_relock_stops_and_says_why():
    with pytest.raises(RuntimeError, match=r"stalled.*relock"):
        stalling_observer(shared_start(), 10)[0].run(80)


def test_tracking_quantiser_needs_the_applied_input():
    tables = shared_start(("quantizer.kind", "tracking"), ("quantizer.step", None))
    clock, memory = Clock(), tables.memory("observer")
    with pytest.raises(ValueError, match="applied="):
        ObserverLoop(memory, Tape(clock), print, clock=clock)

    def applied(inputs):
        inputs[0] = 50_000

    ObserverLoop(memory, Tape(clock), lambda samples: None, applied=applied, clock=clock).run(9)
    reference = Observer(tables.memory("observer"))
    for _ in range(9):
        reference.memory[state.INPUT], reference.memory[state.SAMPLE] = 50_000, 0
        reference.step()
    assert memory[state.CODEWORD] == reference.memory[state.CODEWORD] != 0


def test_bad_timing_is_refused_with_the_actuator_safe():
    with pytest.raises(ValueError, match=r"plant\.dt or period_us"):
        record(tables_for("example1"), 1)
    with pytest.raises(ValueError, match="gap_us"):
        record(shared_start(), 1, gap_us=PERIOD)
    with pytest.raises(ValueError, match="wait_us"):
        Bench(shared_start(), [], wait_us=PERIOD)
    with pytest.raises(ValueError, match="hold_us"):
        Bench(shared_start(), [], hold_us=-1)
