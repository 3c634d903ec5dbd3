"""A loop that could fail silently is refused, and the advice in the refusal works."""

import re

import pytest

from hil_tests.loops import summary
from treeloop import InputError, load_scenario
from treeloop._design import complete
from treeloop._kinds import build_tables


def build(name, changes):
    return build_tables(complete(load_scenario(name).replace(changes)))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        # The paper's condition allows this step; two bins with one index would both fit.
        ("example1", {"quantizer.step": 13.0}),
        ("example1", {"plant.initial_bound": 500}),
        ("example1", {"quantizer.step": 4.0, "estimator.kind": "ellipsoid"}),
        ("pendulum", {"quantizer.step": [0.0008, 0.0002]}),
        ("pendulum", {"quantizer.step": [0.0002, 0.001], "quantizer.kind": "tracking"}),
    ],
)
def test_a_step_that_can_wrap_is_refused_with_one_that_cannot(name, changes):
    with pytest.raises(InputError, match=r"quantizer.step.* is too fine") as refusal:
        build(name, changes)
    advised = re.search(r"Use step = (\[.*?\]|[\d.e-]+)", str(refusal.value))[1]
    steps = [float(step) for step in advised.strip("[]").split(",")]
    result = summary(build(name, {**changes, "quantizer.step": steps}), 20_000)
    assert result["stable"]


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("example2", {"code.k": 1}, r"code.k = 1 is too few: this plant needs 2 bits"),
        ("example2", {"code.k": 1, "quantizer.bits": 1}, r"too few for the cuboid.* Use 2 bits"),
        ("pendulum", {"estimator.gain": [[0, 0]] * 4}, r"estimator.gain leaves .* growing"),
        ("example1", {"numbers.resolution": 2}, r"numbers.resolution = 2 does not suit"),
        (
            "example1",
            {"quantizer.step": None, "plant.process_noise": 0, "plant.measurement_noise": 0},
            r"plant.measurement_noise is zero",
        ),
    ],
)
def test_an_estimator_that_cannot_keep_up_is_refused(name, changes, message):
    with pytest.raises(InputError, match=message):
        build(name, changes)


def test_a_noiseless_plant_runs_with_a_given_step():
    noiseless = {"plant.process_noise": 0, "plant.measurement_noise": 0, "channel.erasure": 0}
    tables = build("example1", noiseless)
    assert summary(tables, 1000)["max_abs_state"] <= 32


@pytest.mark.parametrize("quantizer", ["lattice", "tracking"])
def test_all_32_message_bits_can_go_to_one_output(quantizer):
    changes = {"code.n": 128, "code.k": 32, "code.window": 64, "quantizer": {"kind": quantizer}}
    assert summary(build("example1", changes), 2000)["mean_abs_state"] == pytest.approx(32, abs=2)
