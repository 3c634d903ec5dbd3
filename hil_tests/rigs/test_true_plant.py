"""The user's own plant in the loop: the bundled rigs, python-control's, and faulty ones."""

import runpy
from pathlib import Path

import control
import numpy as np
import pytest

import treeloop
from hil_tests.docs.pages import ROOT
from hil_tests.loops import designed
from hil_tests.rigs.nonlinear import Furuta
from treeloop import InputError, PlantError
from treeloop._scenario.load import BUNDLED

RIGS = runpy.run_path(str(BUNDLED / "furuta.py"))


def quiet_furuta(**changes):
    return designed("furuta").replace({"event": None, **changes})


def linear_model():
    plant = designed("furuta").plant
    return control.ss(plant.A, plant.B, plant.C, 0)


def steady_errors(result):
    """In degrees, for the last 3 s of each half of the square wave."""
    errors = np.degrees(result.x[:, 0] - result.setpoint[:, 0])
    return np.array([errors[end - 600 : end] for end in (1600, 2800, 4000)])


def test_the_bundled_rig_has_the_mechanics_of_the_tests_own():
    for *x, u in np.random.default_rng(0).uniform(-3, 3, (20, 5)):
        assert RIGS["ideal"](0, x, [u]) == pytest.approx(Furuta()(x, u))


@pytest.mark.exhaustive
def test_furuta_follows_its_square_wave_with_a_weak_motor_and_a_load_on_both_targets():
    native, serial = (
        treeloop.run(designed("furuta"), steps=4000, plant=RIGS["loaded"], target=target)
        for target in ("native", "micropython")
    )
    assert np.array_equal(native.x, serial.x)
    assert native.summary["settled_cost"] == serial.summary["settled_cost"]
    assert np.degrees(native.setpoint[[1000, 2000], 0]) == pytest.approx([30, -30], abs=0.01)
    assert np.sqrt((steady_errors(native) ** 2).mean(axis=1)).max() < 1
    assert native.summary["lock_losses"] == 0


def test_furuta_follows_it_with_friction_too():
    result = treeloop.run(designed("furuta"), steps=4000, plant=RIGS["worn"])
    assert result.summary["stable"]
    assert np.abs(steady_errors(result).mean(axis=1)).max() < 3


@pytest.mark.parametrize("form", ["function", "continuous", "discrete"])
def test_the_model_as_its_own_true_plant_brings_no_surprise(form):
    model, scenario = linear_model(), quiet_furuta()
    plant = {
        "function": lambda t, x, u: model.A @ x + model.B @ u,
        "continuous": model,
        "discrete": model.sample(0.005),
    }[form]
    result = treeloop.run(scenario, steps=200, plant=plant)
    assert result.summary["surprises"]["steps_beyond_bounds"] == 0
    assert result.x[:20] == pytest.approx(treeloop.run(scenario, steps=20).x, abs=1e-5)


def test_a_system_may_have_states_and_sensor_errors_that_the_model_lacks():
    def motion(t, x, u, parameters):
        return [*RIGS["ideal"](t, x[:4], x[4:]), (u[0] - x[4]) / 0.004]

    lagging = control.nlsys(motion, lambda t, x, u, _: x[:2] + 0.01, states=5, inputs=1, outputs=2)
    summary = treeloop.run(quiet_furuta(), steps=300, plant=lagging).summary
    assert summary["stable"]
    assert summary["surprises"]["measurement_noise"] == pytest.approx([0.0115] * 2, rel=0.05)


def test_the_bound_that_is_offered_covers_the_surprises(treeloop):
    quiet_furuta().save("s.toml")
    text = treeloop("run s.toml --steps 300 --plant furuta.py:loaded").stdout
    assert "exceeded in 300 steps, first in step 0" in text
    offered = text.partition("process_noise = [")[2].partition("]")[0]
    found = treeloop("run s.toml --steps 300 --plant furuta.py:loaded --json").json["surprises"]
    assert np.array(offered.split(","), float) == pytest.approx(found["process_noise"], rel=0.11)
    assert (np.array(offered.split(","), float) >= found["process_noise"]).all()


def test_dry_friction_that_switches_without_end_is_integrated_in_even_pieces():
    def sticking(t, x, u):
        return RIGS["ideal"](t, x, u - 0.2 * np.sign(x[2]))

    summary = treeloop.run(quiet_furuta(), steps=300, plant=sticking).summary
    assert summary["stable"]
    assert summary["rough_steps"] > 0


@pytest.mark.parametrize(
    ("late", "cause"),
    [
        ("1 / 0", "raised ZeroDivisionError: division by zero, at rig.py:2"),
        ("[0, 0]", "gave [0, 0], and not one finite number for each state (4)"),
        ("[float('nan')] * 4", "gave [nan, nan, nan, nan]"),
        ("None", "gave None"),
    ],
)
def test_a_faulty_plant_is_named_and_the_log_is_kept(treeloop, late, cause):
    quiet_furuta().save("s.toml")
    Path("rig.py").write_text(f"def f(t, x, u):\n    return 0 * x if t < 0.0525 else {late}\n")
    result = treeloop("run s.toml --plant rig.py:f --log log.csv", status=2)
    assert f"In step 10 the plant f {cause}" in result.stderr
    assert len(Path("log.csv").read_text().splitlines()) == 1 + 11


def test_from_python_the_error_holds_the_steps_and_the_cause():
    with pytest.raises(PlantError) as caught:
        treeloop.run(quiet_furuta(), plant=lambda t, x, u: 0 * x if t < 0.0525 else {}[1])
    assert len(caught.value.result.x) == 11
    assert isinstance(caught.value.__cause__, KeyError)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("rig.py", "Write it like"),
        ("none.py:f", "Bundled are furuta.py"),
        ("furuta.py:wron", "Did you mean worn"),
        ("rig.py:f", "rig.py:1: cannot be loaded: ModuleNotFoundError"),
        ("furuta.py:GRAVITY", "Give a function"),
    ],
)
def test_a_plant_that_cannot_be_loaded_is_refused(treeloop, spec, cause):
    Path("rig.py").write_text("import no_such_module\n")
    assert cause in treeloop("run example1 --plant", spec, status=2).stderr


@pytest.mark.parametrize("make", [lambda: control.tf(1, [1, 1]), lambda: linear_model().sample(1)])
def test_a_system_that_does_not_match_the_model_is_refused(make):
    with pytest.raises(InputError, match="plant has"):
        treeloop.run(quiet_furuta(), plant=make())


def test_the_mujoco_example_balances_for_ten_episodes(capsys):
    pytest.importorskip("mujoco", reason="needs the extra: pip install '.[mujoco]'")
    runpy.run_path(str(ROOT / "examples" / "mujoco_pendulum.py"), run_name="__main__")
    assert capsys.readouterr().out.count("stood for 1000 steps") == 10
