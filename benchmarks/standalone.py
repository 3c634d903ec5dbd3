"""Instructions of the standalone controller's loop on QEMU's Cortex-M3.

The host records a run's packets, and the board hears them again by a scripted clock. Every
instruction between two sleeps of `ControllerLoop.run` is counted. No driver is: the link's buffer
is filled during a sleep, and `drive` only notes the input.

The heap is locked, as for the serial server. Otherwise MicroPython borrows from it for each call of
a large function, and the counts would depend on the garbage that the script leaves.
"""

import itertools
import tempfile
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from benchmarks.board import BUDGET, require_image
from benchmarks.harness import Lines, Options, check, figure, simulate, tables_of
from benchmarks.worst_patterns import step_costs, worst_patterns
from treeloop._arena import Tables
from treeloop._boards.bundle import firmware_files
from treeloop._boards.process import behind_pty
from treeloop._boards.qemu import BOOT_LIMIT, SPARE_RAM
from treeloop._boards.session import PROMPT
from treeloop._sim.interface import Command
from treeloop._sim.local import LocalNodes, put
from treeloop_fw.standalone import ObserverLoop
from treeloop_fw.subset import Words

_PERIOD_US = 10_000
_RUN_LIMIT = 120.0

# Runs on the board. It prints a `Count` for each period, outside the counted stretches.
_PROGRAM = """\
import io, os, machine, micropython, time, uctypes
class Files:
    def mount(self, *_): pass
    def chdir(self, _): pass
    def stat(self, path):
        path = path.lstrip('/')
        if path == 'treeloop_fw': return (0x4000,) + (0,) * 9
        if path in FILES: return (0x8000,) + (0,) * 5 + (FILES[path][1], 0, 0, 0)
        raise OSError(2)
    def open(self, path, _):
        return io.BytesIO(uctypes.bytes_at(*FILES[path.lstrip('/')]))
os.mount(Files(), '/')
from treeloop_fw.arena import load
from treeloop_fw.standalone import ControllerLoop

registers, TIMER, MASK = machine.mem32, 1 << 30, 0x3FFFFFFF
VALUE = TIMER + 4
registers[TIMER + 8] = registers[VALUE] = MASK
registers[TIMER] = 1

class Script:
    def __init__(self):
        self.ticks_diff = time.ticks_diff
        self.buffer = bytearray(1024)
        self.at = FILES['packets'][0]
        self.now = self.due = self.waiting = self.input = self.woke = 0
        self.work = self.idle = self.polls = 0
        self.busy = False
    def ticks_us(self): return self.now
    def receive(self):
        count, self.waiting = self.waiting, 0
        return count
    def drive(self, inputs, locked):
        self.input, self.busy = inputs[0], True
    def stop(self): pass
    def deliver(self):
        size = self.waiting = machine.mem8[self.at] | machine.mem8[self.at + 1] << 8
        self.buffer[:size] = uctypes.bytes_at(self.at + 2, size)
        self.at += 2 + size
        self.due += PERIOD
        self.busy = True
    def sleep_us(self, us):
        count = 40 * ((self.woke - registers[VALUE]) & MASK)
        if self.busy:
            self.work += count
        else:
            self.idle += count
            self.polls += 1
        self.busy = False
        self.now += us
        if self.now >= self.due:
            micropython.heap_unlock()
            print('#', self.work, self.idle, self.polls, self.input)
            self.work = self.idle = self.polls = 0
            self.now = self.due
            self.deliver()
            micropython.heap_lock()
        self.woke = registers[VALUE]

s = Script()
tables = load('treeloop_fw/controller.bin')
loop = ControllerLoop(tables, s, s.drive, s.stop, period_us=PERIOD, clock=s)
s.deliver()
micropython.heap_lock()
s.woke = registers[VALUE]
try:
    loop.run(STEPS)
finally:
    micropython.heap_unlock()
"""


class Count(NamedTuple):
    """One period. `work` is the poll that finds the packets and the one that closes the step."""

    work: int
    idle: int
    idle_polls: int
    next_input: int


class _Recorder(LocalNodes):
    """Keeps each step's sample, mask and first input."""

    def __init__(self, tables: Tables) -> None:
        super().__init__(tables)
        self.samples: list[list[int]] = []
        self.masks: list[int] = []
        self.inputs: list[int] = []

    def observe(self, sample: Sequence[int], last_input: Sequence[int]) -> int:
        self.samples.append(list(sample))
        return super().observe(sample, last_input)

    def control(self, codeword: int, received: int) -> Command:
        command = super().control(codeword, received)
        self.masks.append(received)
        self.inputs.append(command.inputs[0])
        return command


class _Outbox:
    """A link that keeps what is sent."""

    def __init__(self) -> None:
        self.buffer = bytearray()
        self.packets: list[bytes] = []

    def send(self, packet: memoryview) -> None:
        self.packets.append(bytes(packet))

    def receive(self) -> int:
        return 0


def _arrivals(tables: Tables, run: _Recorder) -> bytes:
    """For each step, two bytes of length and then the packets that were not lost."""
    samples, outbox, ticks = iter(run.samples), _Outbox(), itertools.count(0, _PERIOD_US)
    clock = SimpleNamespace(
        ticks_us=lambda: next(ticks), ticks_add=int.__add__, ticks_diff=lambda *_: 0
    )

    def sense(into: Words) -> None:
        put(into, 0, next(samples))

    memory = tables.memory("observer")
    ObserverLoop(memory, outbox, sense, period_us=_PERIOD_US, clock=clock).run(len(run.masks))
    packets, arrivals = iter(outbox.packets), b""
    first_bits = range(0, tables.code.n, tables.scenario.channel.packet_bits)
    for mask in run.masks:
        sent = zip(first_bits, packets, strict=False)
        arrived = b"".join(packet for bit, packet in sent if mask >> bit & 1)
        arrivals += len(arrived).to_bytes(2, "little") + arrived
    return arrivals


def _replay(tables: Tables, run: _Recorder, image: Path) -> list[Count]:
    roots = ["treeloop_fw.standalone:ControllerLoop"]
    files = firmware_files(tables, ["controller"], "armv7m", roots)
    files["packets"] = _arrivals(tables, run)
    contents, index = b"", {}
    for path, data in files.items():
        index[path] = (SPARE_RAM + len(contents), len(data))
        contents += data
    program = f"FILES, PERIOD, STEPS = {index!r}, {_PERIOD_US}, {len(run.masks)}\n{_PROGRAM}"
    start = f"import uctypes; exec(uctypes.bytes_at({SPARE_RAM + len(contents)}, {len(program)}))\r"
    command = [
        "qemu-system-arm",
        *("-machine", "mps2-an385", "-icount", "shift=0", "-kernel", str(image)),
        *("-display", "none", "-monitor", "none", "-nic", "none", "-semihosting"),
        *("-chardev", "stdio,id=uart,signal=off", "-serial", "chardev:uart"),
        *("-device", f"loader,file=files.bin,addr={SPARE_RAM:#x},force-raw=on"),
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "files.bin").write_bytes(contents + program.encode())
        with behind_pty(command, "the controller under QEMU", Path(folder)) as port:
            port.read_until(PROMPT.encode(), BOOT_LIMIT)
            port.type(start.encode())
            lines = port.read_until(PROMPT.encode(), _RUN_LIMIT).decode().splitlines()
    counts = [Count(*map(int, line.split()[1:])) for line in lines if line.startswith("# ")]
    check(
        [count.next_input for count in counts] == run.inputs[1:],
        f"the standalone loop left the simulation's inputs, and ended with {lines[-3:]}",
    )
    return counts


def _replay_masks(tables: Tables, masks: list[int], image: Path) -> list[int]:
    """The work of each step, for a plant at rest whose link delivers these bits."""
    run = _Recorder(tables)
    step_costs(run, tables, masks, lambda: 0)
    return [count.work for count in _replay(tables, run, image)]


def controller_steps(options: Options) -> Lines:
    """The standalone controller's mean and worst step on a Cortex-M3."""
    image, steps = require_image(options), options.steps(2000)
    tables = tables_of("example1", {"controller.budget": BUDGET})
    run = _Recorder(tables)
    simulate(tables, steps, run)
    work, idle, polls, _ = np.array(_replay(tables, run, image)).T
    yield figure("example1, mean", work.mean(), "instructions")
    yield figure("example1, worst on its own link", work.max(), "instructions")

    patterns = worst_patterns(tables, steps)[: options.rounds(4)]
    worst = max(max(_replay_masks(tables, masks, image)) for _, masks in patterns)
    yield figure("example1, worst found", max(worst, work.max()), "instructions")

    n = tables.code.n
    whole = tables_of("example1", {"controller.budget": BUDGET, "channel.packet_bits": n})
    mean = np.mean(_replay_masks(whole, [(1 << n) - 1] * (steps // 10), image))
    yield figure("in one packet that is never lost, mean", float(mean), "instructions")
    yield figure("not included: polls that find nothing", polls.mean(), "a step")
    yield figure("each of those", idle.sum() / polls.sum(), "instructions")
