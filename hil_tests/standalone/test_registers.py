"""The loops that go by an RP2040's registers, on a double of its UART and timer."""

from collections import deque
from functools import partial
from itertools import pairwise
from types import SimpleNamespace

import pytest

from hil_tests.standalone.bench import (
    CART,
    PERIOD,
    Bench,
    Clock,
    Tape,
    between,
    keyed,
    lean,
    noisy_sensor,
    record,
    tables_for,
)
from treeloop_fw import standalone
from treeloop_fw.radio import header
from treeloop_fw.rig import rp2040

UART = rp2040.UART_WORDS  # the second one
TURN = 50  # microseconds that a look at the timer takes
SENDING_INTERRUPT = 1 << 5


class Chip:
    """Also the link, whose driver has what came while its interrupts were on."""

    def __init__(self, clock, packets=()):
        self.clock = clock
        self.line = deque((time, byte) for time, packet in packets for byte in packet)
        self.fifo, self.held, self.sent = deque(), [], []
        self.interrupts = rp2040.ON_RECEIVING | SENDING_INTERRUPT
        self.buffer, self.reads = bytearray(256), 0

    def arrive(self):
        while self.line and self.line[0][0] <= self.clock.now:
            byte = self.line.popleft()[1]
            if self.interrupts & rp2040.ON_RECEIVING:
                self.held.append(byte)
            elif len(self.fifo) < rp2040.FIFO_BYTES:
                self.fifo.append(byte)

    def receive(self):
        self.arrive()
        self.reads += 1
        waiting = [*self.held, *self.fifo][:256]
        self.held, self.fifo = [], deque()
        self.buffer[: len(waiting)] = waiting
        return len(waiting)

    def __getitem__(self, offset):
        self.arrive()
        if offset == rp2040.TIMER:
            self.clock.sleep_us(0 if self.fifo else TURN)
            return self.clock.ticks_us() - 2**31  # the register has two bits more
        if offset == UART + rp2040.FLAGS:
            return 0 if self.fifo else rp2040.NONE_RECEIVED
        return {rp2040.DATA: self.fifo.popleft, rp2040.INTERRUPTS: lambda: self.interrupts}[
            offset - UART
        ]()

    def __setitem__(self, offset, value):
        self.arrive()
        if offset == UART + rp2040.INTERRUPTS:
            self.interrupts = value
        else:
            assert offset == UART + rp2040.DATA
            self.sent.append((self.clock.now, value))


@pytest.fixture(autouse=True)
def on_an_rp2040(monkeypatch):
    def find(m, period, link, clock):
        return (link, UART) if isinstance(link, Chip) else (None, 0)

    monkeypatch.setattr(standalone, "uart_registers", find)
    monkeypatch.setattr(standalone, "for_kernels", lambda chip, *arrays: arrays)


def framed(*changes):
    """One packet of format 1 a step, which fits the FIFO."""
    return tables_for(CART, ("code.n", 32), ("channel.packet_bits", 32), *changes)


def inputs_of(bench):
    return [out[1:] for out in bench.outputs]


@pytest.mark.parametrize("drift", [-0.01, 0.01])
@pytest.mark.parametrize("make", [framed, lean, keyed, partial(framed, ("controller.delay", 0))])
def test_the_inputs_are_those_of_the_driver_and_come_as_soon(make, drift):
    stream = record(make(), 150)
    stream = between(stream, 0, 60) + between(stream, 64, 150)
    stream = [(round(time * (1 + drift)) + 300, packet) for time, packet in stream]
    direct, usual = (Bench(make(), stream, tape=tape).play(140) for tape in (Chip, Tape))
    assert direct.link.reads == 1
    assert direct.locked_during(30, 58)
    assert inputs_of(direct) == inputs_of(usual)
    for first, second in zip(direct.outputs[1:-1], usual.outputs[1:-1], strict=True):
        assert first.time == pytest.approx(second.time, abs=PERIOD / 16)


def test_a_break_on_the_line_is_no_byte():
    stream = [(time, [*p[:3], rp2040.IS_BREAK, *p[3:]]) for time, p in record(lean(), 20, 300)]
    bench = Bench(lean(), stream, tape=Chip).play(20)
    assert bench.loop.report()["skipped_bytes"] == 0
    assert bench.locked_during(4, 20)


@pytest.mark.parametrize("periods", [6, 100])
def test_what_a_stall_leaves_in_the_fifo_is_not_taken_for_fresh(periods):
    def hang(bench):
        if bench.clock.now // PERIOD == 10:
            bench.clock.sleep_us(periods * PERIOD)

    bench = Bench(framed(), record(framed(), 200, 300), hang, tape=Chip).play(200)
    assert {out.input for out in bench.during(11, 10 + periods)} == {None}
    assert bench.locked_during(15 + periods, 200)
    assert bench.loop.report()["discarded_bytes"] == rp2040.FIFO_BYTES * (periods > 50)
    assert {out.time % PERIOD // (PERIOD // 8) for out in bench.during(15 + periods, 200)} == {
        out.time % PERIOD // (PERIOD // 8) for out in bench.during(4, 10)
    }


def test_the_driver_receives_between_runs_and_nothing_is_lost():
    bench = Bench(lean(), record(lean(), 60, 300), tape=Chip)
    bench.loop.run(10)
    assert bench.link.interrupts == rp2040.ON_RECEIVING | SENDING_INTERRUPT
    bench.clock.sleep_us(8 * PERIOD)
    assert bench.play(60).locked_during(22, 60)
    assert bench.loop.report()["skipped_bytes"] == 0


def test_the_watchdog_is_fed_on_a_silent_line():
    meals = []
    watchdog = SimpleNamespace(feed=lambda: meals.append(bench.clock.now))
    bench = Bench(lean(), [], tape=Chip, watchdog=watchdog)
    bench.play(5)
    assert max(b - a for a, b in pairwise([*meals, bench.clock.now])) < 2.5 * rp2040.LONGEST_SPIN


def test_the_observer_sends_the_same_bytes_on_time_across_the_clocks_wrap():
    clock, memory = Clock(), lean().memory("observer")
    chip = Chip(clock)
    loop = standalone.ObserverLoop(memory, chip, noisy_sensor(memory), clock=clock)
    loop._framer[header.BOOT] = 0
    loop.run(80)
    usual = [(time, byte) for time, packet in record(lean(), 80) for byte in packet]
    assert [byte for _, byte in chip.sent] == [byte for _, byte in usual]
    assert [time for time, _ in chip.sent] == pytest.approx([t for t, _ in usual], abs=2 * TURN)


def test_a_full_fifo_takes_no_more():
    chip = {UART + rp2040.FLAGS: rp2040.CANNOT_SEND}
    rp2040.transmit(chip, UART, b"packet", 6)
    assert UART + rp2040.DATA not in chip
