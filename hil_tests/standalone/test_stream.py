"""Whatever else arrives, the controller follows the one live observer, in its time."""

import random

import numpy as np
import pytest

from hil_tests.standalone.bench import (
    PERIOD,
    Bench,
    absolute,
    absolute_tree,
    between,
    delayed,
    keyed,
    lean,
    lean_shared_start,
    noisy_sensor,
    record,
    relocking,
    shared_start,
)
from treeloop._sim.local import LocalNodes
from treeloop_fw import standalone
from treeloop_fw.radio import header, reception

every = pytest.mark.parametrize(
    "make", [shared_start, relocking, absolute, absolute_tree, lean, lean_shared_start, keyed]
)
with_absolute_samples = pytest.mark.parametrize("make", [absolute, absolute_tree])


def inputs(bench):
    return [(out.input, out.locked) for out in bench.outputs]


@every
def test_duplicates_reordering_junk_and_other_rigs_change_no_input(make):
    tables, rng = make(), random.Random(1)
    stream = record(tables, 120)
    clean = Bench(tables, stream).play(119.5)
    assert clean.locked_during(5, 119)
    traffic = [(time + rng.randrange(3000), packet) for time, packet in stream]
    traffic += [(time + rng.randrange(3000, 200_000), packet) for time, packet in stream]
    traffic += [(time, packet[: rng.randrange(len(packet))]) for time, packet in stream]
    traffic += [(time, rng.randbytes(rng.randrange(1, 300))) for time, _ in stream]
    traffic += record(tables, 120, seed=1, pair=1)
    traffic += record(tables, 120, seed=2, period_us=PERIOD + 1)
    traffic += record(make(("plant.trim_output", (0.1, 0))), 120, seed=3)
    if tables.scenario.channel.is_lean:  # which other traffic can keep from its start for a step
        traffic = between(stream, 0, 3) + between(traffic, 3, 200)
    if not tables.scenario.channel.keyed:
        traffic += delayed(record(tables, 100, start=1, seed=4), 4)  # a second live observer
    messy = Bench(tables, traffic).play(119.5)
    assert inputs(messy) == inputs(clean)
    report = messy.loop.report()
    others = "skipped_bytes" if tables.scenario.channel.is_lean else "foreign"
    assert min(report[name] for name in ("duplicate", "late", others)) > 0
    assert report["stale"] or tables.scenario.channel.keyed


def test_packet_of_a_later_format_is_foreign(monkeypatch):
    with monkeypatch.context() as later_release:
        later_release.setattr(header, "VERSION", 2)
        sent = record(shared_start(), 5)
    bench = Bench(shared_start(), sent).play(5)
    assert bench.loop.report()["foreign"] == 20
    assert all(out.input is None for out in bench.outputs)


@every
def test_restarted_observer_is_followed_and_stragglers_of_either_boot_are_not(make):
    tables = make()
    old, new = record(tables, 60), record(tables, 130, start=round(70.4 * PERIOD), seed=1)
    stream = old + between(new, 0, 120) + between(new, 140, 200)
    clean = Bench(tables, stream).play(200)
    assert clean.locked_during(78, 200)
    # In the outage, both the old boot and the new one's own start come round again.
    echoes = delayed(between(old, 0, 10), 120) + delayed(between(new, 70, 80), 60)
    if not tables.scenario.channel.keyed:  # at their own pace, they would be a restart
        echoes = [(125 * PERIOD + (time - 125 * PERIOD) // 8, packet) for time, packet in echoes]
    assert inputs(Bench(tables, stream + echoes).play(200)) == inputs(clean)


@pytest.mark.parametrize("gap", [0.3, 5.5, 40, 450])
@pytest.mark.parametrize("make", [shared_start, relocking, absolute, lean, lean_shared_start])
def test_restart_that_repeats_a_boot_is_heard_within_a_few_steps(make, gap):
    tables = make()
    run, other = record(tables, 70), record(tables, 20, seed=1)
    starts = np.cumsum([0, 69 + gap, 69 + gap, 19 + gap])
    boots = run, run, other, run
    traffic = [pair for each in zip(boots, starts, strict=True) for pair in delayed(*each)]
    bench = Bench(tables, traffic).play(starts[-1] + 70)
    assert bench.loop.report()["joins"] == 4
    for start in starts[[1, 3]]:
        assert bench.locked_during(start + (3 if tables.waits_out_gaps else 8), start + 69)


def test_restart_that_repeats_its_boot_within_an_outage_is_heard_by_its_third_step():
    run = record(lean(), 150)
    bench = Bench(lean(), run + delayed(between(run, 100, 150), 160)).play(310)
    assert bench.locked_during(262, 310)


def test_late_packets_of_a_young_stream_are_no_restart():
    run = record(shared_start(), 60)
    traffic = between(run, 0, 10) + delayed(between(run, 10, 14), 5) + between(run, 19, 60)
    assert Bench(shared_start(), traffic).play(60).loop.report()["joins"] == 1


def test_live_observer_wins_the_controller_back_from_an_impostor():
    tables = relocking()
    live = record(tables, 260)
    impostor = record(tables, 6, start=50 * PERIOD, seed=1)
    bench = Bench(tables, between(live, 0, 50) + impostor + between(live, 56, 260)).play(260)
    assert bench.loop.report()["joins"] == 3
    assert bench.locked_during(220, 260)


@every
def test_lost_first_steps_keep_the_shared_start(make):
    bench = Bench(make(), between(record(make(), 60), 5, 60)).play(60)
    assert bench.locked_during(20, 60)


def test_running_stream_is_joined_with_relock_and_refused_without():
    joined, refused = (
        Bench(tables, delayed(between(record(tables, 220), 100, 220), -100)).play(120)
        for tables in (relocking(), shared_start())
    )
    assert joined.locked_during(96, 120)
    assert all(out.input is None for out in refused.outputs)
    assert refused.loop.report()["missed_start"] == 480


@with_absolute_samples
def test_absolute_loop_acts_from_the_first_packets_after_any_start_outage_or_restart(make):
    tables = make()
    running, restarted = delayed(record(tables, 300), -100), record(tables, 60, start=260 * PERIOD)
    traffic = between(running, 0, 40) + between(running, 140, 200) + between(restarted, 270, 320)
    bench = Bench(tables, traffic).play(320)
    decoding = tables.code.window - 1
    for first, last in ((0, 40), (140, 200), (270, 320)):
        assert bench.locked_during(first + decoding, last)
    assert bench.locked_during(40, 38 + tables.patience)
    assert {out.input for out in bench.during(41 + tables.patience, 140)} == {None}
    report = bench.loop.report()
    assert (report["missed_start"], report["stale"], report["joins"]) == (0, 0, 2)


def test_absolute_loop_with_the_least_patience_follows_a_restarted_observer():
    tables = absolute(("controller.patience", 1))
    traffic = record(tables, 20) + record(tables, 20, start=20 * PERIOD + 7000)
    bench = Bench(tables, traffic).play(40)
    assert bench.locked_during(0, 20)
    assert bench.locked_during(24, 40)


@pytest.mark.parametrize("slip", [-50, -20, 3.5, 20])
@pytest.mark.parametrize("make", [relocking, absolute, lean, keyed])
def test_lock_returns_after_a_long_silence_in_which_the_clocks_part(make, slip):
    stream = record(make(), 320)
    traffic = between(stream, 0, 30) + delayed(between(stream, 130, 320), slip)
    assert Bench(make(), traffic).play(320 + slip).locked_during(295 + slip, 320 + slip)


@pytest.mark.parametrize("drift", [-0.02, -0.005, 0.005, 0.02])
@pytest.mark.parametrize("make", [shared_start, lean_shared_start, keyed])
def test_inputs_keep_the_observers_time_through_drift_jitter_and_an_outage(make, drift):
    tables, rng = make(), random.Random(1)
    stream = record(tables, 300)
    stream = between(stream, 0, 250) + between(stream, 270, 300)
    traffic = [(round(t * (1 + drift)) + rng.randrange(2000), packet) for t, packet in stream]
    bench = Bench(tables, traffic).play(299 * (1 + drift))
    assert all(out.locked for out in bench.during(4, 240))
    assert bench.loop.report()["late"] == 0
    phases = np.array([out.time for out in bench.during(150, 290)]) / (1 + drift) % PERIOD
    assert np.abs(phases - 7 * PERIOD / 8).max() < 0.08 * PERIOD


def test_slow_actuator_does_not_drag_the_phase():
    """The next packets arrive while `drive` runs, and must not look late for it."""
    stream, wait = record(shared_start(), 200), 7 * PERIOD // 8
    slow = Bench(shared_start(), stream, lambda b: b.clock.sleep_us(8000), wait_us=wait)
    phases = [out.time % PERIOD for out in slow.play(199).during(1, 198)]
    assert max(phases) == min(phases) == wait


def test_without_loop_delay_the_input_follows_the_last_packet_at_once():
    tables = shared_start(("controller.delay", 0))
    stream = record(tables, 20, gap_us=500)
    del stream[41]
    times = [out.time % PERIOD for out in Bench(tables, stream).play(20).during(0, 20)]
    assert times[10] >= PERIOD // 4
    assert all(1500 <= time < 2200 for time in times[:10] + times[11:])


def test_step_counter_wraps(monkeypatch):
    begin = standalone.ObserverLoop._begin

    def begin_near_the_wrap(loop):
        begin(loop)
        loop._framer[header.STEP] = header.STEP_MASK - 100
        loop._framer[header.PIECE] = 0

    monkeypatch.setattr(standalone.ObserverLoop, "_begin", begin_near_the_wrap)
    bench = Bench(relocking(), record(relocking(), 150)).play(150)
    assert bench.locked_during(90, 150)
    assert bench.loop._receiver[reception.STEP] == 49
    assert bench.loop.report()["joins"] == 1


@pytest.mark.parametrize("delay", [0, 1])
def test_inputs_are_those_of_the_simulated_loop_each_at_its_sampling_instant(delay):
    tables, rng = shared_start(("controller.delay", delay)), random.Random(1)
    arrived = [[rng.random() > 0.3 for _ in range(4)] for _ in range(30)]
    stream = [pair for i, pair in enumerate(record(tables, 30)) if arrived[i // 4][i % 4]]
    nodes, sense = LocalNodes(tables), noisy_sensor(tables.memory("observer"))
    expected, sample = [], [0, 0]
    for pieces in arrived:
        sense(sample)
        mask = sum(255 << 8 * piece for piece in range(4) if pieces[piece])
        command = nodes.control(nodes.observe(sample, [0]), mask)
        expected.append((command.inputs[0], command.locked))
    bench = Bench(tables, stream, connected=True).play(30)
    # The plant ignores these inputs, so the lock lasts only for a while.
    steps = [locked for _, locked in [*expected, (0, False)]].index(False) - 1
    assert steps > 8
    assert inputs(bench)[1 : 1 + steps - delay] == expected[delay:steps]
