"""The doctor passes a sound board, finds a bad link, and leaves the board running."""

import json

import pytest

from hil_tests.boards.runs import treeloop
from hil_tests.boards.standins import assert_equals_native, loaded_board
from treeloop._boards.emulator import Faults, StandIn


def doctor(board):
    result = treeloop("doctor", "--port", board.port, "--json")
    return result.exit_code, json.loads(result.stdout)


def test_flashed_board_is_timed_on_real_steps_and_left_as_it_was(tmp_path):
    with loaded_board(tmp_path) as board:
        files = sorted(tmp_path.rglob("*"))
        status, report = doctor(board)
        assert (status, report["problems"]) == (0, [])
        assert report["echo"]["all_byte_values"]
        assert (report["echo"]["longest_tried"], report["echo"]["failed_lengths"]) == (254, [])
        assert report["bundle"]["scenario"] == "example1"
        assert report["free_memory"] > 0
        slowest = report["steps"]["controller"]["round_trip"]["max"]
        assert report["fastest_loop"]["worst"] < 1 / slowest
        assert sorted(tmp_path.rglob("*")) == files
        assert_equals_native(board, board, steps=20)


def test_bare_board_is_sound_and_not_flashed():
    with StandIn() as board:
        result = treeloop("doctor", "--port", board.port)
    assert result.exit_code == 0
    for expected in ("MicroPython", "not flashed", "all 256 echoed", "the link alone"):
        assert expected in result.stdout


@pytest.mark.parametrize("faults", [Faults(input_buffer=100), Faults(corrupt=0.0003)])
@pytest.mark.exhaustive
def test_link_that_loses_or_changes_bytes_is_found(faults):
    with StandIn(faults=faults) as board:
        status, report = doctor(board)
    assert status == 3
    assert "loses or changes bytes" in report["problems"][0]


def test_damaged_tables_are_found(tmp_path):
    with loaded_board(tmp_path) as board:
        (tmp_path / "treeloop_fw/controller.bin").write_bytes(b"\xff\x00\x00\x00")
        status, report = doctor(board)
    assert status == 3
    assert "tables are cut short or damaged" in report["problems"][0]


def test_damaged_known_answers_are_named_and_no_stall_is_blamed(tmp_path):
    with loaded_board(tmp_path) as board:
        answers = tmp_path / "treeloop_fw/answers.bin"
        answers.write_bytes(answers.read_bytes()[:700] + answers.read_bytes()[720:])
        status, report = doctor(board)
    assert status == 3
    assert "answers.bin is missing or damaged" in report["problems"][0]
