"""The firmware on a Cortex-M3 or an RV32 under QEMU, with instructions counted."""

import contextlib
import shutil
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from treeloop._arena import Role, Tables
from treeloop._boards.bundle import firmware_files
from treeloop._boards.handshake import ROLE_BITS, greet
from treeloop._boards.nodes import SerialNodes
from treeloop._boards.port import Port
from treeloop._boards.process import PROCESS_PATIENCE, behind_pty
from treeloop._boards.session import PROMPT, RunningStats, Session
from treeloop._errors import BoardError, InputError
from treeloop._lowering.machine_code import Compiler
from treeloop._sim.interface import Command

BOOT_LIMIT = 10.0
WAY_OUT = "Give firmware.elf of MicroPython's `qemu` port, built for MPS2_AN385 or VIRT_RV32."
_ELF_32_LITTLE = b"\x7fELF\x01\x01"


@dataclass(frozen=True)
class Machine:
    """`driver` defines `instructions` and `wait_for_byte`. An instruction takes 1 ns."""

    name: str
    architecture: str
    command: tuple[str, ...]
    spare_ram: int  # which MicroPython's heap does not use
    driver: str


_CORTEX_M3 = """\
for register, value in (8, -1), (4, -1), (0, 1): machine.mem32[0x40000000 + register] = value
@micropython.viper
def instructions() -> int:
    return (0 - 40 * ptr32(0x40000000)[1]) & 0x3FFFFFFF  # the timer counts down at 25 MHz
@micropython.asm_thumb
def sleep():
    wfi()
def wait_for_byte():
    while not machine.mem32[UART_STATE] & 2: sleep()
UART_STATE = 0x40004004
"""
# The UART's interrupt, number 10, ends a wfi; with mstatus.MIE clear it is not taken.
_RV32 = """\
@micropython.viper
def instructions() -> int:
    return (100 * ptr32(0x0200BFF8)[0]) & 0x3FFFFFFF  # mtime, at 10 MHz
@micropython.asm_rv32
def sleep():
    csrrci(zero, 0x300, 8)
    li(a0, 0x800)
    csrrs(zero, a0, 0x304)
    data(4, 0x10500073)  # wfi, which the assembler lacks
    li(a0, 0)
machine.mem32[0x0C000028], machine.mem32[0x0C002000], machine.mem8[0x10000001] = 1, 1 << 10, 1
def wait_for_byte():
    while not machine.mem8[0x10000005] & 1:
        sleep()
        machine.mem32[0x0C200004] = machine.mem32[0x0C200004]
"""
_MACHINES = {  # by the ELF header's e_machine
    b"\x28\x00": Machine(
        "Cortex-M3", "armv7m", ("qemu-system-arm", "-machine", "mps2-an385"), 0x21000000, _CORTEX_M3
    ),
    b"\xf3\x00": Machine(
        "RV32",
        "rv32imc",
        ("qemu-system-riscv32", "-machine", "virt", "-bios", "none"),
        0x81000000,
        _RV32,
    ),
}

# The qemu port has no writable file system, so QEMU loads the files into spare RAM and this
# mounts them. Unlike ROMFS it makes an import copy the code to the heap, as a board's flash does.
_LOADER = """\
import gc, io, os, machine, uctypes
class Files:
    def mount(self, *_): pass
    def chdir(self, _): pass
    def stat(self, path):
        path = path.lstrip('/')
        if path == 'treeloop_fw': return (0x4000,) + (0,) * 9
        if path in FILES: return (0x8000,) + (0,) * 5 + (FILES[path][1], 0, 0, 0)
        raise OSError(2)
    def open(self, path, _):
        offset, size = FILES[path.lstrip('/')]
        gc.collect()  # or the earlier files' copies leave the small heap full of holes
        return io.BytesIO(uctypes.bytes_at(FILES_AT + offset, size))
FILES_AT, FILES = {address}, {index!r}
os.mount(Files(), '/')
"""
_SERVE = """\
gc.collect()
heap = gc.mem_alloc()
from treeloop_fw.start import build
server = build()
gc.collect()
heap = gc.mem_alloc() - heap
from treeloop_fw.meter import Meter
Meter(server, instructions).run(heap, wait_for_byte)
"""


def machine_of(image: Path) -> Machine:
    try:
        with image.open("rb") as file:
            header = file.read(20)
    except OSError as error:
        raise InputError(f"--image {image}: {error.strerror}. {WAY_OUT}") from None
    if not header.startswith(_ELF_32_LITTLE) or header[18:] not in _MACHINES:
        raise InputError(
            f"--image {image}: this is not a 32-bit ARM ELF file, nor a RISC-V one. {WAY_OUT}"
        )
    return _MACHINES[header[18:]]


@contextlib.contextmanager
def boot(
    image: Path, files: dict[str, bytes], program: str, label: str, folder: Path
) -> Iterator[tuple[Port, str]]:
    """Give the port of a machine at its prompt, and the line that runs `program` on `files`."""
    machine = machine_of(image)
    if shutil.which(machine.command[0]) is None:
        raise BoardError(
            f"{machine.command[0]} is not on PATH. Install QEMU, or use another --target."
        )
    contents = b""
    index = {}
    for path, data in files.items():
        index[path] = (len(contents), len(data))
        contents += data
    loader = (_LOADER.format(address=machine.spare_ram, index=index) + program).encode()
    (folder / "files.bin").write_bytes(contents + loader)
    command = [
        *(*machine.command, "-icount", "shift=0", "-kernel", str(image.resolve())),
        *("-display", "none", "-monitor", "none", "-nic", "none", "-semihosting"),
        *("-chardev", "stdio,id=uart,signal=off", "-serial", "chardev:uart"),
        *("-device", f"loader,file=files.bin,addr={machine.spare_ram:#x},force-raw=on"),
    ]
    place = machine.spare_ram + len(contents)
    with behind_pty(command, label, folder) as port:
        if PROMPT.encode() not in port.read_until(PROMPT.encode(), BOOT_LIMIT):
            raise BoardError(
                f"{image}: no MicroPython prompt under QEMU after {BOOT_LIMIT:g} s. {WAY_OUT}"
            )
        yield port, f"import uctypes; exec(uctypes.bytes_at({place}, {len(loader)}))"


@contextlib.contextmanager
def qemu_session(
    tables: Tables, role: Role, image: Path, folder: Path, compiler: Compiler | None
) -> Iterator[Session]:
    machine = machine_of(image)
    files = firmware_files(
        tables, [role], machine.architecture, ["treeloop_fw.hil.meter:Meter"], compiler
    )
    label = f"the {role} under QEMU"
    with boot(image, files, machine.driver + _SERVE, label, folder) as (port, start):
        session = Session(port, PROCESS_PATIENCE)
        greet(session, start)
        yield session


class QemuNodes(SerialNodes):
    """`instructions[role].latest` is the count of the step just made; `heap[role]` is in bytes."""

    def __init__(self, tables: Tables, sessions: dict[Role, Session], machine: Machine) -> None:
        super().__init__(tables, sessions)
        self.machine = machine
        self.instructions = {role: RunningStats() for role in ROLE_BITS}
        self.heap: dict[Role, int] = {}

    def observe(self, sample: Sequence[int], last_input: Sequence[int]) -> int:
        codeword = super().observe(sample, last_input)
        self._take_count("observer")
        return codeword

    def control(self, codeword: int, received: int) -> Command:
        command = super().control(codeword, received)
        self._take_count("controller")
        return command

    def _take_count(self, role: Role) -> None:
        session = self.sessions[role]
        deadline = time.monotonic() + session.patience
        while not session.costs:
            if time.monotonic() > deadline:
                raise session.silence()
            session.poll()
        count, self.heap[role] = session.costs.popleft()
        self.instructions[role].add(count)

    def report(self) -> dict[str, Any]:
        report = super().report()
        for role in ROLE_BITS:
            report[f"{role}_instructions"] = self.instructions[role].as_json()
            report[f"{role}_heap"] = self.heap.get(role)
        return report

    def describe(self) -> list[str]:
        return [
            f"{role} on {self.machine.name}: {self.instructions[role].mean:,.0f} instructions "
            f"a step (worst {self.instructions[role].largest:,.0f}), {heap:,} bytes of heap"
            for role, heap in self.heap.items()
        ] + self.notices
