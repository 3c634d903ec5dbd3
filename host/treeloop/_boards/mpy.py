"""Which form of the firmware a MicroPython can load, and how to compile it."""

import functools
import re
import subprocess
import tempfile
from pathlib import Path

from treeloop._errors import InputError

BYTECODE = "bytecode"
SOURCE = "source"
# Keyed by bits 10-13 of sys.implementation._mpy. Viper needs no DSP or floating-point
# instruction, so every Cortex-M3 or better gets the one build that runs under QEMU.
_BY_NUMBER = {
    2: "x64", 4: "armv6m", 5: "armv7m", 6: "armv7m", 7: "armv7m", 8: "armv7m",
    9: "xtensa", 10: "xtensawin", 11: "rv32imc",
}  # fmt: skip
NATIVE = tuple(dict.fromkeys(_BY_NUMBER.values()))
ESP8266 = "xtensa"
ESP8266_LIMIT = (
    "an ESP8266 has room for about 500 bytes of native code, far too little for treeloop"
)
# mpy-cross 1.27 turns some viper for these into wrong code.
_MISCOMPILED, _FIRST_SOUND = ("armv6m", "armv7m", "rv32imc"), (1, 28)
_TIME_LIMIT = 60


def word_bits(architecture: str) -> int:
    return 64 if architecture == "x64" else 32


def native_architecture(mpy: int) -> str | None:
    """The architecture in a value of `sys.implementation._mpy`, if it has one that we compile."""
    return _BY_NUMBER.get(mpy >> 10 & 15)


def best_architecture(mpy: int) -> tuple[str, str | None]:
    """The fastest form that a board with this `_mpy` loads, and why not viper, if so."""
    version, subversion = _compiler_format()
    upgrade = f"and the installed mpy-cross writes {version}.{subversion}"
    if mpy & 0xFF != version:
        return SOURCE, f"the board loads .mpy format {mpy & 0xFF or 'none'} {upgrade}"
    native = native_architecture(mpy)
    if native is None:
        return BYTECODE, "the board's MicroPython loads no native code that treeloop can build"
    if native == ESP8266:
        return BYTECODE, ESP8266_LIMIT
    if mpy >> 8 & 3 != subversion:
        return BYTECODE, f"the board loads native code of format {version}.{mpy >> 8 & 3} {upgrade}"
    return native, None


def require_sound_compiler(architecture: str) -> None:
    if architecture not in _MISCOMPILED:
        return
    release = re.search(r"MicroPython v(\d+)\.(\d+)", _compiler_version())
    if release and (int(release[1]), int(release[2])) < _FIRST_SOUND:
        raise InputError(
            f"mpy-cross {release[1]}.{release[2]} is installed, and one before 1.28 can miscompile "
            f"viper for {architecture}. Run: pip install --upgrade mpy-cross"
        )


def compile_module(path: str, source: str, architecture: str) -> bytes:
    """The .mpy file for one module; `path` is what tracebacks will show."""
    target = [f"-march={architecture}"] if architecture in NATIVE else []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "module.py").write_text(source, encoding="utf-8")
        _mpy_cross([*target, "-s", path, "-o", "module.mpy", "module.py"], path, folder)
        return (folder / "module.mpy").read_bytes()


@functools.cache
def _compiler_version() -> str:
    return _mpy_cross(["--version"], "--version")


def _compiler_format() -> tuple[int, int]:
    match = re.search(r"mpy v(\d+)\.(\d+)", _compiler_version())
    if match is None:
        raise InputError("mpy-cross does not name its .mpy format. Reinstall it with pip.")
    return int(match[1]), int(match[2])


def _mpy_cross(arguments: list[str], subject: str, folder: Path | None = None) -> str:
    import mpy_cross

    process = mpy_cross.run(
        *arguments, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    output: str = process.communicate(timeout=_TIME_LIMIT)[0]
    if process.returncode:
        detail = " ".join(line.strip() for line in output.splitlines()[1:] or [output])
        raise InputError(f"{subject}: MicroPython cannot compile this: {detail}")
    return output
