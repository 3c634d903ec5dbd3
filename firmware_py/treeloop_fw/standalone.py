"""The two loops of a rig that runs with no PC. docs/guides/standalone.md is the guide.

A step uses no float and allocates nothing. MicroPython takes a call's frame from the heap if its
variables and stack exceed 11 words, so the methods of a step are short and have few variables.
"""

import os
import time
from array import array

from treeloop_fw.arena import clear
from treeloop_fw.controller import start_controller
from treeloop_fw.framing import BLOCK, new_framer
from treeloop_fw.layout import config, state
from treeloop_fw.observer import start_observer
from treeloop_fw.radio import header, reception
from treeloop_fw.radio.actuator import Actuator
from treeloop_fw.radio.clock_recovery import pass_time
from treeloop_fw.radio.handover import decide, take_samples, transfer
from treeloop_fw.radio.packets import configuration, longest_packet, piece_count, seal_piece
from treeloop_fw.radio.receiver import accept_bytes, close_step, new_receiver, time_left
from treeloop_fw.subset import Words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from treeloop_fw.links import Link

SHORTEST_PERIOD = 100
LONGEST_PERIOD = 4000000  # a window of these, twice over, stays within 30 bits
LONGEST_HOLD = 1000000000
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
            raise RuntimeError(
                "treeloop: the observer stalled, in sense() or in a link whose send waits. "
                "Shorten them or raise plant.dt; going on after a stall needs code.relock"
            )
        self.stalls = (self.stalls + 1) & reception.COUNT_MASK
        self._begin()

    def _step(self) -> None:
        self._sense(self._samples)
        if self._applied:
            self._applied(self._inputs)
        take_samples(self._tables, self._samples, self._inputs)
        for piece in range(self._pieces):
            if piece and self._gap:
                self._clock.sleep_us(self._gap)
            size = seal_piece(self._framer, self._tables, self._packet, piece)
            self._link.send(self._views[size])
        self._framer[header.STEP] = (self._framer[header.STEP] + 1) & header.STEP_MASK
        if self._framer[header.STEP] == header.YOUNG_STEPS:
            self._framer[header.PIECE] = 0


class ControllerLoop:
    """Follows an observer over `link`, and calls `drive(inputs, locked)` once a step.

    `stop()` must make the actuator safe, and may be called from a timer's interrupt. A step's
    packets have `wait_us` to arrive, counted from the earliest that one can. Without the lock,
    holding or coasting ends in `stop()` after `hold_us`, by default the loop's patience. `delay`
    and `fault` describe the latest step. `setpoint` has a sample for each tracked output, which
    the program may change at any time.
    """

    def __init__(
        self,
        tables: Words,
        link: "Link",
        drive: "Callable[[Words, bool], None]",
        stop: "Callable[[], None]",
        *,
        wait_us: "int | None" = None,
        hold_us: "int | None" = None,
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
        if hold_us is not None and not 0 <= hold_us <= LONGEST_HOLD:
            raise ValueError("treeloop: hold_us must be from 0 to %d" % LONGEST_HOLD)
        self._tables = tables
        self._link = link
        self._watchdog = watchdog
        self._clock = clock
        safe = tables[config.SAFE_INPUTS_AT]
        self._actuator = Actuator(
            drive, stop, tables[safe : safe + tables[config.INPUTS]], period, timer
        )
        self._receiver = new_receiver(tables, configuration(tables, period, pair), period, wait_us)
        self._framer = new_framer()
        self._block = bytearray(BLOCK)
        self._poll_us = min(period // 32, LONGEST_SLEEP)
        self._most_reads = 2 * piece_count(tables) + 8  # a flood must not hold a step back
        self._most_held = tables[config.PATIENCE] if hold_us is None else int(hold_us) // period
        self._held = 0  # steps since the last one under lock
        self._earlier = array("i", [0] * tables[config.INPUTS])  # led up to the step being closed
        self._read_at = clock.ticks_us()
        self.setpoint = array("i", [0] * tables[config.SETPOINTS])
        self.delay = 0
        self.fault = 0

    @property
    def locked(self) -> bool:
        """Whether the actuator has an input that was computed under lock. `stop()` ends that."""
        return self._actuator.locked

    def run(self, steps: "int | None" = None) -> None:
        """Run for ever, or for this many steps. However it ends, it ends with `stop()`."""
        try:
            self._actuator.guard()
            while steps is None or steps > 0:
                self._await_step()
                self._step()
                if steps is not None:
                    steps -= 1
        finally:
            self._actuator.release()

    def report(self) -> "dict[str, int]":
        """Counts since start-up, and how much slower the observer's clock is. This allocates."""
        r = self._receiver
        names = ("accepted", "duplicate", "late", "foreign", "stale", "missed_start", "joins")
        counts = {name: r[reception.ACCEPTED + i] for i, name in enumerate(names)}
        counts["drift_ppm"] = r[reception.TRIM] * 1000000 // (256 * r[reception.PERIOD])
        return counts

    def _await_step(self) -> None:
        while True:
            if self._watchdog:
                self._watchdog.feed()
            self._actuator.fed = True
            now = self._clock.ticks_us()
            pass_time(self._receiver, self._tables, self._clock.ticks_diff(now, self._read_at))
            self._read_at = now
            self._read_link()
            left = time_left(self._receiver, self._tables)
            if left <= 0:
                return
            self._clock.sleep_us(min(left, self._poll_us))

    def _read_link(self) -> None:
        reads = self._most_reads
        while reads and (count := self._link.receive()):
            accept_bytes(
                self._receiver, self._tables, self._framer, self._link.buffer, self._block, count
            )
            reads -= 1

    def _step(self) -> None:
        m = self._tables
        actuator = self._actuator
        if actuator.tripped:
            actuator.stop()  # again, so that the controller learns what the plant has had
        if self._receiver[reception.JOINED]:
            self._receiver[reception.JOINED] = 0
            start_controller(m)
            clear(self._earlier, 0, m[config.INPUTS])
        close_step(self._receiver, m)
        locked = decide(m, self._earlier, actuator.inputs, self.setpoint) != 0
        self.delay = m[state.DELAY]
        self.fault = m[state.FAULT]
        if locked or m[config.WHILE_UNLOCKED] == config.OUTPUT_SAFE:
            self._held = 0
        elif self._held <= self._most_held:
            self._held += 1
        if self._may_drive():
            transfer(actuator.inputs, 0, m, state.INPUT, m[config.INPUTS])
            actuator.drive(locked)
        else:
            actuator.stop()
        if not m[config.LOOP_DELAY]:
            transfer(self._earlier, 0, actuator.inputs, 0, m[config.INPUTS])

    def _may_drive(self) -> bool:
        """Not after too long a hold or silence, nor with an input that is two periods late."""
        r = self._receiver
        if self._held > self._most_held or r[reception.SILENT] > self._tables[config.PATIENCE]:
            return False
        # DUE is the next step's, counted from the last reading of the link.
        spent: int = self._clock.ticks_diff(self._clock.ticks_us(), self._read_at)
        return 0 <= spent < r[reception.DUE] + r[reception.PERIOD] and not self._actuator.tripped
