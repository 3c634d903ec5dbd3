"""A mean time to failure, and what a count of failures says of it."""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Lifetime:
    """Mean steps to failure with a 95 % interval; inf when no failure was found."""

    steps: float
    low: float
    high: float
    method: str  # "counted", "sampled", "extrapolated", "modelled" or "none found"


def counted(failures: int, steps: int) -> Lifetime:
    """The exact Poisson interval."""
    low = steps / float(special.gammaincinv(failures + 1, 0.975))
    if failures == 0:
        return Lifetime(np.inf, low, np.inf, "none found")
    high = steps / float(special.gammaincinv(failures, 0.025))
    return Lifetime(steps / failures, low, high, "counted")
