"""Many loops side by side, each with a Kalman filter that skips the samples it does not have."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from treeloop._arrays import Bits, Floats, Ints, Mask
from treeloop._studies.compare.packings import NEVER, Packing
from treeloop._studies.compare.plant import RUNAWAY, Plant, correct
from treeloop._studies.compare.spacing import bin_of, half_range


@dataclass(frozen=True)
class Tuning:
    """A rival, fully chosen. A sample is clipped to 2^bits bins, or sent modulo their range."""

    packing: Packing
    modulo: bool
    step: tuple[float, ...]
    bins_per_octave: tuple[int, ...] | None = None  # of an absolute sample; None for even bins

    @property
    def quantizer(self) -> str:
        if self.modulo:
            return "modulo"
        return "logarithmic" if self.bins_per_octave else "absolute"


class Loops:
    """For each tuning, a loop from each of starts[state then prediction, :].

    Every array has the loop last.
    """

    _STATE = (
        *("_x", "_prediction", "_estimate", "_covariance"),
        *("_samples", "_noises", "_waits", "_pushes"),
    )

    def __init__(self, plant: Plant, tunings: Sequence[Tuning], starts: Floats) -> None:
        self._plant = plant
        system, copies = plant.system, starts.shape[1]
        count = len(tunings) * copies
        steps = np.array([tuning.step for tuning in tunings]).T
        self._step = np.repeat(steps, copies, axis=1)
        bits = np.repeat([tuning.packing.bits for tuning in tunings], copies, axis=0).T
        even = (np.inf,) * system.outputs
        self._per_octave = np.repeat([t.bins_per_octave or even for t in tunings], copies, axis=0).T
        self._range = 2 * self._step * half_range(bits, self._per_octave)
        self._edge, self._widest = bin_of(self._range * (0.5 - 1e-12), self._step, self._per_octave)
        self._modulo = np.repeat([tuning.modulo for tuning in tunings], copies)
        depths = np.repeat([tuning.packing.depth for tuning in tunings], copies)
        self._carried = np.arange(depths.max() + plant.most_late)[:, None, None] < depths
        self._lags = len(self._carried)

        self._x, self._prediction = np.split(np.tile(starts, len(tunings)), 2)
        # By lag, as a field may be late or bring old samples. The filter is kept at the oldest.
        self._samples = np.zeros((self._lags, system.outputs, count))
        self._noises = np.ones(self._samples.shape)
        self._waits = np.full(self._samples.shape, NEVER, dtype=np.uint8)  # until each is known
        self._pushes = np.zeros((self._lags, *self._x.shape))
        self._estimate = self._prediction
        self._age = 0
        self._covariance = np.repeat(plant.predict(plant.settled(steps)), copies, axis=2)

    def take(self, chosen: Ints) -> "Loops":
        """Copies of the chosen loops, each to stand in for a loop of the same tuning."""
        loops = copy.copy(self)
        for name in self._STATE:
            setattr(loops, name, getattr(self, name).take(chosen, axis=-1))
        return loops

    def step(self, process: Floats, measurement: Floats, late: Bits) -> tuple[Floats, Mask]:
        """Return each loop's cost, and whether it fails; what follows a failure means nothing.

        late[output, loop] says when this step's fields will come.
        """
        plant, system, x = self._plant, self._plant.system, self._x
        rounded, width = bin_of(system.C @ x + measurement, self._step, self._per_octave)
        noise = system.measurement.variance[:, None] + np.minimum(width, self._widest) ** 2 / 12
        for by_lag in (self._samples, self._noises, self._waits, self._pushes):
            by_lag[1:] = by_lag[:-1]
        self._samples[0], self._noises[0], self._waits[0] = rounded, noise, NEVER
        self._waits -= (self._waits > 0) & (self._waits < NEVER)
        self._waits = np.where(self._carried, np.minimum(self._waits, late), self._waits)
        self._age += 1

        failed = np.zeros(x.shape[1], dtype=bool)
        estimate, covariance = self._estimate, self._covariance
        for lag in reversed(range(min(self._age, self._lags))):
            for output, row in enumerate(system.C):
                sample, known = self._samples[lag, output], self._waits[lag, output] == 0
                if not known.any():
                    continue
                expected, span, edge = row @ estimate, self._range[output], self._edge[output]
                unwrapped = sample - span * np.rint((sample - expected) / span)
                used = np.where(self._modulo, unwrapped, sample.clip(-edge, edge))
                failed |= known & ~(np.abs(used - sample) < 0.999 * span)
                gain, covariance = correct(covariance, row, self._noises[lag, output], known)
                estimate = estimate + gain * (used - expected)
            if lag == 0:
                u = plant.input(self._prediction, estimate)
                self._pushes[0] = system.B @ u
            estimate = system.A @ estimate + self._pushes[lag]
            covariance = plant.predict(covariance)
            if lag == self._lags - 1:
                self._estimate, self._covariance = estimate, covariance
        self._prediction = estimate
        self._x = system.A @ x + self._pushes[0] + process
        escaped = ~(plant.share_of_limits(self._x) <= 1)
        return plant.cost(x, u), failed | escaped | self._beyond_any_range()

    def danger(self) -> Floats:
        """A number that grows as a loop nears failure, and is about 1 there."""
        of_estimate, of_error, unseen = self._plant.outputs_ahead
        error = self._x - self._prediction
        absolute = of_estimate @ self._prediction + of_error @ error
        reach = np.abs(np.where(self._modulo, unseen @ error, absolute)).max(axis=0)
        of_range = (2 * reach / self._range).max(axis=0)
        return np.asarray(np.maximum(of_range, self._plant.share_of_limits(self._x)))

    def _beyond_any_range(self) -> Mask:
        """An outage that has gone this far is a failure already, before a sample shows it."""
        error = np.abs(self._plant.system.C @ (self._x - self._prediction))
        return np.asarray((error > RUNAWAY * self._range).any(axis=0))
