"""What a release offered, and what users stored with it, still works."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest

from hil_tests.promises.surface import surface
from hil_tests.standalone.bench import Bench, record
from treeloop import connect, load_scenario
from treeloop._arena import build_tables
from treeloop._boards.emulator import StandIn
from treeloop._design import complete

RELEASE = Path(__file__).parents[1] / "data" / "release-0.1"


def test_every_released_name_argument_and_flag_is_still_there():
    assert set((RELEASE / "surface.txt").read_text().splitlines()) - set(surface()) == set()


@pytest.mark.parametrize(
    ("name", "fingerprint"),
    [("example1", 0xECE86DD), ("example2", 0xDB24238), ("reactor", 0xEF49545)],
)
def test_a_stored_design_is_used_as_it_is_and_still_matches_its_flashed_boards(name, fingerprint):
    stored = load_scenario(RELEASE / f"{name}.toml")
    tables = build_tables(complete(stored))
    assert tables.scenario == stored
    assert tables.fingerprint == fingerprint


def stored_log(name):
    return np.genfromtxt(RELEASE / f"{name}.csv", delimiter=",", names=True)


def assert_answers_as_stored(name, **ports):
    """The stored measurements give the stored inputs."""
    stored = stored_log(name)
    y, u = (
        np.column_stack([stored[column] for column in stored.dtype.names if column[0] == signal])
        for signal in "yu"
    )
    with connect(RELEASE / f"{name}.toml", **ports) as loop:
        steps = [loop.step(sample) for sample in y]
    assert np.array([step.u for step in steps]) == pytest.approx(u, rel=1e-9)
    assert [step.delay for step in steps] == stored["delay"].tolist()
    assert [step.locked for step in steps] == stored["locked"].tolist()


@pytest.mark.parametrize("name", ["example1", "example2", "reactor", "faults"])
def test_a_stored_design_repeats_its_stored_log(treeloop, name):
    assert_answers_as_stored(name)
    # The sampled plant's last bit depends on the processor, and an unstable plant magnifies it.
    treeloop("run --steps 100 --log new.csv", str(RELEASE / f"{name}.toml"))
    stored, new = stored_log(name)[:100], np.genfromtxt("new.csv", delimiter=",", names=True)
    for column in stored.dtype.names:
        assert new[column] == pytest.approx(stored[column], rel=1e-7, abs=1e-10), column


def test_a_board_that_the_release_flashed_is_driven_through_every_fault(treeloop, tmp_path):
    shutil.unpack_archive(RELEASE / "faults-bundle.zip", tmp_path / "board")
    with StandIn(tmp_path / "board") as board:
        assert_answers_as_stored("faults", observer=board.port, controller=board.port)
        assert treeloop("doctor --json --port", board.port).json["problems"] == []


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        (
            "run example1",
            "steps stable mean_abs_state max_abs_state lqr_cost max_delay delay_histogram "
            "lock_losses unlocked_steps target seed",
        ),
        (
            "check example1",
            "required_bits required_exponent guaranteed_exponent worst_step_work "
            "worst_step_instructions fastest_loop_hz wrong_lock_steps",
        ),
        (
            "design example1",
            "k bits relock_bits window cost cost_ratio ideal_cost mean_time_to_loss relock_steps "
            "meets_target candidates",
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


def test_a_standalone_board_still_talks_to_a_partner_that_the_release_flashed():
    tables, steps = build_tables(load_scenario(RELEASE / "faults.toml")), itertools.count()
    lines = map(str.split, (RELEASE / "faults-packets.txt").read_text().splitlines())
    stored = [(int(time), bytes.fromhex(packet)) for time, packet in lines]

    def sense(samples):
        samples[0], samples[1] = next(steps) % 5, -1

    assert record(tables, 70, sense=sense) == stored
    assert Bench(tables, stored).play(35).locked_during(15, 35)  # at 100 Hz
