"""Runs a program behind a pseudo-terminal, so that it is reached as a board is."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO

from treeloop._boards.port import Port
from treeloop._boards.session import last_error, printable
from treeloop._boards.wire import TEXT_KEPT
from treeloop._errors import BoardError

# A process that dies is noticed at once, so this only has to outlast a busy computer.
PROCESS_PATIENCE = 20.0
_PR_SET_PDEATHSIG = 1


class _ProcessPort(Port):
    """Reports the end of the process, with its last words."""

    process: "subprocess.Popen[bytes]"

    def __init__(self, url: str, label: str, errors: IO[bytes]) -> None:
        super().__init__(url, label)
        self._errors = errors
        self._recent = b""

    def read(self, wait: bool = True) -> bytes:
        data = super().read(wait)
        self._recent = self._recent[-TEXT_KEPT:] + data
        if data or self.process.poll() is None:
            return data
        self._errors.seek(0)
        errors = self._errors.read().decode(errors="replace")
        output = (self._recent + super().read()).decode(errors="replace")
        said = last_error(output + errors) or printable(errors.strip().split("\n")[0])
        raise BoardError(f"{self.label}: the process has ended" + (f": {said}" if said else "."))


@contextlib.contextmanager
def behind_pty(command: Sequence[str], label: str, folder: Path) -> Iterator[Port]:
    """Start `command` in `folder`, and give the serial port to its standard input and output."""
    if sys.platform == "win32":
        raise BoardError(
            f"{label}: this target needs pseudo-terminals, which Windows lacks. Use WSL, real "
            "boards or --target native."
        )
    with contextlib.ExitStack() as stack:
        errors = stack.enter_context(tempfile.TemporaryFile())
        # Both ends stay open here: a hang-up would discard what the process printed last.
        far_end, near_end = os.openpty()
        stack.callback(os.close, far_end)
        stack.callback(os.close, near_end)
        port = _ProcessPort(os.ttyname(near_end), label, errors)  # this also makes it raw
        stack.callback(port.close)
        try:
            port.process = subprocess.Popen(
                command,
                cwd=folder,
                stdin=far_end,
                stdout=far_end,
                stderr=errors,
                start_new_session=True,  # the user's Ctrl-C is for the host
                preexec_fn=_die_with_parent(),
            )
        except OSError as error:
            raise BoardError(f"{label}: cannot start {command[0]}: {error.strerror}.") from None
        stack.callback(port.process.wait)
        stack.callback(port.process.kill)
        yield port


def _die_with_parent() -> Callable[[], object] | None:
    """QEMU would otherwise run for ever after the host was killed."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
