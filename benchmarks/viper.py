"""The firmware on MicroPython's unix port, lowered to viper and as bytecode."""

import subprocess
import tempfile
from collections import deque
from pathlib import Path

import numpy as np

from benchmarks.harness import Lines, Missing, Options, check, figure, plain_package, tables_of
from treeloop._arena import Tables
from treeloop._boards import mpy, unix
from treeloop._boards.bundle import write_files
from treeloop._boards.handshake import ROLE_BITS
from treeloop._boards.interpreter import micropython_command
from treeloop._errors import BoardError
from treeloop._lowering.viper import lower_package
from treeloop._sim.interface import Command
from treeloop._sim.local import LocalNodes
from treeloop._sim.loop import Simulation
from treeloop_fw.layout import state

_ROOTS = [
    "treeloop_fw.arena:load",
    "treeloop_fw.observer:Observer",
    "treeloop_fw.controller:Controller",
]
# For one output, one input and one word of code. Prints microseconds, then the inputs.
_REPLAY = f"""\
import time
from array import array
from treeloop_fw.arena import load
from treeloop_fw.controller import Controller
from treeloop_fw.observer import Observer

def replay(samples, masks):
    observer, controller = Observer(load("observer.bin")), Controller(load("controller.bin"))
    sender, receiver = observer.memory, controller.memory
    observe, control = observer.step, controller.step
    inputs = array("i", range(len(samples)))
    start = time.ticks_us()
    for step in range(len(samples)):
        sender[{state.SAMPLE}] = samples[step]
        observe()
        receiver[{state.CODEWORD}] = sender[{state.CODEWORD}]
        receiver[{state.RECEIVED}] = masks[step]
        control()
        inputs[step] = receiver[{state.INPUT}]
    print(time.ticks_diff(time.ticks_us(), start), *inputs)

replay(array("i", open("samples.bin", "rb").read()), array("i", open("masks.bin", "rb").read()))
"""


class _Recorder(LocalNodes):
    """Notes each step's sample, mask and input."""

    def __init__(self, tables: Tables) -> None:
        super().__init__(tables)
        self.rows: list[tuple[int, int, int]] = []

    def control(self, codeword: int, received: int) -> Command:
        command = super().control(codeword, received)
        self.rows.append((self.observer[state.SAMPLE], received, command.inputs[0]))
        return command


def _builds(tables: Tables) -> dict[str, dict[str, str]]:
    try:
        architecture, why_not_viper = unix.architecture()
    except BoardError as error:
        raise Missing(str(error)) from None
    if why_not_viper:
        raise Missing(f"viper cannot run here: {why_not_viper}. Use MicroPython on x86-64.")
    observer, controller = tables.settings("observer"), tables.settings("controller")
    shared = {key: value for key, value in observer.items() if controller.get(key) == value}
    bits = mpy.word_bits(architecture)
    return {
        "viper": lower_package(_ROOTS, word_bits=bits, settings=shared),
        "bytecode": plain_package(_ROOTS),
        "specialised bytecode": lower_package(_ROOTS, viper=False, settings=shared),
    }


def against_bytecode(options: Options) -> Lines:
    """Both nodes of example1 on MicroPython: viper against bytecode."""
    tables, steps = tables_of("example1"), options.steps(2000)
    builds, recorder = _builds(tables), _Recorder(tables)
    deque(Simulation(tables, 0, recorder).run(steps), maxlen=0)
    samples, masks, inputs = np.array(recorder.rows, dtype=np.int32).T
    data = {f"{role}.bin": tables.stored(role) for role in ROLE_BITS}
    data |= {"samples.bin": samples.tobytes(), "masks.bin": masks.tobytes()}

    best = dict.fromkeys(builds, np.inf)
    with tempfile.TemporaryDirectory() as folder:
        for name, modules in builds.items():
            sources = {path: text.encode() for path, text in modules.items()}
            write_files(data | sources, Path(folder, name))
        for _ in range(options.rounds(9)):
            for name in builds:
                command = [*micropython_command(), "-c", _REPLAY]
                printed = subprocess.check_output(command, cwd=Path(folder, name))
                microseconds, *answers = map(int, printed.split())
                check(answers == inputs.tolist(), f"{name} gave other inputs than the host")
                best[name] = min(best[name], microseconds / steps)
    for name, microseconds_a_step in best.items():
        yield figure(name, microseconds_a_step, "us a step")
    yield figure("viper against bytecode", best["bytecode"] / best["viper"], "times", at_least=8)
    gain = best["specialised bytecode"] / best["viper"]
    yield figure("viper against specialised bytecode", gain, "times")
