"""The Pico example and the serial server on MicroPython's rp2 port, with its real drivers."""

import contextlib
import functools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks.pico.cart import PICO
from benchmarks.pico.chip import Pico
from benchmarks.pico.rig import EXAMPLES, FAST_CART, byte_time, install_example, powered
from benchmarks.pico.usb import plugged_in, plugged_pico
from hil_tests.boards.runs import trace, treeloop
from hil_tests.emulate.terminal import eventually
from hil_tests.pico.image import needs_pico
from hil_tests.standalone.bench import CART, KEY, Keys, absolute, record
from hil_tests.standalone.bench import example as cart
from treeloop import load_scenario
from treeloop._boards import startup
from treeloop._boards.port import Port
from treeloop._boards.remote import Board
from treeloop._boards.targets import open_boards
from treeloop._design import complete
from treeloop._kinds import build_tables

pytestmark = needs_pico

STEPS, PERIOD = 10_000, 10_000
FAST = FAST_CART | {"plant.dt": 0.001, "channel.baud": 230_400}
WATCHING, DONE, ALLOCATED, STALLED = 2, 3, 4, 5
HEAP_WATCH = {
    "boot.py": Path(__file__).with_name("boot.py").read_text(),
    "heap_watch.py": (Path(__file__).parents[1] / "heap_watch.py").read_text(),
}
CONTROLLER = (EXAMPLES / "pico_uart" / "controller.py").read_text()

# The 30th call of `drive` turns the motor on, and then stalls for half a second.
STALLING = f"""
import machine

@micropython.viper
def spin(turns: int):
    while turns:
        turns -= 1

def stalling_drive(inputs, locked):
    global calls
    calls += 1
    drive(inputs, locked)
    if calls == 30:
        motor.duty_u16(30000)
        stalled.on()
        STALL
        stalled.off()

calls, stalled, echo = 0, Pin({STALLED}, Pin.OUT, value=0), Pin(6, Pin.IN, Pin.PULL_DOWN)
loop = ControllerLoop(tables, link, stalling_drive, stop)
"""


@functools.cache
def fast_cart():
    """Its loops go by the chip's registers, and those of `cart` through the driver."""
    return build_tables(complete(load_scenario(EXAMPLES / "cart.toml").replace(FAST)))


def on_the_wire(tables, seconds, start):
    packets = record(tables, round(seconds / tables.scenario.plant.dt), start)
    each = byte_time(tables.scenario)
    return [(time + each * at, byte) for time, packet in packets for at, byte in enumerate(packet)]


def put_files(port_name, files):
    with contextlib.closing(Port(port_name)) as port:
        board = Board(port)
        for path, text in files.items():
            board.write_file(path, text.encode())
        board.restart()


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """Gives the flash of a chip with the example's role on it, and these files added."""
    flashed = tmp_path_factory.mktemp("flashed")

    def chip(role, files, make=cart):
        first, scenario = flashed / make.__name__ / role, flashed / "cart.toml"
        if not first.exists():
            make().scenario.save(scenario)
            with plugged_pico(first) as board:
                options = ["--role", role, "--app", EXAMPLES / "pico_uart" / f"{role}.py"]
                result = treeloop("flash", scenario, "--port", board.port, *options)
            assert result.exit_code == 0, result.stderr
        folder = shutil.copytree(first, tmp_path_factory.mktemp(role) / "chip")
        with plugged_pico(folder) as board:
            put_files(board.port, files)
        return folder

    return chip


@pytest.mark.parametrize("stall", ["spin(5_000_000)", "machine.time_pulse_us(echo, 1, 500_000)"])
@pytest.mark.parametrize("make", [cart, fast_cart], ids=["driver", "registers"])
def test_motor_stops_soon_after_a_stall(example, make, stall, record_property):
    program = CONTROLLER.replace(
        "loop = ControllerLoop(tables, link, drive, stop)\n",
        STALLING.replace("STALL\n", stall + "\n"),
    )
    with contextlib.closing(Pico(example("controller", {"main.py": program}, make))) as pico:
        pins = pico.run_until(3_000_000, uart=on_the_wire(make(), 2, 1_000_000)).pins
    start = next(time for time, pin, level in pins if pin == STALLED and level)
    end = next(time for time, pin, _ in pins if pin == STALLED and time > start)
    motor = [(time, duty) for time, pin, duty in pins if pin == PICO.motor]
    assert [duty for time, duty in motor if time < start][-1] > 0.4
    stopped = next(time for time, duty in motor if time > start and duty == 0)
    record_property("found", f"{stall}: stop() after {(stopped - start) / 1000:.0f} ms")
    assert end - start > 300_000
    assert stopped - start <= max(4e6 * make().scenario.plant.dt, 20_000)
    assert all(duty == 0 for time, duty in motor if stopped <= time <= end)
    assert [level for _, pin, level in pins if pin == PICO.lamp][-1] == 1


# Pin 5 shows that the driver's interrupt is on in the run, and pin 6 that it receives after it.
ASKING = f"""
import time
from machine import WDT, mem32

class OwnLink(UartLink): pass
class OwnUart(UART): pass

def with_handler(uart):
    uart.irq(lambda _: None, UART.IRQ_RXIDLE)
    return uart

def looking_drive(inputs, locked):
    drive(inputs, locked)
    by_driver.value(mem32[0x40034038] & 1 << 4)

by_driver, heard = Pin({STALLED}, Pin.OUT, value=0), Pin(6, Pin.OUT, value=0)
link = LINK
ControllerLoop(tables, link, looking_drive, stop, watchdog=WDT(timeout=100)).run(300)
time.sleep_ms(50)
heard.value(link.receive() > 64)
"""
PLAIN = "UartLink(UART(0, 230400))"
OWN = ["OwnLink(UART(0, 230400))", "UartLink(OwnUart(0, 230400))"]
OWN += ["UartLink(with_handler(UART(0, 230400)))"]


@pytest.mark.parametrize("link", [PLAIN, *OWN])
def test_a_run_passes_over_nothing_of_the_users_and_leaves_the_driver_working(link, tmp_path):
    (tmp_path / "app.py").write_text(
        CONTROLLER.partition("loop = C")[0] + ASKING.replace("LINK", link)
    )
    install_example(fast_cart(), "controller", tmp_path, program=tmp_path / "app.py")
    with contextlib.closing(Pico(tmp_path)) as pico:
        events = pico.run_until(1_000_000, uart=on_the_wire(fast_cart(), 0.4, 600_000))
    high = [pin for _, pin, level in events.pins if level]
    assert high.count(PICO.lamp) == 1  # the watchdog was fed
    assert 6 in high
    assert (STALLED in high) == (link != PLAIN)


def test_a_keyed_controller_that_mends_takes_no_more_heap_than_is_stated(tmp_path):
    changes = {"plant.dt": 0.002, "channel.keyed": True}
    changes |= {"controller.mend_bits": 3, "controller.mend_bytes": True}
    tables = build_tables(complete(load_scenario(EXAMPLES / "cart.toml").replace(FAST | changes)))
    telling = "import gc, time; gc.collect(); time.sleep_ms(300); print(gc.mem_alloc())"
    (tmp_path / "app.py").write_text(CONTROLLER.replace("loop.run()", telling))
    install_example(tables, "controller", tmp_path, KEY, tmp_path / "app.py")
    with contextlib.closing(Pico(tmp_path)) as pico:
        used = int(pico.run_until(1_200_000).usb.split()[0])
    assert 0.8 * tables.demand.memory < used <= tables.demand.memory


def test_program_that_dies_at_boot_fails_the_flash(tmp_path, monkeypatch):
    monkeypatch.setattr(startup, "WATCHED_SECONDS", 120)
    (tmp_path / "app.py").write_text("from machine import Pin\nPin(99)\n")
    with plugged_pico(tmp_path / "chip") as board:
        options = ["--role", "observer", "--port", board.port, "--app", tmp_path / "app.py"]
        result = treeloop("flash", "example1", *options)
    assert result.exit_code == 3
    assert 'File "main.py", line 2, in <module>\nValueError: invalid pin' in result.stderr


def watched_run(tables, folders, steps):
    """The periods of a run, and the roles that allocated in it."""
    to_be_seen = round(0.25 / tables.scenario.plant.dt)
    with powered(tables.scenario, folders) as rig:
        rig.spare_adc = 4095
        list(rig.run(to_be_seen))
        assert all(levels[WATCHING] for levels in rig.levels.values())
        periods = list(rig.run(steps))
        rig.spare_adc = 0
        list(rig.run(to_be_seen))
    assert all(levels[DONE] for levels in rig.levels.values()), rig.printed
    return periods, [role for role, levels in rig.levels.items() if levels.get(ALLOCATED)]


@pytest.mark.parametrize(("make", "steps"), [(cart, 2000), (fast_cart, STEPS)])
def test_example_holds_the_pendulum_and_allocates_nothing(example, make, steps):
    folders = {role: example(role, HEAP_WATCH, make) for role in ("observer", "controller")}
    periods, allocating = watched_run(make(), folders, steps)
    assert allocating == []
    assert all(period.locked for period in periods)
    assert max(abs(period.angle) for period in periods) < 0.15


def test_example_holds_the_cart_after_a_second_of_calibration(example):
    """Meanwhile the UART fills up with the packets of a cart that is tilted the other way."""
    pausing = CONTROLLER.replace("loop = C", "import time\ntime.sleep(1)\nloop = C")
    folders = {
        "observer": example("observer", {}),
        "controller": example("controller", {"main.py": pausing}),
    }

    def held(time):
        return np.array([0, 0, -0.08 if time < 900_000 else 0.08, 0])

    with powered(cart().scenario, folders, held) as rig:
        periods = list(rig.run(300))
    assert all(period.locked for period in periods)
    assert max(abs(period.angle) for period in periods) < 0.15
    assert max(abs(period.angle) for period in periods[100:]) < 0.08


def test_dump_shows_a_fall_and_leaves_the_motor_off(example, tmp_path):
    folders = {role: example(role, {}) for role in ("observer", "controller")}
    with powered(cart().scenario, folders) as rig:
        list(rig.run(140))
        rig.cart.B = 0 * rig.cart.B  # the belt comes off
        while abs(rig.step().angle) < 10:
            pass
        assert rig.levels["controller"][PICO.motor] > 0.1
        with plugged_in(rig.chips["controller"]) as board:
            result = treeloop("dump", "--port", board.port, "--out", tmp_path / "fall", "--json")
            assert board.levels[PICO.motor] == 0
    found = json.loads(result.stdout)
    assert "far off its model" in found["cause"]
    assert 140 < found["first_surprise_step"] < found["cause_step"]
    assert found["mended"] / found["accepted"] == pytest.approx(0.14, abs=0.07)
    assert found["byte_error"] == pytest.approx(0.02, abs=0.01)
    # The last burst is as long as `dump` takes to stop the controller, whose observer stands still.
    assert found["trace"]["bursts"] < 15


def test_ctrl_c_stops_a_loop_that_goes_by_the_registers_and_its_record_is_read(example, tmp_path):
    folders = {role: example(role, {}, fast_cart) for role in ("observer", "controller")}
    with powered(fast_cart().scenario, folders) as rig:
        list(rig.run(600))
        assert rig.levels["controller"][PICO.lamp] == 1
        rig.chips["controller"].run_until(rig.chips["controller"].now + 5000, usb=b"\x03")
        with plugged_in(rig.chips["controller"]) as board:
            result = treeloop("dump", "--port", board.port, "--out", tmp_path / "run", "--json")
    assert json.loads(result.stdout)["trace"]["loss_rate"] == pytest.approx(0.24, abs=0.06)


def test_keyed_loop_keeps_its_period_while_forgeries_fill_its_line(tmp_path, record_property):
    tables = build_tables(cart().scenario.replace({"channel.keyed": True, "channel.baud": 115_200}))
    install_example(tables, "controller", tmp_path, KEY)
    true, false = (record(tables, 300, 2_000_000, keystore=Keys(key=k)) for k in (KEY, bytes(16)))
    wire = [
        (time + byte_time(tables.scenario) * place, byte)
        for (time, packet), (_, forged) in zip(true, false, strict=True)
        for place, byte in enumerate(packet + 8 * forged)
    ]
    with contextlib.closing(Pico(tmp_path)) as pico:
        pins = pico.run_until(4_900_000, uart=wire).pins
    drives = [time for time, pin, _ in pins if pin == PICO.motor and time > 2_200_000]
    jitter = np.abs(np.diff(drives) - PERIOD).max()
    record_property("found", f"under a flood, a period is off by at most {jitter:.0f} us")
    assert len(drives) == pytest.approx(270, abs=1)
    assert jitter < PERIOD / 4
    assert [level for _, pin, level in pins if pin == PICO.lamp][-1] == 1


def test_one_float_in_drive_would_be_noticed(example):
    careless = CONTROLLER.replace("abs(duty))", "int(abs(duty) * 1.0))")
    folders = {
        "observer": example("observer", HEAP_WATCH),
        "controller": example("controller", HEAP_WATCH | {"main.py": careless}),
    }
    assert watched_run(cart(), folders, 5)[1] == ["controller"]


def test_serial_steps_equal_native_and_allocate_nothing(tmp_path):
    with plugged_pico(tmp_path) as board:
        result = treeloop("flash", CART, "--role", "both", "--port", board.port)
        assert "viper for armv6m" in result.stdout, result.stderr
        put_files(board.port, HEAP_WATCH)
        ports = {"observer": board.port, "controller": board.port}
        with open_boards(absolute(), target="ports", **ports) as nodes:
            board.adc[2] = 4095
            eventually(lambda: board.levels.get(WATCHING))
            assert trace(absolute(), nodes, STEPS) == trace(absolute(), "native", STEPS)
            board.adc[2] = 0
            eventually(lambda: board.levels.get(DONE))
    assert not board.levels.get(ALLOCATED)
