"""The bins of absolute samples, as the firmware lays them out, and their noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from treeloop._arrays import Floats, Ints, Mask, deviations
from treeloop._estimation.kalman import SteadyLoop
from treeloop._estimation.model import Filter, Model

# The mean square of a value rounded down to a power of two, over that of the value.
_OCTAVE_SHARE = 0.54
_MOST_OCTAVES = 60
_ROUNDS = 40
_SETTLED = 0.02
# An innovation this many deviations out stands for the largest when units are chosen.
_REACH = 4


@dataclass(frozen=True)
class Spacing:
    """Arrays of one shape, with an entry for each output or for each option."""

    bits: Ints
    steps: Floats
    octave_bins: Ints
    spare: (
        Mask  # the outermost bins are given up, so that an index can say that there is no reading
    )

    @property
    def outermost(self) -> Ints:
        return (1 << (self.bits - 1)) - 1 - self.spare

    @property
    def is_even(self) -> Mask:
        return 2 * self.octave_bins > self.outermost

    @property
    def ranges(self) -> Floats:
        """Where the outermost bins end."""
        return self.end_of(self.outermost)

    def end_of(self, number: Ints) -> Floats:
        octaves = np.maximum(number // self.octave_bins - 1, 0)
        within = number - octaves * self.octave_bins + 1
        return np.asarray((within * 2.0 ** np.minimum(octaves, _MOST_OCTAVES) - 0.5) * self.steps)

    def last_bins_within(self, limits: Floats) -> Ints:
        """The number of the last bin that ends within each limit; -1 if none does."""
        within = np.floor(np.minimum(limits / self.steps, 2.0**_MOST_OCTAVES) + 0.5)
        octaves = np.floor(np.log2(np.maximum(within / self.octave_bins, 1)))
        beyond = octaves * self.octave_bins + within // 2**octaves
        return np.asarray(np.minimum(beyond.astype(np.int64) - 1, self.outermost))

    def widths(self, spread: Floats) -> Floats:
        """The root mean square width of the bins that samples of this deviation fall in."""
        coarse = _OCTAVE_SHARE * (spread / self.octave_bins) ** 2 * ~self.is_even
        return np.asarray(np.sqrt(np.hypot(self.steps**2, coarse)))

    def __getitem__(self, index: Any) -> "Spacing":
        return Spacing(*(each[index] for each in vars(self).values()))


def even_octave(bits: Ints) -> Ints:
    """The bins an octave at which all bins are of one width."""
    return 1 << (bits - 2)


def steady_filter(model: Model, spacing: Spacing, delay: int) -> Filter | None:
    """The Kalman filter while every sample comes; None if coarse bins feed their own growth.

    Its `widths` are those of the bins that are really met.
    """
    widths = spacing.steps
    for _ in range(_ROUNDS):
        loop = SteadyLoop(model, widths=widths)
        spread = np.hypot(model.output_spread(loop.covariances(delay)[0]), model.aimed_outputs)
        last, widths = widths, spacing.widths(spread)
        if not np.all(widths < spacing.ranges * 1e3):
            return None
        if np.allclose(widths, last, rtol=_SETTLED, atol=0):
            innovation = model.C @ loop.prior @ model.C.T + model.V + np.diag(last**2 / 12)
            return Filter(loop.gain, last, _REACH * deviations(innovation))
    return None
