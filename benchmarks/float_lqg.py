"""The cart's controller against plain floating-point LQG, on the same samples and losses."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.bare_metal import RAM, Core
from benchmarks.board import require_image, under_qemu
from benchmarks.harness import Lines, Missing, Options, check, figure, simulate, tables_of
from benchmarks.pico.rig import EXAMPLES
from treeloop._arena import Tables
from treeloop._arena.words import split_words, word_count
from treeloop._arrays import Floats
from treeloop._boards.bundle import write_files
from treeloop._boards.qemu import boot, machine_of
from treeloop._boards.rehearsal import Recording
from treeloop._boards.session import PROMPT
from treeloop._export.files import c_files
from treeloop._lowering.machine_code import compilers, loaded_at_zero
from treeloop._sim.local import LocalNodes
from treeloop._studies.compare.plant import Plant

_RUN_LIMIT = 120.0
_DATA = RAM + 0x80000
_SCRIPT = f"""SECTIONS {{
    .text 0 : {{ *(.text.enter) *(.text*) *(.rodata*) }}
    .bss {RAM} : {{ *(.bss*) }}
    /DISCARD/ : {{ *(.ARM.ex*) }}
}}"""
# Runs on the board, with a fixed gain. Each step is told the input that was really applied.
_PLAIN = """\
import struct
def dot(row, vector):
    total = 0.0
    for i in range(len(row)):
        total += row[i] * vector[i]
    return total
def step(x, y, u):
    if y:
        errors = [y[i] - dot(C[i], x) for i in range(len(y))]
        x = [x[i] + dot(L[i], errors) for i in range(len(x))]
    x = [dot(A[i], x) + B[i] * u for i in range(len(x))]
    return x, -dot(K, x)
def main():
    x, run = [0.0] * 4, open('run', 'rb')
    while row := run.read(16):
        first, second, arrived, applied = struct.unpack('<4f', row)
        y = (first, second) if arrived else None
        start = instructions()
        x, u = step(x, y, applied)
        print('#', (instructions() - start) & 0x3FFFFFFF, u)
main()
"""


def _recorded(options: Options) -> tuple[Tables, Recording, Floats]:
    """A run, and its rows of two samples, whether they came, and the input."""
    tables = tables_of(str(EXAMPLES / "cart.toml"))
    tables = replace(tables, scenario=tables.scenario.replace({"plant.initial_bound": 0}))
    run = Recording(tables)
    simulate(tables, options.steps(1000), run)
    y, u = run.sensed * tables.output_units, np.array(run.inputs) * tables.input_units[0]
    return tables, run, np.column_stack([y, np.array(run.masks) > 0, u])


def _check_inputs(theirs: list[float], rows: Floats) -> None:
    check(
        np.corrcoef(theirs[20:-1], rows[21:, -1])[0, 1] > 0.95, "the plain filter's inputs differ"
    )


def against_micropython(options: Options) -> Lines:
    """The compiled cart controller against float LQG in plain MicroPython, under QEMU."""
    image, (tables, _, rows) = require_image(options), _recorded(options)
    with under_qemu(tables, options, "compiled") as nodes:
        simulate(tables, len(rows), nodes)
    system = tables.scenario.system
    matrices = system.A, system.B[:, 0], system.C, system.K[0], Plant(system, 1).ideal_gain
    program = (
        f"{machine_of(image).driver}A, B, C, K, L = {[m.tolist() for m in matrices]}\n{_PLAIN}"
    )
    files = {"run": rows.astype("<f4").tobytes()}
    with (
        tempfile.TemporaryDirectory() as folder,
        boot(image, files, program, "LQG under QEMU", Path(folder)) as (port, start),
    ):
        port.type(start.encode() + b"\r")
        lines = port.read_until(PROMPT.encode(), _RUN_LIMIT).decode().splitlines()
    printed = [line.split()[1:] for line in lines if line.startswith("# ")]
    check(len(printed) == len(rows), f"the plain filter ended with {lines[-4:]}")
    counts, inputs = np.array(printed, dtype=float).T
    _check_inputs(list(inputs), rows)
    ours = nodes.instructions["controller"]
    for name, own, plain, target in (
        ("mean", ours.mean, counts.mean(), 8),
        ("worst", ours.largest, counts.max(), 20),
    ):
        yield figure(f"treeloop's whole serial step, {name}", own, "instructions")
        yield figure(f"plain LQG with no link code, {name}", plain, "instructions")
        yield figure(f"ratio, {name}", plain / own, "times", at_least=target)


def against_c(options: Options) -> Lines:
    """The exported cart controller against hand-written float C, both for Cortex-M0+."""
    compiler = next((each for each in compilers("armv6m") if each.name != "zig"), None)
    if compiler is None:
        raise Missing("arm-none-eabi-gcc is not on PATH. Run: apt install gcc-arm-none-eabi")
    tables, run, rows = _recorded(options)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_files(c_files(tables, 10_000, 0) | {"link.ld": _SCRIPT.encode()}, folder)
        shutil.copy(Path(__file__).with_suffix(".c"), folder / "plain.c")
        building = "-O2 -ffreestanding -ffunction-sections -nostdlib -Wl,--gc-sections,-e,enter"
        compiler.run(folder, *f"{building} -T link.ld plain.c treeloop.c -lgcc -o all.elf".split())
        core = Core("armv6m", loaded_at_zero((folder / "all.elf").read_bytes()))
    core.call(0, 0)
    core.start_counting()

    observer, words, inputs = LocalNodes(tables), word_count(tables.code.n), [0]
    for sensed, mask, expected in zip(run.sensed, run.masks, run.inputs, strict=True):
        codeword = observer.observe(sensed, inputs) & mask
        core.write(_DATA, split_words(codeword, words) + split_words(mask, words) + inputs)
        core.call(0, 1, _DATA)
        inputs = core.read(_DATA + 8 * words, 1)
        check(inputs == [expected], "the exported controller differs from the simulation")
    ours = core.instructions / len(rows)
    yield figure("exported, mean", ours, "instructions")

    system = tables.scenario.system
    plant = Plant(system, 1)
    parts = [system.A, system.B, system.C, system.K, plant.ideal_gain, system.process.variance]
    parts += [system.measurement.variance, np.zeros(4), plant.predict(plant.ideal)]
    start = np.concatenate([np.ravel(part) for part in parts]).tolist()
    for contestant, title in ((2, "a fixed gain"), (3, "a time-varying gain")):
        core.write(_DATA, start, "f")
        core.instructions, theirs = 0, []
        for first, second, arrived, applied in rows.tolist():
            core.write(_DATA + 4 * len(start), [first, second, applied], "f")
            core.call(0, contestant, _DATA, int(arrived))
            theirs += core.read(_DATA + 4 * len(start) + 8, 1, "f")
        _check_inputs(theirs, rows)
        yield figure(f"float with {title}, mean", core.instructions / len(rows), "instructions")
        yield figure("ratio", core.instructions / len(rows) / ours, "times", at_least=1)
