"""The stand-in's processor: a MicroPython process for each boot, on pipes that outlive it."""

import contextlib
import fcntl
import os
import signal
import struct
import subprocess
import termios
import tty
from pathlib import Path

from treeloop._boards.emulator.faults import Faults
from treeloop._boards.interpreter import micropython_command
from treeloop._errors import BoardError

_SUPERVISOR = Path(__file__).with_name("supervisor.py")


class Chip:
    """Runs supervisor.py and follows its two-byte reports.

    The reports come over a pseudo-terminal that is the process's controlling terminal, so the
    kernel ends the process even if this one is killed outright.
    """

    def __init__(self, root: Path, native: bool) -> None:
        self._command = micropython_command()
        self._root = root
        self._native = native
        self._stdin, self.input = os.pipe()
        self.output, self._stdout = os.pipe()
        os.set_blocking(self.input, False)
        os.set_blocking(self.output, False)
        self._process: subprocess.Popen[bytes] | None = None
        self._unread_reports = b""
        self._has_booted = False
        self.reports = -1
        self.interrupt_char: bytes | None = None
        self.listening = False  # False while it boots or deals with an interrupt
        self.wanted_boot: str | None = None  # "hard", "raw" or "friendly", once it asks for a reset

    def boot(self, kind: str, faults: Faults) -> None:
        """Start afresh. As on a board, only a hard reset loses unread input."""
        self._halt()
        if kind == "hard" and (unread := self.unread_input()):
            os.read(self._stdin, unread)
        self.reports, terminal = os.openpty()
        try:
            tty.setraw(terminal)
            os.set_blocking(self.reports, False)
            paste_window = min(128, (faults.input_buffer or 256) // 2)
            settings = [os.ttyname(terminal), self._root, kind, int(self._native), paste_window]
            settings.append(round(1e6 * faults.read_tick))
            self._process = subprocess.Popen(
                [*self._command, str(_SUPERVISOR), *map(str, settings)],
                stdin=self._stdin,
                stdout=self._stdout,
                stderr=self._stdout,
                pass_fds=[terminal],
                cwd=self._root,
                start_new_session=True,
            )
        finally:
            os.close(terminal)

    def read_reports(self) -> None:
        try:
            data = os.read(self.reports, 4096)
        except BlockingIOError:
            return
        except OSError:  # how Linux ends a pseudo-terminal's stream
            data = b""
        if not data:
            self._crashed()
        self._unread_reports += data
        while len(self._unread_reports) >= 2:
            kind, value = self._unread_reports[:1], self._unread_reports[1:2]
            self._unread_reports = self._unread_reports[2:]
            if kind == b"R":
                self.wanted_boot = {b"h": "hard", b"r": "raw", b"f": "friendly"}[value]
            else:
                self.interrupt_char = value if kind == b"I" else None
                self.listening = self._has_booted = True

    def _crashed(self) -> None:
        if not self._has_booted:
            last_words = ""
            with contextlib.suppress(BlockingIOError):
                last_words = os.read(self.output, 4096).decode(errors="replace").strip()
            raise BoardError(
                f"{self._command[0]} stopped while the stand-in booted. It needs MicroPython's "
                f"unix port, version 1.23 or later. {last_words}".strip()
            )
        self.wanted_boot = self.wanted_boot or "hard"

    def unread_input(self) -> int:
        (count,) = struct.unpack("i", fcntl.ioctl(self._stdin, termios.FIONREAD, bytes(4)))
        return int(count)

    def interrupt(self) -> None:
        self.listening = False
        self._signal(signal.SIGINT)

    def freeze(self) -> None:
        self._signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._signal(signal.SIGCONT)

    def _signal(self, number: int) -> None:
        if self._process is not None:
            self._process.send_signal(number)

    def _halt(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None
        if self.reports >= 0:
            os.close(self.reports)
            self.reports = -1
        self._unread_reports = b""
        self.interrupt_char = self.wanted_boot = None
        self.listening = False

    def close(self) -> None:
        self._halt()
        for descriptor in (self._stdin, self.input, self.output, self._stdout):
            os.close(descriptor)
