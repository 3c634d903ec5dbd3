"""`flash --app` and `doctor` test a standalone program's kernels, and notice that it is dead."""

import contextlib
import io
import json

import pytest

from hil_tests.boards.runs import tables_of, treeloop
from hil_tests.boards.standins import flash, run_on
from hil_tests.loops import blackout
from treeloop._boards import bundle, rehearsal, startup
from treeloop._boards.emulator import Faults, StandIn
from treeloop._boards.port import Port
from treeloop._boards.repl import reach_prompt
from treeloop._kinds import build_tables
from treeloop._scenario import scenario_to_toml
from treeloop_fw.hil import rehearsal as firmware

PROGRAM = """\
import os
from treeloop_fw.arena import load
from treeloop_fw.standalone import ControllerLoop, ObserverLoop

class Link:
    def receive(self): return 0

def check_wiring():
    if "unwired" in os.listdir():
        raise OSError("no sensor at 0x68")

loop = ControllerLoop(load("treeloop_fw/controller.bin"), Link(), print, lambda: None)
check_wiring()
loop.run()
"""


@pytest.fixture(autouse=True)
def short_watch(monkeypatch):
    monkeypatch.setattr(startup, "WATCHED_SECONDS", 1.5)


def flash_program(board, folder, name="absolute", program=PROGRAM):
    (folder / "rig.py").write_text(program)
    (folder / "rig.toml").write_text(scenario_to_toml(tables_of(name).scenario))
    return flash(board, folder / "rig.toml", "both", "--app", folder / "rig.py", "--json")


def doctor(board):
    result = treeloop("doctor", "--port", board.port, "--json")
    return result.exit_code, json.loads(result.stdout)


@pytest.mark.exhaustive
def test_program_is_started_and_doctor_tells_running_from_stopped_and_dead(tmp_path):
    with StandIn() as board:
        result = flash_program(board, tmp_path)
        assert result.exit_code == 0, result.stderr
        assert "The board says: this board has no machine.Timer" in result.stderr
        status, report = doctor(board)
        assert (status, report["program"]["state"]) == (0, "running")
        assert report["loops"] == ["observer", "controller"]

        with contextlib.closing(Port(board.port)) as port:
            reach_prompt(port)
        status, report = doctor(board)
        assert (status, report["program"]["state"]) == (3, "restarted")
        assert "rig.py was not running" in report["problems"][0]

        (board.root / "unwired").touch()
        status, report = doctor(board)
        assert (status, report["program"]["state"]) == (3, "dead")
        assert "OSError: no sensor at 0x68" in report["problems"][0]

        assert flash(board).exit_code == 0
        assert run_on(board, "--steps", 10).exit_code == 0
        assert not list(board.root.glob("main_*"))


@pytest.mark.exhaustive
def test_program_that_dies_at_boot_fails_the_flash_with_its_traceback(tmp_path):
    with StandIn() as board:
        (board.root / "unwired").touch()
        result = flash_program(board, tmp_path, "relock")
    assert result.exit_code == 3
    assert "rig.py died at start-up" in result.stderr
    assert 'File "main.py", line 10, in check_wiring\nOSError: no sensor' in result.stderr


@pytest.mark.parametrize(
    ("program", "status", "message"),
    [
        ("print('done')", 0, "has already ended"),
        ("import machine\nmachine.reset()", 3, "crashed or was reset"),
    ],
)
@pytest.mark.exhaustive
def test_program_that_ends_or_resets_the_board_is_named(tmp_path, program, status, message):
    (tmp_path / "app.py").write_text(program)
    with StandIn(faults=Faults(boot_noise=True)) as board:
        result = flash(board, "example1", "both", "--app", tmp_path / "app.py")
    assert result.exit_code == status
    assert message in result.stderr


@pytest.mark.parametrize(
    ("module", "right", "wrong", "role"),
    [
        ("packets", "framer[129]", "framer[130]", "controller"),
        ("handover", "samples[1]", "samples[0]", "observer"),
    ],
)
@pytest.mark.exhaustive
def test_miscompiled_standalone_kernel_is_caught(tmp_path, monkeypatch, module, right, wrong, role):
    lower = bundle.lower_package

    def miscompile(*arguments, **options):
        modules, path = lower(*arguments, **options), f"treeloop_fw/{module}.py"
        if options["viper"]:
            assert right in modules[path], modules[path]
            modules[path] = modules[path].replace(right, wrong)
        return modules

    monkeypatch.setattr(bundle, "lower_package", miscompile)
    with StandIn() as board:
        result = flash_program(board, tmp_path, program=PROGRAM.replace("loop.run()", ""))
    assert f"known-answer test of the standalone {role}" in result.stderr
    assert json.loads(result.stdout)["arch"] == "bytecode"


@pytest.mark.parametrize("role", ["observer", "controller"])
def test_rehearsal_is_made_for_a_link_that_is_dark_and_depends_on_its_script(role):
    dark = tables_of("tracking").scenario.replace({"event": [blackout(0, 200)]})
    tables, rehearse = build_tables(dark), getattr(firmware, f"rehearse_{role}")
    script, digest = rehearsal.record(tables, role)
    changed = bytearray(script)
    changed[14] ^= 1  # in the first step's input, or in its first packet
    assert digest != rehearse(tables.memory(role), firmware.Stage(io.BytesIO(changed), int))
