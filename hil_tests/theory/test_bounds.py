"""The paper's bounds against reference values, their definitions, and the corrections."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import norm

from treeloop import theory
from treeloop._errors import InputError
from treeloop._estimation.cost import ideal_cost
from treeloop._scenario import load_scenario

EXAMPLE2 = theory.companion([-2, -0.25, 0.5])


def four_digits(value):
    return pytest.approx(value, abs=5e-5)


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def random_plant(seed):
    rng = np.random.default_rng(seed)
    coefficients = rng.normal(size=rng.integers(2, 7))
    coefficients[0] += 2 * np.sign(coefficients[0])
    return theory.companion(coefficients)


@pytest.mark.parametrize(
    ("k", "expected"), [(2, 6.3021), (3, 4.7557), (4, 3.5278), (5, 2.5294), (6, 1.7129)]
)
def test_ensemble_exponents_match_the_reference(k, expected):
    zeta = theory.bhattacharyya_erasure(0.3)
    assert 15 * theory.toeplitz_exponent(k / 15, zeta) == four_digits(expected)
    assert 15 * theory.finite_horizon_exponent(k / 15, zeta) == four_digits(expected)


def test_rate_limits_match_the_reference():
    assert theory.finite_horizon_rate(0.3) == pytest.approx(0.62149, abs=5e-6)
    assert theory.toeplitz_rate(0.3, 0.5) == pytest.approx(0.62149, abs=5e-6)
    assert theory.toeplitz_rate(0.3, 0.4) == pytest.approx(0.48639, abs=5e-6)


def test_example_2_matches_the_reference():
    for known in (False, True):
        cuboid = theory.requirement(EXAMPLE2, known_inputs=known)
        assert cuboid == (four_digits(1.4594), four_digits(2.2944))
    assert 2 ** (cuboid.exponent / 2) == four_digits(2.2148)
    assert theory.requirement(EXAMPLE2, "ellipsoid") == (four_digits(1.5998), four_digits(2))
    assert theory.requirement(EXAMPLE2, "ellipsoid", known_inputs=True).bits == four_digits(2.4042)


@pytest.mark.parametrize(
    ("name", "cost"), [("pendulum", 0.006499), ("reactor", 0.012814), ("cartstick", 21.574)]
)
def test_ideal_link_costs_match_the_reference(name, cost):
    assert ideal_cost(load_scenario(name)) == pytest.approx(cost, rel=1e-4)


def test_printed_control_law_stabilises_neither_example():
    assert radius(theory.companion([-2]) - np.eye(1)) == 1
    assert np.linalg.eigvals(EXAMPLE2 - np.eye(3)).real.min() == pytest.approx(-1.5)


def test_any_density_but_one_half_lowers_rate_and_exponent():
    densities = [0.3, 0.4, 0.5]
    assert np.all(np.diff([theory.toeplitz_rate(0.3, p) for p in densities]) > 0)
    assert np.all(np.diff([theory.toeplitz_exponent(0.2, 0.3, p) for p in densities]) > 0)
    assert theory.toeplitz_rate(0.3, 0.6) == pytest.approx(theory.toeplitz_rate(0.3, 0.4))


@pytest.mark.parametrize("density", [0.3, 0.5])
def test_exponent_falls_to_zero_at_the_rate_limit(density):
    limit = theory.toeplitz_rate(0.3, density)
    assert 0 < theory.toeplitz_exponent(limit - 1e-6, 0.3, density) < 1e-5
    assert theory.toeplitz_exponent(limit + 1e-6, 0.3, density) == 0


def test_extreme_channels_give_all_or_nothing():
    assert theory.toeplitz_exponent(0.5, 0) == theory.flip_exponent(0.5, 0) == math.inf
    assert theory.toeplitz_exponent(0, 1) == theory.flip_exponent(0, 0.5) == 0


def test_bhattacharyya_parameters_equal_their_integral():
    overlap, _ = quad(lambda z: math.sqrt(norm.pdf(z, 1, 0.8) * norm.pdf(z, -1, 0.8)), -12, 12)
    assert theory.bhattacharyya_gaussian(0.8) == pytest.approx(overlap)
    assert theory.bhattacharyya_flip(0.1) == pytest.approx(np.sqrt([0.1 * 0.9, 0.9 * 0.1]).sum())


def test_bit_flip_theorem_reaches_capacity_beyond_the_general_one():
    general = theory.toeplitz_rate(theory.bhattacharyya_flip(0.1))
    assert general == pytest.approx(1 - 2 * math.log2(math.sqrt(0.1) + math.sqrt(0.9)))
    assert general < theory.flip_rate(0.1) == four_digits(0.5310)
    divergence = 0.25 * math.log2(0.25 / 0.1) + 0.75 * math.log2(0.75 / 0.9)
    for flip in (0.1, 0.9):
        assert theory.flip_exponent(theory.flip_rate(0.25), flip) == pytest.approx(divergence)


@pytest.mark.parametrize("estimator", ["cuboid", "ellipsoid"])
@pytest.mark.parametrize("seed", range(10))
def test_known_input_bits_are_the_least_that_make_the_theorems_matrix_stable(estimator, seed):
    F = random_plant(seed)
    m = len(F)
    first, rest = (1, 1) if estimator == "cuboid" else (math.sqrt(m), math.sqrt(m / (m - 1)))

    def shrunk(bits):
        return np.abs(F) @ np.diag([first * 2**-bits] + [rest] * (m - 1))

    least = brentq(lambda bits: radius(shrunk(bits)) - 1, 0, 20)
    bound = brentq(lambda bits: theory.fujiwara_bound(np.poly(shrunk(bits))[1:]) - 1, 0, 20)
    assert theory.requirement(F, estimator, known_inputs=True).bits == pytest.approx(least)
    assert theory.sufficient_bits(F, estimator, known_inputs=True) == pytest.approx(least)
    assert least <= theory.fujiwara_bits(F, estimator) == pytest.approx(bound)


@pytest.mark.parametrize("seed", range(10))
def test_fujiwara_bound_holds_every_root(seed):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=seed + 1) + 1j * rng.normal(size=seed + 1)
    assert np.abs(roots).max() <= theory.fujiwara_bound(np.poly(roots)[1:]) * (1 + 1e-12)


def test_requirements_do_not_depend_on_coordinates():
    change = np.random.default_rng(0).normal(size=(3, 3))
    moved = change @ EXAMPLE2 @ np.linalg.inv(change)
    assert theory.requirement(moved) == pytest.approx(theory.requirement(EXAMPLE2))


def test_printed_ellipsoid_rate_can_break_the_data_rate_limit():
    F = theory.companion([-4.2, 0])
    assert theory.requirement(F, "ellipsoid").bits < 2 < theory.limiting_requirement(F).bits
    assert theory.sufficient_bits(F, "ellipsoid") > theory.limiting_requirement(F).bits


def test_every_theorem_converges_to_the_limiting_case():
    modes = np.array([1.3, -1.1, 0.8, 0.5])
    limit = theory.limiting_requirement(np.diag(modes))
    assert limit == pytest.approx((math.log2(1.3 * 1.1), 2 * math.log2(1.3)))

    def gap(steps):
        A, gaps = np.diag(modes**steps), []
        for estimator in ("cuboid", "ellipsoid"):
            gaps.append(theory.fujiwara_bits(A, estimator) / steps - limit.bits)
            for known in (False, True):
                needed = theory.requirement(A, estimator, known_inputs=known)
                gaps += list(np.array(needed) / steps - limit)
        return np.abs(gaps).max()

    gaps = [gap(steps) for steps in (1, 4, 16, 64, 256, 1024)]
    assert np.all(np.diff(gaps) < 0)
    assert gaps[-1] < 0.004 < 1 < gaps[0]


def cuboid_widths(F, process, measurement, initial, bin_width):
    """The paper's recursion, step by step: the predicted widths."""
    widths = [2 * np.broadcast_to(initial, len(F))]
    for _ in range(300):
        corrected = np.r_[bin_width(widths[-1][0]) + 2 * measurement, widths[-1][1:]]
        widths.append(np.abs(F) @ corrected + 2 * np.asarray(process))
    return np.array(widths)


@pytest.mark.parametrize("seed", range(5))
def test_steady_cuboid_is_where_the_recursion_ends(seed):
    F = random_plant(seed)
    process = np.linspace(0.5, 2, len(F))
    lattice = cuboid_widths(F, process, 0.3, 9, lambda _: 1.5)[-1]
    tracking = cuboid_widths(F, process, 0.3, 9, lambda width: (width + 0.6) / 16)[-1]
    assert theory.steady_cuboid(F, process, 0.3, step=1.5) == pytest.approx(lattice)
    assert theory.steady_cuboid(F, process, 0.3, bits=4) == pytest.approx(tracking)


@pytest.mark.parametrize("initial", [0, 100, [0, 0, 100]])
def test_smallest_lattice_step_just_covers_the_widest_step(initial):
    step = theory.smallest_lattice_step(EXAMPLE2, 3, 2.5, 2.5, initial)
    widest = cuboid_widths(EXAMPLE2, 2.5, 2.5, initial, lambda _: step)[:, 0].max()
    assert step * (2**3 - 1) == pytest.approx(widest + 5)


def test_printed_lattice_range_lets_two_bins_share_an_index():
    def indices(low, width):
        return [number % 8 for number in range(math.floor(low), math.floor(low + width) + 1)]

    assert indices(0.5, 8).count(0) == 2
    assert all(len(set(indices(low, 7))) == 8 == len(indices(low, 7)) for low in (0, 0.5, 0.99))
    assert theory.requirement([[3.5]]).bits < 2 < theory.sufficient_bits([[3.5]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.toeplitz_exponent(3, 0.3), "rate = 3"),
        (lambda: theory.toeplitz_rate(math.nan), "zeta"),
        (lambda: theory.bhattacharyya_gaussian(0), "sigma"),
        (lambda: theory.requirement([-2, -0.25, 0.5]), "square"),
        (lambda: theory.requirement([[1j]]), "real numbers"),
        (lambda: theory.requirement([[2]], "kalman"), "estimator"),
        (lambda: theory.steady_cuboid([[2]], 1, 1), "either step"),
        (lambda: theory.steady_cuboid([[2]], -1, 1, step=1), "negative"),
        (lambda: theory.smallest_lattice_step([[3.5]], 2, 1, 1), "at least 3"),
    ],
)
def test_bad_argument_is_refused_with_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
