"""Bounded noise with independent components."""

from dataclasses import dataclass

import numpy as np

from treeloop._arrays import Floats

_NEARLY_UNIFORM = 1e-3  # bound / sigma below which the closed-form variance cancels to noise


@dataclass(frozen=True, eq=False)
class Noise:
    """Uniform on +-bound or, given `sigma`, a normal of that deviation cut off at +-bound."""

    bound: Floats
    sigma: Floats | None = None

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
        from scipy.special import erf

        a = np.minimum(self._cutoff(self.sigma), 40)
        shrink = 1 - a * np.sqrt(2 / np.pi) * np.exp(-(a**2) / 2) / erf(a / np.sqrt(2))
        return np.where(a < _NEARLY_UNIFORM, uniform, np.minimum(self.sigma**2 * shrink, uniform))

    def from_uniform(self, u: Floats) -> Floats:
        """Map draws from [0, 1), one column a component, through the inverse distribution."""
        if self.sigma is None:
            return (u - 0.5) * (2 * self.bound)
        from scipy.special import erf, ndtri

        mass = np.minimum(erf(self._cutoff(self.sigma) / np.sqrt(2)), 1 - 1e-15)
        draws: Floats = ndtri(0.5 + (u - 0.5) * mass)
        draws *= self.sigma
        return np.clip(draws, -self.bound, self.bound, out=draws)
