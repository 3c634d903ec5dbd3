"""The mean cost of a loop whose Kalman filter goes on without the samples that are missing.

The cost is linear in the error's covariance. That is the one left by the last sample, grown for as
many steps as the sample is old. What a sample leaves hardly varies, so its mean stands for it.
"""

from dataclasses import dataclass

import numpy as np

from treeloop._arrays import Floats, deviations
from treeloop._estimation.cadence import Cadence, ageing
from treeloop._estimation.kalman import SteadyLoop, steady_covariance, steps_in_precision
from treeloop._estimation.model import Model, padded_noise
from treeloop._kinds.absolute.spacing import Spacing
from treeloop.codes._random import random_words

# A cost is what a long run shows, so ages that are older or rarer than this are left out of it.
_OLDEST = 64
_RAREST = 1e-7
_GAPS = np.array([0, 1, 2, 3, 5, 8, 13, 21])
_LEAST_SWEEPS, _MOST_SWEEPS = 12, 80
_SETTLED = 1e-3
_RUNAWAY = 1e6
_MIXED_ROUNDS, _MIXED_RUNS, _MIXED_STEPS = 8, 48, 120


@dataclass(frozen=True)
class SteadyState:
    cost: float
    spread: Floats  # the deviation of each output
    posterior: Floats


class SkippingLoop:
    def __init__(self, model: Model, delay: int, most_late: int) -> None:
        self._model, self._delay = model, delay
        self._W, self._V = padded_noise(model)
        A, K = model.A, model.K
        self._noises = model.open_loop(0 * A, _OLDEST + 1 + most_late)
        # A gap that a double cannot follow has ended the loop, and has no part in its cost.
        self._oldest = max(steps_in_precision(self._noises) - 2, 1)
        self._powers = np.array([np.linalg.matrix_power(A, age) for age in range(self._oldest + 2)])
        # The estimate is a closed loop driven by A P A' + W - P, and the error is orthogonal to it.
        squares = model.C[:, :, None] * model.C[:, None]
        on_state, on_estimate = [model.Q, *squares], [model.Q + K.T @ model.R @ K, *squares]
        to_go = np.array([steady_covariance(model.closed.T, each) for each in on_estimate])
        self._from_noise = np.sum(to_go * model.W, axis=(1, 2))
        self._from_error = A.T @ to_go @ A - to_go + on_state

    def steady_state(
        self, tail: Floats, lateness: Floats, depth: int, spacing: Spacing | None
    ) -> SteadyState | None:
        """None if coarse bins feed their own growth; with no `spacing`, samples are exact.

        tail[d] is P(the newest sample is d or more steps old), and an arrival brings `depth`.
        lateness[d] is the share of steps at which it is another d steps late.
        """
        model = self._model
        count = np.clip(np.count_nonzero(tail > _RAREST), 1, min(self._oldest, _OLDEST))
        ages = -np.diff(tail)[:count]
        if ages[0] <= 0:
            return None
        ending = np.maximum(-np.diff(ages, append=0), 0)
        gaps = np.add.reduceat(ending, _GAPS[: np.searchsorted(_GAPS, len(ages))]) / ending.sum()
        ages = np.convolve(ages, lateness)[: self._oldest]
        if not ages.any():
            return None
        ages, acted_on = ages / ages.sum(), slice(self._delay, self._delay + len(ages))
        powers = self._powers[acted_on]
        slopes = np.tensordot(ages, powers.mT[:, None] @ self._from_error @ powers[:, None], 1)
        noise = np.tensordot(ages, self._noises[acted_on], 1)
        offsets = self._from_noise + np.sum(self._from_error * noise, axis=(1, 2))

        posterior = SteadyLoop(model, widths=spacing.steps if spacing else None).posterior
        first, last, spread = np.inf, np.inf, np.zeros(model.outputs)
        for sweep in range(_MOST_SWEEPS):
            try:
                posterior = self._after_sample(posterior, gaps, depth, spacing, spread)
            except np.linalg.LinAlgError:
                break
            cost, *squares = offsets + np.sum(slopes * posterior, axis=(1, 2))
            spread = np.sqrt(np.abs(squares) + model.V.diagonal() + model.aimed_outputs**2)
            if sweep >= _LEAST_SWEEPS and cost <= (1 + _SETTLED) * last:
                return SteadyState(float(cost), spread, posterior)
            first, last = cost if sweep == 0 else first, cost
            if not 0 <= cost <= _RUNAWAY * first:
                break
            if spacing is not None and not np.all(spacing.widths(spread) < 1e3 * spacing.ranges):
                break
        return None

    def _after_sample(
        self, posterior: Floats, gaps: Floats, depth: int, spacing: Spacing | None, spread: Floats
    ) -> Floats:
        """The mean covariance after the next arrival, from the chance of each of `_GAPS`."""
        A, C = self._model.A, self._model.C
        lengths = _GAPS[: len(gaps)]
        filled = np.minimum(lengths, depth - 1)
        powers = self._powers[lengths - filled]
        P = powers @ posterior @ powers.mT + self._noises[lengths - filled]
        for turn in range(filled.max() + 1):
            prior = A @ P[filled >= turn] @ A.T + self._W
            V = self._V
            if spacing is not None:
                # A long gap leaves the samples far out, in wide bins, just when they count most.
                far = np.hypot(spread, deviations(C @ prior @ C.T))
                V = V + np.eye(len(C)) * spacing.widths(far)[:, None] ** 2 / 12
            gain = np.linalg.solve(C @ prior @ C.T + V, C @ prior).mT
            kept = np.eye(len(A)) - gain @ C
            P[filled >= turn] = kept @ prior @ kept.mT + gain @ V @ gain.mT
        return np.tensordot(gaps, P, 1)


class MixedLoop(SkippingLoop):
    """With local or slow outputs no age tells the covariance, so it is run through drawn gaps."""

    def steady_state(
        self, tail: Floats, lateness: Floats, depth: int, spacing: Spacing | None
    ) -> SteadyState | None:
        model, widths = self._model, spacing.steps if spacing else np.zeros(self._model.outputs)
        for _ in range(_MIXED_ROUNDS):
            mean, at_reading = self._mean_posteriors(Cadence(model, widths), tail, depth)
            errors = ageing(model, mean, len(lateness) - 1, self._delay)
            error = np.tensordot(lateness / lateness.sum(), errors, 1)
            cost, *squares = self._from_noise + np.tensordot(self._from_error, error)
            spread = np.sqrt(np.abs(squares) + model.V.diagonal() + model.aimed_outputs**2)
            last, widths = widths, spacing.widths(spread) if spacing else widths
            if not (0 <= cost < np.inf and (not spacing or np.all(widths < 1e3 * spacing.ranges))):
                break
            if np.allclose(widths, last, rtol=0.1, atol=0):
                return SteadyState(float(cost), spread, at_reading)
        return None

    def _mean_posteriors(self, cadence: Cadence, tail: Floats, depth: int) -> tuple[Floats, Floats]:
        """Over all steps, and over those at which every output came."""
        cycle = len(cadence.due)
        steps = cycle * max(-(-_MIXED_STEPS // cycle), 3)
        draws = random_words("gaps", 0, steps * _MIXED_RUNS).reshape(steps, -1) / 2**32
        # Each run starts at its own age, as likely as on the link.
        age = np.count_nonzero(tail[1:] > (np.arange(_MIXED_RUNS)[:, None] + 0.5) / _MIXED_RUNS, 1)
        chances = np.minimum(-np.diff(tail)[1:] / np.maximum(-np.diff(tail)[:-1], 1e-300), 1)
        priors = [np.repeat(cadence.steady_priors()[:1], _MIXED_RUNS, axis=0)]
        posteriors, is_whole = [], []
        for step, draw in enumerate(draws):
            gap, age = age, (age + 1) * (draw < chances.take(age, mode="clip"))
            filled = np.minimum(gap, min(depth - 1, step)) * (age == 0)
            for old in range(step - filled.max(), step):
                runs = filled >= step - old
                heard = cadence.posterior(priors[old][runs], cadence.due[old % cycle])
                priors[old + 1][runs] = cadence.predict(heard)
            used = cadence.due[step % cycle] & ((age == 0)[:, None] | self._model.is_local)
            posteriors.append(cadence.posterior(priors[step], used))
            is_whole.append(used.all(axis=1))
            priors.append(cadence.predict(posteriors[-1]))
        every, whole = np.array(posteriors), np.array(is_whole)
        return every.mean(axis=(0, 1)), np.mean(every[whole] if whole.any() else every[0], axis=0)
