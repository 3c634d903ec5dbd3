"""The fixed ellipsoid that a board's ellipsoidal filter keeps around its estimate.

The exact filter covers what a slab leaves of an ellipsoid by the least ellipsoid. That is largest
when the slab is central, and is then {ρ (c x - y)² / r² + (1 - ρ) (x - x̂)' P⁻¹ (x - x̂) ≤ 1} for
the ρ below. With the same ρ the set holds the state wherever the slab lies, and its centre is
x̂ + L (y - c x̂). So the board needs only L, and the host finds the P that the updates reproduce.
"""

from collections.abc import Callable

import numpy as np

from treeloop._arrays import Floats, deviations
from treeloop._estimation.kalman import steady_covariance
from treeloop._estimation.model import Filter, Model

_ROUNDS = 500
_SETTLED = 1e-6
_DIVERGED = 1e14
_LEAST_NOISE = 1e-3


def steady_ellipsoid(model: Model, widths_for: Callable[[Floats], Floats]) -> Filter | None:
    """Return the ellipsoid, or None if there is none. `widths_for` gives bins for a reach."""
    size = model.states
    noise = size * np.diag(np.maximum(model.w, _LEAST_NOISE) ** 2)
    shape = noise
    for _ in range(_ROUNDS):
        widths = widths_for(_reach(model, _holding_start(model, shape)))
        gain, kept, added = _cut(model, shape, widths / 2 + model.v)
        carried, moved_in = model.A @ kept, model.A @ added @ model.A.T
        moved = carried @ shape @ carried.T + moved_in
        # The sum of two ellipsoids lies in (1 + ε) P₁ + (1 + 1/ε) P₂; this ε leads to least volume.
        weights = np.linalg.inv(shape)
        epsilon = np.sqrt(np.sum(weights * noise) / max(np.sum(weights * moved), _SETTLED))
        last, shape = shape, (1 + epsilon) * moved + (1 + 1 / epsilon) * noise
        if shape.max() > _DIVERGED * noise.max():
            return None
        if np.abs(deviations(shape) / deviations(last) - 1).max() < _SETTLED:
            break
    # With ρ and ε frozen the update is linear, and its fixed point is invariant by construction.
    transition = np.sqrt(1 + epsilon) * carried
    if np.abs(np.linalg.eigvals(transition)).max() >= 1:
        return None
    shape = steady_covariance(transition, (1 + epsilon) * moved_in + (1 + 1 / epsilon) * noise)
    shape = _holding_start(model, shape) * (1 + 1e-6)
    return Filter(gain, widths, _reach(model, shape), shape)


def _reach(model: Model, shape: Floats) -> Floats:
    return deviations(model.C @ shape @ model.C.T) + model.v


def _holding_start(model: Model, shape: Floats) -> Floats:
    """Enlarge the shape to hold the initial box. A larger copy of an invariant one is invariant."""
    return shape * max(1.0, float(model.x0 @ np.abs(np.linalg.inv(shape)) @ model.x0))


def _cut(model: Model, shape: Floats, slabs: Floats) -> tuple[Floats, Floats, Floats]:
    """Cut by each output's slab in turn. Returns L, and M and N of the new shape M P M' + N."""
    size = model.states
    gain, kept, added = np.zeros((size, model.outputs)), np.eye(size), np.zeros((size, size))
    for output, (c, r) in enumerate(zip(model.C, slabs, strict=True)):
        P = kept @ shape @ kept.T + added
        spread = c @ P @ c
        if spread <= size * r**2:
            continue
        share = r**2 / spread
        rho = (1 - size * share) / (size * (1 - share))
        column = P @ c / spread * rho / (rho + (1 - rho) * share)
        keep = np.eye(size) - np.outer(column, c)
        gain = keep @ gain
        gain[:, output] = column
        # With one state ρ = 1, and the slab alone is the new set.
        keep = keep / np.sqrt(1 - rho) if size > 1 else 0 * keep
        kept, added = keep @ kept, keep @ added @ keep.T + np.outer(column, column) * r**2 / rho
    return gain, kept, added
