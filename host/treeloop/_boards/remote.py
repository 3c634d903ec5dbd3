"""Works on a board's files through its REPL. Whatever the board answers carries a checksum."""

import ast
import base64
import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from treeloop._boards.bundle import MAIN, MANIFEST, digest, read_manifest
from treeloop._boards.port import Port, PortGoneError
from treeloop._boards.repl import LinkError, RawRepl
from treeloop._boards.session import printable

Result = TypeVar("Result")

ATTEMPTS = 2  # a watchdog left running by the old program resets the board once
_READINGS = 4
_READ_AT_ONCE = 96  # bytes; long output can lose some
_WRITTEN_AT_ONCE = 768
_ANSWER = re.compile(r"treeloop:(.*) ([0-9a-f]{8})\r")

_HELPERS = f"""\
import binascii, gc, hashlib, os, sys
def hexed(data): return binascii.hexlify(data).decode()
def give(value):
    text = repr(value)
    print('treeloop:' + text, hexed(hashlib.sha256(text.encode()).digest()[:4]))
def exists(path):
    try: return bool(os.stat(path))
    except OSError: return False
def compiles(source):
    try: return exec(source, {{}}) is None
    except SyntaxError: return False
def digest(path):
    if not exists(path): return None
    state = hashlib.sha256()
    with open(path, 'rb') as file:
        while piece := file.read(256): state.update(piece)
    return hexed(state.digest())
def piece(path, start):
    with open(path, 'rb') as file:
        file.seek(start)
        return binascii.b2a_base64(file.read({_READ_AT_ONCE}))
"""


@dataclass(frozen=True)
class Facts:
    """What a board says of itself."""

    firmware: str
    machine: str
    mpy: int
    free_memory: int
    main_digest: str | None
    manifest: dict[str, Any] | None


class Board(RawRepl):
    def __init__(self, port: Port, reset: bool = True) -> None:
        super().__init__(port, reset)
        self.run(_HELPERS)

    def value(self, expression: str) -> Any:
        """Evaluate an expression, several times if need be, whose value has a literal."""
        for _ in range(_READINGS):
            found = _ANSWER.search(self.run(f"give({expression})"))
            if found and hashlib.sha256(found[1].encode()).hexdigest().startswith(found[2]):
                return ast.literal_eval(found[1])
        raise LinkError(self.port.label, "the board's answers arrive damaged")

    def digest(self, path: str) -> str | None:
        found: str | None = self.value(f"digest({path!r})")
        return found

    def read_file(self, path: str) -> bytes | None:
        expected, data = self.digest(path), b""
        if expected is None:
            return None
        while piece := base64.b64decode(self.value(f"piece({path!r}, {len(data)})")):
            data += piece
        if digest(data) != expected:
            raise LinkError(self.port.label, f"{path} was not read rightly")
        return data

    def write_file(self, path: str, data: bytes) -> None:
        self.run(f"file = open({path!r}, 'wb')")
        for start in range(0, len(data), _WRITTEN_AT_ONCE):
            piece = base64.b64encode(data[start : start + _WRITTEN_AT_ONCE])
            self.run(f"file.write(binascii.a2b_base64({piece!r}))")
        self.run("file.close()")
        if self.digest(path) != digest(data):
            raise LinkError(self.port.label, f"{path} differs on the board from what was sent")

    def facts(self) -> Facts:
        self.run("gc.collect()")
        free_memory = self.value("gc.mem_free()")
        machine = self.value("getattr(sys.implementation, '_machine', sys.platform)")
        return Facts(
            printable(self.value("sys.version").rpartition("; ")[2]),
            printable(machine),
            self.value("getattr(sys.implementation, '_mpy', 0)"),
            free_memory,
            self.digest(MAIN),
            read_manifest(self.read_file(MANIFEST)),
        )


def on_board(port: Port, work: Callable[[Board], Result]) -> Result:
    """Do `work` after a soft reset. It may be done twice, so it must do no harm the second time."""
    for _ in range(ATTEMPTS - 1):
        try:
            return work(Board(port))
        except (LinkError, PortGoneError):
            port.recover()
    return work(Board(port))
