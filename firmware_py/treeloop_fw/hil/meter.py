"""Counts the instructions of each request under QEMU with `-icount shift=0`.

Waiting for the host is a busy loop there, so a request is first gathered in memory. The server
then reads it from memory and writes its reply to the real UART, between two readings of a timer.
"""

import io
import sys

from treeloop_fw.framing import EXPECTED, LENGTH_BASE, LONGEST_FRAME, NUMBERS
from treeloop_fw.hil import serial_protocol as protocol
from treeloop_fw.hil.server import Server

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

COUNT_MASK = 0x3FFFFFFF
CALIBRATION_RUNS = 64


class Meter:
    """`clock()` gives the instructions so far, modulo 2^30."""

    def __init__(self, server: Server, clock: "Callable[[], int]") -> None:
        self.server = server
        self.clock = clock
        self.request: Any = io.BytesIO(bytes(LONGEST_FRAME))
        self.request.write(bytes(LONGEST_FRAME))  # the first write copies, and so allocates
        self.read: Any = self.request.readinto
        self.write: Any = sys.stdout.buffer.write
        server.write = self.write

    def count(self) -> int:
        """Instructions that the server takes for what is left of the gathered request."""
        start = self.clock()
        self.server.run(self.read, self.write)
        return (self.clock() - start) & COUNT_MASK

    def run(self, heap: int, wait_for_byte: "Callable[[], None]") -> None:
        """Serve for ever with the heap locked, and follow each step with a COST frame."""
        import micropython

        framer = self.server.framer
        stdin: Any = sys.stdin.buffer
        first = bytearray(1)
        rest = bytearray(LONGEST_FRAME)
        micropython.heap_lock()
        # Entering and leaving the server's loop is no part of a step.
        overhead = 0
        for _ in range(CALIBRATION_RUNS):
            overhead += self.count()
        overhead //= CALIBRATION_RUNS
        while True:
            wait_for_byte()
            stdin.readinto(first)
            length = first[0] - LENGTH_BASE
            if not 0 < length < LONGEST_FRAME:
                continue
            stdin.readinto(rest, length)
            self.request.seek(LONGEST_FRAME - 1 - length)
            self.request.write(first)
            self.request.write(rest, length)
            self.request.seek(LONGEST_FRAME - 1 - length)
            expected = framer[EXPECTED]
            instructions = self.count() - overhead
            head = framer[NUMBERS]
            if (
                framer[EXPECTED] != expected
                and protocol.OBSERVE <= head & protocol.KIND_MASK <= protocol.CONTROL
            ):
                cost = (head & protocol.SEQUENCE_MASK) + protocol.COST
                self.server.notify(cost, instructions, heap)
