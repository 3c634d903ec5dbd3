"""What one count is worth. Finer counts round less, and coarser ones reach further."""

import numpy as np

from treeloop._arrays import Floats, deviations
from treeloop._estimation.kalman import SteadyLoop
from treeloop._estimation.model import Filter, Model, power_of_two
from treeloop._scenario import Scenario
from treeloop_fw.control.fixed import LARGEST

# The numbers hold 2**(16 - resolution) times the loop's usual size, and never less than this.
_SHARED_BITS = 16
_LEAST_HEADROOM = 32
# The start is a bound, which is this many deviations.
_START_DEVIATIONS = 8
_TRANSIENT_STEPS = 400
# Counts to the input limit, so that rounding the limit down hardly changes it.
_COUNTS_TO_LIMIT = 1024


def start_covariance(model: Model) -> Floats:
    """The ellipsoid that holds every start, and every swing of the set-points."""
    swings = model.aims.shape[1] * (2 * model.aims) @ (2 * model.aims).T
    return np.asarray(model.states * np.diag(model.x0**2) + swings)


def transient_peaks(model: Model, covariances: Floats) -> tuple[Floats, Floats, Floats]:
    """The largest deviations of x, y and u while the loop brings back a displaced state."""
    everything = np.vstack([np.eye(model.states), model.C, model.K])
    closed = model.closed
    responses = [everything]
    for _ in range(_TRANSIENT_STEPS):
        responses.append(responses[-1] @ closed)
    stacked = np.array(responses)
    variances = np.einsum("tij,...jk,tik->...ti", stacked, covariances, stacked, optimize=True)
    peaks = np.sqrt(np.maximum(variances.max(axis=-2), 0))
    x, y, u = np.split(peaks, [model.states, model.states + model.outputs], axis=-1)
    return x, y, u


def choose_units(
    scenario: Scenario, model: Model, fit: Filter, resolution: int, *, cuboid: bool, relock: bool
) -> tuple[Floats, Floats, Floats]:
    """Return the units of states, outputs and inputs, in the model's own.

    An output's reach comes to about 2**resolution counts, and each bin to a power of two.
    """
    state, inputs = SteadyLoop(model, fit.gain, fit.widths).covariances()
    usual = deviations(state), deviations(model.C @ state @ model.C.T), deviations(inputs)
    # Under relock the start may grow until the first snapshot is in. Finer numbers allow for less.
    waiting = max(_SHARED_BITS - resolution, 0) * relock
    starts = model.open_loop(start_covariance(model), waiting)[[0, -1]]
    start = transient_peaks(model, starts)
    headroom = max(2.0 ** (_SHARED_BITS - resolution), _LEAST_HEADROOM)
    least_x, least_y, least_u = (
        2 * np.maximum(headroom * np.maximum(size, peak / _START_DEVIATIONS), grown) / LARGEST
        for size, (peak, grown) in zip(usual, start, strict=True)
    )

    wanted_y = np.maximum(fit.reach / 2**resolution, least_y)
    y_units = fit.widths * np.minimum(power_of_two(wanted_y / fit.widths), 0.5)
    if counts := scenario.numbers.counts_per_bin:
        y_units = fit.widths / counts
    if cuboid:
        x_units = np.full(model.states, y_units[0])
    else:
        x_units = power_of_two(np.maximum(_state_sizes(model, fit) / 2**resolution, least_x))

    # An input is as fine as the states that make it.
    u_units = np.abs(model.K) @ x_units
    if (limit := scenario.system.input_limit) is not None:
        u_units = np.minimum(u_units, limit / model.input_units / _COUNTS_TO_LIMIT)
    u_units = np.maximum(u_units, least_u)
    anchor = x_units[0]
    return x_units, y_units, anchor * power_of_two(np.where(u_units > 0, u_units / anchor, 1))


def _state_sizes(model: Model, fit: Filter) -> Floats:
    """For each state, an error per step that would matter about as much as all the noise."""
    response, gains = model.C, np.zeros_like(model.C)
    transition = model.A - model.A @ fit.gain @ model.C
    for _ in range(_TRANSIENT_STEPS):
        gains += np.abs(response)
        response = response @ transition
    visibility = model.states * (gains / fit.reach[:, None]).max(axis=0)
    uncertainty = 4 * deviations(SteadyLoop(model, fit.gain, fit.widths).prior)
    uncertainty = np.where(uncertainty > 0, uncertainty, 1.0)
    return np.asarray(1 / np.maximum(visibility, 1 / uncertainty))
