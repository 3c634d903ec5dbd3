"""Trims, uneven limits, a safe input, and noise in the forms that people know it."""

import functools
import runpy

import numpy as np
import pytest

import treeloop
from hil_tests.docs.pages import ROOT
from hil_tests.loops import bare, blackout, designed
from hil_tests.standalone.bench import Bench
from treeloop import InputError, design
from treeloop._kinds import build_tables
from treeloop._sim.noise import Draws
from treeloop._studies.compare.direct import Contest
from treeloop._studies.compare.firmware import measure_firmware
from treeloop._studies.compare.floor import floor_cost
from treeloop_fw.scale import actuator_scale, sensor_scale

FOLDER = ROOT / "examples" / "levitation"
NORMAL = {"kind": "normal", "sigma": 0.001}


@functools.cache
def ball():
    return treeloop.design(FOLDER / "ball.toml")


@pytest.mark.exhaustive
def test_the_ball_levitates_on_its_nonlinear_model_with_a_magnet_that_only_pulls():
    result = treeloop.run(ball(), plant=runpy.run_path(str(FOLDER / "ball.py"))["ball"])
    assert result.x[0].tolist() == pytest.approx([0.012, 0, 1])
    for end, gap in ((500, 0.01), (1000, 0.013), (2000, 0.008)):
        assert result.x[end - 250 : end, 0].mean() == pytest.approx(gap, abs=2e-5)
        assert result.u[end - 250 : end].mean() == pytest.approx(100 * gap, rel=0.01)
    assert 0 <= result.u.min() < 1e-3
    assert 1.999 < result.u.max() <= 2
    at_limit = result.locked & (np.abs(result.u[:, 0] - 1) > 0.9999)
    assert result.summary["limited_steps"] == at_limit.sum() > 0


@pytest.mark.parametrize(("safe", "expected"), [(None, 0), (0.25, 0.25)])
def test_without_the_lock_the_input_is_the_safe_one_and_not_the_trim(safe, expected):
    changes = {"controller.safe": safe, "controller.patience": 3, "event": [blackout(100, 99)]}
    result = treeloop.run(ball().replace(changes), steps=200)
    assert result.u[[0, -1], 0] == pytest.approx([expected] * 2, abs=1e-3)
    # The gap's own limit ends the run, though the current is far beyond that figure.
    assert not result.summary["stable"]
    assert result.x[-2, 0] < 0.018 < result.x[-1, 0]


def test_connect_takes_and_gives_whole_values():
    with treeloop.connect(ball().replace({"channel.erasure": 0})) as loop:
        inputs = [loop.step(0.01).u[0] for _ in range(2)]
    assert inputs[0] == pytest.approx(0, abs=1e-3)
    assert 1 < inputs[1] < 2


def test_a_standalone_program_knows_the_trim_and_what_stop_leaves():
    tables = build_tables(ball())
    memory = tables.memory("controller")
    assert sensor_scale(memory, 0, per_count=1e-6, zero=500)(10_500) == 0
    duty_for = actuator_scale(memory, 0, per_count=2 / 60_000, low=0, high=60_000)
    assert duty_for(0) == 30_000
    assert duty_for(Bench(tables, []).loop._actuator.inputs[0]) < 30


def test_compare_counts_from_the_trim():
    scenario = ball().replace({"event": None, "controller.integral": False})
    contest = Contest(scenario, 20_000, 0)
    ours = measure_firmware("anytime", contest, build_tables(scenario)).cost
    assert ours == pytest.approx(floor_cost(contest), rel=0.05)


@pytest.mark.parametrize(
    "changes", [{"plant.trim_output": 0.02}, {"controller.safe": 1}, {"controller.limit.low": 0.5}]
)
def test_a_board_flashed_for_another_operating_point_is_told_apart(changes):
    scenario = ball().replace({"event": None})
    assert build_tables(scenario.replace(changes)).fingerprint != build_tables(scenario).fingerprint


@pytest.mark.parametrize("make", [ball, lambda: designed("furuta")])
def test_every_new_key_survives_saving(make, tmp_path):
    make().save(tmp_path / "s.toml")
    assert treeloop.load_scenario(tmp_path / "s.toml") == make()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"plant.trim_input": 0}, "controller.limit leaves u1 no room"),
        ({"controller.safe": -1}, "controller.safe lies outside"),
        ({"controller.limit": {"min": 0}}, "controller.limit.min is not a known key"),
        ({"controller.limit": -1}, "controller.limit = -1 is out of range"),
        ({"plant.trim_state": 1}, "one number per state"),
        ({"plant.limit": [1, 2]}, "plant.limit has 2 entries"),
        ({"labels.states": ["gap"]}, "labels.states has 1 entries"),
        ({"labels.inputs": ["a\nb"]}, "is no label"),
        ({"plant.input_noise": None}, "process_noise is missing. Add it, or plant.input_noise"),
        ({"plant.input_noise": {"sigma": 1}}, 'Add kind = "normal"'),
        ({"plant.input_noise.bound": 1}, "truncated_normal"),
    ],
)
def test_a_wrong_key_is_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        ball().replace(changes)


def test_a_disturbance_at_the_input_is_normal_and_moves_the_state_as_the_input_does():
    system, drawn = ball().system, Draws(ball(), 0).process(1_000_000)
    amperes = drawn / system.B[:, 0]
    assert amperes[:100, 0] == pytest.approx(amperes[:100, 2])
    assert np.mean(np.abs(amperes[:, 0]) > 3 * 0.02) == pytest.approx(0.0027, rel=0.1)
    assert np.cov(drawn.T) == pytest.approx(system.process.covariance, rel=0.01)


def test_a_sensor_reads_whole_multiples_of_its_resolution():
    result = treeloop.run(designed("furuta"), steps=500)
    assert result.y / 0.003068 == pytest.approx(np.rint(result.x[:, :2] / 0.003068))


@pytest.mark.exhaustive
def test_unbounded_noise_gets_absolute_samples_and_costs_a_lattice_its_guarantee(treeloop):
    assert (
        design(bare("roomy").replace({"plant.process_noise": NORMAL})).quantizer.kind == "absolute"
    )
    designed("example1").replace({"plant.process_noise": NORMAL}).save("s.toml")
    assert "Normal noise has no bound" in treeloop("run s.toml --steps 10").stderr
    assert treeloop("check s.toml --json", status=1).json["failures"] == [
        "the noise has no bound, and these bins need one"
    ]


def test_labels_stay_text_in_the_plot():
    scenario = ball().replace({"labels.outputs": ["$x^$"], "labels.output_units": ["$_$"]})
    figure = treeloop.run(scenario, steps=600).plot()
    figure.draw_without_rendering()
    assert figure.axes[0].get_legend_handles_labels()[1] == [r"y1 \$x^\$, \$_\$", "set-point"]
