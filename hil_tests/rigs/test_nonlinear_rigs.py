"""A designed loop holds plants that are not its model, with the noise bounds left as they are."""

import functools
from contextlib import ExitStack

import numpy as np
import pytest

import treeloop
from hil_tests.loops import case
from hil_tests.rigs.nonlinear import Cart, Flaws, Furuta, runs_held


def scenario_of(rig):
    return case("furuta" if isinstance(rig, Furuta) else "cart")


@functools.cache
def designed(scenario):
    return treeloop.design(scenario)


def held_of_20(rig, flaws, scenario):
    with ExitStack() as stack:
        loops = [stack.enter_context(treeloop.connect(scenario, seed=seed)) for seed in range(20)]
        steps = [lambda y, loop=loop: loop.step(y).u for loop in loops]
        return runs_held(rig, flaws, scenario.system, steps)


@pytest.mark.parametrize("rig", [Furuta(), Cart()], ids=str)
def test_the_rigs_linearise_to_the_scenarios_matrices(rig):
    plant, tiny = scenario_of(rig).plant, 1e-6
    assert rig(tiny * np.eye(4), 0) / tiny == pytest.approx(np.array(plant.A), rel=1e-3, abs=1e-4)
    assert rig(np.zeros(4), 1) == pytest.approx(np.ravel(plant.B), rel=1e-3)


@pytest.mark.parametrize(
    ("rig", "flaws"),
    [
        (Furuta(), Flaws(load=0.5)),
        (Furuta(), Flaws(start_angle=15)),
        (Furuta(), Flaws(start_angle=20)),
        (Furuta(length=1.1 * 0.129), Flaws(strength=0.9, friction=0.2, is_late=True)),
        (Cart(), Flaws(friction=0.3)),
        (Cart(), Flaws(dead_zone=0.3)),
        (Cart(), Flaws(strength=0.8)),
    ],
    ids=["load", "15 degrees", "20 degrees", "all a little off", "friction", "dead zone", "weak"],
)
@pytest.mark.exhaustive
@pytest.mark.ci_cases("load")
def test_a_designed_loop_holds_a_flawed_rig(rig, flaws):
    assert held_of_20(rig, flaws, designed(scenario_of(rig))) >= 19


@pytest.mark.exhaustive
def test_the_lattice_does_not_hold_the_cart_with_a_dead_zone():
    lattice = designed(scenario_of(Cart()).replace({"quantizer.kind": "lattice"}))
    assert held_of_20(Cart(), Flaws(dead_zone=0.3), lattice) <= 10
