"""An emulated Pico left running behind a serial port, as if it were plugged in."""

import contextlib
import os
import queue
import select
import threading
import time
import tty
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

from benchmarks.harness import check
from benchmarks.pico.chip import Pico
from treeloop._boards import doctor, repl, session

_SLICE_US = 2000
# On a busy computer the chip is 30 times slower than a real one, so the host must wait longer.
_LONGER_WAITS = (
    (doctor, "ECHO_WAIT", 20),
    (repl, "PATIENCE", 60),
    (repl, "QUIET_LIMIT", 60),
    (session, "PATIENCE", 60),
    (session, "SHORTEST_WAIT", 1),  # a repeated request would count as work
)


@dataclass
class PluggedPico:
    """`adc` may be changed as it runs. The chip keeps `levels` of its pins and `work` current."""

    port: str
    adc: list[int] = field(default_factory=lambda: [0, 0, 0])
    levels: dict[int, float] = field(default_factory=dict)
    work: list[int] = field(default_factory=list)
    slices: queue.SimpleQueue[None] | None = None

    def cycles_at_rest(self) -> int:
        """All the work so far. A spell counts once it is over, so let the chip come to rest."""
        slices = self.slices = queue.SimpleQueue[None]()
        for _ in range(3):
            slices.get(timeout=60)
        self.slices = None
        return sum(self.work)


def _relay(pico: Pico, board: PluggedPico, cable: int, unplugged: threading.Event) -> None:
    while not unplugged.is_set():
        data = os.read(cable, 4096) if select.select([cable], [], [], 0)[0] else b""
        start, began = pico.now, time.monotonic()
        events = pico.run_until(start + _SLICE_US, usb=data, adc=board.adc, until_usb=True)
        board.levels |= {pin: level for _, pin, level in events.pins}
        board.work += events.work
        if slices := board.slices:
            slices.put(None)
        with contextlib.suppress(BlockingIOError):  # nobody is reading
            os.write(cable, events.usb)
        ahead = (pico.now - start) / 1e6 - (time.monotonic() - began)
        select.select([cable], [], [], max(0, ahead))


@contextlib.contextmanager
def plugged_pico(folder: Path) -> Iterator[PluggedPico]:
    """Run a Pico, at its REPL and never faster than a real one. Its flash is kept in `folder`."""
    with contextlib.closing(Pico(folder)) as pico:
        while b">>> " not in pico.run_until(pico.now + 50_000, usb=b"\x03").usb:
            check(pico.now < 5e6, "the emulated Pico gives no prompt. Is this an RPI_PICO image?")
        with plugged_in(pico) as board:
            yield board


@contextlib.contextmanager
def plugged_in(pico: Pico) -> Iterator[PluggedPico]:
    """Let a chip run on, whatever it is doing."""
    with contextlib.ExitStack() as stack:
        for module, name, seconds in _LONGER_WAITS:
            stack.enter_context(mock.patch.object(module, name, seconds))
        far_end, near_end = os.openpty()
        stack.callback(os.close, far_end)
        stack.callback(os.close, near_end)
        tty.setraw(near_end)
        os.set_blocking(far_end, False)
        board, unplugged = PluggedPico(os.ttyname(near_end)), threading.Event()
        pool = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(pool.submit(_relay, pico, board, far_end, unplugged).result)
        stack.callback(unplugged.set)
        yield board
