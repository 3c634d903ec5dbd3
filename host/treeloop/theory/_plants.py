"""What a plant with one output asks of a code, in bits per step.

A is the discrete-time system matrix in any coordinates. The bounds depend only on its
characteristic polynomial z^m + a_1·z^(m-1) + ... + a_m, whose companion matrix is the paper's F.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from treeloop._arrays import Floats
from treeloop._errors import InputError
from treeloop.codes._gf2 import whole_number
from treeloop.theory._arguments import half_widths, numbers, positive, square

Estimator = Literal["cuboid", "ellipsoid"]


class Requirement(NamedTuple):
    """A code holds the plant in mean square if k > `bits` and n·β > `exponent`.

    The p-th moment needs p/2 times the exponent. Neither number is given below 0.
    """

    bits: float
    exponent: float


def companion(coefficients: ArrayLike) -> Floats:
    """The paper's F for a_1..a_m: -a down the first column, and ones above the diagonal."""
    column = numbers("coefficients", coefficients).ravel()
    matrix = np.eye(len(column), k=1)
    matrix[:, 0] = -column
    return matrix


def requirement(
    A: ArrayLike, estimator: Estimator = "cuboid", *, known_inputs: bool = False
) -> Requirement:
    """The paper's four stabilisability theorems, with θ = m/(m - 1) and F̄ = |F| entry by entry.

    Theorem   estimator   known inputs   bits                           exponent
    V.1       cuboid      no             log2 Σ|a_i|                    2·log2 λ(F̄)
    V.2       cuboid      yes            log2 Σ|a_i|                    2·log2 λ(F̄)
    VI.2      ellipsoid   no             log2(√m/2·Σ|a_i|·θ^(i-1))      2·log2 λ(F)
    VI.3      ellipsoid   yes            log2(√m·Σ|a_i|·θ^((i-1)/2))    2·log2 λ(F)

    V.2 and VI.3 ask for the least rate with λ(F̄·D) < 1; the table solves that in closed form.
    With one state an ellipsoid is a cuboid. Without known inputs the printed bits can be too few:
    see `sufficient_bits`.
    """
    sizes = _coefficient_sizes(A)
    states = len(sizes)
    growth = _growth_terms(sizes, estimator).sum()
    if estimator == "cuboid" or states == 1:
        return Requirement(_bits(growth), 2 * _bits(_spectral_radius(companion(-sizes))))
    if not known_inputs:
        growth = math.sqrt(states) / 2 * sizes @ (states / (states - 1)) ** np.arange(states)
    return Requirement(_bits(growth), limiting_requirement(A).exponent)


def sufficient_bits(
    A: ArrayLike, estimator: Estimator = "cuboid", *, known_inputs: bool = False
) -> float:
    """The bits above which the filter provably stays bounded.

    In a step the range of the output grows to at most g bin widths: g = Σ|a_i| for the cuboid and
    √m·Σ|a_i|·θ^((i-1)/2) for the ellipsoid. A tracking quantiser needs 2^k > g, as in the paper.
    A lattice needs 2^k > g + 1, as the range need not start at the edge of a bin. Theorem VI.2
    prints about half of g, which can fall below the data-rate limit.
    """
    growth = _growth_terms(_coefficient_sizes(A), estimator).sum()
    return _bits(growth if known_inputs else growth + 1)


def limiting_requirement(A: ArrayLike) -> Requirement:
    """Theorem V.3: bits = Σ log2|λ_i| over the unstable modes, exponent = 2·log2 max|λ_i|.

    `requirement` of A^ℓ, divided by ℓ, tends to this. No scheme can do with fewer bits.
    """
    modes = [_bits(size) for size in np.abs(np.linalg.eigvals(square("A", A)))]
    return Requirement(sum(modes), 2 * max(modes))


def fujiwara_bound(coefficients: ArrayLike) -> float:
    """No root of z^m + c_1·z^(m-1) + ... + c_m exceeds 2·max(|c_i|^(1/i), |c_m / 2|^(1/m))."""
    sizes = numbers("coefficients", np.abs(np.asarray(coefficients))).ravel()
    sizes[-1] /= 2
    return 2 * float(np.max(sizes ** (1 / np.arange(1, len(sizes) + 1))))


def fujiwara_bits(A: ArrayLike, estimator: Estimator = "cuboid") -> float:
    """The upper bounds of Theorems V.2 and VI.3: log2 max(g_i·2^i for i < m, g_m·2^(m-1)).

    g_i is |a_i| for the cuboid and √m·|a_i|·θ^((i-1)/2) for the ellipsoid. The paper prints the
    looser θ^(i-1).
    """
    terms = _growth_terms(_coefficient_sizes(A), estimator)
    terms[-1] /= 2
    return _bits(np.max(terms * 2.0 ** np.arange(1, len(terms) + 1)))


def steady_cuboid(
    A: ArrayLike,
    process_bound: ArrayLike,
    measurement_bound: float,
    *,
    step: float | None = None,
    bits: int | None = None,
) -> Floats:
    """The full widths Δ of the predicted cuboid in the steady state, in companion coordinates.

    Δ_i = Σ_(j≥i) (|a_j|·(δ + V) + W_j), where W and V are twice the bounds. Give `step` for a
    lattice with that bin width δ, or `bits` for a tracking quantiser, whose δ is (Δ_1 + V)/2^bits.
    """
    sizes = _coefficient_sizes(A)
    process, measurement = _noise_widths(process_bound, measurement_bound, len(sizes))
    if step is not None and bits is None:
        step = positive("step", step)
    elif bits is not None and step is None:
        spare = _spare_bins(sizes, bits, 0)
        step = float(measurement * (1 + sizes.sum()) + process.sum()) / spare
    else:
        raise InputError("give either step (a lattice) or bits (a tracking quantiser).")
    return np.cumsum((sizes * (step + measurement) + process)[::-1])[::-1]


def smallest_lattice_step(
    A: ArrayLike,
    bits: int,
    process_bound: ArrayLike,
    measurement_bound: float,
    initial_bound: ArrayLike = 0.0,
) -> float:
    """The least δ with δ·(2^bits - 1) ≥ Δ_1 + V at every step, in the output's units.

    The steady state needs δ = (V·(1 + Σ|a_i|) + ΣW_i) / (2^bits - 1 - Σ|a_i|). The first m steps
    can need more, as each brings one more state's initial width to the output. Bounds are in
    companion coordinates.
    """
    sizes = _coefficient_sizes(A)
    process, measurement = _noise_widths(process_bound, measurement_bound, len(sizes))
    initial = np.append(2 * half_widths("initial_bound", initial_bound, len(sizes)), 0)
    return max(
        float(measurement * (1 + sizes[:t].sum()) + process[:t].sum() + initial[t])
        / _spare_bins(sizes[:t], bits, 1)
        for t in range(len(sizes), -1, -1)
    )


def _coefficient_sizes(A: ArrayLike) -> Floats:
    sizes: Floats = np.abs(np.poly(square("A", A))[1:])
    return sizes


def _growth_terms(sizes: Floats, estimator: Estimator) -> Floats:
    """Bin widths that the measurement of i steps ago adds to the range of the output.

    Cutting an ellipsoid to a slab leaves it √m slabs wide, and up to √θ times wider across.
    """
    if estimator not in ("cuboid", "ellipsoid"):
        raise InputError(f'estimator = {estimator!r} must be "cuboid" or "ellipsoid".')
    states = len(sizes)
    if estimator == "cuboid" or states == 1:
        return sizes.copy()
    terms: Floats = math.sqrt(states) * sizes * (states / (states - 1)) ** (np.arange(states) / 2)
    return terms


def _noise_widths(process: ArrayLike, measurement: float, states: int) -> tuple[Floats, float]:
    return (
        2 * half_widths("process_bound", process, states),
        2 * half_widths("measurement_bound", measurement, 1).item(),
    )


def _spare_bins(sizes: Floats, bits: int, reserved: int) -> float:
    """The bins left for noise once the plant's growth has taken its share."""
    taken = float(sizes.sum()) + reserved
    spare = 2.0 ** whole_number("bits", bits, 1) - taken
    if spare <= 0:
        enough = math.floor(math.log2(taken)) + 1
        raise InputError(f"bits = {bits} cannot keep up with this plant; use at least {enough}.")
    return spare


def _spectral_radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _bits(growth: float) -> float:
    return math.log2(max(growth, 1))
