"""The whole simulated loop of a scenario: noise, plant, both nodes, channel and statistics."""

import numpy as np

from benchmarks.harness import (
    Lines,
    Options,
    best_times,
    check,
    figure,
    require_native,
    require_peer,
    simulate,
    tables_of,
)
from treeloop._sim.noise import Draws


def against_nlsys(options: Options) -> Lines:
    """The whole loop against python-control stepping the bare plant."""
    # The compiled loop has a version of its own for example1's shape. pendulum takes the general.
    yield from _against_nlsys("example1", options, at_least=80)
    yield from _against_nlsys("pendulum", options)


def _against_nlsys(name: str, options: Options, at_least: float | None = None) -> Lines:
    control = require_peer("control")
    require_native()
    tables = tables_of(name)
    ours, theirs = options.steps(200_000), options.steps(2500)
    system = tables.scenario.system
    # The plant alone would overflow, so it is given its state feedback, folded into A.
    closed = system.A - system.B @ system.K
    size = system.states
    plant = control.nlsys(lambda t, x, w, params: closed @ x + w, inputs=size, states=size, dt=1)
    instants, noise = np.arange(theirs), Draws(tables.scenario, 0).process(theirs).T

    def respond() -> np.ndarray:
        states: np.ndarray = control.input_output_response(plant, instants, noise).states
        return states

    x = respond()
    check(np.allclose(x[:, 1:], closed @ x[:, :-1] + noise[:, :-1]), "nlsys left the plant's path")
    check(simulate(tables, ours)["stable"], "the loop was lost")
    times = best_times(
        {"treeloop": lambda: simulate(tables, ours), "nlsys": respond}, options.rounds(60)
    )
    loop, bare = times["treeloop"] / ours, times["nlsys"] / theirs
    yield figure(f"{name}: treeloop, whole loop", loop * 1e9, "ns a step")
    yield figure(f"{name}: python-control, bare plant", bare * 1e9, "ns a step")
    yield figure(f"{name}: against python-control", bare / loop, "times", at_least=at_least)


def against_python(options: Options) -> Lines:
    """The native target against the python target."""
    require_native()
    tables = tables_of("example1")
    many, few = options.steps(500_000), options.steps(3000)
    check(simulate(tables, few) == simulate(tables, few, "python"), "the two targets differ")
    times = best_times(
        {
            "native": lambda: simulate(tables, many),
            "python": lambda: simulate(tables, few, "python"),
        },
        options.rounds(7),
    )
    native, python = times["native"] / many, times["python"] / few
    yield figure("native", native * 1e9, "ns a step")
    yield figure("python", python * 1e9, "ns a step")
    yield figure("native against python", python / native, "times", at_least=30)
