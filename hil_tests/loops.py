"""Scenarios and runs that several folders of tests share."""

import functools
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from treeloop._arena import build_tables
from treeloop._design import complete
from treeloop._scenario import load_scenario
from treeloop._sim.loop import Simulation

COLUMNS = ("x", "y", "u", "received", "delay", "locked")


@functools.cache
def designed(name):
    """A bundled scenario, completed once for all tests."""
    return complete(load_scenario(name))


def case(name):
    """A published plant or a hard link, from the tests' data."""
    return load_scenario(Path(__file__).parent / "data" / "cases" / f"{name}.toml")


def tables_with(name, changes=None):
    """The tables of a bundled scenario as designed, and then changed."""
    return build_tables(complete(designed(name).replace(changes or {})))


def columns(simulation, steps):
    """Run on, and return the log's columns."""
    parts = [[getattr(chunk, name).copy() for name in COLUMNS] for chunk in simulation.run(steps)]
    joined = map(np.concatenate, zip(*parts, strict=True))
    return SimpleNamespace(**dict(zip(COLUMNS, joined, strict=True)))


def run(tables, steps, seed=0, target="native"):
    """The columns of a whole run, and its `summary`."""
    simulation = Simulation(tables, seed, target)
    log = columns(simulation, steps)
    log.summary = simulation.summary()
    return log


def summary(tables, steps, seed=0):
    simulation = Simulation(tables, seed)
    for _ in simulation.run(steps):
        pass
    return simulation.summary()


def blackout(step, steps):
    return {"step": step, "kind": "blackout", "steps": steps}
