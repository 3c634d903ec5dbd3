"""The minimum-volume lemma, and the exact filter built on it."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

from treeloop import theory
from treeloop._errors import InputError


def distance(estimate, state):
    error = state - estimate.centre
    return error @ np.linalg.solve(estimate.shape, error)


def test_lemma_matches_the_reference():
    assert theory.minimum_volume_ellipsoid(3, -0.2, 0.5) == pytest.approx(
        (0.10824, 0.36227, 1.30129), abs=5e-6
    )


@pytest.mark.parametrize("m", range(2, 7))
@pytest.mark.parametrize(
    ("gamma", "delta"),
    [(-0.2, 0.5), (-0.7, 0.1), (-0.3, 0.3), (-0.9, 0.8), (0, 1), (-1, -0.6), (0.3, 0.45)],
)
def test_lemma_agrees_with_a_numerical_optimiser(m, gamma, delta):
    # By symmetry it is enough to cover the arc of the unit circle between the two planes.
    along = np.linspace(gamma, delta, 41)

    def slack(point):
        xi, log_a, log_b = point
        return 1 - (along - xi) ** 2 / np.exp(log_a) - (1 - along**2) / np.exp(log_b)

    best = minimize(
        lambda point: (point[1] + (m - 1) * point[2]) / m,
        [(gamma + delta) / 2, 2 * math.log(delta - gamma), 0.5],
        constraints={"type": "ineq", "fun": slack},
        bounds=[(gamma, delta), (-9, 2), (-9, 2)],
        options={"ftol": 1e-12, "maxiter": 500},
    ).x
    assert theory.minimum_volume_ellipsoid(m, gamma, delta) == pytest.approx(
        (best[0], *np.exp(best[1:])), abs=1e-4
    )


@pytest.mark.parametrize("width", [0, 1e-12, 1e-7])
def test_lemma_is_continuous_for_thin_and_nearly_central_slabs(width):
    lemma = theory.minimum_volume_ellipsoid
    assert lemma(3, 0.6, 0.6 + width) == pytest.approx((0.6, 0, 0.96), abs=1e-6)
    assert lemma(3, -0.4, 0.4 + width) == pytest.approx((0, 0.48, 1.26), abs=1e-6)
    assert lemma(3, 1 - width, 1) == pytest.approx((1, 0, 0), abs=1e-6)


def test_one_state_gives_the_interval():
    assert theory.minimum_volume_ellipsoid(1, -3, 0.5)[:2] == (-0.25, 0.75**2)


@pytest.mark.parametrize("quantiser", ["lattice", "tracking"])
@pytest.mark.parametrize("m", range(1, 7))
@pytest.mark.parametrize("seed", range(4))
def test_true_state_stays_inside_with_noise_at_its_extremes(quantiser, m, seed):
    rng = np.random.default_rng([m, seed])
    F = theory.companion(np.poly([1.7, *rng.uniform(-1.2, 1.2, m - 1)])[1:])
    change = np.linalg.qr(rng.normal(size=(m, m)))[0] if seed % 2 else np.eye(m)
    A, C = change @ F @ change.T, change[:, 0]
    process, measurement, initial = rng.uniform(0.1, 1, m), rng.uniform(0, 0.5), 2.0
    bits = math.floor(theory.sufficient_bits(F, "ellipsoid")) + 2
    step = 20.0 if quantiser == "lattice" else None
    estimate = theory.EllipsoidFilter(A, C, process, measurement, initial, bits=bits, step=step)
    state, distances, sizes = initial * rng.choice([-1, 1], m), [], []
    for t in range(200):
        distances.append(distance(estimate, state))
        estimate.correct(estimate.quantize(C @ state + measurement * rng.choice([-1, 1])))
        distances.append(distance(estimate, state))
        drive = -A @ estimate.centre + rng.normal(size=m)
        estimate.predict(drive, epsilon=0.3 if seed == 3 else None)
        corners = A @ state + drive + process * rng.choice([-1, 1], (8, m))
        state = max(corners, key=lambda x: distance(estimate, x)) if t % 50 < 40 else corners[0]
        sizes.append(estimate.shape.trace())
    assert 0.99 < max(distances) <= 1 + 1e-9
    assert max(sizes[100:]) < 4 * max(sizes[:100])


def test_noise_cube_needs_the_corrected_time_update():
    estimate = theory.EllipsoidFilter(np.eye(3), [1, 0, 0], 1, 0, 0.1, bits=4)
    prior = estimate.shape
    estimate.predict(epsilon=1)
    corner = np.array([1.1, -1.1, 1.1])
    assert distance(estimate, corner) <= 1
    for printed_noise in (np.eye(3), np.ones((3, 3))):  # either reading of W²/(4ε)·1
        assert corner @ np.linalg.solve(2 * prior + printed_noise, corner) > 1


def test_plant_without_noise_is_tracked_from_a_known_start():
    estimate = theory.EllipsoidFilter([[2]], [1], 0, 0, 0, bits=2)
    estimate.correct(estimate.quantize(0))
    estimate.predict([1])
    assert (estimate.centre[0], estimate.shape[0, 0]) == pytest.approx((1, 0))


def test_filter_reports_a_broken_assumption_instead_of_guessing():
    def scalar(initial, step):
        return theory.EllipsoidFilter([[2]], [1], 1, 0, initial, bits=3, step=step)

    with pytest.raises(InputError, match="two bins"):
        scalar(10, step=1).correct(0)
    with pytest.raises(InputError, match="broke its bound"):
        scalar(0.5, step=1).correct(4)
    with pytest.raises(InputError, match="broke its bound"):
        scalar(1, step=None).quantize(5)
    with pytest.raises(InputError, match="misses the ellipsoid"):
        theory.minimum_volume_ellipsoid(3, 1.5, 2)


@pytest.mark.parametrize("step", [1e2, 1e4, 1e8])
def test_printed_lattice_rate_can_be_too_low_at_any_step(step):
    F = theory.companion([-4.2, 0])

    def track(bits):
        rng, state = np.random.default_rng(0), np.zeros(2)
        estimate = theory.EllipsoidFilter(F, [1, 0], 2.5, 2.5, 2.5, bits=bits, step=step)
        for _ in range(300):
            estimate.correct(estimate.quantize(state[0]))
            drive = -F @ state + rng.uniform(-step, step, 2)
            estimate.predict(drive)
            state = F @ state + drive

    assert theory.requirement(F, "ellipsoid").bits < 2 < theory.sufficient_bits(F, "ellipsoid") < 3
    track(bits=3)
    with pytest.raises(InputError, match="two bins"):
        track(bits=2)
