"""What codes achieve: the rates R and exponents β with P(delay d) ≤ η·2^(-n·β·d).

Both are in bits per channel use. An exponent of 0 means that the theorem promises nothing.
"""

import math

from scipy.optimize import brentq
from scipy.special import entr, rel_entr

from treeloop.theory._arguments import fraction, positive


def bhattacharyya_erasure(erasure: float) -> float:
    """ζ = ε for the channel that erases each bit with probability ε."""
    return fraction("erasure", erasure)


def bhattacharyya_flip(flip: float) -> float:
    """ζ = 2·√(ε·(1 - ε)) for the channel that flips each bit with probability ε."""
    return 2 * math.sqrt(fraction("flip", flip) * (1 - flip))


def bhattacharyya_gaussian(sigma: float) -> float:
    """ζ = exp(-1 / (2σ²)) for inputs ±1 in Gaussian noise of standard deviation σ."""
    return math.exp(-0.5 / positive("sigma", sigma) / sigma)


def finite_horizon_rate(zeta: float) -> float:
    """Theorem III.1: time-varying codes are anytime reliable for R < 1 - log2(1 + ζ)."""
    return toeplitz_rate(zeta)


def finite_horizon_exponent(rate: float, zeta: float) -> float:
    """Theorem III.1: β* = H^-1(1 - R)·(log2(1/ζ) + log2(2^(1-R) - 1))."""
    return toeplitz_exponent(rate, zeta)


def toeplitz_rate(zeta: float, density: float = 0.5) -> float:
    """Theorem III.2: most Toeplitz codes are reliable for R < 1 - log2(1 + ζ) / log2(1/(1 - p)).

    The limit is highest at density p = 1/2. Above that, p stands for 1 - density.
    """
    needed, worth = math.log2(1 + fraction("zeta", zeta)), check_worth(density)
    return 1 - needed / worth if needed < worth else 0.0


def toeplitz_exponent(rate: float, zeta: float, density: float = 0.5) -> float:
    """Theorem III.2: β* = H^-1(1 - R)·(log2(1/ζ) + log2((1 - p)^-(1-R) - 1)).

    It is 0 from `toeplitz_rate` on, and infinite below it on a perfect channel (ζ = 0).
    """
    if fraction("rate", rate) >= toeplitz_rate(zeta, density):
        return 0.0
    if zeta == 0:
        return math.inf
    spare = 2 ** ((1 - rate) * check_worth(density)) - 1
    return _inverse_entropy(1 - rate) * math.log2(max(spare / zeta, 1))


def flip_rate(flip: float) -> float:
    """Theorem III.3: on the bit-flip channel, density 1/2 reaches capacity, R < 1 - H(ε)."""
    return 1 - _entropy(fraction("flip", flip))


def flip_exponent(rate: float, flip: float) -> float:
    """Theorem III.3: β* = KL(H^-1(1 - R) ‖ min(ε, 1 - ε)); 0 from `flip_rate` on."""
    if fraction("rate", rate) >= flip_rate(flip):
        return 0.0
    distance, flip = _inverse_entropy(1 - rate), min(flip, 1 - flip)
    return float(rel_entr(distance, flip) + rel_entr(1 - distance, 1 - flip)) / math.log(2)


def check_worth(density: float) -> float:
    """Bits that a random check is sure to reveal: a wrong word passes it with chance ≤ 2^-worth."""
    return -math.log2(max(fraction("density", density), 1 - density))


def _entropy(probability: float) -> float:
    return float(entr(probability) + entr(1 - probability)) / math.log(2)


def _inverse_entropy(bits: float) -> float:
    """The root of H(x) = bits in [0, 1/2]."""
    if bits >= _entropy(0.5):
        return 0.5
    return float(brentq(lambda x: _entropy(x) - bits, 0, 0.5, xtol=1e-15))
