"""How far each recorded sample lay from what the stated noise lets one expect."""

import numpy as np

from treeloop._arrays import Floats, deviations
from treeloop._estimation.kalman import SteadyLoop
from treeloop._estimation.loads import controller_model
from treeloop._estimation.model import padded_noise
from treeloop._scenario.sensors import wrapped
from treeloop._studies.flight.record import Flight

_UNKNOWN = 1e8  # times the steady variance
_SETTLED = 4  # times the steady deviation, below which a prediction is put to the test


def surprises_of(flight: Flight, lag: int = 0) -> Floats:
    """[step, output], in deviations, by a Kalman filter in floating point. NaN where untested.

    With a `lag`, each sample is taken to be that many steps older than the controller thought.
    """
    tables, trim = flight.tables, flight.tables.scenario.system.trim
    model = controller_model(tables.scenario)
    W, V = padded_noise(model)
    y, u = (flight.y - trim.y) / model.output_units, (flight.u - trim.u) / model.input_units
    widths = tables.bin_widths(np.nan_to_num(flight.y - trim.y) / tables.output_units)
    u = u[np.clip(np.arange(len(u)) - lag, 0, len(u) - 1)]
    if model.is_local.any():  # which are never late
        y[:, model.is_local] = y[np.clip(np.arange(len(y)) - lag, 0, len(y) - 1)][:, model.is_local]
    turns = tables.scenario.system.sensors.turn / model.output_units
    noises = V.diagonal() + (widths * tables.output_units / model.output_units) ** 2 / 12
    steady = SteadyLoop(model).prior + W
    usual = deviations(model.C @ steady @ model.C.T)

    found, silence = np.full(y.shape, np.nan), tables.blind_patience
    x, P = np.zeros(model.states), steady
    for step in range(len(y)):
        if flight.is_first[step] or silence >= tables.blind_patience:
            x, P = 0 * x, _UNKNOWN * np.diag(steady.diagonal())
        silence = 0 if np.isfinite(y[step]).any() else silence + 1
        for output in np.flatnonzero(np.isfinite(y[step])):
            row, noise = model.C[output], noises[step, output]
            innovation, spread = y[step, output] - row @ x, row @ P @ row + noise
            innovation = wrapped(innovation, turns[output])
            if spread < _SETTLED**2 * (usual[output] ** 2 + noise):
                found[step, output] = innovation / np.sqrt(spread)
            gain = P @ row / spread
            kept = np.eye(len(x)) - np.outer(gain, row)
            x, P = x + gain * innovation, kept @ P @ kept.T + noise * np.outer(gain, gain)
        x, P = model.A @ x + model.B @ u[step], model.A @ P @ model.A.T + W
    return found
