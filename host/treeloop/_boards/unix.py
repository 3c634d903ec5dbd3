"""A role in a process of MicroPython's unix port."""

import contextlib
import functools
import subprocess
from collections.abc import Iterator
from pathlib import Path

from treeloop._arena import Role, Tables
from treeloop._boards import mpy
from treeloop._boards.bundle import firmware_files, write_files
from treeloop._boards.handshake import greet
from treeloop._boards.interpreter import micropython_command
from treeloop._boards.process import PROCESS_PATIENCE, behind_pty
from treeloop._boards.session import Session
from treeloop._errors import BoardError

_SERVE = "from treeloop_fw.start import main; main(lock_heap=True)"
_ASK_FORMAT = "import sys; print(getattr(sys.implementation, '_mpy', 0))"


@functools.cache
def architecture() -> tuple[str, str | None]:
    """The form of the firmware for this computer's MicroPython, and why not viper, if so."""
    command = micropython_command()
    try:
        answer = subprocess.check_output(
            [*command, "-c", _ASK_FORMAT], stdin=subprocess.DEVNULL, timeout=PROCESS_PATIENCE
        )
        return mpy.best_architecture(int(answer))
    except (OSError, ValueError, subprocess.SubprocessError):
        raise BoardError(
            f"{command[0]} does not run as MicroPython. Reinstall it, or use --target native."
        ) from None


@contextlib.contextmanager
def unix_session(tables: Tables, role: Role, folder: Path) -> Iterator[Session]:
    write_files(firmware_files(tables, [role], architecture()[0]), folder)
    command = [*micropython_command(), "-c", _SERVE]
    with behind_pty(command, f"the {role}'s MicroPython", folder) as port:
        session = Session(port, PROCESS_PATIENCE)
        greet(session, start=None)
        yield session
