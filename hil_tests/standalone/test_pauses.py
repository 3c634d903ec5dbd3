"""However the controller pauses, it never drives from an old packet, and soon acts again."""

import ctypes
import functools
import itertools
import json
import random
import shutil
import subprocess
from pathlib import Path

import pytest

from hil_tests.standalone.bench import (
    KEY,
    PERIOD,
    Bench,
    FloodedTape,
    SlowTape,
    absolute,
    between,
    delayed,
    keyed,
    lean,
    record,
    relocking,
    shared_start,
)
from hil_tests.standalone.paused import World
from treeloop import Scenario
from treeloop._boards.bundle import firmware_files, write_files
from treeloop._boards.interpreter import micropython_command
from treeloop._design import complete
from treeloop._export.files import c_files
from treeloop._kinds import build_tables
from treeloop_fw.radio.keystore import KEY_FILE

LINKS = {"frames": {"packet_format": 1}, "lean": {"packet_format": 2}, "keyed": {"keyed": True}}
LINKS["jittery"] = {"packet_format": 2, "latency": {"low": 0, "high": 6 * PERIOD / 1e6}}
PLACES = ["sleep", "drive", "before a read", "after a read", "between runs"]
STEPS, GAIN = 2400, 0.5


@functools.cache
def ramp(link):
    """A loop whose sample is its step's number, so that an input tells which packet it is from."""
    scenario = Scenario(
        plant={"dt": PERIOD / 1e6, "A": [[1]], "B": [[1]], "C": [[1]]}
        | {"process_noise": 2, "measurement_noise": 0.01},
        controller={"K": [[GAIN]], "patience": 24},
        quantizer={"kind": "absolute", "bits": 16, "step": 0.125},
        code={"n": 16, "kind": "uncoded"},
        channel={"erasure": 0.1, "packet_bits": 16, **LINKS[link]},
    )
    tables, steps = build_tables(complete(scenario)), itertools.count()

    def sense(samples):
        samples[0] = round(next(steps) / tables.output_units[0])

    return tables, [packet for _, packet in record(tables, STEPS + 30, sense=sense)]


def random_case(seed):
    rng = random.Random(seed)

    def length():
        """Short and long ones, and those in which a packet's counter comes round."""
        periods = rng.choice([2 ** rng.uniform(-1, 6), 2 ** rng.uniform(4, 10), 64, 512, 1024])
        return round(PERIOD * max(periods + rng.uniform(-6, 6) * (periods >= 64), 0.5))

    pauses = [(0, length(), "start")]
    while (now := sum(pauses[-1][:2]) + rng.randrange(12 * PERIOD, 30 * PERIOD)) < STEPS * PERIOD:
        pauses.append((now, length(), rng.choice(PLACES)))
    last = pauses.pop()
    return {
        "pauses": pauses,
        "end": last[0],
        "depth": [1, 300][seed] if seed < 2 else round(300 ** rng.random()),
        "drops_oldest": rng.random() < 0.3,
        "packets_a_read": rng.choice([1, 1, 4, 30]),
        "observer_period": round(PERIOD * rng.uniform(0.99, 1.01)),
    }


def in_micropython(folder, tables, packets, cases):
    files = firmware_files(tables, ["controller"], "x64", ["treeloop_fw.standalone:ControllerLoop"])
    files["cases.json"] = json.dumps([[list(each) for each in packets], cases]).encode()
    files |= {KEY_FILE: KEY, "paused.py": Path(__file__).with_name("paused.py").read_bytes()}
    write_files(files, folder)
    printed = subprocess.check_output([*micropython_command(), "paused.py"], cwd=folder)
    return [json.loads(line) for line in printed.splitlines() if line.startswith(b"[")]


def library(folder, tables):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    write_files(c_files(tables, PERIOD, 0), folder)
    subprocess.run(["cc", "-shared", "-fPIC", "treeloop.c", "-o", "c.so"], cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "c.so"))


def in_c(folder, tables, packets, cases):
    c, inputs = library(folder, tables), (ctypes.c_int32 * 1)()

    def run(world):
        while True:
            count = world.receive()
            rest = c.treeloop_poll(world.now, bytes(world.buffer), count)
            if rest < 0:
                action = c.treeloop_step(inputs, None)
                world.drive(inputs, action == 2, c.treeloop_delay())
            elif rest:
                world.sleep_us(rest)

    for case in cases:
        world = World(packets, case)
        world.pause_in("start")
        c.treeloop_start_controller(KEY)
        yield world.play(functools.partial(run, world))


@pytest.mark.parametrize("runtime", [in_micropython, in_c])
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.quick_cases("lean")
def test_random_pauses_never_drive_from_an_old_packet_and_end_within_8_steps(
    tmp_path, link, runtime
):
    (tables, packets), cases = ramp(link), [random_case(seed) for seed in range(30)]
    results, pauses = runtime(tmp_path, tables, packets, cases), 0
    for case, (drives, resumed) in zip(cases, results, strict=True):
        fresh = []
        for time, applied, delay in drives:
            age = time / case["observer_period"] + applied * tables.input_units[0] / GAIN
            assert age - 1 <= delay + 4, (case, time)  # an input is due a period after its sample
            fresh += [time] * bool(age < 2)
        assert len(resumed) == len(case["pauses"])
        for end in resumed:
            assert any(end < time <= end + 8 * PERIOD for time in fresh), (case, end)
        pauses += len(resumed)
    assert pauses > 150


@pytest.mark.parametrize("stall", [12, 2**30 // PERIOD + 1])
def test_c_does_not_drive_the_steps_that_it_has_missed(tmp_path, stall):
    tables, packets = ramp("lean")
    c, inputs = library(tmp_path, tables), (ctypes.c_int32 * 1)()

    def actions_at(now, arrived):
        c.treeloop_poll(now, arrived, len(arrived))
        while c.treeloop_poll(now, None, 0) < 0:
            yield c.treeloop_step(inputs, None)

    c.treeloop_start_controller(None)
    assert list(actions_at(0, b"")) == []
    driven = [[*actions_at(step * PERIOD, packets[step])] for step in range(10)]
    assert driven[3:] == [[2]] * 7
    assert [*actions_at(10 * PERIOD, b"")] == [2]
    assert c.treeloop_confirm(2, 11 * PERIOD, inputs) == 2
    assert inputs[0] != 0
    assert (c.treeloop_confirm(2, 12 * PERIOD, inputs), inputs[0]) == (0, 0)
    actions = list(actions_at((10 + stall) * PERIOD, b"".join(packets[10:22])))
    assert actions == ([0] * 10 + [2, 2] if stall == 12 else [0])


def hang(step, microseconds):
    def on_drive(bench):
        if bench.clock.now // PERIOD == step:
            bench.clock.sleep_us(microseconds)

    return on_drive


def test_a_loop_with_relock_waits_out_a_backlog_and_locks_again():
    bench = Bench(relocking(), record(relocking(), 400), hang(30, 250 * PERIOD)).play(400)
    assert {out.input for out in bench.during(31, 282)} == {None}
    assert bench.locked_during(370, 400)
    assert bench.loop.report()["discarded_bytes"] > 250 * 4 * 10


def test_a_controller_that_starts_late_keeps_the_shared_start_without_its_backlog():
    bench = Bench(shared_start(), record(shared_start(), 60))
    bench.clock.now = round(4.5 * PERIOD)
    assert bench.play(60).locked_during(20, 60)
    assert bench.loop.report()["accepted"] == 4 * 55


@pytest.mark.parametrize("place", ["stall", "between runs"])
@pytest.mark.parametrize("make", [absolute, lean, keyed])
def test_a_pause_in_which_the_clock_comes_round_is_not_taken_for_none(make, place):
    lap, stream = 2**30, record(make(), 60)
    bench = Bench(make(), stream, hang(10, lap) if place == "stall" else None)
    if place == "between runs":
        bench.play(11).clock.now += lap
    bench.play(lap / PERIOD + 40)
    assert bench.locked_during(3, 10)
    assert {out.input for out in bench.outputs if out.time > 12 * PERIOD} == {None}


@pytest.mark.parametrize("make", [absolute, lean, keyed])
def test_a_flood_that_never_lets_the_link_be_empty_only_delays_the_return(make):
    bench = Bench(make(), record(make(), 500), hang(10, 300 * PERIOD), tape=FloodedTape)
    waiting = bench.play(500).during(311, 374)
    assert len(waiting) >= 60, "the steps go on meanwhile"
    assert {out.input for out in waiting} == {None}
    assert bench.locked_during(405, 500)


@pytest.mark.parametrize("make", [absolute, lean, keyed])
def test_a_backlog_too_deep_to_discard_is_known_by_its_pace(make):
    stream = record(make(), 1500)
    bench = Bench(make(), stream, hang(10, 1400 * PERIOD), tape=SlowTape)
    end = 1411 + len(stream) / 1500 * 1400 / 195
    assert {out.input for out in bench.play(1500).during(11, end - 2)} == {None}
    assert bench.locked_during(end + 8, 1500)


@pytest.mark.parametrize("make", [absolute, lean, keyed])
def test_packets_that_a_relay_lets_go_at_once_after_an_outage_move_nothing(make):
    stream = record(make(), 200)
    held = [(150 * PERIOD + time // 100, packet) for time, packet in between(stream, 30, 140)]
    bench = Bench(make(), between(stream, 0, 30) + held + between(stream, 160, 200)).play(200)
    assert {out.input for out in bench.during(32 + make().patience, 160)} == {None}
    assert bench.locked_during(163, 200)


def test_packets_held_back_through_a_stall_are_still_of_the_past_on_a_keyed_link():
    stream = record(keyed(), 300)
    held = delayed(between(stream, 20, 70), 200)
    bench = Bench(keyed(), between(stream, 0, 11) + held, hang(10, 200 * PERIOD)).play(280)
    assert {out.input for out in bench.during(11, 280)} == {None}
