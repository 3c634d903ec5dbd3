"""Integral action: the filter estimates a load on each input, and the law takes it off again.

The filter knows the input that was really applied, and learns only from samples. So neither a
limit nor an outage can wind it up. With set-points it also estimates a bias on each other output.
Then there is a constant for every output, the innovations average zero, and a tracked output has
no steady error whatever the model gets wrong.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from treeloop._arrays import Floats
from treeloop._estimation.kalman import SteadyLoop
from treeloop._estimation.model import Model, balanced_model, padded_noise, power_of_two
from treeloop._scenario import Scenario
from treeloop._scenario.modes import lasting_hidden_mode

_SHORTEST_TIME, _LONGEST_TIME = 20, 100_000  # steps


def controller_model(scenario: Scenario) -> Model:
    """The balanced model, with the constants of `controller.integral` after the plant's states."""
    model, controller = balanced_model(scenario), scenario.controller
    if not controller.integral:
        return model
    tracked, inputs = scenario.system.law.tracked, len(model.K)
    biased = [inputs + out for out in range(model.outputs) if tracked and out not in tracked]
    every, kept = np.eye(inputs + model.outputs), list[int]()
    for candidate in [*range(inputs), *biased]:
        trial = _with_constants(model, every[:, [*kept, candidate]])
        if not lasting_hidden_mode(trial.A, trial.C):
            kept.append(candidate)
    if not kept:
        return model
    sizes = _noticeable_sizes(model, every[:, kept])
    units = power_of_two(sizes)
    model = _with_constants(model, every[:, kept] * units)
    steps = controller.integral_steps or settling_time(model)
    drift = np.pad(sizes / units / steps, (model.states - len(kept), 0))
    return replace(model, W=model.W + np.diag(drift**2), w=model.w + drift)


def settling_time(model: Model) -> float:
    """The time constant of the loop's slowest mode, in steps."""
    radius = np.abs(np.linalg.eigvals(model.closed)).max()
    return float(np.clip(1 / max(1 - radius, 1e-9), _SHORTEST_TIME, _LONGEST_TIME))


def _with_constants(model: Model, entries: Floats) -> Model:
    """Each column of `entries` is what a constant adds to the inputs and then to the outputs."""
    count, (loads, biases) = entries.shape[1], np.split(entries, [len(model.K)])
    one, none, below = np.eye(count), np.zeros((count, count)), ((0, count), (0, 0))
    return replace(
        model,
        A=np.block([[model.A, model.B @ loads], [np.zeros((count, model.states)), one]]),
        B=np.pad(model.B, below),
        C=np.hstack([model.C, biases]),
        K=np.hstack([model.K, loads]),
        Q=block_diag(model.Q, none),
        W=block_diag(model.W, none),
        w=np.pad(model.w, (0, count)),
        x0=np.pad(model.x0, (0, count)),
        basis=block_diag(model.basis, one),
        constants=block_diag(model.constants, one),
        aims=np.pad(model.aims, below),
    )


def _noticeable_sizes(model: Model, entries: Floats) -> Floats:
    """How much of each constant shifts the plain filter's innovations by one deviation.

    A constant that drifts by this over T in each step is learnt with a time constant of T steps.
    """
    (loads, biases), plain = np.split(entries, [len(model.K)]), SteadyLoop(model)
    forgetting = np.eye(model.states) - model.A + model.A @ plain.gain @ model.C
    errors = np.linalg.solve(forgetting, model.B @ loads - model.A @ plain.gain @ biases)
    shifts = model.C @ errors + biases
    spread = model.C @ plain.prior @ model.C.T + padded_noise(model)[1]
    return np.sqrt(np.linalg.inv(shifts.T @ np.linalg.solve(spread, shifts)).diagonal())
