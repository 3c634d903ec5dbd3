"""Works on a board through its REPL, mostly by way of mpremote's command line."""

import ast
import contextlib
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from treeloop._boards.bundle import MAIN, MANIFEST, read_manifest
from treeloop._boards.handshake import INTERRUPT, LEAVE_RAW_REPL, SOFT_RESET
from treeloop._boards.port import Port
from treeloop._boards.session import PATIENCE, PROMPT, last_error, printable
from treeloop._errors import BoardError

ATTEMPTS = 2  # a watchdog left running by the old program resets the board once
REBOOT_TIME = 1.0
QUIET_LIMIT = 6.0  # seconds; mpremote itself can wait for ever
_RESULT = "treeloop:"

# Runs on the board before each script. A script ends with one call of `give`.
_HELPERS = f"""\
import binascii, gc, hashlib, os, sys
def give(value): print('{_RESULT}' + repr(value))
def pieces(path):
    with open(path, 'rb') as file:
        while piece := file.read(256): yield piece
def exists(path):
    try: return bool(os.stat(path))
    except OSError: return False
def digest(path):
    if not exists(path): return None
    state = hashlib.sha256()
    for piece in pieces(path): state.update(piece)
    return binascii.hexlify(state.digest()).decode()
def contents(path):
    return list(pieces(path)) if exists(path) else []
"""
_PROBE = f"""\
gc.collect()
this = sys.implementation
give([sys.version, getattr(this, '_machine', sys.platform), getattr(this, '_mpy', 0),
      gc.mem_free(), os.listdir(), digest('{MAIN}'), contents('{MANIFEST}')])
"""


@dataclass(frozen=True)
class Facts:
    """What a board says of itself."""

    firmware: str
    machine: str
    mpy: int
    free_memory: int
    names: list[str]
    main_digest: str | None
    manifest: dict[str, Any] | None


def probe(url: str) -> Facts:
    version, machine, mpy, free, names, main, manifest = run_script(url, _PROBE)
    firmware = printable(version.rpartition("; ")[2])
    return Facts(
        firmware, printable(machine), mpy, free, names, main, read_manifest(b"".join(manifest))
    )


def read_file(url: str, path: str) -> bytes:
    return b"".join(run_script(url, f"give(contents({path!r}))"))


def reach_prompt(port: Port) -> None:
    """Stop whatever the board is doing, a half-finished upload included."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        port.write(INTERRUPT + LEAVE_RAW_REPL)
        if PROMPT.encode() in port.read_until(PROMPT.encode(), 0.25):
            return
    raise BoardError(
        f"{port.label}: no MicroPython prompt after Ctrl-C for {PATIENCE:g} s. Check that this is "
        "the board's port and that MicroPython is installed, then reset the board."
    )


def restart(port: Port) -> None:
    """Soft-reset the board, so that it runs its main.py as at power-on."""
    reach_prompt(port)
    port.write(INTERRUPT)  # a soft reset needs an empty line
    port.read_until(PROMPT.encode(), 1.0)
    port.write(SOFT_RESET)
    port.read_until(b"soft reboot", PATIENCE)


def run_script(
    url: str,
    script: str,
    before: Sequence[str] = (),
    folder: Path | None = None,
    quiet_limit: float = QUIET_LIMIT,
) -> Any:
    """After a soft reset, run the mpremote commands `before`, then `script`; return its result.

    All of it may run twice, so it must do no harm the second time.
    """
    arguments = ["connect", f"port:{url}", *before, "exec", _HELPERS + script]
    cause = ""
    for attempt in range(ATTEMPTS):
        time.sleep(attempt * REBOOT_TIME)
        with contextlib.closing(Port(url)) as port:
            reach_prompt(port)
        output, cause = _mpremote(arguments, folder, quiet_limit)
        for line in output.splitlines():
            if line.startswith(_RESULT):
                with contextlib.suppress(SyntaxError, ValueError):
                    return ast.literal_eval(line.removeprefix(_RESULT))
    if "ENOSPC" in cause or "No space left" in cause or cause.endswith(" 28"):
        raise BoardError(f"{url}: the board's file system is full. Remove some files from it.")
    raise BoardError(
        f"{url}: mpremote failed ({cause}). The board may be restarting or the link losing bytes: "
        "`treeloop doctor` tests it. It is safe to try again."
    )


def _mpremote(arguments: list[str], folder: Path | None, quiet_limit: float) -> tuple[str, str]:
    """mpremote's output, and the likeliest cause should it have failed."""
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()
    output = ""
    with subprocess.Popen(
        [sys.executable, "-P", "-u", "-m", "mpremote", *arguments],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        reader = threading.Thread(target=_forward, args=(process.stdout, lines), daemon=True)
        reader.start()
        try:
            while line := lines.get(timeout=quiet_limit):
                output += line
        except queue.Empty:
            return output, f"no progress for {quiet_limit:.0f} s"
        finally:
            process.kill()
            reader.join()
    last_line = output.strip().rpartition("\n")[2]
    return output, (last_error(output) or printable(last_line) or "no output")[:200]


def _forward(stream: IO[str], lines: "queue.SimpleQueue[str]") -> None:
    for line in stream:
        lines.put(line)
    lines.put("")
