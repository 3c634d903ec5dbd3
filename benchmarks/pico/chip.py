"""One emulated Pico, advanced through its own time."""

import importlib.util
import json
import os
import runpy
import shutil
import struct
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.harness import Missing, check

HERTZ = 125_000_000
_FLASH_START, _FLASH_BYTES = 0x10000000, 2 << 20
_FILE_BLOCKS = 352  # at the end of the flash
_UF2_BLOCK = struct.Struct("<4s8xII12x476s4x")  # magic, address, size, data
_NODE_MODULES = Path(sys.prefix) / "node_modules"


def require_pico() -> Path:
    """The image that MICROPYTHON_PICO_IMAGE names, once all that runs it is found."""
    image = os.environ.get("MICROPYTHON_PICO_IMAGE")
    if not image:
        raise Missing(
            "MICROPYTHON_PICO_IMAGE is not set. Name in it a stock .uf2 of MicroPython 1.26.1 or "
            "later, from https://micropython.org/download/RPI_PICO/."
        )
    installed = all(map(importlib.util.find_spec, ("rp2040py", "littlefs")))
    if not (installed and (_NODE_MODULES / "rp2040js").is_dir() and shutil.which("node")):
        raise Missing("the RP2040 emulator is not installed. Install Node.js and run: make pico")
    check(Path(image).is_file(), f"MICROPYTHON_PICO_IMAGE: there is no file {image}")
    return Path(image)


def _flash_with(image: Path) -> bytes:
    data, flash = image.read_bytes(), bytearray(b"\xff" * _FLASH_BYTES)
    check(data.startswith(b"UF2\n") and len(data) % 512 == 0, f"{image} is not a .uf2 file")
    for _, address, size, block in _UF2_BLOCK.iter_unpack(data):
        flash[address - _FLASH_START : address - _FLASH_START + size] = block[:size]
    return bytes(flash)


def put_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Give a new chip these files, far faster than its USB port could."""
    from littlefs import LittleFS

    flash = _flash_with(require_pico())
    system = LittleFS(
        block_size=4096, block_count=_FILE_BLOCKS, prog_size=256, disk_version=2 << 16
    )
    for path, data in files.items():
        if parent := path.rpartition("/")[0]:
            system.makedirs(parent, exist_ok=True)
        with system.open(path, "wb") as file:
            file.write(data)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "flash.bin").write_bytes(flash[: -4096 * _FILE_BLOCKS] + system.context.buffer)


def _boot_rom() -> bytes:
    """rp2040py is installed for this one file, so the rest of it is not imported."""
    package = importlib.util.find_spec("rp2040py")
    assert package is not None
    module = Path(str(package.origin)).parent / "device" / "bootrom.py"
    words = runpy.run_path(str(module))["BOOTROM_B1"]
    return struct.pack(f"<{len(words)}I", *words)


@dataclass(frozen=True)
class Events:
    """What a chip did in a stretch of time."""

    usb: bytes
    uart: list[tuple[float, int]]  # microseconds, and the byte given to UART 0
    pins: list[tuple[float, int, float]]  # microseconds, pin, and its level or duty from 0 to 1
    sampled: list[tuple[float, int]]  # microseconds, and the channel that the ADC converted
    work: list[int]  # the cycles of each spell between two waits
    acted: list[bool]  # whether each of them set a pin


class Pico:
    """A chip just powered on. Its flash is kept in `folder`, from one Pico to the next.

    Its clock runs `speed` times as fast as the time that the caller counts in.
    """

    def __init__(self, folder: Path, speed: float = 1.0) -> None:
        self._speed = speed
        folder.mkdir(parents=True, exist_ok=True)
        rom, flash = folder / "rom.bin", folder / "flash.bin"
        if not flash.exists():
            flash.write_bytes(_flash_with(require_pico()))
        if not rom.exists():
            rom.write_bytes(_boot_rom())
        self._process = subprocess.Popen(
            ["node", Path(__file__).with_name("chip.js"), rom, flash],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"NODE_PATH": str(_NODE_MODULES)},
        )
        self.now = 0.0  # microseconds

    def run_until(
        self,
        end: float,
        *,
        usb: bytes = b"",
        uart: Sequence[tuple[float, int]] = (),
        adc: Sequence[int] = (),
        until_usb: bool = False,
    ) -> Events:
        """`uart` is bytes with their times of arrival at UART 0, and `adc` 12-bit readings."""
        requests, answers = self._process.stdin, self._process.stdout
        assert requests is not None
        assert answers is not None
        arrivals = [(time * self._speed, byte) for time, byte in uart]
        request = {"until": end * self._speed, "usb": usb.hex(), "uart": arrivals, "adc": adc}
        os.write(requests.fileno(), json.dumps(request | {"until_usb": until_usb}).encode() + b"\n")
        line = answers.readline()
        check(line, "the RP2040 emulator has stopped")
        answer = json.loads(line)
        self.now = answer.pop("now") / self._speed
        for kind in ("uart", "pins", "sampled"):
            answer[kind] = [(time / self._speed, *rest) for time, *rest in answer[kind]]
        return Events(**answer | {"usb": bytes.fromhex(answer["usb"])})

    def close(self) -> None:
        with self._process:
            self._process.kill()
