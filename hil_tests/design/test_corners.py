"""Unusual scenarios get a working loop, or a message that names the right key."""

import pytest

from hil_tests.loops import run, summary
from treeloop import InputError, Scenario
from treeloop._design import complete
from treeloop._kinds import build_tables


def scalar(a=1.05, start=1, noise=1, **tables):
    tables = {"code": {"n": 16, "seed": 1}, "channel": {"erasure": 0}, **tables}
    noises = {"process_noise": noise, "measurement_noise": noise}
    return Scenario.from_arrays(
        [[a]], tables.pop("B", [1]), [1], initial_bound=start, **noises, **tables
    )


def built(scenario):
    return build_tables(complete(scenario))


def test_bins_far_wider_than_the_noise_still_get_a_gain():
    scenario = Scenario.from_arrays(
        *([[1, 0.1], [0, 1]], [0, 0.1], [1, 0]),
        process_noise=0.01,
        measurement_noise=0.01,
        initial_bound=1000,
        code={"n": 16, "seed": 1},
        channel={"erasure": 0.1},
    )
    assert abs(run(built(scenario), 2000).x[-100:]).max() < 1
    assert summary(built(scalar(quantizer={"step": 1e9})), 500)["stable"]


@pytest.mark.parametrize("k", [16, 24, 30])
def test_spare_bits_do_not_shorten_the_range(k):
    kick = {"step": 100, "kind": "kick", "state": [1e5]}
    code = {"n": 64, "k": k, "seed": 1, "relock": True}
    assert abs(run(built(scalar(code=code, event=[kick])), 600).x[-50:]).max() < 10


def test_a_far_start_is_survived_or_announced():
    tables = built(scalar(1.2, start=1e6, channel={"erasure": 0.1}))
    assert not tables.notices
    assert all(summary(tables, 500, seed)["stable"] for seed in range(20))
    code = {"n": 16, "k": 6, "seed": 1, "relock": True}
    starved = built(scalar(1.5, start=1e5, code=code, quantizer={"bits": 5, "step": 1}))
    assert "plant.initial_bound" in starved.notices[0]


@pytest.mark.parametrize("tables", [{"B": [[1, 1]], "controller": {"K": [[1], [0]]}}, {"a": 0.0}])
def test_an_unused_input_is_no_trouble_in_tiny_units(tables):
    assert summary(built(scalar(start=0, noise=1e-9, **tables)), 500)["max_abs_state"] < 1e-8


def test_default_relock_gives_way_when_no_bit_is_spare(caplog):
    tables = built(scalar(code={"n": 3}, quantizer={"kind": "lattice"}))
    assert "relock is left off" in caplog.text
    assert summary(tables, 500)["stable"]


def test_relock_takes_no_more_bits_than_fit_a_word():
    code = {"n": 64, "k": 32, "relock": True, "seed": 1, "window": 8}
    tables = built(scalar(0.3, code=code, quantizer={"bits": 2}))
    assert tables.snapshots.relock_bits == 24
    assert summary(tables, 500)["stable"]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"code": {"n": 8, "k": 8, "relock": True}}, "code.relock needs coded bits to spare"),
        ({"a": 1.5, "estimator": {"gain": [[0.1]]}}, "estimator.gain leaves"),
        ({"quantizer": {"step": 1e-9}}, "quantizer.step = 1e-09 is too fine"),
        (
            {"code": {"n": 8}, "quantizer": {"bits": 7}, "channel": {"erasure": 0.2}},
            "needs 8: the 7 of quantizer.bits and one for relock",
        ),
    ],
)
def test_the_refusal_names_the_key_at_fault(tables, message):
    with pytest.raises(InputError, match=message):
        built(scalar(**tables))


def test_a_continuous_model_read_as_a_sampled_one_is_told_the_key_that_it_lacks():
    forgetful = scalar(a=50, code={"n": 4, "seed": 1})
    with pytest.raises(InputError, match=r"grows 50 times a step.* plant.continuous = true"):
        complete(forgetful)
    mended = forgetful.replace({"plant.continuous": True, "plant.dt": 0.001})
    assert summary(built(mended), 500)["stable"]
    with pytest.raises(InputError, match=r"faster sampling\.$"):
        complete(mended.replace({"plant.dt": 0.08}))
