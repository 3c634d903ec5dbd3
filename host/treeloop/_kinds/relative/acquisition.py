"""Finding the state from nothing: the gains that a controller runs through when it re-locks.

They are the Kalman filter's from a wide prior. The first samples come whole, in a snapshot. From
then on the prediction must be good enough to unwrap the lattice.

The widest prior finds a state of any size. But where a few samples hardly show some mode, it would
blow their noise up into that mode and have the controller chase it, so a narrower one is taken.
"""

from dataclasses import dataclass

import numpy as np

from treeloop._arrays import Floats, deviations
from treeloop._estimation.kalman import SteadyLoop
from treeloop._estimation.model import Filter, Model

# In deviations of the steady filter's error. The first stands for the whole range of the numbers.
_PRIORS = (2.0**21, 2.0**12, 2.0**9, 2.0**7, 2.0**5)
_TOLERABLE_ERROR = 24
_SNAPSHOTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24)
# Steps of scheduled gain after the snapshot, before the steady gain takes over.
_SETTLING_STEPS = 6
_WATCHED_STEPS = 40
# An unlucky start is caught by the next snapshot, so it need only be unlikely.
_DEVIATIONS = 4
# A number that is uniform on ±1 has this deviation.
_UNIFORM = 3**-0.5


@dataclass(frozen=True)
class Acquisition:
    """`reaches` has the worst innovation under each gain, and then under the steady one."""

    snapshot_steps: int
    gains: list[Floats]
    reaches: Floats
    # The likely innovation over what the lattice covers; at most 1 if the acquisition works.
    demand: float


def plan_acquisition(model: Model, estimator: str, steady: Filter, covered: Floats) -> Acquisition:
    """Return the widest prior that works, with its shortest snapshot; or else the nearest miss."""
    if estimator == "cuboid":
        # In companion form, one sample for each state fixes them all.
        return Acquisition(model.states, [], steady.reach[None], 0.0)
    loop = SteadyLoop(model, steady.gain, steady.widths)
    usual_error, usual_state = deviations(loop.prior) + 1, deviations(loop.covariances()[0])
    longest = 2 * -(-model.states // model.outputs) + 4
    misses = []
    for width in _PRIORS:
        prior = (width * usual_error + usual_state) / _UNIFORM + model.x0
        tolerable = np.inf if width == _PRIORS[-1] else _TOLERABLE_ERROR * usual_error
        for steps in (steps for steps in _SNAPSHOTS if steps <= longest):
            plan = _with_snapshot(model, steady, covered, prior, steps, tolerable)
            if plan and plan.demand <= 1:
                return plan
            misses += [plan] if plan else []
    return min(misses, key=lambda plan: plan.demand)


def _with_snapshot(
    model: Model,
    steady: Filter,
    covered: Floats,
    prior: Floats,
    steps: int,
    tolerable: Floats | float,
) -> Acquisition | None:
    """Returns None if the noise leaves an error beyond `tolerable` once the gains have settled."""
    # The error is a sum of these columns, each times a number within ±1.
    error = np.diag(prior)
    sample_noise = np.hstack([np.diag(model.v), np.diag(steady.widths / 2)])
    gains, worst, demand = [], [], 0.0
    for step in range(steps + _WATCHED_STEPS):
        surprise = np.hstack([model.C @ error, np.diag(model.v)])
        worst.append(np.abs(surprise).sum(axis=1))
        if step >= steps:
            likely = _DEVIATIONS * _UNIFORM * np.linalg.norm(surprise, axis=1)
            demand = max(demand, float((np.minimum(worst[-1], likely) / covered).max()))
        if step == steps + _SETTLING_STEPS:
            from_noise = _UNIFORM * np.linalg.norm(error[:, model.states :], axis=1)
            if (from_noise > tolerable).any():
                return None
        seen = np.hstack([model.C @ error, sample_noise])
        error = np.hstack([error, np.zeros((model.states, sample_noise.shape[1]))])
        gain = steady.gain
        if step < steps + _SETTLING_STEPS:
            # Least squares on the square root, which keeps its accuracy under so wide a prior.
            gain = np.asarray(np.linalg.lstsq(seen.T, error.T, rcond=1e-14)[0].T, float)
            gains.append(gain)
        elif demand > _DEVIATIONS:
            break
        error = np.hstack([model.A @ (error - gain @ seen), np.diag(model.w)])
    afterwards = np.max([steady.reach, *worst[len(gains) :]], axis=0)
    return Acquisition(steps, gains, np.array([*worst[: len(gains)], afterwards]), demand)
