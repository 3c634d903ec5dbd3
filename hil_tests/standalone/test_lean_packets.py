"""Four bytes of header and check: what they catch, and what one that slips through does."""

import random

import numpy as np
import pytest

from hil_tests.standalone.bench import PERIOD, Bench, between, delayed, lean, record
from treeloop_fw.radio import header
from treeloop_fw.radio.labels import identify


def test_a_byte_stream_is_found_again_at_the_first_whole_packet():
    rng, traffic, intact = random.Random(1), [], 0
    for time, packet in record(lean(), 600):
        sent = bytearray(packet)
        if time > 5 * PERIOD and rng.random() < 0.3:
            place = rng.randrange(len(sent))
            sent[place : place + 1] = rng.choice(
                [b"", bytes([sent[place] ^ rng.randrange(1, 256)])]
            )
        intact += sent == packet
        cut = rng.randrange(1, len(sent))
        traffic += [(time, sent[:cut]), (time, sent[cut:])]
    report = Bench(lean(), traffic).play(600).loop.report()
    # The first two steps only vouch for the stream.
    assert report["accepted"] == pytest.approx(intact - 8, abs=2)
    assert report["joins"] == 1


def test_noise_passes_for_a_packet_as_rarely_as_stated_and_never_drives():
    bench, rng = Bench(lean(), []), np.random.default_rng(0)
    r, m, tries = bench.loop._receiver, bench.loop._tables, 200_000
    passed = 0
    for packet in (rng.integers(0, 256, (tries, 6)) & [255] * 5 + [63] | [0] * 5 + [128]).tolist():
        for place, byte in enumerate(packet):
            r[header.PACKET + place] = byte
        passed += identify(r, m)
    # Any of 4 pieces of any stream, of which 20 steps of one boot in 128 would be awaited.
    assert passed == pytest.approx(tries * 4 * 128 * (512 + 64) / 2**30, rel=0.4)
    noise = [(1000 * turn, rng.bytes(200)) for turn in range(1000)]
    assert {out.input for out in Bench(lean(), noise).play(50).outputs} == {None}


@pytest.mark.parametrize("ahead", [-3, 0, 1, 7, 15])
def test_the_loop_survives_a_damaged_packet_that_passes(ahead):
    def wild(samples):
        samples[0], samples[1] = 40_000, -40_000

    tables = lean()
    stream, false = record(tables, 150), record(tables, 150, sense=wild)
    slipped = delayed(between(false, 80 + ahead, 81 + ahead)[:1], -ahead - 0.05)
    clean, hit = (Bench(tables, each).play(150) for each in (stream, stream + slipped))
    assert hit.loop.report()["stale"] == clean.loop.report()["stale"]
    assert hit.locked_during(3, 150)
    usual = max(abs(out.input) for out in clean.during(10, 149))
    for one, other in zip(clean.during(10, 149), hit.during(10, 149), strict=True):
        assert abs(one.time - other.time) < PERIOD / 8
        assert abs(other.input) < 2 * usual


def test_it_acts_by_the_third_step_after_a_start_a_long_outage_or_a_restart():
    running = delayed(record(lean(), 900), -600)
    restarted = record(lean(), 60, start=260 * PERIOD, seed=1)
    traffic = between(running, 0, 40) + between(running, 140, 200) + between(restarted, 270, 320)
    bench = Bench(lean(), traffic).play(320)
    for first, last in ((0, 40), (140, 200), (270, 320)):
        assert bench.locked_during(first + 2, last)
