"""A rig falls, `dump` shows it, and its losses go back into `design`."""

import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from hil_tests.boards.standins import loaded_board
from hil_tests.emulate.terminal import eventually
from hil_tests.late.links import tables_on
from hil_tests.standalone.bench import EXAMPLES, example
from treeloop import load_scenario
from treeloop._boards import bundle, unix
from treeloop._boards.app import read_app
from treeloop._boards.emulator import StandIn
from treeloop._channel.trace_file import trace_of
from treeloop._studies.flight.record import Flight
from treeloop_fw.radio import header

PROGRAM = Path(__file__).with_name("falling_rig.py").read_text()


@pytest.mark.exhaustive
def test_a_fall_is_kept_for_long_after_and_its_trace_feeds_the_design(treeloop, tmp_path):
    tables, roles = example(), ["observer", "controller"]
    system = tables.scenario.system
    Path("rig.py").write_text(f"A, B = {system.A.tolist()}, {system.B[:, 0].tolist()}\n{PROGRAM}")
    files = bundle.build_bundle(
        tables, roles, unix.architecture()[0], read_app(Path("rig.py"), roles)
    )
    bundle.write_files(files, tmp_path / "board")
    with StandIn(tmp_path / "board") as board:
        eventually((board.root / "ended").exists)
        assert not (board.root / "stopped").exists()
        found = treeloop("dump --json --port", board.port).json
        assert (board.root / "stopped").exists()
        text = treeloop("dump --latest --port", board.port).stdout
    assert "no fault is on record" in text
    assert "flight-2.csv" in text

    assert "far off its model" in found["cause"]
    assert found["usual_surprise"] == pytest.approx([1, 1], abs=0.35)
    assert found["first_surprise_step"] < found["cause_step"] < found["steps"]
    log = np.genfromtxt("flight.csv", delimiter=",", names=True)
    assert np.nanmax(np.abs(log["y2"][:150])) < 0.1 < 1.4 < np.nanmax(np.abs(log["y2"]))
    assert np.abs(log["u1"]).max() == pytest.approx(10, rel=1e-3)
    assert np.array_equal(np.isnan(log["y1"]), log["received"] == 0)
    assert Path("flight.png").read_bytes().startswith(b"\x89PNG")

    channel = {"kind": "trace", "file": "flight.txt", "baud": 9600}
    load_scenario(EXAMPLES / "cart.toml").replace({"channel": channel}).save("again.toml")
    designed = treeloop("design again.toml --json").json
    assert designed["trace"]["loss_rate"] == pytest.approx(1 / 7, abs=0.005)
    assert designed["replay"]["failures"] == 0


@pytest.mark.parametrize(("least_us", "named"), [(10_000, None), (20_000, 0.02)])
@pytest.mark.exhaustive
def test_the_latency_is_recorded_and_an_understated_one_is_put_right(
    treeloop, tmp_path, least_us, named
):
    tables, roles = tables_on("jitter"), ["observer", "controller"]
    system = tables.scenario.system
    settings = 5000, (0, 1), system.process.bound.tolist(), least_us, 15_000
    rig = f"A, B, RIG = {system.A.tolist(), system.B[:, 0].tolist(), settings}\n"
    Path("rig.py").write_text(rig + PROGRAM.replace("700, 2000", "9999, 900"))
    app = read_app(Path("rig.py"), roles)
    files = bundle.build_bundle(tables, roles, unix.architecture()[0], app)
    bundle.write_files(files, tmp_path / "board")
    with StandIn(tmp_path / "board") as board:
        eventually((board.root / "ended").exists)
        found = treeloop("dump --latest --json --port", board.port).json
        text = treeloop("dump --latest --port", board.port).stdout
    assert found["better_latency"] == (named and pytest.approx(named))
    assert ("a least latency of 0.02 s explains" in text) == bool(named)
    assert found["too_late"] == 0

    latency = {"column": "latency_ms", "unit": "ms"}
    channel = {"kind": "trace", "file": "flight.txt", "packet_bits": 32, "latency": latency}
    tables.scenario.replace({"channel": channel}).save("again.toml")
    trace = trace_of(load_scenario("again.toml"))
    assert trace.received.mean() == pytest.approx(6 / 7, abs=0.01)
    assert np.mean(trace.latency[trace.received > 0]) == pytest.approx(0.0175, abs=0.002)


def test_a_late_links_trace_keeps_an_outage_at_its_end(tmp_path):
    tables, latencies = tables_on("jitter"), np.array([np.nan, 0.01, 0.02, *[np.nan] * 5])
    text = Flight.trace(SimpleNamespace(tables=tables, latencies=latencies))
    (tmp_path / "flight.txt").write_text(text)
    latency = {"column": "latency_ms", "unit": "ms"}
    channel = {"kind": "trace", "file": tmp_path / "flight.txt", "latency": latency}
    scenario = tables.scenario.replace({"channel": channel | {"packet_bits": 32}})
    assert trace_of(scenario).received.tolist() == [0, 1, 1, 0, 0, 0, 0, 0]


def test_a_board_with_no_standalone_controller_says_so(treeloop, tmp_path):
    with loaded_board(tmp_path / "board") as board:
        assert "no flight recorder" in treeloop("dump --port", board.port, status=3).stderr
    assert not list(Path().glob("flight*"))


@pytest.mark.exhaustive
def test_a_controller_with_the_wrong_key_says_that_packets_were_forged(treeloop, tmp_path):
    tables, roles = example("esp32_espnow/cart.toml"), ["observer", "controller"]
    program = PROGRAM.replace("observer._begin()", "observer._framer[KEY] ^= 1; observer._begin()")
    plant = f"A, B, KEY = {np.eye(4).tolist()}, [0] * 4, {header.KEY}\n"
    Path("rig.py").write_text(plant + program.replace("700, 2000", "700, 100"))
    app = replace(read_app(Path("rig.py"), roles), key=bytes(16))
    files = bundle.build_bundle(tables, roles, unix.architecture()[0], app)
    bundle.write_files(files, tmp_path / "board")
    with StandIn(tmp_path / "board") as board:
        eventually((board.root / "ended").exists)
        said = treeloop("dump --port", board.port, status=3).stderr
    assert re.search(r"\d+ packets bore a wrong tag: flash both boards with the same --key", said)
