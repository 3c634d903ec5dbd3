"""Machine code run on its own by the Unicorn emulator, with its instructions counted."""

import struct
from collections.abc import Sequence
from typing import Any

from benchmarks.harness import require_peer

RAM = 0x20000000
_SIZE = 0x100000
_RETURN = _SIZE - 4


class Core:
    """`code` lies at `origin`, and `RAM` is free but for the stack at its end."""

    def __init__(self, architecture: str, code: bytes, origin: int = 0) -> None:
        unicorn = require_peer("unicorn")
        self._is_thumb = architecture != "rv32imc"
        if self._is_thumb:
            names = require_peer("unicorn.arm_const")
            model = (
                names.UC_CPU_ARM_CORTEX_M0
                if architecture == "armv6m"
                else names.UC_CPU_ARM_CORTEX_M3
            )
            self._cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB, model)
            registers = [f"UC_ARM_REG_{name}" for name in ("SP", "LR", "R0", "R1", "R2", "R3")]
        else:
            names = require_peer("unicorn.riscv_const")
            self._cpu = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
            registers = [f"UC_RISCV_REG_{name}" for name in ("SP", "RA", "A0", "A1", "A2", "A3")]
        self._registers = [getattr(names, name) for name in registers]
        self._cpu.mem_map(0, _SIZE)
        self._cpu.mem_map(RAM, _SIZE)
        self._cpu.mem_write(origin, code)
        self._each_instruction = unicorn.UC_HOOK_CODE
        self.instructions = 0

    def start_counting(self) -> None:
        def count(*_: Any) -> None:
            self.instructions += 1

        self._cpu.hook_add(self._each_instruction, count)
        self._cpu.ctl_flush_tb()

    def call(self, address: int, *arguments: int) -> int:
        values = RAM + _SIZE, _RETURN | self._is_thumb, *arguments
        for register, value in zip(self._registers, values, strict=False):
            self._cpu.reg_write(register, value)
        self._cpu.emu_start(address | self._is_thumb, _RETURN)
        return int(self._cpu.reg_read(self._registers[2]))

    def write(self, address: int, words: Sequence[float], kind: str = "i") -> None:
        self._cpu.mem_write(address, struct.pack(f"<{len(words)}{kind}", *words))

    def read(self, address: int, count: int, kind: str = "i") -> list[Any]:
        return list(struct.unpack(f"<{count}{kind}", self._cpu.mem_read(address, 4 * count)))
