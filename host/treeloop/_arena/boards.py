"""What a loop asks of a board: the cycles of its worst step, and its memory.

The figures are fitted to an emulated RP2040 with its flash cache, and the tests hold them there on
other loops too. Any other board is taken to need as many cycles, which makes its rate an estimate.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from treeloop._arena.mending import mending_work
from treeloop._arena.work import Prices
from treeloop._channel.damage import damage_of
from treeloop._scenario import Scenario
from treeloop._scenario.airtime import bytes_per_step, packet_bytes, packet_count
from treeloop_fw.rig.rp2040 import FIFO_BYTES, LONGEST_DIRECT_PERIOD


class Chip(NamedTuple):
    name: str
    hertz: int
    heap: int  # bytes that a program can count on
    can_compile: bool


CHIPS = {
    "pico": Chip("Pico", 125_000_000, 210_000, True),
    "pico2": Chip("Pico 2", 150_000_000, 450_000, True),
    "pyboard": Chip("pyboard", 168_000_000, 95_000, True),
    "esp32": Chip("ESP32", 160_000_000, 110_000, False),
    "esp32s3": Chip("ESP32-S3", 160_000_000, 180_000, False),
    "esp32c3": Chip("ESP32-C3", 160_000_000, 140_000, False),
    "uno": Chip("Uno", 16_000_000, 2048, False),  # has no MicroPython: see uno.py
}


class _Cycles(NamedTuple):
    unit: float  # of work
    byte: int
    tag: int


class _Bytecode(NamedTuple):
    """With the drivers, and the waits for flash."""

    step: int  # with the examples' `drive`
    read: int  # of the link


_KERNELS = {"viper": _Cycles(18.75, 1000, 27_000), "compiled": _Cycles(6.25, 300, 6500)}
_THROUGH_DRIVER, _BY_REGISTERS = _Bytecode(72_000, 22_000), _Bytecode(28_000, 3000)
_SENSE = 18_000  # the examples' `sense`
_SERIAL_STEP, _SERIAL_BYTE = 38_000, 1900
_CODE_BYTES = {"serial": 35_000, "standalone": 80_000}  # with the flight recorder
_MORE_ON_A_PICO = 20_000  # whose instructions do less, and which may load rig/rp2040.py


@dataclass(frozen=True)
class Demand:
    """Of the controller, which asks more than the observer. With no `board.kind`, of a Pico."""

    scenario: Scenario
    prices: Prices
    arena_bytes: int
    rejoins: bool

    @property
    def chip(self) -> Chip:
        return CHIPS[self.scenario.board.kind or "pico"]

    @property
    def kernels(self) -> str:
        return (self.chip.can_compile and self.scenario.board.kernels) or "viper"

    @property
    def memory(self) -> int:
        code = _CODE_BYTES[self.scenario.board.program]
        return self.arena_bytes + code + _MORE_ON_A_PICO * (self.chip is CHIPS["pico"])

    def cycles(self, budget: int | None) -> int:
        """At most, in the worst step. A fast Pico on a UartLink goes by its registers if it may."""
        channel, dt = self.scenario.channel, self.scenario.plant.dt or math.inf
        at_once = (1 + self.prices.latency.jitter) * bytes_per_step(channel, self.scenario.code.n)
        direct = self._cycles(budget, _BY_REGISTERS)
        is_fast = 1e6 * max(dt, direct / self.chip.hertz) <= LONGEST_DIRECT_PERIOD
        may = self.chip is CHIPS["pico"] and channel.baud and self.rejoins and at_once <= FIFO_BYTES
        return direct if is_fast and may else self._cycles(budget, _THROUGH_DRIVER)

    def _cycles(self, budget: int | None, loop: _Bytecode) -> int:
        scenario, prices, each = self.scenario, self.prices, _KERNELS[self.kernels]
        channel, n, work = scenario.channel, scenario.code.n, prices.worst_step(budget)
        if budget is None and not prices.equation:
            # A code of copies filters each open step once, which saves most of the general bound.
            work = prices.fixed + prices.collecting + prices.code.window * prices.filtering
        latency, filing = prices.latency, each.unit * prices.filing_late
        steps_at_once, is_sensing = 1 + latency.jitter, bool(scenario.plant.local_outputs)
        if scenario.board.program == "serial":
            request = _SERIAL_STEP + _SERIAL_BYTE * (n // 3 + 5 * scenario.system.inputs)
            around = request * (1 + is_sensing) + min(steps_at_once, latency.most) * (
                request + filing
            )
        else:
            damage = damage_of(scenario)
            work += prices.standing_alone + mending_work(damage)
            packet = loop.read + each.byte * packet_bytes(channel, n) + each.tag * channel.keyed
            packets = steps_at_once * packet_count(channel, n)
            around = loop.step + _SENSE * is_sensing + packets * (packet + filing)
            around += each.tag * channel.keyed * damage.tries
        return round(around + each.unit * work)

    @property
    def max_rate(self) -> float:
        return self.chip.hertz / self.cycles(self.scenario.controller.budget)

    @property
    def is_in_time(self) -> bool:
        return self.max_rate * (self.scenario.plant.dt or 0) >= 1

    @property
    def shortage(self) -> str | None:
        """What the board lacks in memory, if anything."""
        if self.memory <= self.chip.heap:
            return None
        return f"has {self.chip.heap // 1000} kB, and the loop needs about {self.memory // 1000}"

    @property
    def fits(self) -> bool:
        return self.is_in_time and not self.shortage

    @property
    def largest_budget(self) -> int:
        """That keeps the period. It may be too small to work, or negative."""
        spare = self.chip.hertz * (self.scenario.plant.dt or 0) - self.cycles(0) - 1
        return int(spare / self._cycles_a_unit)

    @property
    def _cycles_a_unit(self) -> float:
        return _KERNELS[self.kernels].unit

    @property
    def notices(self) -> list[str]:
        return [self.describe()] if not self.fits else []

    def describe(self) -> str:
        text, dt = self._figures(), self.scenario.plant.dt
        if dt is None or self.fits:
            return text
        way_out = "Set board.kind, and design" if self.scenario.board.kind is None else "Design"
        lack = "in its memory" if self.is_in_time else f"a period of {dt:g} s on it"
        return f"{text} That does not fit {lack}. {way_out} the loop again."

    def _figures(self) -> str:
        program = "as a serial server" if self.scenario.board.program == "serial" else "with no PC"
        bound = "at most" if self.chip is CHIPS["pico"] else "by an estimate"
        return (
            f"On a {self.chip.name} {program} and with {self.kernels} kernels, the worst step "
            f"takes {bound} {self.cycles(self.scenario.controller.budget):,} cycles, which allows "
            f"{self.max_rate:,.0f} Hz. It needs about {self.memory / 1000:.0f} kB of the "
            f"{self.chip.heap / 1000:.0f} kB heap."
        )
