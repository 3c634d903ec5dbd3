"""The Thumb viper build on a Cortex-M3 under QEMU, with instructions counted."""

import contextlib
import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from treeloop._arena import Role, Tables
from treeloop._boards.bundle import firmware_files
from treeloop._boards.handshake import ROLE_BITS, greet
from treeloop._boards.nodes import SerialNodes
from treeloop._boards.process import PROCESS_PATIENCE, behind_pty
from treeloop._boards.session import PROMPT, RunningStats, Session
from treeloop._errors import BoardError, InputError
from treeloop._sim.interface import Command

SPARE_RAM = 0x21000000  # the MPS2-AN385's PSRAM, which MicroPython's heap does not use
BOOT_LIMIT = 10.0
_WAY_OUT = "Give firmware.elf of MicroPython's `qemu` port, built for the board MPS2_AN385."
_ELF_32_LITTLE = b"\x7fELF\x01\x01"
_ELF_MACHINE_ARM = b"\x28\x00"

# The qemu port has no writable file system, so QEMU loads the files into spare RAM and this
# mounts them. Unlike ROMFS it makes an import copy the code to the heap, as a board's flash does.
_LOADER = """\
import io, os, machine, uctypes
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
        return io.BytesIO(uctypes.bytes_at({address} + offset, size))
FILES = {index!r}
os.mount(Files(), '/')
@micropython.asm_thumb
def sleep():
    wfi()
def wait_for_byte():
    while not machine.mem32[UART_STATE] & 2: sleep()
UART_STATE = 0x40004004
import gc
gc.collect()
heap = gc.mem_alloc()
from treeloop_fw.start import build
server = build()
gc.collect()
heap = gc.mem_alloc() - heap
from treeloop_fw.meter import Meter
Meter(server).run(heap, wait_for_byte)
"""


def check_image(image: Path | None) -> Path:
    if image is None:
        raise InputError(f"--target qemu needs --image FILE. {_WAY_OUT}")
    try:
        with image.open("rb") as file:
            header = file.read(20)
    except OSError as error:
        raise InputError(f"--image {image}: {error.strerror}. {_WAY_OUT}") from None
    if not header.startswith(_ELF_32_LITTLE) or header[18:] != _ELF_MACHINE_ARM:
        raise InputError(f"--image {image}: this is not a 32-bit ARM ELF file. {_WAY_OUT}")
    return image.resolve()


@contextlib.contextmanager
def qemu_session(tables: Tables, role: Role, image: Path, folder: Path) -> Iterator[Session]:
    program = shutil.which("qemu-system-arm")
    if program is None:
        raise BoardError("qemu-system-arm is not on PATH. Install QEMU, or use another --target.")
    contents = b""
    index = {}
    files = firmware_files(tables, [role], "armv7m", ["treeloop_fw.hil.meter:Meter"])
    for path, data in files.items():
        index[path] = (len(contents), len(data))
        contents += data
    loader = _LOADER.format(address=SPARE_RAM, index=index).encode()
    (folder / "files.bin").write_bytes(contents + loader)
    command = [
        program,
        *("-machine", "mps2-an385", "-icount", "shift=0", "-kernel", str(image)),
        *("-display", "none", "-monitor", "none", "-nic", "none", "-semihosting"),
        *("-chardev", "stdio,id=uart,signal=off", "-serial", "chardev:uart"),
        *("-device", f"loader,file=files.bin,addr={SPARE_RAM:#x},force-raw=on"),
    ]
    start = f"import uctypes; exec(uctypes.bytes_at({SPARE_RAM + len(contents)}, {len(loader)}))"
    with behind_pty(command, f"the {role} under QEMU", folder) as port:
        if PROMPT.encode() not in port.read_until(PROMPT.encode(), BOOT_LIMIT):
            raise BoardError(
                f"{image}: no MicroPython prompt under QEMU after {BOOT_LIMIT:g} s. {_WAY_OUT}"
            )
        session = Session(port, PROCESS_PATIENCE)
        greet(session, start)
        yield session


class QemuNodes(SerialNodes):
    """`instructions[role].latest` is the count of the step just made; `heap[role]` is in bytes."""

    def __init__(self, tables: Tables, sessions: dict[Role, Session]) -> None:
        super().__init__(tables, sessions)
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
            f"{role} on Cortex-M3: {self.instructions[role].mean:,.0f} instructions a step "
            f"(worst {self.instructions[role].largest:,.0f}), {heap:,} bytes of heap"
            for role, heap in self.heap.items()
        ]
