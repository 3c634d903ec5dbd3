"""Examines a board and its serial link."""

import contextlib
import random
import time
from typing import Any

from treeloop._boards import known_answers, mpy, remote
from treeloop._boards.bundle import KNOWN_ANSWERS
from treeloop._boards.handshake import ROLE_BITS, greet
from treeloop._boards.port import Port
from treeloop._boards.realtime import OBSERVER_SHARE
from treeloop._boards.session import BYTES_IN_FLIGHT, PATIENCE, RunningStats, Session
from treeloop._boards.wire import USB_PACKET
from treeloop._errors import BoardError
from treeloop._lowering.viper import lower_package
from treeloop_fw.framing import BLOCK

LONGEST_ECHO = BYTES_IN_FLIGHT - 1  # one more byte gives the length
ECHO_WAIT = 1.0
ENOUGH_FAILURES = 3
TIMED_ECHOES = 100
VALUES_AT_ONCE = 16
ENTER_RAW_REPL = b"\x01"
RUN = b"\x04"


def examine(url: str) -> dict[str, Any]:
    """The report of `treeloop doctor`. Its `problems` are empty when the board is fit for use."""
    report: dict[str, Any] = dict.fromkeys(
        ("port", "machine", "firmware", "arch", "free_memory", "bundle", "echo", "steps")
    )
    report |= {"port": url, "fastest_loop": None, "problems": []}
    with contextlib.closing(Port(url)) as port:
        remote.reach_prompt(port)
    for part in (_test_link, _identify, _test_firmware):
        try:
            part(url, report)
        except BoardError as error:
            report["problems"].append(str(error))
            break
    with contextlib.suppress(BoardError), contextlib.closing(Port(url)) as port:
        remote.restart(port)
    return report


def _test_link(url: str, report: dict[str, Any]) -> None:
    with contextlib.closing(Port(url)) as port:
        _start_echo(port)
        runs = [bytes(range(at, at + VALUES_AT_ONCE)) for at in range(0, 256, VALUES_AT_ONCE)]
        values_pass = all(_echoes(port, run) for run in runs)
        failed: list[int] = []
        stalled: list[int] = []
        noise = random.Random(0)
        for length in range(1, LONGEST_ECHO + 1):
            if not _echoes(port, noise.randbytes(length)):
                fills_packets = length % USB_PACKET in (0, USB_PACKET - 1)
                (stalled if fills_packets else failed).append(length)
            if len(failed) == ENOUGH_FAILURES:
                break
        round_trip = _time_bare_echo(port) if _echoes(port, b"end") else RunningStats()
    report["echo"] = {
        "all_byte_values": values_pass,
        "longest_tried": length,
        "failed_lengths": sorted(failed + stalled),
        "round_trip": round_trip.as_json(),
    }
    if failed or not values_pass or round_trip.count < TIMED_ECHOES:
        where = f" in frames of {', '.join(map(str, failed))} bytes" if failed else ""
        raise BoardError(
            f"{url}: the link loses or changes bytes{where}. Try another cable or USB socket; if "
            "only long frames fail, the board's input buffer is small."
        )
    report["fastest_loop"] = _fastest_loop(round_trip, round_trip)


def _start_echo(port: Port) -> None:
    source = lower_package(["treeloop_fw.hil.echo:echo"], viper=False)["treeloop_fw/echo.py"]
    remote.reach_prompt(port)
    port.write(b"\r" + ENTER_RAW_REPL)
    port.read_until(b"raw REPL", PATIENCE)
    port.type(f"{source}\necho({BLOCK})\n".encode() + RUN)
    if b"OKready" not in port.read_until(b"OKready", PATIENCE):
        raise BoardError(
            f"{port.label}: the echo program did not start: the link loses or changes bytes, or "
            "this MicroPython lacks `select` or `sys.stdin.buffer`. Try another cable."
        )


def _echoes(port: Port, run: bytes) -> bool:
    port.write(bytes([len(run)]) + run)
    answer = port.read_until(run, ECHO_WAIT)
    if run in answer:
        return True
    port.write(b"\x04sync")  # pushes out what a stalled port holds back
    port.read_until(b"sync", ECHO_WAIT)
    return False


def _time_bare_echo(port: Port) -> RunningStats:
    round_trip = RunningStats()
    for index in range(TIMED_ECHOES):
        block = str(index).zfill(BLOCK).encode()
        start = time.perf_counter()
        port.write(block)
        if block not in port.read_until(block, ECHO_WAIT):
            break
        round_trip.add(time.perf_counter() - start)
    return round_trip


def _identify(url: str, report: dict[str, Any]) -> None:
    facts = remote.probe(url)
    report["machine"], report["firmware"] = facts.machine, facts.firmware
    report["arch"] = mpy.best_architecture(facts.mpy)[0]
    report["free_memory"] = facts.free_memory
    if facts.manifest:
        report["bundle"] = {key: value for key, value in facts.manifest.items() if key != "files"}


def _test_firmware(url: str, report: dict[str, Any]) -> None:
    if report["bundle"] is None:
        return
    report["fastest_loop"] = None
    recording = remote.read_file(url, KNOWN_ANSWERS)
    with contextlib.closing(Port(url)) as port:
        session = Session(port)
        roles = greet(session).roles
        on_board = known_answers.replay(session, recording)
    trips = {role: session.round_trips[ROLE_BITS[role]] for role in roles}
    if not all(trip.count for trip in trips.values()):
        raise BoardError(f"{url}: {KNOWN_ANSWERS} is missing or damaged. Run `treeloop flash`.")
    report["steps"] = {
        role: {"round_trip": trip.as_json(), "on_board": on_board[ROLE_BITS[role]].as_json(1e-6)}
        for role, trip in trips.items()
    }
    report["fastest_loop"] = _fastest_loop(trips[roles[0]], trips[roles[-1]])


def _fastest_loop(observer: RunningStats, controller: RunningStats) -> dict[str, float]:
    """Steps a second at which `--realtime` would have met the mean and the worst round trips."""

    def rate(observing: float, controlling: float) -> float:
        return 1 / max(observing / OBSERVER_SHARE, observing + controlling)

    return {
        "typical": rate(observer.mean, controller.mean),
        "worst": rate(observer.largest, controller.largest),
    }
