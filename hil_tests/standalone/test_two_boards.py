"""The examples, bundled as for a board, hold the pendulum with the heap locked."""

import re
from pathlib import Path

import numpy as np
import pytest

from benchmarks.pico.cart import PICO, Pins
from hil_tests.qemu import on_each_image
from hil_tests.standalone.bench import absolute, relocking, shared_start
from hil_tests.standalone.rig import Air, Cable, run_rig, start_process, start_qemu
from treeloop._boards.app import read_app
from treeloop._boards.bundle import build_bundle
from treeloop._boards.qemu import machine_of

EXAMPLES = Path(__file__).parents[2] / "examples"
ESP32 = Pins(sensors=(34, 35), motor=25, reverse=26, lamp=27)


def installer(tmp_path, tables, example, udp=False, image=None):
    def install(stack, role, arguments):
        app, folder = EXAMPLES / example / f"{role}.py", tmp_path / role
        folder.mkdir()
        if udp:
            link = f'link = UdpLink("127.0.0.1", {arguments[-1]}, listen={role == "controller"})'
            text = re.sub("link = .*", link, app.read_text()).replace("UartLink", "UdpLink")
            app = tmp_path / app.name
            app.write_text(text)
        architecture = machine_of(image).architecture if image else "x64"
        files = build_bundle(tables, [role], architecture, read_app(app, [role]))
        if image:
            return start_qemu(image, stack, folder, files, arguments)
        return start_process(stack, folder, files, arguments)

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


@on_each_image
def test_pico_example_holds_the_pendulum_under_qemu(tmp_path, image):
    install = installer(tmp_path, absolute(), "pico_uart", image=image)
    assert_held(run_rig(absolute().scenario, install, Cable, PICO, 500, 0.005), 500, 0.005)
