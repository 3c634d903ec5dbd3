"""What a release offered, and what users stored with it, still works."""

import contextlib
import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest

from hil_tests.emulate.terminal import eventually
from hil_tests.promises.surface import surface
from hil_tests.standalone.bench import Bench, record
from treeloop import connect, load_scenario
from treeloop._boards.emulator import StandIn
from treeloop._design import complete
from treeloop._kinds import build_tables
from treeloop._sim.stepper import Stepper

FIRST, SECOND, THIRD = (
    Path(__file__).parents[1] / "data" / f"release-{n}" for n in ("0.1", "0.2", "0.3")
)
FINGERPRINTS = {
    FIRST / "example1": 0xECE86DD,
    FIRST / "example2": 0xDB24238,
    FIRST / "reactor": 0xEF49545,
    FIRST / "faults": 0x63530F0,
    SECOND / "cart": 0x45AFF99,
    SECOND / "keyed": 0x9B61C3B,
    SECOND / "furuta": 0x33EE296,
    SECOND / "cartstick": 0x6B4EF48,
    THIRD / "cart": 0x0C8917E,
    THIRD / "beam": 0xA3FAFD0,
    THIRD / "jitter": 0xB7FFDB1,
    THIRD / "damaged": 0x9F9F1B3,
}


def each(*stems):
    return pytest.mark.parametrize(
        "stem", stems, ids=lambda stem: f"{stem.parent.name}/{stem.name}"
    )


@each(FIRST / "surface", SECOND / "surface", THIRD / "surface")
def test_every_released_name_argument_and_flag_is_still_there(stem):
    assert set(Path(f"{stem}.txt").read_text().splitlines()) - set(surface()) == set()


@each(*FINGERPRINTS)
def test_a_stored_design_is_used_as_it_is_and_still_matches_its_flashed_boards(stem):
    stored = load_scenario(f"{stem}.toml")
    tables = build_tables(complete(stored))
    assert tables.scenario == stored
    assert tables.fingerprint == FINGERPRINTS[stem]


def read_log(stem):
    return np.genfromtxt(f"{stem}.csv", delimiter=",", names=True)


def signals(log, letters):
    return (
        np.column_stack([log[column] for column in log.dtype.names if column[0] == letter])
        for letter in letters
    )


def assert_answers_as_stored(stem, **ports):
    """The stored measurements give the stored inputs."""
    stored = read_log(stem)
    y, u = signals(stored, "yu")
    with connect(f"{stem}.toml", **ports) as loop:
        steps = [loop.step(sample) for sample in y]
    assert np.array([step.u for step in steps]) == pytest.approx(u, rel=1e-9)
    assert [step.delay for step in steps] == stored["delay"].tolist()
    assert [step.locked for step in steps] == stored["locked"].tolist()


def assert_meets_the_stored_world(treeloop, stem):
    """A new run has the stored one's start, plant, noise and losses.

    The sampled plant's last bit depends on the processor, and an unstable plant magnifies it. So
    each step is judged from its own state, and not by where the run has got to.
    """
    stored, system = read_log(stem), load_scenario(f"{stem}.toml").system
    treeloop(f"run --steps {len(stored)} --log new.csv", f"{stem}.toml")
    new = read_log("new")
    x, y, u = (a - b for a, b in zip(signals(new, "xyu"), signals(stored, "xyu"), strict=True))
    rounding = 1e-12 * max(np.nanmax(np.abs(each)) for each in signals(stored, "xyu"))
    assert np.abs(x[0]).max() <= rounding
    assert np.abs(x[1:] - x[:-1] @ system.A.T - u[:-1] @ system.B.T).max() <= rounding
    assert np.array_equal(np.isnan(y), np.isnan(next(signals(stored, "y"))))
    assert not (np.abs(y - x @ system.C.T) > rounding + system.output_resolution).any()
    for column in {"t", "received", "r1"} & set(stored.dtype.names):
        assert new[column] == pytest.approx(stored[column]), column
    # The same logic runs the loop, so it parts from the stored run by rounding alone.
    assert np.abs(u[:10]).max() <= 1e-3 * np.abs(stored["u1"]).max()


@each(*FINGERPRINTS)
def test_a_stored_design_repeats_its_stored_log(treeloop, stem):
    assert_answers_as_stored(stem)
    assert_meets_the_stored_world(treeloop, stem)


@pytest.mark.parametrize("error", [2.0**-52, -(2.0**-52), 1e-6])
def test_that_check_bears_another_processors_last_bit_and_no_more(treeloop, monkeypatch, error):
    load = Stepper.load

    def load_with_error(stepper, count):
        stepper.state = stepper.state * (1 + error)
        load(stepper, count)

    monkeypatch.setattr(Stepper, "load", load_with_error)
    with pytest.raises(AssertionError) if error > 1e-9 else contextlib.nullcontext():
        assert_meets_the_stored_world(treeloop, SECOND / "cartstick")


@each(FIRST / "faults", SECOND / "furuta", THIRD / "beam")
def test_a_board_that_a_release_flashed_is_driven_through_its_events(treeloop, stem, tmp_path):
    shutil.unpack_archive(f"{stem}-bundle.zip", tmp_path / "board")
    with StandIn(tmp_path / "board") as board:
        assert_answers_as_stored(stem, observer=board.port, controller=board.port)
        assert treeloop("doctor --json --port", board.port).json["problems"] == []


@each(SECOND / "cart", THIRD / "jitter")
def test_the_flight_recorder_of_a_board_that_a_release_flashed_is_read(treeloop, stem, tmp_path):
    shutil.unpack_archive(f"{stem}-bundle.zip", tmp_path / "board")
    with StandIn(tmp_path / "board") as board:
        eventually((board.root / "ended").exists)
        found = treeloop("dump --json --port", board.port).json
    assert "far off its model" in found["cause"]
    assert found["trace"]["loss_rate"] == pytest.approx(1 / 7, abs=0.005)


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        (
            "run example1",
            "steps stable mean_abs_state max_abs_state lqr_cost max_delay delay_histogram "
            "lock_losses unlocked_steps target seed settled_cost ideal_cost limited_steps",
        ),
        (
            "check example1",
            "required_bits required_exponent guaranteed_exponent worst_step_work "
            "worst_step_instructions fastest_loop_hz wrong_lock_steps worst_step_cycles "
            "max_rate_hz bytes_per_step",
        ),
        (
            "design example1",
            "k bits relock_bits window cost cost_ratio ideal_cost mean_time_to_loss relock_steps "
            "meets_target candidates n packet_bits max_rate_hz reason notices latency_cost "
            "run_cost longest_outage largest_surprise at_least life_method mend_bits mend_bytes",
        ),
        (
            "soak faults --steps 1e4",
            "steps stable faults lock_losses unlocked_steps longest_relock "
            "relocked_in_three_windows max_abs_state",
        ),
    ],
)
def test_released_json_keys_are_still_there(treeloop, command, keys):
    assert set(keys.split()) <= set(treeloop(f"{command} --json").json)


@each(FIRST / "faults", SECOND / "cart", SECOND / "keyed", THIRD / "cart")
def test_a_standalone_board_still_talks_to_a_partner_that_a_release_flashed(stem):
    tables, steps = build_tables(load_scenario(f"{stem}.toml")), itertools.count()
    lines = map(str.split, Path(f"{stem}-packets.txt").read_text().splitlines())
    stored = [(int(time), bytes.fromhex(packet)) for time, packet in lines]

    def sense(samples):
        samples[0], samples[1] = next(steps) % 5, -1

    assert record(tables, 70, sense=sense) == stored
    assert Bench(tables, stored).play(35).locked_during(15, 35)
