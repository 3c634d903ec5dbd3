"""The examples, bundled as for a board, hold the pendulum with the heap locked."""

import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks.pico.cart import PICO, Pins
from hil_tests.standalone.bench import absolute, relocking, shared_start
from hil_tests.standalone.rig import Air, Cable, run_rig
from treeloop._boards.app import read_app
from treeloop._boards.bundle import build_bundle, write_files

EXAMPLES = Path(__file__).parents[2] / "examples"
ESP32 = Pins(sensors=(34, 35), motor=25, reverse=26, lamp=27)


def installer(tmp_path, tables, example, udp=False):
    def install(role, address):
        app = EXAMPLES / example / f"{role}.py"
        if udp:
            link = f'link = UdpLink("127.0.0.1", {address}, listen={role == "controller"})'
            text = re.sub("link = .*", link, app.read_text()).replace("UartLink", "UdpLink")
            app = tmp_path / app.name
            app.write_text(text)
        write_files(build_bundle(tables, [role], "x64", read_app(app, [role])), tmp_path / role)
        return tmp_path / role

    return install


def assert_held(outcome, steps, drift):
    assert len(outcome.states) == steps
    assert np.abs(outcome.states[:, 2]).max() < 0.15
    assert outcome.lamp[50:].all()
    assert outcome.report["joins"] == 1
    assert outcome.report["drift_ppm"] == pytest.approx(1e6 * drift, abs=2500)
    assert outcome.last_duty > 0
    assert outcome.duty_after_ctrl_c == 0


@pytest.mark.parametrize(
    ("make", "steps", "drift"), [(shared_start, 5000, 0.005), (relocking, 1000, -0.005)]
)
def test_udp_holds_the_pendulum_through_a_bad_relay(tmp_path, make, steps, drift):
    tables = make()
    install = installer(tmp_path, tables, "pico_uart", udp=True)
    outcome = run_rig(tables.scenario, install, Air, PICO, steps, drift)
    assert_held(outcome, steps, drift)
    assert outcome.report["accepted"] == pytest.approx(0.8 * 4 * steps, rel=0.03)
    assert outcome.report["duplicate"] > steps / 5
    assert outcome.report["late"] > steps / 100


@pytest.mark.parametrize(
    ("example", "relay", "pins"), [("pico_uart", Cable, PICO), ("esp32_espnow", Air, ESP32)]
)
def test_example_holds_the_pendulum(tmp_path, example, relay, pins):
    tables = absolute()
    install = installer(tmp_path, tables, example)
    outcome = run_rig(tables.scenario, install, relay, pins, 500, 0.005)
    assert_held(outcome, 500, 0.005)
    assert outcome.report["accepted"] < 0.9 * 4 * 500
