"""Each way in which a board misbehaves ends in the right result, or in exit 3 with its cause."""

import contextlib
import json
import select
import socket
import threading
from types import SimpleNamespace

import pytest

from hil_tests.boards.standins import assert_equals_native, loaded_board, run_on
from hil_tests.emulate.terminal import connect, expect, mpremote
from treeloop._boards.emulator import Faults, StandIn
from treeloop._boards.port import Port
from treeloop._errors import BoardError


@pytest.mark.parametrize(
    ("faults", "costs_retries"),
    [
        ({"boot_noise": True}, False),
        ({"split": True}, False),
        ({"input_buffer": 16}, False),
        ({"usb_stall": True}, False),
        ({"drop": 0.005}, True),
        ({"log_lines": 0.01}, True),
        ({"stall_after": 500, "stall_seconds": 0.5}, True),
    ],
    ids=str,
)
def test_fault_changes_no_result(tmp_path, faults, costs_retries):
    with loaded_board(tmp_path, seed=1, **faults) as board:
        report = assert_equals_native(board, board)
    assert report["serial_retries"] >= costs_retries


def test_damaged_bytes_change_no_result_unless_one_becomes_ctrl_c(tmp_path):
    with loaded_board(tmp_path, seed=1, corrupt=0.005) as board:
        try:
            outcome = assert_equals_native(board, board)["serial_retries"] > 0
        except BoardError as error:
            outcome = "damaged into one" in str(error)
    assert outcome


def test_board_behind_a_url_is_a_board(tmp_path):
    def relay(listener, port):
        with listener.accept()[0] as client, contextlib.suppress(ConnectionError):
            while True:
                ready = select.select([client, port], [], [])[0]
                if port in ready:
                    client.sendall(port.read(port.in_waiting))
                if client in ready and not port.write(client.recv(256)):
                    return

    with (
        loaded_board(tmp_path) as board,
        connect(board) as port,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        thread = threading.Thread(target=relay, args=(listener, port), daemon=True)
        thread.start()
        bridge = SimpleNamespace(port=f"socket://127.0.0.1:{listener.getsockname()[1]}")
        assert_equals_native(bridge, bridge, steps=20)
        thread.join()


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ({"reset_after": 1000, "boot_noise": True}, "restarted during the run"),
        ({"unplug_after": 1000}, "unplugged"),
        ({"stall_after": 1000, "stall_seconds": 60}, "no answer for 4 s"),
    ],
    ids=["reset", "unplugged", "stalled"],
)
@pytest.mark.exhaustive
def test_fault_ends_the_run_with_its_cause_and_keeps_the_log(tmp_path, faults, cause):
    log = tmp_path / "log.csv"
    with loaded_board(tmp_path / "board", **faults) as board:
        result = run_on(board, "--steps", 500, "--log", log)
    assert result.exit_code == 3
    assert cause in result.stderr
    assert 5 < len(log.read_text().splitlines()) < 50


@pytest.mark.exhaustive
def test_input_buffer_smaller_than_a_request_is_an_error_and_no_hang(tmp_path):
    with loaded_board(tmp_path, input_buffer=8) as board:
        result = run_on(board, "--steps", 20)
    assert result.exit_code == 3
    assert "loses bytes" in result.stderr


def test_board_left_at_either_repl_is_started_again(tmp_path):
    with loaded_board(tmp_path) as board:
        assert mpremote(board, "eval", "6 * 7").strip() == "42"
        assert_equals_native(board, board, steps=20)
        with connect(board) as port:
            port.write(b"\x03")
            expect(port, b">>> ")
            port.write(b"\x01")
            expect(port, b"raw REPL")
        assert_equals_native(board, board, steps=20)


def test_bare_repl_is_told_to_be_flashed():
    with StandIn(faults=Faults(boot_noise=True)) as board:
        result = run_on(board)
    assert result.exit_code == 3
    assert "treeloop is not on it" in result.stderr


def test_port_in_use_is_named(tmp_path):
    with loaded_board(tmp_path) as board, contextlib.closing(Port(board.port)):
        result = run_on(board)
    assert result.exit_code == 3
    assert "another program has the port open" in result.stderr


def test_realtime_run_counts_the_deadlines_missed_in_a_stall(tmp_path):
    with loaded_board(tmp_path, "pendulum", stall_after=800, stall_seconds=0.15) as board:
        result = run_on(board, "--realtime", "--steps", 50, "--json", name="pendulum")
    timing = json.loads(result.stdout)["realtime"]
    assert timing["period"] == 0.02
    assert timing["controller"]["missed_deadlines"] >= 1
    assert max(timing[role]["round_trip"]["max"] for role in ("observer", "controller")) > 0.1
