"""Finding the state from nothing: the gains that a controller runs through when it re-locks.

They are the Kalman filter's from a prior so wide that it does not matter. The first samples come
whole, in a snapshot. From then on the prediction must be good enough to unwrap the lattice.
"""

from dataclasses import dataclass

import numpy as np

from treeloop._filters.fit import Filter
from treeloop._filters.model import Floats, Model

# Steps of scheduled gain after the snapshot, before the steady gain takes over.
_SETTLING_STEPS = 6
_WATCHED_STEPS = 40
_LONGEST_SNAPSHOT = 24
# An unlucky start is caught by the next frame, so it need only be unlikely.
_DEVIATIONS = 4
_WIDEST_START = 2.0**21


@dataclass(frozen=True)
class Acquisition:
    """`reaches` has the worst innovation under each gain, and then under the steady one."""

    snapshot_steps: int
    gains: list[Floats]
    reaches: Floats
    # The likely innovation over what the lattice covers; at most 1 if the acquisition works.
    demand: float


def plan_acquisition(model: Model, estimator: str, steady: Filter, covered: Floats) -> Acquisition:
    """Return the shortest snapshot that works, or else the one that comes nearest."""
    if estimator == "cuboid":
        # In companion form, one sample for each state fixes them all.
        return Acquisition(model.states, [], steady.reach[None], 0.0)
    best = None
    for steps in range(1, min(2 * model.states + 2, _LONGEST_SNAPSHOT) + 1):
        plan = _with_snapshot(model, steady, covered, steps)
        if plan.demand <= 1:
            return plan
        best = plan if best is None or plan.demand < best.demand else best
    assert best is not None
    return best


def _with_snapshot(model: Model, steady: Filter, covered: Floats, steps: int) -> Acquisition:
    # The error is a sum of these columns, each times a number within ±1.
    error = np.diag(_WIDEST_START * np.maximum(np.abs(steady.gain) @ steady.reach, model.w))
    error += np.eye(model.states) * _WIDEST_START * steady.reach.min()
    sample_noise = np.hstack([np.diag(model.v), np.diag(steady.widths / 2)])
    gains, worst, demand = [], [], 0.0
    for step in range(steps + _WATCHED_STEPS):
        seen = np.hstack([model.C @ error, sample_noise])
        surprise = seen[:, : -model.outputs]
        worst.append(np.abs(surprise).sum(axis=1))
        if step >= steps:
            likely = np.minimum(worst[-1], _DEVIATIONS * np.linalg.norm(surprise, axis=1) / 3**0.5)
            demand = max(demand, float((likely / covered).max()))
            if demand > 1e3:
                break
        error = np.hstack([error, np.zeros((model.states, sample_noise.shape[1]))])
        gain = steady.gain
        if step < steps + _SETTLING_STEPS:
            # Least squares on the square root, which keeps its accuracy under so wide a prior.
            gain = np.linalg.lstsq(seen.T, error.T, rcond=1e-14)[0].T
            gains.append(gain)
        error = np.hstack([model.A @ (error - gain @ seen), np.diag(model.w)])
    afterwards = np.max([steady.reach, *worst[len(gains) :]], axis=0)
    return Acquisition(steps, gains, np.array([*worst[: len(gains)], afterwards]), demand)
