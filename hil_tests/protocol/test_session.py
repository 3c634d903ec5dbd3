"""Serial faults cost time or end the run with their cause. They never change a result."""

import random
from types import SimpleNamespace

import pytest

from hil_tests.boards.runs import tables_of, trace
from hil_tests.protocol.bench import Cable
from treeloop._boards.handshake import greet, require
from treeloop._boards.nodes import SerialNodes
from treeloop._boards.session import Session
from treeloop._boards.wire import Codec
from treeloop._errors import BoardError
from treeloop_fw.hil import serial_protocol as protocol
from treeloop_fw.hil import server


@pytest.fixture
def cable(clock):
    return Cable(tables_of("example1"), clock)


@pytest.mark.parametrize("name", ["example1", "tracking", "faults"])
def test_lost_damaged_and_repeated_frames_never_run_a_step_twice(clock, name):
    rng = random.Random(1)

    def harm(data):
        at = rng.randrange(len(data) + 1)
        damaged = data[:at] + rng.randbytes(1) + data[at + 1 :]
        return rng.choices([data, data * 2, b"", data[:at], damaged], [12, 2, 1, 1, 1])[0]

    tables = tables_of(name)
    cable = Cable(tables, clock)
    session = cable.session()
    cable.to_board = cable.to_host = harm
    cable.delay = lambda: rng.choice([0, 0, 0, 0.05])
    nodes = SerialNodes(tables, {"observer": session, "controller": session})
    assert trace(tables, nodes, 300) == trace(tables, "python", 300)
    assert nodes.report()["serial_retries"] > 100


def test_second_session_starts_from_power_on_state(cable):
    def run():
        session = cable.session()
        nodes = SerialNodes(cable.tables, {"observer": session, "controller": session})
        return trace(cable.tables, nodes, 50)

    assert run() == run()


@pytest.mark.parametrize("steps_done", [0, 1, 126, 127, 128])
def test_reboot_is_noticed_at_any_sequence_number(cable, steps_done):
    session = cable.session()
    for _ in range(steps_done):
        session.ask(protocol.OBSERVE, [0])
    cable.boot()
    with pytest.raises(BoardError, match="restarted during the run"):
        session.ask(protocol.OBSERVE, [0])


def test_silent_board_is_given_up_within_seconds_and_never_flooded(cable, clock):
    session = cable.session()
    writes = []
    cable.to_board = lambda data: writes.append((clock.now, len(data))) or b""
    with pytest.raises(BoardError, match="no answer"):
        session.ask(protocol.OBSERVE, [1 << 28] * 13)
    assert clock.now < 5
    assert len(writes) > 3
    for start, _ in writes:
        assert sum(size for time, size in writes if start <= time < start + 1) < 256


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        (b"Traceback (most recent call last):\r\n  File\r\nMemoryError: x\r\n>>> ", "MemoryError"),
        (b"Traceback (most recent call last):\r\nKeyboardInterrupt: \r\n>>> ", "Ctrl-C"),
        (b"MicroPython v1.29\r\n>>> ", "at the REPL"),
        (b"%\x81\x82\x83\x84\x85", "damaged frames"),
        (Codec().encode([protocol.OBSERVE]), "TX wired to its RX"),
    ],
)
def test_failure_is_named_from_what_the_board_printed(cable, output, cause):
    session = cable.session()
    cable.to_host = lambda _: output
    with pytest.raises(BoardError, match=cause):
        session.ask(protocol.OBSERVE, [0])


def test_old_output_replayed_on_connect_is_not_taken_for_an_answer(cable):
    codec = Codec()
    old_hello = codec.encode([protocol.REPLY + protocol.HELLO, 1 << 29, 1, 1, 0xBAD])
    old_refusal = codec.encode([protocol.REPLY + protocol.REFUSED, protocol.NO_SESSION])
    cable.pending.append((0, old_hello + old_refusal))
    assert greet(Session(cable)).fingerprint == cable.tables.fingerprint


def test_board_of_another_protocol_is_named(cable, monkeypatch):
    monkeypatch.setattr(server, "protocol", SimpleNamespace(**vars(protocol) | {"PROTOCOL": 2}))
    with pytest.raises(BoardError, match="speaks serial protocol 2"):
        cable.session()


def test_board_of_another_role_or_scenario_is_named(clock):
    tables = tables_of("example1")
    session = Session(Cable(tables, clock, ["observer"]))
    board = greet(session)
    with pytest.raises(BoardError, match="flashed as the observer, not the controller"):
        require("port", board, "controller", tables.fingerprint, "example1")
    with pytest.raises(BoardError, match="another scenario, 'on the bench'"):
        require("port", board, "observer", tables.fingerprint ^ 1, "pendulum")
    with pytest.raises(BoardError, match="does not know this request"):
        session.ask(protocol.CONTROL, [0, 0])
