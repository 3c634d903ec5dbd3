"""The mean of x'Qx + u'Ru that a loop should have, from its covariances."""

import numpy as np

from treeloop._arrays import Floats
from treeloop._channel import latency_of
from treeloop._estimation.kalman import (
    error_covariances,
    kalman_gain,
    loop_covariances,
    open_loop_covariances,
    steady_covariance,
)
from treeloop._estimation.model import Model, balanced_model
from treeloop._scenario import Scenario


def prompt_cost(model: Model, gain: Floats, widths: Floats, delay: int) -> float:
    """The cost when every message is decoded at once."""
    state, inputs = loop_covariances(model, gain, widths, delay)
    return float(np.sum(model.Q * state) + np.sum(model.R * inputs))


def price_of_error(model: Model) -> Floats:
    """Under the LQR gain, an error e in the estimate adds e' price e to the cost."""
    to_go = steady_covariance(model.closed.T, model.Q + model.K.T @ model.R @ model.K)
    return np.asarray(model.K.T @ (model.R + model.B.T @ to_go @ model.B) @ model.K)


def costs_by_delay(model: Model, gain: Floats, widths: Floats, delay: int, depth: int) -> Floats:
    """Entry d is the cost if decoding always lagged d steps, on top of the loop's own `delay`.

    Entry 0 is exact. The rest add the error of a longer prediction, at the price that it has under
    the LQR gain, so they are exact for that gain with a Kalman filter.
    """
    prompt = prompt_cost(model, gain, widths, delay)
    price = price_of_error(model)
    posterior = error_covariances(model, gain, widths)[1]
    errors = open_loop_covariances(model, posterior, depth + delay)[delay:]
    return np.asarray(prompt + np.sum(price * (errors - errors[0]), axis=(1, 2)))


def ideal_cost(scenario: Scenario) -> float:
    """The LQG cost with the scenario's K and `delay`, on a link that delivers exact samples."""
    model = balanced_model(scenario)
    exact = np.zeros(model.outputs)
    gain = kalman_gain(model, exact)
    return prompt_cost(model, gain, exact, scenario.controller.delay)


def latency_cost(scenario: Scenario) -> float:
    """The same on a link that is as late as the scenario's, and loses nothing.

    Like the ideal, it has exact samples, here in each step's first packet.
    """
    model, shares = balanced_model(scenario), latency_of(scenario, 1).usual_shares
    exact, delay = np.zeros(model.outputs), scenario.controller.delay
    costs = costs_by_delay(model, kalman_gain(model, exact), exact, delay, len(shares) - 1)
    return float(shares @ costs / shares.sum())
