"""Flashing gives a tested board, loses nothing of the user's, and can always be repeated."""

import json
import sys

import pytest

from hil_tests.boards.runs import treeloop
from hil_tests.boards.standins import assert_equals_native, flash, loaded_board
from treeloop._boards import bundle, port, repl
from treeloop._boards.emulator import Faults, StandIn
from treeloop._lowering.machine_code import Compiler

USERS_MAIN = "import time\nwhile True:\n    time.sleep(0.01)\n"


@pytest.mark.exhaustive
def test_two_boards_flashed_twice_equal_the_native_target():
    with StandIn() as observer, StandIn(faults=Faults(boot_noise=True)) as controller:
        for name in ("example1", "pendulum"):
            for board, role in ((observer, "observer"), (controller, "controller")):
                result = flash(board, name, role, "--json")
                assert result.exit_code == 0, result.stderr
                assert json.loads(result.stdout)["main_backup"] is None
            assert_equals_native(observer, controller, name, 300)

        ports = ["--observer", observer.port, "--controller", controller.port]
        other = treeloop("run", "example1", *ports)
        assert other.exit_code == 3
        assert "another scenario, 'pendulum'" in other.stderr
        swapped = treeloop("run", "pendulum", *ports[:1], controller.port, ports[2], observer.port)
        assert swapped.exit_code == 3
        assert "flashed as the controller, not the observer" in swapped.stderr


def test_users_files_survive_and_stale_modules_do_not(tmp_path):
    mine = {"main.py": USERS_MAIN, "main_backup1.py": "# older", "boot.py": "print('up')"}
    bundle.write_files({path: text.encode() for path, text in mine.items()}, tmp_path)
    bundle.write_files({"treeloop_fw/server.py": b"1 / 0", "treeloop_fw/old/x.py": b""}, tmp_path)
    with StandIn(tmp_path, native=False) as board:
        result = flash(board)
        assert "kept as main_backup2.py" in result.stderr
        assert "Installing bytecode" in result.stderr
        assert_equals_native(board, board)
    mine["main_backup2.py"] = mine.pop("main.py")
    assert {path: (tmp_path / path).read_text() for path in mine} == mine


def test_miscompiled_viper_falls_back_to_bytecode_with_a_notice(monkeypatch):
    lower = bundle.lower_package

    def miscompile(*arguments, **options):
        modules = lower(*arguments, **options)
        if options["viper"]:
            right = modules["treeloop_fw/services.py"]
            modules["treeloop_fw/services.py"] = right.replace(">> 29", ">> 2")
            assert modules["treeloop_fw/services.py"] != right
        return modules

    monkeypatch.setattr(bundle, "lower_package", miscompile)
    with StandIn() as board:
        result = flash(board, "example1", "both", "--json")
        assert "known-answer test gave" in result.stderr
        assert json.loads(result.stdout)["arch"] == "bytecode"
        assert_equals_native(board, board)


@pytest.mark.parametrize("cause", ["no inline assembler", "a broken gcc failed"])
@pytest.mark.exhaustive
def test_flash_installs_viper_where_compiled_kernels_cannot_be_had(monkeypatch, cause):
    """The stand-in plays a board that could take them, and that like an ESP32-C3 has no loader."""
    broken = Compiler("x64", "a broken gcc", (sys.executable, "-c", "exit(1)"))
    monkeypatch.setattr(bundle, "compilers", lambda architecture: [broken])
    monkeypatch.setattr(bundle, "ARCHITECTURES", ["x64"])
    if cause == "no inline assembler":
        monkeypatch.setattr("treeloop._boards.flash.ARCHITECTURES", ["x64"])
    with StandIn() as board:
        result = flash(board, "example1", "both", "--json", "--kernels", "compiled")
        assert cause in result.stderr
        assert json.loads(result.stdout)["kernels"] == "viper"


@pytest.mark.exhaustive
def test_flash_cut_off_again_and_again_loses_nothing_and_can_be_finished(tmp_path):
    (tmp_path / "main.py").write_text(USERS_MAIN)
    cuts = [Faults(unplug_after=cut) for cut in (500, 2000, 4000, 20_000)]
    for faults in [Faults(corrupt=0.002), *cuts]:
        with StandIn(tmp_path, faults) as board:
            assert flash(board, "example1", "observer").exit_code == 3
        assert [path.read_text() for path in tmp_path.glob("main*.py")] == [USERS_MAIN]
    with StandIn(tmp_path) as board:
        assert flash(board).exit_code == 0
        assert_equals_native(board, board)
    assert [path.read_text() for path in tmp_path.glob("main_*.py")] == [USERS_MAIN]


@pytest.mark.exhaustive
@pytest.mark.ci_cases
def test_flash_outlasts_one_watchdog_reset_during_the_upload(tmp_path):
    with loaded_board(tmp_path, "pendulum", reset_after=8000) as board:
        result = flash(board)
        assert result.exit_code == 0, result.stderr
        assert_equals_native(board, board)


def test_file_that_arrives_changed_is_caught_before_the_board_is_made_to_boot_it(monkeypatch):
    run = repl.RawRepl.run

    def damage(board, source):
        return run(board, source.replace("file.close()", "file.write(b'!'); file.close()"))

    monkeypatch.setattr(repl.RawRepl, "run", damage)
    monkeypatch.setattr(port, "REBOOT_TIME", 0)
    with StandIn() as board:
        result = flash(board, "example1", "observer")
        assert result.exit_code == 3
        assert ".bin differs on the board" in result.stderr
        assert not (board.root / "main.py").exists()


@pytest.mark.parametrize("command", [["flash", "example1", "--role", "both"], ["doctor"]])
def test_missing_or_mute_port_is_named(command, tmp_path, monkeypatch):
    monkeypatch.setattr(repl, "PATIENCE", 0.3)
    for options, status, message in (
        ([], 2, "USB serial port"),
        (["--port", tmp_path / "ttyACM9"], 3, "no such port"),
        (["--port", "loop://"], 3, "no MicroPython prompt"),
        (["--port", "loop://,dtr=off"], 2, "Write dtr=0 or dtr=1"),
    ):
        result = treeloop(*command, *options)
        assert result.exit_code == status
        assert message in result.stderr
