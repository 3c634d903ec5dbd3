"""Second moments of the loop, in floating point. Arrays of many loops have the loop last.

The rivals keep this Kalman filter of their own on purpose: a slip in the firmware's mathematics
then cannot flatter both sides of a comparison.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from treeloop._arrays import Floats, Mask
from treeloop._estimation.kalman import steady_covariance
from treeloop._scenario import System

RUNAWAY = 1e4  # times its usual size, at which a state has escaped the input limits


def correct(
    covariance: Floats, row: Floats, noise: Floats, used: Mask | bool
) -> tuple[Floats, Floats]:
    """The Kalman gain[state, loop] and new covariance[state, state, loop] for one output.

    Joseph's form, as an outage can leave the covariance 10^16 times the noise.
    """
    cross = row @ covariance
    gain = cross * (used / (row @ cross + noise))
    covariance = covariance - gain[:, None] * cross
    return gain, covariance + (gain * noise - row @ covariance)[:, None] * gain


@dataclass(frozen=True, eq=False)
class Plant:
    system: System
    delay: int
    most_late: int = 0  # steps for which a late packet is awaited

    @cached_property
    def closed(self) -> Floats:
        closed = self.system.A - self.system.B @ self.system.K
        return closed - self.system.law.constants @ closed

    @cached_property
    def process(self) -> Floats:
        return self.system.process.covariance[..., None]

    def input(self, prediction: Floats, estimate: Floats) -> Floats:
        """[input, loop], from the estimates before and after this step's samples."""
        u, trim = -self.system.K @ (prediction if self.delay else estimate), self.system.trim
        if self.system.input_limit is None:
            return u
        return u.clip(trim.lowest_input[:, None], trim.highest_input[:, None])

    def cost(self, x: Floats, u: Floats) -> Floats:
        """[loop]: x'Qx + u'Ru."""
        return self.system.cost(x.T, u.T)

    def share_of_limits(self, x: Floats) -> Floats:
        """[loop]: above 1 once the plant has escaped."""
        size = np.abs(x)
        share = (size / self.system.state_limits[:, None]).max(axis=0)
        if self.system.input_limit is not None:
            usual = np.where(self.typical_state > 0, self.typical_state, np.inf)
            share = np.maximum(share, (size / usual).max(axis=0) / RUNAWAY)
        return np.asarray(share)

    def predict(self, covariance: Floats) -> Floats:
        """A·P·A' + W, made symmetric again: an unstable A would amplify the rounding."""
        A = self.system.A
        left = (A @ covariance.reshape(len(A), -1)).reshape(covariance.shape)
        both = A @ left
        return np.asarray((both + both.swapaxes(0, 1)) / 2 + self.process)

    def settled(self, steps: Floats, tolerance: float = 1e-3) -> Floats:
        """The error covariance just after a sample when all arrive, for steps[output, loop]."""
        noise = self.system.measurement.variance[:, None] + steps**2 / 12 + 1e-300
        covariance = np.repeat(self.process, steps.shape[1], axis=2)
        for _ in range(int(10 / tolerance**0.5)):
            last, covariance = covariance, self.predict(covariance)
            for row, variance in zip(self.system.C, noise, strict=True):
                covariance = correct(covariance, row, variance, True)[1]
            if (np.abs(covariance - last).diagonal() <= tolerance * last.diagonal()).all():
                break
        return covariance

    def mean_square(self, weight: Floats, input_weight: Floats, error: Floats) -> Floats:
        """The mean of x'·weight·x + u'·input_weight·u, given the error covariance P behind u.

        The estimate is a closed loop driven by A·P·A' + W - P, and the error is orthogonal to it.
        """
        K = self.system.K
        to_go = steady_covariance(self.closed.T, weight + K.T @ input_weight @ K)
        return np.tensordot(to_go, self.predict(error) - error) + np.tensordot(weight, error)

    def acted_on(self, settled: Floats) -> Floats:
        """The error covariance behind the input, from the one just after a sample."""
        return self.predict(settled) if self.delay else settled

    def output_variance(self, covariance: Floats) -> Floats:
        """[output, loop]: C·P·C' + V."""
        C = self.system.C
        spread = np.einsum("oi,ion->on", C, C @ covariance)
        return np.asarray(spread + self.system.measurement.variance[:, None])

    def closed_loop_variance(self, rows: Floats, error: Floats) -> Floats:
        """[row, loop]: the stationary variance of each row·x."""
        free = np.zeros_like(self.system.R)
        return np.array([self.mean_square(np.outer(row, row), free, error) for row in rows])

    @cached_property
    def ideal(self) -> Floats:
        return self.settled(np.zeros((self.system.outputs, 1)), tolerance=1e-7)

    @cached_property
    def ideal_gain(self) -> Floats:
        """[state, output]: the Kalman gain on a perfect link."""
        C = self.system.C
        cross, units = self.predict(self.ideal)[..., 0] @ C.T, np.outer(*[self.innovation] * 2)
        spread = C @ cross + np.diag(self.system.measurement.variance)
        return np.asarray(cross @ (np.linalg.pinv(spread / units) / units))

    @cached_property
    def ideal_loop(self) -> tuple[Floats, Floats]:
        """On a perfect link: the next (x, prediction), and u, from (x, prediction, w, v)."""
        A, B, C, K = self.system.A, self.system.B, self.system.C, self.system.K
        x, prediction, w, v = np.split(np.eye(3 * len(A) + len(C)), len(A) * np.arange(1, 4))
        estimate = prediction + self.ideal_gain @ (C @ (x - prediction) + v)
        u = -K @ (prediction if self.delay else estimate)
        return np.vstack([A @ x + B @ u + w, A @ estimate + B @ u]), u

    @cached_property
    def innovation(self) -> Floats:
        """[output]: the deviation of a sample from its prediction on a perfect link."""
        return np.sqrt(np.maximum(self.output_variance(self.predict(self.ideal))[:, 0], 1e-200))

    @cached_property
    def typical_state(self) -> Floats:
        """[state, 1]: root mean square on a perfect link."""
        rows = np.eye(self.system.states)
        return np.sqrt(np.abs(self.closed_loop_variance(rows, self.acted_on(self.ideal))))

    @cached_property
    def settling_steps(self) -> int:
        """Steps in which the closed loop forgets 95 % of the variance that it started with."""
        radius = float(np.abs(np.linalg.eigvals(self.closed)).max())
        return int(np.clip(3 / (1 - radius**2), 20, 500)) + self.most_late

    @cached_property
    def outputs_ahead(self) -> tuple[Floats, Floats, Floats]:
        """Rows [moment, output, state] that give the outputs now, after an outage that doubles the
        error, and at moments of the recovery from it: as functions of the estimate, of the error,
        and of the error for as long as it is unseen."""
        A, C, power = self.system.A, self.system.C, np.linalg.matrix_power
        blind = max(1, round(1 / np.log2(max(np.abs(np.linalg.eigvals(A)).max(), 1.07))))
        recovery = [C @ power(self.closed, steps) for steps in (0, 2, 6, 18)]
        of_estimate = np.array([C, *(rows @ power(self.closed, blind) for rows in recovery)])
        of_error = np.array([C, *(rows @ power(A, blind) for rows in recovery)])
        return of_estimate, of_error, of_error * (np.arange(len(of_error)) < 2)[:, None, None]
