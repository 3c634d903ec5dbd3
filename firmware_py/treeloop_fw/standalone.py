"""The two loops of a rig that runs with no PC. docs/guides/standalone.md is the guide.

Everything is allocated by the constructors. `run` uses no float and allocates nothing.
"""

import os
import time
from array import array

from treeloop_fw.arena import clear
from treeloop_fw.controller import control, preview, start_controller
from treeloop_fw.framing import BLOCK, new_framer
from treeloop_fw.layout import config, state
from treeloop_fw.observer import observe, start_observer
from treeloop_fw.radio import header, reception
from treeloop_fw.radio.clock_recovery import pass_time
from treeloop_fw.radio.packets import (
    configuration,
    longest_packet,
    next_packet,
    piece_count,
    seal_piece,
)
from treeloop_fw.radio.receiver import accept, close_step, new_receiver, time_left
from treeloop_fw.radio.stall_guard import StallGuard
from treeloop_fw.subset import Words, kernel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from treeloop_fw.links import Link

SHORTEST_PERIOD = 100
LONGEST_PERIOD = 4000000  # a window of these, twice over, stays within 30 bits
LONGEST_SLEEP = 10000  # Ctrl-C and the watchdog get a turn this often
MOST_PERIODS_BEHIND = 4


def _period(m: Words, period_us: "int | None") -> int:
    period = m[config.PERIOD_US] if period_us is None else int(period_us)
    if not SHORTEST_PERIOD <= period <= LONGEST_PERIOD:
        raise ValueError("treeloop: a step must take 100 us to 4 s; set plant.dt or period_us")
    return period


def _entropy() -> int:
    try:
        return int.from_bytes(os.urandom(3), "big")
    except (AttributeError, OSError):  # the time since power-on must do
        return 0


@kernel
def transfer(target: Words, start: int, source: Words, first: int, count: int) -> None:
    for i in range(count):
        target[start + i] = source[first + i]


@kernel
def decide(m: Words, earlier: Words, applied: Words) -> int:
    """Run a step and leave in INPUT what to apply now. Returns whether that is under lock.

    `earlier` led up to the step's sample. With delay = 1, `applied` has followed it for a period
    already, and it is the next step's input that is due.
    """
    transfer(m, state.INPUT, earlier, 0, m[config.INPUTS])
    control(m)
    if m[config.LOOP_DELAY] == 0:
        return m[state.LOCKED]
    transfer(m, state.INPUT, applied, 0, m[config.INPUTS])
    transfer(earlier, 0, applied, 0, m[config.INPUTS])
    locked = preview(m)
    transfer(m, state.INPUT, m, state.NEXT_INPUT, m[config.INPUTS])
    return locked


class ObserverLoop:
    """Once a period, calls `sense(samples)` and sends the step's packets over `link`.

    A tracking quantiser also needs `applied(inputs)`, which gives the last step's inputs exactly.
    `gap_us` parts the packets of a step. Rigs that share a medium each take their own `pair`.
    """

    def __init__(
        self,
        tables: Words,
        link: "Link",
        sense: "Callable[[Words], None]",
        *,
        applied: "Callable[[Words], None] | None" = None,
        gap_us: int = 0,
        pair: int = 0,
        period_us: "int | None" = None,
        watchdog: "Any" = None,
        clock: "Any" = time,
    ) -> None:
        if tables[config.TRACKING] and applied is None:
            raise ValueError(
                "treeloop: a tracking quantiser must know the applied input, which a one-way link "
                "does not bring; use quantizer.kind = 'lattice', or pass applied="
            )
        self._period = _period(tables, period_us)
        self._pieces = piece_count(tables)
        if not 0 <= gap_us * self._pieces < self._period:
            raise ValueError("treeloop: gap_us times the packets of a step must be under a period")
        self._tables = tables
        self._link = link
        self._sense = sense
        self._applied = applied if tables[config.TRACKING] else None
        self._gap = gap_us
        self._watchdog = watchdog
        self._clock = clock
        self._samples = array("i", [0] * tables[config.OUTPUTS])
        self._inputs = array("i", [0] * tables[config.INPUTS])
        self._packet = bytearray(longest_packet(tables))
        # Slicing allocates, so there is a view of every length.
        self._views = [memoryview(self._packet)[:size] for size in range(len(self._packet) + 1)]
        self._framer = new_framer()
        self._framer[header.FORMAT] = header.VERSION
        self._framer[header.CONFIGURATION] = configuration(tables, self._period, pair)
        self._framer[header.BOOT] = (_entropy() ^ clock.ticks_us()) & header.STEP_MASK
        self.stalls = 0

    def run(self, steps: "int | None" = None) -> None:
        """Start a new stream and keep it up, for ever or for this many steps."""
        clock = self._clock
        period = self._period
        self._begin()
        due = clock.ticks_us()
        while steps is None or steps > 0:
            if self._watchdog:
                self._watchdog.feed()
            wait = clock.ticks_diff(due, clock.ticks_us())
            if 0 < wait <= period:
                clock.sleep_us(min(wait, LONGEST_SLEEP))
                continue
            if wait > period or wait < -MOST_PERIODS_BEHIND * period:
                self._recover()
                due = clock.ticks_us()
            self._step()
            due = clock.ticks_add(due, period)
            if steps is not None:
                steps -= 1

    def _begin(self) -> None:
        framer = self._framer
        framer[header.BOOT] = (framer[header.BOOT] + 1) & header.STEP_MASK | header.LOWEST_BOOT
        framer[header.STEP] = 0
        framer[header.PIECE] = 1
        start_observer(self._tables)

    def _recover(self) -> None:
        """The samples of a stall cannot be had, so its stream is over."""
        if not self._tables[config.REJOINS]:
            raise RuntimeError("treeloop: the observer stalled, and going on needs code.relock")
        self.stalls = (self.stalls + 1) & reception.COUNT_MASK
        self._begin()

    def _step(self) -> None:
        m = self._tables
        framer = self._framer
        self._sense(self._samples)
        transfer(m, state.SAMPLE, self._samples, 0, len(self._samples))
        if self._applied:
            self._applied(self._inputs)
            transfer(m, state.INPUT, self._inputs, 0, len(self._inputs))
        observe(m)
        for piece in range(self._pieces):
            if piece and self._gap:
                self._clock.sleep_us(self._gap)
            self._link.send(self._views[seal_piece(framer, m, self._packet, piece)])
        framer[header.STEP] = (framer[header.STEP] + 1) & header.STEP_MASK
        if framer[header.STEP] == header.YOUNG_STEPS:
            framer[header.PIECE] = 0


class ControllerLoop:
    """Follows an observer over `link`, and calls `drive(inputs, locked)` once a step.

    `stop()` must make the actuator safe, and may be called from a timer's interrupt. A step's
    packets have `wait_us` to arrive, counted from the earliest that one can. `locked`, `delay` and
    `fault` describe the latest step.
    """

    def __init__(
        self,
        tables: Words,
        link: "Link",
        drive: "Callable[[Words, bool], None]",
        stop: "Callable[[], None]",
        *,
        wait_us: "int | None" = None,
        pair: int = 0,
        period_us: "int | None" = None,
        watchdog: "Any" = None,
        timer: "Any" = None,
        clock: "Any" = time,
    ) -> None:
        stop()
        period = _period(tables, period_us)
        if wait_us is None:
            wait_us = period - period // 8 if tables[config.LOOP_DELAY] else period // 4
        if not 0 < wait_us < period:
            raise ValueError("treeloop: wait_us must be more than 0 and less than a period")
        self._tables = tables
        self._link = link
        self._drive = drive
        self._stop = stop
        self._watchdog = watchdog
        self._clock = clock
        self._guard = StallGuard(stop, period, timer)
        self._receiver = new_receiver(tables, configuration(tables, period, pair), period, wait_us)
        self._framer = new_framer()
        self._block = bytearray(BLOCK)
        self._poll_us = min(period // 32, LONGEST_SLEEP)
        self._most_reads = 2 * piece_count(tables) + 8  # a flood must not hold a step back
        self._applied = array("i", [0] * tables[config.INPUTS])  # what the actuator has now
        self._earlier = array(
            "i", [0] * tables[config.INPUTS]
        )  # what led up to the step being closed
        self._last_tick = clock.ticks_us()
        self.locked = False
        self.delay = 0
        self.fault = 0

    def run(self, steps: "int | None" = None) -> None:
        """Run for ever, or for this many steps. However it ends, it ends with `stop()`."""
        try:
            self._guard.start()
            while steps is None or steps > 0:
                self._await_step()
                self._step()
                if steps is not None:
                    steps -= 1
        finally:
            self._rest()
            self._guard.end()

    def report(self) -> "dict[str, int]":
        """Counts since start-up, and how much slower the observer's clock is. This allocates."""
        r = self._receiver
        names = ("accepted", "duplicate", "late", "foreign", "stale", "missed_start", "joins")
        counts = {name: r[reception.ACCEPTED + i] for i, name in enumerate(names)}
        counts["drift_ppm"] = r[reception.TRIM] * 1000000 // (256 * r[reception.PERIOD])
        return counts

    def _await_step(self) -> None:
        r = self._receiver
        m = self._tables
        clock = self._clock
        while True:
            if self._watchdog:
                self._watchdog.feed()
            now = clock.ticks_us()
            pass_time(r, m, clock.ticks_diff(now, self._last_tick))
            self._last_tick = now
            self._read_link()
            left = time_left(r, m)
            if left <= 0:
                return
            self._guard.fed = True
            clock.sleep_us(min(left, self._poll_us))

    def _read_link(self) -> None:
        link = self._link
        for _ in range(self._most_reads):
            count = link.receive()
            if not count:
                return
            at = next_packet(self._framer, link.buffer, self._block, 0, count)
            while at:
                accept(self._receiver, self._tables, self._framer)
                at = next_packet(self._framer, link.buffer, self._block, at, count)

    def _step(self) -> None:
        r = self._receiver
        m = self._tables
        applied = self._applied
        inputs = len(applied)
        if self._guard.tripped:
            self._guard.tripped = False
            clear(applied, 0, inputs)
        if r[reception.JOINED]:
            r[reception.JOINED] = 0
            start_controller(m)
            clear(self._earlier, 0, inputs)
        close_step(r, m)
        locked = decide(m, self._earlier, applied)
        self.delay = m[state.DELAY]
        self.fault = m[state.FAULT]
        if r[reception.SILENT] > m[config.PATIENCE] or r[reception.DUE] < -2 * r[reception.PERIOD]:
            self._rest()
        elif (
            r[reception.DUE] > 0
        ):  # else the next step is due already, and this input is out of date
            self.locked = locked != 0
            transfer(applied, 0, m, state.INPUT, inputs)
            self._drive(applied, self.locked)
            self._guard.fed = True
        if not m[config.LOOP_DELAY]:
            transfer(self._earlier, 0, applied, 0, inputs)

    def _rest(self) -> None:
        self._stop()
        self.locked = False
        clear(self._applied, 0, len(self._applied))
