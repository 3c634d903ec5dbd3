"""Kernels compiled by a C compiler, in a form that stock MicroPython loads.

Kernels touch only their arguments, so their machine code runs wherever it lies. The inline
assembler takes it as data, and passes up to four arguments as C does, with buffers as pointers.
"""

import ast
import importlib.util
import shutil
import struct
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from treeloop._lowering.c import PRELUDE, c_functions, declaration
from treeloop._lowering.source import LoweringError
from treeloop._lowering.specialise import specialise_for_c
from treeloop._lowering.subset import Kernel
from treeloop._lowering.trees import Block

MOST_ARGUMENTS = 4
_TIME_LIMIT = 300
_HALFWORDS_A_LINE = 64
_ARM = "arm-none-eabi-gcc"
# By architecture: gcc's names and options, and zig's options.
_TARGETS = {
    "armv6m": (
        [_ARM],
        "-mcpu=cortex-m0plus -mthumb",
        "-target thumb-freestanding-eabi -mcpu=cortex_m0plus",
    ),
    "armv7m": (
        [_ARM],
        "-mcpu=cortex-m3 -mthumb",
        "-target thumb-freestanding-eabi -mcpu=cortex_m3",
    ),
    "rv32imc": (
        ["riscv32-unknown-elf-gcc", "riscv64-unknown-elf-gcc", "riscv32-esp-elf-gcc"],
        "-march=rv32imc -mabi=ilp32",
        "-target riscv32-freestanding-none -mcpu=generic_rv32+m+c",
    ),
}
ARCHITECTURES = tuple(_TARGETS)
_OPTIONS = "-std=c99 -O2 -ffreestanding -fno-builtin -fno-jump-tables -ffunction-sections"
# Loops must not become calls of memset. Unrolling them further costs heap and gains nothing.
_GCC_LOOPS = "-fno-tree-loop-distribute-patterns -funroll-loops --param=max-unroll-times=4"
# Whatever would need an address is discarded, so that a use of it fails to link.
_SCRIPT = """\
SECTIONS {{
    .text 0 : {{ *(.text.enter_{name}) *(.text*) }}
    /DISCARD/ : {{ *(.*data*) *(.*bss*) *(.ARM.ex*) *(.eh_frame*) }}
}}
"""
# A Cortex-M0+ cannot divide, and no library is linked. These are what compilers call instead, also
# for divisions of their own making. A pair comes back as the quotient and then the remainder.
_DIVISION = """\
#ifdef __ARM_ARCH_6M__
__attribute__((noinline)) uint64_t __aeabi_uidivmod(uint32_t rest, uint32_t divisor) {
    uint32_t quotient = 0;
    int shift = 0;
    while (shift < 31 && rest >> shift > divisor) shift++;
    for (; shift >= 0; shift--) {
        if (rest >> shift >= divisor) {
            rest -= divisor << shift;
            quotient |= (uint32_t)1 << shift;
        }
    }
    return (uint64_t)rest << 32 | quotient;
}
uint32_t __aeabi_uidiv(uint32_t a, uint32_t b) { return (uint32_t)__aeabi_uidivmod(a, b); }
/* Kernels divide no negative number. */
#define TL_DIV(a, b) ((tl_int)__aeabi_uidivmod(a, b))
#define TL_MOD(a, b) ((tl_int)(__aeabi_uidivmod(a, b) >> 32))
#endif
"""


class CompilerError(LoweringError):
    """The C compiler has failed, so another, or viper, must serve."""


@dataclass(frozen=True)
class Compiler:
    architecture: str
    name: str
    command: tuple[str, ...]

    def run(self, folder: Path, *arguments: str) -> None:
        try:
            subprocess.run(
                [*self.command, *arguments],
                cwd=folder,
                capture_output=True,
                text=True,
                check=True,
                timeout=_TIME_LIMIT,
            )
        except (subprocess.SubprocessError, OSError) as error:
            detail = str(getattr(error, "stderr", None) or error).strip()[-600:]
            raise CompilerError(f"{self.name} failed, and said: {detail}") from None


def compilers(architecture: str) -> list[Compiler]:
    """Those that are here: gcc from PATH, and then zig from pip."""
    programs, for_gcc, for_zig = _TARGETS[architecture]
    found = [
        Compiler(architecture, program, (program, *for_gcc.split(), *_GCC_LOOPS.split()))
        for program in programs
        if shutil.which(program)
    ]
    if importlib.util.find_spec("ziglang"):
        command = sys.executable, "-m", "ziglang", "cc", *for_zig.split(), "-g0"
        found.append(Compiler(architecture, "zig", command))
    return found


def machine_code(
    compiler: Compiler,
    kernels: Mapping[str, Kernel],
    entries: Sequence[str],
    settings: Mapping[int, int],
) -> dict[str, bytes]:
    """For each entry, code that starts with it and holds all that it calls."""
    parts = ["#include <stdint.h>", _DIVISION, PRELUDE]
    parts.append(c_functions(kernels, specialise_for_c(kernels, entries, settings), "k_"))
    for name in entries:
        kernel = kernels[name]
        parameters = ", ".join(declaration(kernel, each) for each in kernel.parameters)
        call = f"k_{name}({', '.join(f'v_{each}' for each in kernel.parameters)})"
        # MicroPython makes an int of whatever comes back, and a large one would be allocated.
        body = f"return {call};" if kernel.result == "int" else f"{call}; return 0;"
        parts.append(f"int32_t enter_{name}({parameters}) {{ {body} }}")
    with tempfile.TemporaryDirectory() as temporary:
        folder, code = Path(temporary), {}
        (folder / "kernels.c").write_text("\n".join(parts))
        compiler.run(folder, *_OPTIONS.split(), "-c", "kernels.c", "-o", "kernels.o")
        for name in entries:
            (folder / "entry.ld").write_text(_SCRIPT.format(name=name))
            linking = "-nostdlib", "-Wl,--gc-sections", f"-Wl,-e,enter_{name}", "-T", "entry.ld"
            compiler.run(folder, *linking, "kernels.o", "-o", "entry.elf")
            code[name] = loaded_at_zero((folder / "entry.elf").read_bytes())
    return code


def loaded_at_zero(elf: bytes) -> bytes:
    """The executable segment of a 32-bit ELF file."""
    (table,), (width, count) = struct.unpack_from("<I", elf, 28), struct.unpack_from("<HH", elf, 42)
    for place in range(table, table + width * count, width):
        kind, start, address, _, size, _, flags = struct.unpack_from("<7I", elf, place)
        if kind == 1 and flags & 1 and address == 0:
            return elf[start : start + size]
    raise CompilerError("the linker has put no code at address 0")


def assembler_of(architecture: str) -> str:
    return "asm_rv32" if architecture == "rv32imc" else "asm_thumb"


def assembler_function(kernel: Kernel, code: bytes, architecture: str) -> Block:
    halfwords = struct.unpack(f"<{len(code) // 2}H", code)
    data = [
        f"data(2, {', '.join(map(str, halfwords[start : start + _HALFWORDS_A_LINE]))})"
        for start in range(0, len(halfwords), _HALFWORDS_A_LINE)
    ]
    if architecture == "rv32imc":
        register, lines = "a", data
    else:
        # MicroPython's own entry and exit surround this. `bl` serves as a long jump too.
        register = "r"
        lines = ["bl(call)", "align(4)", "label(code)", *data, "label(call)", "bl(code)"]
    parameters = ", ".join(f"{register}{index}" for index in range(len(kernel.parameters)))
    head = f"@micropython.{assembler_of(architecture)}\ndef {kernel.tree.name}({parameters}):"
    return ast.parse("\n    ".join([head, *lines])).body
