"""Whether a board's standalone program is running, and what it says as it starts."""

import re
import time
from dataclasses import dataclass

from treeloop._boards import remote
from treeloop._boards.handshake import LEAVE_RAW_REPL
from treeloop._boards.port import Port
from treeloop._boards.session import PROMPT, printable
from treeloop._errors import BoardError

WATCHED_SECONDS = 3.0  # a Pico loads a controller in under one
_PROMPT_WAIT = 0.5
_KEPT_BYTES = 1 << 16
_TRACEBACK = re.compile(r"Traceback \(most recent call last\):\n(?: .*\n)*.*")
_ESP_BOOT = re.compile(r"^rst:0x|^Guru Meditation", re.MULTILINE)


@dataclass(frozen=True)
class Startup:
    running: bool
    notices: list[str]  # what the firmware printed for the user


def is_idle(port: Port) -> bool:
    """Whether the board waits at its REPL. A running program is not disturbed."""
    port.write(LEAVE_RAW_REPL)
    return PROMPT.encode() in port.read_until(PROMPT.encode(), _PROMPT_WAIT)


def start_program(port: Port, name: str) -> Startup:
    """Restart the board and watch its program for a while. Raises if that dies."""
    began = time.monotonic()
    output = remote.on_board(port, remote.Board.restart)
    # That has waited for boot.py once, and now boot.py runs again.
    deadline = time.monotonic() + (time.monotonic() - began) + WATCHED_SECONDS
    while not output.endswith(PROMPT.encode()) and time.monotonic() < deadline:
        output = output[-_KEPT_BYTES:] + port.read()
    lines = [printable(line) for line in output.decode(errors="replace").splitlines()]
    text, ended = "\n".join(lines), output.endswith(PROMPT.encode())
    way_out = "Mend it, and run `treeloop flash` again."
    if ended and (tracebacks := _TRACEBACK.findall(text)):
        raise BoardError(
            f"{port.label}: {printable(name)} died at start-up, as main.py. {way_out}\n"
            + tracebacks[-1]
        )
    if _ESP_BOOT.search(text):
        raise BoardError(
            f"{port.label}: the board crashed or was reset while {printable(name)} started. "
            f"Look at it, the power supply and any watchdog. {way_out}"
        )
    notices = [line.removeprefix("treeloop: ") for line in lines if line.startswith("treeloop: ")]
    return Startup(not ended, notices)
