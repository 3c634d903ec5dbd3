"""The delay exponent that random codes are sure to reach on a link, in bits per step."""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from treeloop._channel import Link
from treeloop._reliability.patterns import bits_received
from treeloop.theory import toeplitz_exponent
from treeloop.theory._reliability import check_worth


def is_papers_channel(link: Link) -> bool:
    """Whether single bits are erased independently."""
    return link.erasure == 0 or (link.packet_bits == 1 and link.mean_burst is None)


def guaranteed_exponent(link: Link, k: float, density: float) -> float:
    """The paper's bound where its channel applies, and the random-coding bound elsewhere."""
    if link.erasure == 0:
        return math.inf
    bound = papers_exponent if is_papers_channel(link) else random_coding_exponent
    return bound(link, k, density)


def papers_exponent(link: Link, k: float, density: float) -> float:
    """n·β* of Theorem III.2, for packets of s bits that are lost independently.

    A word of weight w touches at least w/s packets, so the proof goes through with ζ = ε^(1/s).
    """
    zeta = link.erasure ** (1 / link.packet_bits)
    return link.n * toeplitz_exponent(k / link.n, zeta, density)


def random_coding_exponent(link: Link, k: float, density: float) -> float:
    """max over 0 ≤ ρ ≤ 1 of ρ·(n - k)·worth - log2 g(ρ), where E 2^(ρ·erased bits) grows as g^d.

    A delay of d needs one of the 2^erased words on the last d steps' erasures to pass
    (n - k)·(d - 1) random checks, each with chance at most 2^-worth. That has chance at most
    min(1, x) ≤ x^ρ, for x the product of the two. It holds for packets and for bursts.
    """
    chances = bits_received(link)
    surplus = link.n - np.arange(link.n + 1) - (link.n - k) * check_worth(density)

    def growth(rho: float) -> float:
        tilted = np.tensordot(2 ** (rho * surplus), chances, 1)
        return float(np.log2(np.abs(np.linalg.eigvals(tilted)).max()))

    best = minimize_scalar(growth, bounds=(0, 1), method="bounded", options={"xatol": 1e-8})
    return max(0.0, -float(best.fun))
