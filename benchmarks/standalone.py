"""Instructions of the standalone controller's loop under QEMU.

The host records a run's packets, and the board hears them again by a scripted clock. Every
instruction between two sleeps of `ControllerLoop.run` is counted. No driver is: the link's buffer
is filled during a sleep, and `drive` only notes the input.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.board import BUDGET, require_image
from benchmarks.harness import Lines, Options, check, figure, simulate, tables_of
from benchmarks.worst_patterns import step_costs, worst_patterns
from treeloop._arena import Tables
from treeloop._boards.bundle import firmware_files
from treeloop._boards.qemu import boot, machine_of
from treeloop._boards.rehearsal import Recording
from treeloop._boards.session import PROMPT
from treeloop_fw.hil.rehearsal import PERIOD

_RUN_LIMIT = 120.0
# These are followed from the first packet on, so the inputs are those of the simulation.
_FRAMES = {"channel.packet_format": 1}

# Runs on the board. It prints a `Count` for each period, outside the counted stretches.
_PROGRAM = """\
import micropython, time
from treeloop_fw.arena import load
from treeloop_fw.standalone import ControllerLoop

class Script:
    def __init__(self):
        self.ticks_diff = time.ticks_diff
        self.buffer = bytearray(1024)
        self.at = FILES_AT + FILES['packets'][0]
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
        count = (instructions() - self.woke) & 0x3FFFFFFF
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
        self.woke = instructions()

s = Script()
tables = load('treeloop_fw/controller.bin')
loop = ControllerLoop(tables, s, s.drive, s.stop, period_us=PERIOD, clock=s)
micropython.heap_lock()
s.woke = instructions()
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


def _replay(run: Recording, image: Path) -> list[Count]:
    machine, roots = machine_of(image), ["treeloop_fw.standalone:ControllerLoop"]
    files = firmware_files(run.tables, ["controller"], machine.architecture, roots)
    arrivals = (b"".join(packets) for packets in [*run.packets(), []])
    files["packets"] = b"".join(len(data).to_bytes(2, "little") + data for data in arrivals)
    program = f"{machine.driver}PERIOD, STEPS = {PERIOD}, {len(run.masks)}\n{_PROGRAM}"
    with (
        tempfile.TemporaryDirectory() as folder,
        boot(image, files, program, "the controller under QEMU", Path(folder)) as (port, start),
    ):
        port.type(start.encode() + b"\r")
        lines = port.read_until(PROMPT.encode(), _RUN_LIMIT).decode().splitlines()
    counts = [Count(*map(int, line.split()[1:])) for line in lines if line.startswith("# ")]
    del counts[:1]  # the poll that finds the link empty, before the first packet
    check(
        [count.next_input for count in counts] == run.inputs[1:],
        f"the standalone loop left the simulation's inputs, and ended with {lines[-6:]}",
    )
    return counts


def _replay_masks(tables: Tables, masks: list[int], image: Path) -> list[int]:
    """The work of each step, for a plant at rest whose link delivers these bits."""
    run = Recording(tables)
    step_costs(run, tables, masks, lambda: 0)
    return [count.work for count in _replay(run, image)]


def controller_steps(options: Options) -> Lines:
    """The standalone controller's mean and worst step under QEMU."""
    image, steps = require_image(options), options.steps(2000)
    tables = tables_of("example1", {"controller.budget": BUDGET, **_FRAMES})
    run = Recording(tables)
    simulate(tables, steps, run)
    work, idle, polls, _ = np.array(_replay(run, image)).T
    yield figure("example1, mean", work.mean(), "instructions")
    yield figure("example1, worst on its own link", work.max(), "instructions")

    patterns = worst_patterns(tables, steps)[: options.rounds(4)]
    worst = max(max(_replay_masks(tables, masks, image)) for _, masks in patterns)
    yield figure("example1, worst found", max(worst, work.max()), "instructions")

    n = tables.code.n
    whole = tables_of(
        "example1", {"controller.budget": BUDGET, "channel.packet_bits": n, **_FRAMES}
    )
    mean = np.mean(_replay_masks(whole, [(1 << n) - 1] * (steps // 10), image))
    yield figure("in one packet that is never lost, mean", float(mean), "instructions")
    yield figure("not included: polls that find nothing", polls.mean(), "a step")
    yield figure("each of those", idle.sum() / polls.sum(), "instructions")
