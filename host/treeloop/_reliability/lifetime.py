"""What every estimator of rare failures gives: a mean time to failure, and its method."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from treeloop._arrays import Floats

# How far counted lives have been from modelled ones, which take noise as normal and so err short.
_MODEL_ERRORS = 1 / 3, 30


@dataclass(frozen=True)
class Lifetime:
    """Mean steps to failure, with a 95 % interval unless it is modelled or bounded."""

    steps: float
    low: float
    high: float
    method: str  # "counted", "sampled", "extrapolated", "modelled", "bounded" or "none found"


@dataclass(frozen=True)
class Reliability:
    """How often a loop's samples are delayed, and how long it lasts."""

    tail: Floats  # entry d is the share of steps with delay >= d
    exponent: float  # bits a step: P(delay = d) falls as 2^(-exponent·d); inf with no losses
    exponent_interval: tuple[float, float]
    life: Lifetime


def modelled(steps: float) -> Lifetime:
    return Lifetime(steps, steps * _MODEL_ERRORS[0], steps * _MODEL_ERRORS[1], "modelled")


def at_least(steps: float) -> Lifetime:
    return Lifetime(steps, steps, np.inf, "bounded")


def counted(failures: int, steps: int) -> Lifetime:
    """The exact Poisson interval."""
    low = steps / float(special.gammaincinv(failures + 1, 0.975))
    if failures == 0:
        return Lifetime(np.inf, low, np.inf, "none found")
    high = steps / float(special.gammaincinv(failures, 0.025))
    return Lifetime(steps / failures, low, high, "counted")
