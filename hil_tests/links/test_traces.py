"""A log reads as the losses that made it, or the reader says why it cannot tell."""

import numpy as np
import pytest

from hil_tests.links.logs import FATES, NUMBERS, log, marks
from treeloop import InputError, load_scenario
from treeloop._channel import trace_of


@pytest.mark.parametrize(
    "text",
    [
        "1100\n11 01\n",
        "# bench, 12 May\n11001101",
        "1,1,0,0\n1,1,0,1\n",
        "received\n" + "\n".join(FATES),
        log("time,lost", "0.5,{}", [mark == "0" for mark in FATES]),
        log("", "{}"),
        log("seq", "{}"),
        log("No.,wlan.seq", "7,{}"),
        log("time,uplink_message.f_cnt,freq", "1.5,{},868"),
        log("rssi\tSequence number", "-80\t{}"),
        log("t | packet_id | snr", "1 | {} | 2"),
        log("# seq   rssi", " {}   100"),
        log("Zeit;SNR;Seq-Nr.", "13.07.2023 01:30;-4,5;{}"),
        log("note,seq", '"a, b\nc",{}'),
        log("sep=;\nSequence log of gateway 7;;\nFirst seq;998;\n\nt;seq;snr\ns;#;dB", "1;{};2"),
        log("seq,count", "{},1"),
        log("t,seq", "1,{:#x}"),
        log("t,seq", "1,{:.1f}"),
        log("t,seq", "1,{:.3f}"),
        log("t,seq", "1,{:.3E}"),
        log("t;seq", "1;{:,}"),
        log("t,seq", "1,{}", NUMBERS[::-1]),
        log("t,seq", "1,{}", [999, 998, 999, 1003, 1002, 1005, 1005]),
        log("t,seq", "1,{}", [998, "", 999, "N/A", 1002, 1003, 1005]) + "Total,5007\n",
        log("t,seq", "1,{}", NUMBERS[:2])
        + "gateway restarted\n"
        + log("t,seq", "1,{}", NUMBERS[2:]),
        log("t,seq,snr", "1,{},2") + "1,10",
        "seq,received\n" + "".join(f"{i},{mark}\n" for i, mark in enumerate(FATES)),
    ],
)
def test_every_shape_of_file_gives_the_same_losses(read, text):
    assert marks(read(text)) == FATES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_column_is_found_by_its_key_in_any_encoding(read, encoding):
    assert marks(read(log("Zähler;seq", "{};1"), encoding, column="zähler")) == FATES


@pytest.mark.parametrize("heading", ["", "t,x,rssi"])
def test_a_column_is_found_by_its_number(read, heading):
    assert marks(read(log(heading, "0.25,{},-80"), column=2)) == FATES


def test_a_gateway_export_is_reported_as_it_was_read(read):
    numbers = [60, 59, 59, 55, 54, 52, 51]
    trace = read(log("Date Time;DevEUI;Port;Sequence;SNR", "1/07/2023 01:30;d1;3;{};-4,5", numbers))
    assert trace.report() == {
        "sent": 10,
        "received": 6,
        "loss_rate": 0.4,
        "bursts": 2,
        "mean_burst": 2,
        "longest_burst": 3,
        "column": "Sequence",
        "notes": ["column 'Sequence'", "newest first", "duplicates: 1"],
        "notices": [],
    }


@pytest.mark.parametrize("seed", range(36))
def test_wraps_duplicates_and_reordering_are_undone_in_either_direction(read, seed):
    rng = np.random.default_rng(seed)
    size = 2 ** (8, 16, 32)[seed % 3]
    fates = np.repeat(rng.random(400) > 0.3, rng.integers(1, 3, 400))
    fates[[0, -1]] = True
    sent = np.flatnonzero(fates)
    heard = np.concatenate([sent, rng.choice(sent, 40)])
    heard = heard[np.argsort(heard + rng.uniform(0, 8, len(heard)))][:: (-1) ** seed]
    numbers = (heard + size - rng.integers(0, 200)) % size
    assert np.array_equal(read(log("seq,t", "{},1", numbers)).received, fates)


@pytest.mark.parametrize(
    ("numbers", "lost"),
    [
        ([*range(10), *range(200, 210)], 190),
        ([*range(500), 100, *range(500, 600)], 0),
        ([*range(100), *range(200, 400), *range(100, 200), 400], 0),
    ],
)
def test_an_outage_or_a_very_late_packet_is_not_taken_for_a_wrap(read, numbers, lost):
    trace = read(log("seq", "{}", numbers))
    assert (trace.sent, trace.lost) == (max(numbers) + 1, lost)


def test_counter_bits_settles_a_doubtful_wrap(read):
    text = log("seq", "{}", [*range(4000, 4090), *range(4, 50)])
    with pytest.raises(InputError, match=r"from 4089 to 4 at line 92.*channel\.counter_bits"):
        read(text)
    assert read(text, counter_bits=12).lost == 10


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (" \n", {}, "is empty"),
        ("t,seq\n", {}, "heading and no rows"),
        ("1101\n11x1\n", {}, "line 2 has 'x'"),
        (log("seq", "{}", [*range(500), *range(300)]), {}, "from 499 to 0 at line 502.*restarted"),
        (log("seq", "{}", [*range(20), *range(300)]), {}, "from 19 to 0 at line 22.*restarted"),
        (log("seq", "{}", [1, 2, 3, 10**9]), {}, "jumps from 3 to 1000000000 at line 5"),
        (log("seq", "{}", range(0, 1000, 10)), {}, "multiples of 10"),
        (log("seq", "{}", [5, 6, "7x", 8]), {}, "line 4 has '7x'"),
        (log("tx_seq,rx_seq", "{0},{0}"), {}, "'tx_seq' .* and 'rx_seq' .* channel.column"),
        (log("id,rssi", "{},-80"), {}, 'is a table .*set channel.column = "id"'),
        (log("t,number", "1,{}"), {"column": "numbr"}, "Did you mean 'number'"),
        (log("t,seq", "1,{}"), {"column": 3}, "has no column 3"),
        (log("snr,seq", "-4,5,{}"), {}, "line 2 has 3 cells under 2 headings"),
        ("node,seq\na,1\nb,7\na,2\nb,8\n", {}, "names 2 senders"),
        ("seq,status\n1,0\n2,1\n3,0\n", {}, "'status' has a mark that may mean lost"),
        (log("seq", "{}"), {"counter_bits": 8}, "8 bits cannot reach"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_doubtful_file_is_refused_with_its_reason(read, text, keys, expected):
    with pytest.raises(InputError, match=rf"channel\.file: .*{expected}"):
        read(text, **keys)


def test_a_missing_trace_is_named(tmp_path):
    channel = {"kind": "trace", "file": tmp_path / "gone.csv"}
    with pytest.raises(InputError, match=r"channel\.file names .*gone\.csv"):
        trace_of(load_scenario("example1").replace({"channel": channel}))
