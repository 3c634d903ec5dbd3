"""The bins of a sample.

With B bins an octave, the first 2B on each side of zero are one step wide, and each further B are
twice as wide as the last. Even bins have B = inf.
"""

import numpy as np

from treeloop._arrays import Floats

MOST_OCTAVES = 64  # a range that nothing reaches, and whose square still fits a float


def half_range(bits: Floats, per_octave: Floats) -> Floats:
    """In steps, where the last of the 2^(bits-1) bins on one side ends."""
    bins = 2.0 ** (bits - 1)
    per_octave = np.minimum(per_octave, bins)
    octaves, rest = np.divmod(bins, per_octave)
    return np.asarray((per_octave + rest) * 2.0 ** (np.minimum(octaves, MOST_OCTAVES) - 1))


def bin_of(value: Floats, step: Floats, per_octave: Floats) -> tuple[Floats, Floats]:
    """The centre and width of each value's bin, were there no last one."""
    octave = np.frexp(value / (step * per_octave))[1] - 1
    width = np.ldexp(step, np.maximum(octave, 0))
    return (np.floor(value / width) + 0.5) * width, width


def typical_width(deviation: Floats, per_octave: Floats) -> Floats:
    """A fit to the root mean square width of a normal value's bin; both are in steps."""
    return np.asarray((1 + (0.74 * deviation / per_octave) ** 4) ** 0.25)
