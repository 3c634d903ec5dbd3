"""What can end a loop that loses no lock: after a gap, the plant may be too far out.

It may pass the range of its samples or of the boards' numbers, `plant.limit`, or the point from
which limited inputs can bring it back. All noise is taken as normal, which errs on the safe side.
A gap that outlasts the patience also moves the plant by the safe input.
"""

import copy

import numpy as np
from scipy.special import erfc

from treeloop._arena.units import start_covariance, transient_peaks
from treeloop._arrays import Floats, deviations
from treeloop._channel import latency_of
from treeloop._estimation.cadence import Cadence, ageing
from treeloop._estimation.kalman import SteadyLoop
from treeloop._estimation.loads import controller_model
from treeloop._estimation.model import Model
from treeloop._reliability.ages import OLDEST_AGE, slowed
from treeloop._reliability.lifetime import Lifetime, modelled
from treeloop._scenario import Scenario

_UNSTABLE = 1 + 1e-6
_BISECTIONS = 40
_FAR_OUT = 1e100


def escape_modes(model: Model, input_limit: Floats | None) -> tuple[Floats, Floats]:
    """Rows w and bounds c: once |w x| passes c, no input within the limit brings x back."""
    values, vectors = np.linalg.eig(model.A.T)
    unstable = np.abs(values) > _UNSTABLE
    if input_limit is None or not unstable.any():
        return np.zeros((0, model.states)), np.zeros(0)
    modes = vectors.T[unstable]
    pull = np.abs(modes @ model.B) @ (input_limit / model.input_units)
    bounds = pull / (np.abs(values[unstable]) - 1)
    return np.vstack([modes.real, modes.imag]), np.concatenate([bounds, bounds])


class Hazards:
    """The deviations, after each age of the newest sample, of all that must stay within a bound.

    Their columns are the states, outputs and inputs at the peak of the recovery, and then the
    escape modes, in the units of the controller's balanced model. Ages count from the least
    latency.
    """

    def __init__(self, scenario: Scenario) -> None:
        model = controller_model(scenario)
        system, ideal, latency = scenario.system, SteadyLoop(model), latency_of(scenario)
        delay = scenario.controller.delay + latency.least
        self._model, self._latency = model, latency
        self._modes, escapes = escape_modes(model, system.input_limit)
        self.outputs = slice(model.states, model.states + model.outputs)
        signals = model.states + model.outputs + system.inputs
        self.limits = np.concatenate([np.full(signals, np.inf), escapes])
        self.limits[: system.states] = system.state_limits / model.basis.diagonal()[: system.states]
        if system.output_range is not None:
            self.limits[self.outputs] = system.output_range / model.output_units

        is_slow = (model.every > 1).any()
        self.posterior = Cadence(model).steady_posteriors()[0] if is_slow else ideal.posterior
        errors = ageing(model, self.posterior, OLDEST_AGE + delay, 1)[delay:]
        usual = ideal.covariances(delay)[0]
        rows = np.vstack([np.eye(model.states), model.C, model.K, self._modes])
        self.by_age = np.hypot(self._peaks(errors), deviations(rows @ usual @ rows.T))

        is_safe = scenario.controller.unlocked == "zero"
        self._push = is_safe * model.B @ (system.trim.safe_input / model.input_units)
        self.drift = np.zeros(self.by_age.shape)

        def after_waiting(covariance: Floats, steps: int) -> Floats:
            power = np.linalg.matrix_power(model.A, steps + delay + latency.usual_jitter)
            return self._peaks(power @ covariance @ power.T)

        # These two are bounds. Two samples must come before the controller can act well, and the
        # first after a kick is taken for a damaged one.
        self.start = after_waiting(start_covariance(model), 2)
        self.kick = after_waiting(np.count_nonzero(model.w) * np.diag(model.w**2), 3)

    def with_patience(self, patience: int) -> "Hazards":
        """The same for a loop whose input is safe once its newest sample is older than that."""
        if not self._push.any() or patience >= OLDEST_AGE:
            return self
        moved = np.zeros((len(self.by_age), self._model.states))
        for age in range(patience + 1, len(moved)):
            moved[age] = (self._model.A @ moved[age - 1] + self._push).clip(-_FAR_OUT, _FAR_OUT)
        drifting = copy.copy(self)
        drifting.drift = self._peaks(moved[:, :, None] * moved[:, None, :])
        return drifting

    def _peaks(self, covariances: Floats) -> Floats:
        modes = deviations(self._modes @ covariances @ self._modes.T)
        return np.concatenate([*transient_peaks(self._model, covariances), modes], axis=-1)

    def rates(self, tail: Floats, bounds: Floats, scale: float = 1.0) -> Floats:
        """How often a step passes each bound, when deviations are `scale` times the ideal's."""
        tail = slowed(tail, int(self._model.every[~self._model.is_local].min()))
        tail = self._latency.delayed(tail, beyond_least=True)[: len(self.by_age)]
        spread = np.maximum(scale * self.by_age[: len(tail)], 1e-300)
        drift = self.drift[: len(tail)]
        with np.errstate(over="ignore"):
            near, far = (erfc((bounds + side) / spread / np.sqrt(2)) for side in (-drift, drift))
        return np.asarray(-np.diff(tail, append=0) @ (near + far) / 2)

    def life(self, tail: Floats, bounds: Floats, scale: float = 1.0) -> Lifetime:
        """Until any bound is passed."""
        return modelled(1 / float(np.clip(self.rates(tail, bounds, scale).sum(), 1e-300, 1)))

    def ranges_for(self, tail: Floats, life: float) -> Floats:
        """For each output, the range that it passes once in `life` steps."""
        low, high = np.log(np.maximum((self.by_age + self.drift)[[0, -1]], 1e-30) * [[1], [40]])
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_enough = self.rates(tail, np.exp(middle)) * life <= 1
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        return np.asarray(np.exp(high[self.outputs]))
