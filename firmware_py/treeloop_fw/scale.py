"""Conversions between a device's counts and the tables', set up with floats and run without."""

from treeloop_fw.arena import unit_and_trim
from treeloop_fw.control.fixed import LARGEST
from treeloop_fw.layout import config
from treeloop_fw.subset import Words


class _Scale:
    """y = after + gain (x - before), rounded and held within low..high.

    The gain keeps 15 bits, and no intermediate leaves the ints that a board holds for free.
    """

    def __init__(self, gain: float, before: int, after: int, low: int, high: int) -> None:
        if not 1e-8 < abs(gain) < 1e8:
            raise ValueError("treeloop: per_count is out of all proportion; check its units")
        self._negative = gain < 0
        gain = abs(gain)
        self._reach = min(int(max(high - after, after - low) / gain) + 1, LARGEST)
        self._shift = 0
        while gain < 16384:
            gain *= 2
            self._shift += 1
        self._factor = round(gain)
        self._before = before
        self._after = after
        self._low = low
        self._high = high

    def __call__(self, value: int) -> int:
        value -= self._before
        size = self._times_gain(min(abs(value), self._reach))
        size = self._after + (-size if (value < 0) != self._negative else size)
        return max(self._low, min(size, self._high))

    def _times_gain(self, size: int) -> int:
        """Apart from `__call__`, so that neither has a frame large enough to be allocated."""
        shift = self._shift
        lower = (size & 16383) * self._factor
        size = (size >> 14) * self._factor
        if shift > 14:
            return (((size + (lower >> 14)) >> (shift - 15)) + 1) >> 1
        return (size << (14 - shift)) + ((lower + ((1 << shift) >> 1)) >> shift)


def sensor_scale(tables: Words, output: int, per_count: float, zero: float = 0) -> _Scale:
    """Return a function from a sensor's reading to a sample of the plant's output `output`.

    The output, in the scenario's units, is per_count * (reading - zero). On the controller's
    tables, the same function turns a wanted reading into a set-point.
    """
    if not 0 <= output < tables[config.OUTPUTS]:
        raise ValueError("treeloop: the plant's outputs are 0 to %d" % (tables[config.OUTPUTS] - 1))
    unit, trim = unit_and_trim(tables, output)
    at_trim = zero + trim / per_count if abs(per_count) > 0 else zero
    return _Scale(per_count / unit, round(at_trim), 0, -LARGEST, LARGEST)


def actuator_scale(
    tables: Words, index: int, per_count: float, low: int, high: int, zero: float = 0
) -> _Scale:
    """Return a function from the plant's input `index` to an actuator's setting in low..high.

    The input, in the scenario's units, is per_count * (setting - zero).
    """
    if not 0 <= index < tables[config.INPUTS]:
        raise ValueError("treeloop: the plant's inputs are 0 to %d" % (tables[config.INPUTS] - 1))
    unit, trim = unit_and_trim(tables, tables[config.OUTPUTS] + index)
    if per_count == 0 or not -LARGEST <= low <= zero + trim / per_count <= high <= LARGEST:
        raise ValueError(
            "treeloop: an actuator needs low <= zero <= high, for its setting at the trim, and "
            "per_count not 0"
        )
    return _Scale(unit / per_count, 0, round(zero + trim / per_count), low, high)
