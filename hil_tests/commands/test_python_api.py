"""The names that `import treeloop` gives."""

import control
import numpy as np
import pytest

import treeloop
from treeloop import InputError, Scenario

REST = {
    "process_noise": 0.002,
    "measurement_noise": 0.001,
    "code": {"n": np.int64(24)},
    "channel": {"erasure": 0.1},
}
MODEL = control.ss([[0, 1], [20, 0]], [[0], [1]], [[1, 0]], 0)


def test_every_public_name_is_there():
    assert all(getattr(treeloop, name) for name in treeloop.__all__)
    assert not hasattr(treeloop, "Simulation")


def test_arrays_and_continuous_and_sampled_models_give_one_system():
    arrays = Scenario.from_arrays(MODEL.A, [0, 1], [1, 0], dt=0.02, continuous=True, **REST)
    assert Scenario.from_statespace(MODEL, dt=0.02, **REST) == arrays
    sampled = Scenario.from_statespace(MODEL.sample(0.02), **REST).system
    assert sampled.dt == 0.02
    np.testing.assert_allclose(sampled.A, arrays.system.A)
    np.testing.assert_allclose(sampled.K, control.dlqr(sampled.A, sampled.B, np.eye(2), 1)[0])


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda: Scenario.from_statespace(MODEL, **REST), "plant.dt is missing"),
        (lambda: Scenario.from_statespace(MODEL.sample(0.1), dt=0.2, **REST), "contradicts"),
        (lambda: Scenario.from_statespace(control.ss(1, 1, 1, 1), **REST), "D is not zero"),
        (lambda: Scenario.from_statespace(control.tf(1, [1, 1]), **REST), "control.ss"),
        (lambda: Scenario.from_arrays(2j, 1, 1, **REST), "plant.A"),
        (lambda: Scenario.from_arrays(2, 1, 1, limt=1, **REST), "Did you mean `limit`"),
        (lambda: treeloop.run("example1", steps=0), "steps = 0"),
        (lambda: treeloop.run("example1", seed=0.5), "seed = 0.5"),
        (lambda: treeloop.run("example1", target="gpu"), "target = 'gpu'"),
        (lambda: treeloop.design(MODEL), "not a scenario"),
    ],
)
def test_a_bad_call_raises_an_input_error(call, expected):
    with pytest.raises(InputError, match=expected):
        call()


def test_the_arrays_of_a_long_run_obey_the_plant():
    result = treeloop.run("example2", steps=20_000)
    system, x = result.scenario.system, result.x
    noise = x[1:] - x[:-1] @ system.A.T - result.u[:-1] @ system.B.T
    assert 2.4 < np.abs(noise).max() <= 2.5 + 1e-9
    assert np.abs(result.y - x @ system.C.T).max() <= 2.5 + 1e-9
    assert result.locked.dtype == bool
    assert result.received.mean() == pytest.approx(0.7 * 15, rel=0.01)


def test_the_plot_shows_the_plant_running_away_without_control():
    free, controlled = treeloop.run("example1", steps=100).plot().axes[0].lines
    assert free.get_ydata()[-1] / free.get_ydata()[-2] == pytest.approx(2, rel=1e-3)
    assert free.get_ydata()[-1] > 1e4 * controlled.get_ydata().max()


def test_a_designed_scenario_saves_and_runs_the_same(tmp_path):
    designed = treeloop.design("example2")
    designed.save(tmp_path / "s.toml")
    assert designed.quantizer.bits == (3,)
    assert treeloop.run(tmp_path / "s.toml").summary == treeloop.run("example2").summary
