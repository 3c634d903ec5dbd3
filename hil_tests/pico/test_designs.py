"""A loop that is designed for a Pico keeps its period there, and its stated bound."""

import contextlib
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.harness import simulate
from benchmarks.pico.cart import PICO
from benchmarks.pico.chip import Pico
from benchmarks.pico.rig import FAST_CART, install_example
from benchmarks.pico.usb import plugged_pico
from benchmarks.worst_patterns import step_costs, worst_patterns
from hil_tests.loops import bare, case
from hil_tests.pico.image import needs_pico
from hil_tests.standalone.bench import CART, lean
from treeloop._boards.flash import flash
from treeloop._boards.rehearsal import Recording
from treeloop._boards.targets import open_boards
from treeloop._channel.damage import damage_of
from treeloop._design import complete
from treeloop._kinds import build_tables
from treeloop._scenario import load_scenario
from treeloop._scenario.airtime import bytes_per_step
from treeloop._sim.local import LocalNodes
from treeloop_fw.hil import rehearsal

pytestmark = needs_pico

ONE_BYTE = 400  # cycles, at most
START_US = 1_500_000
LATTICE = {"quantizer.kind": "lattice", "code.n": 32}
FAST = FAST_CART | {"plant.dt": 1 / 1500, "channel.packet_bits": 32, "channel.baud": 921_600}
# The bound's constants were fitted to these.
LOOPS = {
    "cart": lambda: load_scenario(CART).replace(FAST),
    "compiled cart": lambda: LOOPS["cart"]().replace({"board.kernels": "compiled"}),
    "furuta": lambda: case("furuta"),
    "reaction_wheel": lambda: case("reaction_wheel"),
    "motor": lambda: case("motor"),
    "lattice": lambda: bare("pendulum").replace({**LATTICE, "board.kernels": "viper"}),
    "compiled lattice": lambda: bare("pendulum").replace({**LATTICE, "board.kernels": "compiled"}),
    "jitter": lambda: case("jitter"),
    "bicycle": lambda: case("bicycle"),
    "compiled drone": lambda: compiled("sonar_drone"),
}
# And not to these.
LOOPS |= {
    "late lattice": lambda: bare("pendulum").replace(
        {**LATTICE, "channel.latency": {"low": 0.03, "high": 0.07}, "board.kernels": "compiled"}
    ),
    "repeated cart": lambda: LOOPS["cart"]().replace(
        {"plant.dt": 0.002, "code.n": 64, "code.kind": "repetition"}
    ),
    "compiled motor": lambda: compiled("motor"),
    "gyro_bias": lambda: case("gyro_bias"),
    "four_packets_bursts": lambda: case("four_packets_bursts"),
    "compiled quadrotor": lambda: compiled("quadrotor_six_sensors"),
    "compiled long_tail": lambda: compiled("long_tail"),
}
OBSERVER = """
from machine import ADC, UART, Pin
from treeloop_fw.arena import load
from treeloop_fw.links import UartLink, baud_rate
from treeloop_fw.scale import sensor_scale
from treeloop_fw.standalone import ObserverLoop

tables, adc = load("treeloop_fw/observer.bin"), ADC(Pin(26))
scale = sensor_scale(tables, 0, per_count=1 / 65536, zero=32768)

def sense(samples):
    for output in range(len(samples)):
        samples[output] = scale(adc.read_u16())

ObserverLoop(tables, UartLink(UART(0, baud_rate(tables), tx=Pin(0), rx=Pin(1))), sense).run()
"""


def compiled(name):
    return case(name).replace({"board.kernels": "compiled"})


def for_pico(name):
    scenario = LOOPS[name]()
    changes = {"board.kind": "pico", "channel.baud": scenario.channel.baud or 230_400}
    return build_tables(complete(scenario.replace(changes)))


def periods_of(pico, period, steps, pieces):
    """For each step's packets, the times at which the motor was set, and the step's cycles.

    The bytes come almost at once, since waiting for the rest of a packet would pass for work.
    """
    for packets in steps:
        wire = [(pico.now + 1 + 4 * at, byte) for at, byte in enumerate(b"".join(packets))]
        events = pico.run_until(pico.now + period, uart=wire)
        work, acted = np.array(events.work, int), np.array(events.acted, bool)
        # The step, a read for each packet, and the taking of single bytes. The rest only waits.
        reads = np.sort(work[~acted])[-max(pieces, len(packets)) :]
        cycles = work[acted].max(initial=0) + reads.sum() + work[work < ONE_BYTE].sum()
        yield [time for time, pin, _ in events.pins if pin == PICO.motor], cycles


def bunched(stream, size):
    """After the first 20 steps, the packets of `size` steps come together."""
    held = [[] for _ in range(len(stream) + size)]
    for step, packets in enumerate(stream):
        held[step + (-step % size if step >= 20 else 0)] += packets
    return held[: len(stream)]


@pytest.mark.parametrize("name", LOOPS)
def test_the_controller_keeps_its_rate_and_its_bound(name, tmp_path, monkeypatch, record_property):
    tables = for_pico(name)
    scenario, period = tables.scenario, round(1e6 * tables.scenario.plant.dt)
    install_example(tables, "controller", tmp_path)
    monkeypatch.setattr(rehearsal, "PERIOD", period)
    runs = [Recording(tables) for _ in range(3)]
    simulate(tables, 150, runs[0])
    for run, (_, masks) in zip(runs[1:], worst_patterns(tables, 300), strict=False):
        packets = np.array([[mask >> at & 1 for at in range(tables.code.n)] for mask in masks])
        whole = packets[:, :: scenario.channel.packet_bits].repeat(scenario.channel.packet_bits, 1)
        lead = [(1 << tables.code.n) - 1] * 20
        step_costs(run, tables, lead + [int("".join(map(str, row[::-1])), 2) for row in whole], int)

    streams, at_once = (
        [run.packets(boot) for boot, run in enumerate(runs)],
        1 + tables.latency.jitter,
    )
    streams[1:] = [bunched(stream, at_once) for stream in streams[1:]]
    worst, pieces = 0, -(-tables.code.n // scenario.channel.packet_bits)
    with contextlib.closing(Pico(tmp_path)) as pico:
        pico.run_until(START_US)
        for stream in streams:
            found = list(periods_of(pico, period, stream, pieces))[7 + at_once :]
            drives = [time for times, _ in found for time in times]
            assert len(drives) == pytest.approx(len(found), abs=at_once)
            assert np.diff(drives).max() < 2 * period
            worst = max(worst, *(cycles for _, cycles in found))
    bound = tables.demand.cycles(scenario.controller.budget)
    record_property(
        "found",
        f"{name}, {1e6 / period:.0f} Hz, {scenario.board.kernels}, budget "
        f"{scenario.controller.budget}: worst step {worst:,} cycles, bound {bound:,}",
    )
    assert 0.25 * bound < worst <= bound


@pytest.mark.parametrize("kernels", ["viper", "compiled"])
@pytest.mark.parametrize(
    ("packet_bits", "bits", "bytes_"), [(32, 3, False), (32, 0, True), (8, 3, True)]
)
def test_noise_that_takes_every_try_at_mending_keeps_the_period_and_the_bound(
    packet_bits, bits, bytes_, kernels, tmp_path, monkeypatch, record_property
):
    changes = {"controller.mend_bits": bits, "controller.mend_bytes": bytes_}
    changes |= {"channel.packet_bits": packet_bits, "board.kernels": kernels}
    tables, rng = lean(("channel.baud", 230_400), *changes.items()), np.random.default_rng(0)
    install_example(tables, "controller", tmp_path)
    monkeypatch.setattr(rehearsal, "PERIOD", 20_000)
    damage, run = damage_of(tables.scenario), Recording(tables)
    simulate(tables, 60, run)
    stream = run.packets(1)
    for step in range(20, 60, 2):
        # With a sound mark, no guess is spared.
        stream[step] = [rng.bytes(damage.size - 1) + b"\x80" for _ in range(damage.tries)]
    with contextlib.closing(Pico(tmp_path)) as pico:
        pico.run_until(START_US)
        found = list(periods_of(pico, rehearsal.PERIOD, stream, damage.tries))[10:]
    worst, bound = max(cycles for _, cycles in found), tables.demand.cycles(None)
    record_property("found", f"mending, {changes}: worst step {worst:,}, bound {bound:,}")
    assert np.diff([time for times, _ in found for time in times]).max() < 1.5 * rehearsal.PERIOD
    assert 0.25 * bound < worst <= bound


@pytest.mark.parametrize("name", ["furuta", "reaction_wheel", "motor"])
def test_the_observer_keeps_its_rate(name, tmp_path, record_property):
    tables, program = for_pico(name), tmp_path / "observer.py"
    program.write_text(OBSERVER)
    install_example(tables, "observer", tmp_path, program=program)
    period = 1e6 * tables.scenario.plant.dt
    with contextlib.closing(Pico(tmp_path)) as pico:
        pico.run_until(START_US / 3)
        events = pico.run_until(pico.now + 100 * period)
    size = bytes_per_step(tables.scenario.channel, tables.code.n)
    record_property("found", f"{name}: the observer's longest spell is {max(events.work):,} cycles")
    assert len(events.uart) == pytest.approx(100 * size, abs=size)
    assert max(events.work) < tables.demand.cycles(None)


@pytest.mark.parametrize("kernels", ["viper", "compiled"])
@pytest.mark.parametrize("name", ["furuta", "lattice"])
def test_the_serial_server_keeps_its_bound(name, kernels, tmp_path, record_property):
    board = {"kind": "pico", "kernels": kernels, "program": "serial"}
    tables = build_tables(complete(LOOPS[name]().replace({"board": board})))
    local = LocalNodes(tables)
    with plugged_pico(tmp_path) as pico:
        flash(tables, ["observer", "controller"], pico.port, print)
        with open_boards(tables, target="ports", observer=pico.port, controller=pico.port) as nodes:
            mixed = SimpleNamespace(
                observe=local.observe,
                control=nodes.control,
                reset=lambda role: (local if role == "observer" else nodes).reset(role),
            )
            worst = max(
                np.diff(step_costs(mixed, tables, masks, pico.cycles_at_rest)).max()
                for _, masks in worst_patterns(tables, 300)[:2]
            )
    bound = tables.demand.cycles(tables.scenario.controller.budget)
    record_property("found", f"{name}, serial, {kernels}: worst step {worst:,}, bound {bound:,}")
    assert 0.25 * bound < worst <= bound
