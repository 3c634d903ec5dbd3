"""What people type from habit is read, or they are told what to write."""

from pathlib import Path

import numpy as np
import pytest

from treeloop import InputError, Scenario, load_scenario

TYPING = Path(__file__).parents[1] / "data" / "typing"


def system(A, B, C, **weights):
    plant = {"A": A, "B": B, "C": C, "process_noise": 1, "measurement_noise": 1}
    return Scenario(plant=plant, controller=weights, code={"n": 8}, channel={"erasure": 0}).system


def test_a_flat_weight_is_a_diagonal():
    assert load_scenario(TYPING / "flat_q.toml").system.Q.tolist() == [[10, 0], [0, 1]]
    assert system(2, [[1, 1]], 1, R=[3, 4]).R.tolist() == [[3, 0], [0, 4]]


def test_a_flat_b_or_c_takes_the_one_shape_that_fits():
    two_states, one_state = system([[1, 1], [0, 1]], [0, 1], [1, 0]), system(2, [1, 3], [1, 2, 3])
    assert (two_states.B.tolist(), two_states.C.tolist()) == ([[0], [1]], [[1, 0]])
    assert (one_state.B.tolist(), one_state.C.tolist()) == ([[1, 3]], [[1], [2], [3]])
    with pytest.raises(InputError, match=r"plant\.B is 4 x 1, and must be 2 x 1"):
        system(np.eye(2) / 2, [1, 0, 0, 1], [1, 0])


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("true_capital", "Write true,"),
        ("fraction", "Write 0.02 for 1/50"),
        ("percent", "Write 0.3 for 30%"),
        ("diag", "Write the diagonal alone: [10, 1]"),
        ("backslash", 'forward slashes: "logs/run1.csv"'),
    ],
)
def test_a_slip_is_told_what_to_write(name, advice):
    with pytest.raises(InputError) as caught:
        load_scenario(TYPING / f"{name}.toml")
    assert advice in str(caught.value)


def test_dots_in_a_comment_or_a_string_are_no_key(tmp_path):
    name = "a." * 12 + "csv"
    text = (TYPING / "backslash.toml").read_text().replace("logs\\run1.csv", name)
    (tmp_path / "s.toml").write_text(f"# {name}\n{text}")
    assert load_scenario(tmp_path / "s.toml").channel.file == str(tmp_path / name)
