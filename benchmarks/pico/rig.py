"""Two emulated Picos run the Pico example as it stands, with a bad wire and a simulated cart.

Both advance through their own time in turn, so a run does not depend on this computer's speed.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import check
from benchmarks.pico.cart import PICO, Cart
from benchmarks.pico.chip import Pico, put_files
from treeloop._arena import Role, Tables
from treeloop._arrays import Floats
from treeloop._boards.app import read_app
from treeloop._boards.bundle import build_bundle, built_with_kernels
from treeloop._boards.handshake import ROLE_BITS
from treeloop._channel import latency_of
from treeloop._scenario import Scenario
from treeloop._scenario.airtime import packet_bytes

EXAMPLES = Path(__file__).parents[2] / "examples"
# Changes to the cart for its faster rates: less noise in a step, and a fifth of the packets lost.
FAST_CART: dict[str, object] = {"plant.process_noise": 0.0006, "code.n": 32}
FAST_CART |= {"channel.byte_error": None, "channel.erasure": 0.2}
# The sensors' voltages change once in each slice of a period.
_MOST_SLICES, _SHORTEST_SLICE_US = 8, 125
SETTLING_STEPS = 100  # in which the controller learns what its steps take
_TILT = 0.015  # radians; much more would be skipped as a glitch
_BOOT_US, _BOOT_LIMIT_US = 1e5, 5e6

Hand = Callable[[float], Floats] | None


def byte_time(scenario: Scenario) -> float:
    """In microseconds."""
    return 10e6 / (scenario.channel.baud or 115_200)


def install_example(
    tables: Tables, role: Role, folder: Path, key: bytes | None = None, program: Path | None = None
) -> None:
    """Make a chip that holds the role's bundle, as `treeloop flash` would leave it."""
    app = replace(read_app(program or EXAMPLES / "pico_uart" / f"{role}.py", [role]), key=key)
    build = partial(build_bundle, tables, [role], "armv6m", app)
    put_files(folder, built_with_kernels(build, tables, "armv6m", None, partial(check, False)))


@dataclass(frozen=True)
class Period:
    """`work` has the cycles of each of a chip's spells between two waits."""

    angle: float
    locked: bool
    work: dict[Role, list[int]]
    samples: list[float]  # when the first sensor was read
    drives: list[float]  # when the motor was set
    forces: list[float]  # and to what


def lateness(periods: Sequence[Period], period: float) -> Floats:
    """For each sample after the settling, how much more than a period later the motor was set."""
    samples = np.array([time for each in periods[SETTLING_STEPS:-2] for time in each.samples])
    drives = np.array([time for each in periods for time in each.drives])
    after = np.searchsorted(drives, samples + period / 2).clip(max=len(drives) - 1)
    late: Floats = drives[after] - samples - period
    return late


class Rig:
    """The wire loses a share of its packets, and harms bytes as the scenario says.

    `spare_adc` is GP28's reading on both chips. Until the lamp is lit, a hand keeps the cart in the
    state `held(microseconds)`, or else where it starts.
    """

    def __init__(
        self, scenario: Scenario, chips: Mapping[Role, Pico], held: Hand, plant: type[Cart]
    ) -> None:
        self.chips = chips
        self.rng = np.random.default_rng(1)
        self.cart = plant(scenario, PICO, self.rng)
        self.loss = 0.0
        self.delay = 1e6 * (latency_of(scenario).low or 0)  # before a packet is on the wire
        self.spare_adc = 0
        self.levels: dict[Role, dict[int, float]] = {role: {} for role in chips}
        self.printed = b""
        self._period = 1e6 * (scenario.system.dt or 0)
        self._now = self._wire_free_at = 0.0
        self._is_lost, self._bytes_sent = False, 0
        self._channel, self._byte_time = scenario.channel, byte_time(scenario)
        self._packet_bytes = packet_bytes(scenario.channel, scenario.code.n)
        start = self.cart.x
        for chip in chips.values():
            self.printed += chip.run_until(_BOOT_US).usb
        self._now = self.cart.time = _BOOT_US
        while not self.step().locked:
            self.cart.x = held(self._now) if held else start
            check(self._now < _BOOT_LIMIT_US, f"no lock after the boot: {self.printed!r}")

    def step(self) -> Period:
        work: dict[Role, list[int]] = {role: [] for role in self.chips}
        samples, drives, forces = [], [], []
        slices = min(math.ceil(self._period / _SHORTEST_SLICE_US), _MOST_SLICES)
        for _ in range(slices):
            self._now += self._period / slices
            # The converters' 12 bits and the slices add errors of their own.
            adc = [*(count >> 4 for count in self.cart.readings(0.4)), self.spare_adc]
            sensing = self.chips["observer"].run_until(self._now, adc=adc)
            arrivals = list(self._carry(sensing.uart))
            driving = self.chips["controller"].run_until(self._now, adc=adc, uart=arrivals)
            for time, pin, level in driving.pins:
                self.cart.apply([(time, pin, level)])
                if pin == PICO.motor:
                    drives.append(time)
                    forces.append(self.cart.force)
            samples += [time for time, channel in sensing.sampled if channel == 0]
            self.cart.advance(self._now)
            for role, events in zip(ROLE_BITS, (sensing, driving), strict=True):
                work[role] += events.work
                self.levels[role] |= {pin: level for _, pin, level in events.pins}
                self.printed += events.usb
        self.cart.disturb()
        angle, locked = float(self.cart.x[self.cart.ANGLE]), bool(self.cart.levels[PICO.lamp])
        return Period(angle, locked, work, samples, drives, forces)

    def response_time(self) -> float:
        """Tilt the pendulum, and time the motor's largest jump from the first sample of that."""
        self.loss = 0
        before = [self.step() for _ in range(20)]
        self.cart.x[self.cart.ANGLE] += _TILT
        after = [self.step() for _ in range(5)]
        drives = [time for each in before + after for time in each.drives]
        jumps = np.abs(np.diff([force for each in before + after for force in each.forces]))
        return drives[1 + int(jumps.argmax())] - min(t for each in after for t in each.samples)

    def _carry(self, sent: list[tuple[float, int]]) -> Iterator[tuple[float, int]]:
        for time, byte in sent:
            self._wire_free_at = max(self._wire_free_at, time + self.delay) + self._byte_time
            if self._bytes_sent % self._packet_bytes == 0:
                self._is_lost = self.rng.random() < self.loss
            self._bytes_sent += 1
            luck, harm = self.rng.random(), self._channel.byte_error or 0
            if not self._is_lost and luck >= harm / 2:
                yield (
                    self._wire_free_at,
                    byte ^ (int(self.rng.integers(1, 256)) if luck < harm else 0),
                )

    def run(self, steps: int) -> Iterator[Period]:
        """Lose the scenario's share of the packets, and all of them for 8 steps in every 250."""
        for step in range(steps):
            self.loss = 1 if 150 <= step % 250 < 158 else self._channel.erasure or 0
            yield self.step()
            check(self.cart.is_up, f"the pendulum fell in step {step}: {self.printed!r}")


@contextlib.contextmanager
def powered(
    scenario: Scenario,
    folders: Mapping[Role, Path],
    held: Hand = None,
    plant: type[Cart] = Cart,
    drift: float = 0,
) -> Iterator[Rig]:
    """Power on two flashed chips, and give the rig once the controller has the lock.

    The controller's clock is faster than the observer's by the share `drift`.
    """
    speeds = {"observer": 1, "controller": 1 + drift}
    with contextlib.ExitStack() as stack:
        chips = {
            role: stack.enter_context(contextlib.closing(Pico(folder, speeds[role])))
            for role, folder in folders.items()
        }
        yield Rig(scenario, chips, held, plant)
