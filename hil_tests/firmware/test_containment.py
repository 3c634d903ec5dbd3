"""With noise at its extremes, the true state stays in the set that the board's filter keeps."""

import numpy as np
import pytest

from hil_tests.loops import tables_with
from treeloop import Scenario
from treeloop._design import complete
from treeloop._kinds import build_tables
from treeloop._sim.local import LocalNodes
from treeloop.theory import steady_cuboid
from treeloop_fw.layout import config, state


def random_loop(seed, states, estimator, quantizer, outputs=1):
    random = np.random.default_rng([seed, states])
    A = random.normal(size=(states, states))
    A *= random.uniform(1.05, 1.6) / np.abs(np.linalg.eigvals(A)).max()
    bits = 7 if estimator == "cuboid" else 8
    scenario = Scenario(
        plant={
            "A": A,
            "B": random.normal(size=(states, min(states, 3))),
            "C": random.normal(size=(outputs, states)),
            "process_noise": {"bound": random.uniform(0.1, 2, states)},
            "measurement_noise": {"bound": random.uniform(0, 1, outputs)},
            "initial_bound": random.uniform(0, 3, states),
        },
        code={"n": 60, "k": bits * outputs, "window": 12, "seed": seed},
        quantizer={"kind": quantizer},
        estimator={"kind": estimator},
        channel={"erasure": 0.3},
    )
    return build_tables(complete(scenario)), random


def extreme_run(tables, random, steps=250):
    """Yield the controller's arena, and the true states in counts, after each step."""
    system, nodes, n = tables.scenario.system, LocalNodes(tables), tables.code.n
    to_counts = np.linalg.inv(tables.fixed.model.basis)

    def corner(bound):
        return bound * random.choice([-1, 1], len(bound))

    x, inputs, states = corner(system.initial_bound), [0] * system.inputs, []
    for step in range(steps):
        # Long runs at one corner find the worst case of slow modes, short ones that of fast.
        if step % 100 < 50 or step % 10 == 0:
            w, v = corner(system.process.bound), corner(system.measurement.bound)
        states.append(to_counts @ x)
        sample = np.floor((system.C @ x + v) / tables.output_units).astype(int).tolist()
        received = 0 if step % 40 > 36 else int(random.integers(1 << n) | random.integers(1 << n))
        command = nodes.control(nodes.observe(sample, inputs) & received, received)
        assert command.locked
        yield nodes.controller, states
        inputs = command.inputs
        x = system.A @ x + system.B @ (inputs * tables.input_units) + w


def vector(memory, place, size):
    return np.array(memory[memory[place] : memory[place] + size], dtype=float)


def prediction_errors(tables, random):
    """Yield the arena, and the error of the checkpoint carried one step on."""
    model = tables.fixed.model
    last = None
    for memory, states in extreme_run(tables, random):
        if last is not None:
            yield last[0], states[-1] - last[1]
        last = None
        if memory[state.DELAY] == 0:
            inputs = memory[state.INPUT : state.INPUT + len(model.K)]
            checkpoint = vector(memory, config.CHECKPOINT_AT, model.states)
            last = memory[:], model.A @ checkpoint + model.B @ inputs


@pytest.mark.parametrize("quantizer", ["lattice", "tracking"])
@pytest.mark.parametrize("states", range(1, 7))
def test_true_state_is_inside_the_cuboid_at_every_step(states, quantizer):
    tables, random = random_loop(1, states, "cuboid", quantizer)
    shares = [
        np.abs(error) / vector(memory, config.RADIUS_AT, states)
        for memory, error in prediction_errors(tables, random)
    ]
    assert len(shares) > 150
    assert 0.4 < np.max(shares) <= 1


@pytest.mark.parametrize("quantizer", ["lattice", "tracking"])
@pytest.mark.parametrize(
    ("states", "outputs"), [(1, 1), (2, 1), (3, 1), (4, 1), (5, 1), (6, 1), (4, 2)]
)
def test_true_state_is_inside_the_ellipsoid_at_every_step(states, outputs, quantizer):
    tables, random = random_loop(2, states, "ellipsoid", quantizer, outputs)
    inverse = np.linalg.inv(tables.fixed.filter.shape)
    sizes = [error @ inverse @ error for _, error in prediction_errors(tables, random)]
    assert len(sizes) > 150
    assert 0.02 < max(sizes) <= 1


@pytest.mark.parametrize("quantizer", ["lattice", "tracking"])
@pytest.mark.parametrize(("states", "outputs"), [(1, 1), (3, 1), (4, 2), (6, 3)])
def test_kalman_innovation_stays_within_its_proven_reach(states, outputs, quantizer):
    tables, random = random_loop(3, states, "kalman", quantizer, outputs)
    model, reach = tables.fixed.model, tables.fixed.filter.reach
    shares = [np.abs(model.C @ error) / reach for _, error in prediction_errors(tables, random)]
    assert 0.3 < np.max(shares) <= 1


def test_cuboid_settles_to_the_papers_widths():
    tables = tables_with("example2")
    *_, (memory, _) = extreme_run(tables, np.random.default_rng(0), steps=30)
    widths = 2 * tables.fixed.model.basis @ vector(memory, config.RADIUS_AT, 3)
    papers = steady_cuboid(tables.scenario.system.A, 2.5, 2.5, bits=3)
    assert (papers <= widths).all()
    assert widths == pytest.approx(papers, rel=0.005)
