"""The actuator is never left on by a stall, a late step or a lock that does not come back."""

import sys
from types import SimpleNamespace

import pytest

from hil_tests.standalone.bench import PERIOD, Bench, Clock, absolute, record, shared_start
from treeloop_fw import standalone
from treeloop_fw.control.fixed import LARGEST

both = pytest.mark.parametrize("make", [shared_start, absolute])


class SoftTimer(Clock):
    """An ESP32's, which refuses to be hard."""

    def init(self, *, hard=False, **settings):
        if hard:
            raise ValueError("hard Timers are not implemented")
        super().init(**settings)


class OldTimer(Clock):
    def init(self, *, mode, period, callback):
        super().init(mode=mode, period=period, callback=callback)


def with_slow_step(monkeypatch, tables, periods, clock_type=Clock, slow_steps=(10,)):
    """Run 150 steps, of which the slow ones compute for this long."""
    bench = Bench(tables, record(tables, 150), clock=clock_type())
    decide, steps = standalone.decide, []

    def slow_decide(*arguments):
        if len(steps) in slow_steps:
            bench.clock.compute(round(periods * PERIOD))
        steps.append(bench.clock.now)
        return decide(*arguments)

    monkeypatch.setattr(standalone, "decide", slow_decide)
    return bench.play(150)


@both
def test_stall_in_viper_or_a_driver_is_stopped_within_four_periods(monkeypatch, make, capsys):
    bench = with_slow_step(monkeypatch, make(), 25)
    assert None in [out.input for out in bench.during(11, 15)]
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("timer_type", [SoftTimer, OldTimer])
def test_timer_that_cannot_interrupt_a_stall_is_named_at_start_up(timer_type, capsys):
    def hang(bench):
        if bench.clock.now // PERIOD == 10:
            bench.clock.sleep_us(12 * PERIOD)

    bench = Bench(shared_start(), record(shared_start(), 30), hang, clock=timer_type())
    assert "no hard timer" in capsys.readouterr().out
    assert None in [out.input for out in bench.play(30).during(11, 15)]


def test_board_with_no_timer_is_told_so_at_start_up(capsys):
    Bench(shared_start(), [], timer=None)
    assert "no machine.Timer" in capsys.readouterr().out


@both
@pytest.mark.parametrize("timer_type", [Clock, SoftTimer])
def test_input_that_took_six_periods_is_not_driven(monkeypatch, make, timer_type):
    bench = with_slow_step(monkeypatch, make(), 6, timer_type)
    # Of the steps that are due by its end, only the newest two are under two periods late.
    is_driven = [out.input is not None for out in bench.during(16.8, 16.9)]
    assert is_driven[-6:] == [False] * 4 + [True] * 2
    assert sum(is_driven) == 2
    assert bench.locked_during(17, 150)


@both
def test_steps_that_overrun_a_little_are_all_driven(monkeypatch, make):
    bench = with_slow_step(monkeypatch, make(), 1.1, slow_steps=range(10, 16))
    assert bench.locked_during(0, 150)


@both
def test_stall_that_outlasts_the_lock_drives_nothing_from_before_it(make):
    def hang(bench):
        if bench.clock.now // PERIOD == 10:
            bench.clock.sleep_us(100 * PERIOD)

    # The link's buffer keeps the first steps of the stall, and loses the rest.
    bench = Bench(make(), record(make(), 14), hang).play(120)
    assert {out.input for out in bench.during(11, 120)} == {None}


def test_loop_does_not_claim_the_lock_while_it_is_stopped():
    claims = []

    def hang(bench):
        if bench.clock.now // PERIOD == 10:
            claims.append(bench.loop.locked)
            bench.clock.sleep_us(6 * PERIOD)
            claims.append(bench.loop.locked)

    Bench(shared_start(), record(shared_start(), 30), hang).play(30)
    assert claims == [True, False]


def knocked(tables, **options):
    """A run in which a knock costs the lock for good, though the packets keep coming."""
    steps = iter(range(200))

    def sense(samples):
        step = next(steps)
        samples[0] = samples[1] = 50 if step < 10 else (step * 7919) % 1000 + LARGEST // 2

    bench = Bench(tables, record(tables, 200, sense=sense), connected=True, **options).play(200)
    last_locked = max(index for index, out in enumerate(bench.outputs) if out.locked)
    return [out.input for out in bench.outputs[last_locked + 1 :]]


@both
@pytest.mark.parametrize("policy", ["hold", "estimate"])
def test_holding_and_coasting_end_in_stop(make, policy):
    tables = make(("controller.unlocked", policy))
    inputs = knocked(tables)
    assert inputs[-1] is inputs[-100] is None
    assert inputs.index(None) == tables.patience
    assert policy == "estimate" or 0 not in inputs


@both
@pytest.mark.parametrize("periods", [0, 3])
def test_hold_lasts_as_long_as_the_program_says(make, periods):
    inputs = knocked(make(("controller.unlocked", "hold")), hold_us=periods * PERIOD)
    assert inputs.index(None) == periods
    assert set(inputs[periods:]) == {None}


@pytest.mark.parametrize("version", [(1, 24, 1), (1, 28, 0)])
def test_esp32_gets_a_hardware_timer_and_is_told_which(monkeypatch, capsys, version):
    hardware, armed = SoftTimer(), []

    def timer(number):
        if number < 0:
            assert version >= (1, 25), "an older ESP32-C3 would make this timer, and crash in init"
            raise ValueError("invalid Timer number")
        return hardware

    monkeypatch.setitem(sys.modules, "machine", SimpleNamespace(Timer=timer))
    stream = record(shared_start(), 2)
    with monkeypatch.context() as esp32:
        esp32.setattr(sys, "platform", "esp32")
        esp32.setattr(sys.implementation, "version", version)
        bench = Bench(shared_start(), stream, lambda _: armed.append(hardware.callback), timer=None)
    bench.play(2)
    assert armed[0] is not None
    assert "takes Timer(0)" in capsys.readouterr().out


def test_esp32_timer_is_started_once_however_often_the_loop_runs(monkeypatch):
    class CountingTimer(SoftTimer):
        starts = 0

        def init(self, **settings):
            super().init(**settings)
            self.starts += 1
            assert self.starts < 256, "MicroPython 1.28's clock would now stop"

    with monkeypatch.context() as esp32:
        esp32.setattr(sys, "platform", "esp32")
        bench = Bench(absolute(), record(absolute(), 340), clock=CountingTimer())
    for _ in range(300):
        bench.loop.run(1)
    bench.outputs.clear()
    bench.clock.sleep_us(10 * PERIOD)
    assert bench.outputs == [], "between runs, the actuator is the program's"
    bench.on_drive = lambda bench: bench.clock.sleep_us(6 * PERIOD)
    bench.play(316)
    first = next(out.time for out in bench.outputs if out.input is not None)
    assert [out for out in bench.outputs if first < out.time <= first + 4 * PERIOD]


@pytest.mark.parametrize("has_bluetooth", [True, False])
def test_nrf_whose_timers_have_no_init_runs_and_is_told_so(monkeypatch, capsys, has_bluetooth):
    def timer(number):
        if number < has_bluetooth:
            raise ValueError("Timer doesn't exist, or is reserved")
        return SimpleNamespace(start=None, stop=None, deinit=None)

    monkeypatch.setitem(sys.modules, "machine", SimpleNamespace(Timer=timer))
    assert Bench(absolute(), record(absolute(), 9), timer=None).play(9).locked_during(0, 9)
    assert "Only a watchdog" in capsys.readouterr().out
