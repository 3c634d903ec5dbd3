"""Each kind of fault at every phase of the snapshots, alone and in overlapping pairs.

A failure names its case, which `outcome` replays.
"""

import functools
import itertools

import numpy as np
import pytest

from hil_tests.loops import columns, designed
from treeloop import load_scenario
from treeloop._design import complete
from treeloop._kinds import build_tables
from treeloop._sim.local import LocalNodes
from treeloop._sim.loop import Simulation
from treeloop_fw.coding.history import record_of
from treeloop_fw.layout import config, state

SETTLED = 60
KINDS = ["short", "long", "observer", "controller", "kick", "aliased_kick", "flip", "flips"]


@functools.cache
def tables_of(loop):
    if loop == "pendulum":
        return build_tables(designed("faults").replace({"event": None}))
    quantizer, estimator = loop.split()
    changes = {
        "plant.A": [[1.08, 1], [0, 0.7]],
        "plant.B": [[0], [1]],
        "plant.C": [[1, 0]],
        "controller": {"delay": 0},
        "code": {"n": 24, "window": 10, "relock": True, "seed": 1},
        "quantizer": {"kind": quantizer},
        "estimator.kind": estimator,
    }
    return build_tables(complete(load_scenario("example1").replace(changes)))


class Audited(LocalNodes):
    """Notes when the controller claims a lock that rests on another bin than the sample's."""

    def __init__(self, tables):
        super().__init__(tables)
        self.widths = tables.fixed.filter.widths.astype(int).tolist()
        self.bins, self.wrong, self.phases = [], [], []

    def observe(self, sample, last_input):
        self.bins.append([count // width for count, width in zip(sample, self.widths, strict=True)])
        return super().observe(sample, last_input)

    def control(self, codeword, received):
        command, memory = super().control(codeword, received), self.controller
        start = record_of(memory, command.delay) + memory[config.BINS_FIELD]
        believed = memory[start : start + len(self.widths)].tolist()
        self.wrong.append(command.locked and believed != self.bins[-1 - command.delay])
        self.phases.append(
            self.observer[state.SNAPSHOT_SENT] == self.observer[state.SNAPSHOT_LENGTH]
        )
        return command


def inject(simulation, tables, kind):
    """Returns how many steps the fault lasts."""
    system, window = tables.scenario.system, tables.code.window
    periods = tables.fixed.filter.widths * 2.0**tables.fixed.bits * tables.output_units
    if kind in ("short", "long"):
        simulation.black_out(length := 3 if kind == "short" else window + 4)
        return length
    if kind in ("observer", "controller"):
        simulation.reset(kind)
    elif kind in ("kick", "aliased_kick"):
        # Whole periods of the lattice leave every index as it was.
        simulation.kick(np.linalg.pinv(system.C) @ (periods * (2.4 if kind == "kick" else 1)))
    else:
        for bit in [3] if kind == "flip" else range(0, tables.code.n, 3):
            simulation.flip(bit)
    return 0


def outcome(loop, phase, kinds, apart=0):
    """Return the audit, the longest wrong lock, and the steps from the faults' end to the lock."""
    tables = tables_of(loop)
    nodes = Audited(tables)
    simulation = Simulation(tables, seed=3, target=nodes)
    columns(simulation, SETTLED + phase)
    end = 0
    for place, kind in enumerate(kinds):
        if place and apart:
            columns(simulation, apart)
        end = max(end, simulation.steps + inject(simulation, tables, kind))
    log = columns(simulation, end - simulation.steps + 7 * tables.code.window)
    assert simulation.summary()["stable"], (loop, phase, kinds, apart)
    troubled = np.flatnonzero((log.locked == 0) | nodes.wrong[-len(log.locked) :])
    back = simulation.steps - len(log.locked) + troubled[-1] + 1 - end if len(troubled) else 0
    runs = [len(list(run)) for wrong, run in itertools.groupby(nodes.wrong) if wrong]
    return nodes, max(runs, default=0), back


LOOPS = ["pendulum", "lattice cuboid", "tracking cuboid", "tracking kalman", "lattice ellipsoid"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("loop", LOOPS)
def test_lock_returns_after_a_fault_at_every_phase(loop, kind):
    tables = tables_of(loop)
    frame_ends = np.flatnonzero(outcome(loop, 0, [])[0].phases[SETTLED:])
    for phase in range(frame_ends[1] + 2):
        _, wrong, back = outcome(loop, phase, [kind])
        assert wrong <= tables.wrong_lock_steps, phase
        assert back <= 3 * tables.code.window, phase
        if kind == "aliased_kick":
            assert wrong > 0, "the audit must be able to see a wrong lock"
        if kind == "short":
            assert (wrong, back) == (0, 0)


@pytest.mark.parametrize("first", KINDS)
@pytest.mark.parametrize("loop", LOOPS[:2])
def test_lock_returns_after_overlapping_faults(loop, first):
    tables = tables_of(loop)
    for case, (second, apart) in enumerate(itertools.product(KINDS, [0, 1, 4, 9, 17])):
        _, wrong, back = outcome(loop, case % 7, [first, second], apart)
        assert wrong <= tables.wrong_lock_steps, (second, apart)
        assert back <= 4 * tables.code.window, (second, apart)
