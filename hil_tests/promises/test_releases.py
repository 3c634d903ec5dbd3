"""What a release offered, and what users stored with it, still works."""

from pathlib import Path

import pytest

from hil_tests.loops import summary
from hil_tests.promises.surface import surface
from treeloop import load_scenario
from treeloop._design import complete
from treeloop._tables import build_tables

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
    assert summary(tables, 2000)["stable"]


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
