"""Noise with independent components, and sums of such."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from treeloop._arrays import Floats

_NEARLY_UNIFORM = 1e-3  # bound / sigma below which the closed-form variance cancels to noise
NORMAL_BOUND = 5  # deviations that stand for the bound of a normal, which has none


@dataclass(frozen=True, eq=False)
class Noise:
    """Uniform on +-bound or, given `sigma`, a normal of that deviation cut off at +-bound.

    If it is not `bounded`, it is not cut off.
    """

    bound: Floats
    sigma: Floats | None = None
    bounded: bool = True

    def _cutoff(self, sigma: Floats) -> Floats:
        """The bound in deviations; where there is no noise, any positive number."""
        live = (sigma > 0) & (self.bound > 0)
        return np.where(live, self.bound / np.where(live, sigma, 1), 1.0)

    @property
    def variance(self) -> Floats:
        """b^2 / 3, or sigma^2 (1 - 2 a phi(a) / (2 Phi(a) - 1)) with a = b / sigma."""
        uniform = self.bound**2 / 3
        if self.sigma is None:
            return uniform
        if not self.bounded:
            return self.sigma**2
        from scipy.special import erf

        a = np.minimum(self._cutoff(self.sigma), 40)
        shrink = 1 - a * np.sqrt(2 / np.pi) * np.exp(-(a**2) / 2) / erf(a / np.sqrt(2))
        return np.where(a < _NEARLY_UNIFORM, uniform, np.minimum(self.sigma**2 * shrink, uniform))

    def from_uniform(self, u: Floats) -> Floats:
        """Map draws from [0, 1), one column a component, through the inverse distribution."""
        if self.sigma is None:
            return (u - 0.5) * (2 * self.bound)
        from scipy.special import erf, ndtri

        if not self.bounded:
            return np.asarray(ndtri(np.maximum(u, 2.0**-54)) * self.sigma)
        mass = np.minimum(erf(self._cutoff(self.sigma) / np.sqrt(2)), 1 - 1e-15)
        draws: Floats = ndtri(0.5 + (u - 0.5) * mass)
        draws *= self.sigma
        return np.clip(draws, -self.bound, self.bound, out=draws)


@dataclass(frozen=True, eq=False)
class NoiseSum:
    """`own` noise, and perhaps `other` noise that enters through a matrix."""

    own: Noise
    other: Noise | None
    through: Floats

    @property
    def bound(self) -> Floats:
        return self.own.bound + (np.abs(self.through) @ self.other.bound if self.other else 0)

    @property
    def bounded(self) -> bool:
        return all(part.bounded for part in (self.own, self.other) if part)

    @property
    def covariance(self) -> Floats:
        added = self.through * self.other.variance @ self.through.T if self.other else 0
        return np.asarray(np.diag(self.own.variance) + added)

    @cached_property
    def variance(self) -> Floats:
        return self.covariance.diagonal()

    @property
    def sigma(self) -> Floats | None:
        return self.own.sigma

    @property
    def sources(self) -> int:
        return len(self.own.bound) + (len(self.other.bound) if self.other else 0)

    def from_uniform(self, u: Floats) -> Floats:
        """Map draws from [0, 1), with a column for each of the `sources`."""
        if self.other is None:
            return self.own.from_uniform(u)
        own, other = np.split(u, [len(self.own.bound)], axis=-1)
        # Summed term by term, so that a step's value does not depend on how many are drawn.
        added = (self.other.from_uniform(other)[..., None, :] * self.through).sum(axis=-1)
        return np.asarray(self.own.from_uniform(own) + added)
