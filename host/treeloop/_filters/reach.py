"""How far a sample can lie from the one that a fixed-gain filter expects, whatever the noise.

With Φ = A (I - L C), the error of the prediction obeys e' = Φ e + w - A L (v + q), where q is the
quantiser's error. The worst case of C e + v is the l1 norm of this system's impulse response.
"""

from dataclasses import dataclass

import numpy as np

from treeloop._filters.model import Floats, Model

_NEGLIGIBLE = 1e-9
_LONGEST_RESPONSE = 1 << 17


@dataclass(frozen=True)
class Reach:
    """At every step, |y - C x̂| ≤ base + per_width @ (the bins' widths)."""

    base: Floats
    per_width: Floats

    def at(self, widths: Floats) -> Floats:
        return self.base + self.per_width @ widths

    def smallest_widths(self, bins: Floats) -> Floats | None:
        """Solve bins * width = 2 * reach. None if wider bins only raise the reach faster."""
        loop = 2 * self.per_width / bins[:, None]
        if np.abs(np.linalg.eigvals(loop)).max() >= 1:
            return None
        return np.linalg.solve(np.eye(len(bins)) - loop, 2 * self.base / bins)


def worst_innovation(model: Model, gain: Floats) -> Reach | None:
    """Return the reach from a start within `x0`, or None if the filter does not settle."""
    power = model.A - model.A @ gain @ model.C
    response = model.C[None]
    with np.errstate(all="ignore"):
        while not np.abs(power).sum() < _NEGLIGIBLE:
            if len(response) >= _LONGEST_RESPONSE or not np.isfinite(power).all():
                return None
            response = np.concatenate([response, response @ power])
            power = power @ power
    from_sensors = np.abs(response @ model.A @ gain)
    from_noise = np.abs(response) @ model.w + from_sensors @ model.v
    # At step t the start still shows, and only the first t terms of the noise have arrived.
    by_step = np.abs(response) @ model.x0 + np.cumsum(from_noise, axis=0) - from_noise
    base = np.maximum(by_step.max(axis=0), from_noise.sum(axis=0)) + model.v
    return Reach(base * (1 + 1e-6), from_sensors.sum(axis=0) / 2 * (1 + 1e-6))
