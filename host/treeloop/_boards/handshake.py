"""Opens a session with a board and checks that it is the one expected."""

import secrets
import time
from dataclasses import dataclass

from treeloop._arena import Role
from treeloop._boards.session import PROMPT, Session, last_error, printable
from treeloop._errors import BoardError
from treeloop_fw.hil import serial_protocol as protocol

ROLE_BITS: dict[Role, int] = {"observer": protocol.OBSERVE, "controller": protocol.CONTROL}
START_SERVER = "from treeloop_fw.start import main; main()"
INTERRUPT = b"\x03"
LEAVE_RAW_REPL = b"\x02"

FIRST_LOOK = 0.2  # seconds in which a running server answers
HELLO_ECHO = "++"  # a REPL echoes the length bytes of two HELLOs and ignores the rest


@dataclass(frozen=True)
class Identity:
    roles: tuple[Role, ...]
    fingerprint: int
    name: str


def greet(session: Session, start: str | None = START_SERVER) -> Identity:
    """Reset the board's nodes and learn what it holds.

    A board found idle at the REPL is given the line `start`. A running program is left alone.
    """
    label = session.port.label
    nonce = 1 << 29 | secrets.randbits(29)  # always five digits, so HELLO has one length
    hello = session.submit(protocol.HELLO, [nonce])
    left_raw_repl = False
    while hello.answer is None:
        session.poll()
        text = session.codec.text
        if start is None:
            if (error := last_error(text)) and error.startswith("ImportError"):
                raise BoardError(
                    f"{label}: the board runs MicroPython, but treeloop is not on it or cannot be "
                    f"loaded ({error}). Run `treeloop flash`."
                )
            if error and error != "KeyboardInterrupt:":
                raise BoardError(f"{label}: treeloop's firmware failed to start: {error}")
        elif hello.answer is None and time.perf_counter() - hello.submitted > FIRST_LOOK:
            if PROMPT in text or HELLO_ECHO in text or session.echoes:
                _type_at_prompt(session, start)
                hello.sent, start = time.perf_counter(), None
            elif not left_raw_repl:
                session.port.write(LEAVE_RAW_REPL)
                left_raw_repl = True
    session.retries = session.echoes = 0  # waiting for a boot is no fault of the link
    return _identity(label, hello.answer)


def _type_at_prompt(session: Session, line: str) -> None:
    session.port.write(INTERRUPT)  # clears what HELLO left on the line
    if PROMPT.encode() not in session.port.read_until(PROMPT.encode(), session.patience):
        raise session.silence()
    session.codec.forget_text()
    session.echoes = 0
    session.port.type(line.encode() + b"\r")


def _identity(label: str, answer: list[int]) -> Identity:
    version = answer[1] if len(answer) > 1 else 0
    if version != protocol.PROTOCOL or len(answer) < 4:
        raise BoardError(
            f"{label}: the board speaks serial protocol {version} and this treeloop speaks "
            f"{protocol.PROTOCOL}. Run `treeloop flash` on it again."
        )
    roles = tuple(role for role, bit in ROLE_BITS.items() if answer[2] & bit)
    name = bytes(number & 0xFF for number in answer[4:]).decode(errors="replace")
    return Identity(roles, answer[3], printable(name))


def require(label: str, board: Identity, role: Role, fingerprint: int, name: str) -> None:
    """Refuse a board that cannot play `role` in the scenario with this fingerprint."""
    if role not in board.roles:
        raise BoardError(
            f"{label}: the board was flashed as the {' and '.join(board.roles)}, not the {role}. "
            f"Swap the ports, or run `treeloop flash` with --role {role} or --role both."
        )
    if board.fingerprint != fingerprint:
        raise BoardError(
            f"{label}: the board holds the tables of another scenario, '{board.name}' "
            f"({board.fingerprint:07x}), not those of '{name}' as it stands ({fingerprint:07x}). "
            "Run `treeloop flash` on it again."
        )
