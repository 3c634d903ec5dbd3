"""Without relock, the controller is right or says that it is not."""

import numpy as np
import pytest

from hil_tests.loops import blackout, columns, run, tables_with
from treeloop._sim.loop import Simulation


@pytest.mark.parametrize("changes", [{}, {"code.relock": True}])
def test_blackout_shorter_than_window_loses_no_message(changes):
    tables = tables_with("example1", {**changes, "event": [blackout(100, 10)]})
    for seed in range(100):
        log = run(tables, 200, seed)
        assert log.locked[10:].all()
        assert log.delay[100:110].tolist() == list(range(log.delay[99] + 1, log.delay[99] + 11))
        assert (log.delay[110:135] == 0).any()
        assert np.median(np.abs(log.x[140:])) < 100


@pytest.mark.parametrize(
    ("name", "event", "cause"),
    [
        ("pendulum", blackout(100, 40), "left the window"),
        ("example1", blackout(100, 22), "overflowed"),
        ("example1", {"step": 100, "kind": "reset", "node": "observer"}, "contradicted"),
        ("roomy lattice", {"step": 100, "kind": "kick", "state": [0.03, 0, 0, 0]}, "noise bounds"),
    ],
)
def test_a_fault_ends_the_lock_and_the_output_for_good(name, event, cause):
    changes = {"event": [event], "plant.limit": 1e30}
    if name == "roomy lattice":
        # Without relock a kick shows only if it lands where the lattice has bins to spare.
        name, changes = "pendulum", changes | {"code.k": 14, "quantizer.bits": 7}
    simulation = Simulation(tables_with(name, changes), seed=1)
    log = columns(simulation, 160)
    lost = int(np.argmin(log.locked))
    assert 100 <= lost <= 133
    assert not log.locked[lost:].any()
    assert not log.u[lost:].any()
    assert cause in simulation.last_fault()
    assert simulation.summary()["lock_losses"] == 1
    assert not simulation.summary()["stable"]


def test_the_lock_lasts_exactly_until_a_message_leaves_the_window():
    log = run(tables_with("pendulum", {"event": [blackout(10, 50)], "channel.erasure": 0}), 50)
    assert log.delay[41] == 32
    assert log.locked[:42].all()
    assert not log.locked[42:].any()


def test_inputs_keep_their_limit_and_the_filter_knows_it():
    tables = tables_with("pendulum", {"controller.limit": 0.2})
    log = run(tables, 30_000)
    assert 0.199 < np.abs(log.u).max() <= 0.2
    assert (np.abs(log.u) > 0.199).sum() > 5
    assert log.locked.all()


def test_an_input_uses_this_steps_bits_only_with_delay_0():
    kick = {"step": 50, "kind": "kick", "state": [16.0]}
    for delay in (0, 1):
        changes = {"channel.erasure": 0, "controller.delay": delay}
        calm = run(tables_with("example1", changes), 60)
        kicked = run(tables_with("example1", {**changes, "event": [kick]}), 60)
        assert np.flatnonzero(calm.u != kicked.u)[0] == 50 + delay


def test_the_run_stops_at_the_first_state_past_the_limit():
    log = run(tables_with("example1", {"plant.limit": 120}), 10_000)
    assert not log.summary["stable"]
    assert np.flatnonzero(np.abs(log.x) > 120).tolist() == [log.summary["steps"] - 1]


def test_a_run_is_the_same_however_it_is_split():
    tables = tables_with("faults", {"channel.flip": 1e-4})
    whole, pieces = run(tables, 9000), Simulation(tables, 0)
    u = np.concatenate([columns(pieces, steps).u for steps in (1, 999, 17, 7983)])
    assert np.array_equal(u, whole.u)
    unsettled = {"settled_cost": None}  # which is of the later half of each piece
    assert pieces.summary() | unsettled == whole.summary | unsettled
