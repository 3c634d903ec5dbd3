"""The mean of x'Qx + u'Ru that a loop should have, from its covariances."""

import numpy as np

from treeloop._arrays import Floats
from treeloop._channel import latency_of
from treeloop._estimation.cadence import Cadence, ageing
from treeloop._estimation.kalman import SteadyLoop, steady_covariance
from treeloop._estimation.model import Model, balanced_model
from treeloop._scenario import Scenario


def price_of_input(model: Model) -> Floats:
    """Under the LQR gain, an error d in one step's input adds d' price d to the total cost."""
    to_go = steady_covariance(model.closed.T, model.Q + model.K.T @ model.R @ model.K)
    return np.asarray(model.R + model.B.T @ to_go @ model.B)


def price_of_error(model: Model) -> Floats:
    """The same for an error in the estimate."""
    return np.asarray(model.K.T @ price_of_input(model) @ model.K)


def costs_by_delay(loop: SteadyLoop, delay: int, depth: int) -> Floats:
    """Entry d is the cost if decoding always lagged d steps, on top of the loop's own `delay`.

    The error of a longer prediction, or of slow sensors, is added at the price that it has under
    the LQR gain, so that part is exact for that gain with a Kalman filter.
    """
    model = loop.model
    errors = ageing(model, loop.posterior, depth, delay)
    least = errors[0]
    if (model.every > 1).any():
        errors = ageing(model, Cadence(model).steady_posteriors().mean(axis=0), depth, delay)
    added = np.sum(price_of_error(model) * (errors - least), axis=(1, 2))
    return np.asarray(loop.cost(delay) + added)


def ideal_cost(scenario: Scenario) -> float:
    """The LQG cost with the scenario's K and `delay`, on a link that delivers exact samples."""
    loop, delay = SteadyLoop(balanced_model(scenario)), scenario.controller.delay
    is_slow = scenario.plant.output_every
    return float(costs_by_delay(loop, delay, 0)[0]) if is_slow else loop.cost(delay)


def latency_cost(scenario: Scenario) -> float:
    """The same on a link that is as late as the scenario's, and loses nothing.

    Like the ideal, it has exact samples, here in each step's first packet.
    """
    loop, shares = SteadyLoop(balanced_model(scenario)), latency_of(scenario, 1).usual_shares
    costs = costs_by_delay(loop, scenario.controller.delay, len(shares) - 1)
    return float(shares @ costs / shares.sum())
