"""MicroPython's raw REPL, on a port that stays open: some boards reset each time it is opened."""

import time

from treeloop._boards.handshake import INTERRUPT, LEAVE_RAW_REPL
from treeloop._boards.port import LOW_LINES_HINT, Port
from treeloop._boards.session import PATIENCE, PROMPT, last_error
from treeloop._errors import BoardError

ENTER_RAW_REPL = b"\x01"
END = b"\x04"  # of a program or its output; on an empty line, a soft reset
QUIET_LIMIT = 6.0  # seconds in which a board that is at work says something
_RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n>"
_ASK_TO_PASTE = b"\x05A\x01"
_MORE_ROOM = b"\x01"
_LONGEST_OUTPUT = 1 << 16


class LinkError(BoardError):
    """The conversation broke off or was garbled, so another attempt may succeed."""

    def __init__(self, label: str, cause: str) -> None:
        super().__init__(
            f"{label}: {cause}. The board may be restarting, or the link loses or changes bytes: "
            "`treeloop doctor` tests it. It is safe to try again."
        )


def reach_prompt(port: Port) -> None:
    """Stop whatever the board is doing, a half-finished upload included, or wait out its boot."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        port.write(INTERRUPT + LEAVE_RAW_REPL)
        if PROMPT.encode() in port.read_until(PROMPT.encode(), 0.25):
            return
    raise BoardError(
        f"{port.label}: no MicroPython prompt after Ctrl-C for {PATIENCE:g} s. Check that this is "
        "the board's port and that MicroPython is installed, then reset the board. "
        + LOW_LINES_HINT
    )


class RawRepl:
    """A board just soft-reset, which has run its boot.py but not its main.py.

    Without the `reset` its program has only been interrupted, and its memory is as that left it.
    """

    def __init__(self, port: Port, reset: bool = True) -> None:
        self.port = port
        self._unread = b""
        self._is_raw = False
        reach_prompt(port)
        port.write(INTERRUPT + ENTER_RAW_REPL)
        self.read_through(_RAW_PROMPT)
        if reset:
            port.write(END)
            self.read_through(b"soft reboot")
            self.read_through(_RAW_PROMPT)
        self._is_raw = True

    def run(self, source: str) -> str:
        """Run a program to its end, and return what it printed."""
        self.start(source)
        printed = self.read_through(END)
        failure = self.read_through(END)
        self.read_through(b">")
        if failure:
            raise self._failure(last_error(failure.decode(errors="replace")) or "an error")
        return printed.decode(errors="replace")

    def _failure(self, exception: str) -> BoardError:
        label = self.port.label
        if "ENOSPC" in exception or exception == "OSError: 28":
            return BoardError(f"{label}: the board's file system is full. Remove some files.")
        if exception.startswith("MemoryError") or "treeloop: " in exception:
            return BoardError(f"{label}: the board stopped with {exception}")
        return LinkError(label, f"the board stopped with {exception}")

    def start(self, source: str) -> None:
        self.port.write(_ASK_TO_PASTE)
        answer = self._read(2)
        if answer == b"R\x01":
            self._paste(source.encode())
            return
        if answer == b"ra":  # before MicroPython 1.14, the request only repeats the prompt
            self.read_through(b">")
        elif answer != b"R\x00":
            raise LinkError(self.port.label, "the raw REPL's answer was garbled")
        self.port.type(source.encode() + END)
        self.read_through(b"OK")

    def _paste(self, source: bytes) -> None:
        """Send no more than the board has said that it has room for."""
        room = window = int.from_bytes(self._read(2), "little")
        while source:
            if room:
                self.port.write(source[:room])
                source, room = source[room:], 0
            elif (signal := self._read(1)) == _MORE_ROOM:
                room = window
            elif signal == END:  # it cannot compile this, and is about to say why
                self.port.write(END)
                return
        self.port.write(END)
        self.read_through(END)

    def read_through(self, ending: bytes) -> bytes:
        """Return what comes before `ending`, however slowly it comes."""
        while ending not in self._unread:
            self._read_more()
        before, _, self._unread = self._unread.partition(ending)
        return before

    def _read(self, count: int) -> bytes:
        while len(self._unread) < count:
            self._read_more()
        data, self._unread = self._unread[:count], self._unread[count:]
        return data

    def _read_more(self) -> None:
        if self._is_raw and PROMPT.encode() in self._unread:
            raise LinkError(self.port.label, "the board left the raw REPL")
        if len(self._unread) > _LONGEST_OUTPUT:
            raise LinkError(self.port.label, "the board prints without end")
        deadline = time.monotonic() + QUIET_LIMIT
        while not (data := self.port.read()):
            if time.monotonic() > deadline:
                raise LinkError(self.port.label, f"no progress for {QUIET_LIMIT:g} s")
        self._unread += data

    def leave(self) -> None:
        """Go to the friendly prompt."""
        self._is_raw = False
        self.port.write(LEAVE_RAW_REPL)
        self.read_through(PROMPT.encode())

    def restart(self) -> bytes:
        """Soft-reset the board so that main.py runs. Returns what it has printed since."""
        self.leave()
        self.port.write(END)
        self.read_through(b"soft reboot")
        return self._unread
