"""The bounds and the exact filter of Sukhavasi and Hassibi's paper, with its misprints corrected.

Rates and exponents of codes are in bits per channel use, as in the paper; what a plant requires is
in bits per step, n times as much. Noise bounds are half-widths, as in a scenario.
"""

from treeloop.theory._ellipsoid import EllipsoidFilter, minimum_volume_ellipsoid
from treeloop.theory._plants import (
    Requirement,
    companion,
    fujiwara_bits,
    fujiwara_bound,
    limiting_requirement,
    requirement,
    smallest_lattice_step,
    steady_cuboid,
    sufficient_bits,
)
from treeloop.theory._reliability import (
    bhattacharyya_erasure,
    bhattacharyya_flip,
    bhattacharyya_gaussian,
    finite_horizon_exponent,
    finite_horizon_rate,
    flip_exponent,
    flip_rate,
    toeplitz_exponent,
    toeplitz_rate,
)

__all__ = [
    "EllipsoidFilter",
    "Requirement",
    "bhattacharyya_erasure",
    "bhattacharyya_flip",
    "bhattacharyya_gaussian",
    "companion",
    "finite_horizon_exponent",
    "finite_horizon_rate",
    "flip_exponent",
    "flip_rate",
    "fujiwara_bits",
    "fujiwara_bound",
    "limiting_requirement",
    "minimum_volume_ellipsoid",
    "requirement",
    "smallest_lattice_step",
    "steady_cuboid",
    "sufficient_bits",
    "toeplitz_exponent",
    "toeplitz_rate",
]
