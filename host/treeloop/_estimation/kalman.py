"""Steady-state gains and error covariances."""

import numpy as np
from scipy.linalg import solve_discrete_are

from treeloop._arrays import Floats
from treeloop._estimation.model import Model, padded_noise

_MORE_NOISE = 100.0
_MOST_NOISE = 1e12
_MOST_GROWTH = 1e13
_DOUBLINGS = 60
_VANISHED = 1e-30


def sample_noise(model: Model, widths: Floats) -> Floats:
    """The covariance of sensor noise and quantisation together."""
    return model.V + np.diag(widths**2 / 12)


def kalman_gain(model: Model, widths: Floats, trust: float = 1.0) -> Floats:
    """L = P C' (C P C' + V)^-1 for a balanced model. `trust` above one divides V."""
    W, V = padded_noise(model)
    V = (V + np.diag(widths**2 / 12)) / trust
    while True:
        try:
            P = solve_discrete_are(model.A.T, model.C.T, W, V)
            break
        except (ValueError, np.linalg.LinAlgError):
            # Bins far wider than the noise leave the equation ill-conditioned. Any gain that
            # settles will do, since its reach is proven afterwards.
            if W.max() > _MOST_NOISE * V.max():
                raise
            W = _MORE_NOISE * (W + _MORE_NOISE**-3 * W.max() * np.eye(model.states))
    return np.asarray(np.linalg.solve(model.C @ P @ model.C.T + V, model.C @ P).T)


def steady_covariance(transition: Floats, noise: Floats) -> Floats:
    """Solve P = transition @ P @ transition' + noise. P is not finite if doubles cannot."""
    # Doubling keeps its accuracy when the states differ in size by many orders of magnitude.
    covariance, power = noise, transition
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS):
            covariance = covariance + power @ covariance @ power.T
            power = power @ power
            if not np.abs(power).max() > _VANISHED:
                break
    return covariance


def error_covariances(model: Model, gain: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """The steady covariance of the estimate's error before a sample, and after it."""
    keep = np.eye(model.states) - gain @ model.C
    added = gain @ sample_noise(model, widths) @ gain.T
    prior = steady_covariance(model.A @ keep, model.W + model.A @ added @ model.A.T)
    return prior, keep @ prior @ keep.T + added


def loop_covariances(
    model: Model, gain: Floats, widths: Floats, delay: int
) -> tuple[Floats, Floats]:
    """The steady covariances of x and of u when every message is decoded at once."""
    A, B, K, size = model.A, model.B, model.K, model.states
    keep = np.eye(size) - gain @ model.C
    # The joint state is x and the error e of its prediction; n is the sample's noise.
    used_e, used_n = (np.eye(size), 0 * gain) if delay else (keep, -gain)
    transition = np.block([[model.closed, B @ K @ used_e], [0 * A, A @ keep]])
    from_w, from_n = np.vstack([np.eye(size)] * 2), np.vstack([B @ K @ used_n, -A @ gain])
    V = sample_noise(model, widths)
    joint = steady_covariance(transition, from_w @ model.W @ from_w.T + from_n @ V @ from_n.T)
    to_input = np.hstack([-K, K @ used_e])
    return joint[:size, :size], to_input @ joint @ to_input.T + K @ used_n @ V @ used_n.T @ K.T


def open_loop_covariances(model: Model, start: Floats, steps: int) -> Floats:
    """Entry t is the covariance after t steps with no correction, held short of overflow."""
    covariances = [start]
    for _ in range(steps):
        last = covariances[-1]
        grown = model.A @ last @ model.A.T + model.W
        covariances.append(grown if np.abs(last).max() < 1e200 else last)
    return np.array(covariances)


def steps_in_precision(covariances: Floats) -> int:
    """How many of these growing covariances leave a double room for the noise beside them."""
    sizes = np.trace(covariances, axis1=1, axis2=2)
    return int(np.count_nonzero(sizes <= _MOST_GROWTH * max(sizes[:2].max(), 1)))


def deviations(covariance: Floats) -> Floats:
    return np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0))
