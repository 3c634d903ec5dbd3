"""A serial port whose every failure is a BoardError."""

import contextlib
import errno
import os
import re
import time

import serial
from serial.tools import list_ports

from treeloop._errors import BoardError, InputError

BAUD_RATE = 115200  # MicroPython's REPL on a UART; native USB ignores it
READ_SLICE = 0.001  # fixed, as pyserial reconfigures the port for each new time-out
LONGEST_READ = 4096
WRITE_LIMIT = 3.0
TYPED_AT_ONCE = 16
TYPING_PAUSE = 0.01
REBOOT_TIME = 1.0
LOW_LINES_HINT = "If DTR and RTS hold this board in reset, add ,dtr=0,rts=0 to the port's name."
_LINE_OPTIONS = re.compile(r"(,(dtr|rts)=[^,]*)*$", re.IGNORECASE)


class PortGoneError(BoardError):
    """A native USB port goes whenever its board is reset."""


def likely_ports() -> str:
    """A sentence that lists this computer's USB serial ports."""
    found = [
        f"\n  {port.device}  {port.description}"
        for port in sorted(list_ports.comports())
        if port.vid is not None
    ]
    if not found:
        return "No USB serial port is attached; `treeloop emulate` starts a stand-in board."
    return "USB serial ports:" + "".join(found)


def split_options(name: str) -> tuple[str, dict[str, bool]]:
    """Part `PORT,dtr=0,rts=0` into the port and the levels of its two lines."""
    url = _LINE_OPTIONS.sub("", name)
    lines = {"dtr": True, "rts": True}
    for option in name[len(url) :].lower().split(",")[1:]:
        line, _, level = option.partition("=")
        if level not in ("0", "1"):
            raise InputError(f"{name}: a line is low or high. Write {line}=0 or {line}=1.")
        lines[line] = level == "1"
    return url, lines


def same_port(first: str, second: str) -> bool:
    paths = {os.path.normcase(os.path.realpath(split_options(name)[0])) for name in (first, second)}
    return len(paths) == 1


class Port:
    """Any pyserial port or URL, with options for `split_options`. `label` names it in messages."""

    def __init__(self, name: str, label: str | None = None) -> None:
        self.label = label or name
        self._url, self._lines = split_options(name)
        self._open()

    def _open(self) -> None:
        try:
            self._serial = serial.serial_for_url(
                self._url,
                baudrate=BAUD_RATE,
                timeout=READ_SLICE,
                # pyserial's RFC 2217 client refuses a write time-out.
                write_timeout=None if self._url.lower().startswith("rfc2217:") else WRITE_LIMIT,
                exclusive=True,
                do_not_open=True,
            )
            self._open_without_reset(**self._lines)
        except Exception as error:  # pyserial lets termios and URL parsers raise their own
            raise BoardError(f"{self.label}: {_why_not_open(error)}") from None
        self._is_gone = False
        # FTDI bridges otherwise hold data for 16 ms. Most other ports refuse the request.
        with contextlib.suppress(AttributeError, NotImplementedError, OSError, ValueError):
            self._serial.set_low_latency_mode(True)

    def _open_without_reset(self, dtr: bool, rts: bool) -> None:
        # RTS without DTR resets an ESP board. POSIX raises both lines at once; Windows may not.
        if os.name != "nt":
            self._serial.dtr, self._serial.rts = dtr, rts
            self._serial.open()
            return
        self._serial.dtr = self._serial.rts = False
        self._serial.open()
        self._serial.dtr = dtr
        self._serial.rts = rts

    def recover(self) -> None:
        """Give a board that may have been reset the time to boot, and find its port again."""
        with contextlib.suppress(PortGoneError):
            self.read()
        if self._is_gone:
            self.close()  # or Linux would give the board another name
        time.sleep(REBOOT_TIME)
        if self._is_gone:
            self._open()

    def read(self, wait: bool = True) -> bytes:
        """Whatever has arrived; with `wait`, after up to a millisecond of waiting for it."""
        try:
            data = self._serial.read(1) if wait else b""
            # A socket:// port only ever admits to one waiting byte.
            while len(data) < LONGEST_READ and (waiting := self._serial.in_waiting):
                data += self._serial.read(waiting)
        except OSError:
            raise self._gone() from None
        return data

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except serial.SerialTimeoutException:
            raise BoardError(
                f"{self.label}: the board has stopped taking bytes. Reset it and try again."
            ) from None
        except OSError:
            raise self._gone() from None

    def type(self, text: bytes) -> None:
        """Write slowly enough for a REPL, which has no flow control."""
        for start in range(0, len(text), TYPED_AT_ONCE):
            self.write(text[start : start + TYPED_AT_ONCE])
            time.sleep(TYPING_PAUSE)

    def read_until(self, ending: bytes, seconds: float) -> bytes:
        """Read until `ending` has been seen, or for `seconds`."""
        deadline = time.monotonic() + seconds
        data = b""
        while ending not in data and time.monotonic() < deadline:
            data += self.read()
        return data

    def _gone(self) -> BoardError:
        self._is_gone = True
        return PortGoneError(
            f"{self.label}: the port has gone: the cable is unplugged, or the board was reset or "
            "has died. Reconnect it (it may return under another name) and try again."
        )

    def close(self) -> None:
        with contextlib.suppress(OSError, ValueError):  # a pseudo-terminal has no such lines
            self._serial.rts = False
            self._serial.dtr = False
        with contextlib.suppress(OSError):
            self._serial.close()


def _why_not_open(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number is None:  # on Windows, pyserial gives the system's error only as text
        if "PermissionError(" in str(error):
            number = errno.EBUSY
        elif "FileNotFoundError(" in str(error):
            number = errno.ENOENT
    if number == errno.EACCES:
        return "no permission to open the port. On Linux, join its group (`dialout` or `uucp`)."
    if number in (errno.EBUSY, errno.EAGAIN):
        return "another program has the port open. Close that terminal, editor or treeloop run."
    if number == errno.ENOENT:
        return f"there is no such port. {likely_ports()}"
    return f"cannot be opened as a serial port ({error}). {likely_ports()}"
