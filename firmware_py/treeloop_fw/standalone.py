"""The two loops of a rig that runs with no PC. docs/guides/standalone.md is the guide.

A step uses no float and allocates nothing. MicroPython takes a call's frame from the heap if its
variables and stack exceed 11 words, so each step lies in a `run`, whose frame is made once.
"""

import os
import time
from array import array

from treeloop_fw.control.fixed import NO_READING
from treeloop_fw.layout import config, state
from treeloop_fw.observer import start_observer
from treeloop_fw.radio import header, reception
from treeloop_fw.radio.clock_recovery import TICKS_MASK
from treeloop_fw.radio.keystore import Keystore
from treeloop_fw.radio.packets import (
    configuration,
    longest_packet,
    new_end,
    piece_count,
    seal_piece,
)
from treeloop_fw.radio.receiver import LONGEST_SLEEP, STEP_IS_DUE, new_receiver, poll
from treeloop_fw.rig import handover, recorder
from treeloop_fw.rig.actuator import LONG_MS, Actuator
from treeloop_fw.rig.bypass import for_kernels, uart_registers
from treeloop_fw.rig.handover import decide, if_in_time, take_local, take_samples
from treeloop_fw.rig.recorder import latest, new_recorder
from treeloop_fw.rig.rp2040 import FIFO_BYTES, NOT_YET
from treeloop_fw.rig.step_time import STOPPED, finish_step, lag, set_wait
from treeloop_fw.subset import Words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from treeloop_fw.links import Link

SHORTEST_PERIOD = 100
LONGEST_PERIOD = 4000000  # a window of these, twice over, stays within 30 bits
LONGEST_PATIENCE = 400000000
LONGEST_HOLD = 1000000000
MOST_PERIODS_BEHIND = 4
COUNTS = (
    "accepted duplicate late foreign stale missed_start joins forged skipped_bytes discarded_bytes "
    "mended"
)


def _period(m: Words, period_us: "int | None") -> int:
    period = m[config.PERIOD_US] if period_us is None else int(period_us)
    if not SHORTEST_PERIOD <= period <= LONGEST_PERIOD:
        raise ValueError("treeloop: a step must take 100 us to 4 s; set plant.dt or period_us")
    if m[config.PATIENCE] > LONGEST_PATIENCE // period:
        raise ValueError("treeloop: the patience must be under 400 s; lower plant.output_every")
    return period


def _keystore(m: Words, given: "Any") -> "Any":
    return (given or Keystore()) if m[config.KEYED] else None


def _entropy() -> int:
    try:
        return int.from_bytes(os.urandom(3), "big")
    except (AttributeError, OSError):  # the time since power-on must do
        return 0


class ObserverLoop:
    """Once a period, calls `sense(samples)` and sends the step's packets over `link`.

    - `applied(inputs)` writes the inputs of the last step. Only a tracking quantiser needs it.
    - `gap_us` is a pause between a step's packets, for radios that merge them or lose bursts.
    - `pair` tells apart rigs that share a medium. Give both ends of a rig the same number.
    - `period_us` replaces `plant.dt`, from 100 us to 4 s. Both ends need the same.
    - `watchdog` is a `machine.WDT`, which the loop feeds.
    - `clock` replaces the module `time`.
    - `keystore` replaces a keyed link's files. It has the 16 bytes of `key`, and `next_boot()`,
      which returns a higher number than ever before.

    `stalls` counts the times that the loop fell behind and started afresh.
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
        keystore: "Any" = None,
    ) -> None:
        if tables[config.TRACKING] and applied is None:
            raise ValueError(
                "treeloop: a tracking quantiser must know the applied input, which a one-way link "
                "does not bring; use quantizer.kind = 'lattice', or pass applied="
            )
        self._period = _period(tables, period_us)
        pieces = piece_count(tables)
        if not 0 <= gap_us * pieces < self._period:
            raise ValueError("treeloop: gap_us times the packets of a step must be under a period")
        self._tables = tables
        self._keystore = _keystore(tables, keystore)
        key = self._keystore.key if self._keystore else b""
        self._framer = new_end(tables, configuration(tables, self._period, pair), key)
        self._framer[header.BOOT] = (_entropy() ^ clock.ticks_us()) & header.STEP_MASK
        self.stalls = 0

        packet = bytearray(longest_packet(tables))
        # Slicing allocates, so there is a view of every length.
        views = [memoryview(packet)[:size] for size in range(len(packet) + 1)]
        samples = array("i", [0] * tables[config.OUTPUTS])
        inputs = array("i", [0] * tables[config.INPUTS])
        # Making a tuple or binding a method allocates, and `run` may find the heap locked.
        self._sensing = sense, samples, applied if tables[config.TRACKING] else None, inputs
        self._sending = self._framer, pieces, gap_us, packet, views, link
        self._timing = self._period, watchdog, clock, clock.ticks_add
        chip, uart = uart_registers(tables, self._period, link, clock)
        self._arrays = for_kernels(chip, tables, samples, inputs, self._framer)
        self._direct: Any = None, 0, None, None
        if chip:
            from treeloop_fw.rig.rp2040 import time_until, transmit

            self._direct = chip, uart, time_until, transmit

    def run(self, steps: "int | None" = None) -> None:
        """Start a new stream and keep it up, for ever or for this many steps."""
        # A local is found much faster than an attribute or a global, and a call costs more still.
        sense, samples, applied, inputs = self._sensing
        framer, pieces, gap, packet, views, link = self._sending
        period, watchdog, clock, ticks_add = self._timing
        chip, uart, time_until, transmit = self._direct
        m_at, samples_at, inputs_at, framer_at = self._arrays
        encode = take_samples
        seal = seal_piece
        furthest_behind = -MOST_PERIODS_BEHIND * period
        self._begin()
        due = clock.ticks_us()
        while steps is None or steps > 0:
            if watchdog:
                watchdog.feed()
            wait = time_until(chip, due) if chip else clock.ticks_diff(due, clock.ticks_us())
            if 0 < wait <= period:
                if not chip:
                    clock.sleep_us(min(wait, LONGEST_SLEEP))
                continue
            if wait > period or wait < furthest_behind:
                self._recover()
                due = clock.ticks_us()

            sense(samples)
            if applied:
                applied(inputs)
            encode(m_at, samples_at, inputs_at)
            for piece in range(pieces):
                if piece and gap:
                    clock.sleep_us(gap)
                size = seal(framer_at, m_at, packet, piece)
                if chip:
                    transmit(chip, uart, packet, size)
                else:
                    link.send(views[size])
            if self._keystore and not framer[header.STEP]:
                self._recover()  # a step's number must not come round again
            due = ticks_add(due, period)
            if steps is not None:
                steps -= 1

    def _begin(self) -> None:
        framer = self._framer
        framer[header.BOOT] = (framer[header.BOOT] + 1) & header.STEP_MASK | header.LOWEST_BOOT
        if self._keystore:
            framer[header.BOOT] = self._keystore.next_boot()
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


class ControllerLoop:
    """Follows an observer over `link`, and calls `drive(inputs, locked)` once a step.

    `stop()` must make the actuator safe, and may be called from a timer's interrupt.

    - `sense(samples)` is needed with local outputs. It writes each one, or NO_READING, at that
      output's index.
    - `wait_us` is how long a step's packets may take, from the earliest that one can come. By
      default it is chosen so that the input acts on time.
    - `hold_us` is how long the loop may hold or coast without the lock; by default, the patience.
    - `record_steps` is the length of the flight record, and 0 turns it off. The default is 5 s or
      12 kB, whichever is less. The recorder takes twice that memory.
    - `timer` replaces the stall guard's `Timer(-1)`, or on an ESP32 `Timer(0)`.
    - The other keywords are those of `ObserverLoop`.

    `setpoint` has a sample for each tracked output, which the program may change at any time.
    """

    def __init__(
        self,
        tables: Words,
        link: "Link",
        drive: "Callable[[Words, bool], None]",
        stop: "Callable[[], None]",
        *,
        sense: "Callable[[Words], None] | None" = None,
        wait_us: "int | None" = None,
        hold_us: "int | None" = None,
        record_steps: "int | None" = None,
        pair: int = 0,
        period_us: "int | None" = None,
        watchdog: "Any" = None,
        timer: "Any" = None,
        clock: "Any" = time,
        keystore: "Any" = None,
    ) -> None:
        stop()
        period = _period(tables, period_us)
        if hold_us is not None and not 0 <= hold_us <= LONGEST_HOLD:
            raise ValueError("treeloop: hold_us must be from 0 to %d" % LONGEST_HOLD)
        if bool(tables[config.LOCAL]) != bool(sense):
            raise ValueError("treeloop: sense= and plant.local_outputs go together; give both")
        self._sense = sense
        self._samples = array("i", [NO_READING] * (tables[config.OUTPUTS] if sense else 0))
        self._tables = tables
        safe = tables[config.SAFE_INPUTS_AT]
        actuator = self._actuator = Actuator(
            stop, tables[safe : safe + tables[config.INPUTS]], period, timer, self._lose_time
        )
        keystore = _keystore(tables, keystore)
        key = keystore.key if keystore else b""
        r = self._receiver = new_receiver(tables, configuration(tables, period, pair), key)
        r[reception.PERIOD] = period
        set_wait(r, tables, wait_us)
        patience = tables[config.PATIENCE]
        r[reception.MOST_HELD] = patience if hold_us is None else int(hold_us) // period
        record = self._recorder = new_recorder(tables, period, record_steps)
        latest[:] = [record, watchdog, self.report]
        self._clock = clock
        self._read_at = clock.ticks_us()
        self._has_ms = hasattr(clock, "ticks_ms")
        self._paused_at = clock.ticks_ms() if self._has_ms else 0
        spare = bytearray(FIFO_BYTES)  # a link need have no buffer before its first bytes
        # Making a tuple or binding a method allocates, and `run` may find the heap locked.
        self._parts = r, actuator, actuator.inputs, link, spare, watchdog
        ticks_us, ticks_diff = clock.ticks_us, clock.ticks_diff
        self._methods = drive, link.receive, ticks_us, ticks_diff, clock.sleep_us
        chip, r[reception.UART] = uart_registers(tables, period, link, clock)
        self._arrays = for_kernels(chip, r, tables, record, actuator.inputs)
        self._direct: Any = None, None, None
        if chip:
            from treeloop_fw.rig.rp2040 import let_driver_receive, wait_for_step

            self._direct = chip, let_driver_receive, wait_for_step
        self.setpoint = array("i", [0] * tables[config.SETPOINTS])

    @property
    def delay(self) -> int:
        """The newest steps whose samples were not in use at the latest step."""
        return self._tables[state.DELAY]

    @property
    def fault(self) -> int:
        """Why the lock was last lost."""
        return self._tables[state.FAULT]

    @property
    def locked(self) -> bool:
        """Whether the actuator has an input that was computed under lock. `stop()` ends that."""
        return self._actuator.locked

    def run(self, steps: "int | None" = None) -> None:
        """Run for ever, or for this many steps. However it ends, it ends with `stop()`."""
        r, actuator, inputs, link, spare, watchdog = self._parts
        r_at, m_at, record_at, inputs_at = self._arrays
        drive, receive, ticks_us, ticks_diff, sleep_us = self._methods
        chip, let_driver_receive, wait_for_step = self._direct
        take = poll
        close = decide
        confirm = if_in_time
        finish = finish_step
        is_direct = False  # until the driver has handed over all that it holds
        sense = self._sense
        read_at = self._read_at
        try:
            self._resume()
            if chip:
                let_driver_receive(chip, r[reception.UART], 0)
            while steps is None or steps > 0:
                if watchdog:
                    watchdog.feed()
                actuator.fed = True
                if is_direct:
                    now = wait_for_step(r_at, m_at, chip, spare)
                    if now <= NOT_YET:
                        continue
                else:
                    count = receive() or 0
                    now = ticks_us()  # after the read, so that no packet looks earlier than it came
                    r[reception.ELAPSED] = ticks_diff(now, read_at) & TICKS_MASK
                    read_at = now
                    rest = take(r_at, m_at, link.buffer if count else spare, count)
                    if chip and not count:
                        r[reception.POLLED_AT] = now
                        is_direct = True
                    elif rest > 0:
                        sleep_us(rest)
                    if rest != STEP_IS_DUE:
                        continue

                if actuator.tripped:
                    actuator.stop()  # again, so that the controller learns what the plant has had
                if sense:
                    sense(self._samples)
                    take_local(r_at, m_at, self._samples)
                action = close(r_at, m_at, inputs_at, self.setpoint)
                action = confirm(r_at, action, ticks_diff(ticks_us(), now))
                if action and not actuator.tripped:
                    locked = actuator.locked = action > handover.UNLOCKED
                    drive(inputs, locked)
                    took = ticks_diff(ticks_us(), now)
                    if actuator.tripped:  # `drive` stalled, and may have undone the timer's `stop`
                        actuator.stop()
                else:
                    took = STOPPED
                    actuator.stop()
                finish(record_at, r_at, m_at, took)
                if steps is not None:
                    steps -= 1
        finally:
            actuator.release()
            if chip:
                let_driver_receive(chip, r[reception.UART], 1)
            self._read_at = r[reception.POLLED_AT] if is_direct else read_at
            if self._has_ms:
                self._paused_at = self._clock.ticks_ms()

    def _resume(self) -> None:
        clock = self._clock
        if self._has_ms and not 0 <= clock.ticks_diff(clock.ticks_ms(), self._paused_at) < LONG_MS:
            self._lose_time()
        self._actuator.guard()

    def _lose_time(self) -> None:
        """`ticks_us` comes round in 18 minutes, so a long pause could pass for a short one."""
        self._receiver[reception.CLOCK_WRAPPED] = 1

    def freeze(self) -> None:
        """Have the flight recorder keep these seconds, as it does after a fault."""
        self._recorder[recorder.ASKED] = 1

    def report(self) -> "dict[str, int]":
        """Counts since start-up, `drift_ppm` and `lag_us`. This allocates.

        `drift_ppm` is how much slower the observer's clock is. `lag_us` is about how much later
        than the design assumes the inputs act, because packets and steps take time.
        """
        r = self._receiver
        counts = {name: r[reception.ACCEPTED + i] for i, name in enumerate(COUNTS.split())}
        counts["drift_ppm"] = r[reception.TRIM] * 1000000 // (256 * r[reception.PERIOD])
        counts["lag_us"] = lag(r, self._tables)
        return counts
