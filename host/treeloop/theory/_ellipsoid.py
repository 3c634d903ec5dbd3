"""The minimum-volume lemma and the exact ellipsoidal filter, in floating point."""

import math

import numpy as np
from numpy.typing import ArrayLike

from treeloop._arrays import Floats
from treeloop._errors import InputError
from treeloop.codes._gf2 import whole_number
from treeloop.theory._arguments import half_widths, positive, square, vector

# Ranges are widened by this share, so that rounding cannot shut out a state on the boundary.
_ROUNDING = 1e-9


def minimum_volume_ellipsoid(states: int, gamma: float, delta: float) -> tuple[float, float, float]:
    """The least ellipsoid around the part of the unit ball with γ ≤ x_1 ≤ δ, as (ξ, a, b).

    It is (x_1 - ξ)²/a + (x_2² + ... + x_m²)/b ≤ 1. If γδ ≤ -1/m that is the ball. Otherwise,
    for |δ| ≥ |γ| and with D = m²(δ² - γ²)² + 4(1 - γ²)(1 - δ²):

        ξ = 2(γ + δ)(1 + mγδ) / (m(γ + δ)² + 2(1 + γδ) + √D)
        a = m(ξ - γ)(δ - ξ)
        b = a(1 - γ²) / (a - (ξ - γ)²)

    This ξ is the paper's with the root moved to the denominator, so it holds at γ + δ = 0 too.
    """
    m = whole_number("states", states, 1)
    if not (gamma <= delta and gamma <= 1 and delta >= -1):
        raise InputError(f"the slab from {gamma} to {delta} misses the ellipsoid, -1 to 1.")
    gamma, delta = max(gamma, -1.0), min(delta, 1.0)
    if m == 1:
        return (gamma + delta) / 2, (delta - gamma) ** 2 / 4, 0.0
    if gamma * delta <= -1 / m:
        return 0.0, 1.0, 1.0
    if abs(delta) < abs(gamma):
        xi, a, b = minimum_volume_ellipsoid(m, -delta, -gamma)
        return -xi, a, b
    if delta - gamma < 1e-9:  # the limit of a thin slab, where the formula for b is 0/0
        return (gamma + delta) / 2, m * (delta - gamma) ** 2 / 4, (1 - gamma**2) * m / (m - 1)
    total = gamma + delta
    root = math.sqrt((m * total * (delta - gamma)) ** 2 + 4 * (1 - gamma**2) * (1 - delta**2))
    xi = 2 * total * (1 + m * gamma * delta) / (m * total**2 + 2 * (1 + gamma * delta) + root)
    a = m * (xi - gamma) * (delta - xi)
    return xi, a, a * (1 - gamma**2) / (a - (xi - gamma) ** 2)


class EllipsoidFilter:
    """Lemma VI.1: an ellipsoid {x : (x - centre)'·shape^-1·(x - centre) ≤ 1} that holds the state.

    The plant is x' = A·x + B·u + w, y = C·x + v, with one output, in any coordinates. With `step`
    the quantiser is the lattice floor(y / step) mod 2^bits. Without, it is the tracking quantiser,
    which cuts the predicted range of y into 2^bits bins; the observer then runs a filter too.

    Each step is `correct(quantize(y))`, then `predict(B @ u)`.
    """

    def __init__(
        self,
        A: ArrayLike,
        C: ArrayLike,
        process_bound: ArrayLike,
        measurement_bound: float,
        initial_bound: ArrayLike,
        *,
        bits: int,
        step: float | None = None,
    ) -> None:
        self._A = square("A", A)
        states = len(self._A)
        self._C = vector("C", C, states)
        self._process_bound = half_widths("process_bound", process_bound, states)
        self._measurement_bound = half_widths("measurement_bound", measurement_bound, 1).item()
        self._bins: int = 2 ** whole_number("bits", bits, 1)
        self._step = None if step is None else positive("step", step)
        self.centre: Floats = np.zeros(states)
        self.shape = _around_cuboid(half_widths("initial_bound", initial_bound, states))

    def quantize(self, y: float) -> int:
        """The observer's message for the measurement y."""
        y = vector("y", y, 1).item()
        if self._step is not None:
            return math.floor(y / self._step) % self._bins
        low, high = self._output_range()
        if not low <= y <= high:
            raise InputError(
                f"y = {y:.6g} is outside the predicted range, {low:.6g} to {high:.6g}: "
                "the noise or the initial state broke its bound."
            )
        share = (y - low) / (high - low) if high > low else 0
        return min(math.floor(share * self._bins), self._bins - 1)

    def correct(self, index: int) -> None:
        """The measurement update: shrink to the least ellipsoid around the slab of bin `index`.

        shape = b·P - (b - a)·p·p' and centre += ξ·p, where p = P·C' / √(C·P·C').
        """
        low, high = self._bin(index)
        reach, middle = self._reach(), float(self._C @ self.centre)
        if reach == 0:
            return
        margin = self._measurement_bound + _ROUNDING * (reach + abs(middle))
        gamma, delta = (low - margin - middle) / reach, (high + margin - middle) / reach
        xi, a, b = minimum_volume_ellipsoid(len(self._A), min(gamma, 1), max(delta, -1))
        axis = self.shape @ self._C / reach
        along = np.outer(axis, axis)
        self.centre = self.centre + xi * axis
        self.shape = b * (self.shape - along) + a * along

    def predict(self, drive: ArrayLike | None = None, epsilon: float | None = None) -> None:
        """The time update, with drive = B·u: shape = (1 + ε)·A·P·A' + (1 + 1/ε)·m·diag(bound²).

        Any ε > 0 holds the state. The default gives the least trace.
        """
        push = 0.0 if drive is None else vector("drive", drive, len(self._A))
        # Rounding counts as noise: an unstable plant would magnify any that was left out.
        scale = np.abs(self._A) @ np.abs(self.centre) + np.abs(push)
        noise = _around_cuboid(self._process_bound * (1 + _ROUNDING) + 1e-14 * scale)
        moved = self._A @ self.shape @ self._A.T
        moved = (moved + moved.T) * (0.5 + _ROUNDING)
        if epsilon is None and min(moved.trace(), noise.trace()) > 0:
            epsilon = math.sqrt(noise.trace() / moved.trace())
        if epsilon is None:  # one of the two sets is a point
            self.shape = moved + noise
        else:
            self.shape = (1 + positive("epsilon", epsilon)) * (moved + noise / epsilon)
        self.centre = self._A @ self.centre + push

    def _reach(self) -> float:
        """How far C·x can be from C·centre."""
        return math.sqrt(max(float(self._C @ self.shape @ self._C), 0))

    def _output_range(self) -> tuple[float, float]:
        middle = float(self._C @ self.centre)
        radius = self._reach() + self._measurement_bound
        radius += _ROUNDING * (radius + abs(middle))
        return middle - radius, middle + radius

    def _bin(self, index: int) -> tuple[float, float]:
        """The interval of y that a message stands for."""
        if whole_number("index", index, 0) >= self._bins:
            raise InputError(f"index = {index} must be below 2^bits = {self._bins}.")
        low, high = self._output_range()
        if self._step is None:
            width = (high - low) / self._bins
            return low + index * width, low + (index + 1) * width
        lowest, highest = math.floor(low / self._step), math.floor(high / self._step)
        number = lowest + (index - lowest) % self._bins
        if number > highest:
            raise InputError(
                f"no bin with index {index} meets the predicted range: "
                "the noise or the initial state broke its bound."
            )
        if number + self._bins <= highest:
            raise InputError(
                f"two bins with index {index} meet the predicted range, which is {high - low:.3g} "
                "wide; use a larger step or more bits."
            )
        return number * self._step, (number + 1) * self._step


def _around_cuboid(bounds: Floats) -> Floats:
    """The shape of the least ellipsoid through the corners of a cuboid."""
    return np.diag(np.count_nonzero(bounds) * bounds**2)
