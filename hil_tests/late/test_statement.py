"""How a latency is stated: in a scenario, in a log, and to `connect`."""

from pathlib import Path

import numpy as np
import pytest

import treeloop as api
from hil_tests.late.links import tables_on
from hil_tests.loops import case, run
from treeloop import InputError
from treeloop._boards.bundle import _standing_alone
from treeloop._channel import latency_of
from treeloop._sim.noise import Draws

COLUMN = {"column": "latency_ms", "unit": "ms"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channel.latency": -0.01}, "0 seconds or more"),
        ({"channel.latency": 15}, "the limit is 32. It is in seconds"),
        ({"channel.latency": {"low": 0.01, "high": 0.2}}, "the limit is 32"),
        ({"channel.latency": {"low": 0.01, "tail": 0.1}}, "the limit is 32"),
        ({"channel.latency": {"low": 0.02, "high": 0.01}}, "Swap them"),
        ({"channel.latency": {"low": 0.02}}, "`low` and `high`"),
        ({"channel.latency": "15 ms"}, "channel.latency"),
        ({"channel.latency": {"column": "t", "unit": "min"}}, "channel.latency.unit"),
        ({"channel.latency": COLUMN}, 'kind = "trace"'),
        ({"plant.dt": None, "plant.continuous": False}, "plant.dt is missing"),
    ],
)
def test_a_latency_that_cannot_be_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        case("late").replace(changes)


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize(("latency", "steps"), [(0.001, 1), (0.015, 3), (0.0151, 4), (0.16, 32)])
def test_a_sample_first_shapes_the_input_after_its_latency_rounded_up(latency, steps, delay):
    channel = {"erasure": 0, "packet_bits": 32, "latency": latency}
    scenario = case("late").replace({"channel": channel, "controller.delay": delay})
    with api.connect(scenario) as loop:
        inputs = [loop.step([0.01, 0.02]).u[0] for _ in range(steps + 1)]
    assert np.flatnonzero(inputs).tolist() == [steps]


def test_no_latency_and_one_within_the_period_give_the_same_run():
    prompt, early = (tables_on("late", ("channel.latency", each)) for each in (None, 0.004))
    assert prompt.fingerprint == early.fingerprint
    assert run(prompt, 500).u.tolist() == run(early, 500).u.tolist()


@pytest.mark.parametrize("link", ["jitter", "long_tail"])
def test_drawn_packets_keep_their_order_and_the_figures_have_their_ages(link):
    scenario = tables_on(link).scenario
    late = Draws(scenario, 0).arrivals(200_000)[1][:, 0].astype(int)
    assert np.diff(late).min() == -1
    shares = np.bincount(late, minlength=8)[:8] / len(late)
    assert shares == pytest.approx(np.pad(latency_of(scenario).shares, (0, 8))[:8], abs=0.005)


def logged(rows, latency=None):
    Path("log.csv").write_text("seq,latency_ms\n" + "".join(f"{seq},{ms}\n" for seq, ms in rows))
    channel = {"kind": "trace", "file": "log.csv", "received": True, "packet_bits": 32}
    case("late").replace({"channel": channel | ({"latency": latency} if latency else {})}).save(
        "s.toml"
    )


ROWS = [(seq, 4 + 7 * (seq % 4)) for seq in range(60) if seq % 9 != 4]


def test_a_logs_latency_column_is_used_or_else_noticed(treeloop):
    logged(ROWS)
    assert 'latency = { column = "latency_ms", unit = "ms" }' in treeloop("run s.toml").stderr
    logged(ROWS, COLUMN)
    result = treeloop("run s.toml")
    assert "looks like a latency" not in result.stderr
    assert "at least 4 ms, so a sample shapes the input 1 to 5 steps later" in result.stdout


def test_a_straggler_that_others_overtake_adds_next_to_no_cost(treeloop):
    logged([(seq, 140 if seq % 20 == 7 else 4) for seq in range(400)], COLUMN)
    found = treeloop("design s.toml --json").json
    assert found["ideal_cost"] < found["latency_cost"] < 1.01 * found["ideal_cost"]
    assert found["cost"] == pytest.approx(found["latency_cost"], rel=0.05)


def test_a_logged_packet_beyond_the_limit_counts_as_lost(treeloop):
    logged([*ROWS, (60, 500), (61, 4)], COLUMN)
    assert "over 32 periods late" in treeloop("run s.toml").stderr


@pytest.mark.parametrize(
    ("row", "latency", "message"),
    [
        ((60, -3), COLUMN, "a negative latency"),
        ((60, "soon"), COLUMN, "no number of ms"),
        ((60, 4), COLUMN | {"unit": "s"}, "Check its unit"),
        ((60, 4), COLUMN | {"column": "age"}, "age"),
    ],
)
def test_a_column_that_cannot_be_a_latency_is_refused(treeloop, row, latency, message):
    logged([*ROWS, row], latency)
    assert message in treeloop("run s.toml", status=2).stderr


@pytest.mark.parametrize(
    "latencies", [(0, 0), (15, 15), (0, 4.9), (10, 25), (10.01, 24), (14.9, 15), (3, 160)]
)
def test_a_board_that_lacks_the_log_is_given_a_range_that_means_the_same(treeloop, latencies):
    logged([(seq, latencies[seq % 2]) for seq in range(40) if seq != 9], COLUMN)
    scenario = api.load_scenario("s.toml")
    recorded, stored = latency_of(scenario), latency_of(_standing_alone(scenario))
    assert (stored.least, stored.most) == (recorded.least, recorded.most)
    assert stored.slack == pytest.approx(recorded.slack, abs=1e-4)


def test_connect_takes_each_packets_lateness():
    with api.connect(tables_on("jitter").scenario) as loop:
        with pytest.raises(InputError, match="whole number of steps"):
            loop.step([0, 0], late=[-1])
        lateness = [4, 2, 99, 99, 99, 99]
        delays = [loop.step([0, 0], arrived=[True], late=[each]).delay for each in lateness]
    assert delays[3:] == [2, 3, 4]
    prompt = tables_on("late", ("channel.latency", None)).scenario
    with api.connect(prompt) as loop, pytest.raises(InputError, match="awaits no late packet"):
        loop.step([0, 0], late=[1])
