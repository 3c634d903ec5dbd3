"""A bundle holds what its role needs, compiles for every board, and replaces only its own kind."""

import json
from pathlib import Path

import pytest

from hil_tests.boards.runs import tables_of, treeloop
from treeloop._boards import bundle, mpy
from treeloop._boards.app import read_app
from treeloop._scenario import load_scenario, scenario_to_toml

EXAMPLES = Path(__file__).parents[2] / "examples"
ARCHITECTURE_NUMBERS = {"armv6m": 4, "armv7m": 5, "xtensawin": 10, "rv32imc": 11}


def write(folder, *options, role="observer"):
    return treeloop("bundle", "example1", "--role", role, "--out", folder, *options)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.mark.parametrize("architecture", ARCHITECTURE_NUMBERS)
@pytest.mark.parametrize("name", ["example2", "pendulum", "tracking", "faults", "largest"])
@pytest.mark.exhaustive
@pytest.mark.ci_cases("faults", "largest")
def test_firmware_compiles_to_viper_for_every_board(name, architecture):
    roles = bundle.roles_named("both")
    apps = sorted(EXAMPLES.glob("*/*.py")) if name == "faults" else []
    roots = [root for app in apps for root in read_app(app, roles).roots]
    files = bundle.firmware_files(tables_of(name), roles, architecture, roots)
    assert ("treeloop_fw/standalone.mpy" in files) == (name == "faults")
    for module in ("framing", "services"):
        header = files[f"treeloop_fw/{module}.mpy"][:3]
        assert header[:2] == b"M\x06"
        assert header[2] >> 2 & 15 == ARCHITECTURE_NUMBERS[architecture]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (6 | 3 << 8 | 4 << 10, "armv6m"),
        (6 | 3 << 8 | 7 << 10, "armv7m"),
        (6 | 3 << 8 | 10 << 10, "xtensawin"),
        (6 | 3 << 8 | 11 << 10 | 1 << 16, "rv32imc"),
        (6 | 3 << 8 | 9 << 10, "bytecode"),
        (6 | 3 << 8, "bytecode"),
        (6 | 2 << 8 | 4 << 10, "bytecode"),
        (5 | 4 << 10, "source"),
        (0, "source"),
    ],
)
def test_board_gets_the_fastest_form_that_it_loads(value, expected):
    architecture, reason = mpy.best_architecture(value)
    assert architecture == expected
    assert (reason is None) == (expected in ARCHITECTURE_NUMBERS)


def test_compiler_that_miscompiles_viper_is_refused(tmp_path, monkeypatch):
    version = "MicroPython v1.27.0 on 2025-12-09; mpy-cross emitting mpy v6.3"
    monkeypatch.setattr(mpy, "_compiler_version", lambda: version)
    result = write(tmp_path, "--arch", "armv6m")
    assert result.exit_code == 2
    assert "pip install --upgrade mpy-cross" in result.stderr


def test_viper_for_an_esp8266_is_said_not_to_fit(tmp_path):
    assert "500 bytes of native code" in write(tmp_path, "--arch", "xtensa").stderr


def test_bundle_holds_only_its_role_and_a_true_manifest(tmp_path):
    report = json.loads(write(tmp_path, "--json").stdout)
    files = contents(tmp_path)
    assert report["files"] == {path: len(data) for path, data in files.items()}
    assert "treeloop_fw/observer.py" in files
    assert not [path for path in files if "controller" in path or "decoder" in path]
    manifest = json.loads(files.pop(bundle.MANIFEST))
    assert manifest["format"] == 1
    assert manifest["files"] == {path: bundle.digest(data) for path, data in files.items()}


def test_new_bundle_leaves_nothing_of_the_old_and_all_of_the_users(tmp_path):
    write(tmp_path / "used", role="both")
    (tmp_path / "used/notes.txt").write_text("mine")
    for folder in ("used", "fresh"):
        assert write(tmp_path / folder, "--arch", "armv6m").exit_code == 0
    assert contents(tmp_path / "used") == contents(tmp_path / "fresh") | {"notes.txt": b"mine"}


@pytest.mark.parametrize("path", ["main.py", "treeloop_fw/server.py", "treeloop_fw/mine.py"])
def test_bundle_refuses_to_replace_the_users_work(tmp_path, path):
    write(tmp_path)
    (tmp_path / path).write_text("# mine")
    before = contents(tmp_path)
    result = write(tmp_path, role="both")
    assert result.exit_code == 2
    assert path in result.stderr
    assert contents(tmp_path) == before


def test_scenario_name_stays_text_in_the_start_module(tmp_path):
    scenario = tmp_path / "'\"), é{0}\\ a very long name.toml"
    scenario.write_text(scenario_to_toml(load_scenario("example1")))
    treeloop("bundle", scenario, "--role", "observer", "--out", tmp_path / "out")
    start = (tmp_path / "out/treeloop_fw/start.py").read_text()
    compile(start, "start.py", "exec")
    assert repr(scenario.stem.encode()[:20]) in start


def test_app_becomes_main_and_brings_the_names_that_it_imports(tmp_path):
    app = tmp_path / "app.py"
    app.write_bytes(
        "def main():\r\n    from treeloop_fw.arena import unit_and_trim\r\n".encode("utf-16")
    )
    assert write(tmp_path / "out", "--app", app).exit_code == 0
    files = contents(tmp_path / "out")
    assert files["main.py"] == b"def main():\n    from treeloop_fw.arena import unit_and_trim\n"
    assert b"def unit_and_trim" in files["treeloop_fw/arena.py"]


@pytest.mark.parametrize("line", ["treeloop_fw import fault", "treeloop_fw.fault import OVERFLOW"])
def test_app_can_name_the_faults(tmp_path, line):
    (tmp_path / "app.py").write_text(f"from {line}")
    assert write(tmp_path / "out", "--app", tmp_path / "app.py").exit_code == 0
    assert b"OVERFLOW = 3" in contents(tmp_path / "out")["treeloop_fw/fault.py"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def (", "app.py:1: this is not Python"),
        ("match 1:\n    case 1: pass", "MicroPython cannot compile"),
        ("\nfrom treeloop_fw.arena import lod", "app.py:2: there is no lod in treeloop_fw.arena"),
        ("from treeloop_fw.nowhere import x", "there is no x in treeloop_fw.nowhere"),
        ("import treeloop_fw.arena", "one by one"),
        ("from treeloop_fw.arena import *", "one by one"),
        ("open('treeloop_fw/controller.bin')", "--role controller"),
    ],
)
def test_app_that_would_fail_on_the_board_is_refused(tmp_path, source, message):
    (tmp_path / "app.py").write_text(source)
    result = write(tmp_path / "out", "--app", tmp_path / "app.py")
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (tmp_path / "out").exists()
