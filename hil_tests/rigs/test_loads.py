"""Constant loads, wrong gains and biases leave no steady error."""

import numpy as np
import pytest

import treeloop
from hil_tests.loops import blackout, case, designed, load, setpoint
from treeloop import InputError, Scenario


def lag(**controller):
    """A stable plant whose input of at most 1 can hold its output at up to 1."""
    keys = {"process_noise": 1e-4, "measurement_noise": 1e-4, "limit": 10, "code": {"n": 32}}
    controller = {"limit": 1, "track": 1, "setpoint_range": 5, "R": 0.1, **controller}
    channel = {"erasure": 0.1, "packet_bits": 32}
    return treeloop.design(
        Scenario.from_arrays(0.95, 0.05, 1, controller=controller, channel=channel, **keys)
    )


@pytest.mark.parametrize(("integral", "is_exact"), [(True, True), (False, False)])
def test_only_integral_action_removes_the_error_of_a_load_and_a_wrong_gain(integral, is_exact):
    scenario = lag(integral=integral).replace({"event": [setpoint(0, 0.4), load(300, -0.1)]})
    result = treeloop.run(scenario, plant=lambda t, x, u: 0.95 * x + 0.04 * u)
    assert (abs(result.x[900:].mean() - 0.4) < 1e-3) == is_exact
    assert result.summary["lock_losses"] == 0


@pytest.mark.parametrize("steps", [20, 200])
def test_integral_steps_is_the_time_in_which_a_load_is_taken_up(steps):
    scenario = lag(integral=True, integral_steps=steps).replace({"event": [load(100, 0.3)]})
    error = treeloop.run(scenario).x[:, 0]
    peak = error.argmax()
    assert np.argmax(error[peak:] < error[peak] / np.e) == pytest.approx(steps, rel=0.5)


@pytest.mark.parametrize("trouble", [setpoint(200, 4), blackout(940, 60), blackout(200, 800)])
def test_neither_the_limit_nor_an_outage_winds_it_up(trouble):
    events = [load(0, 0.1), trouble, setpoint(1000, 0.5)]
    x = treeloop.run(lag(integral=True).replace({"event": events})).x[:, 0]
    assert x[1000:].min() > min(x[1000], 0.5) - 0.01
    assert x[1000:].max() < max(x[1000], 0.5) + 0.05
    assert x[1150:] == pytest.approx(0.5, abs=0.005)


@pytest.mark.exhaustive
def test_a_bias_on_another_sensor_leaves_the_tracked_output_right():
    scenario = designed("furuta").replace({"event": None})
    system, x, arm = scenario.system, np.zeros(4), []
    with treeloop.connect(scenario) as loop:
        for _ in range(4000):
            x = system.A @ x + system.B @ loop.step(system.C @ x + [0, 0.02], setpoint=0.3).u
            arm.append(x[0])
    assert np.mean(arm[3000:]) == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize("kind", ["absolute", "lattice"])
@pytest.mark.exhaustive
def test_a_models_own_load_is_estimated_and_cancelled(kind):
    start = {"plant.initial_bound": 0, "plant.initial_state": [0, 0, 0, 0.001]}
    scenario = treeloop.design(case("load_state").replace({**start, "quantizer.kind": kind}))
    uncancelled = np.array(scenario.controller.K) * [1, 1, 1, 0]
    cancelled, plain = (
        treeloop.run(scenario.replace({"controller.K": K}), steps=1000).x[500:, 0].mean()
        for K in (scenario.controller.K, uncancelled)
    )
    assert abs(cancelled) < 5e-4 < 0.01 < abs(plain)


@pytest.mark.exhaustive
def test_a_models_own_gyro_bias_costs_next_to_nothing():
    summary = treeloop.run(case("gyro_bias"), steps=40_000).summary
    assert summary["settled_cost"] == pytest.approx(summary["ideal_cost"], rel=0.1)


def test_the_settled_cost_stands_beside_one_that_the_start_dominates(treeloop):
    case("motor").save("motor.toml")
    summary = treeloop("run motor.toml --steps 20000 --json").json
    assert summary["settled_cost"] == pytest.approx(summary["ideal_cost"], rel=0.2)
    assert summary["lqr_cost"] > 100 * summary["settled_cost"]


def test_errors_about_modes_name_the_states_and_the_way_out():
    with pytest.raises(InputError, match=r"in x5, .*controller.integral = true"):
        case("integral_state")
    with pytest.raises(InputError, match=r"in x4, .*no weight in controller.Q"):
        case("load_state").replace({"controller.Q": [1, 0, 0, 1]})
    with pytest.raises(InputError, match=r"in x1 \(arm\), which"):
        designed("furuta").replace({"plant.C": [[0, 1, 0, 0], [0, 0, 1, 0]]})
    keys = {"process_noise": 1, "measurement_noise": 1, "code": {"n": 8}, "channel": {"erasure": 0}}
    with pytest.raises(InputError, match="in x1 and x3, which"):
        Scenario.from_arrays(np.diag([2, 3, 2]), np.eye(3), [1, 1, 1e6], **keys)


def test_a_lattice_cannot_take_a_load():
    with pytest.raises(InputError, match=r"controller.integral needs absolute samples"):
        treeloop.load_scenario("pendulum").replace({"controller.integral": True})
